"""Saved solves. Their normals are most of a study's size, so they are packed.

A normal is stored as its two stereographic coordinates, in 16 bits. Each is replaced by its
difference from the previous one, and low and high bytes are stored apart, to compress better.
That makes the files a third smaller than unpacked 16-bit values would be, and is quicker to write.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.io.arrays import load_arrays, save_arrays
from shadeflow.reconstruction.engine.grid import from_stereographic, to_stereographic

# The levels of a coordinate from 0 to 1, for each array (T, ..., 3) of normals. Results are exact
# to 0.003°. Snapshots, which are only averaged, are exact to 0.1°.
_LEVELS = {"normals": 2**15 - 1, "snapshots": 2**10}


def save_solves(path: Path, solves: Mapping[str, Any]) -> None:
    """Save named arrays, with `normals` and `snapshots` packed."""
    # A user's method may return normals that face away, which the coordinates cannot hold.
    names = [name for name in _LEVELS if name in solves and solves[name][..., 2].min() >= 0]
    unpacked = {name: value for name, value in solves.items() if name not in names}
    packed = {f"packed_{name}": _pack_normals(solves[name], _LEVELS[name]) for name in names}
    # The file of a sweep is deleted once it is scored.
    save_arrays(path, compress="main" in solves.get("study", ["main"]), **unpacked, **packed)


def load_solves(path: Path, selection: Any = slice(None)) -> dict[str, Array]:
    """Load solves of any format version, with the normals of only `selection`."""
    solves = load_arrays(path)
    for name in _LEVELS:
        if f"packed_{name}" in solves:
            solves[name] = _unpack_normals(
                solves.pop(f"packed_{name}")[:, :, selection], _LEVELS[name]
            )
        elif name in solves:
            solves[name] = solves[name][selection]
    return solves


def _pack_normals(normals: Array, levels: int) -> Array:
    """Return bytes (2, 2, T, ...): low and high, of each coordinate. The axis after T is smooth."""
    # One solve at a time, so that the temporary arrays stay small.
    scaled = (np.rint(levels * to_stereographic(np.moveaxis(solve, -1, 0))) for solve in normals)
    quantized = np.stack([solve.astype(np.int16) for solve in scaled], axis=1)
    # With 128 added, the high byte of a small difference is 0 whatever its sign.
    deltas = np.diff(quantized, axis=2, prepend=np.int16(0)) + 128
    return np.stack([deltas & 255, deltas >> 8], dtype=np.uint8, casting="unsafe")


def _unpack_normals(packed: Array, levels: int) -> Array:
    """Return the normals (T, ..., 3), in which each component of a solve is contiguous."""
    planes = np.empty((packed.shape[2], 3, *packed.shape[3:]), np.float32)
    for index, solve in enumerate(planes):
        low, high = packed[:, :, index].astype(np.int16)
        quantized = np.cumsum((high << 8 | low) - 128, axis=1, dtype=np.int16)
        solve[:] = from_stereographic(quantized / np.float32(levels))
    return np.moveaxis(planes, 1, -1)
