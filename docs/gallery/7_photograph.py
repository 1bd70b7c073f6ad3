"""
One image, with its expected error
==================================

``auto`` finds the light and the shape, and says how far to trust each normal. The sample
is a rendering of a matte blob, which is read as a photograph would be.
"""

import matplotlib.pyplot as plt
import numpy as np

import shadeflow as sf

photograph = sf.read_photograph(sf.sample_photograph())
result = sf.reconstruct(photograph.image, photograph.mask)

figure, panels = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
panels[0].imshow(photograph.image ** (1 / 2.2), cmap="gray")
panels[0].set_title("the sample, a rendering")
panels[1].imshow(np.dstack([result.normals / 2 + 0.5, result.mask]))
panels[1].set_title("normals, light ({:.2f}, {:.2f}, {:.2f})".format(*result.light))
artist = panels[2].imshow(result.expected_error, cmap="magma", vmin=0)
panels[2].set_title("expected error")
figure.colorbar(artist, label="expected error (degrees)")
for axes in panels:
    axes.set_axis_off()
plt.show()
