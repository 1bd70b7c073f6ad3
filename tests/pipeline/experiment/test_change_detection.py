"""A change to a dependency of custom code, and no other change, alters the rule's parameters."""

import json
import os
import py_compile
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

from shadeflow.core.errors import InputError
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.plugins import dependencies
from shadeflow.pipeline.plugins.dependencies import Dependencies, get_revision, hash_custom_code

OUTPUT = Path("results/out.npz")

# The job runs in a subprocess, because an audit hook cannot be removed.
JOB = """
import sys
from pathlib import Path
from shadeflow.pipeline.plugins.recording import record_dependencies

sys.path.insert(0, "code")
with record_dependencies(Path("results/out.npz"), "initial"):
    import plugin
"""
PLUGIN = """
import glob, importlib, importlib.metadata, os, runpy, sqlite3, sys, tempfile, threading
from pathlib import Path
import numpy as np
import shadeflow.core.angles, shadeflow.theory
import pluggy

sys.path.append("other/path")
import external
importlib.import_module("package." + "part")
runpy.run_path("script.py")
try:
    import optional
except ImportError:
    pass

np.load("array.npy", mmap_mode="r")
np.loadtxt(Path(__file__).parent / "data.txt")
Path("link.txt").read_text()
Path("../outside.txt").resolve().read_text()
os.close(os.open("raw.bin", os.O_RDONLY))
sqlite3.connect("file:base.db?mode=ro", uri=True).close()
glob.glob("listed/*.txt")
(thread := threading.Thread(target=Path("threaded.txt").read_text)).start()
thread.join()
try:
    open("override.txt")
except FileNotFoundError:
    pass

Path("/proc/self/stat").exists() and Path("/proc/self/stat").read_text()
Path("code/scratch.txt").write_text("1")
Path("code/scratch.txt").read_text()
with tempfile.TemporaryDirectory() as directory:
    os.system(f"echo 1 > {directory}/answer.txt")
    Path(directory, "answer.txt").read_text()
os.chdir("code")
print(external.VALUE)
"""
READ_FILES = [
    *("code/plugin.py", "other/path/external.py", "package/__init__.py", "package/part.py"),
    *("script.py", "array.npy", "code/data.txt", "target.txt", "../outside.txt", "raw.bin"),
    *("base.db", "threaded.txt"),
]


def write_file(path, text="1"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def clear_caches():
    """Planning is one process per run, and caches hashes for its lifetime."""
    dependencies._hash_file_once.cache_clear()
    dependencies._hash_tree.cache_clear()


def read_revision(**options):
    clear_caches()
    return get_revision(OUTPUT, **options)


def hash_code(method="plugin.py:solve", **keys):
    clear_caches()
    config = Config(settings=[{"name": "custom", "method": method, **keys}])
    return hash_custom_code(config, config.settings[0])


def detects_edit(name, read_parameter=read_revision):
    """Edit or create a file, compare the parameter, and check that restoring it restores that."""
    path, initial = Path(name), read_parameter()
    content = path.read_bytes() if path.exists() else None
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes((content or b"") + b" ")
    edited = read_parameter()
    path.unlink() if content is None else path.write_bytes(content)
    assert read_parameter() == initial
    return edited != initial


@pytest.fixture(scope="module")
def finished_job(tmp_path_factory):
    directory = tmp_path_factory.mktemp("recorded") / "study"
    for name in (*READ_FILES, "listed/1.txt", "unread.txt"):
        write_file(directory / name)
    write_file(directory / "code/plugin.py", PLUGIN)
    (directory / "link.txt").symlink_to("target.txt")
    np.save(directory / "array.npy", [1])
    (directory / "base.db").write_bytes(b"")
    # This edit preserves the size and the timestamp, so Python would use the stale bytecode.
    write_file(module := directory / "other/path/external.py", "VALUE = 1")
    timestamp = module.stat().st_mtime
    py_compile.compile(module)
    module.write_text("VALUE = 2")
    os.utime(module, (timestamp, timestamp))
    return directory, subprocess.check_output([sys.executable, "-c", JOB], cwd=directory, text=True)


@pytest.fixture
def recorded_study(finished_job, monkeypatch):
    monkeypatch.chdir(finished_job[0])
    return finished_job[0]


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A study with custom code at its top level."""
    directory = tmp_path / "study"
    for name in ("plugin.py", "data/weights.h5", "venv/pyvenv.cfg", "old/config.resolved.yaml"):
        write_file(directory / name)
    write_file(directory / "other.yaml", "image_size: 32")
    write_file(directory / "model.yaml", "layer_count: 3")
    monkeypatch.chdir(directory)
    return directory


@pytest.mark.parametrize(
    "name", ["plugin.py", "data/weights.h5", "data/new/file", "flag", "model.yaml"]
)
def test_any_file_in_the_code_tree_changes_the_hash(study, name):
    assert detects_edit(name, hash_code)


def test_results_configs_and_caches_do_not_change_the_hash(study):
    for name in (
        *("results/tables/claims.csv", "old/tables/claims.csv", "config/config.yaml", "other.yaml"),
        *(".git/index", ".snakemake/log/1", ".venv/a.py", "venv/a.py", "__pycache__/plugin.nbi"),
        *("run.log", "slurm-1.out", "../sibling.txt"),
    ):
        assert not detects_edit(name, hash_code), name


def test_moving_the_study_keeps_the_hash(study, tmp_path, monkeypatch):
    expected = hash_code()
    monkeypatch.chdir(study.rename(tmp_path / "moved"))
    assert hash_code() == expected


def test_symlinked_directories_are_hashed_once(study, tmp_path):
    write_file(tmp_path / "shared/weights.bin")
    Path("shared").symlink_to(tmp_path / "shared")
    Path("data/cycle").symlink_to(study)
    assert detects_edit(tmp_path / "shared/weights.bin", hash_code)


def test_sqlite_wal_commit_changes_the_hash_but_a_read_does_not(study):
    with closing(sqlite3.connect("base.db", autocommit=True)) as writer:
        writer.executescript("pragma journal_mode=wal; create table t (x)")
        initial = hash_code()
        writer.execute("insert into t values (1)")
        assert hash_code() != initial
    expected = hash_code()
    with closing(sqlite3.connect("file:base.db?mode=ro", uri=True)) as reader:
        assert reader.execute("select x from t").fetchall() == [(1,)]
    assert hash_code() == expected


def test_inputs_outside_the_tree_change_the_hash_and_must_exist(study):
    write_file("../matlab/solve.m")
    assert detects_edit("../matlab/solve.m", lambda: hash_code(inputs=["../matlab"]))
    with pytest.raises(InputError, match=r"absent\.bin is not a readable file"):
        hash_code(inputs=["absent.bin"])


def test_file_written_by_the_job_counts_only_once_it_is_edited(recorded_study):
    hash_after_job = hash_code("code/plugin.py:solve")
    Path("code/scratch.txt").unlink()
    assert hash_code("code/plugin.py:solve") == hash_after_job
    write_file("code/scratch.txt")
    assert detects_edit("code/scratch.txt", lambda: hash_code("code/plugin.py:solve"))


def test_files_that_were_read_or_probed_change_the_revision(recorded_study):
    assert read_revision() == "initial"
    probed = ["override.txt", "listed/2.txt", "code/optional.py", "code/external.py", "base.db-wal"]
    assert [name for name in (*READ_FILES, *probed) if not detects_edit(name)] == []


def test_other_files_do_not_change_the_revision(recorded_study):
    names = ["unread.txt", "new.txt", "code/scratch.txt", "listed/.1.txt.swp"]
    assert [name for name in names if detects_edit(name)] == []


def test_stale_bytecode_is_not_used(finished_job):
    assert finished_job[1] == "2\n"


def test_shared_record_names_dependencies_without_absolute_paths(recorded_study):
    text = OUTPUT.with_suffix(".reads.json").read_text()
    record = json.loads(text)
    assert {"array.npy", "outside.txt"} <= record["files"].keys()
    assert record["packages"]["pluggy"] == metadata.version("pluggy")
    assert "theory" in record["library"]
    assert '"/' not in text and recorded_study.parent.name not in text


def test_package_or_library_change_alters_the_revision(study):
    Dependencies(str(study), "r", packages={"pluggy": "0.0"}).save(OUTPUT)
    assert read_revision() != "r" == read_revision(check_packages=False)
    Dependencies(str(study), "r", library={"theory": "0"}).save(OUTPUT)
    assert read_revision() != "r"


@pytest.mark.parametrize("suffix", [".npz", ".reads.json"])
def test_lost_record_changes_the_revision(study, suffix):
    initial = read_revision()
    write_file(OUTPUT.with_suffix(suffix))
    assert read_revision() != initial


def test_copied_study_tracks_old_and_new_locations(recorded_study, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(recorded_study, tmp_path / "copy", symlinks=True))
    assert read_revision() == "initial"
    for directory in (Path(), recorded_study):
        assert detects_edit(directory / "array.npy")
        assert detects_edit(directory / "../outside.txt")


SNAKEFILE = """
import sys
from pathlib import Path
from shadeflow.pipeline.plugins.dependencies import get_revision

rule solve:
    output:
        "out.txt",
    params:
        revision=lambda wildcards: get_revision(Path("out.txt")),
    shell:
        "{sys.executable:q} job.py {params.revision}"
"""
COPY_JOB = """
import sys
from pathlib import Path
from shadeflow.pipeline.plugins.recording import record_dependencies

with record_dependencies(Path("out.txt"), sys.argv[1]):
    Path("out.txt").write_text(Path("../in.txt").read_text())
"""


@pytest.mark.workflow
def test_unpatched_snakemake_reruns_once_after_a_recorded_file_changes(study):
    def run_snakemake():
        command = [sys.executable, "-m", "snakemake", "--cores", "1"]
        subprocess.run(command, check=True, capture_output=True)
        return Path("out.txt").read_text(), Path("out.txt").stat().st_mtime_ns

    write_file("Snakefile", SNAKEFILE)
    write_file("job.py", COPY_JOB)
    write_file("../in.txt", "first")
    assert run_snakemake()[0] == "first"
    write_file("../in.txt", "second")
    rerun = run_snakemake()
    assert rerun[0] == "second"
    assert run_snakemake() == rerun
