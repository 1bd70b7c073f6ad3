"""The 48 conventions for the directions of a normal map's red, green and blue channels."""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array

# The names of the positive and negative directions of x, y and z.
DIRECTIONS = (("right", "left"), ("up", "down"), ("toward", "away"))


class Axes(NamedTuple):
    """The direction of each channel in the viewer's frame. `parse_axes` inverts `str`."""

    red: str
    green: str
    blue: str

    def __str__(self) -> str:
        return next((name for name, axes in NAMED_AXES.items() if axes == self), ",".join(self))

    def invert(self) -> Axes:
        """Return the axes with x and y negated, which exchanges convex and concave."""
        opposite = {token: other for pair in DIRECTIONS[:2] for token, other in permutations(pair)}
        return Axes(*(opposite.get(token, token) for token in self))

    def to_matrix(self) -> Array:
        """Return the map (3, 3) from the channels to x right, y up and z toward the viewer."""
        positive, negative = np.array(DIRECTIONS).T[..., None]
        return (positive == self).astype(int) - (negative == self)

    def apply(self, vectors: Array) -> Array:
        """Return a file's vectors (..., 3) with x right, y up and z toward the viewer."""
        if self == OPENGL:
            return vectors
        matrix = self.to_matrix()
        return vectors[..., np.abs(matrix).argmax(axis=1)] * matrix.sum(axis=1, dtype=vectors.dtype)


OPENGL = Axes("right", "up", "toward")
NAMED_AXES = {
    "opengl": OPENGL,
    "directx": Axes("right", "down", "toward"),
    "opencv": Axes("right", "down", "away"),
}


def _rank_convention(axes: Axes) -> tuple[bool, int, bool]:
    """Return a sort key: named conventions first, then RGB before BGR order, then x rightward."""
    order = np.abs(axes.to_matrix()).argmax(axis=1).tolist()
    order_rank = {(0, 1, 2): 0, (2, 1, 0): 1}.get(tuple(order), 2)
    return axes not in NAMED_AXES.values(), order_rank, "left" in axes


# From the most common to the rarest.
ALL_AXES = sorted(
    (Axes(*tokens) for order in permutations(DIRECTIONS) for tokens in product(*order)),
    key=_rank_convention,
)


def parse_axes(text: str) -> Axes | None:
    """Return the axes for a convention's name or three directions, or None for "auto"."""
    tokens = text.casefold().replace(",", " ").replace("towards", "toward").split()
    if tokens == ["auto"]:
        return None
    if len(tokens) == 1 and tokens[0] in NAMED_AXES:
        return NAMED_AXES[tokens[0]]
    if tuple(tokens) in ALL_AXES:
        return Axes(*tokens)
    raise InputError(
        "`normal_map` must be auto, opengl, directx, opencv, or the directions of red, green and"
        f" blue (right or left, up or down, toward or away), as in left,up,toward; got {text!r}"
    )
