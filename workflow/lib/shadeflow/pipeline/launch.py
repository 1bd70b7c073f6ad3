"""Start Snakemake on the packaged workflow, as `shadeflow run` and `make` do."""

import io
import os
import re
import sys
from argparse import ArgumentParser, Namespace
from contextlib import chdir, redirect_stderr, suppress
from pathlib import Path

from snakemake import cli

from shadeflow.core.errors import InputError
from shadeflow.pipeline import plan
from shadeflow.pipeline.config.validation import format_nested
from shadeflow.pipeline.layout import ROOT, SNAKEFILE
from snakemake_logger_plugin_shadeflow import INTERRUPTED, LogHandler

# With one of these options, Snakemake's output replaces the progress bar.
_OUTPUT_OPTIONS = (
    *("dryrun", "verbose", "printshellcmds", "quiet", "debug_dag", "logger", "touch", "unlock"),
    *("lint", "list_rules", "list_target_rules", "report", "archive", "delete_all_output"),
    *("dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary"),
    *("list_changes", "list_input_changes", "list_params_changes", "list_untracked"),
)
_RESULT_NAMES = (
    *("scenes", "solves", "scores", "tables", "figures", "photos", "curvature", "patches"),
    *("densities", "own", "scenes_for_others", "provenance", "provenance.json", "report.html"),
)


def launch_workflow(arguments: list[str]) -> int:
    """Run the workflow with Snakemake's command-line `arguments`, and return the exit status."""
    options, start_directory = plan.parse_config_options(arguments), Path.cwd()
    parser, args = _parse_arguments(arguments, options)
    entries = options.config or args.config or []
    for argument in (*(args.targets or ()), *entries):
        if re.fullmatch(r"[^=]*\.ya?ml", argument):
            raise InputError(f"{argument} seems to be a config. Write `--configfile {argument}`.")
    files = [Path(f).expanduser().absolute() for f in options.configfile or args.configfile or ()]
    (directory := Path(args.directory or ".")).mkdir(parents=True, exist_ok=True)
    with chdir(directory):
        layers = plan.read_config_layers(files, _parse_overrides(entries), start_directory)
        config = plan.plan_study(layers)
        args.configfile, args.config = [plan.freeze_config(config)], None
    results = directory / config.results
    if not args.dryrun:
        _claim_results_directory(results, args.force)
    if not (args.executor or any(argument.startswith("--max-jobs") for argument in arguments)):
        # Each job leaves the rate limiter a recurring timer, whose cost grows quadratically.
        args.max_jobs_per_timespan = None
    _relocate_read_only_caches(directory.absolute() / ".snakemake/cache")
    if any(getattr(args, name, None) not in (None, False, []) for name in _OUTPUT_OPTIONS):
        return 0 if cli.args_to_api(args, parser) else 1

    args.logger = ["shadeflow"]
    has_succeeded = cli.args_to_api(args, parser)
    if LogHandler.failure_status == INTERRUPTED:
        print("Interrupted. Run the same command to resume.", file=sys.stderr)
        return INTERRUPTED
    if not has_succeeded:
        return LogHandler.failure_status
    is_full_study = set(args.targets or ()) <= {"all"} and not (args.until or args.omit_from)
    if is_full_study and (results / "report.html").exists():
        # A run with a named target does not need these slow imports.
        from shadeflow.pipeline.report.results import Results
        from shadeflow.pipeline.report.verdicts import format_verdict_lines

        print("", *format_verdict_lines(Results.load(results, config)), "", sep="\n")
        print(f"The report is {results / 'report.html'}")
    elif (results / "tables").is_dir():
        print(f"The tables are in {results / 'tables'}")
    return 0


def _parse_arguments(arguments: list[str], options: Namespace) -> tuple[ArgumentParser, Namespace]:
    """Parse Snakemake's options, without its notice of the profile or its pages of usage."""
    try:
        with redirect_stderr(io.StringIO()) as stderr:
            arguments = _resolve_profiles(arguments, options)
            return cli.parse_args(["--snakefile", str(SNAKEFILE), *arguments])
    except SystemExit as error:
        if not error.code:
            raise
    cause = stderr.getvalue().strip().rpartition("\n")[2].split("rror: ", 1)[-1].rstrip(".")
    if "invalid choice: 'slurm'" in cause:
        raise InputError("Slurm needs its executor. `pip install snakemake-executor-plugin-slurm`.")
    raise InputError(f"{cause}. `snakemake --help` lists the options.")


def _resolve_profiles(arguments: list[str], options: Namespace) -> list[str]:
    """Replace each profile name by its path, and add `workstation` if there is no profile.

    The study's profile takes precedence, then one that Snakemake finds, then the shipped one.
    """
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", action="append", default=[])
    profiles, other_arguments = parser.parse_known_args(arguments)
    needs_profile = not (options.executor or os.environ.get("SNAKEMAKE_PROFILE"))
    resolved = []
    for name in profiles.profile or ["workstation"] * needs_profile:
        roots = [options.directory or ".", "."] + ([] if cli.get_profile_dir(name) else [ROOT])
        candidates = (Path(root, "config/profiles", name) for root in roots)
        resolved.append(f"--profile={next(filter(Path.is_dir, candidates), name)}")
    return [*resolved, *other_arguments]


def _parse_overrides(entries: list[str]) -> dict[str, object]:
    with suppress(ValueError):
        return cli.parse_config(entries)
    for entry in entries:
        key, separator, value = entry.partition("=")
        if separator and "." in key:
            fix = f"--config '{format_nested(key, value, '=')}'"
            raise InputError(f"--config {entry} has a dot in its key. Write `{fix}`.")
    raise InputError(
        f"--config {' '.join(entries)} is not a list of key=value. Write it like "
        "`--config seed=1 'lights={count: 3}'`, and name any targets before it."
    )


def _claim_results_directory(results: Path, force: bool) -> None:
    """Refuse a directory that no study has written to, if a job could overwrite files in it."""
    is_study = (results / ".lock").exists() or (results / "config.resolved.yaml").exists()
    for path in (results / name for name in _RESULT_NAMES):
        if path.exists() and not (is_study or force):
            cause = f"{path} was not written by a study, and its content could be overwritten."
            raise InputError(f"{cause} Set `results` to another directory, or pass --force.")
    results.mkdir(parents=True, exist_ok=True)
    (results / ".lock").open("a").close()


def _relocate_read_only_caches(fallback: Path) -> None:
    """With a read-only home, Snakemake would fail, and each job would compile its kernels."""
    if not _is_writable(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "snakemake"):
        os.environ["XDG_CACHE_HOME"] = str(fallback)
    if not _is_writable(os.environ.get("XDG_CONFIG_HOME") or "~/.config", "matplotlib"):
        os.environ.setdefault("MPLCONFIGDIR", str(fallback / "matplotlib"))


def _is_writable(*parts: str) -> bool:
    try:
        (directory := Path(*parts).expanduser()).mkdir(parents=True, exist_ok=True)
    except OSError, RuntimeError:  # `expanduser` raises the latter if the user has no home.
        return False
    return os.access(directory, os.W_OK)
