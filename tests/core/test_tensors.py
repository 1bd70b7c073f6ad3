import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import shadeflow as sf
from shadeflow.core.tensors import kron

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("mode", "column"), [(1, "ijk->i"), (2, "ijk->j"), (3, "ijk->k")])
def test_an_unfolding_contracts_with_kronecker_products(mode, column):
    tensor, vectors = RNG.normal(size=(5, 3, 2, 4)), [RNG.normal(size=n) for n in (3, 2, 4)]
    first, second = (vector for axis, vector in enumerate(vectors, 1) if axis != mode)
    others = ",".join("ijk".replace(column[-1], ""))
    expected = np.einsum(f"nijk,{others}->n{column[-1]}", tensor, first, second)
    assert_allclose(sf.unfold(tensor, mode) @ np.kron(first, second), expected)
    assert_array_equal(sf.fold(sf.unfold(tensor, mode), (3, 2, 4), mode), tensor)


def test_vec_stacks_columns():
    a, x, b = RNG.normal(size=(3, 2)), RNG.normal(size=(2, 4)), RNG.normal(size=(4, 2))
    assert_array_equal(sf.vec([[1, 2], [3, 4]]), [1, 3, 2, 4])
    assert_allclose(sf.vec(a @ x @ b), kron(b.T, a) @ sf.vec(x))


def test_duplication_undoes_elimination():
    hessian = [[1, 2], [2, 3]]
    assert_array_equal(sf.vech(hessian), [1, 2, 3])
    assert_array_equal(sf.unvech([1, 2, 3]), hessian)
    assert_array_equal(sf.vech(hessian) @ sf.duplication_matrix(), sf.vec(hessian))
    assert_allclose(np.linalg.pinv(sf.elimination_matrix()), sf.duplication_matrix(), atol=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.unfold(np.zeros((3, 2, 2)), mode=0), "mode 0"),
        (lambda: sf.unfold(np.zeros((3, 2))), "order 3"),
        (lambda: sf.fold(np.zeros((3, 5)), (3, 2, 2)), "unfolding has shape"),
        (lambda: sf.vech(np.zeros((3, 3))), "hessian has shape"),
        (lambda: sf.vec([1, 2]), "matrices has shape"),
    ],
)
def test_wrong_shapes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
