"""
Three settings under a wrong light
==================================

The paper's experiment on one blob: the solver is as accurate as the paper's, and is given a light
that is 22.5° off.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

view = sf.render_mesh(sf.make_blob(4))
image = sf.shade(view.normals, [0, 1, 1], "hemispheric")
wrong = sf.perturb_light([0, 1, 1], "cw", np.radians(22.5))
paper = {"image_weight": 0.01, "restarts": 0}
methods = ["intensity", "gradient", "gradient-cylindricity"]

figure, panels = plt.subplots(1, 4, figsize=(9, 3), layout="constrained")
panels[0].imshow(np.dstack([view.normals / 2 + 0.5, view.mask]))
panels[0].set_title("true normals")
for axes, method in zip(panels[1:], methods, strict=True):
    result = sf.reconstruct(image, view.mask, wrong, "hemispheric", 1, method, solver=paper)
    error = sf.angular_error(result.normals, view.normals)[view.mask].mean()
    axes.imshow(np.dstack([result.normals / 2 + 0.5, view.mask]))
    axes.set_title(f"{method}\nmean error {error:.1f}°")
for axes in panels:
    axes.set_axis_off()
plt.show()
