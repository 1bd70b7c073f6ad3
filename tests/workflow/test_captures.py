"""A photographed object and a sphere, in one small study."""

import numpy as np
import pandas as pd
import pytest

import shadeflow as sf
from tests.photographs import ALBEDO, write_capture
from tests.workflow.studies import Study, copy_study

CONFIG = """
noise: 0
lights: {count: 2}
shapes:
  - {name: egg, kind: photographs, path: "objects/egg é"}
  - {name: a, kind: sphere}
settings:
  - {name: gradient, weights: {gradient: 100}}
sweeps:
  mine: {vary: {solver.loss: [robust]}, set: {image_size: 20, appearance.gloss: 0.2}, shapes: 1}
"""
TARGETS = ["judge_claims", "scenes_for_others", "results/tables/study_mine.csv"]


def open_study(directory):
    return Study(directory, ["tiny.yaml", "objects.yaml"], "results", TARGETS)


@pytest.fixture(scope="session")
def finished_captures(build_once):
    def run_study(directory):
        write_capture(directory / "objects/egg é")
        (directory / "objects.yaml").write_text(CONFIG)
        return open_study(directory).run()

    return build_once("captures", run_study)


@pytest.fixture
def captures(finished_captures, tmp_path):
    return open_study(copy_study(finished_captures, tmp_path))


def test_photographs_are_solved_and_kinds_are_judged_separately(finished_captures):
    results = finished_captures / "results"
    study = sf.load_study(results)
    scene = study.scene("egg", "light2")
    assert (scene.lighting, scene.albedo) == ("point", pytest.approx(ALBEDO, rel=0.01))
    shading = scene.albedo * sf.shade(study.truth("egg"), scene.light)
    assert np.abs(scene.image - shading).mean() < 0.002
    perturbed_light = study.scene("egg", "light2", "cw").light
    assert sf.angular_error(perturbed_light, scene.light) == pytest.approx(22.5)
    assert study.scene("a", "light2").lighting == "hemispheric"
    true_light_rows = study.table.query("shape == 'egg' and perturbation == 'none'")
    assert true_light_rows["mean_error_deg"].max() < 10
    verdicts = pd.read_csv(results / "tables/claims_by_kind.csv").dropna(subset="effect")
    assert verdicts.set_index("kind")["shapes"].to_dict() == {"photographs": 1, "sphere": 1}
    assert set(study.sweep("mine")["kind"]) == {"photographs"}
    albedos = pd.read_csv(results / "scenes_for_others/scenes.csv").set_index("shape")["albedo"]
    assert albedos["egg"].to_numpy() == pytest.approx(scene.albedo, rel=1e-5)
    assert (finished_captures / "output.txt").read_text().count("one albedo") == 1


def test_a_changed_image_reruns_only_that_object(captures):
    with captures.append_temporarily("objects/egg é/001.png"):
        jobs = captures.plan_jobs()
    assert {wildcards["shape"] for _, wildcards in jobs if "shape" in wildcards} == {"egg"}


def test_phases_that_require_a_mesh_skip_photographs(captures):
    captures.options = ["all", *captures.options[len(TARGETS) :]]
    output = captures.run_snakemake(*captures.options, "--dry-run")
    assert "curvature/a/" in output and "curvature/egg/" not in output
    captures.edit("objects.yaml", "  - {name: a, kind: sphere}\n", "")
    assert not captures.count_planned_rules().keys() & {"estimate_curvature", "score_patches"}


def test_a_missing_reference_is_refused_before_any_job(captures):
    (captures.directory / "objects/egg é/normals.npy").unlink()
    [line] = captures.run(status=2).splitlines()
    assert line.startswith("error: objects/egg é has no reference normals")
