"""Progress on stderr: a bar in a terminal, and a line every few seconds in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

LOG_SECONDS = 3.0


class ProgressReporter:
    """The stages of one long task, each of which may report the fraction that is done."""

    def __init__(self, bar: Any, label: str) -> None:
        self._bar, self._label = bar, label
        self._task = bar.add_task(label, total=None)
        self._last_log_time = time.monotonic()

    def start(self, label: str) -> None:
        self._bar.remove_task(self._task)
        self._label, self._task = label, self._bar.add_task(label, total=None)
        self._log(label)

    def update(self, fraction: float) -> None:
        self._bar.update(self._task, total=1, completed=fraction)
        self._log(f"{self._label}: {fraction:.0%}")

    def _log(self, line: str) -> None:
        if self._bar.disable and time.monotonic() - self._last_log_time >= LOG_SECONDS:
            print(line, file=sys.stderr, flush=True)
            self._last_log_time = time.monotonic()


@contextmanager
def show_progress(label: str) -> Iterator[ProgressReporter]:
    """Show progress during a block, and then remove the bar."""
    from rich import console, progress  # Slow to import.

    terminal = console.Console(stderr=True)
    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    options: Any = {"console": terminal, "transient": True, "disable": not terminal.is_interactive}
    with progress.Progress("{task.description}", *columns, **options) as bar:
        yield ProgressReporter(bar, label)
