"""A cubic surface patch, and the derivatives of its normal across the image."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.directions import build_rotation_matrix, compute_tilt_basis, compute_unit_normal
from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.tensors import build_symmetric_tensor, kron, stack_matrix
from shadeflow.core.typing import Array
from shadeflow.core.validation import format_first_index, get_broadcast_shape, validate_array

if TYPE_CHECKING:
    from pandas import DataFrame

type Formula = Literal["exact", "printed"]

# Singular values below this fraction of the largest are rounding error, and count as 0.
RANK_TOLERANCE = 1e-13
# The margin admits 2π rounded to single precision.
MAX_AZIMUTH = 2 * np.pi + 1e-6
_LAST_AXES = {"light": (3,), "gradient": (2,), "vech": (3,)}


class DnFactors(NamedTuple):
    """The factors of Dn = U W K Wᵀ Σ Vᵀ. U is (..., 3, 2) and the others are (..., 2, 2)."""

    u: Array
    w: Array
    k: Array
    sigma: Array
    v: Array


class D2nFactors(NamedTuple):
    """The factors of D²n₍₁₎ = R A (M ⊗ M): (..., 3, 3), (..., 3, 4) and (..., 2, 2)."""

    r: Array
    a: Array
    m: Array


class ViewCurvatures(NamedTuple):
    """The rate of rotation of the normal per unit step in the image, largest first.

    `values` is (..., 2), and the columns of `directions` (..., 2, 2) are the steps, up to sign.
    """

    values: Array
    directions: Array


@dataclass(frozen=True, eq=False, init=False)
class Patch:
    """A cubic surface around one image point, or an array of such surfaces.

    The surface is R · (s, t, −q), with q = (k1 s² + k2 t²)/2 + (f s³ + 3g s²t + 3h st² + i t³)/6.
    The parameters broadcast to `shape`, which is written (...). Methods that take a `formula` give
    the exact result, or with "printed" that of the paper (section 3, appendices B and C).

    Args:
        slant: The angle (...) in radians between the normal and the view axis, below π/2.
        tilt: The direction (...) of the normal in the image, in radians from x, within ±2π.
        k1: The first principal curvature (...), per unit of length. Positive is convex.
        k2: The second principal curvature (...).
        phi: The angle (...) in radians from the tilt direction to the first principal direction.
        f: The change (...) of k1 along the first principal direction, per squared unit of length.
        g: The change (...) of k1 along the second.
        h: The change (...) of k2 along the first.
        i: The change (...) of k2 along the second.

    Examples:
        >>> patch = sf.Patch(slant=[0, 0.3, 0.6], k1=1.3, k2=-0.4)
        >>> patch.dn().shape, patch.d2n().shape
        ((3, 3, 2), (3, 3, 2, 2))
    """

    slant: Array
    tilt: Array
    k1: Array
    k2: Array
    phi: Array
    f: Array
    g: Array
    h: Array
    i: Array

    def __init__(
        self,
        slant: ArrayLike = 0.0,
        tilt: ArrayLike = 0.0,
        k1: ArrayLike = 0.0,
        k2: ArrayLike = 0.0,
        phi: ArrayLike = 0.0,
        f: ArrayLike = 0.0,
        g: ArrayLike = 0.0,
        h: ArrayLike = 0.0,
        i: ArrayLike = 0.0,
    ) -> None:
        arguments = zip(fields(self), (slant, tilt, k1, k2, phi, f, g, h, i), strict=True)
        arrays = {field.name: _validate_parameter(field.name, value) for field, value in arguments}
        shape = get_broadcast_shape(**{name: array.shape for name, array in arrays.items()})
        for name, array in arrays.items():
            object.__setattr__(self, name, np.broadcast_to(array.copy(), shape)[()])

    @classmethod
    def from_degrees(
        cls,
        slant_deg: ArrayLike = 0.0,
        tilt_deg: ArrayLike = 0.0,
        phi_deg: ArrayLike = 0.0,
        **shape: ArrayLike,
    ) -> Self:
        """Return the patch with these angles in degrees. `shape` holds any of `k1` to `i`."""
        return cls(
            slant=np.radians(validate_array("slant_deg", slant_deg)),
            tilt=np.radians(np.fmod(validate_array("tilt_deg", tilt_deg), 360)),
            phi=np.radians(np.fmod(validate_array("phi_deg", phi_deg), 360)),
            **shape,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of this array of patches; () for one patch."""
        return self.slant.shape

    def __getitem__(self, index: Any) -> Self:
        """Index an array of patches as NumPy does; `patch[:, None]` adds an axis."""
        return type(self)(*(array[index] for array in vars(self).values()))

    def __len__(self) -> int:
        """Return the length of the first axis. Like a NumPy scalar, a scalar patch has none."""
        if not self.shape:
            raise TypeError("a scalar Patch has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        """Return True regardless of the length, so that `patch or default` works on a scalar."""
        return True

    def to_frame(self) -> DataFrame:
        """Return a pandas table with a row for each patch and a column for each parameter.

        Angles are in radians, so `sf.Patch(**table)` inverts it. The index has a level per axis.
        """
        import pandas as pd  # slow to import

        index = pd.MultiIndex.from_product(map(range, self.shape)) if len(self.shape) > 1 else None
        return pd.DataFrame({name: np.ravel(array) for name, array in vars(self).items()}, index)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with the parameters in `changes` replaced."""
        return replace(self, **changes)

    def normal(self) -> Array:
        """Return the unit normal n (..., 3)."""
        return compute_unit_normal(self.slant, self.tilt)

    def principal_directions(self) -> Array:
        """Return UW (..., 3, 2), whose columns are the principal directions."""
        return compute_tilt_basis(self.slant, self.tilt) @ build_rotation_matrix(self.phi)

    def frame(self) -> Array:
        """Return the rotation R = [UW | n] (..., 3, 3)."""
        return np.concatenate([self.principal_directions(), self.normal()[..., None]], axis=-1)

    def curvatures(self) -> Array:
        """Return (k1, k2) (..., 2)."""
        return np.stack([self.k1, self.k2], axis=-1)

    def third_order(self) -> Array:
        """Return (f, g, h, i) (..., 4)."""
        return np.stack([self.f, self.g, self.h, self.i], axis=-1)

    def bending(self) -> Array:
        """Return the inverse (...) of the length over which the normal rotates by about 1 rad."""
        second, third = np.abs(self.curvatures()), np.abs(self.third_order())
        return np.maximum(second.max(axis=-1), np.sqrt(third.max(axis=-1)))

    def image_step(self) -> Array:
        """Return M = WᵀΣVᵀ (..., 2, 2), which maps an image step to principal coordinates."""
        sigma_v = stack_matrix([[1 / np.cos(self.slant)], [1]]) * build_rotation_matrix(-self.tilt)
        return build_rotation_matrix(-self.phi) @ sigma_v

    def image_step_inverse(self) -> Array:
        """Return M⁻¹ (..., 2, 2): the principal directions projected onto the image plane."""
        return self.principal_directions()[..., :2, :]

    def drift(self) -> Array:
        """Return (t1, t2) (..., 2): how far a line of sight moves in (s, t) per unit of q."""
        direction = np.stack([np.cos(self.phi), -np.sin(self.phi)], axis=-1)
        return np.tan(self.slant)[..., None] * direction

    def dn_factors(self) -> DnFactors:
        """Return U, W, K, Σ and V."""
        return DnFactors(
            u=compute_tilt_basis(self.slant, self.tilt),
            w=build_rotation_matrix(self.phi),
            k=stack_matrix([[self.k1, 0], [0, self.k2]]),
            sigma=stack_matrix([[1 / np.cos(self.slant), 0], [0, 1]]),
            v=build_rotation_matrix(self.tilt),
        )

    def dn(self) -> Array:
        """Return Dn = UW K M (..., 3, 2), the normal's derivative along x and y."""
        return (self.principal_directions() * self.curvatures()[..., None, :]) @ self.image_step()

    def dn_det(self) -> Array:
        """Return √det(DnᵀDn) = |k1 k2| / cos σ (...)."""
        return np.abs(self.k1 * self.k2) / np.cos(self.slant)

    def is_curved(self, tolerance: float = RANK_TOLERANCE) -> Array:
        """Return whether each principal curvature (..., 2) is more than rounding error."""
        magnitudes = np.abs(self.curvatures())
        return magnitudes > tolerance * np.maximum(magnitudes[..., :1], magnitudes[..., 1:])

    def dn_rank(self, tolerance: float = RANK_TOLERANCE) -> Array:
        """Return the rank of Dn (...): 0 on a plane, 1 on a cylinder, and otherwise 2."""
        return self.is_curved(tolerance).sum(axis=-1)

    def dn_pinv(self) -> Array:
        """Return the Moore–Penrose inverse Dn⁺ (..., 2, 3): M⁻¹K⁻¹WᵀUᵀ at full rank."""
        singular = self.dn_rank() < 2
        curvatures = np.where(singular[..., None], 1.0, self.curvatures())
        scaled = self.image_step_inverse() / curvatures[..., None, :]
        inverse = scaled @ self.principal_directions().mT
        inverse[singular] = np.linalg.pinv(self[singular].dn(), rtol=0.5)  # rank 1 at most
        return inverse

    def view_curvatures(self) -> ViewCurvatures:
        """Return the singular values and right singular vectors of Dn."""
        _, values, rows = np.linalg.svd(self.dn(), full_matrices=False)
        return ViewCurvatures(values, rows.mT)

    def a_matrix(self, formula: Formula = "exact") -> Array:
        """Return A (..., 3, 4), which is D²n₍₁₎ in principal coordinates."""
        k1, k2, f, g, h, i = self.k1, self.k2, self.f, self.g, self.h, self.i
        if _is_printed(formula):
            return stack_matrix([[f, g, g, h], [g, h, h, i], [k1**2, 0, 0, k2**2]])
        t1, t2 = np.moveaxis(self.drift(), -1, 0)
        first = [f + k1**2 * t1, g, g, h + k1 * k2 * t1]
        second = [g + k1 * k2 * t2, h, h, i + k2**2 * t2]
        return stack_matrix([first, second, [-(k1**2), 0, 0, -(k2**2)]])

    def printed_a_pinv(self) -> Array:
        """Return the paper's closed form (..., 4, 3) for the inverse of its printed A."""
        reject_patches(
            self.d2n_rank("printed") < 3,
            "has m = 0, which the paper's closed form divides by."
            ' Use d2n_pinv(formula="printed"), which holds at every rank.',
        )
        a, b, f, g, h, i = self.k1**2, self.k2**2, self.f, self.g, self.h, self.i
        mixed = [(g * b - i * a) / 2, (h * a - f * b) / 2, (f * i - g * h) / 2]
        rows = [[-h * b, g * b, h**2 - g * i], mixed, mixed, [h * a, -g * a, g**2 - f * h]]
        return stack_matrix(rows) / self._compute_m()[..., None, None]

    def d2n_factors(self, formula: Formula = "exact") -> D2nFactors:
        """Return R, A and M."""
        return D2nFactors(self.frame(), self.a_matrix(formula), self.image_step())

    def d2n_unfolded(self, formula: Formula = "exact") -> Array:
        """Return D²n₍₁₎ = R A (M ⊗ M) (..., 3, 4), with columns xx, xy, yx, yy."""
        r, a, m = self.d2n_factors(formula)
        return r @ a @ kron(m, m)

    def d2n(self, formula: Formula = "exact") -> Array:
        """Return D²n (..., 3, 2, 2), the normal's second derivative along x and y."""
        return build_symmetric_tensor(self.d2n_vech(formula))

    def d2n_vech(self, formula: Formula = "exact") -> Array:
        """Return B = D²n₍₁₎L (..., 3, 3), with columns xx, xy, yy, so that vech(H)ᵀ = ℓᵀB."""
        return self.d2n_unfolded(formula)[..., [0, 1, 3]]

    def d2n_det(self, formula: Formula = "exact") -> Array:
        """Return det(D²n₍₁₎L) (...), with its sign. For "printed" it is the paper's m / cos³σ."""
        k1, k2 = self.k1, self.k2
        t1, t2 = np.moveaxis(self.drift(), -1, 0)
        slant_term = k1 * k2 * (k1 - k2) * (k1 * t1 * self.h - k2 * t2 * self.g)
        numerator = self._compute_m() + (0 if _is_printed(formula) else slant_term)
        return numerator / np.cos(self.slant) ** 3

    def d2n_rank(self, formula: Formula = "exact", tolerance: float = RANK_TOLERANCE) -> Array:
        """Return the rank of D²n₍₁₎ (...): the dimension of the Hessians that lights can give."""
        a, rank = self.a_matrix(formula), np.full(self.shape, 3)
        # s3 / s1 ≥ |minor| / |A|³, so a large minor proves full rank without the slow SVD.
        with np.errstate(all="ignore"):
            bound = np.linalg.det(a[..., [0, 1, 3]]) / np.linalg.matrix_norm(a) ** 3
        uncertain = ~(np.isfinite(bound) & (np.abs(bound) > tolerance + RANK_TOLERANCE))
        rank[uncertain] = np.linalg.matrix_rank(a[uncertain], rtol=tolerance)
        return rank[()]

    def d2n_pinv(self, formula: Formula = "exact") -> Array:
        """Return the Moore–Penrose inverse (..., 4, 3) of D²n₍₁₎: (M⁻¹⊗M⁻¹)A⁺Rᵀ at full rank."""
        singular = self.d2n_rank(formula) < 3
        a_pinv = np.linalg.pinv(self.a_matrix(formula), rtol=RANK_TOLERANCE)
        m_inverse = self.image_step_inverse()
        inverse = kron(m_inverse, m_inverse) @ a_pinv @ self.frame().mT
        deficient = self[singular].d2n_unfolded(formula)
        inverse[singular] = np.linalg.pinv(deficient, rtol=RANK_TOLERANCE)
        return inverse

    def sag_third_derivative(self) -> Array:
        """Return the third derivative (..., 2, 2, 2) of q along the image, in the coordinates Mx.

        It differs from (f, g, h, i) on a slanted patch, where lines of sight drift.
        """
        k1, k2 = self.k1, self.k2
        t1, t2 = np.moveaxis(self.drift(), -1, 0)
        drift_terms = [3 * k1**2 * t1, k1 * k2 * t2, k1 * k2 * t1, 3 * k2**2 * t2]
        return build_symmetric_tensor(self.third_order() + np.stack(drift_terms, axis=-1))

    def d3n(self) -> Array:
        """Return D³n (..., 3, 2, 2, 2) of the cubic surface.

        In the frame R the normal is (p, 1)/√(1 + |p|²) with p = ∇q, and the image point x maps to
        (s, t) = Mx + q·(t1, t2). Along a step of the image, p and q have the derivatives p1, p2, p3
        and q2, q3, and the normal is (p − p|p|²/2, 1 − |p|²/2) up to third order.
        """
        # Arrays are (..., 4), for the four steps whose derivatives determine the tensor.
        u, v = np.moveaxis(self.image_step() @ [[1, 0, 1, 1], [0, 1, 1, -1]], -2, 0).copy()
        parameters = np.concatenate([self.curvatures(), self.third_order(), self.drift()], axis=-1)
        k1, k2, f, g, h, i, t1, t2 = np.moveaxis(parameters, -1, 0)[..., None]
        uu, uv, vv = f * u + g * v, g * u + h * v, h * u + i * v
        p1, kt = np.array([k1 * u, k2 * v]), np.array([k1 * t1, k2 * t2])
        q2 = p1[0] * u + p1[1] * v
        p2 = np.array([uu * u + uv * v, uv * u + vv * v]) + kt * q2
        q3 = (p2[0] + 2 * kt[0] * q2) * u + (p2[1] + 2 * kt[1] * q2) * v
        p3 = kt * q3 + 3 * q2 * np.array([uu * t1 + uv * t2, uv * t1 + vv * t2])
        local = np.stack([*(p3 - 3 * p1 * (p1**2).sum(axis=0)), -3 * (p1 * p2).sum(axis=0)], -2)
        to_entries = np.array([[6, 0, -2, 0], [0, -2, 0, 6], [0, 1, 1, 0], [0, -1, 1, 0]]) / 6
        return build_symmetric_tensor(self.frame() @ local @ to_entries)

    def _compute_m(self) -> Array:
        f, g, h, i = self.f, self.g, self.h, self.i
        return self.k1**2 * (h**2 - g * i) + self.k2**2 * (g**2 - f * h)


def validate_inputs(patch: Patch, **arguments: ArrayLike) -> list[Array]:
    """Validate `patch` and the `arguments`, and return those with their common leading axes."""
    if not isinstance(patch, Patch):
        raise InputError(
            f"patch must be one Patch, which can hold arrays; got {type(patch).__name__}."
            " To measure the derivatives of an image, use sf.measure."
        )
    arrays, shapes = {}, {}
    for name, value in arguments.items():
        arrays[name] = validate_array(name, value, _LAST_AXES.get(name, ()))
        shapes[name] = arrays[name].shape[:-1] if name in _LAST_AXES else arrays[name].shape
    shape = get_broadcast_shape(patch=patch.shape, **shapes)
    return [np.broadcast_to(arrays[name], shape + _LAST_AXES.get(name, ())) for name in arrays]


def reject_patches(invalid: Array, problem: str) -> None:
    """Raise `InputError` with `problem` for the first patch that is `invalid` (...), if any."""
    if invalid.any():
        raise InputError(f"patch{format_first_index(invalid)} {problem}")


def _validate_parameter(name: str, value: ArrayLike) -> Array:
    """Reject an invisible patch, and an azimuth beyond 2π, which is probably in degrees."""
    array = validate_array(name, value)
    if name == "slant":
        invalid, interval = (array < 0) | (array >= np.pi / 2), "[0, π/2)"
    else:
        invalid, interval = np.abs(array) > MAX_AZIMUTH, "[−2π, 2π]"
    if name in ("slant", "tilt", "phi") and invalid.any():
        raise InputError(
            f"{name}{format_first_index(invalid)} is {array[invalid][0]:g} radians, but must"
            f" be in {interval}. For angles in degrees, use Patch.from_degrees."
        )
    return array


def _is_printed(formula: str) -> bool:
    validate_choice("formula", formula, ["exact", "printed"])
    return formula == "printed"
