import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.core.tensors import build_symmetric_tensor

RNG = np.random.default_rng(0)
GRADIENT, HESSIAN, THIRD = (build_symmetric_tensor(RNG.normal(size=(40, n))) for n in (2, 3, 4))


def compute_height_field_normal(step):
    slope = GRADIENT + HESSIAN @ step + THIRD @ step @ step / 2
    direction = np.column_stack([-slope, np.ones(len(slope))])
    return direction / np.linalg.norm(direction, axis=1, keepdims=True)


def test_patch_from_height_matches_finite_differences():
    patch = sf.patch_from_height(GRADIENT, HESSIAN, THIRD)
    step = 1e-4 * np.array([0.6, -0.8])
    backward, center, forward = (compute_height_field_normal(sign * step) for sign in (-1, 0, 1))
    assert_allclose(patch.normal(), center, atol=1e-15)
    assert_allclose(patch.dn() @ step, (forward - backward) / 2, atol=1e-10)
    assert_allclose(patch.d2n() @ step @ step, forward - 2 * center + backward, atol=1e-13)
    assert (np.abs(patch.k1) >= np.abs(patch.k2)).all()


def test_height_derivatives_inverts_patch_from_height():
    actual = sf.height_derivatives(sf.patch_from_height(GRADIENT, HESSIAN, THIRD))
    for derivative, expected in zip(actual, (GRADIENT, HESSIAN, THIRD), strict=True):
        assert_allclose(derivative, expected, atol=1e-12)


def test_curvature_sign_and_rank_are_preserved():
    dome = sf.patch_from_height([0, 0], [[-2, 0], [0, -1]])
    assert_allclose([dome.slant, dome.tilt, dome.k1, dome.k2, dome.phi], [0, 0, 2, 1, 0])
    cylinder = sf.Patch(np.radians(75), 1, k1=-2, phi=np.linspace(-1.5, 1.5, 30), f=0.4)
    recovered = sf.patch_from_height(*sf.height_derivatives(cylinder))
    assert (recovered.dn_rank() == 1).all()
    assert_allclose(
        [recovered.k1, recovered.phi, recovered.f], [cylinder.k1, cylinder.phi, cylinder.f]
    )


def test_invalid_height_derivatives_are_rejected():
    with pytest.raises(ValueError, match="hessian must be symmetric"):
        sf.patch_from_height([0, 0], [[1, 2], [0, 1]])
    with pytest.raises(ValueError, match=r"gradient \(3,\), hessian \(40,\)"):
        sf.patch_from_height(GRADIENT[:3], HESSIAN)
