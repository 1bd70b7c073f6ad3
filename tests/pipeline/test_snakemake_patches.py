"""Each defect of Snakemake, with and without its patch.

If a case without the patch fails, Snakemake has fixed the defect, and the patch can be deleted.
"""

import asyncio
from base64 import urlsafe_b64encode
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest
import snakemake_executor_plugin_slurm as slurm

from shadeflow.pipeline import snakemake_patches
from tests.forks import run_module

SNAKEFILE = """
from contextlib import contextmanager, nullcontext

def record_config():
    Path("record").write_text(str(config["value"]))

@contextmanager
def record_after_jobs(dag):
    yield
    record_config()

onsuccess: record_config()

if config["patched"]:
    from shadeflow.pipeline import snakemake_patches
    snakemake_patches.rerun_unrecorded_jobs(lambda job: True)
    snakemake_patches.wrap_jobs(workflow, record_after_jobs)
    snakemake_patches.replace_lock(workflow, lambda: nullcontext(True))

rule all:
    input: "result", "needed"
rule write_value:
    output: "result"
    params: value=min(config["value"], 2)
    shell: "echo {params.value} > {output}"
rule write_two_files:
    output: touch("needed"), touch("extra")
    shell: ":"
"""


@pytest.mark.workflow
@pytest.mark.parametrize("patched", [0, 1])
def test_lost_metadata_deleted_files_skipped_hooks_and_stale_locks(patched, tmp_path):
    def run_snakemake(value):
        options = "-c1", "--config", f"patched={patched}", f"value={value}"
        return run_module("snakemake", *options, cwd=tmp_path).stdout

    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    assert "3 of 3 steps" in run_snakemake(1)
    (tmp_path / ".snakemake/metadata" / urlsafe_b64encode(b"result").decode()).unlink()
    (tmp_path / "extra").unlink()
    run_snakemake(2)
    assert (tmp_path / "result").read_text() == ("2\n" if patched else "1\n")
    assert (tmp_path / "extra").exists() == patched

    assert "Nothing to be done" in run_snakemake(3)
    assert (tmp_path / "record").read_text() == ("3" if patched else "1")

    (tmp_path / "result").unlink()
    (tmp_path / ".snakemake/locks").mkdir(exist_ok=True)
    (tmp_path / ".snakemake/locks/0.output.lock").write_text("result\n")
    assert ("LockException" in run_snakemake(3)) != patched


@pytest.mark.parametrize("patched", [False, True])
@pytest.mark.parametrize(("min_job_age", "accounting"), [(60, True), (60, False), (10, False)])
def test_a_long_job_is_seen_to_end_if_slurm_soon_forgets_it(
    patched, min_job_age, accounting, monkeypatch
):
    """The executor's own loop, on a clock that advances only while it sleeps."""
    clock, end = SimpleNamespace(now=0), 1060

    async def sleep(seconds):
        clock.now += seconds

    async def query_status(command, logger):
        if command.startswith("sacct") and not accounting:
            return None, None
        is_listed = command.startswith("sacct") or clock.now < end + min_job_age
        return {"1": "RUNNING" if clock.now < end else "COMPLETED"} if is_listed else {}, 0.01

    monkeypatch.setattr(asyncio, "sleep", sleep)
    monkeypatch.setattr(slurm, "query_job_status", query_status)
    monkeypatch.setattr(slurm, "get_min_job_age", lambda: min_job_age)
    monkeypatch.setattr(slurm, "is_query_tool_available", lambda tool: True)
    monkeypatch.setattr(slurm.Executor, "sleep", slurm.Executor.sleep)
    monkeypatch.setattr(snakemake_patches, "_has_accounting", lambda: accounting)
    if patched:
        snakemake_patches.poll_before_slurm_forgets()
    executor = MagicMock(next_seconds_between_status_checks=10, _status_query_calls=0)
    executor._status_query_min_seconds = executor._status_query_max_seconds = 0
    executor._status_query_total_seconds = 0
    executor.get_status_command.return_value = "squeue"
    executor.run_uuid = "run"
    executor.workflow.executor_settings = slurm.ExecutorSettings(
        status_command="squeue", init_seconds_before_status_checks=10
    )

    async def wait_for_job():
        jobs = [MagicMock(external_jobid="1")]
        while jobs and clock.now < 2 * end:
            jobs = [job async for job in slurm.Executor.check_active_jobs(executor, jobs)]
            await slurm.Executor.sleep(executor)

    asyncio.run(wait_for_job())
    assert executor.report_job_success.called == patched
