"""
Curvature
=========

Gaussian curvature and the largest third-order term, on the side of a blob that faces us.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

mesh = sf.make_blob(3)
curvature = sf.mesh_curvature(mesh.vertices, mesh.faces)
x, y, z = mesh.vertices.T
faces = mesh.faces[np.argsort(z[mesh.faces].mean(axis=1))][len(mesh.faces) // 3 :]

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
artist = left.tripcolor(x, y, faces, curvature.gaussian, cmap="RdBu_r", vmin=-6, vmax=6)
figure.colorbar(artist, label="Gaussian curvature", extend="both")
artist = right.tripcolor(x, y, faces, curvature.third_size, cmap="Greens", vmin=0, vmax=30)
figure.colorbar(artist, label="max(|f|, |g|, |h|, |i|)", extend="max")
for axes in (left, right):
    axes.set_aspect(1)
    axes.set_axis_off()
plt.show()
