import numpy as np
import pytest

from shadeflow.core.errors import InputError
from shadeflow.pipeline.photos.scores import score_normals

UP, RIGHT, NONE = [0, 0, 1], [1, 0, 0], [0, 0, 0]


def test_error_covers_only_the_mask_overlap():
    estimate, reference = np.array([[UP, UP, RIGHT, NONE, UP]]), np.array([[UP, UP, UP, UP, NONE]])
    expected = {"mean_error_deg": 30, "median_error_deg": 0, "coverage": 0.75}
    assert score_normals(estimate, reference) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("reference", "cause"), [([[UP], [UP]], "are 1×2 but .* is 2×1"), ([[NONE, UP]], "outside")]
)
def test_mismatched_reference_is_rejected(reference, cause):
    with pytest.raises(InputError, match=cause):
        score_normals(np.array([[UP, NONE]]), np.array(reference))
