"""Every change to Snakemake's internals. None has a public equivalent in Snakemake 9.27.

`tests/pipeline/test_snakemake_patches.py` shows each defect with and without its patch, and so
detects when a patch is no longer needed.
"""

import asyncio
import re
import subprocess
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import snakemake.api  # noqa: F401  # Without it, the next import is circular.
from snakemake.persistence import PersistenceBase


def rerun_unrecorded_jobs(applies_to: Callable[[Any], bool]) -> None:
    """Rerun a job that `applies_to` selects if an output has lost its metadata or was deleted.

    Snakemake accepts a file without metadata under any config, which gives a stale result, and
    recreates a deleted file only if a job that has to run reads it.
    """
    has_metadata, input_changed = PersistenceBase.has_metadata, PersistenceBase._input_changed

    def is_outdated(persistence: Any, job: Any, file: Any = None) -> bool:
        if applies_to(job) and (persistence.metadata(file) is None) == Path(file).exists():
            return True
        return input_changed(persistence, job, file)

    PersistenceBase.has_metadata = lambda self, job: applies_to(job) or has_metadata(self, job)
    PersistenceBase._input_changed = is_outdated


def wrap_jobs(workflow: Any, context: Callable[[Any], AbstractContextManager[None]]) -> None:
    """Run the jobs inside `context(dag)`, however they end.

    Snakemake calls `onstart`, `onsuccess` and `onerror` neither for a module nor when there is
    nothing to do, so tables would keep the record of a previous config.
    """
    execute = workflow.execute

    def execute_in_context(*args: Any, **options: Any) -> Any:
        if workflow.output_settings.dryrun:
            return execute(*args, **options)
        build_dag = workflow._build_dag  # An outer call may have wrapped it already.
        with ExitStack() as stack:

            def build_dag_and_enter() -> None:
                build_dag()
                stack.enter_context(context(workflow.dag))

            workflow._build_dag = build_dag_and_enter
            return execute(*args, **options)

    workflow.execute = execute_in_context


def replace_lock(workflow: Any, lock: Callable[[], AbstractContextManager[bool]]) -> None:
    """Use `lock` instead of Snakemake's lock if it yields True, and rerun incomplete jobs.

    Snakemake's lock is a file that outlives a killed run and blocks every later one. No hook can
    remove it, since `onstart` follows the check, and `--nolock` would admit two concurrent runs.
    """
    execute = workflow.execute

    def execute_with_lock(*args: Any, **options: Any) -> Any:
        workflow.dag_settings.force_incomplete = True
        if workflow.output_settings.dryrun or not workflow.execution_settings.lock:
            return execute(*args, **options)
        with lock() as is_locked:
            workflow.execution_settings.lock = not is_locked
            return execute(*args, **options)

    workflow.execute = execute_with_lock


def poll_before_slurm_forgets() -> None:
    """Query `squeue` at least twice in the time for which Slurm lists finished jobs.

    The executor's polling interval grows to 180 s, though it trusts `squeue` wherever `MinJobAge`
    is three times the first interval. Below that it uses `sacct`, even on a cluster without
    accounting. In both cases it then waits forever for a job that has ended.
    """
    if not (plugin := sys.modules.get("snakemake_executor_plugin_slurm")):
        return
    is_installed, get_min_job_age = plugin.is_query_tool_available, cache(plugin.get_min_job_age)

    @cache
    def is_usable(tool: str) -> bool:
        return is_installed(tool) and (tool != "sacct" or _has_accounting())

    async def sleep(executor: Any) -> None:
        seconds = executor.next_seconds_between_status_checks
        settings = executor.workflow.executor_settings
        if min_job_age := get_min_job_age():
            is_trusted = min_job_age >= 3 * settings.init_seconds_before_status_checks
            if (settings.status_command == "squeue" and is_trusted) or not is_usable("sacct"):
                seconds = min(seconds, min_job_age / 2)
        await asyncio.sleep(seconds)

    vars(plugin)["is_query_tool_available"], plugin.Executor.sleep = is_usable, sleep


def _has_accounting() -> bool:
    output = subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True).stdout
    return not re.search(r"AccountingStorageType *= *(accounting_storage/none|\(null\))", output)
