"""Import plugin files so that worker processes find them and their helper modules stay separate.

A plugin is imported as a submodule of this module. A worker that unpickles one of its functions
therefore imports this module first, which installs the finder.
"""

import os
import re
import sys
from dataclasses import dataclass, field
from importlib import import_module, util
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

__path__: list[str] = []

# Module names hold paths relative to this directory, which workers inherit in the environment.
_ROOT_VARIABLE = "SHADEFLOW_PLUGIN_ROOT"
_INSTALLED_PATH = re.compile(
    rf"(/(site|dist)-packages|^{re.escape(str(Path(os.__file__).parent))})(/|$)|/python\d+\.zip"
)


class _PluginFinder:
    """Finds a plugin by the hex-encoded path in its module name."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, encoded_path = name.rpartition(".")
        if package != __name__:
            return None
        file = Path(os.environ[_ROOT_VARIABLE], os.fsdecode(bytes.fromhex(encoded_path)))
        return util.spec_from_file_location(name, file.resolve())


@dataclass
class ImportScopes:
    """The `sys.path` entries and modules of each plugin directory. One directory is active."""

    active: Path | None = None
    shared_path: list[str] = field(default_factory=list)
    shared_names: set[str] = field(default_factory=set)
    paths: dict[Path, list[str]] = field(default_factory=dict)
    modules: dict[Path, dict[str, ModuleType]] = field(default_factory=dict)

    def activate(self, directory: Path) -> None:
        """Make imports resolve as for a script in `directory`, and hide other plugins' modules."""
        if directory == self.active:
            return
        if self.active is None:
            self.shared_path, self.shared_names = sys.path.copy(), set(sys.modules)
        else:
            roots = [entry for entry in sys.path if entry not in self.shared_path]
            new_names = sys.modules.keys() - self.shared_names
            hidden = self.modules.get(self.active, {}).keys() & new_names
            hidden |= {name for name in new_names - hidden if _is_imported_from(name, roots)}
            self.shared_names |= new_names - hidden
            self.modules[self.active] = {name: sys.modules.pop(name) for name in hidden}
            self.paths[self.active] = sys.path.copy()
        sys.path[:] = self.paths.get(directory, [str(directory), *self.shared_path])
        sys.modules.update(self.modules.get(directory, {}))
        self.active = directory


SCOPES = ImportScopes()
sys.meta_path.append(_PluginFinder())


def import_plugin(path: Path) -> ModuleType:
    """Import the file at the absolute `path`, without writing bytecode beside it."""
    os.environ.update({_ROOT_VARIABLE: str(Path.cwd()), "PYTHONDONTWRITEBYTECODE": "1"})
    sys.dont_write_bytecode = True
    SCOPES.activate(path.parent)
    # Numba's cache stores the module name, so a relative path lets the study move.
    return import_module(f"{__name__}.{os.fsencode(os.path.relpath(path)).hex()}")


def is_installed(path: str) -> bool:
    """Return whether `path` belongs to the standard library or to an installed package."""
    return bool(_INSTALLED_PATH.search(path))


def _is_imported_from(name: str, roots: list[str]) -> bool:
    """Return whether module `name` is a user's module under one of the directories `roots`."""
    attributes = getattr(sys.modules[name], "__dict__", {})
    location = attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)
    if not location or is_installed(location) or name.partition(".")[0] == "shadeflow":
        return False
    return any(Path(location).resolve().is_relative_to(Path(root).resolve()) for root in roots)
