"""`snakemake --logger shadeflow`: a progress bar, with only warnings and failures above it.

Snakemake prints 2,600 lines for the default study, which would hide a warning.
"""

import logging
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase

BAD_INPUT, INTERRUPTED = 2, 130
_SECONDS_BETWEEN_LINES = 10
_MAX_CAUSE_LINES = 5
_CAUSE = re.compile(r"(\S+: )?error: |[\w.]+Error: \S|Error in rule |.* Killed ")
# These repeat the message of a failed job, or do not concern the user.
_IGNORED_MESSAGES = (
    "RuleException:\nCalledProcessError",
    "WorkflowError:\nAt least one job did not complete",
    "Exiting because a job execution failed",
    "No SLURM account given",
    "No account was given",
    "Unable to guess SLURM account",
)


class LogHandler(LogHandlerBase):
    """Draws a bar on a terminal. On any other stream, it prints a line every few seconds."""

    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False
    # The exit status of `shadeflow run` if the workflow fails.
    failure_status = 1

    def __post_init__(self) -> None:
        # Every Snakemake process imports this module, but only this handler needs Rich.
        from rich import console, progress

        self.setLevel(logging.INFO)
        terminal = console.Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._print, self._is_interactive = terminal.out, terminal.is_interactive
        self._bar = progress.Progress(
            *(progress.BarColumn(20), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()),
            progress.TextColumn("{task.description}", markup=False),
            console=terminal,
            transient=True,
            refresh_per_second=2,
        )
        self._task = self._bar.add_task("")
        self._running: dict[int, Any] = {}
        self._notes: set[str] = set()
        self._last_line_time = time.monotonic()

    def emit(self, record: Any) -> None:
        message = str(record.msg)
        match str(getattr(record, "event", "")).lower():
            case "run_info":
                total = record.stats["total"]
                self._print(f"Running {total} job{'s' * (total > 1)}.")
                self._bar.update(self._task, total=total)
                if self._is_interactive:
                    self._bar.start()
            case "job_info":
                self._running[record.jobid] = record
            case "job_finished" if job := self._running.pop(record.job_id, None):
                self._print_job_output(_read_logs(job.log))
            case "progress":
                self._update_progress(record.done, record.total)
            case "job_error":
                if (job := self._running.pop(record.jobid, None)) and not record.indent:
                    self._print_failure(f"The job `{_format_job(job)}`", record.log, job.local)
            case "group_error":
                subject = f"A cluster job of the group `{record.groupid}`"
                self._print_failure(subject, record.aux_logs, is_local=False)
            case _ if message.startswith("Terminating processes on user request"):
                LogHandler.failure_status = INTERRUPTED
            case _ if message.startswith("Nothing to be done"):
                self._print("Everything is up to date.")
            case _ if message.startswith("Trying to restart job"):
                self._print("Retrying with twice the memory and time.")
            case _ if record.levelno >= logging.WARNING:
                if not message.startswith(_IGNORED_MESSAGES):
                    self._print(message)
        description = ", ".join(map(_format_job, self._running.values()))
        self._bar.update(self._task, description=description[:40])

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
        super().close()

    def _update_progress(self, done: int, total: int) -> None:
        self._bar.update(self._task, completed=done, total=total)
        is_due = time.monotonic() - self._last_line_time > _SECONDS_BETWEEN_LINES
        if not self._is_interactive and (is_due or done == total):
            self._print(f"{done} of {total} jobs done")
            self._last_line_time = time.monotonic()

    def _print_job_output(self, lines: list[str]) -> None:
        """Print `lines`, except for notes that another job has printed, as on a missing glyph."""
        for line in lines:
            if line not in self._notes:
                self._print(line)
            if line.startswith("note: "):
                self._notes.add(line)

    def _print_failure(self, subject: str, log_paths: list[str], is_local: bool) -> None:
        """Print a failed job's log. A cluster's log includes Snakemake's, so only its errors."""
        if self.failure_status == INTERRUPTED:
            return
        lines = _read_logs(log_paths)
        causes = list(dict.fromkeys(filter(_CAUSE.match, lines))) or lines[-_MAX_CAUSE_LINES:]
        if any(cause.startswith("error: ") for cause in causes):
            LogHandler.failure_status = BAD_INPUT
        self._print_job_output(lines if is_local else causes[:_MAX_CAUSE_LINES])
        self._print(f"{subject} failed. Its log is {' and '.join(log_paths)}")
        if not lines:
            self._print("It printed nothing, so it may have run out of memory or disk space.")


def _format_job(job: Any) -> str:
    return " ".join([job.rule_name, *filter(None, map(str, job.wildcards.values()))])


def _read_logs(paths: list[str]) -> list[str]:
    lines = []
    for path in paths:
        with suppress(OSError):
            lines += Path(path).read_text(errors="replace").splitlines()
    return lines
