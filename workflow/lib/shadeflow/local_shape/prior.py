"""The prior distribution of a patch's curvature and third-order terms."""

from dataclasses import astuple, dataclass, fields

import numpy as np

from shadeflow.core.fitted_constants import load_module_constants
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_array, validate_non_negative, validate_positive
from shadeflow.theory.height import diagonalize_curvature
from shadeflow.theory.patch import Patch

_FITTED = load_module_constants(__file__)


@dataclass(frozen=True)
class PatchPrior:
    """An isotropic distribution of curvature and third-order shape.

    Lengths are in units of the object's radius, which is that of a disc with its area in the image.
    The defaults are fitted on generated shapes by the rule `fit_patch_prior`.

    Each patch has a roughness τ, whose logarithm is normal around 0. Given τ, the mean
    curvature (κ1 + κ2)/2 and the two components of the rest of the shape operator are normal with
    deviations in proportion to τ, and the third-order terms are normal in proportion to τ².

    Attributes:
        mean: The mean of the mean curvature. A ball has 1, and convex is positive.
        mean_spread: Its standard deviation.
        anisotropy: That of the two components whose joint length is (κ1 − κ2)/2.
        third_mean: That of the two components of (f + h, g + i)/4, by which the mean curvature
            changes along the surface.
        third_twist: That of the other two, (f − 3h, 3g − i)/4.
        roughness: The standard deviation of log τ. With 0, the law is Gaussian.

    Examples:
        >>> zero_mean_prior = sf.PatchPrior(mean=0)
        >>> zero_mean_prior.sample(5, radius=100).shape
        (5,)
    """

    mean: float = _FITTED["mean"]
    mean_spread: float = _FITTED["mean_spread"]
    anisotropy: float = _FITTED["anisotropy"]
    third_mean: float = _FITTED["third_mean"]
    third_twist: float = _FITTED["third_twist"]
    roughness: float = _FITTED["roughness"]

    def __post_init__(self) -> None:
        validate_array("mean", self.mean).item()
        validate_non_negative("roughness", self.roughness)
        for field in fields(self)[1:-1]:
            validate_positive(field.name, getattr(self, field.name))

    def sample(self, count: int, radius: float = 1.0, seed: int = 0) -> Patch:
        """Sample fronto-parallel patches (count,) of an object with this `radius`."""
        rng = np.random.default_rng(seed)
        tau = np.exp(self.roughness * rng.standard_normal(count)) / radius
        values = self.spreads()[:, None] * rng.standard_normal((7, count))
        second, third = tau * values[:3] + self.mean / radius * np.eye(3, 1), tau**2 * values[3:]
        return build_patch_from_harmonics(np.zeros(count), np.zeros(count), second, third)

    def spreads(self) -> Array:
        """Return the standard deviations (7,) of the components above, at τ = 1."""
        return np.repeat(astuple(self)[1:-1], [1, 2, 2, 2])


def compute_harmonics(patch: Patch) -> tuple[Array, Array]:
    """Return a patch's shape along a direction θ of its tangent plane, as Fourier coefficients.

    The curvature is s₀ + s₁ cos 2θ + s₂ sin 2θ, with s (3, ...). The third derivative is
    3c₀ cos θ + 3c₁ sin θ + c₂ cos 3θ + c₃ sin 3θ, with c (4, ...). θ starts at the tilt.
    """
    f, g, h, i, rotation = patch.f, patch.g, patch.h, patch.i, np.exp(1j * patch.phi)
    mean, second = (patch.k1 + patch.k2) / 2, (patch.k1 - patch.k2) / 2 * rotation**2
    first = (f + h + 1j * (g + i)) / 4 * rotation
    third = (f - 3 * h + 1j * (3 * g - i)) / 4 * rotation**3
    cubic = np.array([first.real, first.imag, third.real, third.imag])
    return np.array([mean, second.real, second.imag]), cubic


def build_patch_from_harmonics(slant: Array, tilt: Array, second: Array, cubic: Array) -> Patch:
    """Invert `compute_harmonics`, with |k1| ≥ |k2|."""
    k1, k2, phi = diagonalize_curvature(*second)
    first = (cubic[0] + 1j * cubic[1]) * np.exp(-1j * phi)
    third = (cubic[2] + 1j * cubic[3]) * np.exp(-3j * phi)
    f, g = 3 * first.real + third.real, first.imag + third.imag
    h, i = first.real - third.real, 3 * first.imag - third.imag
    return Patch(slant, tilt, k1, k2, phi, f, g, h, i)
