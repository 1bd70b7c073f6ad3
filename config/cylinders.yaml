# yaml-language-server: $schema=schema.json
# The sweep `cylindricity` on exact cylinders, where that term's assumption holds everywhere:
#   make CONFIG=config/cylinders.yaml ARGS=judge_solvers

results: results/cylinders
shapes:
  - {name: cylinder0, kind: cylinder, rotate: [0, 0, 15]}
  - {name: cylinder1, kind: cylinder, rotate: [10, 0, 45]}
  - {name: cylinder2, kind: cylinder, rotate: [20, 0, 75]}
  - {name: cylinder3, kind: cylinder, rotate: [30, 0, 105]}
  - {name: cylinder4, kind: cylinder, rotate: [-15, 0, 135]}
  - {name: cylinder5, kind: cylinder, rotate: [-25, 0, 165]}
# A slant of 45°, as in the default study's sweeps.
lights: {directions: [[0, 1, 1]]}
settings:
  - {name: gradient, weights: {gradient: 100}}
  - {name: gradient-cylindricity, weights: {gradient: 100, cylindricity: 10}}
sweeps:
  weight_map: null
  image_weight: null
  choices: null
  flat_start: null
  light_error: null
  noise: null
  materials: null
photos: null
