"""
From normals to a solid
=======================

Any normal map becomes heights, and those a closed volume that a printer takes.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

view = sf.render_mesh(sf.make_blob(6), size=96)
height = sf.integrate(view.normals, view.mask)
solid = sf.make_solid(height, view.mask, width_mm=80)

figure = plt.figure(figsize=(8, 3.6), layout="constrained")
left, right = figure.add_subplot(121), figure.add_subplot(122, projection="3d")
left.imshow(np.dstack([view.normals / 2 + 0.5, view.mask]))
left.set_axis_off()
right.plot_trisurf(*solid.vertices.T, triangles=solid.faces, color="tan", antialiased=False)
right.set(xlabel="mm", ylabel="mm", zlabel="mm", aspect="equal")
plt.show()
