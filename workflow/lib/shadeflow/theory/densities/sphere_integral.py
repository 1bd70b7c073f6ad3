"""The integral of a Gaussian over a unit sphere: the noisy density under bounded lights.

    C = ∫ exp(−|α − βx|² + mᵀx) dS(x)        over |x| = 1, with βx taken entry by entry

A grid on the sphere fails once the noise is small. Instead, write δ(|x|² − 1) as the inverse
Laplace transform of e^(z(1 − |x|²)). The integral over x is then Gaussian, and one is left:

    C = (1/πi) ∫ e^φ(z) dz,     φ(z) = z + Σ (αβm + m²/4 − α²z)/d + ½ log(π/d),     d = β² + z

φ has one saddle on the real axis, right of every −β². From there |e^φ| falls along every ray
between 90° and 135°, so on a hyperbola in the middle of that sector the trapezoidal rule converges
geometrically, for any noise, concentration or distance into the tails.
"""

import numpy as np

from shadeflow.core.typing import Array

# Points per block. The temporary arrays of a block, with a column per node, fit in the CPU's cache.
BLOCK_SIZE = 400
MAX_NEWTON_ITERATIONS = 1000

# Each of three factors has a phase of up to −112.5°. This keeps their product off the branch cut.
_ROTATION = np.exp(15j * np.pi / 16)
# An exponent below which a term is lost in rounding.
_MIN_EXPONENT = -50

_STEP = 0.12
_PARAMETER = _STEP * (np.arange(36) + 0.5)
_ASYMPTOTE_ANGLE = np.pi / 8
# The upper half of the hyperbola, from the saddle, in units of the saddle's width.
_NODES = 2.5 * (np.sin(_ASYMPTOTE_ANGLE) - np.sin(_ASYMPTOTE_ANGLE - 1j * _PARAMETER))
_WEIGHTS = 2.5j * np.cos(_ASYMPTOTE_ANGLE - 1j * _PARAMETER) * _STEP
# Real and imaginary parts interleaved, so that one real matrix product evaluates a polynomial.
_NODE_POWERS = (_NODES ** np.arange(5)[:, None] / _ROTATION).view(float)

_PHASE_STEP = 2 * np.pi / 4096
_PHASE_FACTORS = np.exp(1j * _PHASE_STEP * np.arange(4096))


def compute_log_sphere_integral(alpha: Array, beta: Array, m: Array, dimension: int = 3) -> Array:
    """Return log C (...) for α, β and m (..., 3), which are padded with 0 if `dimension` is 5."""
    arrays = np.broadcast_arrays(alpha, beta, m)
    padding = ((0, dimension - 3), (0, 0))
    alpha, beta, m = (np.pad(array.reshape(-1, 3).T.copy(), padding) for array in arrays)
    result = np.empty(alpha.shape[1])
    for start in range(0, len(result), 10 * BLOCK_SIZE):
        block = np.s_[..., start : start + 10 * BLOCK_SIZE]
        result[block] = _integrate_block(alpha[block], beta[block], m[block])
    return result.reshape(arrays[0].shape[:-1])


def _integrate_block(alpha: Array, beta: Array, m: Array) -> Array:
    """Return log C (N,) for arrays (n, N)."""
    linear, min_beta_squared = alpha * beta + m / 2, (beta**2).min(axis=0)
    d = _find_saddle(linear, beta**2 - min_beta_squared)
    z = d.min(axis=0) - min_beta_squared
    exponents = (alpha * (beta / d) + m / (4 * d)) * m - alpha**2 * (z / d)
    at_saddle = z + (exponents + np.log(np.pi / d) / 2).sum(axis=0)
    return at_saddle + np.log(2 / np.pi * _integrate_contour((linear / d) ** 2, d))


def _find_saddle(linear: Array, gaps: Array) -> Array:
    """Return d = gaps + shift (n, N) at which φ′ = 0, that is Σ linear²/d² + 1/(2d) = 1.

    That sum's inverse square root is concave in the shift, so Newton's method rises to the root
    from any lower bound, such as the largest root of a single term.
    """
    shift = (0.25 + np.hypot(0.25, linear) - gaps).max(axis=0).clip(min=0.5)
    for _ in range(MAX_NEWTON_ITERATIONS):
        d = gaps + shift
        squares, variances = (linear / d) ** 2, 0.5 / d
        total = (squares + variances).sum(axis=0)
        if not (total > 1 + 1e-14).any():
            break
        slope = ((2 * squares + variances) / d).sum(axis=0)
        shift = shift + np.where(total > 1 + 1e-14, 2 * total * (np.sqrt(total) - 1) / slope, 0)
    return d


def _integrate_contour(squares: Array, d: Array) -> Array:
    """Return Im ∫ e^(φ − φ(saddle)) dz (N,) over the upper half of the hyperbola."""
    width = ((2 * squares + 0.5 / d) / d).sum(axis=0) ** -0.5
    relative = width / d
    # At the node t, the integrand is e^(numerator/denominator) / √denominator, in polynomials of t.
    numerator, denominator = np.zeros((2, 5, len(width)))
    numerator[1], denominator[0] = relative.sum(axis=0) / 2, 1
    for slope, quadratic in zip(relative[:3], squares * width * relative, strict=False):
        numerator[1:] += slope * numerator[:-1]
        numerator[2:] += quadratic * denominator[:-2]
        denominator[1:] += slope * denominator[:-1]
    for start in range(0, len(width), BLOCK_SIZE):
        block = np.s_[..., start : start + BLOCK_SIZE]
        inverse = 1 / (denominator[block].T @ _NODE_POWERS).view(complex)
        terms = _compute_exponential((numerator[block].T @ _NODE_POWERS).view(complex) * inverse)
        terms *= _compute_square_root(inverse)
        for slope in relative[3::2][block]:
            terms /= 1 + slope[:, None] * _NODES
        width[block] *= (terms @ (_WEIGHTS / np.sqrt(_ROTATION))).imag
    return width


def _compute_exponential(z: Array) -> Array:
    """Return e^z, with the phase from a table and a Taylor series: 3× as fast as `np.exp`."""
    steps = np.rint(z.imag / _PHASE_STEP)
    angle, magnitude = z.imag - steps * _PHASE_STEP, np.exp(z.real.clip(min=_MIN_EXPONENT))
    half_square, result = angle * angle / 2, np.empty_like(z)
    result.real = magnitude * (1 - half_square)
    result.imag = magnitude * angle * (1 - half_square / 3)
    return result * _PHASE_FACTORS.take(steps.astype(int) & (len(_PHASE_FACTORS) - 1))


def _compute_square_root(z: Array) -> Array:
    """Return the principal root of numbers clear of the negative axis, faster than `np.sqrt`."""
    bisector = z + np.abs(z)
    return bisector * (1 / np.sqrt(2 * bisector.real))
