# The config of this run, with every default filled in. --configfile accepts it.
results: small
seed: 0
image_size: 24
shapes:
- name: helmet
  kind: blob
  seed: 2
  path: null
  rotate: [0.0, 0.0, 0.0]
  normal_map: opengl
- name: flint
  kind: blob
  seed: 4
  path: null
  rotate: [0.0, 0.0, 0.0]
  normal_map: opengl
lights:
  count: 1
  cap_deg: null
  cap_axis: [0.0, 0.0, 1.0]
  directions: null
perturbation_deg: 22.5
lighting: hemispheric
noise: 0.0
appearance:
  gloss: 0.0
  shininess: 40.0
  gamma: 1.0
  second_lamp: 0.0
  second_lamp_direction: [-1.0, 0.0, 1.0]
terms: {}
settings:
- name: intensity
  method: paper
  weights: {intensity: 4.0, gradient: 0.0, cylindricity: 0.0, integrability: 150.0, boundary: 0.05, flatness: 0.001}
  normals: null
  normal_map: auto
  inputs: []
- name: gradient
  method: paper
  weights: {intensity: 0.0, gradient: 100.0, cylindricity: 0.0, integrability: 150.0, boundary: 0.05,
    flatness: 0.001}
  normals: null
  normal_map: auto
  inputs: []
- name: auto
  method: auto
  weights: {intensity: 0.0, gradient: 0.0, cylindricity: 0.0, integrability: 150.0, boundary: 0.05, flatness: 0.001}
  normals: null
  normal_map: auto
  inputs: []
claims: []
solver:
  iterations: 400
  image_weight: 0.01
  start: silhouette
  restarts: 0
  edge_aware: true
  integrability_edge: 0.01
  bending_edge: 0.01
  rank_one_cylindricity: false
  bending: 0.3
  precondition: true
  continuation: []
  blur: auto
  loss: squares
  scales: {intensity: 30.0, gradient: 9.0, cylindricity: 0.1, integrability: 0.1, boundary: 1.8, flatness: 1.0}
sweeps:
  image_weight:
    vary:
      solver.image_weight:
      - 1.0
      - {times: 1.0}
    combine: true
    choices: {}
    set: {}
    shapes: 1
    lights: 1
    settings: null
  choices:
    vary: {}
    combine: true
    choices:
      no bending: {solver.bending: 0.0}
    set: {}
    shapes: 1
    lights: 1
    settings: null
  flat_start: null
  light_error: null
  noise:
    vary:
      noise: [0.01]
    combine: true
    choices: {}
    set: {}
    shapes: 1
    lights: 1
    settings: paper
  materials: null
calibration:
  shapes: 12
  lights: 3
  factors: [3.0, 1.7]
densities:
  samples: 1000000
  patches:
  - {slant_deg: 0.0, tilt_deg: 0.0, k1: 1.0, k2: 0.5, phi_deg: 30.0, f: 0.4, g: -0.5, h: 0.6, i: 0.3,
    name: frontal-elliptic}
  - {slant_deg: 0.0, tilt_deg: 0.0, k1: 1.0, k2: -0.6, phi_deg: 30.0, f: 0.5, g: -0.8, h: 0.3, i: 0.9,
    name: frontal-saddle}
  - {slant_deg: 0.0, tilt_deg: 0.0, k1: 1.0, k2: 0.02, phi_deg: 30.0, f: 0.5, g: 0.02, h: 0.04, i: -0.03,
    name: frontal-near-cylinder}
  - {slant_deg: 0.0, tilt_deg: 0.0, k1: 1.0, k2: 0.0, phi_deg: 30.0, f: 0.5, g: 0.0, h: 0.0, i: 0.0, name: frontal-cylinder}
  - {slant_deg: 45.0, tilt_deg: 60.0, k1: 1.0, k2: 0.5, phi_deg: 40.0, f: 0.4, g: -0.5, h: 0.6, i: 0.3,
    name: slanted-elliptic}
  - {slant_deg: 45.0, tilt_deg: 60.0, k1: 1.0, k2: -0.6, phi_deg: 40.0, f: 0.5, g: -0.8, h: 0.3, i: 0.9,
    name: slanted-saddle}
  - {slant_deg: 45.0, tilt_deg: 60.0, k1: 1.0, k2: 0.02, phi_deg: 40.0, f: 0.5, g: 0.02, h: 0.04, i: -0.03,
    name: slanted-near-cylinder}
  - {slant_deg: 45.0, tilt_deg: 60.0, k1: 1.0, k2: 0.0, phi_deg: 40.0, f: 0.5, g: 0.0, h: 0.0, i: 0.0,
    name: slanted-cylinder}
  laws:
  - {name: uniform, kind: uniform, mean: null, cov: null, direction: null, concentration: null}
  - name: gaussian
    kind: gaussian
    mean: [0.1, 0.4, 0.7]
    cov:
    - [0.25, 0.05, 0.0]
    - [0.05, 0.16, -0.04]
    - [0.0, -0.04, 0.09]
    direction: null
    concentration: null
  - {name: ball, kind: ball, mean: null, cov: null, direction: null, concentration: null}
  - name: overhead
    kind: von-mises-fisher
    mean: null
    cov: null
    direction: [0.0, 1.0, 1.0]
    concentration: 4.0
  quantities:
  - {quantity: gradient, noise: 0.0, formula: exact}
  - {quantity: hessian, noise: 0.0, formula: exact}
  - {quantity: hessian, noise: 0.0, formula: printed}
  - {quantity: joint, noise: 0.0, formula: exact}
  - {quantity: gradient, noise: 0.1, formula: exact}
  - {quantity: hessian, noise: 0.5, formula: exact}
  - {quantity: joint, noise: 0.5, formula: exact}
  example: {slant_deg: 45.0, tilt_deg: 60.0, k1: 1.0, k2: -0.6, phi_deg: 40.0, f: 0.5, g: -0.8, h: 0.3,
    i: 0.9}
patches: {points: 30, draws: 2000, scale: 1.5}
curvature: {method: jet, rings: 2, picture_size: 640, spread_lights: 400, cylindricity_bins: 8}
figures: {width_in: 7.0}
photos: data/photos/photos.csv
prior:
  seed: 0
  figurines: 2000
  views: 6
  meshes: []
  mesh_views: 100
  widths: [16, 48, 96, 160]
  steps: 15600
  batch: 8
  rate: 0.008
  start: null
  threads: 1
  fitting_pictures: 35
  fitting_factors: [2.5]
  test_pictures: 200
  report_pictures: 12
