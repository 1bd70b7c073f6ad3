# yaml-language-server: $schema=schema.json
# Each setting's error as the images gain gloss, a tone curve or a second light:
#   make CONFIG=config/materials.yaml ARGS=materials

results: results/materials
# Slants of 30° and 60° above the viewer.
lights: {directions: [[0, 1, 1.732], [0, 1.732, 1]]}
sweeps:
  materials:
    vary:
      appearance.gloss: [0, 0.1, 0.3, 0.6]
      appearance.gamma: [0.5, 1, 1.5, 2]
      appearance.second_lamp: [0, 0.1, 0.3, 0.6]
    set: {}
    shapes: null
    lights: null
    settings: null
  # The built-in sweeps share their jobs, so naming one would run them all.
  weight_map: null
  cylindricity: null
  image_weight: null
  choices: null
  flat_start: null
  light_error: null
  noise: null
photos: null
