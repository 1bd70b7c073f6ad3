"""Fit the constants of `blur: auto` and `loss: robust`, on renderings that nothing else uses."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from command_line import run_main
from coordinate_search import search_coordinates
from renderings import render_calibration_views, render_capture, sample_view

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.directions import VIEW_DIRECTION
from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.seeds import create_rng
from shadeflow.core.silhouette import inflate
from shadeflow.core.typing import Array
from shadeflow.io.tables import write_table
from shadeflow.reconstruction.paper.options import (
    PAPER_IMAGE_WEIGHT,
    PhotographConstants,
    SolverOptions,
)
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.reconstruction.paper.solve import solve_problem
from shadeflow.rendering.lights import sample_cap
from shadeflow.rendering.scene import Scene
from shadeflow.rendering.shading import add_noise, fit_albedo, shade_matte

# The search starts from these orders of magnitude.
_START = PhotographConstants(4, 0.15, 0.05, 0.12, 1, 3)
_FACTORS = (2, 1.4)
# As in `calibrate`, a smaller relative gain is within the scatter between shapes.
_MIN_GAIN = 0.01
_SIZE, _MAX_LIGHT_SLANT = 128, np.radians(50)
_NOISE_LEVELS = (0, 0.005, 0.02)


class LabeledScene(NamedTuple):
    """A solver's input and start, and the true normals (H, W, 3) for scoring."""

    scene: Scene
    start: Array
    truth: Array


def render_noisy_blobs(count: int) -> list[LabeledScene]:
    """Return calibration blobs as 8-bit images, two thirds of them with noise too."""
    cases = []
    for index, (truth, mask, *_) in enumerate(render_calibration_views(count, _SIZE)[0]):
        rng = create_rng(index, "noisy blob")
        light = sample_cap(rng, VIEW_DIRECTION, _MAX_LIGHT_SLANT)
        image = add_noise(
            shade_matte(truth, light, "hemispheric"), mask, _NOISE_LEVELS[index % 3], rng
        )
        scene = Scene(np.rint(255 * image) / 255, mask, light, "hemispheric")
        cases.append(LabeledScene(scene, inflate(mask), truth))
    return cases


def simulate_photograph(index: int) -> LabeledScene:
    """Return a figurine under one light, with paint, gloss, cast shadows and bounced light."""
    rng = create_rng(index, "robust loss")
    view, light = sample_view(rng, _SIZE), sample_cap(rng, VIEW_DIRECTION, _MAX_LIGHT_SLANT)
    mask, normals = view.coverage >= 0.5, np.moveaxis(view.normals, 0, -1)
    truth = normals / (np.linalg.norm(normals, axis=-1, keepdims=True) + 1e-9) * mask[..., None]
    image = render_capture(view, light[None], rng)[0] @ LUMINANCE * mask
    albedo = fit_albedo(image[None], light[None], truth)
    return LabeledScene(Scene(image, mask, light, "point", albedo), inflate(mask), truth)


def fit_loss_constants(
    blobs: Sequence[LabeledScene], photographs: Sequence[LabeledScene]
) -> Iterator[dict[str, object]]:
    """Yield a table row per fitted group of constants. The last row is the result.

    The blur is fitted on `blobs`, with squared loss, at both image weights that are in use. The
    other constants are fitted on `photographs`, at the study's weight. The light is the true one.
    """
    study = SolverOptions(restarts=0, image_weight=PAPER_IMAGE_WEIGHT)
    robust = [study.replace(loss="robust")]
    blurred = _make_error_function(blobs, "gradient", [study, study.replace(image_weight=1)])
    intensity, gradient = (
        _make_error_function(photographs, name, robust) for name in ("intensity", "gradient")
    )

    def compute_both(constants: PhotographConstants) -> Array:
        return np.concatenate([intensity(constants), gradient(constants)])

    best = _START
    for names, compute_errors in (
        (["blur"], blurred),
        (["shadow"], compute_both),
        (["intensity_width", "intensity_gain"], intensity),
        (["gradient_width", "gradient_gain"], gradient),
        (["shadow"], compute_both),
    ):
        for factor in _FACTORS:
            previous = None
            while best != previous:
                previous = best
                best, errors = search_coordinates(
                    compute_errors, best, compute_errors(best), names, factor, _MIN_GAIN
                )
        yield {
            "fitted": " and ".join(names),
            **_round_constants(best)._asdict(),
            "error_deg": errors.mean(),
        }


def _make_error_function(
    cases: Sequence[LabeledScene], setting: str, options: Sequence[SolverOptions]
) -> Callable[[PhotographConstants], Array]:
    @cache
    def compute_errors(constants: PhotographConstants) -> Array:
        errors = []
        for solver_options, (scene, start, truth) in product(options, cases):
            problem = Problem(scene, PAPER_SETTINGS[setting], solver_options, constants=constants)
            normals = solve_problem(problem, start).normals
            errors.append(float(compute_angle_deg(normals, truth)[scene.mask].mean()))
        return np.array(errors)

    return lambda constants: compute_errors(_round_constants(constants))


def _round_constants(constants: PhotographConstants) -> PhotographConstants:
    return PhotographConstants(*(float(f"{value:.2g}") for value in constants))


def main(output: Path, shape_count: int = 12) -> None:
    """Fit on --shape-count noisy blobs and six times as many photographs, and write OUTPUT."""
    photographs, rows = [simulate_photograph(index) for index in range(6 * shape_count)], []
    for row in fit_loss_constants(render_noisy_blobs(shape_count), photographs):
        rows.append(row)
        print(f"Fitted {row['fitted']}: the mean error is {row['error_deg']:.2f}°.")
    write_table(output, pd.DataFrame(rows))


if __name__ == "__main__":
    run_main(main)
