from pathlib import Path

from tests.forks import run_module

SNAKEFILE = Path(__file__).resolve().parents[2] / "workflow/training/Snakefile"
WEDGE = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
SMALL_CONFIG = """
calibration: {shapes: 1, lights: 1}
prior:
  figurines: 2
  views: 2
  meshes: [wedge.obj]
  mesh_views: 1
  widths: [8, 8, 8, 8]
  steps: 45
  batch: 2
  rate: 0.05
"""


def run_training(directory, *arguments):
    """Run the training workflow on a small config, and return its output."""
    (directory / "small.yaml").write_text(SMALL_CONFIG)
    (directory / "wedge.obj").write_text(WEDGE)
    options = ["--snakefile", str(SNAKEFILE), "--cores", "1", "--configfile", "small.yaml"]
    process = run_module("snakemake", *arguments, *options, cwd=directory)
    assert process.returncode == 0, process.stdout
    return process.stdout
