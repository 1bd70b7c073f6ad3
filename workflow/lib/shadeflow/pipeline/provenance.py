"""What results were made from: the config of each run and table, the inputs, and the software."""

import hashlib
import json
import os
import platform
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from shadeflow import __version__
from shadeflow.core.errors import InputError
from shadeflow.core.hashing import ABSENT, hash_file, hash_package, hash_value
from shadeflow.core.text import format_shareable_path, slugify
from shadeflow.io.atomic import write_text
from shadeflow.io.summaries import read_json, write_json
from shadeflow.pipeline.config.load import dump_config
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.experiment.capture_files import list_capture_files
from shadeflow.pipeline.photos.manifest import list_photos
from shadeflow.pipeline.plugins.dependencies import (
    hash_custom_code,
    list_code_files,
    list_normal_files,
)

RESOLVED_CONFIG = "config.resolved.yaml"
_HEADER = "# The config of this run, with every default filled in. --configfile accepts it.\n"
_TRACED_DIRECTORIES = ("scenes", "solves", "scores", "tables")
_PACKAGES = (
    *("snakemake", "numpy", "scipy", "numba", "llvmlite", "pandas", "matplotlib"),
    *("openimageio", "pillow", "trimesh", "pydantic", "onnxruntime"),
)
# The config keys that can change a solve, apart from `sweeps`.
_EXPERIMENT_KEYS = (
    *("seed", "image_size", "shapes", "lights", "perturbation_deg", "lighting", "noise"),
    *("albedo", "appearance", "terms", "settings", "solver"),
)


def write_resolved_config(config: Config, results: Path) -> None:
    """Write config.resolved.yaml, unless that would only change its date."""
    text = _HEADER + dump_config(_relativize_paths(config.resolved()))
    if not (path := results / RESOLVED_CONFIG).exists() or path.read_bytes() != text.encode():
        write_text(path, text)


def write_run_provenance(path: Path, config: Config, tables: Iterable[Path]) -> None:
    """Write provenance.json: the software, the CPU, the config, and hashes of inputs and tables."""
    hashes = {format_shareable_path(file): hash_file(Path(file)) for file in _list_inputs(config)}
    for setting in config.settings:
        for record in path.parent.glob(f"solves/main/*/{slugify(setting.name)}.reads.json"):
            hashes |= json.loads(record.read_bytes())["files"]
    versions = {"shadeflow": __version__, "python": platform.python_version()}
    provenance = {
        "versions": versions | {name: metadata.version(name) for name in _PACKAGES},
        "cpu": _describe_cpu(),
        "config": _relativize_paths(config.resolved()),
        "inputs": {file: digest for file, digest in hashes.items() if digest != ABSENT},
        "code": hash_package("")[:16],
        "tables": {table.name: hash_file(table) for table in tables},
    }
    write_json(path, provenance)


def record_table_provenance(config: Config, results: Path, dag: Any) -> None:
    """Record the config and the upstream results of each up-to-date table in Snakemake's `dag`."""
    code = [hash_package("reconstruction"), *(hash_custom_code(config, s) for s in config.settings)]
    state = {"config": _relativize_paths(config.resolved()), "solver_code": hash_value(code)[:16]}
    get_checksum = cache(_compute_checksum)
    for job in (job for job in dag.jobs if dag.finished(job) or not dag.needrun(job)):
        for table in (results / name for name in _list_outputs([job], results, ["tables"])):
            if table.exists() and not _is_recorded(table, state):
                upstream_jobs = set(dag.bfs(dag.dependencies, job)) - {job}
                names = _list_outputs(upstream_jobs, results, _TRACED_DIRECTORIES)
                made_from = {name: get_checksum(results / name) for name in names}
                record = {"sha256": hash_file(table), **state, "made_from": made_from}
                write_json(_get_record_path(table), record)


def read_study_config(results: Path) -> dict[str, Any] | None:
    """Return the config of reconstructions.csv, else that of the last run, else None."""
    record = _read_record(results / "tables/reconstructions.csv")
    return record.get("config") or _read_last_config(results)


def validate_up_to_date(table: Path, sweep: str | None = None) -> None:
    """Raise `InputError` if a later run changed what `table` depends on, without remaking it.

    The table of a `sweep` has solves of its own, which a run of the main experiment leaves as they
    are. So its config and code must also be those of reconstructions.csv.
    """
    record, results = _read_record(table), table.parents[1]
    if not record or hash_file(table) not in (record["sha256"], ABSENT):
        return  # There is no record of this table, as after a run that was killed.
    checksums = record["made_from"].items()
    changes = [n for n, old in checksums if _compute_checksum(results / n) not in (old, ABSENT)]
    if sweep is not None:
        changes += _list_sweep_changes(record, results, sweep)
    if changes:
        cause = f"{changes[0]} has changed since tables/{table.name} was made"
        raise InputError(f"the results in {results} are out of date: {cause}. Run the study again.")


def _list_sweep_changes(record: Mapping[str, Any], results: Path, sweep: str) -> Iterator[str]:
    main, config = _read_record(results / "tables/reconstructions.csv") or record, record["config"]
    for key in _EXPERIMENT_KEYS:
        if main["config"].get(key) != config.get(key):
            yield f"`{key}` in the config"
    if main.get("solver_code") != record.get("solver_code"):
        yield "the solver's code"
    if (_read_last_config(results) or config)["sweeps"].get(sweep) != config["sweeps"].get(sweep):
        yield f"`sweeps.{sweep}`"


def _relativize_paths(value: Any, key: str = "") -> Any:
    """Return a resolved config with its absolute paths made relative to the working directory."""
    if isinstance(value, dict):
        return {k: _relativize_paths(v, "path" if key == "terms" else k) for k, v in value.items()}
    if isinstance(value, list):
        return [_relativize_paths(item, key) for item in value]
    is_path = key in ("results", "photos", "path", "normals", "inputs", "method") and value
    return os.path.relpath(value) if is_path and Path(value).is_absolute() else value


def _list_inputs(config: Config) -> Iterator[str | Path]:
    files: list[Any] = [*(shape.path for shape in config.shapes), config.photos]
    for shape in config.shapes:
        if shape.kind == "photographs":
            files += list_capture_files(Path(shape.path or ""), len(config.lights.names)).paths
    for photo in list_photos(config.photos):
        files += [*photo.files, photo.normals]
    for setting in config.settings:
        files += list_normal_files(config, setting, config.shapes)
        files += list_code_files(config, setting)
    return filter(None, files)


def _describe_cpu() -> dict[str, str]:
    """Return the processor's model, and the vector instructions, which affect rounding."""
    source = Path("/proc/cpuinfo")
    info = source.read_text() if source.exists() else ""
    model = re.search(r"^(?:model name|CPU part)\s*: (.+)", info, re.M)
    return {
        "model": model[1] if model else platform.processor(),
        "architecture": platform.machine(),
        "instructions": " ".join(sorted(set(re.findall(r"\b(avx2?|avx512f|fma|sve2?)\b", info)))),
        "system": platform.platform(),
    }


def _get_record_path(table: Path) -> Path:
    return table.parents[1] / "provenance" / f"{table.name}.json"


def _read_record(table: Path) -> dict[str, Any]:
    """Return a table's record. Format versions before 4 have none."""
    return read_json(path) if (path := _get_record_path(table)).exists() else {}


def _read_last_config(results: Path) -> dict[str, Any] | None:
    path = results / RESOLVED_CONFIG
    return yaml.load(path.read_bytes(), yaml.CSafeLoader) if path.is_file() else None


def _is_recorded(table: Path, state: Mapping[str, Any]) -> bool:
    with suppress(InputError):
        if state.items() <= _read_record(table).items():
            return _get_record_path(table).stat().st_mtime_ns > table.stat().st_mtime_ns
    return False


def _list_outputs(jobs: Iterable[Any], results: Path, directories: Iterable[str]) -> list[str]:
    """Return the outputs of `jobs` in these `directories` of `results`, relative to `results`."""
    prefixes = tuple(f"{results / name}/" for name in directories)
    files = (str(file) for job in jobs for file in job.output)
    return sorted(file.removeprefix(f"{results}/") for file in files if file.startswith(prefixes))


def _compute_checksum(file: Path) -> str:
    """Return a short hash of a result. That of an archive uses its CRCs, and reads no arrays."""
    if file.suffix == ".npz":
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
            members = [(item.filename, item.file_size, item.CRC) for item in archive.infolist()]
            return hashlib.sha256(repr(members).encode()).hexdigest()[:16]
    return hash_file(file)[:16]
