# yaml-language-server: $schema=schema.json
# The experiment on seven photographed objects, which are not distributed with shadeflow.
# docs/experiment.md describes their directories. Put them in data/objects/, then:
#   make CONFIG=config/photographs.yaml ARGS=reconstruction

results: results/photographs
shapes:
  # From DiLiGenT (Shi, Wu, Mo, Duan, Yeung and Tan, 2016), whose normals are measured.
  - {name: bear, kind: photographs, path: data/objects/diligent_bear}
  - {name: cat, kind: photographs, path: data/objects/diligent_cat}
  - {name: reading, kind: photographs, path: data/objects/diligent_reading}
  - {name: ball, kind: photographs, path: data/objects/diligent_ball}
  # From Xiong, Chakrabarti, Basri, Gortler, Jacobs and Zickler (2015), by photometric stereo.
  - {name: frog, kind: photographs, path: data/objects/harvard_frog}
  - {name: pig, kind: photographs, path: data/objects/harvard_pig}
  - {name: kitten, kind: photographs, path: data/objects/harvard_cat}
# The main experiment has the paper's squares. The first sweep judges the claims under both losses.
sweeps:
  loss: {vary: {solver.loss: [squares, robust]}}
  robust_weight:
    vary: {solver.image_weight: [1, 0.1, 0.03, {times: 1}, 0.003]}
    set: {solver.loss: robust}
    lights: 1
  weight_map: null
  cylindricity: null
  image_weight: null
  choices: null
  flat_start: null
  light_error: null
  noise: null
  materials: null
photos: null
