# The config of this run, with every default filled in. --configfile accepts it.
results: results/quick
seed: 0
image_size: 32
shapes:
- name: helmet
  kind: blob
  seed: 2
  path: null
  rotate: [0.0, 0.0, 0.0]
- name: flint
  kind: blob
  seed: 4
  path: null
  rotate: [0.0, 0.0, 0.0]
lights:
  count: 2
  cap_deg: null
  cap_axis: [0.0, 0.0, 1.0]
  directions: null
perturbation_deg: 22.5
lighting: hemispheric
noise: 0.0
settings:
- name: intensity
  method: paper
  weights: {intensity: 4.0, gradient: 0.0, cylindricity: 0.0, integrability: 150.0, boundary: 0.05, flatness: 0.001}
- name: gradient
  method: paper
  weights: {intensity: 0.0, gradient: 100.0, cylindricity: 0.0, integrability: 150.0, boundary: 0.05,
    flatness: 0.001}
- name: gradient-cylindricity
  method: paper
  weights: {intensity: 0.0, gradient: 100.0, cylindricity: 10.0, integrability: 150.0, boundary: 0.05,
    flatness: 0.001}
- name: auto
  method: auto
  weights: {intensity: 0.0, gradient: 0.0, cylindricity: 0.0, integrability: 150.0, boundary: 0.05, flatness: 0.001}
solver:
  iterations: 60
  bending: 0.33
  precondition: true
  continuation: []
  blur: 0.0
  scales: {intensity: 27.0, gradient: 3.0, cylindricity: 0.1, integrability: 0.2, boundary: 6.6, flatness: 3.0}
studies:
  shapes: 1
  lights: 1
  light_errors_deg: [0.0, 30.0]
  noise_levels: [0.0, 0.02]
calibration:
  shapes: 12
  lights: 3
  factors: [0.33, 3.0]
densities:
  samples: 20000
  patches:
  - {slant_deg: 45.0, tilt_deg: 60.0, k1: 1.0, k2: -0.6, phi_deg: 40.0, f: 0.5, g: -0.8, h: 0.3, i: 0.9,
    name: slanted-saddle}
  laws:
  - {name: uniform, kind: uniform, mean: null, cov: null, direction: null, concentration: null}
  - name: gaussian
    kind: gaussian
    mean: [0.1, 0.4, 0.7]
    cov: null
    direction: null
    concentration: null
  quantities:
  - {quantity: gradient, noise: 0.0, formula: exact}
  - {quantity: hessian, noise: 0.0, formula: exact}
  - {quantity: hessian, noise: 0.0, formula: printed}
  - {quantity: joint, noise: 0.0, formula: exact}
  - {quantity: gradient, noise: 0.1, formula: exact}
  example: {slant_deg: 45.0, tilt_deg: 60.0, k1: 1.0, k2: -0.6, phi_deg: 40.0, f: 0.5, g: -0.8, h: 0.3,
    i: 0.9}
curvature: {method: jet, rings: 2, picture_size: 128, spread_lights: 40, cylindricity_bins: 4}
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
  report_pictures: 1
