"""
What is in a patch
==================

The shading flow of an image, and the curvatures that could have made one of its points.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

view = sf.render_mesh(sf.make_blob(4), 256)
image = sf.shade(view.normals, [0, 1, 1], "hemispheric")
flow = sf.measure(image, view.mask).flow[::8, ::8]
shapes = sf.local_shapes(image, (150, 90), view.mask, [0, 1, 1], "hemispheric", albedo=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
left.imshow(image, cmap="gray")
rows, columns = 8 * np.indices(flow.shape)
strokes = {"pivot": "middle", "headwidth": 1, "headlength": 0, "headaxislength": 0}
left.quiver(columns, rows, np.cos(flow), np.sin(flow), color="tab:blue", **strokes)
left.plot(90, 150, "ro")
left.set(title="shading flow", xticks=[], yticks=[])
right.scatter(shapes.patches.k1, shapes.patches.k2, s=4000 * shapes.weights, alpha=0.3)
right.set(title=f"at the red point: {shapes.saddle_chance:.0%} saddles")
right.set(xlabel="κ1 (per pixel)", ylabel="κ2 (per pixel)")
plt.show()
