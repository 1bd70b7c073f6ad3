"""
Why cylinders are favoured
==========================

One gradient is likeliest on a cylinder whose axis runs along the isophote.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

k2 = np.geomspace(1e-3, 1, 200)
lights = sf.GaussianLights()

figure, axes = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
for degrees, style in ((0, "-"), (10, "--"), (45, "-.")):
    likelihood = sf.curvature_likelihood([0.5, 0], 1, k2, np.radians(degrees), lights, noise=0.01)
    axes.loglog(k2, likelihood, style, label=f"{degrees}°")
axes.set(xlabel="$κ_2$ at $κ_1 = 1$: from a cylinder to a sphere", ylabel="likelihood")
axes.set_ylim(0.01, 30)
axes.legend(title="axis from isophote")
plt.show()
