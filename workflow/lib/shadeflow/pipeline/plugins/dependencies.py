"""Change detection for custom code, as two rule parameters. Planning never runs that code.

`hash_custom_code` covers the code's directory tree. `get_revision` covers what a job read at run
time, from the record that the job saved, as a compiler saves a dependency file.
"""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib import metadata
from itertools import product
from pathlib import Path

from shadeflow.core.errors import InputError
from shadeflow.core.hashing import ABSENT, hash_file, hash_package, hash_value, is_hidden
from shadeflow.core.text import format_shareable_path
from shadeflow.io.atomic import write_text
from shadeflow.pipeline.config.reconstruction import Setting
from shadeflow.pipeline.config.scenes import Shape
from shadeflow.pipeline.config.schema import Config

# Records hold absolute paths, so they stay out of the results directory.
_RECORD_DIRECTORY = Path(".snakemake/shadeflow/dependencies")
# Files that mark a results directory, a virtual environment or a conda environment.
_EXCLUDED_DIRECTORY_MARKERS = ("config.resolved.yaml", "pyvenv.cfg", "conda-meta")
# Files that change without an edit: bytecode, logs, editor backups and SQLite's shared memory.
_VOLATILE_NAME = re.compile(r".*(\.pyc|\.log|~|-shm)|nohup\.out|slurm-.*\.out")
_MAX_CONFIG_BYTES = 1_000_000
_PERTURBATIONS = ("none", "toward", "away", "cw", "ccw")


@dataclass
class Dependencies:
    """What one job read and wrote. Paths under `working_directory` are relative to it."""

    working_directory: str
    revision: str = ""
    files: dict[str, str] = field(default_factory=dict)
    listings: dict[str, str] = field(default_factory=dict)
    library: dict[str, str] = field(default_factory=dict)
    packages: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)

    def save(self, output_path: Path) -> None:
        """Write the record for planning, and a shareable summary beside `output_path`."""
        summary = {"library": self.library, "packages": self.packages}
        for key, hashes in (("files", self.files), ("listings", self.listings)):
            summary[key] = {format_shareable_path(k): v for k, v in hashes.items() if v != ABSENT}
        text = json.dumps(summary, indent=2, sort_keys=True)
        write_text(output_path.with_suffix(".reads.json"), text)
        if self.revision:
            write_text(_get_record_path(output_path), json.dumps(asdict(self)))

    def is_current(self, check_packages: bool) -> bool:
        """Return whether everything that the job read is unchanged."""
        if check_packages and any(_get_version(name) != old for name, old in self.packages.items()):
            return False
        return all(hash_package(name) == old for name, old in self.library.items()) and all(
            compute(Path(name)) == old and compute(self._relocate(name)) in (old, ABSENT)
            for compute, hashes in ((_hash_file_once, self.files), (hash_listing, self.listings))
            for name, old in hashes.items()
        )

    def _relocate(self, name: str) -> Path:
        """Return the other path that `name` may denote after the study was copied or moved."""
        if Path(self.working_directory) == Path.cwd():
            return Path(name)
        if Path(name).is_absolute():
            return Path(os.path.relpath(name, self.working_directory))
        return Path(self.working_directory, name)


def get_revision(output_path: Path, check_packages: bool = True) -> str:
    """Return a token that changes when a dependency of the job that wrote `output_path` does.

    The job stores the token that it receives, so the run after a rerun sees no further change.
    """
    if record := _load_record(_get_record_path(output_path)):
        is_current = record.is_current(check_packages)
        return record.revision if is_current else hash_value(record.revision)[:16]
    # The summary outlives a temporary output, and shows that the job has run before.
    path = next(filter(Path.exists, (output_path, output_path.with_suffix(".reads.json"))), None)
    return f"unrecorded-{path.stat().st_mtime_ns}" if path else "initial"


def get_term_references(config: Config, setting: Setting) -> dict[str, str]:
    """Return the entries of the config's `terms` that `setting` uses."""
    return {name: config.terms[name] for name in setting.active_terms if name in config.terms}


def list_code_files(config: Config, setting: Setting) -> list[str]:
    """Return the Python files that `setting` references, followed by the files of its `inputs`."""
    if not (paths := _list_plugin_paths(config, setting)):
        return []
    for path in map(Path, setting.inputs):
        paths += _walk_files(path, set()) if path.is_dir() else [path]
    return list(map(str, paths))


def hash_custom_code(config: Config, setting: Setting) -> str:
    """Return a hash of the setting's code trees and `inputs`, or "none" without custom code."""
    if not (files := list_code_files(config, setting)):
        return "none"
    paths, results = _list_plugin_paths(config, setting), Path(config.results).resolve()
    trees = [_hash_tree(path.resolve().parent, results) for path in paths]
    return hash_value([trees, [(file, hash_required_file(file)) for file in files]])[:16]


def hash_required_file(path: str) -> str:
    """Return the hash of a file that the config names."""
    if (digest := _hash_file_once(Path(path))) == ABSENT:
        fix = f"Check its permissions and its path, which is relative to {Path.cwd()}."
        raise InputError(f"{path} is not a readable file. {fix}")
    return digest


def hash_dependency(path: Path) -> str:
    """Return `hash_file(path)`. SQLite's readers create an empty log, which counts as absent."""
    is_empty_log = path.name.endswith("-wal") and path.is_file() and not path.stat().st_size
    return ABSENT if is_empty_log else hash_file(path)


def hash_listing(directory: Path) -> str:
    """Return a hash of the visible names in `directory`."""
    try:
        return hash_value(sorted(p.name for p in directory.iterdir() if not is_hidden(p.name)))
    except OSError:
        return ABSENT


# During planning, many jobs depend on the same files.
_hash_file_once = cache(hash_dependency)


def _list_plugin_paths(config: Config, setting: Setting) -> list[Path]:
    references = [*get_term_references(config, setting).values(), setting.method]
    return [Path(reference.rpartition(":")[0]) for reference in references if ":" in reference]


@cache
def _hash_tree(root: Path, results_directory: Path) -> str:
    """Hash the files under `root`, except results, configs and unedited outputs of custom code."""
    records = filter(None, map(_load_record, _RECORD_DIRECTORY.glob("*.json")))
    outputs = {output for record in records for output in record.outputs.items()}
    written = {Path(name).resolve() for name, old in outputs if _hash_file_once(Path(name)) == old}
    hashes = {
        str(path.relative_to(root)): _hash_file_once(path)
        for path in _walk_files(root, {results_directory}, _EXCLUDED_DIRECTORY_MARKERS)
        if not (_VOLATILE_NAME.fullmatch(path.name) or _is_config(path))
        and written.isdisjoint([path, *path.parents])
    }
    return hash_value([entry for entry in hashes.items() if entry[1] != ABSENT])


def _walk_files(root: Path, skipped: set[Path], markers: tuple[str, ...] = ()) -> Iterator[Path]:
    """Yield visible files in order, but none in a `skipped` directory or in one with a marker."""
    skipped.add(root.resolve())  # A symbolic link may lead back to an ancestor.
    for path in sorted(root.glob("*")):
        if is_hidden(path.name):
            continue
        if path.is_file():
            yield path
        elif path.resolve() not in skipped and not any((path / name).exists() for name in markers):
            yield from _walk_files(path, skipped, markers)


def _is_config(path: Path) -> bool:
    """Return whether `path` is YAML or JSON in the study's `config/`, or has only config keys."""
    import yaml  # Only planning needs it, but each job of solves imports this module.

    if path.suffix not in (".yaml", ".yml", ".json") or path.stat().st_size > _MAX_CONFIG_BYTES:
        return False
    if path.is_relative_to(Path.cwd() / "config"):
        return True
    try:
        content = yaml.load(path.read_bytes(), yaml.CBaseLoader)
    except OSError, yaml.YAMLError:
        return False
    return isinstance(content, dict) and set() < content.keys() <= Config.model_fields.keys()


def _get_record_path(output_path: Path) -> Path:
    return _RECORD_DIRECTORY / f"{hash_value(os.path.relpath(output_path))[:32]}.json"


def _load_record(path: Path) -> Dependencies | None:
    try:
        return Dependencies(**json.loads(path.read_bytes()))
    except OSError, ValueError, TypeError:
        return None


@cache
def _get_version(package: str) -> str:
    return next((entry.version for entry in metadata.distributions(name=package)), ABSENT)


def list_normal_files(config: Config, setting: Setting, shapes: list[Shape]) -> list[str]:
    """Return the files of the setting's `normals` for `shapes`."""
    if not setting.normals:
        return []
    keys = product((shape.name for shape in shapes), config.lights.names, _PERTURBATIONS)
    paths = (setting.normals.format(shape=s, light=light, perturbation=p) for s, light, p in keys)
    return list(dict.fromkeys(paths))


def hash_normal_files(config: Config, setting: Setting, shapes: list[Shape]) -> str:
    """Return a hash of `list_normal_files`, or "none" if the setting has no `normals`."""
    files = list_normal_files(config, setting, shapes)
    if missing := [file for file in files if not Path(file).is_file()]:
        others = f", and so are {len(missing) - 1:,} more" * (len(missing) > 1)
        raise InputError(
            f"{missing[0]} is missing{others}. The setting {setting.name!r} reads one file for each"
            " row of scenes.csv, which the target `scenes_for_others` writes. Save them, or correct"
            f" `normals`, which is relative to {Path.cwd()}."
        )
    return hash_value(list(map(hash_required_file, files)))[:16] if files else "none"
