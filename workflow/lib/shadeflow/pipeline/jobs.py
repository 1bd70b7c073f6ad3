"""A job's command, the hash of its code, and the files that carry its parameters.

These files are named by their content. A job therefore reruns exactly when its parameters change,
and reads the planned values even if the user edits the config during the run.
"""

import re
import shlex
import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from shadeflow.core.hashing import ABSENT, LIBRARY, hash_file, hash_package, hash_value
from shadeflow.io.atomic import atomic_path, write_text
from shadeflow.pipeline.batches import dump_json
from shadeflow.pipeline.config.sweeps import BUILT_IN
from shadeflow.pipeline.layout import ROOT

STORE = Path(".snakemake/shadeflow")
ENVIRONMENT = ROOT / "environment.yml"
COMMON_PACKAGES = ("core", "io", "pipeline.config")

# Snakemake limits the threads of BLAS, but not those of Numba. By default, glibc maps each large
# temporary array anew, and pydantic scans every installed package for plugins.
_VARIABLES = (
    "NUMBA_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=31457280 MALLOC_TRIM_THRESHOLD_=62914560"
    " PYDANTIC_DISABLE_PLUGINS=1"
)
_PRESENTATION_PACKAGES = {"plotting", "pipeline.report"}
_PRESENTATION_DEPENDENCIES = {"docutils", "fonttools", "jinja2", "matplotlib"}
_LAUNCHER_DEPENDENCIES = {"psutil", "rich", "snakemake", "typer"}


def format_command(script_name: str, use_conda: bool = False) -> str:
    """Return the shell command that starts a script of workflow/scripts."""
    variables, python = _VARIABLES, sys.executable
    if use_conda:
        # The environment has only the dependencies. The link exposes the library without the
        # other packages of the directory in which it is installed.
        python_path = create_link("lib/shadeflow", LIBRARY).parent.absolute()
        variables, python = f"{variables} PYTHONPATH={shlex.quote(str(python_path))}", "python"
    # With -P, another script cannot shadow a module that custom code imports.
    return f"{variables} {shlex.join([python, '-P', str(_get_script_path(script_name))])}"


@cache
def hash_code(script_name: str, *packages: str) -> str:
    """Return a hash of a script, the library `packages` that it uses, and dependency versions."""
    ignored = set(_LAUNCHER_DEPENDENCIES)
    if not _PRESENTATION_PACKAGES.intersection(packages):
        ignored |= _PRESENTATION_DEPENDENCIES
    versions = {name: version for name, version in _get_versions().items() if name not in ignored}
    modules = "jit.py", "pipeline/batches.py", "pipeline/migrations.py"
    files = _get_script_path(script_name), *(LIBRARY / module for module in modules)
    file_hashes = [hash_file(path) for path in files]
    package_hashes = [hash_package(name) for name in (*COMMON_PACKAGES, *packages)]
    return hash_value([file_hashes, package_hashes, versions])[:16]


def store_text(text: str, suffix: str) -> str:
    """Return the path of a file that contains `text` and is named by its hash."""
    path = STORE / f"{hash_value(text)[:16]}{suffix}"
    if not path.exists():
        write_text(path, text)
    return str(path)


def store_json(value: Any) -> str:
    """Return the path of a JSON file that contains `value`."""
    return store_text(dump_json(value), ".json")


def store_config(**sections: Any) -> str:
    """Return the path of a config file that sets only `sections`, and has no sweeps by default."""
    return store_json({"sweeps": dict.fromkeys(BUILT_IN), **sections})


def store_arguments(arguments: Iterable[object]) -> str:
    """Return an `@FILE` argument for argparse, so that no command grows with the study."""
    return "@" + store_text("".join(f"{argument}\n" for argument in arguments), ".txt")


def create_link(name: str, target: Path) -> Path:
    """Return a relative path that links to `target`, a path of the installed workflow."""
    link = STORE / name
    if link.resolve() != target.resolve():
        with atomic_path(link) as partial_link:
            partial_link.symlink_to(target)
    return link


def _get_script_path(script_name: str) -> Path:
    return ROOT / "workflow/scripts" / f"{script_name}.py"


@cache
def _get_versions() -> dict[str, str]:
    """Return the installed version of each dependency that environment.yml pins."""
    names = re.findall(r"([\w.-]+)==", ENVIRONMENT.read_text("utf-8"))
    return {
        name: next((match.version for match in metadata.distributions(name=name)), ABSENT)
        for name in names
    }
