"""The workflow's overhead. It runs the full study three times, once with the release.

SHADEFLOW_BENCH_CONFIG names another config than the default one.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.harness import ROOT, Row, release_library

CONFIG = Path(os.environ.get("SHADEFLOW_BENCH_CONFIG", ROOT / "config/config.yaml")).absolute()
STUDY = ["--configfile", str(CONFIG), "--config", "results=results"]

# A child's peak memory starts at that of its parent, so a small process starts it.
_METER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", *sys.argv[1:]], stdout=sys.stderr, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        directory = Path(scratch)
        yield _measure_first_reconstruction(directory / "first")
        yield from _measure_planning(directory / "plan")
        # This fills Numba's cache, so that neither of the timed runs compiles.
        _run_study(directory / "warm", "--configfile", str(ROOT / "config/quick.yaml"))
        yield from _measure_full_runs(directory)
        yield from _measure_idle_rerun(directory / "two")


def _measure_first_reconstruction(directory: Path) -> Row:
    """Time the command on the sample with an empty kernel cache, and then with that cache."""
    command = ("shadeflow", "reconstruct", str(ROOT / "data/photos/sample.png"), "--out", "out")
    with tempfile.TemporaryDirectory() as cache:
        first, later = (
            _measure_command(directory, *command, NUMBA_CACHE_DIR=cache).cpu_seconds
            for _ in range(2)
        )
    note = f"{first:.1f} against {later:.1f} CPU-s"
    return Row("a first reconstruction against a later one", first / later, "×", 2.5, note=note)


def _measure_full_runs(directory: Path) -> Iterator[Row]:
    one, two = (
        _run_study(directory / "one", "-c1", *STUDY),
        _run_study(directory / "two", "-c2", *STUDY),
    )
    yield from _compare_with_release(directory, two)
    size = sum(path.stat().st_size for path in directory.glob("two/results/**/*.*"))
    yield Row("the size of the results", size / 1e6, "MB", maximum=229 / 2)
    yield Row("two cores against one", one.seconds / two.seconds, "×", minimum=1.8)
    hashes = [
        json.loads((directory / run / "results/provenance.json").read_text())["tables"]
        for run in ("one", "two")
    ]
    difference_count = sum(hashes[0][name] != hashes[1][name] for name in hashes[0])
    yield Row("tables that differ between one core and two", difference_count, maximum=0)

    jobs = pd.read_json(directory / "two/costs.jsonl", lines=True)
    overhead_percent = 100 * (1 - jobs["work"].sum() / two.cpu_seconds)
    note = f"of {two.cpu_seconds:.0f} s of CPU, in {len(jobs)} jobs"
    yield Row("scheduling, start-up and imports", overhead_percent, "%", note=note)
    largest = jobs.loc[jobs["peak_mb"].idxmax()]
    yield Row("the largest job", largest["peak_mb"], "MB", maximum=400, note=largest["script"])


def _measure_idle_rerun(study: Path) -> Iterator[Row]:
    (empty := study.with_name("empty")).mkdir()
    (empty / "Snakefile").touch()
    pairs = [
        (_run_study(study, *STUDY), _measure_command(empty, "snakemake", "-c1")) for _ in range(3)
    ]
    current, baseline = (min(cost.seconds for cost in costs) for costs in zip(*pairs, strict=True))
    name = "a rerun with nothing to do, against an empty Snakefile"
    yield Row(name, current / baseline, "×", maximum=2, note=f"{current:.1f} s")


def _measure_planning(directory: Path) -> Iterator[Row]:
    def plan_shapes(count: int) -> Cost:
        shapes = [{"name": f"blob{k}", "kind": "blob"} for k in range(count)]
        config = directory.with_name("shapes.json")
        config.write_text(json.dumps({"shapes": shapes}))
        return _run_study(directory, "--dry-run", "--quiet", "--configfile", str(config))

    small, large = plan_shapes(60), plan_shapes(600)
    name = "at 600 shapes against 60"
    yield Row(f"planning time {name}", large.cpu_seconds / small.cpu_seconds, "×", maximum=12)
    yield Row(f"planning memory {name}", large.peak_mb / small.peak_mb, "×", maximum=12)

    def plan_photos(count: int) -> Cost:
        (photos := directory / f"photos{count}").mkdir()
        for k in range(count):
            (photos / f"{k}.png").symlink_to(ROOT / "data/photos/sample.png")
        return _run_study(directory, "--dry-run", "--quiet", "--config", f"photos={photos}")

    small, large = plan_photos(1000), plan_photos(10_000)
    ratio, note = large.cpu_seconds / small.cpu_seconds, f"{large.cpu_seconds:.0f} s"
    yield Row("planning time at 10,000 photographs against 1,000", ratio, "×", 12, note=note)


def _compare_with_release(directory: Path, current: Cost) -> Iterator[Row]:
    with release_library() as library:
        config = library.parents[1] / "config"
        run = partial(
            _measure_command, directory / "release", "shadeflow", "run", "-c2", library=library
        )
        run("--configfile", str(config / "quick.yaml"))
        released = run("--configfile", str(config / "config.yaml"))
    note = f"{current.cpu_seconds:.0f} against {released.cpu_seconds:.0f} CPU-s"
    ratio = current.cpu_seconds / released.cpu_seconds
    yield Row("the default study, against the release", ratio, "×", maximum=0.5, note=note)


def _run_study(directory: Path, *options: str) -> Cost:
    return _measure_command(directory, "shadeflow", "run", *options)


def _measure_command(
    directory: Path, *command: str, library: Path = ROOT / "workflow/lib", **variables: str
) -> Cost:
    directory.mkdir(exist_ok=True)
    paths = [library, ROOT / "benchmarks/support/probe"]
    probe = {
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
        "SHADEFLOW_PROBE": str(directory / "costs.jsonl"),
    }
    start = time.perf_counter()
    process = subprocess.run(
        [sys.executable, "-c", _METER, *command],
        cwd=directory,
        env=os.environ | probe | variables,
        capture_output=True,
        text=True,
    )
    if process.returncode:
        raise RuntimeError(process.stderr)
    return Cost(time.perf_counter() - start, *map(float, process.stdout.split()))
