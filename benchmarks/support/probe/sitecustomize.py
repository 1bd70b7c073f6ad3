"""With this directory on PYTHONPATH, each job appends its costs to the file SHADEFLOW_PROBE.

`work` is the CPU time inside `main`, less that of imports, the config and loading compiled code.
`modules` lists the library modules whose functions run during that time.
"""

import atexit
import json
import os
import sys
import time
from collections.abc import Callable
from importlib import _bootstrap
from pathlib import Path
from types import CodeType
from typing import Any

_overhead = {"seconds": 0.0, "depth": 0}


def _count_as_overhead(function: Callable[..., Any]) -> Callable[..., Any]:
    def run_timed(*args: Any, **options: Any) -> Any:
        _overhead["depth"] += 1
        start = time.process_time()
        try:
            return function(*args, **options)
        finally:
            _overhead["depth"] -= 1
            if not _overhead["depth"]:
                _overhead["seconds"] += time.process_time() - start

    return run_timed


def _get_work_seconds() -> float:
    return time.process_time() - _overhead["seconds"]


def _install_probe(script: Path) -> None:
    from shadeflow.core.hashing import LIBRARY
    from shadeflow.pipeline import scripts

    run_script, importer = scripts.run_script, vars(_bootstrap)
    find_and_load = _count_as_overhead(importer["_find_and_load"])
    costs, modules = {"script": script.stem, "work": 0.0}, set()

    def import_and_patch(name: str, *args: Any) -> Any:
        module = find_and_load(name, *args)
        if name == "numba.core.dispatcher":
            module.Dispatcher.compile = _count_as_overhead(module.Dispatcher.compile)
        return module

    def record_call(code: CodeType, offset: int) -> object:
        if code.co_filename.startswith(f"{LIBRARY}{os.sep}"):
            if _overhead["depth"]:
                return None
            modules.add(".".join(Path(code.co_filename).relative_to(LIBRARY).with_suffix("").parts))
        return sys.monitoring.DISABLE

    def run_monitored(main: Callable[[], None]) -> None:
        tool, event = sys.monitoring.PROFILER_ID, sys.monitoring.events.PY_START
        sys.monitoring.use_tool_id(tool, "shadeflow probe")
        sys.monitoring.register_callback(tool, event, record_call)
        sys.monitoring.set_events(tool, event)
        start = _get_work_seconds()
        run_script(main)
        costs["work"] = _get_work_seconds() - start

    def save_costs() -> None:
        status = Path("/proc/self/status").read_text()
        # Unlike ru_maxrss, VmHWM does not start at the size of the parent.
        kib, threads = (int(status.split(key)[1].split()[0]) for key in ("VmHWM:", "Threads:"))
        usage = {"cpu": time.process_time(), "peak_mb": kib * 1024 / 1e6, "threads": threads}
        with Path(os.environ["SHADEFLOW_PROBE"]).open("a") as file:
            file.write(json.dumps(costs | usage | {"modules": sorted(modules)}) + "\n")

    importer["_find_and_load"], scripts.run_script = import_and_patch, run_monitored
    scripts._load_config_file = _count_as_overhead(scripts._load_config_file)
    atexit.register(save_costs)


# A job's command is `python -P SCRIPT ...`.
if "SHADEFLOW_PROBE" in os.environ and sys.orig_argv[1:2] == ["-P"]:
    _script = Path(sys.orig_argv[2])
    if _script.parent.name == "scripts":
        _install_probe(_script)
