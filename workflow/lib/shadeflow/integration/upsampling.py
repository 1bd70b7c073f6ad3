"""Upsampling of results to the image whose block means were solved."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shadeflow.core.masks import compute_bounding_box, fill_outside_mask
from shadeflow.core.resampling import compute_pixel_centers, interpolate_grid
from shadeflow.core.typing import Array

_STRIP_ROWS = 32  # keeps temporary arrays in the CPU cache


class Frame(NamedTuple):
    """The `mask` (H, W) of an image, of which blocks of `factor` × `factor` pixels were solved."""

    mask: Array
    factor: int = 1

    def upsample(
        self, values: Array, mask: Array, transform: Callable[[Array], Array] = np.asarray
    ) -> Array:
        """Interpolate `values` (h, w, ...) on `mask` to (H, W, ...), with 0 outside `self.mask`.

        `transform` is applied to the interpolated values.
        """
        if self.factor == 1:
            return values
        filled = fill_outside_mask(values, mask)
        rows, columns = (compute_pixel_centers(count, self.factor) for count in self.mask.shape)
        result = np.zeros((*self.mask.shape, *values.shape[2:]), np.float32)
        for top in range(0, len(rows), _STRIP_ROWS):
            if (strip_mask := self.mask[top : top + _STRIP_ROWS]).any():
                strip, span = np.s_[top : top + _STRIP_ROWS], compute_bounding_box(strip_mask)[1]
                result[strip, span] = transform(
                    interpolate_grid(filled, rows[strip], columns[span])
                )
                result[strip, span][~strip_mask[:, span]] = 0
        return result
