"""Ways in which a run could keep an old result, or lose track of its config."""

import json
import re

import pytest
import yaml

import shadeflow as sf

VIEW = "results/scenes/a/view.npz"


def test_the_database_backend_detects_changes(new_tiny):
    new_tiny.options = ["sample_lights", "--persistence-backend", "db", "--configfile", "tiny.yaml"]
    new_tiny.run()
    assert new_tiny.plan_jobs() == []
    new_tiny.edit("tiny.yaml", "count: 1", "count: 2")
    assert new_tiny.count_planned_rules() == {"sample_lights": 1}


def test_a_deleted_file_that_no_other_rule_reads_is_recreated(quick):
    (quick.results / "curvature/007/curvature.ply").unlink()
    rules = quick.count_planned_rules()
    assert "plot_curvature" in rules
    assert "estimate_curvature" not in rules


def test_a_partial_run_records_both_configs_and_outdates_the_table(tiny):
    def read_seeds():
        last_run = yaml.safe_load((tiny.results / "config.resolved.yaml").read_text())
        table = json.loads((tiny.results / "provenance/reconstructions.csv.json").read_text())
        return last_run["seed"], table["config"]["seed"]

    assert read_seeds() == (0, 0) and len(sf.load_study(tiny.results).table)
    tiny.options[0] = VIEW
    tiny.run("--config", "seed=1")
    assert read_seeds() == (1, 0)
    with pytest.raises(sf.InputError, match=r"out of date: scenes/a/\w+\.npz has changed"):
        sf.load_study(tiny.results)
    tiny.run()
    assert len(sf.load_study(tiny.results).table)


@pytest.mark.parametrize("command", [["shadeflow", "run"], ["snakemake"]])
def test_every_use_of_a_config_option_applies(new_tiny, command):
    (new_tiny.directory / "later.yaml").write_text("results: later")
    output = new_tiny.call_module(
        *(*command, "later/scenes/a/view.npz", "--dry-run", "--printshellcmds"),
        *("--configfile", "tiny.yaml", "--config", "seed=77"),
        *("--configfile", "later.yaml", "--config", "image_size=33"),
    )
    paths = re.findall(r"--config (\S+\.json)", output)
    shape_config, view_config = (json.loads((new_tiny.directory / p).read_text()) for p in paths)
    assert (shape_config["seed"], view_config["image_size"]) == (77, 33)


def test_a_job_reads_the_planned_config_after_an_edit_during_the_run(new_tiny, finished_tiny):
    with (new_tiny.directory / "Snakefile").open("a") as file:
        file.write("\nonstart:\n    Path('tiny.yaml').write_text('lights: {count: 5}')\n")
    new_tiny.options[0] = "sample_lights"
    new_tiny.run_snakemake(*new_tiny.options, "--cores", "1")
    assert "count: 5" in (new_tiny.directory / "tiny.yaml").read_text()
    actual, expected = (study.results / "scenes/lights.npz" for study in (new_tiny, finished_tiny))
    assert actual.read_bytes() == expected.read_bytes()


def test_run_works_with_a_read_only_home(new_tiny):
    # No directory can be created below a file, even by root.
    new_tiny.environment["HOME"] = str(new_tiny.directory / "tiny.yaml/home")
    for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME"):
        new_tiny.environment.pop(name, None)
    new_tiny.options[0] = "sample_lights"
    assert new_tiny.call(*new_tiny.command).splitlines() == ["Running 1 job.", "1 of 1 jobs done"]
