import csv
import hashlib
import json
import re
import sys
import zipfile
from pathlib import Path

import numba
import pytest

from shadeflow.pipeline.config.load import Layer, load_config
from shadeflow.pipeline.jobs import COMMON_PACKAGES
from shadeflow.pipeline.plan import count_jobs
from tests.workflow.conftest import MESH
from tests.workflow.studies import ROOT, parse_jobs

SHAPE, SETTING = "<b>$x_$ & 'é' `id`", "=50% {a}_#1"
RULES = "".join(path.read_text("utf-8") for path in ROOT.glob("workflow/rules/*.smk"))


@pytest.fixture
def job_costs(finished):
    if sys.platform != "linux":
        pytest.skip("the probe reads /proc")
    lines = (finished.directory / "costs.jsonl").read_text().splitlines()
    assert len(lines) > 50
    return list(map(json.loads, lines))


def test_the_terminal_shows_progress_then_the_verdicts_and_the_report(finished):
    lines = (finished.directory / "output.txt").read_text().splitlines()
    total = re.fullmatch(r"Running (\d+) jobs\.", lines[0])[1]
    assert f"{total} of {total} jobs done" in lines
    assert len([line for line in lines if not line.endswith("jobs done")]) < 35
    with (finished.results / "tables/claims.csv").open() as file:
        for claim in csv.DictReader(file):
            prefix = f"{claim['verdict']:<15} {claim['statement']}"
            assert any(line.startswith(prefix) for line in lines)
    assert lines[-1] == "The report is results/quick/report.html"


def test_the_quick_config_runs_every_script_in_a_rule_of_its_name(new_quick):
    jobs = dict(parse_jobs(new_quick.run("--dry-run", "--printshellcmds")))
    del jobs["all"]
    # test_custom_code.py and test_captures.py run these.
    others = {"check_custom_code", "export_scenes", "detect_axes", "read_normals"}
    others |= {"read_photographs"}
    scripts = {path.stem for path in ROOT.glob("workflow/scripts/*.py")}
    assert {*jobs, *others} == {*scripts, "reconstruct_sweep", "plot_sweeps", "plot_cylindricity"}
    for resource in ("mem_mb", "runtime"):
        assert [rule for rule in jobs if not re.search(rf"{resource}=\d", jobs[rule])] == []
    slurm_profile = (ROOT / "config/profiles/slurm/config.yaml").read_text()
    grouped_rules = set(re.findall(r"^  (\w+): [a-z]+$", slurm_profile, re.M))
    local_rules = {"sample_lights", "check_custom_code"}
    variants = {"reconstruct_photo_by_energy", "aggregate_custom_sweep", "plot_custom_sweep"}
    assert grouped_rules == {*jobs, *others, *variants} - local_rules


def test_the_code_hash_of_a_job_covers_every_package_that_it_calls(job_costs):
    constants = {}
    exec("\n".join(re.findall(r"^\w+_CODE = .*", RULES, re.M)), constants)
    calls = re.findall(r"\*\*use_script\((.*?)\),", RULES, re.S)
    declared = {name: packages for name, *packages in (eval(f"[{c}]", constants) for c in calls)}
    declared |= dict.fromkeys(re.findall(r'use_plot_script\("(\w+)', RULES), constants["PLOT_CODE"])
    for job in job_costs:
        covered = (*COMMON_PACKAGES, *declared[job["script"]], "jit", "pipeline.batches")
        prefixes = tuple(
            f"{name}." for name in (*covered, "pipeline.migrations", "pipeline.scripts")
        )
        missing = [name for name in job["modules"] if not f"{name}.".startswith(prefixes)]
        assert job["modules"] and missing == [], job["script"]


def test_no_job_starts_a_second_thread(job_costs):
    assert {job["script"] for job in job_costs if job["threads"] > 1} == set()


def test_the_job_limit_counts_the_jobs_that_grow_with_the_config(finished, monkeypatch):
    monkeypatch.chdir(finished.directory)
    config = load_config([Layer.read(finished.results / "config.resolved.yaml")])
    logs = [path.relative_to(finished.results) for path in finished.results.glob("logs/*/**/*.log")]
    assert count_jobs(config) == len(logs)


def test_names_stay_text_in_csv_markdown_and_latex(finished):
    tables = {name: content.decode() for name, content in finished.read_tables().items()}
    rows = list(csv.DictReader(tables["reconstructions.csv"].splitlines()))
    assert {row["shape"] for row in rows} == {SHAPE, "007"}
    assert f"'{SETTING}" in {row["setting"] for row in rows}
    assert r"=50\% \{a\}\_\#1 &" in tables["summary.tex"]
    assert "than intensities, on meshes &" in tables["claims.tex"]
    assert r"| =50% {a}\_#1 |" in tables["summary.md"]


def test_provenance_has_the_versions_the_cpu_and_the_hashes(finished):
    record = json.loads((finished.results / "provenance.json").read_text())
    assert record["versions"]["numba"] == numba.__version__
    assert record["cpu"]["model"]
    assert {MESH, "data/photos/sample.png"} <= set(record["inputs"])
    for path, digest in record["inputs"].items():
        assert hashlib.sha256((finished.directory / path).read_bytes()).hexdigest() == digest
    tables = finished.read_tables().items()
    assert record["tables"] == {name: hashlib.sha256(text).hexdigest() for name, text in tables}


def test_results_contain_no_absolute_path(finished):
    roots = bytes(finished.directory.parent), bytes(ROOT)
    for path in filter(Path.is_file, finished.results.rglob("*")):
        assert not any(root in path.read_bytes() for root in roots), path


def test_the_resolved_config_alone_describes_the_run(quick):
    (quick.directory / "config/config.yaml").write_text("seed: 5")
    quick.options = ["--configfile", "results/quick/config.resolved.yaml"]
    assert quick.plan_jobs() == []


def test_snakemakes_report_contains_the_figures_and_tables(quick):
    quick.run_snakemake(*quick.options, "--report", "report.zip")
    with zipfile.ZipFile(quick.directory / "report.zip") as archive:
        names = {Path(name).name for name in archive.namelist()}
    paths = [*quick.results.glob("figures/*.png"), *quick.results.glob("tables/*.csv")]
    assert len(paths) > 40
    assert {"preview.png", *(path.name for path in paths)} <= names
