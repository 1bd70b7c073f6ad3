"""The 8-bit formats, decoded by Pillow, and HEIC, decoded by pillow-heif.

OpenImageIO's wheel has no AVIF or HEIC codec, rejects BC5 textures and JPEG files with harmless
defects, ignores the profile of a CMYK file, and rounds TIFF palettes down.
"""

import re
import struct
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image, ImageCms

from shadeflow.core.errors import InputError
from shadeflow.core.validation import MAX_PIXELS
from shadeflow.io.encodings import SRGB
from shadeflow.io.image_formats.metadata import apply_color_codes, apply_exif, apply_icc_profile
from shadeflow.io.rasters import Raster, validate_size


def decode_image(path: Path, format_name: str, page: int = 0) -> Raster:
    """Decode one `page` of a file in Pillow's format `format_name`."""
    try:
        image = Image.open(path, formats=[format_name])
    except Image.DecompressionBombError:
        limit = f"{MAX_PIXELS // 10**6} megapixels"
        raise InputError(f"exceeds the limit of {limit}. Crop it or scale it down.") from None
    with image:
        image.seek(page)
        validate_size(*image.size)
        mode = ("L" if image.mode in ("1", "L") else "RGB") + "A" * image.has_transparency_data
        raster = Raster(np.atleast_3d(image if image.mode == mode else image.convert(mode)), 255)
        # The other frames of a camera's MPO file are previews and gain maps.
        raster.frame_count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        if xmp_match := re.search(rb'tiff:Orientation(?:="|>)(\d)', image.info.get("xmp", b"")):
            raster.orientation = int(xmp_match[1])
        if exif := image.info.get("exif"):
            apply_exif(raster, BytesIO(exif.removeprefix(b"Exif\0\0")))
        if image.mode == "CMYK":
            _apply_cmyk_profile(raster, image)
        elif format_name == "AVIF":
            _apply_avif_boxes(raster, path, image.info.get("icc_profile"))
        else:
            apply_icc_profile(raster, image.info.get("icc_profile"))
    return raster


def _apply_cmyk_profile(raster: Raster, image: Image.Image) -> None:
    """Replace Pillow's conversion to sRGB, which assumes ideal inks, if `image` has a profile."""
    raster.curve, raster.to_srgb, method = SRGB, None, "as ideal inks, without a profile"
    if profile := image.info.get("icc_profile"):
        with raster.ignore_corrupt("ICC profile"):
            srgb = ImageCms.createProfile("sRGB")
            transform = ImageCms.buildTransform(BytesIO(profile), srgb, "CMYK", "RGB")
            raster.samples = np.asarray(transform.apply(image))
            method = "with the file's ICC profile"
    raster.add_assumption("cmyk", f"CMYK was converted to RGB {method}.")


def _apply_avif_boxes(raster: Raster, path: Path, icc_profile: bytes | None) -> None:
    """Pillow reports neither the color codes nor the bit depth. A profile overrides the codes."""
    boxes = path.read_bytes().partition(b"mdat")[0]
    raster.curve, raster.to_srgb = SRGB, None
    if not icc_profile and (color_box := re.search(rb"colrnclx(....)", boxes, re.DOTALL)):
        apply_color_codes(raster, *struct.unpack(">HH", color_box[1]))
    apply_icc_profile(raster, icc_profile)
    if re.search(rb"av1C..[\x40-\x7f\xc0-\xff]", boxes, re.DOTALL):  # The high_bitdepth flag.
        raster.add_assumption("bit_depth", "The AVIF has 10 or 12 bits, and was decoded at 8 bits.")


def decode_heic(path: Path) -> Raster:
    """Decode a HEIC file at its full bit depth. libheif applies its crop and its orientation."""
    try:
        import pillow_heif  # An optional dependency.
    except ImportError:
        raise InputError(
            "is a HEIC file, which requires the extra `shadeflow[heic]`. "
            "Run `pip install pillow-heif`, or export the image as JPEG or PNG."
        ) from None
    file = pillow_heif.open_heif(path.read_bytes(), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = file[file.primary_index]
    validate_size(*image.size)
    samples = np.atleast_3d(np.array(image))  # A view would outlive libheif's buffer.
    raster = Raster(samples, 2 ** image.info["bit_depth"] - 1, SRGB, frame_count=len(file))
    raster.is_premultiplied = image.premultiplied_alpha
    if icc_profile := image.info.get("icc_profile"):
        apply_icc_profile(raster, icc_profile)
    elif codes := image.info.get("nclx_profile"):
        apply_color_codes(raster, codes["color_primaries"], codes["transfer_characteristics"])
    return raster
