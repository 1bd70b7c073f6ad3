"""Numba compilation, with Numba's disk cache in a directory named by the hash of the sources."""

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, event

from shadeflow.core.hashing import LIBRARY, hash_package, hash_value


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile like `numba.njit(cache=True)`, but never load code that is out of date.

    Numba's cache misses an edit to a function or constant in another file. The library's kernels
    use only their own package and `core`, whose hash names the cache directory. Any other function
    can depend on anything, and is compiled in each process.
    """
    if function is None:
        return partial(kernel, **options)
    defaults: dict[str, Any] = {
        "error_model": "numpy",
        "nogil": True,
        "no_cfunc_wrapper": True,
        # A newly compiled kernel calls another copy of its helpers than a cached one does. With
        # fastmath the two round differently, unless the helpers are inlined.
        "forceinline": bool(options.get("fastmath")),
    }
    options = defaults | options | {"cache": False}
    compiled: Any = numba.njit(**options)(function)
    if Path(function.__code__.co_filename).resolve().is_relative_to(LIBRARY):
        _enable_caching(compiled)
    return compiled


class SourceHashLocator(caching.UserWideCacheLocator):
    """Locates a kernel's cache by the hash of its sources, wherever they are installed."""

    def get_cache_path(self) -> str:
        module = Path(self._py_file).resolve().relative_to(LIBRARY)
        source_hash = hash_value([hash_package(module.parts[0]), hash_package("core")])
        return str(_get_cache_root() / source_hash[:16] / module.parent)


def _enable_caching(compiled: Any) -> None:
    config: Any = numba.config
    default_locators = config.CACHE_LOCATOR_CLASSES
    config.CACHE_LOCATOR_CLASSES = f"{__name__}.SourceHashLocator"
    with suppress(RuntimeError):  # The cache directory is not writable.
        compiled.enable_caching()
    config.CACHE_LOCATOR_CLASSES = default_locators


@cache
def _get_cache_root() -> Path:
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()
    return Path(base, "shadeflow", f"numba-{numba.__version__}")


class _CacheWriteLock(event.Listener):
    """Serializes cache writes, or two processes could store two signatures under one file name.

    Numba writes its cache after a "numba:compile" event ends, and before it releases its compiler
    lock.
    """

    def __init__(self) -> None:
        self._resources = ExitStack()

    def on_start(self, started: event.Event) -> None:
        if started.kind == "numba:compile":
            _announce_compilation()

    def on_end(self, ended: event.Event) -> None:
        self._resources.close()
        if ended.kind == "numba:compile":
            with suppress(OSError, ImportError):
                import fcntl  # Windows has none.

                lock_file = self._resources.enter_context((_get_cache_root() / "lock").open("a"))
                fcntl.flock(lock_file, fcntl.LOCK_EX)


@cache
def _announce_compilation() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("Compiling for this computer. Later runs reuse the result.", file=sys.stderr)


_write_lock = _CacheWriteLock()
event.register("numba:compile", _write_lock)
event.register("numba:compiler_lock", _write_lock)
