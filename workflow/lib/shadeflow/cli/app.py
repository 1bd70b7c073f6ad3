"""The entry point of the `shadeflow` command."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from shadeflow import __version__
from shadeflow.cli.commands import curvature, init, patches, surfaces
from shadeflow.cli.messages import COMMAND_FLAGS, insert_flags_in_errors
from shadeflow.core.errors import exit_on_bad_input
from shadeflow.core.garbage_collection import configure_garbage_collector


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _hide_flag_metavars(super().get_params(ctx))

    def invoke(self, ctx: Any) -> Any:
        options = (option for option in self.params if option.opts[0].startswith("--"))
        flags = {str(option.name): option.opts[0] for option in options}
        with COMMAND_FLAGS.set(flags | {"output_directory": "--out"}), insert_flags_in_errors():
            return super().invoke(ctx)


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _hide_flag_metavars(super().get_params(ctx))


def _hide_flag_metavars(parameters: list[Any]) -> list[Any]:
    """Typer's help shows a flag as `<bool>`, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


def _parse_global_options(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """The statistics of shading, and shape from shading."""
    if version:
        print(f"shadeflow {__version__}")
        raise typer.Exit


def run(context: typer.Context) -> None:
    """Run the study in the current directory.

    It reads config/config.yaml, uses all cores, and reruns only what has changed.
    --verbose prints Snakemake's full log instead of the progress bar. --force reruns
    the named targets, and permits a results directory that contains other files.
    Targets and all other options are Snakemake's, for example:

    \b
      shadeflow run --configfile config/quick.yaml
      shadeflow run results/tables/claims.csv --cores 2
      shadeflow run --config seed=1 --dry-run
      shadeflow run --profile slurm
    """
    from shadeflow.pipeline.launch import launch_workflow

    raise typer.Exit(launch_workflow(context.args))


def build_app() -> typer.Typer:
    """Return the application with all of its commands."""
    app = typer.Typer(cls=_Group, add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True, no_args_is_help=True)(_parse_global_options)
    commands = surfaces.reconstruct, surfaces.photometric, surfaces.integrate, curvature.curvature
    for command in (*commands, patches.patch, patches.stimuli, init.init):
        app.command(cls=_Command)(command)
    forwarding = {"allow_extra_args": True, "ignore_unknown_options": True}
    app.command(cls=_Command, context_settings=forwarding | {"allow_interspersed_args": False})(run)
    return app


def main() -> None:
    configure_garbage_collector()
    with exit_on_bad_input():
        build_app()(prog_name="shadeflow")
