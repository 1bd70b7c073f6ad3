"""A custom sweep against a plain run, and a released study against its saved tables."""

import json

import pandas as pd
import pytest

import shadeflow as sf
from shadeflow.core.text import slugify
from shadeflow.io.tables import read_table
from shadeflow.pipeline.config.sweeps import BUILT_IN
from tests.workflow.studies import ROOT, Study, copy_study, write_files

NAME = "=$x_$ & 'é'"
FIGURE = f"results/figures/study_{slugify(NAME)}.png"
FILES = {
    "sweep.yaml": f"""
shapes: [{{name: a, kind: blob}}]
terms: {{upright: "code/mine.py:upright"}}
settings:
  - {{name: leaning, weights: {{gradient: 100, upright: 5}}}}
claims: [{{name: ours, better: leaning, worse: silhouette}}]
sweeps:
  "{NAME}":
    vary: {{weights.upright: [5, 50], noise: [0, 0.01]}}
    set: {{image_size: 20, appearance.gamma: 2}}
""",
    "code/mine.py": """
def upright(normals, scene):
    return (normals[..., 1] ** 2).sum(), 2 * normals * [0, 1, 0]
""",
    "plain.yaml": """
results: plain
image_size: 20
noise: 0.01
appearance: {gamma: 2}
settings:
  - {name: leaning, weights: {gradient: 100, upright: 50}}
""",
}


def open_study(directory, target=FIGURE):
    return Study(directory, ["tiny.yaml", "sweep.yaml"], "results", [target])


@pytest.fixture(scope="session")
def finished_sweep(build_once):
    def run_study(directory):
        write_files(directory, FILES)
        open_study(directory, "judge_claims").run("plain.yaml")
        return open_study(directory).run()

    return build_once("sweep", run_study)


def test_a_cell_equals_a_plain_run_of_its_config(finished_sweep):
    plain, tables = sf.load_study(finished_sweep / "plain"), finished_sweep / "results/tables"
    for name, expected, keys in (
        ("study", plain.table, ["weights.upright"]),
        ("verdicts", plain.claims, ["weights.upright", "noise", "is_default", "is_smaller"]),
    ):
        table = read_table(tables / f"{name}_{slugify(NAME)}.csv")
        assert list(table) == [*expected, *keys]
        assert len(table) == 4 * len(expected)
        cell = table[(table["weights.upright"] == 50) & (table["noise"] == 0.01)]
        pd.testing.assert_frame_equal(cell[list(expected)].reset_index(drop=True), expected)
    assert table.query("claim == 'ours'")["effect"].nunique() == 4


def test_a_sweep_is_out_of_date_after_the_main_table_gets_a_new_config(finished_sweep, tmp_path):
    directory = copy_study(finished_sweep, tmp_path)
    study = open_study(directory, "results/tables/reconstructions.csv")
    study.run("--config", "solver={image_weight: 0.1}")
    with pytest.raises(sf.InputError, match="out of date"):
        sf.load_study(study.results).sweep(NAME)


def test_a_sweep_keeps_only_its_scores_and_still_detects_changes(finished_sweep, tmp_path):
    study = open_study(copy_study(finished_sweep, tmp_path))
    [scores] = study.results.glob("scores/sweep.*/a/leaning.npz")
    assert not any(study.results.glob("solves/sweep.*/a/*.npz"))
    assert study.plan_jobs() == []
    with study.append_temporarily("code/mine.py"):
        assert study.count_planned_rules()["reconstruct_sweep"] == 1
    scores.unlink()
    assert study.count_planned_rules()["reconstruct_sweep"] == 1


def test_a_failed_job_of_a_sweep_runs_again(finished_sweep, tmp_path):
    study = open_study(copy_study(finished_sweep, tmp_path))
    study.edit("code/mine.py", "    return", "    assert len(normals) != 20\n    return")
    study.run(status=2)
    assert study.count_planned_rules()["reconstruct_sweep"] == 1


def test_a_new_shape_solves_only_that_shape(finished_sweep, tmp_path):
    study = open_study(copy_study(finished_sweep, tmp_path))
    study.edit("sweep.yaml", "shapes: [", "shapes: [{name: c, kind: blob}, ")
    jobs = study.plan_jobs()
    assert {wildcards["shape"] for _, wildcards in jobs if "shape" in wildcards} == {"c"}


def test_a_change_to_a_sweep_reruns_only_the_sweeps_of_its_batch(quick):
    quick.edit("config/quick.yaml", "appearance.gloss: [0, 0.3]", "appearance.gloss: [0, 0.4]")
    [batch] = {wildcards["batch"] for _, wildcards in quick.plan_jobs() if "batch" in wildcards}
    assert batch.startswith("sweeps")


def test_the_study_provides_its_config_and_its_sweeps(finished):
    study = sf.load_study(finished.results)
    assert study.config["perturbation_deg"] == 20
    expected = {1, study.config["solver"]["image_weight"]}
    assert set(study.sweep("image_weight")["solver.image_weight"]) == expected
    assert len(study.verdicts("image_weight")) == 2 * len(study.claims)
    with pytest.raises(sf.InputError, match="'choices'"):
        study.sweep("nosie")


def test_a_config_of_format_version_3_keeps_its_results(new_tiny):
    release = ROOT / "tests/release/v3"
    names = ["reconstructions", "study_noise"]
    targets = [f"small/tables/{name}.csv" for name in names]
    # The built-in sweeps run together, and only `noise` is compared.
    others = {"sweeps": dict.fromkeys(BUILT_IN.keys() - {"noise"})}
    write_files(new_tiny.directory, {"noise.json": json.dumps(others)})
    configs = [str(release / "resolved.yaml"), "noise.json"]
    study = Study(new_tiny.directory, configs, "small", targets)
    assert "image weight of 1" in study.run()
    for name in names:
        old, new = (read_table(root / f"tables/{name}.csv") for root in (release, study.results))
        keys = ["shape", "light", "perturbation", "setting", "light_error_deg", "noise"]
        merged = old.merge(new.drop_duplicates(keys), "left", keys)
        # Another kind of CPU rounds differently, and a single solve can end in another minimum.
        differences = (merged["mean_error_deg_x"] - merged["mean_error_deg_y"]).abs()
        assert differences.notna().all() and differences.median() < 0.05
