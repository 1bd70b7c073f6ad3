import json
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import shadeflow as sf
from shadeflow.preprocessing.photograph import Photograph
from shadeflow.reconstruction import downsampling
from shadeflow.reconstruction.outputs import build_height_field
from shadeflow.reconstruction.reconstruct import reconstruct_photograph
from shadeflow.reconstruction.surface_files import write_results

Y, X = np.mgrid[80:-81:-1, -70:100]
HEIGHT = np.sqrt(np.maximum(60**2 - X**2 - Y**2, 0))
NORMALS, MASK = np.dstack([X, Y, HEIGHT]) / 60, HEIGHT > 0


@pytest.fixture(autouse=True)
def _lower_solve_size(monkeypatch):
    monkeypatch.setattr(downsampling, "MAX_SOLVE_PIXELS", 1000)


def make_photograph(image, mask=MASK):
    return Photograph(Path("ball.png"), image.astype(np.float32), mask, "linear", "file")


@pytest.mark.parametrize("focal", [None, 2000])
def test_files_have_size_and_units_of_original(tmp_path, focal):
    image = np.where(MASK, np.maximum(NORMALS @ [0.3, 0.4, 0.866], 0), 5)
    photograph, frame = downsampling.downsample_photograph(make_photograph(image))
    assert photograph.image.shape == (53, 56)
    assert photograph.image[photograph.mask].max() <= 1 < photograph.image[0, 0]
    write_results(tmp_path, photograph, reconstruct_photograph(photograph), focal, frame=frame)

    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["size"], summary["mask_pixels"]) == ([161, 170], MASK.sum())
    assert (summary["solved_size"], summary["mesh_step"]) == ([53, 56], 3)
    assert any("upsampled to 170×161" in message for message in summary["assumptions"])
    normals = np.load(tmp_path / "normals.npy")
    assert_allclose(np.linalg.norm(normals, axis=-1), MASK, atol=1e-5)
    assert sf.angular_error(normals[MASK], NORMALS[MASK]).mean() < 4
    for name in ("depth.png", "expected_error.png"):
        assert_array_equal(iio.imread(tmp_path / name) > 0, MASK)
    depth = iio.imread(tmp_path / "depth.tiff", plugin="pillow")
    assert ((-depth if focal else depth) - HEIGHT)[MASK].std() < 3
    assert_allclose(trimesh.load(tmp_path / "surface.ply").extents[:2], 120, atol=3 * frame.factor)
    assert summary["camera"] == (focal and [[focal, 0, 84.5], [0, focal, 80], [0, 0, 1]])


def test_many_small_objects_keep_their_resolution():
    photograph = make_photograph(HEIGHT, (X % 40 < 30) & (Y % 40 < 30))
    result, frame = downsampling.downsample_photograph(photograph)
    assert frame is None
    assert_array_equal(result.image, photograph.image)


def test_small_object_in_large_frame_has_same_result():
    mask = MASK[::3, ::3]
    image = np.where(mask, np.maximum(NORMALS[::3, ::3] @ [0.3, 0.4, 0.866], 0), 0.2)
    photograph = make_photograph(np.pad(image, (90, 5)), np.pad(mask, (90, 5)))
    cleared, frame = downsampling.downsample_photograph(photograph)
    assert frame is None
    result = reconstruct_photograph(cleared)
    assert_array_equal(result.normals, reconstruct_photograph(photograph).normals)
    for camera in (None, np.array([[300, 0, 75], [0, 300, 74], [0, 0, 1.0]])):
        error = result.expected_error
        expected = sf.integrate(result.normals, result.mask, camera, expected_error=error)
        assert_allclose(build_height_field(result, camera).depth, expected, atol=1e-2)


def test_invalid_pixel_is_still_reported():
    photograph = make_photograph(np.where((X == 0) & (Y == 0), np.nan, HEIGHT))
    with pytest.raises(sf.InputError, match="NaN or infinite at 1 pixels"):
        reconstruct_photograph(downsampling.downsample_photograph(photograph)[0])
