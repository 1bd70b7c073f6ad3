"""Read the samples and the metadata of an image file in any supported format."""

import os
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, make_assumption
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.core.validation import MAX_PIXELS, MAX_SAMPLES
from shadeflow.io.encodings import TransferCurve
from shadeflow.io.image_files import detect_format

type Role = Literal["image", "mask", "normals"]

# The layer names of renderers and data sets, by priority. The default layer's name is empty.
_LAYER_PATTERNS = {
    "image": ("", "combined", "rgba", "rgb", "beauty", "colou?r", "image", "c", "finalimage"),
    "mask": ("mask", "alpha", ".*mask.*", ""),
    "normals": (
        # Blender's "Normal" pass is in world space, and its "Denoising Normal" in camera space.
        "(?=.*(cam|view|screen|denois))(.*normal.*|n_?(cam|view).*)",
        "normals?|n[ns]?",
        "(?!.*(world|object|tangent|conf|uncert|mask))(.*normal.*|norm|nrm|nor|n_.*|.*_norm)",
        ".*normal.*|nw|nworld",
        "",
    ),
}
_OUTPUT_LOCK = threading.Lock()


@dataclass
class Raster:
    """The samples (H, W, C) of an image file: gray or RGB, followed by alpha if C is 2 or 4."""

    samples: Array
    full_scale: float  # the sample value of white
    curve: TransferCurve | None = None  # None if the file is untagged
    curve_source: str = "metadata"
    to_srgb: Array | None = None  # (3, 3), if the primaries are not those of sRGB
    signal_range: tuple[float, float] = (0, 1)  # black and white, as fractions of `full_scale`
    is_premultiplied: bool = False
    orientation: int = 1  # the EXIF code
    frame_count: int = 1
    diagnostics: tuple[Diagnostic, ...] = ()
    ignored_fields: tuple[str, ...] = ()  # the names of unreadable metadata
    saturation_mask: Array | None = None  # (H, W), for camera raw
    white_balance: tuple[float, ...] | None = None  # the four multipliers, for camera raw

    @property
    def color(self) -> Array:
        """The gray (H, W, 1) or RGB (H, W, 3) samples."""
        return self.samples[..., : 1 if self.samples.shape[2] < 3 else 3]

    @property
    def alpha(self) -> Array | None:
        """The alpha samples (H, W), if the file has them."""
        return self.samples[..., -1] if self.samples.shape[2] in (2, 4) else None

    def add_assumption(self, code: str, message: str) -> None:
        """Append an assumption to `diagnostics`."""
        self.diagnostics += (make_assumption(code, message),)

    @contextmanager
    def ignore_corrupt(self, field_name: str) -> Iterator[None]:
        """Add `field_name` to `ignored_fields` if the block that parses it fails."""
        try:
            yield
        except Exception:  # The parsers have no narrower base class in common.
            self.ignored_fields += (field_name,)


def read_raster(path: Path, role: Role = "image") -> Raster:
    """Return the samples of `path` with its orientation applied. `role` selects the layer."""
    return orient_raster(read_stored_raster(path, role))


def read_stored_raster(
    path: Path, role: Role = "image", page: int = 0, white_balance: Sequence[float] | None = None
) -> Raster:
    """Return the samples in stored order. `page` applies to TIFF, and `white_balance` to raw."""
    from shadeflow.io.image_formats import arrays, camera_raw, openimageio, pillow  # slow

    if not path.is_file():
        problem = "is a directory" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Specify the path of the {role} file.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if (format_name := detect_format(path)) is None:
        raise InputError(f"{path} is not an image in a supported format. Save it as PNG or TIFF.")
    decoders = {
        "PNG": lambda: openimageio.decode_png(path),
        "PNM": lambda: openimageio.decode_pnm(path),
        "EXR": lambda: openimageio.decode_exr(path, role),
        "TIFF": lambda: openimageio.decode_tiff(path, page),
        "HEIC": lambda: pillow.decode_heic(path),
        "NPY": lambda: arrays.decode_npy(path),
        "NPZ": lambda: arrays.decode_npz(path, role),
        "MAT": lambda: arrays.decode_mat(path, role),
    }
    try:
        with _suppress_codec_output():
            # A raw file with a TIFF suffix would otherwise be read as its thumbnail.
            if format_name == "RAW" or camera_raw.read_sensor_directory(path):
                return camera_raw.decode_raw(path, white_balance)
            return decoders.get(format_name, lambda: pillow.decode_image(path, format_name))()
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Scale it down.") from None
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{path} is truncated, corrupt or an unsupported variant of {format_name} ({cause}). "
            "Copy or export it again."
        ) from error


@contextmanager
def _suppress_codec_output() -> Iterator[None]:
    """Discard Python warnings and C-level stderr. Both are process-wide, hence the lock."""
    with _OUTPUT_LOCK, warnings.catch_warnings(action="ignore"), Path(os.devnull).open("w") as null:
        stderr = os.dup(2)
        try:
            os.dup2(null.fileno(), 2)
            yield
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)


def count_pages(path: Path) -> int:
    """Return the number of images in a TIFF file, and 1 for any other format."""
    return read_stored_raster(path).frame_count if detect_format(path) == "TIFF" else 1


def orient_raster(raster: Raster) -> Raster:
    """Return a stored `raster` with its orientation applied."""
    oriented = replace(raster, samples=apply_orientation(raster.samples, raster.orientation))
    if raster.saturation_mask is not None:
        oriented.saturation_mask = apply_orientation(raster.saturation_mask, raster.orientation)
    return oriented


def apply_orientation(samples: Array, orientation: int) -> Array:
    """Return a view of `samples` (H, W, ...) transformed by an EXIF `orientation` code, 1 to 8."""
    row_step = -1 if orientation in (3, 4, 7, 8) else 1
    column_step = -1 if orientation in (2, 3, 6, 7) else 1
    transposed = samples.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else samples
    return transposed[::row_step, ::column_step]


def validate_size(width: int, height: int, channel_count: int = 1) -> None:
    """Raise `InputError` if an image is empty, or exceeds `MAX_PIXELS` or `MAX_SAMPLES`."""
    if min(width, height) <= 0:
        raise InputError(f"is {width}×{height} and has no pixels. Export it again.")
    if width * height > MAX_PIXELS or width * height * channel_count > MAX_SAMPLES:
        raise InputError(
            f"is {width}×{height}; the limit is {MAX_PIXELS // 10**6} megapixels, and "
            f"{MAX_SAMPLES // 10**6} million samples over all channels. Crop it or scale it down."
        )


def get_full_scale(samples: Array) -> float:
    """Return the largest value of an 8- or 16-bit integer dtype, and 1 for any other dtype."""
    return np.iinfo(samples.dtype).max if samples.dtype.kind in "iu" and samples.itemsize < 4 else 1


def rank_layer(name: str, role: Role) -> int:
    """Return the priority of the layer or array `name` for `role`; 0 is the highest."""
    patterns, basename = _LAYER_PATTERNS[role], name.rpartition(".")[2].casefold()
    ranks = (index for index, pattern in enumerate(patterns) if re.fullmatch(pattern, basename))
    return next(ranks, len(patterns))
