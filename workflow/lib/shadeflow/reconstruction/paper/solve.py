"""Minimization of the paper's energy, with optional random restarts that are not from the paper.

A band of the surface can be mirrored about the light without changing its shading, so the energy
has many local minima. The restarts run a few iterations from the initial shape and from random
ones, on a downsampled copy, and select the lowest energy.
"""

import math
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter

import numpy as np
from scipy import ndimage

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine.subproblems import Level, downsample_level, resize_normals
from shadeflow.reconstruction.paper.compiled import IterationCallback, Minimizer, Solution
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import SHARED_WEIGHTS
from shadeflow.rendering.scene import Scene

# The downsampled mask's radius in pixels. A smaller one loses the ridges.
_SEARCH_RADIUS = 20
# Each random start is first minimized with this factor on the image terms. At full weight, they
# pull each pixel to the nearest normal of its intensity, which locks in mirrored bands.
_WEAK_FACTOR = 0.03
# The iterations of that stage; then, at full weight, of its best third and of the initial shape.
_WEAK_STEPS, _LEADING_STEPS, _BASELINE_STEPS = 30, 50, 70
# Two solutions are distinct minima if this fraction of their normals differ by this angle.
_DISTINCT_FRACTION, _DISTINCT_ANGLE = 0.02, np.radians(10)
# The ranges of a random surface's smoothing, in radii, and of its root mean square slope.
_SMOOTHING, _SLOPE = (0.15, 0.35), (0.3, 0.9)


def solve_problem(
    problem: Problem, start: Array, callback: IterationCallback = lambda *_: None
) -> Solution:
    """Minimize from the normals `start` (H, W, 3), or from a better restart.

    Only the iterations at full size are counted and passed to `callback`.
    """
    start = select_start(problem, start)
    return Minimizer(problem).minimize(start, problem.options.iterations, callback)


def select_start(problem: Problem, start: Array) -> Array:
    """Return the normals (H, W, 3) of a restart that reaches a lower energy, or else `start`."""
    if not problem.options.restarts:
        return start
    small = _downsample_problem(problem, start)
    small_start = resize_normals(start, problem.mask, small.mask)
    slopes = _generate_slopes(small.mask.shape, small.radius, problem.options.restarts)
    image_terms = small.weights.keys() - SHARED_WEIGHTS
    weak = {name: _WEAK_FACTOR * small.weights[name] for name in image_terms}
    minimize = Minimizer(small).minimize
    minimize_weakly = Minimizer(replace(small, weights={**small.weights, **weak})).minimize
    baseline, energy = minimize(small_start, _BASELINE_STEPS), attrgetter("energy")
    candidates = (minimize_weakly(_add_slopes(small_start, item), _WEAK_STEPS) for item in slopes)
    distinct: list[Solution] = []
    for candidate in sorted(candidates, key=energy):
        if all(_are_distinct(candidate, other, small.mask) for other in distinct):
            distinct.append(candidate)
    leading = distinct[: math.ceil(len(slopes) / 3)]
    best = min((minimize(item.normals, _LEADING_STEPS) for item in leading), key=energy)
    if best.energy >= baseline.energy or not _are_distinct(best, baseline, small.mask):
        return start
    return resize_normals(best.normals, small.mask, problem.mask)


def _are_distinct(candidate: Solution, other: Solution, mask: Array) -> bool:
    cosines = np.vecdot(candidate.normals, other.normals)[mask]
    return bool(np.mean(cosines < np.cos(_DISTINCT_ANGLE)) > _DISTINCT_FRACTION)


def downsample_scene(scene: Scene, factor: float) -> Scene:
    """Return `scene` downsampled by `factor` along each axis."""
    original = Level(scene.image * scene.mask, scene.mask, np.zeros_like(scene.mask), 1)
    level = downsample_level(original, factor)
    return scene._replace(image=level.image, mask=level.mask)


def _downsample_problem(problem: Problem, start: Array) -> Problem:
    """Return `problem` downsampled, or unchanged if a custom term cannot be rescaled."""
    scene, factor = problem.scene, problem.radius / _SEARCH_RADIUS
    if factor < 1.25:
        return problem
    options = problem.options.replace(blur=problem.blur / factor)
    small = replace(problem, scene=downsample_scene(scene, factor), options=options)
    if not problem.custom_terms:
        return small

    # A sum over pixels scales with the area, but a sum of squared differences does not. The
    # exponent is measured from the term's values on one surface at both sizes.
    (slopes,) = _generate_slopes(small.mask.shape, _SEARCH_RADIUS, 1)
    coarse = _add_slopes(resize_normals(start, problem.mask, small.mask), slopes)
    coarse = coarse * small.mask[..., None]
    fine = resize_normals(coarse, small.mask, scene.mask)
    weights, ratio = dict(problem.weights), problem.radius / small.radius
    for name, term in problem.custom_terms.items():
        try:
            fine_value = term(fine.astype(float), scene.copy())[0]
            growth = fine_value / term(coarse.astype(float), small.scene.copy())[0]
            weights[name] *= ratio ** round(math.log(growth, ratio))
        except InputError, ArithmeticError, ValueError:
            return problem
    return replace(small, weights=weights)


@lru_cache(maxsize=2)
def _generate_slopes(shape: tuple[int, int], radius: float, count: int) -> list[Array]:
    """Return the slopes (H, W, 2) of `count` smooth random surfaces, from a fixed seed."""
    rng, fields = np.random.default_rng(0), []
    for _ in range(count):
        noise, width = rng.standard_normal(shape), radius * rng.uniform(*_SMOOTHING)
        row_slope, column_slope = (
            ndimage.gaussian_filter(noise, width, order) for order in ((1, 0), (0, 1))
        )
        size = np.sqrt(np.mean(row_slope**2 + column_slope**2)) + 1e-12
        fields.append(np.dstack([column_slope, -row_slope]) * rng.uniform(*_SLOPE) / size)
    return fields


def _add_slopes(normals: Array, slopes: Array) -> Array:
    """Return unit normals (H, W, 3) after adding `slopes` (H, W, 2) to the surface gradient."""
    tilted = np.dstack([normals[..., :2] - slopes * normals[..., 2:], normals[..., 2]])
    return tilted / np.sqrt(np.maximum(np.vecdot(tilted, tilted), 1e-12))[..., None]
