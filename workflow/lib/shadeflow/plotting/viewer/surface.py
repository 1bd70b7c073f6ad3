"""The viewer of a reconstructed surface: a coarse mesh, with textures at full resolution."""

import base64
import io
import math

import numpy as np
from PIL import Image

from shadeflow.core.masks import compute_strided_box
from shadeflow.core.typing import Array
from shadeflow.integration.height_field import HeightField
from shadeflow.io.image_writers import encode_png
from shadeflow.plotting.viewer.page import encode_array, render_page
from shadeflow.preprocessing.photograph import Photograph
from shadeflow.reconstruction.result import Reconstruction

_NODE_COUNT = 200**2
# Nearly every device supports textures of this size.
_MAX_TEXTURE_SIZE = 4096
_MAX_ERROR_DEG = 40
# A depth step below this fraction of the object's size is drawn as part of the surface.
_MIN_GAP_FRACTION = 0.04


def render_photograph_page(
    name: str,
    field: HeightField,
    photograph: Photograph,
    result: Reconstruction,
    albedo: Array | None = None,
) -> str:
    """Return a viewer with the photograph, any expected error, and `albedo` as 8-bit RGB."""
    image = np.atleast_3d(photograph.image if photograph.colour is None else photograph.colour)
    box, mask = compute_strided_box(field.mask, _NODE_COUNT), field.mask
    brightness = np.nan_to_num(image[box][mask[box]]).max(axis=1)
    white = (np.percentile(brightness, 99) if len(brightness) else 0) or 1

    textures = {"photograph": _encode_jpeg(_quantize(image, mask, (0, white), 1 / 2.2))}
    if albedo is not None:
        textures["albedo"] = _encode_jpeg(_quantize(albedo, mask, (0, 255)))
    if result.expected_error is not None:
        textures["error"] = encode_png(_quantize(result.expected_error, mask, (0, _MAX_ERROR_DEG)))
    x, y, z = result.light
    slant, tilt = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    return render_surface_page(name, field, textures, (round(slant), round(tilt)))


def render_surface_page(
    name: str,
    field: HeightField,
    textures: dict[str, bytes] | None = None,
    light_deg: tuple[int, int] | None = None,
) -> str:
    """Return a viewer of `field`. `light_deg` is the slant and tilt of the image's light."""
    mesh = field.build_mesh(_NODE_COUNT, _MIN_GAP_FRACTION, has_walls=True)
    box = _compute_texture_box(field.mask)
    textures = (textures or {}) | {
        "mask": encode_png(np.uint8(255) * field.mask[box]),
        "normals": encode_png(_quantize(field.normals, field.mask, (-1, 1))),
    }
    texels = (mesh.pixels - [axis.start for axis in box]) / box[0].step + 0.5
    data = {
        "wallCount": mesh.wall_count,
        "textureCoordinates": encode_array((texels / field.mask[box].shape)[:, ::-1]),
        "textures": {key: base64.b64encode(file).decode() for key, file in textures.items()},
        "maxErrorDeg": _MAX_ERROR_DEG,
    }
    shape, step = field.frame.mask.shape, field.frame.factor * box[0].step
    variables = {"name": name, "shape": shape, "step": step, "light": light_deg}
    return render_page("surface", mesh.vertices, mesh.faces, data, **variables)


def _compute_texture_box(mask: Array) -> tuple[slice, ...]:
    box = compute_strided_box(mask)
    step = math.ceil(max(mask[box].shape) / _MAX_TEXTURE_SIZE)
    return tuple(slice(axis.start, axis.stop, step) for axis in box)


def _quantize(values: Array, mask: Array, limits: tuple[float, float], power: float = 1) -> Array:
    """Return the 8-bit texture of `values` within `limits`. `surface.frag` needs 0 off `mask`."""
    box, (low, high) = _compute_texture_box(mask), limits
    levels = np.zeros(values[box].shape, np.uint8)
    # Converting one row at a time limits the peak memory.
    for row, row_levels in zip(values[box], levels, strict=True):
        row_levels[:] = np.rint(255 * np.fmin(np.fmax((row - low) / (high - low), 0), 1) ** power)
    np.atleast_3d(levels)[:] *= mask[box][..., None]
    return levels


def _encode_jpeg(levels: Array) -> bytes:
    image = Image.fromarray(levels[..., 0] if levels.shape[2] == 1 else levels)
    image.save(buffer := io.BytesIO(), "JPEG", quality=95, subsampling="4:4:4")
    return buffer.getvalue()
