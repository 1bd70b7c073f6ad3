"""
A custom weighting
==================

Weight on the intensities, beside the gradients, helps under the true light and harms under a wrong
one.
"""

import matplotlib.pyplot as plt

import shadeflow as sf

view = sf.render_mesh(sf.make_blob(2), size=96)
image = sf.shade(view.normals, [0, 1, 2], "hemispheric")
paper = {"image_weight": 0.01, "restarts": 0}
weights = [0.04, 0.4, 4, 40]

figure, axes = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
for label, light, style in (("true light", [0, 1, 2], "o-"), ("wrong light", [0.9, 1, 2], "s--")):
    errors = []
    for weight in weights:
        given = image, view.mask, light, "hemispheric", 1, "gradient"
        result = sf.reconstruct(*given, weights={"intensity": weight}, solver=paper)
        errors.append(sf.angular_error(result.normals, view.normals)[view.mask].mean())
    axes.semilogx(weights, errors, style, label=label)
axes.set(xlabel="weight of the intensity term", ylabel="mean normal error (degrees)", ylim=0)
axes.legend()
plt.show()
