"""Custom energy terms: validation of their return values, and a gradient check."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.silhouette import find_contour, inflate
from shadeflow.core.typing import Array
from shadeflow.reconstruction.paper.problem import CustomTerm
from shadeflow.rendering.choices import Lighting
from shadeflow.rendering.scene import Scene
from shadeflow.rendering.shading import shade_matte

# A derivative passes if central differences with any of these steps match it within the tolerance.
# The long step is for single-precision terms, and the short one for non-smooth terms.
_STEPS, _TOLERANCE = (1e-5, 1e-3, 1e-7), 0.005
# The relative difference between two calls that a multithreaded float32 sum can cause.
_ROUNDING = 1e-6


def check_term(term: Callable[..., Any], scene: Scene | None = None) -> None:
    """Check the derivative of a custom energy term against finite differences.

    A term is a function `term(normals, scene)` of normals (H, W, 3) and a `Scene`. It returns its
    value, and its derivative (H, W, 3) with respect to the three unconstrained components of each
    normal. Only the mask's pixels count. The scene's arrays are read-only.

    Args:
        term: The function.
        scene: The scene to check it on. The default is a small rendering of a bumpy object.

    Raises:
        InputError: If the term returns something else, writes to the scene, is random, or has a
            wrong derivative.

    Examples:
        >>> def upright(normals, scene):
        ...     return np.sum(normals[..., 1] ** 2), 2 * normals * [0, 1, 0]
        >>> sf.check_term(upright)
    """
    if not callable(term):
        raise InputError(f"term must be a function term(normals, scene); got {type(term).__name__}")
    if not isinstance(scene, Scene | None):
        raise InputError(f"scene must be an sf.Scene or None; got {type(scene).__name__}")
    check_derivative(wrap_term(getattr(term, "__name__", "term"), term), scene)


def wrap_term(name: str, term: Callable[..., Any]) -> CustomTerm:
    """Wrap `term` to pass it a read-only scene, and to validate every return value."""
    cached_scene = read_only_scene = None

    def validated_term(normals: Array, scene: Scene) -> tuple[float, Array]:
        nonlocal cached_scene, read_only_scene
        if scene is not cached_scene:
            cached_scene, read_only_scene = scene, _copy_read_only(scene)
        try:
            returned = term(normals, read_only_scene)
        except Exception as error:
            # NumPy raises a ValueError, and Numba a typing error.
            if not re.search(r"is read-only|(setitem|modify)\W+readonly array", str(error)):
                raise
            raise InputError(
                f"the term {name!r} writes to a read-only array. The scene's arrays are read-only,"
                " since every iteration reuses them. Work on a copy, such as"
                f" `scene.image.copy()`.\n{error}"
            ) from error
        try:
            value, derivative = returned
            value, derivative = np.asarray(value, float).reshape(()), np.asarray(derivative, float)
        except TypeError, ValueError:
            raise InputError(
                f"the term {name!r} does not return a number and an array. End it with `return"
                " value, derivative`, where the value is summed over the pixels."
            ) from None
        if derivative.shape != normals.shape:
            raise InputError(
                f"the term {name!r} returns a derivative of shape {derivative.shape}; expected the"
                f" shape of the normals, {normals.shape}."
            )
        # A non-finite value only makes the line search backtrack.
        if np.isfinite(value) and not (
            np.isfinite(derivative.sum()) or np.isfinite(derivative[scene.mask].sum())
        ):
            raise _make_non_finite_error(name)
        return float(value), derivative

    validated_term.__name__ = name
    return validated_term


def check_derivative(term: CustomTerm, scene: Scene | None = None) -> None:
    """Raise `InputError` if a wrapped `term` is random, or its derivative is wrong."""
    scene, rng = (scene or make_sample_scene()).copy(), np.random.default_rng(0)
    normals, in_mask = _make_bumpy_normals(scene.mask, rng), scene.mask[..., None]
    value, derivative = term(normals.copy(), scene)
    if not np.isfinite(value):
        raise _make_non_finite_error(term.__name__)
    derivative = np.where(in_mask, derivative, 0)
    second_value, second_derivative = term(normals.copy(), scene)
    change = np.linalg.norm(np.where(in_mask, second_derivative, 0) - derivative)
    if abs(second_value - value) > _ROUNDING * abs(value) or (
        change > _ROUNDING * np.linalg.norm(derivative)
    ):
        raise InputError(
            f"the term {term.__name__!r} returns two results for the same normals, so it is random"
            " or stateful, and cannot be minimized. Draw random numbers once, outside the"
            " function, or from `np.random.default_rng(0)` inside it."
        )
    # Errors are often confined to one component, or to the contour, where neighbors are missing.
    for region in (in_mask, find_contour(scene.mask)[..., None]):
        for axis_name, axis in zip("xyz", np.eye(3), strict=True):
            direction = region * axis * rng.standard_normal(in_mask.shape)
            analytic_slope = float(np.vdot(derivative, direction))
            size = np.linalg.norm(derivative * direction)
            slopes = []
            for step in _STEPS:
                forward, backward = (term(normals + h * direction, scene)[0] for h in (step, -step))
                slopes.append((forward - backward) / (2 * step))
                rounding = 1e-14 * abs(value) / step
                if abs(slopes[-1] - analytic_slope) <= _TOLERANCE * size + rounding:
                    break
            else:
                raise InputError(
                    f"the derivative of the term {term.__name__!r} is wrong. Along a perturbation"
                    f" of n_{axis_name}, it predicts a slope of {analytic_slope:.4g}, but finite"
                    f" differences give {slopes[0]:.4g}. Differentiate with respect to all three"
                    " components, as unconstrained variables."
                )


def make_sample_scene(
    shape: tuple[int, int] = (44, 52), lighting: Lighting = "hemispheric"
) -> Scene:
    """Return a scene of a bumpy object. The default is not square, to expose swapped axes."""
    x, y = np.meshgrid(np.linspace(-1, 1, shape[1]), np.linspace(1, -1, shape[0]))
    mask = (x / 0.85) ** 2 + (y / 0.8 + 0.2 * x) ** 2 < 1
    light = normalize_vectors([0.3, 0.4, 0.85])
    normals = _make_bumpy_normals(mask, np.random.default_rng(1))
    return Scene(shade_matte(normals, light, lighting), mask, light, lighting)


def _copy_read_only(scene: Scene) -> Scene:
    copy = scene.copy()
    for array in (copy.image, copy.mask, copy.light):
        array.flags.writeable = False
    return copy


def _make_bumpy_normals(mask: Array, rng: np.random.Generator) -> Array:
    """Return normals (H, W, 3) that have no symmetry and no flat part."""
    bumps = ndimage.gaussian_filter(rng.standard_normal((*mask.shape, 3)), (4, 4, 0))
    return normalize_vectors(inflate(mask) + [0, 0, 0.1] + bumps * [2, 2, 0]) * mask[..., None]


def _make_non_finite_error(name: str) -> InputError:
    return InputError(
        f"the term {name!r} returns NaN or infinity. The normals are zero outside the mask, so sum"
        " over `scene.mask` alone, and guard any division by a length that can be 0."
    )
