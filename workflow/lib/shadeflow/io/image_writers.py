"""Write PNG and floating-point TIFF files, without color metadata."""

import errno
import os
import tempfile
from collections.abc import Callable
from io import BytesIO
from pathlib import Path

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.io.atomic import write_buffers
from shadeflow.io.images import iterate_row_blocks

UINT16_MAX = 2**16 - 1
_GDAL_NODATA_TAG, _PNG_FILTER_UP = 42113, 32


def encode_png(image: Array, quantize: Callable[[slice], Array] | None = None) -> bytes:
    """Return a uint8 or uint16 `image` (H, W) or (H, W, C) as the content of a PNG file.

    `quantize` returns the uint16 samples of a slice of rows instead, which avoids a full copy.
    """
    import OpenImageIO as oiio  # Slow to import.

    height, width, channel_count = np.atleast_3d(image).shape
    spec = oiio.ImageSpec(width, height, channel_count, "uint16" if quantize else image.dtype.name)
    # More compression effort saves no space on smooth maps.
    spec["png:compressionLevel"], spec["png:filter"] = 1, _PNG_FILTER_UP
    spec["oiio:ColorSpace"], spec["oiio:UnassociatedAlpha"] = "data", 1
    # OpenImageIO's Python API writes only to UTF-8 paths, and does not report a failed flush.
    with tempfile.TemporaryDirectory() as directory:
        path, writer = Path(directory, "image.png"), oiio.ImageOutput.create("png")
        assert writer is not None  # The PNG plugin is built in.
        writer.open(str(path), spec)
        for rows in iterate_row_blocks(image):
            samples = np.atleast_3d(quantize(rows) if quantize else image[rows]).copy()
            if not writer.write_scanlines(rows.start, rows.start + len(samples), 0, samples):
                break
        writer.close()
        if writer.geterror() or not (content := path.read_bytes()).endswith(b"IEND\xaeB`\x82"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), tempfile.gettempdir())
    return content


def write_png(path: Path, image: Array, quantize: Callable[[slice], Array] | None = None) -> None:
    """Write the result of `encode_png` to `path`."""
    write_buffers(path, encode_png(image, quantize))


def write_quantized_png(path: Path, image: Array, mask: Array, offset: float, scale: float) -> None:
    """Write `image` (H, W) = `offset` + `scale` · level, at 16 bits. Level 0 is outside `mask`."""

    def quantize(rows: slice) -> Array:
        levels = np.rint((image[rows].astype(float) - offset) / scale).clip(1, UINT16_MAX)
        return np.where(mask[rows], levels, 0).astype(np.uint16)

    write_png(path, image, quantize)


def write_float_tiff(path: Path, values: Array, no_data: float | None = None) -> None:
    """Write `values` (H, W) as a float32 TIFF. `no_data` tells GIS programs the missing value."""
    from PIL import Image  # OpenImageIO cannot write that tag.

    tags = {} if no_data is None else {_GDAL_NODATA_TAG: f"{no_data:g}"}
    buffer = BytesIO()  # Pillow ignores a short write to a file, as on a full disk.
    Image.fromarray(np.asarray(values, np.float32)).save(buffer, "TIFF", tiffinfo=tags)
    write_buffers(path, buffer.getvalue())
