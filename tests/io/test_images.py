from collections import ChainMap

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from shadeflow.core.errors import InputError
from shadeflow.io.encodings import linear_to_srgb, srgb_to_linear
from shadeflow.io.images import read_image
from shadeflow.io.rasters import read_raster
from tests.io.image_files import (
    LUMINANCE_WEIGHTS,
    UINT8_RGB,
    UINT16_RGB,
    encode_with_pillow,
    make_chunk,
    make_exr,
    make_gamma_chunk,
    make_icc_chunk,
    make_mat,
    make_png,
    make_tiff,
    patch_bytes,
    write_to_bytes,
)

MID_GRAY = np.full((2, 2, 3), 128, np.uint8)
SRGB_128 = 0.215861


FLOATS = (UINT16_RGB / 65535).astype("f4")
HIGH_DEPTH_FILES = {
    "exr": make_exr(("rgba", dict(zip("RGB", np.moveaxis(FLOATS, 2, 0), strict=True)))),
    "png": make_png(UINT16_RGB),
    "tiff": make_tiff(UINT16_RGB, photometric="rgb"),
    "big-endian tiff": make_tiff(UINT16_RGB, photometric="rgb", byteorder=">", compression="lzw"),
    "planar tiff": make_tiff(
        np.moveaxis(UINT16_RGB, 2, 0), photometric="rgb", planarconfig="separate"
    ),
    "float tiff": make_tiff((UINT16_RGB / 65535).astype("f4"), photometric="rgb"),
    "ppm": b"P6\n# a comment\n13 9\n65535\n" + UINT16_RGB.astype(">u2").tobytes(),
    "plain ppm": b"P3 13 9 65535\n" + " ".join(map(str, UINT16_RGB.ravel())).encode(),
    "pfm": b"PF\n13 9\n-1.0\n" + (UINT16_RGB[::-1] / 65535).astype("<f4").tobytes(),
    "npy": write_to_bytes(np.save, UINT16_RGB / 65535),
    "channels-first npy": write_to_bytes(np.save, np.moveaxis(UINT16_RGB, 2, 0)),
    "batch of one": write_to_bytes(np.save, np.moveaxis(UINT16_RGB, 2, 0)[None]),
    "channels-last batch of one": write_to_bytes(np.save, UINT16_RGB[None]),
    "matlab": make_mat(lights=np.ones((96, 3)), note="text", photo=UINT16_RGB),
    "npz": write_to_bytes(np.savez, mask=np.ones((9, 13)), image=UINT16_RGB),
}
UINT8_FILES = {
    format_name: encode_with_pillow(UINT8_RGB, format_name)
    for format_name in ("png", "tiff", "ppm", "bmp", "tga", "dds")
} | {
    "webp": encode_with_pillow(UINT8_RGB, "webp", lossless=True),
    "npy": write_to_bytes(np.save, UINT8_RGB),
}


@pytest.mark.parametrize("format_name", HIGH_DEPTH_FILES)
def test_high_bit_depth_file_is_linear_and_lossless(write_file, format_name):
    assert_allclose(
        read_image(write_file(HIGH_DEPTH_FILES[format_name])).luminance,
        UINT16_RGB @ LUMINANCE_WEIGHTS / 65535,
        atol=5e-7,
    )


@pytest.mark.parametrize("format_name", UINT8_FILES)
def test_8_bit_file_is_decoded_as_srgb(write_file, format_name):
    expected = srgb_to_linear(UINT8_RGB / 255) @ LUMINANCE_WEIGHTS
    assert_allclose(read_image(write_file(UINT8_FILES[format_name])).luminance, expected, atol=5e-7)


@given(st.floats(0, 1))
def test_srgb_round_trip(light):
    assert srgb_to_linear(linear_to_srgb(np.array(light))) == pytest.approx(light, abs=1e-7)


GAMMA_18_PROFILE = imagecodecs.cms_profile("gray", gamma=1.8)


@pytest.mark.parametrize(
    ("content", "encoding", "expected"),
    [
        (make_png(MID_GRAY), "auto", SRGB_128),
        (make_png(MID_GRAY), "linear", 128 / 255),
        (make_png(MID_GRAY, make_gamma_chunk(1)), "auto", 128 / 255),
        (make_png(MID_GRAY, make_gamma_chunk(1)), "srgb", SRGB_128),
        (make_png(MID_GRAY, make_gamma_chunk(0.5)), "auto", (128 / 255) ** 2),
        (
            make_png(
                MID_GRAY * np.uint16(257), make_gamma_chunk(0.45455), make_chunk(b"sRGB", b"\0")
            ),
            "auto",
            SRGB_128,
        ),
        (
            make_png(MID_GRAY * np.uint16(257), make_icc_chunk(imagecodecs.cms_profile("srgb"))),
            "auto",
            SRGB_128,
        ),
        (
            encode_with_pillow(MID_GRAY[..., 0], "jpeg", icc_profile=GAMMA_18_PROFILE),
            "auto",
            (128 / 255) ** 1.8,
        ),
        (
            encode_with_pillow(MID_GRAY, "jpeg", icc_profile=b"not a profile...RGB "),
            "auto",
            SRGB_128,
        ),
        (make_tiff(np.full((2, 2), 0.5, "f4"), iccprofile=GAMMA_18_PROFILE), "auto", 0.5**1.8),
        (make_tiff(255 - MID_GRAY[..., 0], photometric="miniswhite"), "auto", SRGB_128),
        (make_tiff(np.full((2, 2), 13107, "u2"), photometric="miniswhite"), "auto", 0.8),
        (make_tiff(np.full((2, 2), 1023, "u2"), bitspersample=12), "auto", 1023 / 4095),
        (b"P2 2 1 1023 341 341", "auto", 1 / 3),
    ],
    ids=lambda value: "file" if isinstance(value, bytes) else None,
)
def test_encoding_argument_overrides_metadata(write_file, content, encoding, expected):
    assert_allclose(read_image(write_file(content), encoding).luminance, expected, atol=1e-4)


@pytest.mark.parametrize("content", [b"P1 3 2\n1 0 1\n0 1 1", b"P4 3 2\n\xa0\x60"])
def test_set_bit_of_pbm_is_black(write_file, content):
    assert_array_equal(read_image(write_file(content)).luminance, [[0, 1, 0], [1, 0, 0]])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format_name", ["jpeg", "png", "tiff", "webp", "avif"])
def test_orientation_matches_pillow(write_file, format_name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    path = write_file(encode_with_pillow(UINT8_RGB, format_name, exif=exif))
    with Image.open(path) as image:
        expected = np.array(ImageOps.exif_transpose(image))
    assert_array_equal(read_raster(path).samples, expected)


def test_uniform_alpha_is_dropped(write_file):
    alpha = np.where(UINT8_RGB[..., 0] > 100, 255, 0).astype(np.uint8)
    assert_array_equal(
        read_image(write_file(encode_with_pillow(np.dstack([UINT8_RGB, alpha]), "png"))).alpha,
        alpha,
    )
    assert (
        read_image(write_file(encode_with_pillow(np.dstack([UINT8_RGB, alpha | 250]), "png"))).alpha
        is None
    )


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("colors", [1, 3])
@pytest.mark.parametrize("extras", [[0], [2, 0], [0, 2], [0, 0, 0, 2]], ids=str)
def test_only_tagged_tiff_channel_is_alpha(write_file, extras, colors, planar):
    alpha = np.where(UINT8_RGB[..., 0] > 100, 255, 0).astype(np.uint8)
    samples = np.dstack([UINT8_RGB[..., :colors], *(alpha if code else ~alpha for code in extras)])
    content = make_tiff(
        np.moveaxis(samples, 2, 0) if planar else samples,
        photometric="rgb" if colors == 3 else "minisblack",
        planarconfig="separate" if planar else "contig",
        extrasamples=extras,
    )
    image = read_image(write_file(content))
    assert_allclose(image.values, srgb_to_linear(UINT8_RGB[..., :colors] / 255), atol=1e-6)
    assert_array_equal(image.alpha, alpha if 2 in extras else None)
    assert "neither color nor alpha" in image.assumptions[-1]


def test_exr_layer_is_selected_by_role(write_file):
    def make_layer(name, channel_names, scale):
        return {
            f"View.{name}.{channel_name}": scale * FLOATS[..., k]
            for k, channel_name in enumerate(channel_names)
        }

    path = write_file(
        make_exr(
            (
                "rgba",
                make_layer("AO", "RGB", 3)
                | make_layer("Combined", "RGB", 1)
                | make_layer("Normal", "XYZ", 2),
            )
        )
    )
    assert_array_equal(read_image(path).values, FLOATS)
    assert "'View.Combined' was used" in read_image(path).assumptions[-1]
    assert_array_equal(read_raster(path, "normals").samples, 2 * FLOATS)


@pytest.mark.parametrize(
    ("expected_layer", "others"),
    [
        ("View.Denoising Normal.X", ["View.Normal.X", "View.Combined.R"]),
        ("N.x", ["R", "P.x"]),
        ("Nx", ["R", "Albedo.R"]),
        ("VRayNormals.R", ["R", "normal_world.X"]),
        ("normalCamera.R", ["N.X"]),
    ],
)
@pytest.mark.parametrize("parts", [False, True])
def test_normal_pass_is_selected_among_exr_layers_and_parts(
    tmp_path, expected_layer, others, parts
):
    def make_channels(first, scale):
        channel_names = {"X": "XYZ", "x": "xyz", "R": "RGB"}[first[-1]]
        stem = "" if parts else first[:-1]
        return {
            stem + channel_name: scale * FLOATS[..., k]
            for k, channel_name in enumerate(channel_names)
        }

    layers = {
        name: make_channels(name, 2 if name == expected_layer else 1)
        for name in (*others, expected_layer)
    }
    named_parts = [(name[:-1].strip(".") or "rgba", layers[name]) for name in layers]
    content = (
        make_exr(*named_parts) if parts else make_exr(("rgba", dict(ChainMap(*layers.values()))))
    )
    (tmp_path / "a.exr").write_bytes(content)
    assert_array_equal(read_raster(tmp_path / "a.exr", "normals").samples, 2 * FLOATS)


def test_exr_is_cropped_or_padded_to_display_window(write_file):
    content = make_exr(("y", {"Y": FLOATS[..., 0]}), x=-2, y=3, full_width=15, full_height=10)
    expected = np.zeros((10, 15))
    expected[3:, :11] = FLOATS[:7, 2:, 0]
    assert_array_equal(read_image(write_file(content)).luminance, expected)


@pytest.mark.parametrize(
    "content",
    [
        make_png(UINT8_RGB, make_chunk(b"eXIf", b"garbage!")),
        make_png(UINT8_RGB, make_chunk(b"iCCP", b"name\0\0not deflated")),
        make_png(UINT8_RGB, make_chunk(b"gAMA", b"\1")),
        make_png(UINT8_RGB, make_gamma_chunk(1)[:-1] + b"?"),
        make_png(UINT8_RGB, make_chunk(b"cICP", bytes([1, 99, 0, 1]))),
        make_png(UINT8_RGB, make_icc_chunk(b"not a profile")),
        encode_with_pillow(UINT8_RGB, "webp", lossless=True, exif=b"garbage!"),
        make_tiff(UINT8_RGB, extratags=[(301, "H", 5, (1, 2, 3, 4, 5))]),
    ],
    ids=lambda _: "",
)
def test_corrupt_metadata_gives_pixels_and_warning(write_file, content):
    image = read_image(write_file(content))
    assert_allclose(image.values, srgb_to_linear(UINT8_RGB / 255), atol=1e-6)
    assert len(image.warnings) == 1


def test_premultiplied_alpha_is_divided_out(write_file):
    samples = np.array([[[0.4, 1], [0.3, 0.75], [0, 0]]], "f4")
    options = {"photometric": "minisblack", "planarconfig": "contig"}
    content = make_tiff(samples, extrasamples=["assocalpha"], **options)
    assert_allclose(read_image(write_file(content)).luminance, [[0.4, 0.4, 0]], atol=1e-6)


INVALID_FILES = {
    "empty": (b"", "empty"),
    "text": (b"<html>Not found</html>", "not an image"),
    "CRLF pfm": (b"Pf\r\n2 2\r\n-1.0\r\n" + bytes(16), "LF line endings"),
    "CRLF pgm": (b"P5\r\n2 2\r\n255\r\n" + bytes(4), "LF line endings"),
    "padded pfm": (b"Pf\n2 2\n1.0 \n" + bytes(16), "padded header"),
    "8-bit palette": (
        make_tiff(UINT8_RGB[..., 0], colormap=np.full((3, 256), 9, "u2")),
        "8-bit palette",
    ),
    "complex matlab": (make_mat(a=1j * UINT16_RGB), "real numbers"),
    "lab": (make_tiff(np.zeros((5, 5, 3), "u1"), photometric="cielab"), "CIELAB"),
    "batch": (write_to_bytes(np.save, np.zeros((2, 3, 6, 6))), "one image per file"),
    "new matlab": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "'-v7'"),
    "unnamed matlab": (
        make_mat(a=UINT16_RGB, b=UINT16_RGB),
        "'a', 'b', and no array named 'image'",
    ),
    "pickle": (write_to_bytes(np.save, np.array([[{}]]), allow_pickle=True), "real numbers"),
    "volume": (write_to_bytes(np.save, np.zeros((6, 6, 6))), r"shape \(6, 6, 6\)"),
    "archive": (write_to_bytes(np.savez, a=UINT16_RGB, b=UINT16_RGB), "no array named 'image'"),
}


@pytest.mark.parametrize("case", INVALID_FILES)
def test_error_names_file_and_cause(write_file, case):
    content, cause = INVALID_FILES[case]
    with pytest.raises(InputError, match=f"image.any .*{cause}"):
        read_image(write_file(content))


def test_srgb_rejects_floats_above_range(write_file):
    with pytest.raises(InputError, match="values up to 255"):
        read_image(write_file(write_to_bytes(np.save, np.array([[0.0, 255.0]]))), "srgb")


@pytest.mark.parametrize(
    "content",
    [
        *HIGH_DEPTH_FILES.values(),
        *(encode_with_pillow(UINT8_RGB, name) for name in ("jpeg", "avif", "webp", "bmp", "dds")),
    ],
    ids=lambda _: "",
)
def test_truncated_file_is_rejected_without_output(write_file, content, capfd):
    for fraction in (0.3, 0.6, 0.95):
        with pytest.raises(InputError, match="truncated"):
            read_image(write_file(content[: int(fraction * len(content))]))
    assert capfd.readouterr() == ("", "")


def test_third_party_files_match_pillow(shared_data, capfd):
    """Pillow returns the 8 most significant bits of each integer file."""
    for path in sorted(shared_data.glob("formats/*/*")):
        raster = read_raster(path)
        assert np.isfinite(read_image(path).luminance).all()
        if raster.samples.dtype.kind == "f":
            assert_array_equal(raster.samples, np.atleast_3d(tifffile.imread(path)))
            continue
        with Image.open(path) as image:
            upright = ImageOps.exif_transpose(image)
            is_16_bit = upright.mode.startswith("I;16")
            samples = np.asarray(upright) >> 8 if is_16_bit else upright.convert("RGBA")
            expected = np.atleast_3d(samples)[..., :3]
        high_bytes = raster.color >> (8 * raster.samples.itemsize - 8)
        assert_array_equal(np.broadcast_to(high_bytes, expected.shape), expected, err_msg=path.name)
    assert capfd.readouterr().err == ""


def test_jpeg_with_harmless_defects_is_readable(write_file):
    content = encode_with_pillow(UINT8_RGB, "jpeg")
    expected = read_image(write_file(content)).values
    invalid_scan_parameters = patch_bytes(content, b"\xff\xda", 12, "B", 0)
    extraneous_bytes = content.replace(b"\xff\xdb", b"\0\0\xff\xdb", 1)
    for variant in (invalid_scan_parameters, extraneous_bytes):
        assert_array_equal(read_image(write_file(variant)).values, expected)
