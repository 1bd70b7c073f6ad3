"""The names of shape kinds, lightings and borders. `--help` imports this, so it avoids NumPy."""

from typing import Literal

ShapeKind = Literal["blob", "ridged", "sphere", "cylinder", "heightfield", "mesh", "photographs"]

# These are generated from a seed, unless they have a `path`.
RANDOM_KINDS = ("blob", "ridged", "heightfield")
# These may be read from a file.
FILE_KINDS = ("mesh", "heightfield")
# These extend beyond the image, and are not scaled to fit it.
UNBOUNDED_KINDS = ("cylinder", "heightfield")

Border = Literal["auto", "contour", "cut"]
Lighting = Literal["point", "hemispheric"]

# The shading's slope with respect to ℓ·n. A surface that faces the light always has shading 1.
CONTRAST = {"point": 1.0, "hemispheric": 0.5}
