"""Load and run the functions that a config references as `file.py:function`."""

import hashlib
import importlib
import random
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from shadeflow.core.errors import InputError, prefix_errors
from shadeflow.core.hashing import LIBRARY
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.atomic import write_text
from shadeflow.pipeline.experiment.trials import Rendered, Trial, run_trials
from shadeflow.pipeline.plugins.importing import SCOPES, import_plugin
from shadeflow.pipeline.plugins.recording import record_dependencies
from shadeflow.reconstruction.arguments import validate_normals
from shadeflow.reconstruction.custom_terms import check_derivative, make_sample_scene, wrap_term
from shadeflow.reconstruction.paper.problem import CustomTerm
from shadeflow.rendering.choices import Lighting

_CONVENTION = "Return vectors from −1 to 1, with x to the right, y up and z toward the viewer."


@contextmanager
def run_custom_code(
    setting: Mapping[str, Any], terms: Mapping[str, str], output_path: Path, revision: str = ""
) -> Iterator[None]:
    """If `setting` has custom code, name it in errors and record the block's dependencies."""
    if not terms and ":" not in setting["method"]:
        yield
        return
    subject = (
        f"{', '.join(terms.values()) or setting['method']}, in the setting {setting['name']!r}"
    )
    with prefix_errors(subject), record_dependencies(output_path, revision):
        yield


def check_custom_code(
    setting: Mapping[str, Any],
    terms: Mapping[str, str],
    output_path: Path,
    image_size: int,
    lighting: Lighting,
    seed: int,
    revision: str = "",
) -> None:
    """Import a setting's code, check each term's derivative, and write `output_path`."""
    with run_custom_code(setting, terms, output_path, revision):
        if not terms:
            load_function(setting["method"], seed)
        for term in load_terms(terms, seed).values():
            check_derivative(term, make_sample_scene((image_size, image_size), lighting))
    write_text(output_path, f"{setting['name']}: checked\n")


def solve_custom(
    trials: Sequence[Trial], rendered: Rendered, reference: str, seed: int
) -> dict[str, Any]:
    """Return the `normals` (T, N, 3) that the method `reference` computes for T trials."""
    method, mask = load_function(reference, seed), rendered["mask"]

    def solve_trial(trial: Trial) -> dict[str, Any]:
        result = method(trial.build_scene(rendered).copy())
        return {"normals": validate_method_result(result, mask)[mask]}

    return run_trials(trials, solve_trial)


def load_function(reference: str, seed: int = 0) -> Callable[..., Any]:
    """Import `file.py:function`, whose last argument is a `Scene`. Its exceptions are bad input.

    Random generators are reseeded for the import and for each new scene, so that no result
    depends on the order of the trials.
    """
    file, _, name = reference.rpartition(":")
    path = Path(file).resolve()
    _seed_generators(seed, "loading")
    with _convert_exceptions(f"running {file}"):
        function = getattr(import_plugin(path), name, None)
    if not callable(function):
        raise InputError(f"{file} has no function {name!r}. Define it, or correct the name.")
    previous_scene = None

    def call_function(*arguments: Any) -> Any:
        nonlocal previous_scene
        if (scene := arguments[-1]) is not previous_scene:
            previous_scene = scene
            # The mask identifies the shape and the light the trial, despite rounding errors.
            key = scene.mask.tobytes() + np.rint(1e4 * scene.light).astype(int).tobytes()
            _seed_generators(seed, hashlib.sha256(key).hexdigest())
        SCOPES.activate(path.parent)
        with _convert_exceptions(f"the function {name}"):
            return function(*arguments)

    return call_function


def load_terms(references: Mapping[str, str], seed: int = 0) -> dict[str, CustomTerm]:
    """Load the config's `terms`, each wrapped in a validation of its return value."""
    return {name: wrap_term(name, load_function(value, seed)) for name, value in references.items()}


def validate_method_result(result: Any, mask: Array) -> Array:
    """Return a custom method's array or `Reconstruction` as unit normals (H, W, 3)."""
    vectors = getattr(result, "normals", result)
    normals = validate_normals("its return value", vectors, mask)
    masked = np.asarray(vectors)[mask].astype(float)
    if masked.min() >= 0 and not _has_unit_length(masked, 0.001):
        for max_value in (1, 255, 65535):
            if _has_unit_length(2 * masked / max_value - 1, 0.15):
                raise InputError(f"its normals are encoded from 0 to {max_value}. {_CONVENTION}")
    if (back_facing_fraction := np.mean(masked[:, 2] < 0)) > 0.5:
        raise InputError(f"{back_facing_fraction:.0%} of its normals face away. {_CONVENTION}")
    return normals


def _has_unit_length(vectors: Array, tolerance: float) -> bool:
    return bool(np.median(np.abs(np.linalg.norm(vectors, axis=1) - 1)) < tolerance)


def _seed_generators(seed: int, key: str) -> None:
    """Seed `random`, the functions of `np.random`, and every unseeded NumPy generator."""
    seeds = create_rng(seed, "own code", key).integers(2**32, size=3).tolist()
    random.seed(seeds[0])
    np.random.seed(seeds[1])  # noqa: NPY002
    # `default_rng()` takes its entropy from this function; NumPy has no public way to replace it.
    vars(np.random.bit_generator)["randbits"] = random.Random(seeds[2]).getrandbits


@contextmanager
def _convert_exceptions(subject: str) -> Iterator[None]:
    """Raise any exception as an `InputError` with the user's frames of the traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        internal_prefixes = ("<frozen", f"{LIBRARY}/", str(importlib.__file__))
        frames = traceback.extract_tb(error.__traceback__)
        user_frames = [f for f in frames if not f.filename.startswith(internal_prefixes)]
        lines = [*traceback.format_list(user_frames), *traceback.format_exception_only(error)]
        details = "".join(lines).rstrip()
        raise InputError(f"{subject} failed. Correct it, and run again.\n{details}") from None
