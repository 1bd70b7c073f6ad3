results: small
image_size: 24
shapes: [{name: helmet, kind: blob, seed: 2}, {name: flint, kind: blob, seed: 4}]
lights: {count: 1}
settings:
  - {name: intensity, weights: {intensity: 4}}
  - {name: gradient, weights: {gradient: 100}}
  - {name: auto, method: auto}
solver: {iterations: 400}
studies: {shapes: 1, lights: 1, light_errors_deg: [0, 30], noise_levels: [0.01], gloss: [0.3], choice_shapes: 1}
