"""Images stored as NumPy or MATLAB arrays. Nothing is unpickled."""

import re
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import scipy  # It imports `io` on first use.
from numpy.lib import format as npy_format

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.io.rasters import Raster, Role, get_full_scale, rank_layer, validate_size

_MAT_COMPRESSED, _MAT_NUMERIC_TYPES = 15, (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)


def decode_npy(path: Path | zipfile.Path) -> Raster:
    """Decode an `.npy` file, after validating the shape in its header."""
    with path.open("rb") as file:
        if npy_format.read_magic(file) == (1, 0):
            shape, _, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, _, dtype = npy_format.read_array_header_2_0(file)
        layout = _validate_layout(shape, dtype)
        file.seek(0)
        return _convert_to_raster(npy_format.read_array(file, allow_pickle=False), *layout)


def decode_npz(path: Path, role: Role) -> Raster:
    """Decode the array of an `.npz` file whose name best matches `role`."""
    with zipfile.ZipFile(path) as archive:
        names = [member[:-4] for member in archive.namelist() if member.endswith(".npy")]
        return decode_npy(zipfile.Path(archive, f"{_select_array(names, role)}.npy"))


def decode_mat(path: Path, role: Role) -> Raster:
    """Decode the image-shaped array of a MATLAB file whose name best matches `role`."""
    with path.open("rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] == 2:
            raise InputError("is a MATLAB 7.3 file. Save it with the option '-v7'.")
        shapes = {
            name: shape
            for name, shape, type_name in scipy.io.whosmat(file)
            if re.fullmatch(r"double|single|logical|u?int\d+", type_name) and sorted(shape)[-2] > 4
        }
        name = _select_array(list(shapes), role)
        layout = _validate_layout(shapes[name], np.dtype(float))
        variable = dict(scipy.io.matlab.varmats_from_mat(file))[name]
    _validate_mat_variable(variable.getvalue())
    raster = _convert_to_raster(scipy.io.loadmat(variable, mat_dtype=True)[name], *layout)
    if len(shapes) > 1:
        raster.add_assumption("layer", f"Of {len(shapes)} arrays, {name!r} was used.")
    return raster


def _validate_mat_variable(content: bytes) -> None:
    """Reject an unknown data type, on which SciPy crashes, and complex values, which it casts."""
    layout = "<II" if content[126:128] == b"IM" else ">II"
    head, offset = content[128:4096], 24
    if struct.unpack_from(layout, head)[0] == _MAT_COMPRESSED:
        head = zlib.decompressobj().decompress(head[8:], 4096)
    for _ in ("shape", "name", "values"):
        data_type, size = struct.unpack_from(layout, head, offset)
        offset += 8 if data_type >> 16 else 8 + (size + 7) // 8 * 8  # Small data is in the tag.
    if data_type not in _MAT_NUMERIC_TYPES or struct.unpack_from(layout, head, 16)[0] & 0x800:
        raise InputError("has complex or corrupt values. Save an array of real numbers.")


def _select_array(names: list[str], role: Role) -> str:
    """Return the name that best matches `role`. A tie raises `InputError`."""
    ranks = [-1 if name == role else rank_layer(name, role) for name in names]
    if names and ranks.count(min(ranks)) == 1:
        return names[ranks.index(min(ranks))]
    raise InputError(
        f"contains {', '.join(map(repr, names[:8])) or 'no image'}, and no array named {role!r}. "
        f"Save the {role} under that name, or in a separate file."
    )


def _convert_to_raster(array: Array, shape: tuple[int, ...], channel_axis: int) -> Raster:
    samples = np.moveaxis(array.reshape(shape), channel_axis, -1)
    return Raster(samples.view(np.uint8) if array.dtype == bool else samples, get_full_scale(array))


def _validate_layout(shape: tuple[int, ...], dtype: np.dtype) -> tuple[tuple[int, ...], int]:
    """Return `shape` with three axes, without singleton batch axes, and its channel axis."""
    if dtype.kind not in "biuf":
        raise InputError(f"has dtype {dtype}. Save an array of real numbers.")
    sizes = (*shape, 1) if len(shape) == 2 else shape
    while len(sizes) > 3 and 1 in (sizes[0], sizes[-1]):
        sizes = sizes[1:] if sizes[0] == 1 else sizes[:-1]
    channel_axis = 0 if len(sizes) == 3 and sizes[2] > 4 else 2
    if len(sizes) != 3 or not 1 <= sizes[channel_axis] <= 4:
        raise InputError(f"has shape {shape}. Save one image per file, as (H, W) or (H, W, 3).")
    height, width = sizes[1:] if channel_axis == 0 else sizes[:2]
    validate_size(width, height, sizes[channel_axis])
    return sizes, channel_axis
