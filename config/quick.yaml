# yaml-language-server: $schema=schema.json
# Every rule on a tiny study. It shows that the workflow runs; its figures mean little.

results: results/quick
image_size: 32
shapes:
  - {name: helmet, kind: blob, seed: 2}
  - {name: flint, kind: blob, seed: 4}
lights: {count: 2}
solver: {iterations: 60}
sweeps:
  weight_map:
    vary: {solver.image_weight: [1, {times: 1}], solver.scales.boundary: [{times: 1}, {times: 10}]}
    shapes: 1
  cylindricity: {shapes: 1}
  image_weight: {vary: {solver.image_weight: [1, {times: 1}]}, shapes: 1}
  choices: {shapes: 1}
  flat_start: {shapes: 1}
  light_error: {vary: {perturbation_deg: [0, 30]}, set: {}, shapes: 1}
  noise: {vary: {noise: [0, 0.02], solver.blur: [auto, 0]}, shapes: 1}
  materials: {vary: {appearance.gloss: [0, 0.3]}, set: {}, shapes: 1}
densities:
  samples: 20000
  patches:
    - {name: slanted-saddle, slant_deg: 45, tilt_deg: 60, phi_deg: 40,
       k1: 1, k2: -0.6, f: 0.5, g: -0.8, h: 0.3, i: 0.9}
  laws:
    - {name: uniform, kind: uniform}
    - {name: gaussian, kind: gaussian, mean: [0.1, 0.4, 0.7]}
  quantities:
    - {quantity: gradient}
    - {quantity: hessian}
    - {quantity: hessian, formula: printed}
    - {quantity: joint}
    - {quantity: gradient, noise: 0.1}
patches: {points: 5, draws: 200, scale: 1}
curvature: {picture_size: 128, spread_lights: 40, cylindricity_bins: 4}
prior: {report_pictures: 1}
photos: data/photos/photos.csv
