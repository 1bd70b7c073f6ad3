"""Unfoldings, vectorizations and products of small tensors, batched over leading axes."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_array, validate_integer


def stack_matrix(rows: Sequence[Sequence[ArrayLike]]) -> Array:
    """Return the matrices (..., m, n) whose entries are given as m rows of n arrays (...)."""
    entries = np.stack(np.broadcast_arrays(*(entry for row in rows for entry in row)), dtype=float)
    by_row = entries.reshape(len(rows), len(rows[0]), *entries.shape[1:])
    return np.ascontiguousarray(np.moveaxis(by_row, (0, 1), (-2, -1)))


def multiply_vector_matrix(vectors: Array, matrices: Array) -> Array:
    """Return vᵀA (..., n) for vectors (..., m) and matrices (..., m, n)."""
    # One matrix for all vectors is a single BLAS call, several times faster than the batched loop.
    return vectors @ matrices if matrices.ndim == 2 else np.vecmat(vectors, matrices)


def compute_squared_norm(vectors: Array) -> Array:
    """Return |v|² (...) for vectors (..., n)."""
    return np.einsum("...i,...i", vectors, vectors)


def kron(a: Array, b: Array) -> Array:
    """Return the Kronecker products (..., mp, nq) of matrices (..., m, n) and (..., p, q)."""
    blocks = a[..., :, None, :, None] * b[..., None, :, None, :]
    return blocks.reshape(*blocks.shape[:-4], a.shape[-2] * b.shape[-2], a.shape[-1] * b.shape[-1])


def unfold(tensor: ArrayLike, mode: int = 1, order: int = 3) -> Array:
    """Return the mode-`mode` unfolding of the tensors held in the last `order` axes.

    Modes count from 1, as in the paper, and the other modes keep their order along the columns:
    D²n (..., 3, 2, 2) unfolds to (..., 3, 4) with columns xx, xy, yx, yy.

    See appendix A.2 of the paper.

    Args:
        tensor: An array whose last `order` axes are the tensor's modes.
        mode: The mode that runs down the rows.
        order: The number of modes.

    Returns:
        Matrices (..., size of that mode, product of the other sizes).

    Examples:
        >>> sf.unfold(np.arange(12).reshape(3, 2, 2)).shape
        (3, 4)
    """
    tensor = validate_array("tensor", tensor)
    if not 1 <= mode <= order <= tensor.ndim:
        raise InputError(
            f"mode {mode} and order {order} do not fit a tensor of shape {tensor.shape}. "
            "Choose 1 ≤ mode ≤ order ≤ its number of axes."
        )
    first = tensor.ndim - order
    moved = np.moveaxis(tensor, first + mode - 1, first)
    return moved.reshape(*moved.shape[: first + 1], math.prod(moved.shape[first + 1 :]))


def fold(unfolding: ArrayLike, shape: Sequence[int], mode: int = 1) -> Array:
    """Return the tensors (..., *shape) that have this mode-`mode` unfolding.

    See appendix A.2 of the paper.

    Args:
        unfolding: Matrices (..., m, n), as `unfold` returns them.
        shape: The size of each mode.
        mode: The mode that runs down the rows, counted from 1.

    Returns:
        The tensors (..., *shape).

    Examples:
        >>> sf.fold(np.ones((3, 4)), (3, 2, 2)).shape
        (3, 2, 2)
    """
    if not isinstance(shape, Sequence | np.ndarray):
        raise InputError(f"shape is {shape!r}. Pass the size of each mode, such as (3, 2, 2).")
    shape = tuple(validate_integer("a size in shape", size) for size in shape)
    if not 1 <= mode <= len(shape):
        raise InputError(f"mode is {mode}. Choose a mode from 1 to {len(shape)}.")
    rows, others = shape[mode - 1], (*shape[: mode - 1], *shape[mode:])
    unfolding = validate_array("unfolding", unfolding, (rows, math.prod(others)))
    first = unfolding.ndim - 2
    return np.moveaxis(unfolding.reshape(*unfolding.shape[:-1], *others), first, first + mode - 1)


def vec(matrices: ArrayLike) -> Array:
    """Return the columns of matrices (..., m, n), one below the other: (..., mn).

    See section 3.2 of the paper.

    Args:
        matrices: An array (..., m, n).

    Returns:
        Vectors (..., mn).

    Examples:
        >>> sf.vec([[1, 2], [3, 4]])
        array([1., 3., 2., 4.])
    """
    matrices = validate_array("matrices", matrices)
    if matrices.ndim < 2:
        raise InputError(f"matrices has shape {matrices.shape}. Pass an array (..., m, n).")
    return matrices.mT.reshape(*matrices.shape[:-2], math.prod(matrices.shape[-2:]))


def vech(hessian: ArrayLike) -> Array:
    """Return (Ixx, Ixy, Iyy) (..., 3) of symmetric matrices (..., 2, 2).

    See section 3.2 of the paper.

    Args:
        hessian: Symmetric matrices (..., 2, 2).

    Returns:
        The three distinct entries (..., 3).

    Examples:
        >>> sf.vech([[1, 2], [2, 3]])
        array([1., 2., 3.])
    """
    return vec(validate_array("hessian", hessian, (2, 2))) @ elimination_matrix()


def unvech(vech: ArrayLike) -> Array:
    """Return the symmetric matrices (..., 2, 2) with entries (Ixx, Ixy, Iyy) (..., 3).

    See section 3.2 of the paper.

    Args:
        vech: The three distinct entries (..., 3).

    Returns:
        Symmetric matrices (..., 2, 2).

    Examples:
        >>> sf.unvech([1, 2, 3]).tolist()
        [[1.0, 2.0], [2.0, 3.0]]
    """
    return build_symmetric_tensor(validate_array("vech", vech, (3,)))


def elimination_matrix() -> Array:
    """Return the paper's L (4, 3), with vech(H)ᵀ = vec(H)ᵀ L.

    See section 3.2 of the paper.

    Returns:
        The matrix (4, 3).

    Examples:
        >>> [1, 2, 2, 3] @ sf.elimination_matrix()
        array([1., 2., 3.])
    """
    return np.array([[1, 0, 0], [0, 0.5, 0], [0, 0.5, 0], [0, 0, 1]])


def duplication_matrix() -> Array:
    """Return L⁺ (3, 4), with vec(H)ᵀ = vech(H)ᵀ L⁺. Texts on column vectors use its transpose.

    See section 3.2 of the paper.

    Returns:
        The matrix (3, 4).

    Examples:
        >>> [1, 2, 3] @ sf.duplication_matrix()
        array([1., 2., 2., 3.])
    """
    return np.array([[1.0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]])


def build_symmetric_tensor(entries: Array) -> Array:
    """Return the symmetric tensors (..., 2, …, 2) with distinct entries (xx…x, xx…y, …, yy…y)."""
    y_count = np.indices((2,) * (entries.shape[-1] - 1)).sum(axis=0)
    return entries[..., y_count]


def get_cubic_terms(tensor: Array) -> Array:
    """Return the entries (xxx, xxy, xyy, yyy) (..., 4) of symmetric tensors (..., 2, 2, 2)."""
    return tensor[..., [0, 0, 0, 1], [0, 0, 1, 1], [0, 1, 1, 1]]


def pull_back_tensor(tensor: Array, step: Array) -> Array:
    """Return T(M·, M·, M·) for tensors (..., 2, 2, 2) and matrices M (..., 2, 2)."""
    for _ in range(3):
        tensor = np.einsum("...abc,...ax->...bcx", tensor, step)
    return tensor
