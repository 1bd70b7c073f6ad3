"""Select the scale at which cylindricity lowers the error most, on shapes that no study uses.

Unlike `calibrate`, this tunes toward the claim, so that the study judges it at its best.
"""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from command_line import run_main
from renderings import render_calibration_views

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.silhouette import inflate
from shadeflow.io.tables import write_table
from shadeflow.pipeline.config.reconstruction import Solver
from shadeflow.pipeline.experiment.statistics import compute_interval
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.reconstruction.paper.solve import solve_problem
from shadeflow.rendering.lights import PERTURBATIONS, make_light_arc, perturb_light
from shadeflow.rendering.scene import Scene
from shadeflow.rendering.shading import shade_matte
from shadeflow.rendering.view import View

SCALES = (0.1, 0.3, 1, 3, 10)
_PERTURBATION_ANGLE = np.radians(22.5)


def tabulate_gains(views: Sequence[View], scales: Sequence[float]) -> pd.DataFrame:
    """Return the mean error that each scale saves under a wrong light. The best is `kept`."""
    weights, rows = PAPER_SETTINGS["gradient-cylindricity"], []
    options = [Solver(scales={"cylindricity": scale}) for scale in (0, *scales)]
    # The middle one of the study's lights, which its sweeps use.
    light = make_light_arc(3)[1]
    for (truth, mask, *_), name in product(views, PERTURBATIONS):
        assumed, start = perturb_light(light, name, _PERTURBATION_ANGLE), inflate(mask)
        scene = Scene(shade_matte(truth, light, "hemispheric"), mask, assumed, "hemispheric")
        results = (solve_problem(Problem(scene, weights, option), start) for option in options)
        rows.append([compute_angle_deg(r.normals[mask], truth[mask]).mean() for r in results])
    errors, shapes = np.transpose(rows), np.repeat(range(len(views)), len(PERTURBATIONS))
    intervals = [compute_interval(gains, shapes) for gains in errors[0] - errors[1:]]
    table = pd.DataFrame(intervals).set_axis(["gain_deg", "ci_low", "ci_high"], axis=1)
    return table.assign(cylindricity=scales, kept=table.index == table["gain_deg"].idxmax())


def main(output: Path, shape_count: int = 12, size: int = 128) -> None:
    """Write each scale's gain to OUTPUT, on --shape-count blobs and as many ridged shapes."""
    blobs, ridged = render_calibration_views(shape_count, size)
    write_table(output, tabulate_gains([*blobs, *ridged], SCALES))


if __name__ == "__main__":
    run_main(main)
