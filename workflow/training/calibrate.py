"""Fit the constants of the paper's energy, on shapes that no study uses."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import cycle, product
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from command_line import run_main
from coordinate_search import search_coordinates
from renderings import render_calibration_views
from scipy.optimize import brentq
from typer import Option

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.errors import InputError
from shadeflow.core.silhouette import inflate
from shadeflow.core.typing import Array
from shadeflow.io.tables import write_table
from shadeflow.pipeline.config.load import Layer, load_config
from shadeflow.pipeline.experiment.scores import compute_crease_thresholds, has_false_crease
from shadeflow.reconstruction.paper.options import PAPER_ERRORS_DEG, SolverOptions
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.reconstruction.paper.solve import solve_problem
from shadeflow.rendering.lights import PERTURBATIONS, make_light_arc, perturb_light
from shadeflow.rendering.scene import Scene
from shadeflow.rendering.shading import shade_matte
from shadeflow.rendering.view import View


class PaperConstants(NamedTuple):
    """The searched constants. The defaults are the search's initial orders of magnitude.

    Cylindricity is excluded: errors under the true light would disable it, and errors under a
    perturbed light would tune it toward the claim that it is meant to test.
    """

    intensity: float = 30
    gradient: float = 3
    integrability: float = 0.1
    boundary: float = 3
    flatness: float = 1
    bending: float = 0.3
    integrability_edge: float = 0.01
    bending_edge: float = 0.01

    def round_values(self) -> PaperConstants:
        return PaperConstants(*(float(f"{value:.2g}") for value in self))

    def apply_to(self, options: SolverOptions) -> SolverOptions:
        values = self._asdict()
        scales = {name: values.pop(name, scale) for name, scale in options.scales}
        return options.replace(scales=scales, **values)


# A solve's cost in degrees is its error, plus a cost per iteration, plus a penalty for a false
# crease or no convergence. Without the iteration cost, the data weights would grow without bound.
_STEPS_PER_DEGREE, _FAILURE_PENALTY_DEG = 400, 45
# A smaller gain than this fraction of the cost is within the scatter between shapes.
_MIN_GAIN = 0.01
_PERTURBATION_ANGLE = np.radians(22.5)
# The image weight is sought between this power of ten and 1.
_MIN_EXPONENT = -4

# For each solve (S,): its error in degrees, its steps, and whether it is creased, and capped.
Evaluator = Callable[[PaperConstants], Array]


def make_evaluator(
    blobs: Sequence[View], ridged: Sequence[View], lights: Array, options: SolverOptions
) -> Evaluator:
    """Return a function that gives the outcomes (4, S) of `intensity` and `gradient`.

    False creases come mostly from a perturbed light, so each blob is also solved with one. Only
    that solve's failures and iterations count. Its error is ignored, as the claims are about it.
    """
    cases = [
        (v, inflate(v.mask), compute_crease_thresholds(v.normals, v.mask))
        for v in (*blobs, *ridged)
    ]

    @cache
    def evaluate(setting: str, constants: PaperConstants) -> list[tuple[float, float, bool, bool]]:
        rows, solver_options, perturbations = [], constants.apply_to(options), cycle(PERTURBATIONS)
        for (index, ((truth, mask, *_), start, allowed)), light in product(
            enumerate(cases), lights
        ):
            image = shade_matte(truth, light, "hemispheric")
            perturbed = [perturb_light(light, next(perturbations), _PERTURBATION_ANGLE)] * (
                index < len(blobs)
            )
            results = [
                solve_problem(
                    Problem(
                        Scene(image, mask, assumed, "hemispheric"),
                        PAPER_SETTINGS[setting],
                        solver_options,
                    ),
                    start,
                )
                for assumed in (light, *perturbed)
            ]
            error = compute_angle_deg(results[0].normals[mask], truth[mask]).mean()
            steps = sum(result.iterations for result in results) / len(results)
            creased = any(has_false_crease(result.normals, allowed) for result in results)
            rows.append(
                (float(error), steps, creased, not all(result.converged for result in results))
            )
        return rows

    # Without the scale that a setting does not use, its solves are found in the cache.
    return lambda constants: np.transpose(
        evaluate("intensity", constants._replace(gradient=0))
        + evaluate("gradient", constants._replace(intensity=0))
    )


def search_paper_constants(
    evaluate: Evaluator, multiples: Sequence[float]
) -> Iterator[dict[str, object]]:
    """Yield a table row per candidate. The last row that is `kept` is the result.

    From the largest factor to the smallest, each constant is multiplied or divided by it, until a
    full pass gains less than `_MIN_GAIN`.
    """
    candidates: list[PaperConstants] = []

    def compute_cost(constants: PaperConstants) -> Array:
        candidates.append(constants.round_values())
        error, steps, creased, capped = evaluate(candidates[-1])
        return (
            error + steps / _STEPS_PER_DEGREE + _FAILURE_PENALTY_DEG * np.maximum(creased, capped)
        )

    best = PaperConstants()
    best_errors = compute_cost(best)
    yield _make_row("none", candidates.pop(), True, evaluate)
    for factor in sorted(
        {round(max(multiple, 1 / multiple), 1) for multiple in multiples}, reverse=True
    ):
        previous = None
        while best != previous:
            previous = best
            for name in PaperConstants._fields:
                best, best_errors = search_coordinates(
                    compute_cost, best, best_errors, [name], factor, _MIN_GAIN
                )
                yield from (
                    _make_row(name, candidate, candidate == best.round_values(), evaluate)
                    for candidate in candidates
                )
                candidates.clear()


def fit_image_weight(
    blobs: Sequence[View], lights: Array, options: SolverOptions
) -> dict[str, float]:
    """Return the `image_weight` at which `intensity` has the paper's mean error, and that error.

    As in the paper's examples, there is one start, and only the true light is used.
    """
    starts, target = [inflate(view.mask) for view in blobs], np.mean(PAPER_ERRORS_DEG)

    @cache
    def compute_error(weight: float) -> float:
        errors, solver_options = [], options.replace(image_weight=weight, restarts=0)
        for ((truth, mask, *_), start), light in product(zip(blobs, starts, strict=True), lights):
            scene = Scene(shade_matte(truth, light, "hemispheric"), mask, light, "hemispheric")
            result = solve_problem(
                Problem(scene, PAPER_SETTINGS["intensity"], solver_options), start
            )
            errors.append(compute_angle_deg(result.normals[mask], truth[mask]).mean())
        return float(np.mean(errors))

    if not compute_error(1.0) < target < compute_error(10.0**_MIN_EXPONENT):
        raise InputError(
            f"no image weight gives the paper's error of {target:.1f}°: at 1 it is"
            f" {compute_error(1.0):.1f}°. Calibrate with the default `solver` and `image_size`."
        )
    exponent = brentq(
        lambda exponent: compute_error(10.0**exponent) - target, _MIN_EXPONENT, 0, xtol=0.005
    )
    weight = float(f"{10**exponent:.2g}")
    return {"image_weight": weight, "error_deg": compute_error(weight)}


def _make_row(
    changed: str, constants: PaperConstants, kept: bool, evaluate: Evaluator
) -> dict[str, object]:
    error, steps, creased, capped = evaluate(constants)
    options = constants.apply_to(SolverOptions())
    return {
        "changed": changed,
        **dict(options.scales),
        "error_deg": error.mean(),
        "kept": kept,
        "bending": options.bending,
        "typical_error_deg": np.exp(np.log(error).mean()),
        "creased": int(creased.sum()),
        "capped": int(capped.sum()),
        "integrability_edge": options.integrability_edge,
        "bending_edge": options.bending_edge,
        "steps": steps.mean(),
        "image_weight": options.image_weight,
    }


def main(output: Path, config_file: Annotated[Path | None, Option("--config")] = None) -> None:
    """Write each candidate to the table OUTPUT, for the `calibration` and `solver` of a config."""
    config = load_config([Layer.read(config_file)] if config_file else [])
    # The scales are those of `sf.reconstruct`, which has the full image weight and its restarts.
    options = config.solver.replace(image_weight=1.0, restarts=SolverOptions().restarts)
    blobs, ridged = render_calibration_views(config.calibration.shapes, config.image_size)
    lights = make_light_arc(config.calibration.lights)
    evaluate = make_evaluator(blobs, ridged, lights, options)
    rows: list[dict[str, Any]] = []
    for row in search_paper_constants(evaluate, config.calibration.factors):
        rows.append(row)
        if row["kept"]:
            print(f"Changed {row['changed']}: the mean error is {row['error_deg']:.2f}°.")
    best = [row for row in rows if row["kept"]][-1]
    constants = {name: best[name] for name in (*PaperConstants._fields, "cylindricity")}
    scaled = PaperConstants(*(best[name] for name in PaperConstants._fields)).apply_to(options)
    fitted = fit_image_weight(blobs, lights, scaled)
    print("With an image weight of {image_weight}, it is {error_deg:.2f}°.".format(**fitted))
    rows.append({"changed": "image_weight", "kept": True, **constants, **fitted})
    write_table(output, pd.DataFrame(rows))


if __name__ == "__main__":
    run_main(main)
