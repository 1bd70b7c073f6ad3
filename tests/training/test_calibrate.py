from itertools import product

import calibrate
import numpy as np
import pytest
from calibrate import PaperConstants, search_paper_constants
from fit_cylindricity import tabulate_gains
from renderings import render_calibration_views

import shadeflow as sf
from shadeflow.reconstruction.paper.options import SolverOptions
from shadeflow.reconstruction.paper.solve import solve_problem
from shadeflow.rendering.lights import make_light_arc

OPTIMUM = PaperConstants(intensity=270, boundary=1, bending=0.033)


def run_search(creases_below=0.0, steps=lambda constants: 100):
    def evaluate(constants):
        error = 1 + np.square(np.log(np.divide(constants, OPTIMUM))).sum()
        return np.array([[error], [steps(constants)], [constants.bending < creases_below], [0]])

    return [row for row in search_paper_constants(evaluate, [0.33, 3]) if row["kept"]][-1]


def test_search_finds_optimum_and_keeps_cylindricity():
    assert {name: run_search()[name] for name in PaperConstants._fields} == OPTIMUM._asdict()
    assert run_search()["cylindricity"] == 0.1


@pytest.mark.parametrize(("creases_below", "bending"), [(0.05, 0.1), (0.5, 0.9)])
def test_weight_that_causes_crease_is_rejected(creases_below, bending):
    assert run_search(creases_below)["bending"] == bending


def test_iteration_cost_outweighs_small_gain():
    assert run_search(steps=lambda constants: 10 * constants.intensity)["intensity"] == 90


def test_image_weight_gives_paper_error_using_only_true_lights(monkeypatch):
    blobs, lights, assumed_lights = render_calibration_views(2, 48)[0], make_light_arc(2), set()

    def record_solve(problem, start):
        assumed_lights.add(tuple(problem.scene.light))
        return solve_problem(problem, start)

    monkeypatch.setattr(calibrate, "solve_problem", record_solve)
    fitted = calibrate.fit_image_weight(blobs, lights, SolverOptions())
    assert assumed_lights == set(map(tuple, lights))
    weights = {"intensity": 4 * fitted["image_weight"]}
    errors = []
    for view, light in product(blobs, lights):
        image = sf.shade(view.normals, light, "hemispheric")
        known = image, view.mask, light, "hemispheric", 1, "intensity"
        result = sf.reconstruct(*known, weights=weights, restarts=0)
        errors.append(np.nanmean(sf.angular_error(result.normals, view.normals, view.mask)))
    assert np.mean(errors) == pytest.approx(5.3, abs=0.15)


def test_cylindricity_scale_that_adds_error_is_not_kept():
    blobs, _ = render_calibration_views(1, 24)
    table = tabulate_gains(blobs, [1000, 0])
    assert table["gain_deg"][0] < table["gain_deg"][1] == 0
    assert list(table["kept"]) == [False, True]
