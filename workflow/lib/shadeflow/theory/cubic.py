"""Ray intersection and numerical differentiation of a patch's cubic surface.

Only the surface's definition is used, so this module verifies `Patch`'s closed forms independently.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shadeflow.core.tensors import compute_squared_norm, multiply_vector_matrix, stack_matrix
from shadeflow.core.typing import Array
from shadeflow.theory.patch import Patch

CIRCLE_POINT_COUNT = 16
STEP_COUNT = 16  # of the continuation along a ray


class _LineOfSight(NamedTuple):
    """The height above the surface of the point (x, y, z), as c0 + c1 z + c2 z² + c3 z³."""

    c0: Array
    c1: Array
    c2: Array
    c3: Array

    def evaluate(self, z: Array) -> Array:
        return self.c0 + z * (self.c1 + z * (self.c2 + z * self.c3))

    def evaluate_derivative(self, z: Array) -> Array:
        """Return the height's derivative, which is positive where the surface faces the viewer."""
        return self.c1 + z * (2 * self.c2 + z * (3 * self.c3))

    def find_root(self, start: Array) -> Array:
        """Return the result of Newton's method, whose later iterations skip converged rays."""
        z = self._iterate_newton(start, count=3)
        slow = np.abs(self.evaluate(z)) > 1e-15 * np.abs(self.c0)
        rays = _LineOfSight(*(np.broadcast_to(c, z.shape)[slow] for c in self))
        z[slow] = rays._iterate_newton(z[slow], count=5)
        return z

    def _iterate_newton(self, z: Array, count: int) -> Array:
        for _ in range(count):
            z = z - self.evaluate(z) / self.evaluate_derivative(z)
        return z


def compute_visible_normals(patch: Patch, x: Array, y: Array) -> tuple[Array, Array]:
    """Return the normals (..., 3) and the visibility mask (...) at image points (...).

    A ray can intersect a cubic three times. Continuation from the center tracks the branch that
    contains the origin; a point is invisible once that branch faces away from the viewer.
    """
    shape = np.broadcast_shapes(patch.shape, x.shape, y.shape)
    z, branch, visible = np.zeros(shape), np.zeros(shape), np.ones(shape, dtype=bool)
    tolerance, build_ray = 1e-9 * np.hypot(x, y), _expand_line_of_sight(patch, x, y)
    with np.errstate(all="ignore"):  # Newton's method diverges beyond the silhouette
        for step in range(1, STEP_COUNT + 1):
            ray = build_ray(step / STEP_COUNT)
            z = ray.find_root(start=z * step / max(step - 1, 1))
            # Beyond a silhouette, Newton's method can jump to a second front-facing branch, which
            # lies across the cubic's inflection.
            is_folded = (ray.c3 > 0) & (ray.c2**2 > 3 * ray.c1 * ray.c3)
            previous_branch, branch = branch, np.sign(ray.c2 + 3 * ray.c3 * z) * is_folded
            visible &= (np.abs(ray.evaluate(z)) <= tolerance) & (ray.evaluate_derivative(z) > 0)
            visible &= branch * previous_branch >= 0
        return np.where(visible[..., None], _compute_normal(patch, x, y, z), 0.0), visible


def compute_numerical_response(patch: Patch) -> Array:
    """Return J = [Dn | B] (3, 5) of one patch, with (Ix, Iy, Ixx, Ixy, Iyy) = ℓᵀJ, numerically.

    The normal is analytic in x and y, so the Fourier transform of its values on two small complex
    circles holds its Taylor coefficients. That loses far fewer digits than real differences.
    """
    radius = 0.04 * np.cos(patch.slant) ** 2 / (patch.bending() or 1.0)
    circle = radius * np.exp(2j * np.pi * np.arange(CIRCLE_POINT_COUNT) / CIRCLE_POINT_COUNT)
    x, y = np.meshgrid(circle, circle, indexing="ij")
    z = _expand_line_of_sight(patch, x, y)(1).find_root(start=np.zeros_like(x))
    taylor = np.fft.fft2(_compute_normal(patch, x, y, z), axes=(0, 1), norm="forward").real
    scales = np.array([radius, radius, radius**2 / 2, radius**2, radius**2 / 2])
    return taylor[[1, 0, 2, 1, 0], [0, 1, 0, 1, 2]].T / scales


def _expand_line_of_sight(patch: Patch, x: Array, y: Array) -> Callable[[float], _LineOfSight]:
    """Expand w + q(s, t) along (s, t, w) = Rᵀ(r x, r y, z) in powers of z, as a function of r."""
    x_axis, y_axis, (ds, dt, dw) = np.moveaxis(_compute_rotation(patch), (-2, -1), (0, 1))
    s, t, w = (x * a + y * b for a, b in zip(x_axis, y_axis, strict=True))
    k1, k2 = patch.k1, patch.k2
    gradient_s, gradient_t = _compute_cubic_gradient(patch, s, t)
    step_s, step_t = _compute_cubic_gradient(patch, ds, dt)
    quadratic, cubic = (k1 * s * s + k2 * t * t) / 2, (s * gradient_s + t * gradient_t) / 3
    quadratic_z, cubic_z = ds * k1 * s + dt * k2 * t, ds * gradient_s + dt * gradient_t
    cubic_zz = s * step_s + t * step_t
    return lambda r: _LineOfSight(
        c0=r * (w + r * (quadratic + r * cubic)),
        c1=dw + r * (quadratic_z + r * cubic_z),
        c2=(k1 * ds * ds + k2 * dt * dt) / 2 + r * cubic_zz,
        c3=(ds * step_s + dt * step_t) / 3,
    )


def _compute_normal(patch: Patch, x: Array, y: Array, z: Array) -> Array:
    """Return the unit normals (..., 3) at points of the surface."""
    rotation, points = _compute_rotation(patch), np.stack(np.broadcast_arrays(x, y, z), axis=-1)
    s, t, w = np.moveaxis(multiply_vector_matrix(points, rotation), -1, 0)
    cubic_s, cubic_t = _compute_cubic_gradient(patch, s, t)
    slope_s, slope_t = patch.k1 * s + cubic_s, patch.k2 * t + cubic_t
    local_normal = np.stack([slope_s, slope_t, np.ones_like(w)], axis=-1)
    # np.linalg.norm would conjugate, and the result would no longer be analytic.
    length = np.sqrt(compute_squared_norm(local_normal))
    return multiply_vector_matrix(local_normal, rotation.mT) / length[..., None]


def _compute_cubic_gradient(patch: Patch, s: Array, t: Array) -> tuple[Array, Array]:
    """Return the derivatives of q's third-order part along s and t."""
    f, g, h, i = patch.f, patch.g, patch.h, patch.i
    return (f * s * s + h * t * t) / 2 + g * s * t, (g * s * s + i * t * t) / 2 + h * s * t


def _compute_rotation(patch: Patch) -> Array:
    """Return R as three rotations: by φ about z, by the slant about y, by the tilt about z."""
    rotation = np.eye(3)
    for angle, axes in ((patch.tilt, [0, 1, 2]), (patch.slant, [1, 2, 0]), (patch.phi, [0, 1, 2])):
        cos, sin = np.cos(angle), np.sin(angle)
        about_z = stack_matrix([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        rotation = rotation @ about_z[..., axes, :][..., axes]
    return rotation
