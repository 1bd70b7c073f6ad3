"""Probability laws of the light vector ℓ."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import scipy
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.tensors import compute_squared_norm, multiply_vector_matrix
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_array, validate_integer, validate_non_negative
from shadeflow.theory.densities.sphere_integral import compute_log_sphere_integral
from shadeflow.theory.patch import RANK_TOLERANCE

LOG_2PI = np.log(2 * np.pi)


class LightLaw(ABC):
    """A probability distribution of the light vector, as in section 3 of the paper.

    The densities of image derivatives call `log_marginal` without noise, and `log_noisy` with it.

    Examples:
        >>> isinstance(sf.BallLights(), sf.LightLaw)
        True
    """

    unit_length: ClassVar[bool] = False
    """Whether |ℓ| = 1, so that the law has a density per unit area of the sphere and none in ℝ³."""

    bounded: ClassVar[bool] = True
    """Whether |ℓ| ≤ 1."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> Array:
        """Sample lights (count, 3), from a seed or a NumPy generator."""
        return self._sample(validate_integer("count", count), np.random.default_rng(seed))

    def log_density(self, light: ArrayLike) -> Array:
        """Return the log density (...) of lights (..., 3); for unit lights, per unit area."""
        light = validate_array("light", light, (3,))
        log_density = self.log_marginal(np.eye(3), light)
        off_sphere = self.unit_length & (np.abs(compute_squared_norm(light) - 1) > 1e-6)
        return np.where(off_sphere, -np.inf, log_density)[()]

    def density(self, light: ArrayLike) -> Array:
        """Return the density (...) of lights (..., 3); for unit lights, per unit area."""
        return np.exp(self.log_density(light))

    @abstractmethod
    def _sample(self, count: int, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def log_marginal(self, axes: Array, parts: Array) -> Array:
        """Return the log density of ℓ's components `parts` (..., r) along `axes` (..., 3, r).

        `axes` are orthonormal. For unit lights and r = 3, `parts` must lie on the sphere, and the
        density is per unit area.
        """

    @abstractmethod
    def log_noisy(self, response: Array, observed: Array) -> Array:
        """Return the log density of ℓᵀJ plus unit noise, where J is `response` (..., 3, d)."""


class GaussianLights(LightLaw):
    """Lights with a Gaussian law in ℝ³, as in section 3.1 of the paper.

    Args:
        mean: The mean light (3,).
        cov: The covariance (3, 3), its diagonal (3,), or one variance for every axis.

    Examples:
        >>> sf.GaussianLights([0, 0.5, 1], 0.1).sample(1000, seed=0).mean(axis=0).round(1) + 0
        array([0. , 0.5, 1. ])
    """

    bounded = False

    def __init__(self, mean: ArrayLike = (0.0, 0.0, 0.0), cov: ArrayLike = 1.0) -> None:
        self.mean = _validate_vector("mean", mean)
        self.cov = _validate_covariance(cov)
        self._cholesky = np.linalg.cholesky(self.cov, upper=True)

    def __repr__(self) -> str:
        return f"GaussianLights(mean={self.mean.tolist()}, cov={self.cov.tolist()})"

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return self.mean + rng.standard_normal((count, 3)) @ self._cholesky

    def log_marginal(self, axes: Array, parts: Array) -> Array:
        # QR of the Cholesky factor avoids the loss of precision in forming axesᵀ·cov·axes.
        cholesky = np.linalg.qr(self._cholesky @ axes, mode="r")
        whitened = multiply_vector_matrix(parts - self.mean @ axes, np.linalg.inv(cholesky))
        log_det = np.linalg.slogdet(cholesky).logabsdet
        return _compute_normal_log_density(whitened, parts.shape[-1]) - log_det

    def log_noisy(self, response: Array, observed: Array) -> Array:
        centered = observed - self.mean @ response
        _, singular_values, parts = _diagonalize_response(self._cholesky @ response, centered)
        deviations = np.hypot(singular_values, 1)
        parts[..., :3] /= deviations
        return _compute_normal_log_density(parts, observed.shape[-1]) - np.log(deviations).sum(-1)


class UniformLights(LightLaw):
    """Lights of unit length, uniform over the sphere, as in section 3.1 of the paper.

    Examples:
        >>> print((4 * np.pi * sf.UniformLights().density([0, 0, 1])).round(6))
        1.0
    """

    unit_length = True

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return _sample_unit_vectors(rng.uniform(0, 2, count), rng)

    def log_marginal(self, axes: Array, parts: Array) -> Array:
        if parts.shape[-1] == 3:
            return np.full(parts.shape[:-1], -np.log(4 * np.pi))
        in_ball, remainder = _compute_squared_remainder(parts)
        log_density = -np.log(2) if parts.shape[-1] == 1 else -LOG_2PI - np.log(remainder) / 2
        return np.where(in_ball, log_density, -np.inf)

    def log_noisy(self, response: Array, observed: Array) -> Array:
        return _integrate_noise(response, observed) - np.log(4 * np.pi)


class BallLights(LightLaw):
    """Lights uniform in the unit ball. This law is not in the paper.

    Examples:
        >>> print(sf.BallLights().density([[0, 0, 0.5], [0, 0, 2]]).round(4))
        [0.2387 0.    ]
    """

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return _sample_unit_vectors(rng.uniform(0, 2, count), rng) * np.cbrt(rng.random((count, 1)))

    def log_marginal(self, axes: Array, parts: Array) -> Array:
        in_ball, remainder = _compute_squared_remainder(parts)
        # The unobserved components span a disk, a chord or a point, of radius √remainder.
        dimension = 3 - parts.shape[-1]
        log_measure = np.log([1, 2, np.pi][dimension]) + dimension / 2 * np.log(remainder)
        return np.where(in_ball, log_measure - np.log(4 * np.pi / 3), -np.inf)

    def log_noisy(self, response: Array, observed: Array) -> Array:
        # Three coordinates of a uniform point on the unit sphere of ℝ⁵ are uniform in the ball.
        return _integrate_noise(response, observed, dimension=5) - np.log(8 * np.pi**2 / 3)


class VonMisesFisherLights(LightLaw):
    """Lights of unit length with density ∝ exp(concentration · directionᵀℓ).

    At high concentration, the angular deviation is about 1/√concentration radians per axis.
    This law is not in the paper.

    Args:
        direction: A vector (3,) toward the mode.
        concentration: 0 for uniform lights; larger values narrow the distribution.

    Examples:
        >>> sf.VonMisesFisherLights([0, 1, 1], concentration=4).sample(5, seed=0).shape
        (5, 3)
    """

    unit_length = True

    def __init__(self, direction: ArrayLike = (0.0, 0.0, 1.0), concentration: float = 1.0) -> None:
        direction = _validate_vector("direction", direction)
        if not direction.any():
            raise InputError("direction must be a nonzero vector toward the mode; got (0, 0, 0).")
        self.direction = direction / np.hypot.reduce(direction)
        self.concentration = validate_non_negative("concentration", concentration)

    def __repr__(self) -> str:
        return f"VonMisesFisherLights({self.direction.tolist()}, {self.concentration})"

    @property
    def _log_peak(self) -> float:
        kappa = max(self.concentration, 1e-100)
        return np.log(kappa / -np.expm1(-2 * kappa)) - LOG_2PI

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        kappa = max(self.concentration, 1e-100)
        versines = -np.log1p(rng.random(count) * np.expm1(-2 * kappa)) / kappa
        basis = np.vstack([np.linalg.svd(self.direction[None]).Vh[1:], self.direction])
        return _sample_unit_vectors(versines.clip(max=2), rng) @ basis

    def log_marginal(self, axes: Array, parts: Array) -> Array:
        # For unit vectors μᵀℓ − 1 = −|ℓ − μ|²/2, which loses no digits at high concentration.
        kappa, parallel = self.concentration, self.direction @ axes
        log_density = self._log_peak - kappa / 2 * compute_squared_norm(parts - parallel)
        if parts.shape[-1] == 3:
            return log_density
        in_ball, remainder = _compute_squared_remainder(parts)
        radius = np.sqrt(remainder)
        perpendicular = np.sqrt(compute_squared_norm(self.direction - np.matvec(axes, parallel)))
        log_density -= kappa / 2 * (radius - perpendicular) ** 2
        # Sum over the unobserved components: two points for r = 2, and a circle for r = 1.
        if parts.shape[-1] == 2:
            total = (1 + np.exp(-2 * kappa * perpendicular * radius)) / radius
        else:
            total = 2 * np.pi * scipy.special.i0e(kappa * perpendicular * radius)
        return np.where(in_ball, log_density + np.log(total), -np.inf)

    def log_noisy(self, response: Array, observed: Array) -> Array:
        log_integral = _integrate_noise(response, observed, self.concentration * self.direction)
        return log_integral - self.concentration + self._log_peak


def _compute_normal_log_density(values: Array, dimension: int) -> Array:
    return -(compute_squared_norm(values) + dimension * LOG_2PI) / 2


def _compute_squared_remainder(parts: Array) -> tuple[Array, Array]:
    """Return where |parts| < 1, and 1 − |parts|² there; 1 elsewhere, to keep the log finite."""
    remainder = 1 - compute_squared_norm(parts)
    in_ball = remainder > 0
    return in_ball, np.where(in_ball, remainder, 1.0)


def _sample_unit_vectors(versines: Array, rng: np.random.Generator) -> Array:
    """Return unit vectors (N, 3) with z = 1 − `versines` (N,) and uniform azimuths."""
    # Sines are 10× faster in single precision. The length is then set in double precision.
    azimuth = rng.uniform(-np.pi, np.pi, len(versines)).astype(np.float32)
    x, y = np.cos(azimuth).astype(float), np.sin(azimuth).astype(float)
    radius = np.sqrt(versines * (2 - versines) / (x * x + y * y))
    return np.stack([radius * x, radius * y, 1 - versines]).T


def _diagonalize_response(response: Array, observed: Array) -> tuple[Array, Array, Array]:
    """Return U (..., 3, 3), S (..., 3) and `observed` @ V, for the SVD of `response` (..., 3, d).

    Negligible singular values become 0, and d = 2 is padded with zeros to 3.
    """
    axes, values, directions = np.linalg.svd(response)
    values[values <= RANK_TOLERANCE * values[..., :1]] = 0
    padding = np.eye(observed.shape[-1], max(observed.shape[-1], 3))
    parts = multiply_vector_matrix(observed, directions.mT @ padding)
    return axes, values @ padding[:3, :3], parts


def _integrate_noise(
    response: Array, observed: Array, linear_term: ArrayLike = (0, 0, 0), dimension: int = 3
) -> Array:
    """Return log ∫ N(observed − ℓᵀresponse) exp(linear_termᵀℓ) dS(ℓ) over the unit sphere."""
    axes, singular_values, parts = _diagonalize_response(response, observed)
    alpha, beta = parts[..., :3] / np.sqrt(2), singular_values / np.sqrt(2)
    log_integral = compute_log_sphere_integral(alpha, beta, linear_term @ axes, dimension)
    return log_integral + _compute_normal_log_density(parts[..., 3:], observed.shape[-1])


def _validate_vector(name: str, value: ArrayLike) -> Array:
    vector = validate_array(name, value)
    if vector.shape != (3,):
        raise InputError(f"{name} must be one vector (x, y, z); got shape {vector.shape}.")
    return np.broadcast_to(vector.copy(), 3)


def _validate_covariance(value: ArrayLike) -> Array:
    cov = validate_array("cov", value)
    if cov.shape not in ((), (3,), (3, 3)):
        raise InputError(f"cov must be a 3×3 matrix, or 1 or 3 variances; got shape {cov.shape}.")
    cov = cov if cov.ndim == 2 else cov * np.eye(3)
    if np.abs(cov - cov.T).max() > 1e-6 * np.abs(cov).max():
        raise InputError("cov is not symmetric. Pass the covariance itself, not a factor of it.")
    cov = np.broadcast_to((cov + cov.T) / 2, (3, 3))
    scale = np.sqrt(np.abs(cov.diagonal())).clip(min=1e-150)
    # With rounding, the Cholesky factorization of a singular matrix can succeed.
    if np.linalg.eigvalsh(cov / np.outer(scale, scale))[0] < 1e-15:
        raise InputError(
            f"cov is not positive definite: one eigenvalue is {np.linalg.eigvalsh(cov)[0]:.3g}. "
            "Use a positive variance in every direction."
        )
    return cov
