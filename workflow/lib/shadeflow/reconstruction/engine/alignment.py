"""The memory layout that SIMD kernels need. Readers of results import this, so it avoids Numba."""

import math

import numpy as np

from shadeflow.core.typing import Array

LANES = 8
_CACHE_LINE_FLOATS = 16


def round_up_to_lanes(count: int) -> int:
    """Return the smallest multiple of `LANES` that is at least `count`."""
    return -(-count // LANES) * LANES


def allocate_aligned(*shape: int) -> Array:
    """Return float32 zeros that start on a cache line, so that fewer loads straddle two lines."""
    size = math.prod(shape)
    buffer = np.zeros(size + _CACHE_LINE_FLOATS, np.float32)
    start = -buffer.ctypes.data // buffer.itemsize % _CACHE_LINE_FLOATS
    return buffer[start : start + size].reshape(shape)


def copy_aligned(values: Array) -> Array:
    """Return a float32 copy of `values` that starts on a cache line."""
    aligned = allocate_aligned(*values.shape)
    aligned[...] = values
    return aligned
