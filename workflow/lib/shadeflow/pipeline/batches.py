"""The division of the experiment and its sweeps into jobs.

A *condition* is everything that a setting's solves depend on in one cell, apart from the shape and
the true light. A *batch* holds conditions on images of one size, and has a job for each shape and
setting. The batch `main` is the experiment. A sweep reuses each condition that it shares with it.
The built-in sweeps share their batches, since starting a job takes as long as thirty solves.
"""

import json
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import batched, zip_longest
from typing import Any

from shadeflow.core.hashing import hash_value
from shadeflow.core.text import slugify
from shadeflow.pipeline.config.cells import (
    list_cells,
    select_light_indices,
    select_settings,
    select_shapes,
)
from shadeflow.pipeline.config.reconstruction import Setting
from shadeflow.pipeline.config.scenes import Shape
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.config.sweeps import BUILT_IN, Sweep

MAIN = "main"
# A job holds its results in memory: this many at 128 px, unless one condition has more.
_MAX_SOLVES_PER_JOB = 250
# The true light and four perturbed ones.
_SOLVES_PER_LIGHT = 5

type Condition = dict[str, Any]


@dataclass
class Batch:
    """The conditions of each setting, by its name, and the images on which they are solved."""

    name: str
    shapes: list[Shape]
    image_size: int
    lighting: str
    conditions: dict[str, list[Condition]] = field(default_factory=dict)
    # The `appearance` and `noise` of each row of images. If empty, the main batch's images apply.
    materials: list[dict[str, Any]] = field(default_factory=list)

    def list_conditions(self, shape: str, setting: str) -> list[Condition]:
        """Return the conditions of one job. Those that have `shapes` apply only to them."""
        return [
            {key: value for key, value in condition.items() if key != "shapes"}
            for condition in self.conditions[setting]
            if shape in condition.get("shapes", [shape])
        ]


@dataclass
class PlannedSweep:
    """A sweep's batches, and for each cell its `columns` and each setting's `conditions`."""

    name: str
    shapes: list[Shape]
    lights: list[str]
    cells: list[dict[str, Any]]
    batches: list[Batch] = field(default_factory=list)

    @property
    def jobs(self) -> list[tuple[str, str]]:
        """The batch and setting of each job whose scores it reads."""
        required = [pair for cell in self.cells for pair in cell["conditions"].items()]
        jobs = [(MAIN, setting) for setting, name in required if name == MAIN]
        jobs += [
            (batch.name, setting)
            for batch in self.batches
            for setting, conditions in batch.conditions.items()
            for condition in conditions
            if (setting, condition["study"]) in required
            and {shape.name for shape in self.shapes} <= set(condition["shapes"])
        ]
        return list(dict.fromkeys(jobs))

    @property
    def keys(self) -> list[str]:
        """The columns that identify a cell."""
        return list(self.cells[0]["columns"])


def plan_sweeps(config: Config) -> list[PlannedSweep]:
    """Return each sweep that has a setting to run."""
    sweeps = {
        name: sweep
        for name, sweep in config.sweeps.items()
        if sweep and select_settings(config, sweep)
    }
    groups: dict[str, dict[str, Sweep]] = defaultdict(dict)
    for name, sweep in sweeps.items():
        groups["sweeps" if name in BUILT_IN else f"sweep.{slugify(name)}"][name] = sweep
    return [sweep for name, group in groups.items() for sweep in _plan_group(config, name, group)]


def collect_batches(config: Config, sweeps: list[PlannedSweep]) -> dict[str, Batch]:
    """Return the main batch and the batches of `sweeps`, by name."""
    conditions = {setting.name: get_main_conditions(config) for setting in config.settings}
    materials = [get_material(config)]
    main = Batch(MAIN, config.shapes, config.image_size, config.lighting, conditions, materials)
    return {MAIN: main} | {batch.name: batch for sweep in sweeps for batch in sweep.batches}


def get_main_conditions(config: Config) -> list[Condition]:
    """Return the experiment's only condition: each true light, and its four perturbations."""
    condition = {"study": MAIN, "noise": config.noise, "wrong_deg": [config.perturbation_deg]}
    return [condition | {"albedo": config.albedo}]


def get_material(config: Config) -> dict[str, Any]:
    """Return the config's `appearance` and `noise` as one mapping."""
    return {**config.appearance.model_dump(), "noise": config.noise}


def normalize_solver(config: Config, setting: Setting) -> dict[str, Any]:
    """Return the config's `solver`, with a fixed value for each option that `setting` ignores."""
    if not setting.uses_energy:
        return {}
    solver, weights = config.solver.model_dump(), setting.weights.model_dump()
    solver["scales"] = {
        term: bool(weights[term]) * scale for term, scale in solver["scales"].items()
    }
    solver["rank_one_cylindricity"] &= bool(weights["cylindricity"])
    return solver if weights["gradient"] or solver["blur"] == "auto" else solver | {"blur": 0.0}


def count_solves(config: Config, batch: Batch) -> int:
    """Return the number of solves in the largest job of `batch`."""
    return _SOLVES_PER_LIGHT * max(
        sum(len(condition.get("lights", config.lights.names)) for condition in conditions)
        for conditions in batch.conditions.values()
    )


def dump_json(value: Any) -> str:
    """Return `value`, which may contain sections of the config, as JSON in its own key order."""
    return json.dumps(value, ensure_ascii=False, default=lambda section: section.model_dump())


def _plan_group(config: Config, batch_name: str, sweeps: dict[str, Sweep]) -> list[PlannedSweep]:
    """Return `sweeps`, with common batches that solve each distinct condition once."""
    conditions: dict[tuple[Any, ...], Condition] = {}
    planned = [_plan_sweep(config, name, sweep, conditions) for name, sweep in sweeps.items()]
    shapes = [shape for shape in config.shapes if any(shape in sweep.shapes for sweep in planned)]
    by_scene: dict[tuple[int, str], dict[str, list[Condition]]] = defaultdict(dict)
    for (setting, *_), condition in conditions.items():
        by_scene[condition.pop("scene")].setdefault(setting, []).append(condition)
    batches = [
        part
        for scene, by_setting in by_scene.items()
        for part in _split_batch(config, Batch(batch_name, shapes, *scene, by_setting))
    ]
    return [replace(sweep, batches=batches) for sweep in planned]


def _plan_sweep(
    config: Config, name: str, sweep: Sweep, conditions: dict[tuple[Any, ...], Condition]
) -> PlannedSweep:
    """Return a sweep's cells, and add their `conditions`, keyed by setting, name and lights."""
    shapes, light_indices = select_shapes(config, sweep), select_light_indices(config, sweep)
    defaults = {setting.name: _build_condition(config, setting) for setting in config.settings}
    cells = []
    for columns, cell, is_default in list_cells(config, sweep):
        condition_names = {}
        for setting in cell.settings:
            condition = _build_condition(cell, setting)
            digest = MAIN if condition == defaults[setting.name] else hash_value(condition)[:12]
            condition_names[setting.name] = digest
            if digest != MAIN:
                condition |= {"study": digest, "lights": light_indices, "shapes": set()}
                condition = conditions.setdefault((setting.name, digest, *light_indices), condition)
                condition["shapes"].update(shape.name for shape in shapes)
        solver = cell.solver.model_dump(include={"image_weight", "scales"})
        cells.append(
            {"columns": columns, "conditions": condition_names, "is_default": is_default, **solver}
        )
    return PlannedSweep(name, shapes, [config.lights.names[i] for i in light_indices], cells)


def _build_condition(config: Config, setting: Setting) -> Condition:
    energy = {"solver": normalize_solver(config, setting), "weights": setting.weights.model_dump()}
    return {
        "scene": (config.image_size, config.lighting),
        "material": get_material(config),
        "wrong_deg": [config.perturbation_deg],
        **(energy | {"albedo": config.albedo} if setting.uses_energy else {}),
    }


def _split_batch(config: Config, batch: Batch) -> list[Batch]:
    """Split `batch` so that each job fits in memory, and assign each condition its image row."""
    size, lighting = batch.image_size, batch.lighting
    is_main_scene = (size, lighting) == (config.image_size, config.lighting)
    name = batch.name if is_main_scene else f"{batch.name}.{size}px.{lighting}"
    max_solves = _MAX_SOLVES_PER_JOB * min(128 / size, 2) ** 2
    light_count = max(len(item["lights"]) for items in batch.conditions.values() for item in items)
    max_conditions = max(int(max_solves / (_SOLVES_PER_LIGHT * light_count)), 1)
    chunks = (batched(values, max_conditions, strict=False) for values in batch.conditions.values())
    parts = []
    for number, chunk in enumerate(zip_longest(*chunks, fillvalue=()), start=1):
        part = replace(batch, name=f"{name}.{number}" if number > 1 else name, conditions={})
        materials = []
        for setting, conditions in zip(batch.conditions, chunk, strict=True):
            for condition in conditions:
                if (material := condition.pop("material")) not in materials:
                    materials.append(material)
                condition |= {"noise": material["noise"], "image": materials.index(material)}
                part.conditions.setdefault(setting, []).append(condition)
        if not is_main_scene or materials != [get_material(config)]:
            part.materials = materials
        parts.append(part)
    return parts
