"""The paper's methods on an arbitrary image, which may be large or contain several objects."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.photometry import estimate_noise
from shadeflow.core.silhouette import inflate, make_flat_normals
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.border import classify_border
from shadeflow.reconstruction.auto.diagnostics import CUT_BORDER, MATTE_MODEL, describe_downsampling
from shadeflow.reconstruction.engine import subproblems
from shadeflow.reconstruction.engine.subproblems import Component, ProgressCallback, resize_normals
from shadeflow.reconstruction.paper.compiled import Minimizer, Solution
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.solve import downsample_scene, select_start
from shadeflow.reconstruction.reflectance import Reflectance
from shadeflow.reconstruction.result import Reconstruction, sum_energies
from shadeflow.rendering.choices import Border

_TYPICAL_ITERATIONS = 150
# The residual beyond the noise, as a fraction of the albedo, above which squares get a warning.
_MAX_RESIDUAL = 0.05
# Gloss and shadows do not take the median along the border this far, but a background does.
_MAX_BORDER_RESIDUAL = 0.25


def reconstruct_paper(
    problem: Problem,
    start: Array | None,
    reflectance: Reflectance,
    method: str,
    report: ProgressCallback,
    border: Border = "auto",
) -> Reconstruction:
    """Minimize `problem`, whose image excludes `reflectance.ambient`, on each object of its mask.

    Custom terms may hold arrays of the image's size, so they disable splitting and downsampling.
    """
    scene, mask = problem.scene, problem.mask
    components = [] if problem.custom_terms else subproblems.split_components(mask)
    components = components or [Component(np.s_[:, :], mask)]
    normals, results = mask[..., None] * np.array([0, 0, 1], np.float32), []
    for (box, region), report_object in subproblems.iterate_with_progress(components, report):
        cropped = replace(
            problem, scene=scene._replace(image=scene.image[box] * region, mask=region)
        )
        cropped_start = None if start is None else start[box]
        results.append(_solve_object(cropped, cropped_start, report_object, border, normals[box]))
    # The first object is the largest.
    solutions, term_energies, (factor, *_), (kind, *_) = zip(*results, strict=True)
    _, energies, iterations, converged, stalled = zip(*solutions, strict=True)
    solution = Solution(normals, sum(energies), max(iterations), all(converged), any(stalled))
    report(1.0)
    rows, columns = (max(round(length / factor), 1) for length in mask.shape)
    image, shading = scene.image + reflectance.ambient, reflectance.shade(normals) * mask
    noise, albedo = estimate_noise(image, mask), reflectance.albedo
    residual = np.abs(shading - image) / albedo
    return Reconstruction(
        normals=normals,
        mask=mask,
        shading=shading,
        light=reflectance.light,
        lighting=reflectance.lighting,
        method=method,
        albedo=albedo,
        ambient=reflectance.ambient,
        gloss=0.0,
        noise=noise,
        misfit=float(residual[mask].mean()),
        solved_size=(rows, columns),
        iterations=solution.iterations,
        converged=solution.converged,
        energies=sum_energies(term_energies),
        border=kind,
        diagnostics=(
            MATTE_MODEL,
            *([CUT_BORDER] if kind == "cut" and not mask.all() else []),
            *_check_solution(solution, problem.options.loss, residual, mask, noise / albedo),
            *describe_downsampling(mask, (rows, columns)),
        ),
    )


def _check_solution(
    solution: Solution, loss: str, residual: Array, mask: Array, noise: float
) -> Iterator[Diagnostic]:
    """Yield the diagnostics of a solve. `residual` (H, W) and `noise` are in albedos."""
    if not solution.converged:
        code, fix = ("iteration_limit", "reached the iteration limit. Raise `iterations`")
        if solution.stalled:
            code, fix = ("stalled", "stalled before a minimum. Narrow the range of `weights`")
        yield make_warning(code, f"After {solution.iterations:,} iterations, the solve {fix}.")
    if loss == "robust":
        message = "The image terms use a robust loss, which is not from the paper."
        yield make_assumption("robust_loss", message)
    elif (mean := residual[mask].mean()) > _MAX_RESIDUAL + noise:
        summary = f"The mean shading residual is {mean:.0%} of the albedo."
        is_border = mask & ~ndimage.binary_erosion(mask, iterations=4)
        # A highlight can distort the whole surface, and then the border is no worse than the rest.
        threshold = max(_MAX_BORDER_RESIDUAL, 2 * np.median(residual[mask]))
        if np.median(residual[is_border]) > threshold:
            yield make_warning(
                "border_residual",
                f"{summary} No shape fits the pixels along the border. Check that `mask` excludes"
                " the background, and check `light` and `albedo`.",
            )
        else:
            yield make_warning(
                "large_residual",
                f"{summary} Gloss, varying albedo and shadows bias the squared loss. Set the solver"
                ' option `loss="robust"`, and check `mask` and `light`.',
            )


def _solve_object(
    problem: Problem, start: Array | None, report: ProgressCallback, border: Border, out: Array
) -> tuple[Solution, dict[str, float], float, Border]:
    """Write one object's normals to `out`. Return its solve, its energies, its scale and border."""
    mask, factor = problem.mask, 1.0
    if mask.sum() > subproblems.MAX_SOLVE_PIXELS and not problem.custom_terms:
        factor = np.sqrt(mask.sum() / subproblems.MAX_SOLVE_PIXELS)
        problem = replace(problem, scene=downsample_scene(problem.scene, factor))
    if border == "auto":
        border = classify_border(problem.scene.image, problem.mask, problem.scene.lighting)
    if border == "cut":
        problem = replace(problem, weights={**problem.weights, "boundary": 0.0})
    if start is None:
        is_flat = border == "cut" or problem.options.start == "flat"
        start = (make_flat_normals if is_flat else inflate)(problem.mask)
    else:
        start = resize_normals(start, mask, problem.mask)
    start, minimizer = select_start(problem, start), Minimizer(problem)
    # The iteration count is unknown in advance, so the reported fraction only approaches 1.
    solution = minimizer.minimize(
        start, problem.options.iterations, lambda k, _: report(k / (k + _TYPICAL_ITERATIONS))
    )
    np.copyto(out, resize_normals(solution.normals, problem.mask, mask), where=mask[..., None])
    return solution, minimizer.compute_term_energies(solution.normals), factor, border
