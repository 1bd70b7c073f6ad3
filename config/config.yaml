# yaml-language-server: $schema=schema.json
# Every key, at its default. Edit this file, or put only the overrides in another file.
# Mappings merge and lists are replaced. Relative paths start at the working directory.

results: results
# With an item's name, the seed fixes every random stream.
seed: 0
image_size: 128

# Kinds: blob, ridged, sphere, cylinder, heightfield, mesh and photographs. For example:
#   - {name: bunny, kind: mesh, path: data/meshes/bunny.obj, rotate: [0, 30, 0]}
#   - {name: bear, kind: photographs, path: data/objects/bear}
# These are the first six seeds whose silhouette alone leaves an error of 12° or more.
shapes:
  - {name: helmet, kind: blob, seed: 2}
  - {name: cushion, kind: blob, seed: 3}
  - {name: flint, kind: blob, seed: 4}
  - {name: pebble, kind: blob, seed: 5}
  - {name: tooth, kind: blob, seed: 6}
  - {name: boulder, kind: blob, seed: 7}

lights:
  # Slants from 10° to 80° above the viewer: from nearly frontal to nearly overhead.
  count: 7
  # Or `count` lights drawn from within this angle of the axis.
  cap_deg: null
  cap_axis: [0, 0, 1]
  # Or exactly these, such as [[0, 1, 2], [-1, 0, 1]].
  directions: null

# Each solve is repeated with the assumed light rotated by this angle, in four directions.
perturbation_deg: 22.5
# The paper's choice, because it leaves no region black. The other is `point`.
lighting: hemispheric
# The standard deviation of Gaussian noise on the images, where white is 1.
noise: 0
# Deviations from matte shading, which no solver models. The sweep `materials` varies them.
appearance: {gloss: 0, shininess: 40, gamma: 1, second_lamp: 0, second_lamp_direction: [-1, 0, 1]}
# The paper's energy gets the true albedo, or with `estimated` the estimate of `sf.reconstruct`.
albedo: given

# Custom energy terms, on which a setting can then have a weight. For example:
#   terms: {upright: "mine.py:upright"}
terms: {}

# The paper's three settings with its weights; the claims compare them by these names.
# Unless given, integrability is 150, boundary 0.05 and flatness 0.001, as in all three.
settings:
  - name: intensity
    weights: {intensity: 4, integrability: 150, boundary: 0.05, flatness: 0.001}
  - name: gradient
    weights: {gradient: 100, integrability: 150, boundary: 0.05, flatness: 0.001}
  - name: gradient-cylindricity
    weights: {gradient: 100, cylindricity: 10, integrability: 150, boundary: 0.05, flatness: 0.001}
  # Not from the paper, and no part of its claims. It estimates the light.
  - name: auto
    method: auto
  # A custom method, and normals from an external program:
  # - {name: mine, method: "mine.py:solve"}
  # - {name: network, normals: "outside/{shape}/{light}-{perturbation}.npy"}

# Custom claims, in addition to the paper's. An interval within ±`min_effect` is negligible: by
# default 0.5° for errors, and 3% for other measures. For example:
#   claims: [{name: mine-wins, better: mine, worse: gradient, measure: rotation_error_deg, min_effect: 1}]
claims: []

# The same for every setting of the paper's energy, so that the comparison is fair.
solver:
  # The limit. A solve stops earlier, once 20 steps lower its energy by less than 0.02% of itself.
  iterations: 4000
  # A factor on each term that reads the image. Its ratio to `scales.boundary` decides the verdicts.
  # The rule `calibrate` sets it where `intensity` has the paper's error. 1 is more accurate.
  image_weight: 0.01
  # The inflated silhouette, or `flat`.
  start: silhouette
  # The paper has one start. Of this many random starts, the one of lowest energy is refined; try 8.
  restarts: 0
  # Not from the paper, whose energy does not penalize a crease. It comes from the rule `calibrate`.
  bending: 0.3
  # Not from the paper: integrability and bending are reduced at image edges, which may be
  # occlusions. They are halved at these edge strengths, which also come from `calibrate`.
  edge_aware: true
  integrability_edge: 0.01
  bending_edge: 0.01
  # The paper suggests cylindricity only where the image looks like a cylinder's, but does not try it.
  rank_one_cylindricity: false
  # Without the preconditioner, a solve takes several times the steps.
  precondition: true
  # Not from the paper: a blur in pixels before the gradient term takes differences. `auto` follows
  # the image's noise and size, and leaves an exact image as it is.
  blur: auto
  # The paper's `squares`, or `robust`, which is not from it and is meant for photographs.
  loss: squares
  # The paper gives weights but no formulas. These factors come from the rule `calibrate`.
  scales:
    intensity: 30
    gradient: 9
    cylindricity: 0.1
    integrability: 0.1
    boundary: 1.8
    flatness: 1

# The experiment with overrides of any keys that change an image or a solve. Custom sweeps are added
# to these, and `null` removes one. `shapes` and `lights` are counts or lists of names. For example:
#   glossy_noise: {vary: {appearance.gloss: [0, 0.3], noise: [0, 0.01]}}
sweeps:
  # `{times: 1}` is the value above. `paper` stands for each setting that minimizes the paper's
  # energy, with or without custom terms. robustness.csv covers this sweep and `choices`.
  weight_map:
    vary:
      solver.image_weight: [1, 0.1, 0.01, {times: 1}]
      solver.scales.boundary: [{times: 0.1}, {times: 1}, {times: 10}, {times: 100}]
    shapes: 6
    lights: 1
    settings: paper
  # Up to the gradient term's energy. The second value comes from the rule `fit_cylindricity`.
  cylindricity:
    vary: {solver.scales.cylindricity: [{times: 1}, 1, 3, 10]}
    shapes: 6
    lights: 1
    settings: paper
  image_weight:
    vary: {solver.image_weight: [1, 0.1, 0.03, {times: 1}, 0.003]}
    shapes: 6
    lights: 1
  # What the paper leaves open. The specification curve judges each claim under each of these.
  choices:
    choices:
      an image weight of 1: {solver.image_weight: 1}
      a third of the image weight: {solver.image_weight: {times: 0.33}}
      10 times the boundary weight: {solver.scales.boundary: {times: 10}}
      a tenth of the boundary weight: {solver.scales.boundary: {times: 0.1}}
      10 times the flatness: {solver.scales.flatness: {times: 10}}
      a tenth of the integrability: {solver.scales.integrability: {times: 0.1}}
      no fitted scales:
        solver.image_weight: 1
        solver.scales: {intensity: 1, gradient: 1, cylindricity: 1, integrability: 1, boundary: 1, flatness: 1}
      an estimated albedo: {albedo: estimated}
      a flat start: {solver.start: flat, solver.restarts: 0}
      restarts: {solver.restarts: 8}
      no restarts: {solver.restarts: 0}
      a third of the bending: {solver.bending: {times: 0.33}}
      three times the bending: {solver.bending: {times: 3}}
      no bending: {solver.bending: 0}
      no edge-aware weights: {solver.edge_aware: false}
      no preconditioner: {solver.precondition: false}
      none of our additions:
        solver: {bending: 0, edge_aware: false, restarts: 0, blur: 0, loss: squares}
      a third of the cylindricity: {solver.scales.cylindricity: {times: 0.33}}
      10 times the cylindricity: {solver.scales.cylindricity: {times: 10}}
      30 times the cylindricity: {solver.scales.cylindricity: {times: 30}}
      cylindricity only near rank 1: {solver.rank_one_cylindricity: true}
    shapes: 4
    lights: 1
  flat_start:
    vary: {solver.start: [flat]}
    set: {solver.restarts: 0}
    shapes: 2
    lights: 1
    settings: paper
  # At 64 px, each effect of this sweep and of `materials` lies within its interval at 128 px.
  # With `set: {}`, a sweep runs at `image_size`.
  light_error:
    vary: {perturbation_deg: [0, 5, 15, 30, 45]}
    set: {image_size: 64}
    shapes: 2
    lights: 1
    settings: paper
  noise:
    # The paper has no blur.
    vary: {noise: [0, 0.005, 0.01, 0.02], solver.blur: [auto, 0]}
    shapes: 2
    lights: 1
    settings: paper
  materials:
    vary: {appearance.gloss: [0, 0.3], appearance.gamma: [1, 2], appearance.second_lamp: [0, 0.3]}
    # One key at a time, and not every combination.
    combine: false
    set: {image_size: 64}
    shapes: 2
    lights: 1
    settings: paper

# Read only by `make constants`, whose shapes no study uses.
calibration:
  shapes: 12
  lights: 3
  factors: [3, 1.7]

# Monte Carlo checks of the densities: every patch, under every law, for every quantity.
densities:
  samples: 1000000  # lights per case; the sampling error falls as its square root
  # Slant hides or shows the paper's missing terms, and the last two kinds approach and reach rank 1.
  patches:
    - {name: frontal-elliptic, phi_deg: 30, k1: 1, k2: 0.5, f: 0.4, g: -0.5, h: 0.6, i: 0.3}
    - {name: frontal-saddle, phi_deg: 30, k1: 1, k2: -0.6, f: 0.5, g: -0.8, h: 0.3, i: 0.9}
    - {name: frontal-near-cylinder, phi_deg: 30, k1: 1, k2: 0.02, f: 0.5, g: 0.02, h: 0.04, i: -0.03}
    - {name: frontal-cylinder, phi_deg: 30, k1: 1, f: 0.5}
    - {name: slanted-elliptic, slant_deg: 45, tilt_deg: 60, phi_deg: 40,
       k1: 1, k2: 0.5, f: 0.4, g: -0.5, h: 0.6, i: 0.3}
    - {name: slanted-saddle, slant_deg: 45, tilt_deg: 60, phi_deg: 40,
       k1: 1, k2: -0.6, f: 0.5, g: -0.8, h: 0.3, i: 0.9}
    - {name: slanted-near-cylinder, slant_deg: 45, tilt_deg: 60, phi_deg: 40,
       k1: 1, k2: 0.02, f: 0.5, g: 0.02, h: 0.04, i: -0.03}
    - {name: slanted-cylinder, slant_deg: 45, tilt_deg: 60, phi_deg: 40, k1: 1, f: 0.5}
  # Two laws are asymmetric, because a symmetric law cannot detect a wrong sign.
  laws:
    - {name: uniform, kind: uniform}
    - {name: gaussian, kind: gaussian, mean: [0.1, 0.4, 0.7],
       cov: [[0.25, 0.05, 0], [0.05, 0.16, -0.04], [0, -0.04, 0.09]]}
    - {name: ball, kind: ball}
    - {name: overhead, kind: von-mises-fisher, direction: [0, 1, 1], concentration: 4}
  quantities:
    - {quantity: gradient}
    - {quantity: hessian}
    - {quantity: hessian, formula: printed}  # the paper's formula, to show that the check can fail
    - {quantity: joint}
    # Noise of a tenth to a fifth of the signal. Much less makes the cells slow to integrate.
    - {quantity: gradient, noise: 0.1}
    - {quantity: hessian, noise: 0.5}
    - {quantity: joint, noise: 0.5}
  # The patch in the figures. A slanted saddle shows every difference from the paper.
  example: {slant_deg: 45, tilt_deg: 60, phi_deg: 40, k1: 1, k2: -0.6, f: 0.5, g: -0.8, h: 0.3, i: 0.9}

# The posterior over local shapes at single points of the study's images, against the true shape.
patches:
  points: 30  # of each image
  draws: 2000  # at each point, with the light known and again with it unknown
  # The standard deviation in pixels of the window in which derivatives are measured.
  scale: 1.5

curvature:
  # The jet is accurate on irregular meshes. The paper uses `rusinkiewicz`.
  method: jet
  # The jet's neighborhood. Two rings are the most accurate on clean meshes; try 4 to 8 on scans.
  rings: 2
  # The size of each shape's two views, in pixels.
  picture_size: 640
  # The number of lights for the map of direction spread. Its sampling error is about 0.5 / √lights.
  spread_lights: 400
  # Errors are averaged in this many equal bins of 1 − |κ2/κ1|.
  cylindricity_bins: 8

figures:
  # In inches. Labels stay at 7 pt or more, and panels move to fit. One column of a paper is about 3.3.
  width_in: 7

# `make prior` reads a section `prior`, which docs/prior.md describes.

# A manifest or a directory of photographs, or null for none. This manifest lists a sample.
photos: data/photos/photos.csv
