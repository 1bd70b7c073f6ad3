import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors

SEEDS = st.integers(0, 10**6)


def make_normal_field(random):
    return normalize_vectors(np.dstack([random.normal(0, 0.7, (30, 40, 2)), np.ones((30, 40))]))


def apply_relief(normals, depth, mu, nu):
    return normalize_vectors(normals @ [[depth, 0, 0], [0, depth, 0], [mu, nu, 1]])


@given(SEEDS)
def test_each_alignment_inverts_its_transform(seed):
    random = np.random.default_rng(seed)
    truth = make_normal_field(random)
    rotated = truth @ Rotation.random(rng=random).as_matrix()
    flattened = apply_relief(truth, np.exp(random.uniform(-2, 2)), *random.uniform(-1, 1, 2))
    assert sf.angular_error(3 * rotated, truth, align="rotation").max() < 1e-6
    assert sf.angular_error(3 * flattened, truth, align="relief").max() < 1e-3


@given(SEEDS)
def test_the_fits_over_a_mask_match_scipy(seed):
    random = np.random.default_rng(seed)
    truth, mask = make_normal_field(random), random.random((30, 40)) < 0.7
    normals = normalize_vectors(
        apply_relief(truth, 0.6, 0.3, -0.2) + random.normal(0, 0.2, truth.shape)
    )
    normals[~mask] = [1, 0, 0]
    actual, reference = normals[mask], truth[mask]
    best = minimize(lambda p: np.sum((apply_relief(actual, *p) - reference) ** 2), [1, 0, 0]).x
    expected = {
        "rotation": Rotation.align_vectors(reference, actual)[0].apply(actual),
        "relief": apply_relief(actual, *best),
    }
    for align, aligned in expected.items():
        result = sf.angular_error(normals, truth, mask, align)
        assert np.isnan(result[~mask]).all()
        np.testing.assert_allclose(result[mask], sf.angular_error(aligned, reference), atol=0.02)


@pytest.mark.parametrize("align", ["rotation", "relief"])
def test_no_alignment_mirrors_a_surface(align):
    truth = make_normal_field(np.random.default_rng(0))
    mirrored = truth * ([-1, -1, 1] if align == "relief" else [-1, 1, 1])
    assert sf.angular_error(mirrored, truth, align=align).mean() > 25


@pytest.mark.parametrize("align", ["rotation", "relief"])
@pytest.mark.parametrize("shape", [(), (1, 1), (5, 6), (2, 5, 6)])
def test_a_plane_and_a_single_pixel_give_a_number(align, shape):
    plane = np.broadcast_to([0.3, 0.2, 0.9], (*shape, 3))
    assert sf.angular_error(plane, [0, 0, 1], align=align).max() < 0.01
    assert sf.angular_error([0, 0, 1], plane, align=align).max() < 0.01


def test_an_unknown_alignment_is_named():
    with pytest.raises(sf.InputError, match="'rotation' or 'relief'"):
        sf.angular_error([0, 0, 1], [0, 0, 1], align="gbr")
