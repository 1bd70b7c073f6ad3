"""Gaussian curvature from normal maps, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shadeflow.core.directions import normalize_vectors
from shadeflow.pipeline.experiment.scores import (
    compute_curvatures,
    score_solves,
    select_doubly_curved_pixels,
)

Y, X = np.mgrid[10:-11:-1, -10:11]
MASK = np.ones(X.shape, bool)


def make_quadric_normals(a, b, c=0.0):
    """Return the normals of z = −(a x² + 2 c x y + b y²) / 2."""
    return normalize_vectors(np.dstack([a * X + c * Y, b * Y + c * X, np.ones(X.shape)]))


@given(*[st.floats(-0.05, 0.05)] * 3)
def test_gaussian_curvature_matches_monge_formula(a, b, c):
    normals, pixels = make_quadric_normals(a, b, c), (np.array([3, 17]), np.array([15, 12]))
    expected = (a * b - c**2) * normals[pixels][:, 2] ** 4
    assert compute_curvatures(normals, pixels)[0] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize(("ratio", "count"), [(1, 361), (-0.4, 361), (0.3, 0), (0, 0)])
def test_nearly_cylindrical_pixels_are_not_doubly_curved(ratio, count):
    rows, _ = select_doubly_curved_pixels(make_quadric_normals(0.01, 0.01 * ratio), MASK)
    assert len(rows) == count


def test_halving_one_curvature_halves_the_gaussian_curvature():
    truth, flattened = make_quadric_normals(0.01, 0.01), make_quadric_normals(0.01, 0.005)
    solves = {"normals": np.array([truth[MASK], flattened[MASK]]), "silhouette": truth[MASK]}
    scores = score_solves(solves | {"perturbation": np.array(["none", "cw"])}, truth, MASK)
    assert scores["gaussian_curvature_change"] == pytest.approx([0, -0.5], abs=0.01)
