import os
from pathlib import Path

import pytest
from hypothesis import settings

from shadeflow.cli import progress
from shadeflow.core.garbage_collection import configure_garbage_collector

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).resolve().parents[1]

# Each core has a worker already, so a library's own threads would only spin.
os.environ["OMP_NUM_THREADS"] = "1"
configure_garbage_collector()


@pytest.fixture(autouse=True)
def disable_progress_lines(monkeypatch):
    """What a command prints must not depend on how fast the machine is."""
    monkeypatch.setattr(progress, "LOG_SECONDS", float("inf"))


@pytest.fixture(scope="session")
def shared_data():
    """The directory of third-party meshes, photographs and benchmark cases."""
    directory = Path(os.environ.get("SHADEFLOW_DATA", ROOT.parent / "shared/data"))
    if not directory.is_dir():
        pytest.skip("the third-party test data is absent; set SHADEFLOW_DATA to its directory")
    return directory
