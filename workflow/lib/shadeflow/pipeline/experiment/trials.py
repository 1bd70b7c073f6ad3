"""The individual solves that make up an experiment, and their saved files."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.io.arrays import list_array_names, load_arrays
from shadeflow.pipeline.migrations import get_silhouette_normals
from shadeflow.rendering.lights import PERTURBATIONS, perturb_light
from shadeflow.rendering.scene import Scene

# The arrays of one shape that the render script saves.
type Rendered = Mapping[str, Array]


class Trial(NamedTuple):
    """The image, assumed light and energy of one solve."""

    condition: str  # "main", or the name of a sweep cell's condition
    light_index: int
    image_index: int
    noise: float
    perturbation: str
    light_error_deg: float
    assumed_light: Array
    overrides: str = "{}"  # the condition's `solver`, `weights` and `albedo`, if any, as JSON

    @property
    def cache_key(self) -> tuple[object, ...]:
        """Everything that determines the result. Trials with equal keys are solved once."""
        return self.light_index, self.image_index, self.overrides, self.assumed_light.tobytes()

    def build_scene(self, rendered: Rendered) -> Scene:
        """Return the solver's input."""
        image = rendered["images"][self.image_index, self.light_index]
        lighting, albedo = rendered["lighting"].item(), float(rendered.get("albedo", 1))
        return Scene(image, rendered["mask"], self.assumed_light, lighting, albedo)


def list_trials(lights: Array, conditions: Sequence[Mapping[str, Any]]) -> list[Trial]:
    """Return the trials of each condition and light (L, 3): unperturbed, then perturbed."""
    trials = []
    for condition in conditions:
        image: tuple[int, float] = condition.get("image", 0), condition["noise"]
        keys = condition.keys() & {"solver", "weights", "albedo"}
        overrides = json.dumps({key: condition[key] for key in keys}, sort_keys=True)
        errors = [(name, angle) for angle in condition["wrong_deg"] for name in PERTURBATIONS]
        for index in condition.get("lights", range(len(lights))):
            for name, angle in [("none", 0.0), *errors]:
                light = perturb_light(lights[index], name, np.radians(angle))
                trial = Trial(condition["study"], index, *image, name, angle, light, overrides)
                trials.append(trial)
    return trials


def run_trials(
    trials: Sequence[Trial], solve: Callable[[Trial], Mapping[str, Any]]
) -> dict[str, Any]:
    """Stack the results of `solve` over `trials`, calling it once per `cache_key`."""
    unique_trials = {trial.cache_key: trial for trial in trials}
    results = {key: solve(trial) for key, trial in unique_trials.items()}
    rows = [results[trial.cache_key] for trial in trials]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def build_labels(trials: Sequence[Trial], rendered: Rendered) -> dict[str, Array]:
    """Return the arrays that identify saved solves, and the silhouette baseline (N, 3)."""
    columns = dict(zip(Trial._fields, map(np.array, zip(*trials, strict=True)), strict=True))
    return {
        "study": columns["condition"],
        "shape": rendered["shape"],
        "light": rendered["light_names"][columns["light_index"]],
        "light_slant_deg": np.degrees(np.arccos(rendered["lights"][columns["light_index"], 2])),
        **{name: columns[name] for name in ("noise", "perturbation", "light_error_deg")},
        "told": columns["assumed_light"],
        "silhouette": get_silhouette_normals(rendered).astype(np.float32),
    }


def group_by_shape(paths: Iterable[Path]) -> list[list[Path]]:
    """Group saved files by the shape name that they store, preserving their order."""
    groups: dict[str, list[Path]] = {}
    for path in paths:
        # Meshes and views store it as `name`; images and solves as `shape`.
        key = "shape" if "shape" in list_array_names(path) else "name"
        groups.setdefault(str(load_arrays(path, key)[key]), []).append(path)
    return list(groups.values())
