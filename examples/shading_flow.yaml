# yaml-language-server: $schema=../config/schema.json
# Does the direction of the gradients alone beat the gradients, once a tone curve is applied?
#   make CONFIG=examples/shading_flow.yaml ARGS=judge_claims

results: results/shading_flow
appearance: {gamma: 2}
# These options are the most accurate under the true light, on which the claim is judged.
solver: {image_weight: 1, restarts: 8}
terms: {flow: "examples/shading_flow.py:flow"}
settings:
  - {name: gradient, weights: {gradient: 100}}
  - {name: flow, weights: {flow: 0.003}}
claims:
  - {name: flow-beats-gradient, better: flow, worse: gradient, assumed_light: true}
