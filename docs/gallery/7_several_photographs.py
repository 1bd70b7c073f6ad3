"""
A surface from three images
===========================

The camera stays and the light moves. Photometric stereo then separates albedo from shape, and
estimates the lights too.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

view = sf.render_mesh(sf.make_blob(4), 160)
stripes = np.indices(view.mask.shape).sum(axis=0) // 20 % 2
albedo = np.where(stripes[..., None], [0.9, 0.5, 0.2], [0.8, 0.8, 0.7])
lights = [[1, 0.3, 2], [-1, 1, 2], [-0.3, -1, 2]]
images = [albedo * sf.shade(view.normals, light)[..., None] for light in lights]
result = sf.photometric_stereo(images, view.mask)

panels = {f"Image {k + 1}": image ** (1 / 2.2) for k, image in enumerate(images)}
panels["Normals"] = (result.normals + 1) / 2
panels["Albedo"] = result.albedo.clip(0, 1) ** (1 / 2.2)
figure, axes = plt.subplots(1, 5, figsize=(11, 2.5), layout="constrained")
for ax, (title, panel) in zip(axes, panels.items(), strict=True):
    ax.imshow(np.dstack([panel.clip(0, 1), view.mask]))
    ax.set_title(title)
    ax.set_axis_off()
plt.show()
