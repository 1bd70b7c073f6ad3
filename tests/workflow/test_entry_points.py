"""Plain Snakemake, `module`, `shadeflow run` and `make` lead to the same workflow."""

import json
import re
import shutil
import subprocess
import sys

import pytest
import trimesh

from shadeflow.core.errors import InputError
from shadeflow.pipeline.launch import launch_workflow
from tests.workflow.studies import ROOT, write_files


def test_plain_snakemake_refuses_a_bad_config_with_the_same_message(new_tiny):
    new_tiny.edit("tiny.yaml", "noise: 0.001", "noise: 0.001\nnoise: 0")
    [line] = new_tiny.run(status=2).splitlines()
    assert line.startswith("error: tiny.yaml, line 4: ") and "'noise'" in line
    assert new_tiny.run_snakemake(*new_tiny.options, "--cores", "1", status=2) == f"{line}\n"
    assert not new_tiny.results.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--bogus"], "unrecognized arguments: --bogus."),
        (["mine.yaml"], "`--configfile mine.yaml`"),
        (["--config", "mine.yaml"], "`--configfile mine.yaml`"),
        (["--config", "solver.scales.gradient=2"], "`--config 'solver={scales: {gradient: 2}}'`"),
    ],
)
def test_bad_arguments_are_refused_with_a_fix(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=re.escape(message)):
        launch_workflow(arguments)


def test_run_reads_utf16_and_has_nothing_to_do_after_plain_snakemake(tiny):
    tiny.edit("tiny.yaml", "noise: 0.001", "noise: 0.5")
    config = tiny.directory / "tiny.yaml"
    config.write_text(config.read_text(), encoding="utf-16", newline="\r\n")
    assert tiny.run("--config", "noise=1e-3").splitlines() == [
        "Everything is up to date.",
        "The tables are in results/tables",
    ]


def test_run_refuses_foreign_results_without_force(new_tiny):
    write_files(new_tiny.results, {"scenes/lights.npz": "measured"})
    new_tiny.options[0] = "sample_lights"
    assert "results/scenes was not written by a study" in new_tiny.run(status=2)
    assert (new_tiny.results / "scenes/lights.npz").read_text() == "measured"
    assert "Running 1 job." in new_tiny.run("--force")


def test_a_subdirectory_does_not_get_the_default_config(new_tiny):
    directory = new_tiny.directory / "config"
    [line] = new_tiny.call_module("shadeflow", "run", cwd=directory, status=2).splitlines()
    assert f"would replace that of the study in {new_tiny.directory}" in line


def test_the_directory_option_selects_the_studys_profile(new_tiny, tmp_path):
    account = "default-resources: {slurm_account: lab, slurm_partition: short}\n"
    write_files(new_tiny.directory, {"config/profiles/slurm/config.yaml": account})
    arguments = "sample_lights", "--directory", "new", "--profile", "slurm", "--dry-run"
    output = new_tiny.call_module("shadeflow", "run", *arguments, cwd=tmp_path)
    assert "slurm_account=lab" in output and "slurm_partition=short" in output


def test_without_a_study_the_sample_has_a_relative_path(new_tiny, tmp_path):
    results = tmp_path / "mes résultats"
    output = new_tiny.run_snakemake(
        *("photos", "--snakefile", ROOT / "Snakefile", "--directory", tmp_path / "elsewhere"),
        *("--dry-run", "--configfile", ROOT / "config/quick.yaml"),
        *("--config", f"results={results}"),
        cwd=tmp_path,
    )
    assert f"output: {results}/tables/photos.csv" in output
    assert "input: .snakemake/shadeflow/sample/sample.png" in output


def test_list_rules_shows_only_the_study(new_tiny):
    names = re.findall(r"^\w+", new_tiny.run_snakemake("--list-rules"), re.M)
    assert {"all", "reconstruct", "judge_claims", "scenes_for_others"} <= set(names)
    assert [name for name in names if re.match("train|calibrate|fit_|.*figurines", name)] == []


def test_a_module_takes_a_mesh_and_a_photograph_that_other_rules_make(new_tiny, tmp_path):
    write_files(
        tmp_path,
        {
            "config/config.yaml": "a key of the other workflow: 1",
            "photos.csv": "name,image\nmade,made.png\n",
            "Snakefile": f"""
from shadeflow.pipeline.layout import SNAKEFILE

configfile: "config/config.yaml"

rule default:
    input: "shading/results/scenes/a/mesh.npz"

rule make_mesh:
    input: "source.ply"
    output: "made.ply"
    shell: "cp {{input}} {{output}}"

rule make_photograph:
    output: "made.png"
    shell: "cp '{ROOT}/data/photos/sample.png' {{output}}"

module shadeflow:
    snakefile: str(SNAKEFILE)
    config: dict(shapes=[dict(name="a", kind="mesh", path="made.ply")], photos="photos.csv")
    prefix: "shading"

use rule * from shadeflow as shadeflow_*
""",
        },
    )
    mesh_path, contents = tmp_path / "shading/results/scenes/a/mesh.npz", []
    for subdivisions in (1, 2):
        trimesh.creation.icosphere(subdivisions).export(tmp_path / "source.ply")
        new_tiny.run_snakemake("--cores", "1", cwd=tmp_path)
        contents.append(mesh_path.read_bytes())
    assert len(contents[1]) > len(contents[0])
    output = new_tiny.run_snakemake("shadeflow_all", "--dry-run", cwd=tmp_path)
    assert "rule make_photograph:" in output and "input: made.png" in output
    assert "output: shading/results/report.html" in output
    assert "rule shadeflow_make_shape:" not in output


@pytest.mark.parametrize(
    "source", ['gitfile("{0}", path="Snakefile", ref="main")', '"{0}/workflow/Snakefile"']
)
def test_a_module_from_git_or_a_deployment_plans_the_study(source, new_tiny, tmp_path):
    (checkout := new_tiny.directory / "workflow").mkdir()
    shutil.copy(ROOT / "Snakefile", new_tiny.directory)
    shutil.copy(ROOT / "workflow/Snakefile", checkout)
    new_tiny.commit()
    (tmp_path / "Snakefile").write_text(
        f"configfile: '{new_tiny.directory}/tiny.yaml'\n"
        f"module s:\n    snakefile: {source.format(new_tiny.directory)}\n    config: config\n"
        "use rule * from s\n"
    )
    targets = ["all"] if "gitfile" in source else []
    output = new_tiny.run_snakemake(*targets, "--dry-run", cwd=tmp_path)
    assert "output: results/solves/main/b/gradient.npz" in output
    assert "rule write_report" in output


def test_the_results_directory_may_look_like_an_option(new_tiny):
    new_tiny.edit("tiny.yaml", "solver: {", "results: -out\nsolver: {continuation: [0.5, 0], ")
    new_tiny.options[0] = "sample_lights"
    output = new_tiny.run()
    assert (new_tiny.directory / "-out/scenes/lights.npz").exists()
    assert output.count("`solver.continuation`") == 1


def test_no_command_grows_with_the_study(new_tiny):
    def measure_longest_commands(count):
        (directory := new_tiny.directory / f"photos{count}").mkdir()
        for index in range(count):
            (directory / f"{index:02}.png").symlink_to(ROOT / "data/photos/sample.png")
        shapes = [{"name": f"s{index:02}", "kind": "blob"} for index in range(count)]
        patches = [{"name": f"p{index:02}", "k1": 1} for index in range(count)]
        config = {"photos": directory.name, "shapes": shapes, "densities": {"patches": patches}}
        (new_tiny.directory / "many.json").write_text(json.dumps(config))
        output = new_tiny.run_snakemake("-n", "-p", "--configfile", "tiny.yaml", "many.json")
        commands = re.findall(r"/scripts/(\w+\.py .*)", output)
        return {command.split()[0]: len(command) for command in sorted(commands, key=len)}

    lengths = measure_longest_commands(10)
    assert len(lengths) > 25
    assert lengths == measure_longest_commands(12)


def test_make_passes_on_the_config_the_cores_and_options(new_tiny):
    (new_tiny.directory / "tiny.yaml").rename(new_tiny.directory / "l'étude 1.yaml")
    new_tiny.convert_to_checkout()
    new_tiny.link_environment()
    output = new_tiny.call("make", "CONFIG=l'étude 1.yaml", "CORES=1", "ARGS=--dry-run")
    assert "output: results/solves/main/b/gradient.npz" in output


@pytest.mark.parametrize(
    ("programs", "message"),
    [
        ({"uv": "exit 2"}, "shadeflow needs Python 3.14"),
        ({"uv": "echo other-python", "other-python": "echo Python 3.15.0"}, "needs Python 3.14"),
        ({"uv": "exit 2", "uname": "echo Darwin x86_64"}, "no wheels for Intel Macs"),
    ],
    ids=["missing", "other version", "Intel Mac"],
)
def test_make_prints_one_message_without_a_usable_python(programs, message, new_tiny, tmp_path):
    for name, command in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{command}\n")
        (tmp_path / name).chmod(0o755)
    new_tiny.environment["PATH"] = f"{tmp_path}:{new_tiny.environment['PATH']}"
    new_tiny.convert_to_checkout()
    output = new_tiny.call("make", status=2)
    [line] = [line for line in output.splitlines() if not line.startswith("make: ***")]
    assert line.startswith("error: ") and message in line
    assert not (new_tiny.directory / ".venv").exists()


def test_help_imports_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "shadeflow", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in process.stdout for name in ("reconstruct", "curvature", "init", "run"))
    assert re.search(r"\| +typer$", process.stderr, re.M)
    assert not re.search(r"\| +(numpy|snakemake)$", process.stderr, re.M)
