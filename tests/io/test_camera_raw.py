import struct

import numpy as np
import pytest
import rawpy
from numpy.testing import assert_allclose
from PIL import Image, ImageOps

import shadeflow as sf
from shadeflow.core.errors import InputError
from shadeflow.io.images import read_image
from tests.io.image_files import make_dng

Y, X = np.mgrid[-1:1:48j, -1:1:64j]
SHADING = (1 - 0.3 * (X**2 + Y**2))[..., None]
INTERIOR = np.s_[4:-4, 4:-4]


def make_opcode_tags(*entries, tag=51009):
    content = struct.pack(">I", len(entries))
    for opcode, data in entries:
        content += struct.pack(">4I", opcode, 0x01030000, 0, len(data)) + data
    return [(tag, "B", len(content), content)]


def make_gain_map(gains, top=0, left=0, step=1, planes=1):
    rows, columns = gains.shape
    area = top, left, *X.shape, 0, planes, step, step
    grid = rows, columns, 1 / (rows - 1), 1 / (columns - 1), 0, 0, 1
    return 9, struct.pack(">10I4dI", *area, *grid) + gains.astype(">f4").tobytes()


@pytest.mark.parametrize("color", [(1.6, 0.5, 0.3), (0.3, 0.6, 1.15), (0.9, 0.9, 0.9)])
def test_unsaturated_color_is_not_clipped(write_file, color):
    image = read_image(write_file(make_dng(SHADING * color)))
    assert_allclose(image.values[INTERIOR], (SHADING * color)[INTERIOR], atol=5e-3)
    assert not image.clipped_bits.any()


def test_clipping_marks_saturated_photosites(write_file):
    path = write_file(make_dng(SHADING * [2.2, 0.5, 0.3]))
    clipped = np.unpackbits(read_image(path).clipped_bits, axis=1).view(bool)
    assert clipped[SHADING[..., 0] > 0.92].all() and not clipped[SHADING[..., 0] < 0.87].any()
    assert "clipped" in sf.read_photograph(path, "none").warnings[0]


def test_color_matrix_matches_libraw(write_file):
    content = make_dng(SHADING * [0.4, 0.3, 0.2]).replace(
        struct.pack("<i", -9689), struct.pack("<i", -4000)
    )
    with rawpy.imread(str(path := write_file(content))) as raw:
        options = {"gamma": (1, 1), "no_auto_bright": True, "adjust_maximum_thr": 0}
        expected = raw.postprocess(output_bps=16, use_camera_wb=True, **options) / 65535
    assert_allclose(read_image(path).values[INTERIOR], expected[INTERIOR], atol=3e-3)


@pytest.mark.parametrize(("orientation", "rotation_count"), [(1, 0), (6, -1)])
@pytest.mark.parametrize("top", [0, 2])
def test_default_crop_precedes_orientation(write_file, orientation, rotation_count, top):
    scene = np.dstack([0.5 + 0.2 * X + 0.1 * Y] * 3)
    tags = [(50719, "H", 2, (6, 4)), (50720, "H", 2, (50, 36)), (50829, "H", 4, (top, 0, 48, 64))]
    values = read_image(write_file(make_dng(scene, orientation, tags=tags))).values
    assert_allclose(values, np.rot90(scene[top + 4 : top + 40, 6:56], rotation_count), atol=2e-3)


@pytest.mark.parametrize(
    "variant", ["one map", "one map per photosite", "after demosaicing", "radial"]
)
def test_gain_map_gives_flat_field(write_file, variant):
    gains = np.dstack([1 + (X**2 + Y**2) / 2] * 3)
    coarse = 1 + np.square(np.mgrid[-1:1:13j, -1:1:17j]).sum(axis=0) / 2
    tags = make_opcode_tags(make_gain_map(coarse))
    if variant == "one map per photosite":
        gains **= [1.3, 1, 0.8]
        cells = {(0, 0): 1.3, (0, 1): 1, (1, 0): 1, (1, 1): 0.8}
        tags = make_opcode_tags(
            *(make_gain_map(coarse**power, *cell, 2) for cell, power in cells.items())
        )
    elif variant == "after demosaicing":
        tags = make_opcode_tags(make_gain_map(coarse, planes=3), tag=51022)
    elif variant == "radial":
        gains = 1 + ((63 * X) ** 2 + (47 * Y) ** 2)[..., None] / (63**2 + 47**2) * np.ones(3)
        tags = make_opcode_tags((3, struct.pack(">7d", 1, 0, 0, 0, 0, 0.5, 0.5)), tag=51022)
    image = read_image(write_file(make_dng(0.8 / gains, tags=tags, thumbnail=True)))
    assert_allclose(image.values[INTERIOR], 0.8, rtol=0.03)


def test_corrupt_gain_map_gives_warning(write_file):
    image = read_image(
        write_file(make_dng(SHADING * [0.5, 0.5, 0.5], tags=make_opcode_tags((9, b"short"))))
    )
    assert "gain map" in image.warnings[0]


def test_raw_file_with_tiff_suffix_is_not_read_as_thumbnail(tmp_path):
    (path := tmp_path / "a.tif").write_bytes(make_dng(SHADING * np.ones(3) / 2, thumbnail=True))
    assert read_image(path).luminance.shape == X.shape


def test_reported_raw_files(shared_data):
    directory = shared_data / "reported/raw"
    shading = np.load(directory / "shading.npy").astype(float)
    ratio = (
        read_image(directory / "terracotta.dng").luminance[shading > 0.4] / shading[shading > 0.4]
    )
    assert_allclose(np.quantile(ratio, [0.05, 0.95]), np.median(ratio), rtol=0.02)
    assert read_image(directory / "cropped.dng").luminance.shape == (144, 144)
    flat = read_image(directory / "gain_map.dng").luminance[INTERIOR]
    assert_allclose(flat, flat.mean(), rtol=0.03)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_matches_pillow(write_file, orientation):
    ramp = 0.5 + 0.2 * X + 0.1 * Y
    image = read_image(write_file(make_dng(ramp[..., None] * [0.9, 0.6, 0.4], orientation)))
    reference = Image.fromarray(ramp.astype("f4"))
    reference.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(reference))[..., None] * [0.9, 0.6, 0.4]
    assert (image.encoding, image.is_encoding_assumed) == ("linear", False)
    assert_allclose(image.values[INTERIOR], expected[INTERIOR], atol=2e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (make_dng(SHADING * np.ones(3))[:-900], "truncated"),
        (b"text" * 300, "LibRaw does not support"),
    ],
    ids=["truncated", "unknown"],
)
def test_invalid_raw_file_is_rejected_without_output(tmp_path, capfd, content, cause):
    (tmp_path / "a.NEF").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_image(tmp_path / "a.NEF")
    assert capfd.readouterr() == ("", "")
