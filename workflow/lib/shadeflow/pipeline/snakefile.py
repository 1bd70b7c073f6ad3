"""What the Snakefile does before it defines its rules, and around each run."""

import fcntl
import logging
import os
import platform
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from snakemake.cli import parse_config

from shadeflow.core.errors import InputError, exit_on_bad_input
from shadeflow.io.atomic import remove_partial_files
from shadeflow.pipeline import plan, snakemake_patches
from shadeflow.pipeline.config.load import Layer
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.provenance import record_table_provenance, write_resolved_config


@exit_on_bad_input()
def load_workflow_config(workflow: Any, module_config: Mapping[str, Any]) -> Config:
    """Return the config of this run. As a module, the workflow reads only `module_config`."""
    if not workflow.modifier.is_main_snakefile():
        return plan.plan_study([Layer(module_config)], is_module=True)
    planned = os.environ.get(plan.PLANNED_CONFIG)
    if planned and (not workflow.is_main_process or planned in map(str, workflow.configfiles)):
        return Config.model_validate_json(Path(planned).read_bytes())
    # Snakemake has read the files too, but it drops repeated keys and converts `007` to 7.
    options, settings = plan.parse_config_options(sys.argv[1:]), workflow.config_settings
    files = list(settings.configfiles)
    if len(options.configfile) > len(files):
        if options.directory:
            cause = "with --directory, Snakemake ignores all but the last --configfile."
            raise InputError(f"{cause} Write `--configfile {shlex.join(options.configfile)}`.")
        files = options.configfile
    directive_files = workflow.configfiles[len(settings.configfiles) :]
    overrides = parse_config(options.config) if options.config else settings.config
    start_directory = Path(workflow.main_snakefile).parent
    layers = plan.read_config_layers([*directive_files, *files], overrides, start_directory)
    plan.freeze_config(config := plan.plan_study(layers))
    return config


def prepare_run(workflow: Any, config: Config, results: Path) -> None:
    """Lock `results` during the run, record provenance in it, and apply the patches."""
    if not workflow.is_main_process:
        return
    snakemake_patches.poll_before_slurm_forgets()
    snakemake_patches.rerun_unrecorded_jobs(_is_study_job)
    snakemake_patches.wrap_jobs(workflow, partial(_record_provenance, config, results))
    if workflow.modifier.is_main_snakefile():
        # Otherwise a full disk causes a traceback for each line of Snakemake's log.
        logging.raiseExceptions = False
        snakemake_patches.replace_lock(workflow, partial(_lock_results, results))


def _is_study_job(job: Any) -> bool:
    """Return whether `job` is shadeflow's, rather than that of a workflow that imports it."""
    return hasattr(job.rule.params, "code_hash")


@contextmanager
def _record_provenance(config: Config, results: Path, dag: Any) -> Iterator[None]:
    with exit_on_bad_input():
        if any(map(_is_study_job, dag.jobs)):
            write_resolved_config(config, results)
        try:
            yield
        finally:
            record_table_provenance(config, results, dag)


@contextmanager
def _lock_results(results: Path) -> Iterator[bool]:
    """Hold a lock that the kernel releases when the process ends. Yield False if unsupported."""
    with exit_on_bad_input():
        results.mkdir(parents=True, exist_ok=True)
        with (results / ".lock").open("a+b", buffering=0) as file:
            is_locked = False
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_locked = True
                file.truncate(0)
                remove_partial_files(results)
                file.write(f"process {os.getpid()} on {platform.node()}".encode())
            except BlockingIOError:
                owner = os.pread(file.fileno(), 200, 0).decode(errors="replace")
                raise InputError(
                    f"another run is writing to {results} ({owner or 'just started'}). Wait for it"
                    " or stop it, or set `results` to another directory."
                ) from None
            except OSError:
                pass  # The file system has no locks, or is full, which the first job will report.
            yield is_locked
