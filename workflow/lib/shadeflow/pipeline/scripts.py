"""The entry point and the `--config` option that the workflow's scripts share."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import Any

from shadeflow.core.errors import exit_on_bad_input
from shadeflow.core.garbage_collection import configure_garbage_collector


def create_parser(description: str | None, *config_keys: str) -> ArgumentParser:
    """Return a parser whose default argument type is `Path`, with `--config` for `config_keys`."""
    parser = ArgumentParser(
        description=description,
        epilog="An argument @FILE stands for the lines of FILE.",
        fromfile_prefix_chars="@",
    )
    parser.register("type", None, Path)
    if config_keys:
        parser.add_argument(
            "--config",
            type=_load_config_file,
            required=True,
            metavar="FILE",
            help=f"a study config, of which this script reads {', '.join(config_keys)}",
        )
    return parser


def create_plot_parser(description: str | None, *config_keys: str) -> ArgumentParser:
    """Like `create_parser`, with the option `--width-in`."""
    parser = create_parser(description, *config_keys)
    parser.add_argument("--width-in", type=float, default=7.0, help="the figures' width in inches")
    return parser


def run_script(main: Callable[[], None]) -> None:
    """Call `main`, and report bad input in one line with exit status 2."""
    configure_garbage_collector()
    with exit_on_bad_input():
        main()


def get_figure_paths(directory: Path, name: str) -> tuple[Path, Path]:
    """Return the PNG and PDF paths of the figure `name`."""
    return directory / f"{name}.png", directory / f"{name}.pdf"


# argparse would replace the message of an `InputError` with "invalid value".
@exit_on_bad_input()
def _load_config_file(path: str) -> Any:
    # Importing pydantic would double the CPU time of a short job that has no config.
    from shadeflow.pipeline.config.load import Layer, load_config

    return load_config([Layer.read(Path(path))])
