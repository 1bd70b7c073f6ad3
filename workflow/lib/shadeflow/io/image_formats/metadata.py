"""Set a raster's orientation, transfer curve and primaries from a file's metadata.

Fields are applied in order of increasing precedence. OpenImageIO's attributes cannot replace this:
they label an untagged file as sRGB, and omit chromaticities, transfer tables and the Adobe RGB
marker of cameras. Pillow's color management has only 8 bits, too few for linear values.
"""

import os
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from shadeflow.core.typing import Array
from shadeflow.io.encodings import CURVES_BY_CODE, SRGB, make_power_curve, make_table_curve
from shadeflow.io.rasters import Raster

_MAX_PROFILE_BYTES = 1 << 24
_PNG_CHUNKS = (b"acTL", b"eXIf", b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP")
_UNSPECIFIED_CODE = 2
_D65, _ILLUMINANT_C = (0.3127, 0.329), (0.31, 0.316)
# The (x, y) of red, green, blue and white, by their color primaries code in ITU-T H.273.
_CHROMATICITIES_BY_CODE = {
    1: (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, *_D65),
    4: (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, *_ILLUMINANT_C),
    5: (0.64, 0.33, 0.29, 0.6, 0.15, 0.06, *_D65),
    **dict.fromkeys((6, 7), (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *_D65)),
    8: (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, *_ILLUMINANT_C),
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *_D65),
    10: (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3),
    11: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.314, 0.351),
    12: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *_D65),
    22: (0.63, 0.34, 0.295, 0.605, 0.155, 0.077, *_D65),
}
# The sRGB primaries adapted to D50, the white point of ICC profiles.
_SRGB_TO_XYZ_D50 = np.array(
    [[0.436041, 0.385113, 0.143046], [0.222485, 0.716905, 0.06061], [0.01392, 0.097067, 0.713913]]
)


def _compute_rgb_to_xyz(chromaticities: Sequence[float]) -> Array:
    """Return the matrix (3, 3) from RGB to XYZ for the (x, y) of red, green, blue and white."""
    x, y = np.array(chromaticities, float).reshape(4, 2).T
    xyz = np.array([x, y, 1 - x - y])
    return xyz[:, :3] * np.linalg.solve(xyz[:, :3], xyz[:, 3] / y[3])


SRGB_TO_XYZ = _compute_rgb_to_xyz(_CHROMATICITIES_BY_CODE[1])


def _compute_conversion(source_to_xyz: Array, target_to_xyz: Array) -> Array | None:
    """Return the white-preserving matrix between two RGB spaces; None if trivial or implausible."""
    matrix = np.linalg.solve(target_to_xyz, source_to_xyz)
    matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix if 2e-3 < np.abs(matrix - np.eye(3)).max() < 10 else None


def apply_chromaticities(raster: Raster, chromaticities: Sequence[float] | None) -> None:
    """Apply the (x, y) of red, green, blue and white, unless they are missing or degenerate."""
    with suppress(ValueError):
        raster.to_srgb = _compute_conversion(_compute_rgb_to_xyz(chromaticities or ()), SRGB_TO_XYZ)


def _apply_gamma(raster: Raster, exponent: float) -> None:
    if 0.1 <= exponent <= 10:
        raster.curve = make_power_curve(exponent)


def apply_color_codes(raster: Raster, primaries: int, transfer: int) -> None:
    """Apply the codes of ITU-T H.273, also known as CICP."""
    apply_chromaticities(raster, _CHROMATICITIES_BY_CODE.get(primaries))
    if transfer != _UNSPECIFIED_CODE:
        with raster.ignore_corrupt(f"transfer code {transfer}"):
            raster.curve, raster.curve_source = CURVES_BY_CODE[transfer], "metadata"


def apply_icc_profile(raster: Raster, profile: bytes | None) -> None:
    """Apply a gray or matrix ICC `profile`, if there is one."""
    if not profile:
        return
    with raster.ignore_corrupt("ICC profile"):
        directory = profile[132 : 132 + 12 * int.from_bytes(profile[128:132])]
        entries = struct.iter_unpack(">4sII", directory)
        tags = {name: memoryview(profile)[start : start + size] for name, start, size in entries}
        # The curves of a profile with a `cicp` tag are only a fallback.
        if b"cicp" in tags and tags[b"cicp"][9] in CURVES_BY_CODE:
            apply_color_codes(raster, *tags[b"cicp"][8:10])
        elif profile[16:20] == b"GRAY":
            raster.curve = make_table_curve("icc", _evaluate_icc_curve(tags[b"kTRC"])[None])
        else:
            xyz = [np.frombuffer(tags[name], ">i4", 3, 8) for name in (b"rXYZ", b"gXYZ", b"bXYZ")]
            table = [_evaluate_icc_curve(tags[name]) for name in (b"rTRC", b"gTRC", b"bTRC")]
            raster.curve = make_table_curve("icc", np.array(table))
            raster.to_srgb = _compute_conversion(np.transpose(xyz) / 65536, _SRGB_TO_XYZ_D50)
        raster.curve_source = "ICC profile"


def _evaluate_icc_curve(tag: memoryview) -> Array:
    """Sample a `curv` or `para` tag at 4096 points. The symbols are those of ICC.1, 10.18."""
    x = np.linspace(0, 1, 4096)
    if tag[:4] == b"curv":
        entries = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(entries) < 2:
            return x ** (entries[0] / 256 if len(entries) else 1)
        return np.interp(x, np.linspace(0, 1, len(entries)), entries / 65535)
    function_type = int.from_bytes(tag[8:10])
    parameters = np.frombuffer(tag, ">i4", (1, 3, 4, 5, 7)[function_type], 12) / 65536
    g, a, b, c, d, e, f = np.append(parameters, [1, 1, 0, 0, 0, 0, 0][len(parameters) :])
    power_segment = np.maximum(a * x + b, 0) ** g
    return power_segment + c if function_type < 3 else np.where(x < d, c * x + f, power_segment + e)


def read_tiff_directory(file: BinaryIO, offset: int | None = None) -> dict[int, Any]:
    """Return the fields of the TIFF directory at `offset`, by default the first, by tag code."""
    file.seek(0)
    header = file.read(16)
    directory = ImageFileDirectory_v2(header[: 16 if b"+" in header[:4] else 8])
    file.seek(directory.next if offset is None else offset)
    directory.load(file)
    return dict(directory)


def apply_exif(raster: Raster, file: BinaryIO) -> None:
    """Apply the fields of an EXIF block or a TIFF file, which have the same structure."""
    with raster.ignore_corrupt("EXIF"):
        fields = read_tiff_directory(file)
        for pointer in (IFD.Exif, IFD.Interop):
            fields |= read_tiff_directory(file, fields[pointer]) if pointer in fields else {}
        raster.orientation = int(fields.get(Base.Orientation, raster.orientation))
        # Cameras mark Adobe RGB by the interoperability index R03, or by the nonstandard space 2.
        if fields.get(Base.ColorSpace) == 2 or fields.get(Base.InteropIndex) == "R03":
            apply_chromaticities(raster, (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65))
            _apply_gamma(raster, float(fields.get(Base.Gamma, 563 / 256)))
        elif fields.get(Base.ColorSpace) == 1:
            raster.curve = SRGB
        else:
            _apply_gamma(raster, float(fields.get(Base.Gamma, 0)))
        primaries = fields.get(Base.PrimaryChromaticities, ())
        apply_chromaticities(raster, primaries + fields.get(Base.WhitePoint, ()))
        if Base.TransferFunction in fields:
            level_count = 2 ** int(np.max(fields.get(Base.BitsPerSample, 8)))
            table = np.reshape(fields[Base.TransferFunction], (-1, level_count)) / 65535
            raster.curve = make_table_curve("table", table)
        elif Base.GrayResponseCurve in fields:
            unit = 10.0 ** -fields.get(Base.GrayResponseUnit, 2)
            densities = unit * np.array([fields[Base.GrayResponseCurve]], float)
            # Sorted, because the samples of a min-is-white file have been inverted.
            raster.curve = make_table_curve("table", np.sort(10**-densities))
        if fields.get(Base.PhotometricInterpretation) == 2:  # RGB
            _set_signal_range(raster, *map(float, fields.get(Base.ReferenceBlackWhite, (0, 0))[:2]))
        apply_icc_profile(raster, fields.get(Base.InterColorProfile))


def _set_signal_range(raster: Raster, black: float, white: float) -> None:
    """Record the sample values of `black` and `white`, unless they are implausible."""
    if 0 <= black < (scale := raster.full_scale) / 2 < white <= scale:
        raster.signal_range = black / scale, white / scale


def apply_png_chunks(raster: Raster, path: Path) -> None:
    """Apply a PNG's ancillary chunks. Pillow would reject the file if one of them is corrupt."""
    chunks, chunk_type = {}, b""
    with path.open("rb") as file:
        file.seek(8)
        while chunk_type != b"IEND":
            length, chunk_type = struct.unpack(">I4s", file.read(8))
            if chunk_type in _PNG_CHUNKS and chunk_type not in chunks:
                chunks[chunk_type] = file.read(length), int.from_bytes(file.read(4))
            else:
                file.seek(length + 4, os.SEEK_CUR)
    for chunk_type in sorted(chunks, key=_PNG_CHUNKS.index):
        data, checksum = chunks[chunk_type]
        with raster.ignore_corrupt(f"{chunk_type.decode()} chunk"):
            if zlib.crc32(chunk_type + data) != checksum:
                raise ValueError("checksum mismatch")
            _apply_png_chunk(raster, chunk_type, data)


def _apply_png_chunk(raster: Raster, chunk_type: bytes, data: bytes) -> None:
    match chunk_type:
        case b"acTL":
            raster.frame_count, _ = struct.unpack(">II", data)
        case b"eXIf":
            apply_exif(raster, BytesIO(data.removeprefix(b"Exif\0\0")))
        case b"gAMA":
            _apply_gamma(raster, 100_000 / struct.unpack(">I", data)[0])
            raster.to_srgb = None
        case b"cHRM":
            apply_chromaticities(raster, list(np.roll(struct.unpack(">8I", data), -2) / 100_000))
        case b"sRGB":
            raster.curve, raster.to_srgb = SRGB, None
        case b"iCCP":
            stream = data.partition(b"\0")[2][1:]
            apply_icc_profile(raster, zlib.decompressobj().decompress(stream, _MAX_PROFILE_BYTES))
        case b"cICP":
            primaries, transfer, _, is_full_range = data
            apply_color_codes(raster, primaries, transfer)
            if not is_full_range:
                _set_signal_range(raster, *np.array([16, 235]) / 256 * (raster.full_scale + 1))
