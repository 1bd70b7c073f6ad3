"""The configuration of Python's garbage collector, for the command and for each job of a study."""

import atexit
import gc
import os
import sys


def configure_garbage_collector() -> None:
    """Collect reference cycles less often, and not at all on exit.

    Importing and compiling create many long-lived objects. By default, traversing them repeatedly
    takes a sixth of a first run, and a fifth of a short job.
    """
    gc.set_threshold(200_000)
    atexit.register(_skip_final_collection)


def _skip_final_collection() -> None:
    gc.freeze()
    # During finalization, OpenImageIO's bindings would report the frozen objects as leaks.
    sys.stderr.flush()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
