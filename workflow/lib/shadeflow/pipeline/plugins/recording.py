"""Record what custom code reads and writes, from Python's audit events and import system."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from shadeflow.core.hashing import LIBRARY, hash_package
from shadeflow.pipeline.plugins.dependencies import Dependencies, hash_dependency, hash_listing
from shadeflow.pipeline.plugins.importing import is_installed

# These differ over time, or between the nodes of a cluster.
_SYSTEM_PATH = re.compile(r"/(proc|sys|etc|System|usr/(share|lib|lib64))/")
_CACHE_PATH = re.compile(r"/(\.snakemake|__pycache__)(/|$)|\.nb[ic]$")


@contextmanager
def record_dependencies(output_path: Path, revision: str = "") -> Iterator[None]:
    """Save what the block reads as the dependencies of `output_path`, if the block succeeds."""
    recorder, previous_names = _Recorder(), set(sys.modules)
    handlers = recorder.build_handlers()

    def dispatch_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event in handlers:
            handlers[event](*arguments)

    sys.addaudithook(dispatch_event)
    sys.meta_path.insert(0, recorder)
    try:
        yield
    finally:
        handlers.clear()  # An audit hook cannot be removed.
        sys.meta_path.remove(recorder)
        os.chdir(recorder.working_directory)
    recorder.build_dependencies(revision, sys.modules.keys() - previous_names).save(output_path)


class _Recorder:
    """Hashes each file when it is first read, so that an edit during the job triggers a rerun."""

    def __init__(self) -> None:
        self.working_directory = Path.cwd()
        self._files: dict[Path, str] = {}
        self._listings: dict[Path, str] = {}
        self._written_paths: set[Path] = set()
        # An energy term may open the same file at every iteration.
        self._recorded_opens: set[tuple[str, int]] = set()

    def build_handlers(self) -> dict[str, Callable[..., None]]:
        """Return the handler of each audit event, which takes the event's arguments."""
        return {
            "open": self._record_open,
            "os.chdir": lambda directory: self._recorded_opens.clear(),
            "os.listdir": self._record_listing,
            "os.scandir": self._record_listing,
            "import": lambda name, extension_path, *_: self._record_read(extension_path),
            "ctypes.dlopen": self._record_read,
            "sqlite3.connect": self._record_database,
            "os.rename": lambda source, target, *_: self._record_write(target),
            "os.remove": lambda path, dir_fd: self._record_write(path if dir_fd == -1 else None),
            "tempfile.mkdtemp": self._record_write,
        }

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: Any = None) -> None:
        """Record each path at which a new file would shadow module `name`, and find nothing."""
        stem = name.rpartition(".")[2]
        for directory in sys.path if path is None else path:
            if not is_installed(str(directory)) and self._is_tracked(Path(directory).absolute()):
                self._record_read(Path(directory, f"{stem}.py"))
                self._record_read(Path(directory, stem, "__init__.py"))

    def build_dependencies(self, revision: str, module_names: set[str]) -> Dependencies:
        """Return the reads and the newly imported modules, without what the job itself wrote."""
        root = f"{self.working_directory}{os.sep}"
        files, listings = (
            {
                str(path).removeprefix(root): digest
                for path, digest in hashes.items()
                if digest and self._written_paths.isdisjoint([path, *path.parents])
            }
            for hashes in (self._files, self._listings)
        )
        subpackages = {name.split(".")[1] for name in module_names if name.startswith("shadeflow.")}
        library = {name: hash_package(name) for name in subpackages - {"pipeline"}}
        packages = _get_package_versions(module_names)
        outputs = {str(p).removeprefix(root): hash_dependency(p) for p in self._written_paths}
        return Dependencies(root, revision, files, listings, library, packages, outputs)

    def _record_open(self, file: object, mode: object, flags: int) -> None:
        # Importing one package opens hundreds of files, so this check comes first.
        if (call := (str(file), flags)) in self._recorded_opens or is_installed(call[0]):
            return
        self._recorded_opens.add(call)
        if flags & (os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_EXCL):
            self._record_write(file)
        elif "__pycache__" in str(file) and _is_import_event():
            bytecode = Path(str(file)).absolute()
            source = bytecode.parents[1] / f"{bytecode.name.rpartition('.cpython-')[0]}.py"
            if self._is_tracked(source):
                self._record_read(source)
                # Python validates bytecode by whole seconds, and so can miss an edit.
                if source.stat().st_ctime_ns >= bytecode.stat().st_mtime_ns:
                    raise OSError(f"{file} is stale")  # Python then compiles the source.
        else:
            self._record_read(file)

    def _record_database(self, database: Any) -> None:
        name = os.fsdecode(database)
        path = unquote(urlsplit(name).path) if name.startswith("file:") else name
        self._record_read(path)
        self._record_read(f"{path}-wal")

    def _record_read(self, file: object) -> None:
        self._record_hash(file, self._files, hash_dependency)

    def _record_listing(self, directory: object) -> None:
        # The import system lists every directory of `sys.path`; `find_spec` covers that.
        if not _is_import_event():
            self._record_hash(directory or os.curdir, self._listings, hash_listing)

    def _record_hash(
        self, name: object, hashes: dict[Path, str], compute_hash: Callable[[Path], str]
    ) -> None:
        if (path := _to_path(name)) and path not in hashes:
            hashes[path] = ""  # Hashing opens the file, which raises this event again.
            if self._is_tracked(path):
                hashes[path] = compute_hash(path)

    def _record_write(self, name: object) -> None:
        if path := _to_path(name):
            self._written_paths.add(path)

    def _is_tracked(self, path: Path) -> bool:
        """Return whether to hash `path`. The library and installed packages count as a whole."""
        path = Path(os.path.normpath(path))  # Numba opens a kernel's source by a relative path.
        if path.is_relative_to(LIBRARY) or is_installed(str(path)) or _CACHE_PATH.search(str(path)):
            return False
        return path.is_relative_to(self.working_directory) or not _SYSTEM_PATH.match(str(path))


def _is_import_event() -> bool:
    """Return whether the import system raised the event that the caller handles."""
    return "importlib" in sys._getframe(3).f_globals.get("__name__", "")


def _to_path(name: object) -> Path | None:
    """Return an event's absolute path, or None for a file descriptor."""
    is_path = isinstance(name, str | bytes | os.PathLike)
    return Path(os.fsdecode(name)).absolute() if is_path else None  # type: ignore[arg-type]


def _get_package_versions(module_names: set[str]) -> dict[str, str]:
    """Return the version of each installed distribution that contains one of these modules.

    `importlib.metadata.packages_distributions` would add 0.25 s to each job.
    """
    prefixes_by_site: dict[str, set[bytes]] = {}
    for name in module_names:
        path = str(getattr(sys.modules[name], "__dict__", {}).get("__file__"))
        if match := re.fullmatch(r"(.*/(?:site|dist)-packages)/([^/]+/?).*", path):
            prefixes_by_site.setdefault(match[1], set()).add(os.fsencode(f"\n{match[2]}"))
    versions = {}
    for site, prefixes in prefixes_by_site.items():
        for info in Path(site).glob("*.dist-info"):
            with suppress(OSError):
                record = b"\n" + (info / "RECORD").read_bytes()
                if any(prefix in record for prefix in prefixes):
                    text = (info / "METADATA").read_text("utf-8", "replace")
                    versions[info.name.partition("-")[0]] = re.findall(r"\nVersion: (.+)", text)[0]
    return versions
