import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from shadeflow.pipeline import jobs
from shadeflow.pipeline.resources import request_resources
from shadeflow.pipeline.scripts import create_parser


@pytest.fixture(autouse=True)
def use_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_retry_has_twice_the_memory_and_time():
    resources = request_resources(mem_mb=200, seconds=60)
    assert [resources["mem_mb"](None, attempt) for attempt in (1, 2, 3)] == [300, 600, 1200]
    assert [resources["runtime"](None, attempt) for attempt in (1, 2, 3)] == [6, 12, 24]


def test_a_list_of_any_length_is_one_argument():
    paths = [f"results/{index} é'.npz" for index in range(10_000)]
    parser = create_parser(None)
    parser.add_argument("paths", nargs="+")
    assert len(argument := jobs.store_arguments(paths)) < 100
    assert parser.parse_args([argument]).paths == list(map(Path, paths))


def test_a_stored_config_keeps_any_name():
    shapes = [{"name": name, "kind": "blob"} for name in ("007", "null", "é \U0001f600 #: '\"")]
    parser = create_parser(None, "shapes")
    config = parser.parse_args(["--config", jobs.store_config(shapes=shapes)]).config
    assert [shape.name for shape in config.shapes] == [shape["name"] for shape in shapes]


@pytest.mark.parametrize(
    ("dependency", "expected"),
    [("scipy", [True, True]), ("matplotlib", [False, True]), ("rich", [False, False])],
)
def test_a_new_dependency_version_changes_only_its_users(dependency, expected, monkeypatch):
    def hash_solve_and_plot():
        return [jobs.hash_code.__wrapped__("render", name) for name in ("rendering", "plotting")]

    previous, versions = hash_solve_and_plot(), jobs._get_versions()
    assert dependency in versions
    monkeypatch.setattr(jobs, "_get_versions", lambda: versions | {dependency: "999"})
    assert [
        old != new for old, new in zip(previous, hash_solve_and_plot(), strict=True)
    ] == expected


def test_a_conda_job_gets_the_library_and_no_other_package():
    *variables, python, _, _ = shlex.split(jobs.format_command("render", use_conda=True))
    assert python == "python"
    code = "import importlib.util as u, json; print(json.dumps(u.find_spec('shadeflow').origin))"
    # Without `site`, this Python has no installed package.
    output = subprocess.check_output(["env", *variables, sys.executable, "-S", "-c", code])
    python_path = Path(json.loads(output)).parents[1]
    assert [path.name for path in python_path.iterdir()] == ["shadeflow"]
