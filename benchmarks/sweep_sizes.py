"""Each built-in sweep at 64 px against 128 px. It runs the sweeps twice, which takes minutes.

SHADEFLOW_BENCH_SWEEPS names a subset of them, separated by spaces.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import Row
from shadeflow.pipeline.config.sweeps import BUILT_IN


def measure() -> Iterator[Row]:
    names = os.environ.get("SHADEFLOW_BENCH_SWEEPS", "").split() or list(BUILT_IN)
    small, large = (_run_sweeps(names, size) for size in (64, 128))
    for name in names:
        effects, reference = small[name]["effect"], large[name]
        is_outside = (effects < reference["ci_low"]) | (effects > reference["ci_high"])
        limit = 0 if "image_size" in BUILT_IN[name].get("set", {}) else None
        note = f"of {effects.count()}; it runs at {128 if limit is None else 64} px"
        label = f"{name}: 64 px effects outside the 128 px interval"
        yield Row(label, is_outside.sum(), maximum=limit, note=note)


def _run_sweeps(names: list[str], size: int) -> dict[str, pd.DataFrame]:
    """Return the verdicts of each sweep at an image size."""
    sweeps = {name: {"set": BUILT_IN[name].get("set", {}) | {"image_size": size}} for name in names}
    tables = {name: f"results/tables/verdicts_{name}.csv" for name in names}
    config = {"image_size": size, "sweeps": dict.fromkeys(BUILT_IN) | sweeps}
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "sizes.json").write_text(json.dumps(config))
        command = [sys.executable, "-m", "shadeflow", "run", *tables.values()]
        command += ["--configfile", "sizes.json"]
        subprocess.run(command, cwd=directory, stdout=sys.stderr, check=True)
        return {name: pd.read_csv(Path(directory, table)) for name, table in tables.items()}
