"""Importing and calling custom functions, and validating what they return."""

import json
import os
import random
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import shadeflow as sf
from shadeflow.pipeline.experiment.trials import list_trials
from shadeflow.pipeline.plugins import functions, importing
from shadeflow.reconstruction.custom_terms import check_derivative, make_sample_scene

RANDOM_PLUGIN = """
import random
import numpy as np
AT_IMPORT = np.random.default_rng().random()
def draw(scene):
    return AT_IMPORT, random.random(), np.random.rand(), np.random.default_rng().random()
def random_term(normals, scene):
    weights = np.random.rand(*normals.shape)
    return (weights * normals).sum(), weights
def fail(scene):
    return 1 / 0
"""
POOL_PLUGIN = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import helper

def scale(value):
    return helper.FACTOR * value

def run_pools(start_method):
    context = multiprocessing.get_context(start_method)
    with context.Pool(1) as pool, ProcessPoolExecutor(1, context) as executor:
        return [pool.apply_async(scale, [1]).get(30), executor.submit(scale, 10).result(30)]
"""
POOL_JOB = """
import sys
from pathlib import Path
from shadeflow.pipeline.plugins.importing import import_plugin
from shadeflow.pipeline.plugins.recording import record_dependencies

if __name__ == "__main__":
    with record_dependencies(Path("out.npz")):
        paths = [Path(name, "term.v1.py").resolve() for name in "ab"]
        print([import_plugin(path).run_pools(sys.argv[1]) for path in paths])
"""
HELPER_PLUGIN = """
import helper
def read_factors(scene):
    import helper as again
    from namespace import late
    return helper.FACTOR, again.FACTOR, late.FACTOR
"""


@pytest.fixture
def plugin_path(tmp_path, monkeypatch):
    """Restore the process-wide state that loading a plugin changes."""
    scopes = importing.ImportScopes()
    monkeypatch.setattr(importing, "SCOPES", scopes)
    monkeypatch.setattr(functions, "SCOPES", scopes)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(np.random.bit_generator, "randbits", random.SystemRandom().getrandbits)
    (tmp_path / "plugin.py").write_text(RANDOM_PLUGIN)
    yield tmp_path / "plugin.py"
    scopes.activate(tmp_path / "empty")
    for name in [name for name in sys.modules if name.startswith(f"{importing.__name__}.")]:
        del sys.modules[name]


def write_two_plugins(root, file_name, source):
    for name, factor in (("a", 2), ("b", 3)):
        (root / name / "namespace").mkdir(parents=True)
        (root / name / file_name).write_text(source)
        for module in ("helper.py", "namespace/late.py"):
            (root / name / module).write_text(f"FACTOR = {factor}")


@pytest.mark.parametrize("start_method", ["forkserver", "spawn"])
def test_pool_workers_run_plugin_functions(start_method, tmp_path):
    write_two_plugins(tmp_path, "term.v1.py", POOL_PLUGIN)
    command = [sys.executable, "-c", POOL_JOB, start_method]
    output = subprocess.check_output(command, cwd=tmp_path, timeout=300)
    assert json.loads(output) == [[2, 20], [3, 30]]
    assert not list(tmp_path.rglob("__pycache__"))


def test_each_plugin_imports_the_helpers_in_its_directory(plugin_path, tmp_path):
    write_two_plugins(tmp_path, "term.py", HELPER_PLUGIN)
    a, b = (functions.load_function(f"{tmp_path / name}/term.py:read_factors") for name in "ab")
    scene = make_sample_scene()
    assert [function(scene) for function in (a, b, a, b)] == [(2, 2, 2), (3, 3, 3)] * 2


def test_random_numbers_depend_on_seed_and_trial_but_not_on_order(plugin_path):
    def draw_last(seed, *lights):
        draw = functions.load_function(f"{plugin_path}:draw", seed)
        del sys.modules[importing.import_plugin(plugin_path).__name__]
        return np.array([draw(scene._replace(light=np.array(light))) for light in lights][-1])

    scene, frontal, oblique = make_sample_scene(), [0, 0, 1], [0, 0.6, 0.8]
    assert (draw_last(0, frontal) == draw_last(0, oblique, frontal)).all()
    assert (draw_last(0, frontal) != draw_last(0, oblique))[1:].all()
    assert (draw_last(0, frontal) != draw_last(1, frontal)).all()


def test_seeding_does_not_hide_a_random_term(plugin_path):
    term = functions.load_terms({"noisy": f"{plugin_path}:random_term"})["noisy"]
    with pytest.raises(sf.InputError, match=r"'noisy'.*same normals"):
        check_derivative(term)


def test_exception_shows_only_the_plugin_frames(plugin_path):
    with pytest.raises(sf.InputError, match="ZeroDivisionError") as error:
        functions.load_function(f"{plugin_path}:fail")(make_sample_scene())
    assert str(error.value).count("File ") == 1
    (broken := plugin_path.with_name("broken.py")).write_text("import no_such_module")
    with pytest.raises(sf.InputError, match="no_such_module") as error:
        functions.load_function(f"{broken}:solve")
    assert str(error.value).count("File ") == 1


@pytest.fixture(scope="module")
def view():
    return sf.render_mesh(sf.make_blob(1), 24)


@pytest.mark.parametrize(
    ("transform", "cause"),
    [
        (lambda n: n * [1, -1, -1], "face away"),
        (lambda n: (0.9 * n + 1) / 2, "from 0 to 1"),
        (lambda n: (127.5 * (n + 1)).astype(np.uint8), "from 0 to 255"),
        (lambda n: (32767.5 * (n + 1)).astype(np.uint16), "from 0 to 65535"),
        (lambda n: 0 * n + [128, 128, 255], "from 0 to 255"),
    ],
)
def test_normals_in_another_convention_are_rejected(view, transform, cause):
    with pytest.raises(sf.InputError, match=f"{cause}.*z toward the viewer"):
        functions.validate_method_result(transform(view.normals), view.mask)


@pytest.mark.parametrize(
    "transform",
    [
        lambda n: 3 * n,
        lambda n: n - [0, 0, 0.3],
        lambda n: 0 * n + [0, 0, 255],
        lambda n: 0 * n + np.array([1, 1, 3]) / 11**0.5,
        np.abs,
    ],
)
def test_inaccurate_normals_are_normalized_and_accepted(view, transform):
    vectors = transform(view.normals)
    normals = functions.validate_method_result(vectors, view.mask)[view.mask]
    lengths = np.linalg.norm(vectors[view.mask], axis=1, keepdims=True)
    np.testing.assert_allclose(normals * lengths, vectors[view.mask], atol=1e-5)


def test_custom_method_solves_each_trial(plugin_path, view):
    plugin_path.write_text("def solve(scene):\n    return scene.mask[..., None] * scene.light")
    trials = list_trials(np.array([[0, 0.6, 0.8]]), [{"study": "a", "noise": 0, "wrong_deg": [10]}])
    images = np.ones((1, 1, *view.mask.shape))
    rendered = {"mask": view.mask, "lighting": np.array("point"), "images": images}
    normals = functions.solve_custom(trials, rendered, f"{plugin_path}:solve", 0)["normals"]
    np.testing.assert_allclose(normals[:, 0], [trial.assumed_light for trial in trials], atol=1e-6)


@pytest.mark.parametrize("derivative_factor", [2, 3])
def test_check_accepts_only_the_correct_derivative(derivative_factor, plugin_path, monkeypatch):
    monkeypatch.chdir(plugin_path.parent)
    body = f"return (n[..., 1] ** 2).sum(), {derivative_factor} * n * [0, 1, 0]"
    plugin_path.write_text(f"def term(n, scene):\n    {body}")
    setting, output_path = {"name": "custom", "method": "paper"}, Path("checked.txt")
    rejection = pytest.raises(sf.InputError, match=r"plugin\.py:term, in the setting 'custom'")
    with nullcontext() if derivative_factor == 2 else rejection:
        functions.check_custom_code(setting, {"t": "plugin.py:term"}, output_path, 24, "point", 0)
    assert output_path.exists() == (derivative_factor == 2)
