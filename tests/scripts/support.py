"""Run a script of the workflow in this process."""

import runpy
import sys
from pathlib import Path
from unittest.mock import patch

SCRIPTS = Path(__file__).resolve().parents[2] / "workflow/scripts"


def run_script(name, *arguments):
    """Call the script's `main` with command-line `arguments`. Bad input raises `InputError`."""
    with patch.object(sys, "argv", [f"{name}.py", *map(str, arguments)]):
        runpy.run_path(str(SCRIPTS / f"{name}.py"))["main"]()
