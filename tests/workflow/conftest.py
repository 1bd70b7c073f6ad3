"""Studies to run the workflow in. Real runs are few, and shared between tests."""

import fcntl
import os
import shutil
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
import trimesh

from shadeflow.cli.commands.init import init
from tests.workflow.studies import ROOT, Study, copy_study, write_files

MESH = "data/meshes/mon maillage é.ply"

# On top of the quick config: a user's mesh, and names that a shell, HTML or a plot could misread.
CUSTOM_CONFIG = rf"""
shapes:
  - {{name: "<b>$x_$ & 'é' `id`", kind: blob, seed: 2}}
  - {{name: 007, kind: mesh, path: {MESH}}}
settings:
  - {{name: intensity, weights: {{intensity: 4}}}}
  - {{name: gradient, weights: {{gradient: 100}}}}
  - {{name: "=50% {{a}}_#1", method: auto}}
perturbation_deg: 20
sweeps: {{light_error: null, noise: null, image_weight: {{settings: paper}}}}
"""

# The smallest study that has a table: 16 jobs. Its shapes and noise depend on the seed.
TINY_CONFIG = """
image_size: 24
noise: 0.001
shapes: [{name: a, kind: blob}, {name: b, kind: blob}]
lights: {count: 1}
settings:
  - {name: intensity, weights: {intensity: 4}}
  - {name: gradient, weights: {gradient: 100}}
solver: {iterations: 20, restarts: 1}
"""


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.workflow)


def create_study_files(directory):
    with redirect_stdout(None):
        init(directory)
    # Users edit config/config.yaml, and no test depends on what they write there.
    configs = {"config/config.yaml": "photos: data/photos/photos.csv"}
    write_files(directory, configs | {"mine.yaml": CUSTOM_CONFIG, "tiny.yaml": TINY_CONFIG})
    return directory


def open_quick_study(directory):
    return Study(directory, ["config/quick.yaml", "mine.yaml"], "results/quick")


def open_tiny_study(directory):
    return Study(directory, ["tiny.yaml"], "results", ["results/tables/reconstructions.csv"])


def write_user_mesh(directory):
    """Write a mesh, padded beyond the 1 MB at which Snakemake stops comparing contents."""
    mesh = trimesh.creation.icosphere(4)
    mesh.vertices *= 1 + 0.1 * np.sin(4 * mesh.vertices[:, :1])
    padding = (b"comment " + b"x" * 1000 + b"\n") * 1200
    content = mesh.export(file_type="ply").replace(b"element", padding + b"element", 1)
    (directory / MESH).write_bytes(content)


@pytest.fixture(scope="session")
def build_once(tmp_path_factory):
    """Build a study once for all workers, or for all sessions with one SHADEFLOW_TEST_RUNS."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    runs = Path(os.environ.get("SHADEFLOW_TEST_RUNS", shared))

    def build_study(name, run_study):
        directory = runs / name
        with (runs / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (directory / "output.txt").exists():
                shutil.rmtree(directory, ignore_errors=True)
                (directory / "output.txt").write_text(run_study(create_study_files(directory)))
        return directory

    return build_study


@pytest.fixture(scope="session")
def finished(build_once):
    """The quick study after a run on two cores. Do not change it: `quick` is a copy."""

    def run_study(directory):
        write_user_mesh(directory)
        study = open_quick_study(directory)
        study.environment["PYTHONPATH"] += f"{os.pathsep}{ROOT / 'benchmarks/support/probe'}"
        if sys.platform == "linux":
            study.environment["SHADEFLOW_PROBE"] = str(directory / "costs.jsonl")
        del study.environment["OMP_NUM_THREADS"]  # The workflow must limit the threads itself.
        return study.call(*study.command, "--cores", "2")

    return open_quick_study(build_once("étude à deux", run_study))


@pytest.fixture(scope="session")
def finished_tiny(build_once):
    """The tiny study after a run of plain Snakemake, on the Snakefile from `shadeflow init`."""

    def run_study(directory):
        study = open_tiny_study(directory)
        return study.run_snakemake(*study.options, "--cores", "1")

    return open_tiny_study(build_once("tiny", run_study))


@pytest.fixture
def quick(finished, tmp_path):
    return open_quick_study(copy_study(finished.directory, tmp_path))


@pytest.fixture
def tiny(finished_tiny, tmp_path):
    return open_tiny_study(copy_study(finished_tiny.directory, tmp_path))


@pytest.fixture
def new_quick(tmp_path):
    write_user_mesh(directory := create_study_files(tmp_path / "nouvelle étude"))
    return open_quick_study(directory)


@pytest.fixture
def new_tiny(tmp_path):
    return open_tiny_study(create_study_files(tmp_path / "new"))
