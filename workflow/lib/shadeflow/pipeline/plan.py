"""The config of one run, which is validated before any job starts."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from shadeflow.core.errors import InputError
from shadeflow.pipeline.batches import MAIN, collect_batches, plan_sweeps
from shadeflow.pipeline.config.cells import MAX_JOBS
from shadeflow.pipeline.config.load import Layer, load_config, locate_errors
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.config.validation import ConfigError, format_keys
from shadeflow.pipeline.experiment.capture_files import list_capture_files
from shadeflow.pipeline.jobs import create_link, store_json
from shadeflow.pipeline.layout import ROOT
from shadeflow.pipeline.migrations import describe_config_migration
from shadeflow.pipeline.photos.manifest import list_photos

# This environment variable passes the path of the resolved config to every Snakemake process.
PLANNED_CONFIG = "SHADEFLOW_PLANNED_CONFIG"
_STUDY_CONFIG = Path("config/config.yaml")
_SAMPLE_MANIFEST = "data/photos/photos.csv"


def parse_config_options(arguments: list[str]) -> Namespace:
    """Collect every use of `--configfile` and `--config`. Snakemake keeps only the last of each."""
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--configfile", "--configfiles", nargs="*", action="extend", default=[])
    parser.add_argument("--config", "-C", nargs="*", action="extend", default=[])
    parser.add_argument("--directory", "-d", nargs="?")
    parser.add_argument("--executor", "-e", nargs="?")
    return parser.parse_known_args(arguments)[0]


def read_config_layers(
    files: Iterable[Path | str], overrides: Mapping[str, Any], start_directory: Path = Path()
) -> list[Layer]:
    """Return config/config.yaml, then each of `files`, then `overrides`.

    A working directory without that file gets the shipped one, unless this would replace the
    config of a study in a parent directory or in `start_directory`, where the command was typed.
    """
    paths = [Path(file).absolute() for file in files]
    base_path = _STUDY_CONFIG
    if not base_path.exists():
        base_path = ROOT / _STUDY_CONFIG
        used_paths = {path.resolve() for path in (base_path, *paths)}
        for directory in (*Path.cwd().parents, start_directory):
            if (path := directory / _STUDY_CONFIG).is_file() and path.resolve() not in used_paths:
                raise InputError(
                    f"{Path.cwd()} has no {_STUDY_CONFIG}, so the default config would replace"
                    f" that of the study in {directory}. Run there, or pass --configfile {path}."
                )
        misplaced = [*Path().glob("config.y*ml"), *Path().glob("config/config.yml")]
        if misplaced and not paths:
            fix = f"Move it to {_STUDY_CONFIG}, or pass --configfile {misplaced[0]}."
            raise InputError(f"{misplaced[0]} would be ignored. {fix}")
    return [*map(_read_layer, (base_path, *paths)), Layer(_parse_nulls(overrides))]


def plan_study(layers: Sequence[Layer], is_module: bool = False) -> Config:
    """Return the config after checking its paths and size, and print notes on how it was read.

    If `is_module`, meshes and photographs may be missing, since other rules may create them.
    """
    config = load_config(layers)
    with locate_errors(layers):
        _validate_paths(config, is_module)
    if (job_count := count_jobs(config, is_module)) > MAX_JOBS:
        raise InputError(
            f"the config requires {job_count:,} jobs, and the limit is {MAX_JOBS:,}. Use fewer"
            " shapes, settings, sweeps, patches or photographs, or split the study."
        )
    for content, file in layers:
        for note in describe_config_migration(content):
            print(f"note: {file or 'the config'}: {note}", file=sys.stderr)
    if any(shape.kind == "photographs" for shape in config.shapes):
        print(
            "note: shapes of kind `photographs` have their own point lights, and the solvers assume"
            " one albedo for each, fitted to its reference normals. The phases `curvature` and"
            " `patches` require a mesh, and skip them.",
            file=sys.stderr,
        )
    return config


def count_jobs(config: Config, is_module: bool = False) -> int:
    """Return the number of jobs that grow with the config. A few dozen others are not counted."""
    batches = collect_batches(config, plan_sweeps(config)).values()
    views = {(shape.name, batch.image_size) for batch in batches for shape in batch.shapes}
    job_count = len(views) + sum(shape.kind != "photographs" for shape in config.shapes)
    for batch in batches:
        # One job both solves and scores a sweep, unless it reads the normals from files.
        settings = [setting for setting in config.settings if setting.name in batch.conditions]
        score_count = sum(batch.name == MAIN or bool(setting.normals) for setting in settings)
        job_count += len(batch.shapes) * (bool(batch.materials) + len(settings) + score_count)
    photos = list_photos(config.photos, require_files=not is_module)
    return job_count + sum(2 + bool(photo.normals) for photo in photos)


def freeze_config(config: Config) -> Path:
    """Save the resolved config, which later edits cannot affect, and export its absolute path."""
    path = Path(store_json(config.resolved())).absolute()
    os.environ[PLANNED_CONFIG] = str(path)
    return path


def _validate_paths(config: Config, is_module: bool) -> None:
    for index, shape in enumerate(config.shapes):
        if shape.path and shape.kind == "photographs":
            _require_path(shape.path, "directory", "shapes", index, "path")
            list_capture_files(Path(shape.path), len(config.lights.names))
        elif shape.path and not is_module:
            _require_path(shape.path, "file", "shapes", index, "path")
    for name, reference in config.terms.items():
        _require_path(reference.rpartition(":")[0], "file", "terms", name)
    for index, setting in enumerate(config.settings):
        if ":" in setting.method:
            _require_path(setting.method.rpartition(":")[0], "file", "settings", index, "method")
        for path in setting.inputs:
            _require_path(path, "file or directory", "settings", index, "inputs")
    if config.photos:
        _require_path(config.photos, "file or directory", "photos")
    results = Path(config.results).absolute()
    if not (ancestor := next(filter(Path.exists, [results, *results.parents]))).is_dir():
        message = f"results must be a directory; got {config.results}, but {ancestor} is a file."
        raise ConfigError(message, "results")


def _require_path(path: str, kind: str, *keys: str | int) -> None:
    if not {"file": Path.is_file, "directory": Path.is_dir}.get(kind, Path.exists)(Path(path)):
        cause = f"{format_keys(keys)} must name an existing {kind}; got {path}."
        raise ConfigError(f"{cause} Relative paths start at {Path.cwd()}.", *keys)


def _read_layer(path: Path) -> Layer:
    """Read a config file. The shipped ones find their sample from any working directory."""
    layer = Layer.read(path)
    is_shipped = path.resolve().parent == ROOT / "config"
    uses_sample = layer.content.get("photos") == _SAMPLE_MANIFEST
    if is_shipped and uses_sample and not Path(_SAMPLE_MANIFEST).exists():
        # The link keeps the absolute path of the installation out of the results.
        manifest = create_link("sample", ROOT / "data/photos") / "photos.csv"
        return layer._replace(content={**layer.content, "photos": str(manifest)})
    return layer


def _parse_nulls(value: Any) -> Any:
    """Snakemake leaves the value of `--config photos=null` as text."""
    if isinstance(value, Mapping):
        return {key: _parse_nulls(item) for key, item in value.items()}
    return None if value in ("null", "~") else value
