import numpy as np
import pytest
from numpy.testing import assert_allclose

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.directions import compute_unit_normal
from shadeflow.core.errors import InputError
from shadeflow.reconstruction.prior.inference import TRAINING_AREA, estimate_tilt, predict_normals
from shadeflow.reconstruction.prior.inputs import NetworkInput, compute_features
from shadeflow.reconstruction.prior.network import WEIGHTS_PATH, run_network


def render_ellipsoid(tilt):
    y, x = np.mgrid[1.1:-1.1:70j, -1.6:1.6:102j]
    height = 1 - (x / 1.5) ** 2 - y**2
    normals = np.dstack([x / 1.5**2, y, np.sqrt(np.abs(height))])
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    gray = np.maximum(normals @ compute_unit_normal(np.array(0.6), np.array(tilt)), 0)
    return np.dstack([gray] * 3), (height > 0).astype(np.float32), normals


@pytest.mark.parametrize("tilt", [0.4, 2.0, -2.5, -1.0])
def test_prediction_is_accurate_for_any_light_tilt(tilt):
    color, coverage, truth = render_ellipsoid(tilt)
    result = predict_normals(color, coverage, tilt, [TRAINING_AREA], WEIGHTS_PATH)
    assert compute_angle_deg(result.normals, truth)[coverage > 0].mean() < 7
    assert np.cos(estimate_tilt(color, coverage, WEIGHTS_PATH) - tilt) > 0.8


def test_features_ignore_exposure_and_background():
    color, coverage, _ = render_ellipsoid(1.0)
    expected = compute_features(
        NetworkInput(np.moveaxis(color * coverage[..., None], -1, 0), coverage, 1 - coverage)
    )
    other = np.moveaxis(np.where(coverage[..., None], 300 * color, 7), -1, 0)
    assert_allclose(
        compute_features(NetworkInput(other, coverage, 1 - coverage)), expected, atol=1e-4
    )


@pytest.mark.parametrize(
    ("length", "cause"), [(None, "missing"), (0, "damaged"), (9999, "damaged")]
)
def test_invalid_weights_file_is_reported(tmp_path, length, cause):
    path = tmp_path / "weights.onnx"
    if length is not None:
        path.write_bytes(WEIGHTS_PATH.read_bytes()[:length])
    with pytest.raises(
        InputError, match=rf"weights\.onnx, .* is {cause}\. Install shadeflow again"
    ):
        run_network(path, np.zeros((1, 8, 16, 16), np.float32))
