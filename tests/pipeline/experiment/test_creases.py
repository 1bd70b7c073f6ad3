"""False creases on roof-shaped normal maps."""

import numpy as np
import pytest

from shadeflow.core.directions import normalize_vectors
from shadeflow.pipeline.experiment.scores import (
    compute_crease_thresholds,
    compute_second_differences,
    has_false_crease,
)

MASK = np.pad(np.ones((30, 30), bool), 2)


def make_roof(column, slope=0.1):
    """Return normals whose x component jumps from −slope to +slope after `column`."""
    normals = np.zeros((*MASK.shape, 3)) + np.array([-slope, 0, 1])
    normals[:, column + 1 :, 0] = slope
    return normalize_vectors(normals) * MASK[..., None]


def test_second_difference_equals_the_jump_along_either_axis():
    assert compute_second_differences(make_roof(15))[10, 14:18] == pytest.approx(
        [0, *[0.2 / 1.01**0.5] * 2, 0]
    )
    assert np.array_equal(
        compute_second_differences(make_roof(15).swapaxes(0, 1)),
        compute_second_differences(make_roof(15)).T,
    )


@pytest.mark.parametrize(
    ("normals", "truth", "expected"),
    [
        (make_roof(15), make_roof(15, 0), True),
        (make_roof(15, 0.02), make_roof(15, 0), False),
        (make_roof(18), make_roof(15), False),
        (make_roof(19), make_roof(15), True),
        (make_roof(3), make_roof(25), False),
        (make_roof(4), make_roof(25), True),
    ],
)
def test_crease_is_false_only_away_from_silhouette_and_true_creases(normals, truth, expected):
    assert has_false_crease(normals, compute_crease_thresholds(truth, MASK)) == expected
