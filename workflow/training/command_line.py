"""The entry point that the training scripts share."""

from collections.abc import Callable

import typer

from shadeflow.core.errors import exit_on_bad_input


def run_main(main: Callable[..., None]) -> None:
    """Call `main` with the command line's arguments, and report an `InputError` in one line."""
    with exit_on_bad_input():
        typer.run(main)
