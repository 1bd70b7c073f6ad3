import numpy as np
import pytest

import shadeflow as sf
from shadeflow.theory.cubic import compute_numerical_response
from shadeflow.theory.figure_data import (
    compute_printed_errors,
    find_smooth_pixels,
    measure_direction_spread,
    predict_direction_spread,
)

LIGHTS = np.random.default_rng(0).normal(size=(800, 3))


def test_predicted_spread_matches_measured_spread():
    slant, k2, phi = np.random.default_rng(1).uniform([0, -1, 0], [1.2, 1, 3], (30, 3)).T
    patches = sf.Patch(slant=slant, tilt=0.4, k1=1, k2=k2, phi=phi)[:, None, None]
    rows, columns = 1e-3 * np.mgrid[-1:2, -1:2]
    tiles = patches.normal() + np.matvec(patches.dn(), np.dstack([columns, -rows]))
    measured = measure_direction_spread(np.vstack(tiles), LIGHTS)[1::3, 1]
    assert measured == pytest.approx(predict_direction_spread(patches.dn()).ravel(), abs=0.07)


def test_spread_of_cylinder_sphere_and_plane():
    spread = predict_direction_spread(sf.Patch(k1=[1, 1, 0], k2=[0, 1, 0]).dn())
    np.testing.assert_allclose(spread, [0, 1, np.nan], atol=1e-12)


def test_smooth_pixels_exclude_discontinuities_and_border():
    depth = np.tile([0.0, 1, 2, 30, 31, 32, 33], (3, 1))
    assert np.argwhere(find_smooth_pixels(depth > -1, depth)).tolist() == [[1, 1], [1, 4], [1, 5]]


PATCHES = sf.Patch(0, *np.random.default_rng(0).normal(size=(8, 200)))


def test_printed_error_matches_numerical_differentiation():
    patch = PATCHES[0].replace(slant=1)
    numerical = sf.unvech(compute_numerical_response(patch)[:, 2:])
    expected = np.linalg.norm(patch.d2n("printed") - numerical) / np.linalg.norm(numerical)
    assert compute_printed_errors(patch)["both"] == pytest.approx(expected)


def test_sign_and_slant_errors_are_orthogonal():
    frontal = compute_printed_errors(PATCHES)
    slanted = compute_printed_errors(PATCHES.replace(slant=1))
    assert not frontal["slant terms"].any()
    assert frontal["sign"].min() > 0
    assert slanted["slant terms"].min() > 0
    # One error lies along the normal and the other in the tangent plane.
    assert np.hypot(slanted["sign"], slanted["slant terms"]) == pytest.approx(slanted["both"])
