"""Summaries as JSON, and the format version that they and saved arrays carry."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from shadeflow.core.errors import InputError
from shadeflow.io.atomic import write_text

# `shadeflow.pipeline.migrations` lists the differences between versions.
FORMAT_VERSION = 5


def validate_format_version(path: Path, version: int | None) -> None:
    """Raise `InputError` unless this release can read files of this `version`."""
    if version is None:
        raise InputError(f"{path} was not written by shadeflow. Pass one of its result files.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this shadeflow reads up to "
            f"{FORMAT_VERSION}. Upgrade shadeflow."
        )


def write_json(path: Path, summary: Mapping[str, Any]) -> None:
    """Write a mapping as strict JSON, with the format version."""
    content = {"format_version": FORMAT_VERSION, **summary}
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read what `write_json` wrote."""
    try:
        summary = dict(json.loads(Path(path).read_text(encoding="utf-8")))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it and run again.") from error
    validate_format_version(path, summary.pop("format_version", None))
    return summary
