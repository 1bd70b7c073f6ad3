import shutil
from collections import Counter

import pytest

from tests.workflow.conftest import MESH

LIBRARY = "workflow/lib/shadeflow"
FINAL_RULES = {"record_provenance", "write_report"}
SCENE_RULES = {"make_shape", "project_shape", "sample_lights", "render"}
# The jobs of one of the paper's settings: on two shapes, and on the first in the sweeps' batch.
JOBS_PER_SETTING = {"reconstruct": 2, "reconstruct_sweep": 1, "score_solves": 2}


def count_by_wildcard(name, jobs):
    """Count the jobs that have the wildcard `name`, by its value and their rule."""
    return Counter((wildcards[name], rule) for rule, wildcards in jobs if name in wildcards)


def test_nothing_reruns_after_moving_the_study_and_reformatting_the_config(quick):
    quick.convert_to_checkout()
    quick.edit("mine.yaml", "perturbation_deg: 20\n", "")
    quick.edit("mine.yaml", "shapes:", "# A comment.\nperturbation_deg: 20.0\nshapes:")
    quick.edit("mine.yaml", "kind: blob, seed: 2", "seed: 2.0, kind: blob")
    quick.edit("mine.yaml", "{gradient: 100}", "{flatness: 1e-3, gradient: 1e2}")
    (quick.directory / MESH).touch()
    assert quick.plan_jobs() == []


def test_a_new_shape_runs_only_its_jobs_and_the_aggregation(quick):
    quick.edit("mine.yaml", "settings:", "  - {name: ball, kind: sphere}\nsettings:")
    jobs = quick.plan_jobs()
    single_jobs = ["make_shape", "project_shape", "render"]
    assert count_by_wildcard("shape", jobs) == {
        **{("ball", rule): 1 for rule in single_jobs},
        **{("ball", rule): 3 for rule in ("reconstruct", "score_solves")},
    }
    rules = {rule for rule, _ in jobs}
    assert "aggregate_scores" in rules
    assert not rules & {"sample_lights", "sample_densities", "reconstruct_photo"}


def test_a_new_setting_or_weight_runs_only_its_jobs(quick):
    new_setting = "  - {name: both, weights: {intensity: 4, gradient: 100}}\nperturbation_deg"
    quick.edit("mine.yaml", "{gradient: 100}", "{gradient: 50}")
    quick.edit("mine.yaml", "perturbation_deg", new_setting)
    jobs = quick.plan_jobs()
    assert count_by_wildcard("setting", jobs) == {
        (setting, rule): count
        for setting in ("both", "gradient")
        for rule, count in JOBS_PER_SETTING.items()
    }
    assert not {rule for rule, _ in jobs} & {*SCENE_RULES, "sample_densities", "estimate_curvature"}


@pytest.mark.parametrize("name", ["007", "intensity"])
def test_removing_a_shape_or_setting_reruns_its_tables_and_no_solve(quick, name):
    lines = (quick.directory / "mine.yaml").read_text().splitlines(keepends=True)
    quick.edit("mine.yaml", next(line for line in lines if f"name: {name}," in line), "")
    stale = [table for table, text in quick.read_tables().items() if f"\n{name},".encode() in text]
    lines = quick.run_snakemake(*quick.options, "--dry-run").splitlines()
    outputs = " ".join(line for line in lines if line.startswith("    output: "))
    assert stale
    assert [table for table in stale if f"tables/{table}" not in outputs] == []
    assert "/solves/" not in outputs and "/scores/" not in outputs


def test_a_shapes_rows_do_not_depend_on_the_other_shapes(tiny):
    previous_rows = tiny.read_tables()["reconstructions.csv"].splitlines()
    tiny.edit("tiny.yaml", "{name: a, kind: blob}, ", "")
    tiny.run("--forceall")
    expected = [row for row in previous_rows if row.startswith(b"b,")]
    assert len(expected) == 15
    assert tiny.read_tables()["reconstructions.csv"].splitlines()[1:] == expected


def test_a_new_order_reruns_only_the_aggregation(tiny):
    tiny.edit("tiny.yaml", "{name: a, kind: blob}, {name: b", "{name: b, kind: blob}, {name: a")
    assert tiny.count_planned_rules() == {"aggregate_scores": 1}


def test_files_without_metadata_are_recreated(tiny):
    shutil.rmtree(tiny.directory / ".snakemake")
    scene_jobs = {"sample_lights": 1, "make_shape": 2, "project_shape": 2, "render": 2}
    expected = {**scene_jobs, "reconstruct": 4, "score_solves": 4, "aggregate_scores": 1}
    assert tiny.count_planned_rules() == expected


def test_an_edit_to_a_plot_or_the_report_reruns_no_solve(quick):
    quick.convert_to_checkout()
    with quick.append_temporarily(f"{LIBRARY}/plotting/__init__.py"):
        rules = set(quick.count_planned_rules())
        assert {rule for rule in rules if not rule.startswith("plot_")} == FINAL_RULES
        assert {"plot_densities", "plot_photo", "plot_sweeps"} <= rules
    with quick.append_temporarily(f"{LIBRARY}/pipeline/report/page.py"):
        assert set(quick.count_planned_rules()) == FINAL_RULES


def test_an_edit_to_the_solver_reruns_solves_and_no_render_or_monte_carlo(quick):
    quick.convert_to_checkout()
    with quick.append_temporarily(f"{LIBRARY}/reconstruction/__init__.py"):
        rules = quick.count_planned_rules()
    assert (rules["reconstruct"], rules["reconstruct_sweep"]) == (6, 2)
    assert not set(rules) & {*SCENE_RULES, "sample_densities", "measure_density_errors"}


def test_a_large_mesh_replaced_by_an_older_file_reruns_its_jobs(quick):
    with quick.append_temporarily(MESH):
        jobs = count_by_wildcard("shape", quick.plan_jobs())
    assert {shape for shape, _ in jobs} == {"007"}
    assert (jobs["007", "make_shape"], jobs["007", "reconstruct"]) == (1, 3)
