"""The main result, on shapes that neither the study nor the calibration uses."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shadeflow as sf
from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.seeds import create_rng
from shadeflow.pipeline.experiment.auto_solves import solve_auto
from shadeflow.pipeline.experiment.scores import compute_settling_step, score_solves
from shadeflow.pipeline.experiment.solve_files import load_solves, save_solves
from shadeflow.pipeline.experiment.solves import solve_paper
from shadeflow.pipeline.experiment.trials import list_trials
from shadeflow.reconstruction.paper.options import PAPER_IMAGE_WEIGHT, SolverOptions
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.rendering import shapes
from shadeflow.rendering.shading import shade_matte
from shadeflow.rendering.view import project_mesh

LIGHTS = normalize_vectors([[0, 0.6, 0.8]])
TRIALS = list_trials(LIGHTS, [{"study": "main", "noise": 0, "wrong_deg": [22.5]}])


def make_rendered(view, image):
    lighting = np.array("hemispheric")
    return {
        "mask": view.mask,
        "lighting": lighting,
        "images": image[None, None],
    }


def solve_and_score(view, setting, noise=0.0, **options):
    image = shade_matte(view.normals, LIGHTS[0], "hemispheric")
    image = image + noise * np.random.default_rng(0).normal(size=image.shape)
    solves = solve_paper(
        TRIALS, make_rendered(view, image), PAPER_SETTINGS[setting], SolverOptions(**options)
    )
    solves["silhouette"] = solves["normals"][0]
    solves["perturbation"] = np.array([trial.perturbation for trial in TRIALS])
    return solves | score_solves(solves, view.normals, view.mask)


@pytest.fixture(scope="module")
def views():
    return [
        project_mesh(shapes.fit_to_frame(shapes.generate_blob(create_rng(k, "headline"), 5)), 128)
        for k in range(3)
    ]


def test_solves_converge_and_gradients_are_more_robust_to_a_wrong_light(views):
    errors = {}
    for setting in PAPER_SETTINGS:
        runs = [solve_and_score(view, setting) for view in views]
        assert all(run["converged"].all() and not run["creased"].any() for run in runs)
        assert all(np.ptp(run["curves"][:, -2:], axis=1).max() < 0.1 for run in runs)
        errors[setting] = np.array([run["mean_error_deg"] for run in runs])
    assert np.median(errors["intensity"][:, 0]) < 2.5
    assert (errors["intensity"] - errors["gradient"])[:, 1:].mean() > 0.3


def test_gradients_lead_by_degrees_at_paper_accuracy(views):
    options = {"image_weight": PAPER_IMAGE_WEIGHT, "restarts": 0}
    intensity, gradient = (
        np.array([solve_and_score(view, setting, **options)["mean_error_deg"] for view in views])
        for setting in ("intensity", "gradient")
    )
    assert 3 < intensity[:, 0].mean() < 8
    assert (intensity - gradient)[:, 1:].mean() > 4


@pytest.mark.parametrize("start", ["silhouette", "flat"])
def test_curve_matches_errors_of_capped_solves(views, start):
    options = {"image_weight": PAPER_IMAGE_WEIGHT, "restarts": 0, "start": start}
    full_run = solve_and_score(views[0], "gradient", **options)
    assert full_run["curves"][:, -1] == pytest.approx(full_run["mean_error_deg"], abs=1e-9)
    steps = list(full_run["snapshot_iterations"])
    for max_iterations in (4, 16):
        errors = solve_and_score(views[0], "gradient", iterations=max_iterations, **options)[
            "mean_error_deg"
        ]
        assert full_run["curves"][:, steps.index(max_iterations)] == pytest.approx(errors, abs=0.4)
    settled = int(full_run["settling_steps"][-1])
    early, late = (
        abs(
            solve_and_score(views[0], "gradient", iterations=max_iterations, **options)[
                "mean_error_deg"
            ][-1]
            - full_run["mean_error_deg"][-1]
        )
        for max_iterations in (settled // 2, settled + 3)
    )
    assert late < 1 < early


@pytest.mark.parametrize(
    ("errors", "expected"), [([9, 7, 5, 5], 15), ([5, 8, 1, 5], 35), ([5.5, 4.1, 5, 5], 0)]
)
def test_settling_step_is_the_last_crossing_of_one_degree(errors, expected):
    assert compute_settling_step(np.array(errors, float), np.array([0, 10, 20, 40])) == expected


def test_solve_is_stable_under_tiny_noise(views):
    clean, noisy = (solve_and_score(views[0], "gradient", noise)["normals"] for noise in (0, 1e-6))
    assert 0 < np.median(compute_angle_deg(clean, noisy).mean(axis=1)) < 0.1


@given(seed=st.integers(0, 10**6))
def test_packed_normals_round_trip_within_tolerance(seed, tmp_path_factory):
    vectors = np.random.default_rng(seed).normal(size=(3, 50, 3))
    vectors[0, :4] = [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 0, 1]]
    vectors[..., 2] = np.abs(vectors[..., 2])
    path = tmp_path_factory.getbasetemp() / "solves.npz"
    save_solves(path, {"normals": normalize_vectors(vectors), "shape": "a"})
    assert compute_angle_deg(load_solves(path)["normals"], vectors).max() < 0.003
    selection = np.array([False, True, False])
    assert np.array_equal(
        load_solves(path, selection)["normals"], load_solves(path)["normals"][1:2]
    )


def test_back_facing_normals_are_saved_unpacked(tmp_path):
    normals = normalize_vectors(np.random.default_rng(0).normal(size=(2, 9, 3)))
    save_solves(tmp_path / "solves.npz", {"normals": normals})
    assert np.array_equal(load_solves(tmp_path / "solves.npz")["normals"], normals)


def test_study_solves_equal_public_reconstruct():
    view = sf.render_mesh(sf.make_blob(1), 64)
    image = sf.shade(view.normals, LIGHTS[0], "hemispheric").astype(np.float32)
    scene = image, view.mask, TRIALS[-1].assumed_light, "hemispheric", 1
    solves = solve_paper(
        TRIALS, make_rendered(view, image), PAPER_SETTINGS["gradient"], SolverOptions()
    )
    assert np.array_equal(
        solves["normals"][-1], sf.reconstruct(*scene, "gradient").normals[view.mask]
    )
    assert solves["iterations"][-1] == sf.reconstruct(*scene, "gradient").iterations
    auto_normals = sf.reconstruct(image, view.mask, None, "hemispheric", 1).normals[view.mask]
    assert np.array_equal(
        solve_auto(TRIALS, make_rendered(view, image))["normals"][-1], auto_normals
    )


@pytest.mark.parametrize(("gradient_weight", "expected"), [(100, "paper"), (50, "user")])
def test_source_is_paper_only_for_the_paper_weights(gradient_weight, expected):
    view = sf.render_mesh(sf.make_blob(1), 24)
    rendered = make_rendered(view, sf.shade(view.normals, LIGHTS[0], "hemispheric"))
    weights = dict(PAPER_SETTINGS["gradient"]) | {"gradient": gradient_weight}
    assert solve_paper(TRIALS[:1], rendered, weights, SolverOptions())["source"] == expected


def test_solving_imports_neither_pandas_nor_matplotlib():
    modules = ["experiment.solves", "experiment.auto_solves", "plugins.functions"]
    imports = ", ".join(f"shadeflow.pipeline.{name}" for name in modules)
    code = f"import sys, {imports}; print(sys.modules.keys() & {{'pandas', 'matplotlib'}})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_estimated_albedo_recovers_a_dimmed_image():
    view = project_mesh(shapes.fit_to_frame(shapes.make_sphere(3)), 32)
    rendered = make_rendered(view, 0.5 * shade_matte(view.normals, LIGHTS[0], "hemispheric"))
    errors = {}
    for albedo in ("given", "estimated"):
        condition = {"study": "main", "noise": 0, "wrong_deg": [], "albedo": albedo}
        trials, options = list_trials(LIGHTS, [condition]), SolverOptions(restarts=0)
        [normals] = solve_paper(trials, rendered, PAPER_SETTINGS["intensity"], options)["normals"]
        errors[albedo] = compute_angle_deg(normals, view.normals[view.mask]).mean()
    assert errors["estimated"] < 8 and errors["given"] > 20
