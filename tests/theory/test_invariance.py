import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.theory.cubic import compute_numerical_response

PLANE = sf.Patch(slant=0.6, tilt=1.1, phi=0.7)
GENERIC = PLANE.replace(k1=1.3, k2=-0.4, f=0.5, g=-0.8, h=0.3, i=0.9)
T1, T2 = PLANE.drift()


@pytest.mark.parametrize(
    ("changes", "ranks", "case"),
    [
        ({}, (0, 0), "none"),
        ({"f": 1, "g": 2, "h": 4, "i": 8}, (0, 1), "inflection"),
        ({"f": 1, "i": 1}, (0, 2), "none"),
        ({"k1": 2, "f": 1}, (1, 1), "cylinder"),
        ({"k2": 2, "i": 1}, (1, 1), "cylinder"),
        ({"k1": 2}, (1, 1), "cylinder"),
        ({"k1": 2, "i": 1}, (1, 2), "none"),
        ({"k1": 2, "k2": 2}, (2, 1), "stationary"),
        ({"k1": 2, "k2": -1, "slant": 0}, (2, 1), "stationary"),
        ({"k1": 2, "k2": -1}, (2, 2), "none"),
        ({"k1": 2, "k2": 1, "f": 4 * T1, "i": -T2 / 2}, (2, 1), "accidental"),
        ({"k1": 2, "k2": 1, "g": 1}, (2, 3), "none"),
    ],
)
def test_ranks_match_numerical_differentiation(changes, ranks, case):
    patch = PLANE.replace(**changes)
    dn, b = np.hsplit(compute_numerical_response(patch), [2])
    assert tuple(np.linalg.matrix_rank(matrix, tol=1e-8) for matrix in (dn, b)) == ranks
    assert (patch.dn_rank(), patch.d2n_rank()) == ranks
    assert sf.rank_one_case(patch) == case


def test_third_rank_one_case_requires_zero_slant():
    patch = GENERIC.replace(slant=[0, 0.6], f=0, g=0, h=0, i=0)
    assert sf.rank_one_case(patch).tolist() == ["stationary", "none"]
    assert sf.rank_one_case(patch, "printed").tolist() == ["stationary", "stationary"]
    assert_allclose(np.linalg.svdvals(patch[1].d2n_unfolded()), [2.447, 0.386, 0], atol=5e-4)


def test_generalized_cylinder_has_rank_one_hessian():
    hessians = sf.image_derivatives(PLANE.replace(k1=2, f=1), np.eye(3)).hessian
    assert (np.linalg.matrix_rank(hessians, tol=1e-12) == 1).all()


def test_slant_splits_four_fold_family_into_pairs():
    def compute_hessians(patch):
        return [compute_numerical_response(member)[:, 2:] for member in sf.four_fold_family(patch)]

    frontal, slanted = compute_hessians(GENERIC.replace(slant=0)), compute_hessians(GENERIC)
    assert_allclose(frontal, [frontal[0]] * 4, atol=1e-9)
    assert_allclose(slanted, slanted[::-1], atol=1e-9)
    assert np.abs(slanted[0] - slanted[1]).max() > 0.1
    assert_allclose(sf.four_fold_family(GENERIC).d2n("printed"), [GENERIC.d2n("printed")] * 4)
