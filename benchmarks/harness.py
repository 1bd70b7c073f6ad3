"""What a benchmark reports, and how it measures."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SHADEFLOW_DATA", ROOT.parent / "shared/data"))

# The commit that speeds are compared with.
RELEASE = "ed5692f"


@dataclass(frozen=True)
class Row:
    """One figure and its target, if it has one. A value of None says that it was skipped."""

    name: str
    value: float | None
    unit: str = ""
    maximum: float | None = None
    minimum: float | None = None
    note: str = ""

    def __str__(self) -> str:
        if self.value is None:
            return f"  {self.name:<62} skipped: {self.note}"
        limits = {"≥": self.minimum, "≤": self.maximum}
        target = ", ".join(
            f"{sign} {limit:.3g}" for sign, limit in limits.items() if limit is not None
        )
        too_low = self.minimum is not None and self.value < self.minimum
        too_high = self.maximum is not None and self.value > self.maximum
        target += " MISSED" if too_low or too_high else " met" * bool(target)
        return f"  {self.name:<62} {self.value:9.4g} {self.unit:<4} {target:<14} {self.note}"


def no_data(name: str) -> Row:
    """Return the row of a figure that needs the third-party data."""
    return Row(name, None, note="the third-party data is absent; set SHADEFLOW_DATA")


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the minimum CPU time of several calls, after one that warms up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def peak_mb(work: Callable[[], object]) -> float:
    """Return the most memory that one call holds at once, in NumPy and in Numba."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@contextmanager
def release_library(commit: str = RELEASE) -> Iterator[Path]:
    """Unpack the release from git, and yield the directory to put on PYTHONPATH."""
    archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as directory:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(directory)
        _add_dropped_packages(Path(directory))
        # An installed library has bytecode, even where PYTHONDONTWRITEBYTECODE is set.
        compileall.compile_dir(Path(directory, "workflow/lib"), quiet=2)
        yield Path(directory, "workflow/lib")


def _add_dropped_packages(release: Path) -> None:
    """Install beside the release's library what it pins and this environment no longer has."""
    installed = {canonicalize_name(package.name) for package in metadata.distributions()}
    lines = (release / "requirements.txt").read_text(encoding="utf-8").splitlines()
    pins = [line for line in lines if "==" in line and line.split("==")[0] not in installed]
    if not pins:
        return
    if uv := shutil.which("uv") or shutil.which("uv", path=ROOT / ".uv/bin"):
        install = [uv, "pip", "install", "--python", sys.executable]
    else:
        install = [sys.executable, "-m", "pip", "install", "--disable-pip-version-check"]
    target = str(release / "workflow/lib")
    subprocess.run([*install, "--quiet", "--no-deps", "--target", target, *pins], check=True)
