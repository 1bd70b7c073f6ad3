"""Fitted constants. Each set is a JSON file with the name of the module that uses it.

The file is part of its package's hash, so new values rerun what they affect.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

from shadeflow.core.errors import InputError


def load_module_constants(module: str) -> dict[str, Any]:
    """Return the constants of the module with this `__file__`."""
    return read_constants(Path(module).with_suffix(".json"))


@cache
def read_constants(path: Path) -> dict[str, Any]:
    """Return the constants in a file."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}, which holds fitted constants, is missing or damaged. "
            "Install shadeflow again, or run the rule that fits them."
        ) from error
