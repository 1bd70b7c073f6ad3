import numpy as np

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors
from shadeflow.photometric.lighting import LightModel
from shadeflow.photometric.pixels import CONSTANTS, PixelModel


def test_uncertain_pixel_gets_prediction_corrected_by_neighbors():
    truth = np.where(
        np.arange(12)[:, None] < 6, normalize_vectors([1, 0, 1]), normalize_vectors([-1, 0, 1])
    ) * np.ones((12, 1, 1))
    predicted, measured = normalize_vectors(truth + np.array([0, 0.3, 0])), truth.copy()
    errors = np.full((12, 12), 0.01)
    measured[5, 5], errors[5, 5] = normalize_vectors([0, -1, 1]), 1
    measured[0, 0], errors[0, 0] = 0, np.nan
    model = PixelModel(LightModel.from_lights(np.eye(3)), CONSTANTS._replace(neighbor_weight=300))
    blended = model.blend_with_neighbors(measured, errors, predicted)
    # The pixel lies beside a crease, which a blur would round by 30°.
    assert np.nanmax(sf.angular_error(blended, truth)) < 5
    assert not blended[0, 0].any()
