results: small
image_size: 24
shapes: [{name: helmet, kind: blob, seed: 2}, {name: flint, kind: blob, seed: 4}]
lights: {count: 1}
settings:
  - {name: intensity, weights: {intensity: 4}}
  - {name: gradient, weights: {gradient: 100}}
  - {name: auto, method: auto}
solver: {iterations: 400}
sweeps:
  image_weight: {vary: {solver.image_weight: [1, {times: 1}]}, shapes: 1}
  choices: {choices: {no bending: {solver.bending: 0}}, shapes: 1}
  noise: {vary: {noise: [0.01]}, shapes: 1}
  flat_start: null
  light_error: null
  materials: null
