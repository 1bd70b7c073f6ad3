"""Parsing and escaping of user-supplied text."""

import hashlib
import math
import os
import re
from pathlib import Path
from typing import Any

MINUS = "−"

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def parse_number(text: str) -> float:
    """Return a number whose minus may be typeset, or NaN if `text` is not one."""
    try:
        return float(text.replace(MINUS, "-"))
    except ValueError:
        return math.nan


def parse_direction(text: str) -> list[float] | None:
    """Return the unit vector in text like `1,0.5,2` or `(1 0.5 2)`, or None if there is none."""
    parts = [parse_number(part) for part in re.split(r"\s*,\s*|\s+", text.strip("()[] "))]
    length = math.hypot(*parts)
    return [part / length for part in parts] if len(parts) == 3 and 0 < length < math.inf else None


def slugify(name: str) -> str:
    """Return the file name for a user's name: itself if that is safe in a path and a pattern."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:60]
    return name if safe == name else f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def escape_formula(cell: Any) -> Any:
    """Return a cell of a table so that a spreadsheet never evaluates its text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape_formula(cell: Any) -> Any:
    """Return a cell as it was before `escape_formula`."""
    return cell.removeprefix("'") if isinstance(cell, str) and _FORMULA.match(cell) else cell


def to_valid_unicode(name: object) -> str:
    """Return `str(name)` without the lone surrogates that an undecodable file name contains."""
    return str(name).encode(errors="replace").decode()


def format_shareable_path(path: Path | str) -> str:
    """Return `path` for a saved result: relative to the working directory, or else its name."""
    absolute_path, working_directory = Path(os.path.abspath(path)), Path.cwd()  # noqa: PTH100
    if absolute_path.is_relative_to(working_directory) and working_directory.parents:
        return to_valid_unicode(absolute_path.relative_to(working_directory).as_posix())
    return to_valid_unicode(absolute_path.name)
