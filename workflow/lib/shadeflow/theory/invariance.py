"""Patches whose Hessian is invariant to the light, and patches with equal Hessians."""

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.theory.patch import RANK_TOLERANCE, Formula, Patch, validate_inputs


def rank_one_case(
    patch: Patch, formula: Formula = "exact", tolerance: float = RANK_TOLERANCE
) -> Array:
    """Return labels (...) of why D²n has rank 1, so that the light only scales H (section 3.3).

    - "inflection": no curvature, and third-order terms along one direction (the paper's case 1).
    - "cylinder": the normal varies along one direction only (case 2, with or without f).
    - "stationary": f = g = h = i = 0 (case 3). With the exact formula the patch must also be
      fronto-parallel or umbilic.
    - "accidental": f and i cancel the slant terms, from this viewpoint only. The paper lacks it.
    - "none": the rank is 0, 2 or 3.

    Args:
        patch: One patch, or an array of them (...).
        formula: "exact", or "printed" for the paper's D²n.
        tolerance: Singular values below this fraction of the largest count as 0. Increase it for
            patches fitted to data.

    Examples:
        >>> str(sf.rank_one_case(sf.Patch(slant=0.5, k1=1)))
        'cylinder'
    """
    validate_inputs(patch)
    dn_rank = patch.dn_rank(tolerance)
    magnitude = np.abs(patch.a_matrix(formula)).max(axis=(-2, -1))
    cases = {
        "none": patch.d2n_rank(formula, tolerance) != 1,
        "inflection": dn_rank == 0,
        "cylinder": dn_rank == 1,
        "stationary": np.abs(patch.third_order()).max(axis=-1) <= tolerance * magnitude,
    }
    return np.select(list(cases.values()), list(cases), default="accidental")[()]


def four_fold_family(patch: Patch) -> Patch:
    """Return the patches (4, ...) with curvatures (k1, k2), (k1, −k2), (−k1, k2), (−k1, −k2).

    Under a fixed light, the first and last have equal Hessians, as do the middle two. All four
    are equal on a fronto-parallel patch, and always under the printed formula (section 3.5).

    Args:
        patch: One patch, or an array of them (...).

    Examples:
        >>> sf.four_fold_family(sf.Patch(k1=2, k2=1)).k2
        array([ 1., -1.,  1., -1.])
    """
    validate_inputs(patch)
    k1, k2 = patch.k1, patch.k2
    return patch.replace(k1=[k1, k1, -k1, -k1], k2=[k2, -k2, k2, -k2])
