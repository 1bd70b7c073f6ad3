"""
A relief, and its two interpretations
=====================================

Under an unknown light, craters may be dents or bumps. ``inside_out=True`` selects the other one.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

y, x = np.mgrid[64:-64:-1, -64:64]
craters = np.random.default_rng(0).uniform([-45, -45, 4], [45, 45, 15], (14, 3))
depth = sum(-r / 4 * np.exp(-((np.hypot(x - cx, y - cy) / r) ** 4)) for cx, cy, r in craters)
normals = np.dstack([-np.gradient(depth, axis=1), np.gradient(depth, axis=0), np.ones_like(depth)])
normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
mask = np.hypot(x, y) < 60
image = sf.shade(normals, [-0.5, 0.5, 0.7]) * mask

figure, panels = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
panels[0].imshow(image ** (1 / 2.2), cmap="gray")
for axes, inside_out in zip(panels[1:], (False, True), strict=True):
    height = sf.reconstruct(image, mask, inside_out=inside_out).depth
    artist = axes.imshow(height - np.nanmedian(height), cmap="BrBG_r", vmin=-4, vmax=4)
    axes.set_title(f"inside_out={inside_out}")
figure.colorbar(artist, label="height (pixels)")
plt.show()
