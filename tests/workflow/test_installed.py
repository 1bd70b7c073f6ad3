"""The package in a new environment, which takes only its dependencies from this one."""

import shutil
import sys
import sysconfig
import venv

from tests.workflow.studies import ROOT


def install_package(study, directory, source):
    """Return the `shadeflow` command of a new environment, and the directory of its package."""
    venv.create(directory, symlinks=True)
    [packages] = directory.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    del study.environment["PYTHONPATH"]
    study.call(
        *(shutil.which("uv") or ROOT / ".uv/bin/uv", "pip", "install", "--offline", "--no-deps"),
        *("--no-build-isolation", "--no-cache", "--python", directory / "bin/python", source),
    )
    return directory / "bin/shadeflow", packages / "shadeflow"


def test_a_wheel_resumes_a_study_and_gives_the_same_tables_on_one_core(quick, finished, tmp_path):
    quick.convert_to_checkout()
    quick.call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path)
    shadeflow, _ = install_package(quick, tmp_path / "env", next(tmp_path.glob("*.whl")))
    directory = tmp_path / "study"
    quick.call(shadeflow, "init", "study", cwd=tmp_path)
    for name in ("mine.yaml", "results", ".snakemake"):
        shutil.move(quick.directory / name, directory)
    shutil.copytree(quick.directory / "data/meshes", directory / "data/meshes", dirs_exist_ok=True)
    shutil.rmtree(quick.directory)

    quick.results = directory / "results/quick"
    (quick.results / "solves/main/007/gradient.npz").unlink()
    arguments = "aggregate_scores", *quick.options, "--cores", "1"
    assert "Running 3 jobs" in quick.call(shadeflow, "run", *arguments, cwd=directory)
    assert quick.read_tables() == finished.read_tables()


def test_a_git_url_gives_the_whole_workflow(new_tiny, tmp_path):
    new_tiny.convert_to_checkout()
    new_tiny.commit()
    url = f"git+{new_tiny.directory.as_uri()}"
    shadeflow, package = install_package(new_tiny, tmp_path / "env", url)
    shutil.rmtree(new_tiny.directory)
    new_tiny.call(shadeflow, "init", "study", cwd=tmp_path)
    snakemake = shadeflow.with_name("python"), "-m", "snakemake"
    output = new_tiny.call(*snakemake, "--dry-run", "-p", cwd=tmp_path / "study")
    assert f"{package}/bundle/workflow/scripts/write_report.py" in output
    assert "input: data/photos/sample.png" in output
    assert "Running 1 job" in new_tiny.call(
        shadeflow, "run", "sample_lights", cwd=tmp_path / "study"
    )
