# yaml-language-server: $schema=schema.json
# The experiment on four meshes by the paper's first author, Daniel Holtmann-Rice. They are not
# distributed with shadeflow. Put them in data/meshes/, then:
#   make CONFIG=config/meshes.yaml ARGS=reconstruction

results: results/meshes
shapes:
  - {name: blob01, kind: mesh, path: data/meshes/blob01.ply}
  - {name: blob06, kind: mesh, path: data/meshes/blob06.ply}
  - {name: blob07, kind: mesh, path: data/meshes/blob07.ply}
  - {name: lump000, kind: mesh, path: data/meshes/lump000.ply}
settings:
  - {name: intensity, weights: {intensity: 4}}
  - {name: gradient, weights: {gradient: 100}}
  - {name: gradient-cylindricity, weights: {gradient: 100, cylindricity: 10}}
sweeps:
  light_error: {set: {}}
  noise: {set: {}}
  materials: {set: {}}
photos: null
