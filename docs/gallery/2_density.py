"""
A density against samples
=========================

The gradients that random lights give one patch, beside their exact density.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

patch = sf.Patch(slant=0.7, tilt=1.0, k1=1.0, k2=-0.6, phi=0.7)
lights = sf.VonMisesFisherLights([0, 1, 1], concentration=6)
samples = sf.image_derivatives(patch, lights.sample(300_000, seed=0)).gradient

edges = np.linspace(-1.2, 1.2, 61)
counted, *_ = np.histogram2d(*samples.T, edges, density=True)
centres = (edges[1:] + edges[:-1]) / 2
exact = sf.gradient_density(patch, np.dstack(np.meshgrid(centres, centres)), lights)

figure, panels = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
for axes, values, title in zip(panels, (counted.T, exact), ("samples", "formula"), strict=True):
    artist = axes.pcolormesh(edges, edges, values, vmin=0, vmax=1.6, cmap="magma")
    axes.set(title=title, xlabel="$I_x$", ylabel="$I_y$", aspect=1)
figure.colorbar(artist, label="density")
plt.show()
