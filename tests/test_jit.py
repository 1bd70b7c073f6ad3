import ast
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from shadeflow.core.hashing import LIBRARY
from shadeflow.jit import kernel

INNER = """
from shadeflow.jit import kernel

@kernel
def factor():
    return 2
"""
OUTER = """
import numpy as np
from shadeflow.example.inner import factor
from shadeflow.jit import kernel

@kernel
def scaled(x):
    values = np.empty(1)
    values[0] = x
    return int(factor() * values[0])
"""
CALL = """
from shadeflow.example.outer import scaled
print(scaled({}), "cached" if scaled.stats.cache_hits else "compiled")
"""


@pytest.fixture
def library(tmp_path):
    library = tmp_path / "lib/shadeflow"
    shutil.copytree(LIBRARY / "core", library / "core")
    for name in ("__init__.py", "__init__.pyi", "jit.py"):
        shutil.copy(LIBRARY / name, library)
    (library / "example").mkdir()
    (library / "example/inner.py").write_text(INNER)
    (library / "example/outer.py").write_text(OUTER)
    return library


def start_process(library, argument="10", cache="cache"):
    cache = str(library.parents[1] / cache)
    environment = {"PYTHONPATH": str(library.parent), "NUMBA_CACHE_DIR": cache}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", CALL.format(argument)],
        env={**os.environ, **environment, "XDG_CACHE_HOME": cache},
        stdout=subprocess.PIPE,
        text=True,
    )


def read_output(process):
    return process.communicate()[0].split()


def test_an_edit_to_a_compiled_function_in_another_file_changes_the_result(library):
    assert read_output(start_process(library)) == ["20", "compiled"]
    assert read_output(start_process(library)) == ["20", "cached"]
    (library / "example/inner.py").write_text(INNER.replace("2", "3"))
    assert read_output(start_process(library)) == ["30", "compiled"]


def test_jobs_that_start_at_once_share_the_cache(library):
    arguments = ["10", "2.5", "True"]
    first = [read_output(process) for process in [start_process(library, x) for x in arguments]]
    second = [read_output(start_process(library, x)) for x in arguments]
    assert [tokens[0] for tokens in first] == ["20", "5", "2"]
    assert second == [[tokens[0], "cached"] for tokens in first]


def test_unwritable_cache_compiles_without_writing_to_the_installation(library):
    before = set(library.rglob("*"))
    assert read_output(start_process(library, cache="lib/shadeflow/jit.py/cache")) == [
        "20",
        "compiled",
    ]
    assert set(library.rglob("*")) == before


def test_a_kernel_with_fastmath_holds_its_own_copy_of_each_helper():
    """Otherwise the run that compiles the solver rounds differently from every later run."""
    namespace = {"kernel": kernel, "np": np}
    helper = "".join(f"    x = np.sin(x + {k}) * np.cos(x)\n" for k in range(20))
    exec(
        f"@kernel(fastmath=True)\ndef long_helper(x):\n{helper}    return x\n"
        "@kernel(fastmath=True)\ndef outer(x):\n    return long_helper(long_helper(x))",
        namespace,
    )
    namespace["outer"](1.0)
    [code] = namespace["outer"].inspect_llvm().values()
    assert not re.search(r"call .*long_helper", code)


def test_custom_kernel_uses_the_current_value_of_an_imported_constant(tmp_path):
    (tmp_path / "custom.py").write_text(
        "from shadeflow.jit import kernel\nfrom constants import SCALE\n"
        "print(kernel(lambda x: x * SCALE)(10))"
    )
    for scale in (2, 3):
        (tmp_path / "constants.py").write_text(f"SCALE = {scale}")
        output = subprocess.check_output([sys.executable, "-B", tmp_path / "custom.py"])
        assert int(output) == 10 * scale


def test_library_kernels_use_only_their_own_package_and_core():
    """The cache directory is named by the hash of those two packages."""
    for path in LIBRARY.glob("*/**/*.py"):
        allowed = {path.relative_to(LIBRARY).parts[0], "core", "jit"}
        nodes = list(ast.walk(ast.parse(path.read_text())))
        foreign_names = {
            alias.asname or alias.name
            for node in nodes
            if isinstance(node, ast.ImportFrom) and node.module.startswith("shadeflow.")
            for alias in node.names
            if node.module.split(".")[1] not in allowed
        }
        for node in nodes:
            if any("kernel" in ast.unparse(item) for item in getattr(node, "decorator_list", ())):
                names = {item.id for item in ast.walk(node) if isinstance(item, ast.Name)}
                assert not names & foreign_names, f"{path}: {node.name}"
