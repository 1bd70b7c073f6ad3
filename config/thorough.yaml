# yaml-language-server: $schema=schema.json
# The experiment on 24 blobs and 12 ridged shapes, from consecutive seeds with no filter:
#   make CONFIG=config/thorough.yaml ARGS=reconstruction

results: results/thorough
shapes:
  - {name: blob0, kind: blob, seed: 0}
  - {name: blob1, kind: blob, seed: 1}
  - {name: blob2, kind: blob, seed: 2}
  - {name: blob3, kind: blob, seed: 3}
  - {name: blob4, kind: blob, seed: 4}
  - {name: blob5, kind: blob, seed: 5}
  - {name: blob6, kind: blob, seed: 6}
  - {name: blob7, kind: blob, seed: 7}
  - {name: blob8, kind: blob, seed: 8}
  - {name: blob9, kind: blob, seed: 9}
  - {name: blob10, kind: blob, seed: 10}
  - {name: blob11, kind: blob, seed: 11}
  - {name: blob12, kind: blob, seed: 12}
  - {name: blob13, kind: blob, seed: 13}
  - {name: blob14, kind: blob, seed: 14}
  - {name: blob15, kind: blob, seed: 15}
  - {name: blob16, kind: blob, seed: 16}
  - {name: blob17, kind: blob, seed: 17}
  - {name: blob18, kind: blob, seed: 18}
  - {name: blob19, kind: blob, seed: 19}
  - {name: blob20, kind: blob, seed: 20}
  - {name: blob21, kind: blob, seed: 21}
  - {name: blob22, kind: blob, seed: 22}
  - {name: blob23, kind: blob, seed: 23}
  - {name: ridged0, kind: ridged, seed: 0}
  - {name: ridged1, kind: ridged, seed: 1}
  - {name: ridged2, kind: ridged, seed: 2}
  - {name: ridged3, kind: ridged, seed: 3}
  - {name: ridged4, kind: ridged, seed: 4}
  - {name: ridged5, kind: ridged, seed: 5}
  - {name: ridged6, kind: ridged, seed: 6}
  - {name: ridged7, kind: ridged, seed: 7}
  - {name: ridged8, kind: ridged, seed: 8}
  - {name: ridged9, kind: ridged, seed: 9}
  - {name: ridged10, kind: ridged, seed: 10}
  - {name: ridged11, kind: ridged, seed: 11}
settings:
  - {name: intensity, weights: {intensity: 4}}
  - {name: gradient, weights: {gradient: 100}}
  - {name: gradient-cylindricity, weights: {gradient: 100, cylindricity: 10}}
sweeps:
  # Every shape, since the crests of the ridged ones are cylindrical regions.
  cylindricity: {shapes: null}
  # The first 12 blobs. Every sweep uses the light at a slant of 45°.
  weight_map: {shapes: 12}
  image_weight: {shapes: 12}
  choices: {shapes: 12}
  flat_start: {shapes: 6}
  light_error: {shapes: 6, set: {}}
  noise: {shapes: 6}
  materials: null
photos: null
