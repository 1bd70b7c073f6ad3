"""Read a photograph as linear values with a mask, and record what was assumed."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, HasDiagnostics, make_assumption
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.io.images import LinearImage, compute_luminance, iterate_row_blocks, read_image
from shadeflow.preprocessing.checks import check_photograph
from shadeflow.preprocessing.masks import describe_mask_source, select_mask
from shadeflow.preprocessing.segmentation.matting import remove_blur, remove_matte, tighten_mask


@dataclass(frozen=True)
class Photograph(HasDiagnostics):
    """A photograph as linear values, with its mask and diagnostics.

    Attributes:
        path: The image file.
        image: The luminance (H, W), with its orientation applied. Integer full scale is 1.
        mask: The object's pixels (H, W), or None if the surface fills the image.
        encoding: The transfer curve that was decoded, such as "srgb", "linear" or "pq".
        mask_source: "file", "alpha", "dark background", "light background", "margins" (the
            surface fills the image up to bars, a text strip or a collar), "none found" or "none".
        colour: Linear RGB (H, W, 3) with sRGB's primaries, or None for a grayscale file. A color
            outside the sRGB gamut has a negative component.
        assumptions: One message for each value that was assumed or inferred.
        warnings: One message for each reason why the result may be wrong.
    """

    path: Path
    image: Array
    mask: Array | None
    encoding: str
    mask_source: str
    colour: Array | None = None

    @property
    def border(self) -> Literal["auto", "cut"]:
        """The value "cut" if the mask only excludes margins. Pass it to `reconstruct`."""
        return "cut" if self.mask_source == "margins" else "auto"


def read_photograph(
    path: Path | str, mask: Path | str | None = "auto", encoding: str = "auto"
) -> Photograph:
    """Read an image as linear values, and segment its object.

    Args:
        path: A PNG, JPEG, TIFF, HEIC, EXR, camera raw or NumPy file, or another common format.
        mask: A file with the object white on black; "auto" or None to use the image's alpha
            channel or background; or "none" if the surface fills the image.
        encoding: "srgb" or "linear"; or "auto" to use the file's metadata. An untagged file is
            sRGB if it has 8 bits, and linear if it has more.

    Returns:
        The photograph. Pass its `image` or `colour`, and its `mask`, to `reconstruct`.

    Raises:
        InputError: If a file cannot be read, or the mask does not match the image.

    Examples:
        >>> photo = sf.read_photograph(sf.sample_photograph())
        >>> photo.image.shape, photo.encoding, photo.mask_source
        ((160, 160), 'srgb', 'dark background')
    """
    mask = "auto" if mask is None else mask
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must be the path of an image file; got {type(path).__name__}")
    if not isinstance(mask, str | PathLike):
        raise InputError(
            f"mask must be the path of a file, 'auto' or 'none'; got {type(mask).__name__}. "
            "Pass an array to `reconstruct` instead."
        )
    image = read_image(path, encoding)
    object_mask, source, mask_diagnostics = select_mask(path, mask, image.values, image.alpha)
    diagnostics = [*image.diagnostics, describe_mask_source(source), *mask_diagnostics]
    if object_mask is not None and not object_mask.all():
        diagnostics += _correct_boundary(image, object_mask, source)
    diagnostics += check_photograph(image, object_mask, source, Path(mask))

    values, encoding = image.values, image.encoding
    del image  # Free its alpha channel before allocating the luminance.
    luminance, color = compute_luminance(values), values if values.shape[2] == 3 else None
    return Photograph(
        Path(path), luminance, object_mask, encoding, source, color, diagnostics=tuple(diagnostics)
    )


def _correct_boundary(image: LinearImage, mask: Array, source: str) -> list[Diagnostic]:
    """Remove background from the boundary of `image.values` and of `mask`, both in place."""
    values, messages = image.values, {}
    if source in ("file", "alpha"):
        # Renderers and instruments often write NaN in the background.
        for rows in iterate_row_blocks(values):
            if not (is_finite := np.isfinite(values[rows])).all():
                values[rows][~mask[rows] & ~is_finite.all(axis=-1)] = 0
        if (tightened := tighten_mask(values, mask)) is not None:
            mask[:] = tightened
            messages["mask_tightened"] = "A thin band of background was removed from the mask."
    if image.alpha is not None and remove_matte(values, image.alpha):
        messages["matte_removed"] = "A matte color was removed from the translucent boundary."
    elif source != "alpha" and remove_blur(values, mask):
        messages["blur_removed"] = "Blur had mixed background into the boundary; it was removed."
    return [make_assumption(code, message) for code, message in messages.items()]
