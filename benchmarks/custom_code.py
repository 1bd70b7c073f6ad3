"""The CPU overhead of recording the files that custom code reads."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import ROOT, Row

TERMS = {
    "the example's term": (ROOT / "examples/shading_flow.py").read_text("utf-8"),
    "a term that opens a file at every step": """
import numpy as np
def flow(normals, scene):
    axis = np.load("axis.npy")
    return ((normals * axis) ** 2).sum(), 2 * normals * axis**2
""",
    "a term that imports pandas and maps 200 MB": """
import numpy as np, pandas
WEIGHT = 1 + np.load("large.npy", mmap_mode="r")[0]
def flow(normals, scene):
    return WEIGHT * (normals[..., 1] ** 2).sum(), 2 * WEIGHT * normals * [0, 1, 0]
""",
}

# The overhead is nearly constant, so a small job is the worst case: five solves at 64 × 64 pixels.
JOB = """
import contextlib, pathlib, sys, time
import shadeflow as sf
from shadeflow.pipeline.plugins.functions import load_terms
from shadeflow.pipeline.plugins.recording import record_dependencies
from shadeflow.reconstruction.custom_terms import make_sample_scene

context = contextlib.nullcontext()
if sys.argv[1] == "recorded":
    context = record_dependencies(pathlib.Path("out.npz"), "initial")
scene, reconstruct = make_sample_scene((64, 64)), sf.reconstruct
with context:
    terms = load_terms({"custom": "plugin.py:flow"})
    for _ in range(5):
        reconstruct(*scene, "gradient", terms=terms, weights={"custom": 0.003}, restarts=0)
print(time.process_time())
"""
REPEAT_COUNT = 25


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        (directory / ".snakemake").mkdir()
        np.save(directory / "axis.npy", [0, 1, 0])
        np.save(directory / "large.npy", np.zeros(25_000_000))
        for description, source in TERMS.items():
            (directory / "plugin.py").write_text(source, "utf-8")
            modes = ["recorded", "plain"] * REPEAT_COUNT
            recorded, plain = np.reshape([_time_job(directory, mode) for mode in modes], (-1, 2)).T
            overhead_percent = 100 * float(np.median(recorded / plain) - 1)
            note = f"of {np.median(plain):.2f} s of CPU"
            yield Row(f"recording {description}", overhead_percent, "%", maximum=5, note=note)


def _time_job(directory: Path, mode: str) -> float:
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", JOB, mode]
    return float(subprocess.check_output(command, cwd=directory, env=environment))
