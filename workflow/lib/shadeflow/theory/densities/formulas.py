"""Densities of the image gradient and Hessian of a patch, over a random light.

Each is computed as its logarithm, which is finite on the entire support, even in the far tails.
A singular law has a density only on its support: a line, a plane or an ellipsoid. A measurement is
on it if within `tolerance`, relative to the larger of its norm and the response to a unit light.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.tensors import compute_squared_norm, multiply_vector_matrix
from shadeflow.core.typing import Array
from shadeflow.core.validation import format_first_index, validate_array, validate_non_negative
from shadeflow.theory.densities.light_laws import LightLaw
from shadeflow.theory.patch import RANK_TOLERANCE, Formula, Patch, validate_inputs

TOLERANCE = 1e-6


class SingularLawError(InputError):
    """The measurements are confined to a set of measure zero, so they have no ordinary density.

    Examples:
        >>> try:
        ...     sf.gradient_density(sf.Patch(k1=1), [0.5, 0], sf.UniformLights())
        ... except sf.SingularLawError:
        ...     print('a cylinder needs noise')
        a cylinder needs noise
    """


def log_gradient_density(
    patch: Patch, gradient: ArrayLike, lights: LightLaw, noise: float = 0.0
) -> Array:
    """`gradient_density` returns f(∇I) (...), and `log_gradient_density` its logarithm.

    f(∇I) = cos σ / |k1 k2| · f_t(the light's tangential component), per unit area of (Ix, Iy).
    See section 3.1 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        gradient: The image gradient (Ix, Iy) (..., 2), in intensity per unit of length.
        lights: The probability distribution of the light.
        noise: The standard deviation of independent Gaussian noise on each measured derivative.

    Examples:
        >>> print(sf.gradient_density(sf.Patch(k1=1, k2=0.5), [0, 0], sf.UniformLights()).round(4))
        0.3183
    """
    observed = _stack_measurements(patch, lights, gradient=gradient)
    if noise := validate_non_negative("noise", noise):
        return _compute_noisy_log_density(lights, patch.dn(), observed, np.full(2, noise))
    if (singular := patch.dn_rank() < 2).any():
        cause = f"patch{format_first_index(singular)} is a cylinder or a plane"
        raise _make_singular_error("gradient", f"{cause}, so ∇I lies on a line or is 0")
    inverse = patch.image_step_inverse() / patch.curvatures()[..., None, :]
    tangential = multiply_vector_matrix(observed, inverse)
    log_det = np.log(np.abs(patch.curvatures())).sum(axis=-1) - np.log(np.cos(patch.slant))
    return lights.log_marginal(patch.principal_directions(), tangential) - log_det


def log_hessian_density(
    patch: Patch, vech: ArrayLike, lights: LightLaw, noise: float = 0.0, formula: Formula = "exact"
) -> Array:
    """`hessian_density` returns f(vech H) (...), and `log_hessian_density` its logarithm.

    f(vech H) = f_ℓ(B⁻ᵀ vech H) / |det B| with B = D²n₍₁₎L, per unit volume of (Ixx, Ixy, Iyy).
    See section 3.2 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        vech: The image Hessian as (Ixx, Ixy, Iyy) (..., 3), per squared unit of length.
        lights: The probability distribution of the light.
        noise: The standard deviation of independent Gaussian noise on each measured derivative.
        formula: "exact", or "printed" for the paper's D²n.

    Examples:
        >>> patch = sf.Patch(slant=0.6, k1=1.3, k2=-0.4, f=0.5, g=-0.8, h=0.3, i=0.9)
        >>> print(sf.hessian_density(patch, [0.1, 0, 0.2], sf.GaussianLights()).round(4))
        0.0286
    """
    observed, b = _stack_measurements(patch, lights, vech=vech), patch.d2n_vech(formula)
    if noise := validate_non_negative("noise", noise):
        return _compute_noisy_log_density(lights, b, observed, np.full(3, noise))
    if lights.unit_length:
        raise _make_singular_error("hessian", "lights of unit length confine H to an ellipsoid")
    if (deficient := patch.d2n_rank(formula) < 3).any():
        cause = f"patch{format_first_index(deficient)} has a D²n of rank below 3"
        raise _make_singular_error("hessian", f"{cause}, so H lies in a plane")
    light = multiply_vector_matrix(observed, np.linalg.inv(b))
    return lights.log_marginal(np.eye(3), light) - np.log(np.abs(patch.d2n_det(formula)))


def log_joint_density(
    patch: Patch,
    gradient: ArrayLike,
    vech: ArrayLike,
    lights: LightLaw,
    noise: float | tuple[float, float] = 0.0,
    formula: Formula = "exact",
) -> Array:
    """`joint_density` returns f(∇I, vech H) (...), and `log_joint_density` its logarithm.

    It is per unit volume of the five numbers, and needs noise. See section 3.4 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        gradient: The image gradient (Ix, Iy) (..., 2), in intensity per unit of length.
        vech: The image Hessian as (Ixx, Ixy, Iyy) (..., 3), per squared unit of length.
        lights: The probability distribution of the light.
        noise: The standard deviation of the noise: one number, or the gradient's and the Hessian's.
        formula: "exact", or "printed" for the paper's D²n.

    Examples:
        >>> patch = sf.Patch(slant=0.6, k1=1.3, k2=-0.4, f=0.5, g=-0.8, h=0.3, i=0.9)
        >>> jet = sf.image_derivatives(patch, [0.36, 0.48, 0.8])
        >>> print(sf.joint_density(patch, jet.gradient, jet.vech, sf.BallLights(), 0.1).round(4))
        0.3508
    """
    observed = _stack_measurements(patch, lights, gradient=gradient, vech=vech)
    noise_levels = validate_array("noise", noise)
    if noise_levels.shape not in ((), (2,)):
        raise InputError(f"noise must be one number or a pair; got shape {noise_levels.shape}.")
    if not validate_non_negative("noise", noise_levels.min()):
        raise _make_singular_error("joint", "∇I and H are 5 functions of the light's 3 components")
    response = np.concatenate([patch.dn(), patch.d2n_vech(formula)], axis=-1)
    noise_levels = np.repeat(np.broadcast_to(noise_levels, 2), [2, 3])
    return _compute_noisy_log_density(lights, response, observed, noise_levels)


def log_curvature_likelihood(
    gradient: ArrayLike,
    k1: ArrayLike,
    k2: ArrayLike,
    phi: ArrayLike,
    lights: LightLaw,
    noise: float = 0.0,
    slant: ArrayLike = 0.0,
    tilt: ArrayLike = 0.0,
) -> Array:
    """`curvature_likelihood` returns f(∇I | k1, k2, phi) (...); `log_curvature_likelihood` its log.

    It grows as 1/|k2| toward a cylinder whose axis runs along the isophote, until noise caps it.
    A grid that holds k1 = 0 or k2 = 0 therefore needs `noise` > 0. See section 3.1 of the paper.

    Args:
        gradient: The image gradient (Ix, Iy) (..., 2), in intensity per unit of length.
        k1: The first principal curvature (...), per unit of length. Positive is convex.
        k2: The second principal curvature (...).
        phi: The angle (...) in radians from the tilt direction to the first principal direction.
        lights: The probability distribution of the light.
        noise: The standard deviation of independent Gaussian noise on each measured derivative.
        slant: The angle (...) in radians between the normal and the view axis, below π/2.
        tilt: The direction (...) of the normal in the image, in radians from x.

    Examples:
        >>> print(sf.curvature_likelihood([0.5, 0], 1, [1, 0.1], 0, sf.GaussianLights()).round(3))
        [0.14  1.405]
    """
    return log_gradient_density(Patch(slant, tilt, k1, k2, phi), gradient, lights, noise)


def log_gradient_density_on_support(
    patch: Patch, gradient: ArrayLike, lights: LightLaw, tolerance: float = TOLERANCE
) -> Array:
    """`gradient_density_on_support` returns f(∇I) (...), and its `log_` variant the logarithm.

    On a cylinder it is per unit length of a line, and on a plane it is 1 at ∇I = 0. Off this
    support it is 0. See section 3.1 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        gradient: The image gradient (Ix, Iy) (..., 2), in intensity per unit of length.
        lights: The probability distribution of the light.
        tolerance: How near the support a measurement must be, relative to its size.

    Examples:
        >>> print(sf.gradient_density_on_support(sf.Patch(k1=2), [1, 0], sf.BallLights()).round(3))
        0.281
    """
    observed = _stack_measurements(patch, lights, gradient=gradient)
    return _LightEstimate(patch.dn(), observed, lights, tolerance).divide_by_jacobian()


def log_hessian_density_on_support(
    patch: Patch,
    vech: ArrayLike,
    lights: LightLaw,
    tolerance: float = TOLERANCE,
    formula: Formula = "exact",
) -> Array:
    """`hessian_density_on_support` returns f(vech H) (...), and its `log_` variant the logarithm.

    It is per unit length or area of a line if D²n has rank 1, of a plane at rank 2, and of an
    ellipsoid at rank 3 under unit lights. Off this support it is 0. See section 3.2 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        vech: The image Hessian as (Ixx, Ixy, Iyy) (..., 3), per squared unit of length.
        lights: The probability distribution of the light.
        tolerance: How near the support a measurement must be, relative to its size.
        formula: "exact", or "printed" for the paper's D²n.

    Examples:
        >>> print(sf.hessian_density_on_support(sf.Patch(k1=1), [0.5, 0, 0], sf.UniformLights()))
        0.5
    """
    observed = _stack_measurements(patch, lights, vech=vech)
    return _LightEstimate(patch.d2n_vech(formula), observed, lights, tolerance).divide_by_jacobian()


def log_joint_density_on_support(
    patch: Patch,
    gradient: ArrayLike,
    vech: ArrayLike,
    lights: LightLaw,
    tolerance: float = TOLERANCE,
    formula: Formula = "exact",
) -> Array:
    """`joint_density_on_support` returns f(∇I, H) (...), and its `log_` variant the logarithm.

    It is f(∇I) times the density of ℓᵀn given ∇I or, for unit lights, the probability of its sign.
    On a cylinder or a plane, both factors are on their support, and the second is of all the
    light's components that only H determines. Off the support it is 0. See section 3.4.

    Args:
        patch: One patch, or an array of them (...).
        gradient: The image gradient (Ix, Iy) (..., 2), in intensity per unit of length.
        vech: The image Hessian as (Ixx, Ixy, Iyy) (..., 3), per squared unit of length.
        lights: The probability distribution of the light.
        tolerance: How near the support a measurement must be, relative to its size.
        formula: "exact", or "printed" for the paper's D²n.

    Examples:
        >>> patch, law = sf.Patch(k1=1, k2=1), sf.GaussianLights()
        >>> print(sf.joint_density_on_support(patch, [0, 0], [-1, 0, -1], law).round(4))
        0.0385
    """
    observed = _stack_measurements(patch, lights, gradient=gradient, vech=vech)
    dn, b = patch.dn(), patch.d2n_vech(formula)
    # Dn scales as a curvature and B as its square. Normalize both before the rank is estimated.
    scales = np.stack([np.abs(block).max(axis=(-2, -1)) for block in (dn, b)], axis=-1)
    scales = np.repeat(np.where(scales > 0, scales, 1.0), [2, 3], axis=-1)
    response = np.concatenate([dn, b], axis=-1) / scales[..., None, :]
    estimate = _LightEstimate(response, observed / scales, lights, tolerance)

    # On the sphere, the Jacobian includes the length of the light's part that ∇I does not show.
    in_gradient = np.insert(patch.is_curved(), 2, False, axis=-1)
    unobserved_axes = estimate.axes.mT @ patch.frame() * ~in_gradient[..., None, :]
    slope = _compute_norm(multiply_vector_matrix(estimate.components, unobserved_axes))
    slope = np.where(estimate.on_sphere, np.where(slope > 0, slope, np.inf), 1.0)
    nonzero = np.arange(2) < patch.dn_rank()[..., None]
    log_det = np.log(np.where(nonzero, patch.view_curvatures().values, 1.0)).sum(axis=-1)
    return estimate.log_density - np.log(slope) - log_det


def _exponentiate_density[**P](log_density: Callable[P, Array]) -> Callable[P, Array]:
    """Return the function NAME for the function log_NAME, whose docstring describes both."""

    @wraps(log_density)
    def compute_density(*args: P.args, **kwargs: P.kwargs) -> Array:
        return np.exp(log_density(*args, **kwargs))

    name = log_density.__name__.removeprefix("log_")
    compute_density.__name__ = compute_density.__qualname__ = name
    return compute_density


gradient_density = _exponentiate_density(log_gradient_density)
hessian_density = _exponentiate_density(log_hessian_density)
joint_density = _exponentiate_density(log_joint_density)
curvature_likelihood = _exponentiate_density(log_curvature_likelihood)
gradient_density_on_support = _exponentiate_density(log_gradient_density_on_support)
hessian_density_on_support = _exponentiate_density(log_hessian_density_on_support)
joint_density_on_support = _exponentiate_density(log_joint_density_on_support)


def _stack_measurements(patch: Patch, lights: LightLaw, **derivatives: ArrayLike) -> Array:
    """Validate a density's arguments, and concatenate `gradient` and `vech` along the last axis."""
    arrays = validate_inputs(patch, **derivatives)
    if not isinstance(lights, LightLaw):
        raise InputError(f"lights must be a LightLaw, such as UniformLights(); got {lights!r}.")
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1)


def _compute_noisy_log_density(
    lights: LightLaw, response: Array, observed: Array, noise: Array
) -> Array:
    largest = max(np.abs(response).max(initial=0), np.abs(observed).max(initial=0))
    if largest * 1e-140 > noise.min():
        raise InputError(
            f"noise is {noise.min():g}, too small relative to values of {largest:g} for floating"
            " point. Pass a larger value, or 0."
        )
    return lights.log_noisy(response / noise, observed / noise) - np.log(noise).sum()


def _make_singular_error(quantity: str, cause: str) -> SingularLawError:
    return SingularLawError(
        f"{cause} and there is no ordinary density. Pass noise > 0, or call "
        f"{quantity}_density_on_support for the density on the law's support."
    )


class _LightEstimate:
    """The light's `components` (..., r) that ℓᵀJ determines, along J's singular `axes` (..., 3, r).

    Beyond J's rank, `components` are 0 and `singular_values` are 1. `on_sphere` (...) marks fully
    determined unit lights. `log_density` (...) is that of `components`, and −inf off the support.
    """

    def __init__(self, response: Array, observed: Array, law: LightLaw, tolerance: float) -> None:
        tolerance = validate_non_negative("tolerance", tolerance)
        self.axes, values, directions = np.linalg.svd(response, full_matrices=False)
        nonzero = values > RANK_TOLERANCE * values[..., :1]
        self.singular_values, rank = np.where(nonzero, values, 1.0), nonzero.sum(axis=-1)
        projected = multiply_vector_matrix(observed, directions.mT * nonzero[..., None, :])
        self.components = projected / self.singular_values
        self.on_sphere = law.unit_length & (rank == 3)
        if self.on_sphere.any():
            unit = _project_onto_sphere(self.components, self.singular_values)
            self.components = np.where(self.on_sphere[..., None], unit, self.components)
        fitted = multiply_vector_matrix(self.components * self.singular_values, directions)
        max_distance = tolerance * np.maximum(values[..., 0], _compute_norm(observed))
        self.log_density = np.where(_compute_norm(observed - fitted) <= max_distance, 0, -np.inf)
        for count in np.unique(rank[rank > 0]):
            marginal = law.log_marginal(self.axes[..., :count], self.components[..., :count])
            self.log_density += np.where(rank == count, marginal, 0)

    def divide_by_jacobian(self) -> Array:
        """Return the log density of ℓᵀJ. On the sphere, the Jacobian is det J · |J⁻¹ℓ|."""
        stretch = np.where(self.on_sphere, _compute_norm(self.components / self.singular_values), 1)
        return self.log_density - np.log(self.singular_values).sum(axis=-1) - np.log(stretch)


def _project_onto_sphere(components: Array, singular_values: Array) -> Array:
    """Return `components` (..., 3) at unit length.

    The last component is the worst conditioned, so it absorbs the correction if that changes the
    measurement less than scaling all three.
    """
    length = _compute_norm(components)[..., None]
    scaled = np.where(length > 0, components / np.where(length > 0, length, 1), [0, 0, 1])
    first = components[..., :2] / _compute_norm(components[..., :2]).clip(min=1)[..., None]
    last = np.copysign(np.sqrt((1 - compute_squared_norm(first)).clip(min=0)), components[..., 2])
    lifted = np.concatenate([first, last[..., None]], axis=-1)
    errors = [_compute_norm((unit - components) * singular_values) for unit in (scaled, lifted)]
    return np.where((errors[0] <= errors[1])[..., None], scaled, lifted)


def _compute_norm(vectors: Array) -> Array:
    return np.sqrt(compute_squared_norm(vectors))
