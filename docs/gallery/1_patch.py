"""
A patch and its image
=====================

Each order of the image's Taylor series holds further from the centre.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

patch = sf.Patch(slant=0.5, tilt=1.1, k1=1.3, k2=-0.6, phi=0.7, f=0.8, g=-0.8, h=0.3, i=0.9)
light = [-0.4, 0.3, 0.87]

images = {f"order {k}": sf.taylor_image(patch, light, k, extent=0.4) for k in (1, 2, 3)}
images["the true image"] = sf.render_patch(patch, light, extent=0.4).image

figure, panels = plt.subplots(1, 4, figsize=(9, 2.6), layout="constrained")
for axes, (title, image) in zip(panels, images.items(), strict=True):
    axes.imshow(image, cmap="gray", vmin=0.2, vmax=1)
    axes.contour(image, np.linspace(0.2, 1, 17), colors="tab:orange", linewidths=0.7)
    axes.set(title=title, xticks=[], yticks=[])
plt.show()
