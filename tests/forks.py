"""`python -m MODULE`, in a fork of one process that has already imported the large dependencies.

Those imports are most of a short run. The library is not among them, so a run can use a copy of it.
"""

import gc
import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path
from subprocess import CompletedProcess

FORK_SERVER = multiprocessing.get_context("forkserver")
FORK_SERVER.set_forkserver_preload(
    ["snakemake.cli", "snakemake.report", "smart_open", "pandas", "pydantic.main", "typer"]
)


def run_module(*arguments, cwd, env=os.environ):
    """Return the exit status, and both output streams as `stdout`."""
    with tempfile.NamedTemporaryFile() as output:
        child_arguments = list(map(str, arguments)), cwd, dict(env), output.name
        (process := FORK_SERVER.Process(target=_run_in_child, args=child_arguments)).start()
        process.join()
        return CompletedProcess(arguments, process.exitcode, Path(output.name).read_text())


def _run_in_child(arguments, directory, environment, output_path):
    assert "shadeflow" not in sys.modules
    gc.freeze()
    os.chdir(directory)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv = arguments
    with Path(output_path).open("a") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    runpy.run_module(arguments[0], run_name="__main__", alter_sys=True)
