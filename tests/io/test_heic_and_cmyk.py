"""HEIC and CMYK files."""

import itertools
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from shadeflow.core.errors import InputError
from shadeflow.io.encodings import srgb_to_linear
from shadeflow.io.images import read_image
from shadeflow.io.rasters import read_raster
from tests.io.heic.make import COLUMNS, RAMPS
from tests.io.image_files import (
    make_tiff,
    write_to_bytes,
)

HEIC = Path(__file__).parent / "heic"


def test_heic_without_extra_names_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(
        InputError, match=r"rotated\.heic is a HEIC file.*`pip install pillow-heif`"
    ):
        read_raster(HEIC / "rotated.heic")


def test_heic_crop_and_orientation_are_applied_once():
    assert b"clap" in (HEIC / "rotated.heic").read_bytes()
    light = read_image(HEIC / "rotated.heic").values
    assert_allclose(light, srgb_to_linear(np.rot90(RAMPS, -1)), atol=0.03)


@pytest.mark.parametrize(("name", "channels"), [("linear10.heic", 3), ("gray10.heic", 1)])
def test_heic_preserves_10_bits_and_transfer_curve(name, channels):
    image = read_image(HEIC / name)
    assert image.encoding == "linear"
    assert_allclose(image.values, RAMPS[..., :channels], atol=0.01)
    assert read_raster(HEIC / name).full_scale == 1023


def test_heic_preserves_alpha_and_icc_profile():
    assert_array_equal(read_image(HEIC / "alpha.heic").alpha > 127, COLUMNS > 9)
    luminance = RAMPS ** (563 / 256) @ [0.2974, 0.6274, 0.0753]
    assert_allclose(read_image(HEIC / "adobe_rgb.heic").luminance, luminance, atol=0.02)


BLACK = 1 - np.maximum(RAMPS.max(axis=-1, keepdims=True), 0.8)
INKS = np.dstack([1 - RAMPS / (1 - BLACK), BLACK])
INK_BYTES = np.rint(255 * INKS).astype("u1")


def make_cmyk_jpeg(**options):
    image = Image.frombytes("CMYK", INKS.shape[1::-1], INK_BYTES.tobytes())
    return write_to_bytes(image.save, "jpeg", quality=100, **options)


CMYK_FILES = {
    "jpeg": make_cmyk_jpeg,
    "tiff": lambda icc_profile: make_tiff(
        INK_BYTES, photometric="separated", iccprofile=icc_profile
    ),
}


@pytest.mark.parametrize("profile", [None, b"broken"])
@pytest.mark.parametrize("format_name", CMYK_FILES)
def test_cmyk_without_valid_profile_uses_ideal_inks(write_file, format_name, profile):
    image = read_image(write_file(CMYK_FILES[format_name](icc_profile=profile)))
    assert_allclose(image.values, srgb_to_linear(RAMPS), atol=0.02)
    assert "ideal inks" in image.assumptions[-1]
    assert len(image.warnings) == bool(profile)


def make_gray_cmyk_profile():
    """Return a CMYK profile that maps only cyan, to a gray with L* = 100 (1 − cyan)."""
    corners = itertools.product((255, 0), repeat=4)
    grid = b"".join(bytes([lightness, 128, 128]) for lightness, *_ in corners)
    identity = struct.pack(">9i", *(65536 * np.eye(3, dtype=int).ravel()))
    ramp = bytes(range(256))
    table = b"mft1\0\0\0\0\4\3\2\0" + identity + 4 * ramp + grid + 3 * ramp
    header = struct.pack(">I4xI12s12x4s88x", 144 + len(table), 2 << 24, b"prtrCMYKLab ", b"acsp")
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


@pytest.mark.parametrize("format_name", CMYK_FILES)
def test_cmyk_uses_icc_profile(write_file, format_name):
    image = read_image(write_file(CMYK_FILES[format_name](icc_profile=make_gray_cmyk_profile())))
    assert_allclose(image.luminance, ((100 * (1 - INKS[..., 0]) + 16) / 116) ** 3, atol=0.02)
    assert not image.warnings
