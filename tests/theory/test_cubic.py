import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.theory.cubic import compute_numerical_response, compute_visible_normals


@pytest.mark.parametrize("scale", [1e-4, 1, 1e3])
@pytest.mark.parametrize("slant_deg", [0, 40, 75])
def test_numerical_derivatives_match_the_closed_forms_in_any_units(slant_deg, scale):
    k1, k2, f, g, h, i = np.array([1.3, -0.4, 0.5, -0.8, 0.3, 0.9]) * scale ** np.repeat(
        [1, 2], [2, 4]
    )
    patch = sf.Patch(np.radians(slant_deg), 1.1, k1, k2, 0.7, f, g, h, i)
    dn, b = np.hsplit(compute_numerical_response(patch), [2])
    assert_allclose(dn, patch.dn(), rtol=0, atol=1e-12 * np.abs(dn).max())
    assert_allclose(b, patch.d2n_vech(), rtol=0, atol=1e-10 * np.abs(b).max())


def test_numerical_response_is_independent_of_closed_forms(monkeypatch):
    patch = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
    expected = np.column_stack([patch.dn(), patch.d2n_vech()])
    for method in ("normal", "principal_directions", "image_step", "drift", "a_matrix"):
        monkeypatch.delattr(sf.Patch, method)
    assert_allclose(compute_numerical_response(patch), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("slant", "k1", "f"), [(0.8, 1, 0), (1.0, 2, -3), (0.5, -1, 4), (1.2, 1, -1), (1.0, 3, -5)]
)
def test_visibility_ends_at_silhouette_of_central_branch(slant, k1, f):
    s = np.linspace(-3, 3, 60_001)
    x_of_s = s * np.cos(slant) - (k1 * s**2 / 2 + f * s**3 / 6) * np.sin(slant)
    folds = s[1:][np.diff(x_of_s) <= 0]
    branch = (s > folds[folds < 0].max(initial=-3)) & (s < folds[folds > 0].min(initial=3))
    x = np.linspace(-1, 1, 401)
    normals, visible = compute_visible_normals(sf.Patch(slant=slant, k1=k1, f=f), x, np.zeros(1))

    expected = (x > x_of_s[branch].min()) & (x < x_of_s[branch].max())
    assert 0 < expected.sum() < len(x)
    assert not (visible & ~expected).any()
    assert (expected & ~visible).sum() <= 1
    intersections = np.interp(x[visible], x_of_s[branch], s[branch])
    assert_allclose(
        normals[visible, 0],
        np.sin(slant + np.arctan(k1 * intersections + f * intersections**2 / 2)),
        atol=1e-6,
    )
