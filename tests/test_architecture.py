"""The layers of the library, as docs/architecture.md describes them."""

import ast
from graphlib import TopologicalSorter

from shadeflow.core.hashing import LIBRARY

# A module imports only from its own and earlier layers. The longest matching name is its layer.
LAYERS = [
    *("core", "jit", "pipeline.layout", "theory", "mesh", "io", "mesh.curvature", "rendering"),
    *("preprocessing", "integration", "local_shape", "reconstruction", "photometric"),
    *("plotting", "mesh.curvature.outputs", "reconstruction.surface_files", "photometric.outputs"),
    *("pipeline", "cli", "__main__"),
]
MODULES = {
    ".".join(path.relative_to(LIBRARY).with_suffix("").parts): path
    for path in LIBRARY.rglob("*.py")
    if path.stem != "__init__"
}


def list_imports(path):
    """Return the library modules that `path` imports at its top level."""
    names = {
        name
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        for name in (node.module, f"{node.module}.{alias.name}")
    }
    return {name.removeprefix("shadeflow.") for name in names} & MODULES.keys()


def get_layer(module):
    return LAYERS.index(
        max((name for name in LAYERS if f"{module}.".startswith(f"{name}.")), key=len)
    )


def test_packages_import_only_lower_layers():
    violations = [
        f"{module} imports {imported}"
        for module, path in MODULES.items()
        for imported in list_imports(path)
        if get_layer(imported) > get_layer(module)
        and not (module.startswith("plotting.") and imported.startswith("pipeline.experiment."))
    ]
    assert violations == []


def test_imports_have_no_cycle():
    imports = {module: list_imports(path) for module, path in MODULES.items()}
    assert set(TopologicalSorter(imports).static_order()) == MODULES.keys()
