"""Values encoded with each standard's forward formula must be recovered from the file."""

import struct

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from PIL.ExifTags import IFD, Base

from shadeflow.io.encodings import linear_to_srgb
from shadeflow.io.images import read_image
from tests.io.image_files import (
    encode_with_pillow,
    make_chunk,
    make_exr,
    make_gamma_chunk,
    make_icc_chunk,
    make_png,
    make_tiff,
    patch_bytes,
)

VALUES = np.broadcast_to(np.geomspace(0.011, 1, 16)[:, None], (8, 16, 3))


def encode_pq(values):
    power = (values * 203 / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def encode_hlg(values):
    scene = 0.265 * values
    high = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), high)


def encode_bt709(values):
    return np.where(values < 0.018, 4.5 * values, 1.099 * values**0.45 - 0.099)


ENCODERS = {
    **dict.fromkeys((1, 6, 11, 12, 14, 15), encode_bt709),
    4: lambda values: values ** (1 / 2.2),
    5: lambda values: values ** (1 / 2.8),
    7: lambda values: np.where(values < 0.0228, 4 * values, 1.1115 * values**0.45 - 0.1115),
    8: lambda values: values,
    9: lambda values: 1 + np.log10(values) / 2,
    10: lambda values: 1 + np.log10(values) / 2.5,
    13: linear_to_srgb,
    16: encode_pq,
    17: lambda values: (48 * values / 52.37) ** (1 / 2.6),
    18: encode_hlg,
}


def quantize_signal(signal, bits=16):
    return np.rint(signal * (2**bits - 1)).astype("u2" if bits > 8 else "u1")


def make_cicp_chunk(primaries, transfer, full_range=1):
    return make_chunk(b"cICP", bytes([primaries, transfer, 0, full_range]))


@pytest.mark.parametrize("code", ENCODERS)
def test_cicp_transfer_code_overrides_other_chunks(write_file, code):
    content = make_png(
        quantize_signal(ENCODERS[code](VALUES)),
        make_gamma_chunk(0.3),
        make_cicp_chunk(1, code),
        make_chunk(b"sRGB", b"\0"),
    )
    assert_allclose(read_image(write_file(content)).values, VALUES, rtol=5e-3)


@pytest.mark.parametrize(("bits", "code"), [(8, 13), (10, 16), (12, 18), (10, 2)])
def test_avif_transfer_code_is_decoded(write_file, bits, code):
    samples = np.ascontiguousarray(
        quantize_signal(ENCODERS.get(code, linear_to_srgb)(VALUES), bits)
    )
    content = imagecodecs.avif_encode(samples, 100, bitspersample=bits, transfer=code, speed=10)
    image = read_image(write_file(content))
    assert_allclose(image.luminance, VALUES[..., 0], rtol=12 / 2**8 + 0.01)
    assert ("decoded at 8 bits" in image.assumptions[-1]) == (bits > 8)


def test_narrow_range_keeps_highlights_above_white(write_file):
    samples = np.full((2, 2, 3), 254, np.uint8)
    image = read_image(write_file(make_png(samples, make_cicp_chunk(1, 8, 0))))
    assert_allclose(image.values, (254 - 16) / 219, rtol=1e-5)


def test_explicit_encoding_replaces_unknown_transfer_code(write_file):
    path = write_file(make_png(np.ones((2, 2, 3), np.uint8), make_cicp_chunk(1, 99, 1)))
    assert read_image(path).warnings and not read_image(path, "linear").warnings


@pytest.mark.parametrize("mode", ["4:0:0", "4:4:4"])
def test_narrow_range_is_expanded(write_file, mode):
    narrow = np.rint(256 * (16 + 219 * linear_to_srgb(VALUES))).astype("u2")
    assert_allclose(
        read_image(write_file(make_png(narrow, make_cicp_chunk(1, 13, 0)))).values,
        VALUES,
        rtol=1e-3,
    )
    samples = quantize_signal(linear_to_srgb(VALUES), 8)
    content = encode_with_pillow(samples, "avif", range="limited", subsampling=mode, quality=100)
    assert_allclose(read_image(write_file(content)).luminance, VALUES[..., 0], rtol=0.08)


@pytest.mark.parametrize("white", [235, 255])
def test_tiff_reference_levels_are_applied(write_file, white):
    samples = np.array([[[16] * 3, [white] * 3]], np.uint8)
    levels = (532, "2I", 6, (16, 1, white, 1) * 3)
    image = read_image(write_file(make_tiff(samples, photometric="rgb", extratags=[levels])))
    assert_allclose(image.luminance, [[0, 1]], atol=1e-6)


def test_jpeg_with_tiff_fields_has_no_warning(write_file):
    exif = Image.Exif()
    exif[Base.PhotometricInterpretation], exif[Base.ReferenceBlackWhite] = 2, (0, 255) * 3
    content = encode_with_pillow(np.zeros((8, 8, 3), np.uint8), "jpeg", exif=exif)
    assert not read_image(write_file(content)).warnings


def test_encoding_argument_silences_warning_about_profile(write_file):
    path = write_file(make_png(quantize_signal(VALUES), make_icc_chunk(b"not a profile")))
    assert read_image(path).warnings and not read_image(path, "linear").warnings


def make_exif(camera, index=None):
    block = Image.Exif()
    block[IFD.Exif] = camera | ({IFD.Interop: {1: index}} if index else {})
    return block.tobytes()


def make_cicp_profile(transfer):
    """Return a profile with only a `cicp` tag."""
    return bytes(128) + struct.pack(">I4sII4s4x4B", 1, b"cicp", 144, 12, b"cicp", 1, transfer, 0, 1)


ADOBE = imagecodecs.cms_profile("adobergb")
TABLE = quantize_signal(np.linspace(0, 1, 256) ** 1.5)
DENSITIES = np.rint(-1500 * np.log10(np.linspace(1e-4, 1, 256))).astype("u2")
GAMMA_CASES = {
    "jpeg, Adobe's index": (2.2, "jpeg", {"exif": make_exif({Base.ColorSpace: 65535}, "R03")}),
    "jpeg, exif gamma": (1.5, "jpeg", {"exif": make_exif({Base.Gamma: 1.5})}),
    "jpeg, profile over exif": (
        2.2,
        "jpeg",
        {"icc_profile": ADOBE, "exif": make_exif({Base.Gamma: 1})},
    ),
    "jpeg, codes in the profile": (2.8, "jpeg", {"icc_profile": make_cicp_profile(5)}),
    "png, exif gamma": (1.5, "png", {"exif": make_exif({Base.Gamma: 1.5})}),
    "avif, profile": (2.2, "avif", {"icc_profile": ADOBE, "quality": 100}),
    "tiff, exif gamma": (1.5, "tiff", {"exif": make_exif({Base.Gamma: 1.5})}),
    "tiff, one table": (1.5, None, {"extratags": [(301, "H", 256, TABLE)]}),
    "tiff, three tables": (1.5, None, {"extratags": [(301, "H", 768, np.tile(TABLE, 3))]}),
    "tiff, densities": (1.5, None, {"extratags": [(290, "H", 1, 3), (291, "H", 256, DENSITIES)]}),
}


@pytest.mark.parametrize("case", GAMMA_CASES)
def test_gamma_is_read_from_each_metadata_field(write_file, case):
    power, format_name, options = GAMMA_CASES[case]
    samples = np.full((8, 8, 3), 40, np.uint8)
    image = read_image(
        write_file(
            encode_with_pillow(samples, format_name, **options)
            if format_name
            else make_tiff(samples, **options)
        )
    )
    assert_allclose(image.values, (40 / 255) ** power, rtol=5e-3)
    assert not image.is_encoding_assumed and not image.warnings


def test_tiff_exif_specifies_adobe_rgb(write_file):
    content = encode_with_pillow(
        np.full((2, 2, 3), 40, np.uint8), "tiff", exif=make_exif({IFD.Interop: {1: "R03"}})
    )
    # Pillow does not write this directory, so it is added at the end.
    content = patch_bytes(content, b"\x05\xa0\x04\0", 8, "<I", len(content))
    content += struct.pack("<HHHI4sI", 1, 1, 2, 4, b"R03", 0)
    assert_allclose(read_image(write_file(content)).values, (40 / 255) ** 2.2, rtol=5e-3)


def test_exif_specifies_srgb_for_16_bits(write_file):
    tag = make_chunk(b"eXIf", make_exif({Base.ColorSpace: 1})[6:])
    assert_allclose(
        read_image(write_file(make_png(quantize_signal(linear_to_srgb(VALUES)), tag))).values,
        VALUES,
        1e-3,
    )


# The matrix from BT.709 to BT.2020, as ITU-R BT.2087 prints it.
TO_2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.088, 0.8956]])
COLORS = np.eye(3)[None] * 0.7 + 0.1
BT2020_SAMPLES = quantize_signal(COLORS @ TO_2020.T)
RGB, WHITE = (0.708, 0.292, 0.17, 0.797, 0.131, 0.046), (0.3127, 0.329)


def to_rationals(values):
    return [number for value in values for number in (round(1e5 * value), 100_000)]


BT2020_FILES = {
    "cICP": make_png(BT2020_SAMPLES, make_cicp_chunk(9, 8)),
    "cHRM": make_png(
        BT2020_SAMPLES,
        make_gamma_chunk(1),
        make_chunk(b"cHRM", struct.pack(">8I", *to_rationals(WHITE + RGB)[::2])),
    ),
    "iCCP": make_png(
        BT2020_SAMPLES,
        make_icc_chunk(
            imagecodecs.cms_profile(
                "rgb",
                whitepoint=(*WHITE, 1),
                primaries=np.c_[np.reshape(RGB, (3, 2)), [1] * 3].ravel().tolist(),
                gamma=1,
            )
        ),
    ),
    "tiff": make_tiff(
        BT2020_SAMPLES,
        photometric="rgb",
        extratags=[(318, "2I", 2, to_rationals(WHITE)), (319, "2I", 6, to_rationals(RGB))],
    ),
    "exr": make_exr(
        ("rgba", dict(zip("RGB", np.moveaxis(BT2020_SAMPLES / 65535, 2, 0), strict=True))),
        chromaticities=RGB + WHITE,
    ),
}


@pytest.mark.parametrize("case", BT2020_FILES)
def test_primaries_are_converted_to_srgb(write_file, case):
    assert_allclose(read_image(write_file(BT2020_FILES[case])).values, COLORS, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{"gamma": 1.8}, {"transferfunction": np.linspace(0, 1, 64, dtype="f4") ** 1.5}]
)
def test_icc_curve_matches_littlecms(write_file, options):
    content, samples = imagecodecs.cms_profile("gray", **options), np.linspace(0, 1, 50, dtype="f4")
    expected = imagecodecs.cms_transform(
        samples[None], content, imagecodecs.cms_profile("xyz"),
        colorspace="gray", outcolorspace="xyz", outdtype="f4",
    )[..., 1]  # fmt: skip
    image = read_image(write_file(make_tiff(samples[None], iccprofile=content)))
    assert_allclose(image.luminance, expected, atol=1e-4)
