import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from shadeflow.core.errors import InputError
from shadeflow.io.normal_maps import read_normals, write_normal_map

NORMALS = np.array([[[0, 0.6, 0.8], [-0.28, 0, 0.96], [0, 0, 0]]], np.float32)


@pytest.mark.parametrize(("convention", "green"), [("opengl", 204), ("directx", 51)])
def test_green_is_up_in_opengl_and_down_in_directx(tmp_path, convention, green):
    write_normal_map(tmp_path / "n.png", NORMALS, convention)
    with Image.open(tmp_path / "n.png") as image:
        assert_array_equal(np.asarray(image)[0, 0], [128, green, 230])


def test_normal_map_preserves_16_bits(tmp_path):
    write_normal_map(tmp_path / "n.png", NORMALS)
    assert_allclose(read_normals(tmp_path / "n.png"), NORMALS, atol=3e-5)


@pytest.mark.parametrize("background", [0, 128, 255])
def test_background_of_8_bit_map_has_zero_normal(tmp_path, background):
    levels = np.rint(127.5 * (NORMALS + 1)).astype(np.uint8)
    levels[0, 2] = background
    Image.fromarray(levels).save(tmp_path / "n.png")
    assert_allclose(read_normals(tmp_path / "n.png"), NORMALS, atol=5e-3)


def test_float16_array_may_have_nan_background(tmp_path):
    normals = NORMALS.astype(np.float16)
    normals[0, 2] = np.nan
    np.save(tmp_path / "n.npy", normals)
    assert_allclose(read_normals(tmp_path / "n.npy"), NORMALS, atol=1e-3)


@pytest.mark.parametrize(("array", "cause"), [(NORMALS[0], "one channel"), (NORMALS + 0.7, "unit")])
def test_invalid_array_is_rejected(tmp_path, array, cause):
    np.save(tmp_path / "n.npy", array)
    with pytest.raises(InputError, match=cause):
        read_normals(tmp_path / "n.npy")


def test_float_array_may_be_color_packed(tmp_path):
    np.save(tmp_path / "n.npy", (NORMALS + 1) / 2)
    assert_allclose(read_normals(tmp_path / "n.npy"), NORMALS, atol=1e-6)
