"""The cells of a sweep. A cell is the config with overrides, validated by the same schema."""

import math
from collections.abc import Mapping
from functools import cache, reduce
from itertools import chain, product
from typing import Any, NamedTuple

from pydantic import create_model

from shadeflow.core.text import parse_number
from shadeflow.pipeline.config.reconstruction import Setting
from shadeflow.pipeline.config.scenes import Shape
from shadeflow.pipeline.config.schema import Config
from shadeflow.pipeline.config.section import Section
from shadeflow.pipeline.config.sweeps import TIMES, Sweep
from shadeflow.pipeline.config.validation import (
    ConfigError,
    list_keys,
    suggest_choice,
    validate_content,
)
from shadeflow.reconstruction.paper.settings import TERMS

MAX_JOBS = 100_000

# Among a sweep's `choices`, this is the config as it is.
_DEFAULT = "default"
# These change the image, or the light that a solver assumes.
_SCENE_KEYS = ("noise", "lighting", "image_size", "perturbation_deg", "appearance")
_SWEEPABLE_KEYS = (*_SCENE_KEYS, "albedo", "solver")
_SWEEPABLE_HINT = (
    "Sweep noise, lighting, image_size, perturbation_deg, albedo, a key of appearance or solver,"
    " or weights.TERM."
)


class Cell(NamedTuple):
    """One run of a sweep: the `columns` that name it in a table, and its config."""

    columns: dict[str, Any]
    config: Config
    is_default: bool  # whether it differs from the config only by the sweep's `set`


def list_cells(config: Config, sweep: Sweep) -> list[Cell]:
    """Return the distinct cells of a sweep. Their configs have only the sweep's settings."""
    restricted = config.model_copy(update={"settings": select_settings(config, sweep)})
    base, cells = _apply_overrides(restricted, sweep.set), {}
    axes = [[(key, value) for value in values] for key, values in sweep.vary.items()]
    points = product(*axes) if sweep.combine or not axes else zip(chain(*axes))
    for choice, point in product(dict.fromkeys([_DEFAULT, *sweep.choices]), map(dict, points)):
        cell = _apply_overrides(_apply_overrides(base, sweep.choices.get(choice, {})), point)
        values = {key: _get_column_value(cell, key, point.get(key)) for key in sweep.vary}
        columns = {"choice": choice} if sweep.choices else {}
        if not sweep.combine and point:
            [key] = point
            columns |= {"varied": key.rpartition(".")[2], "amount": values[key]}
        cells[repr(columns | values)] = Cell(columns | values, cell, cell == base)
    return list(cells.values())


def select_shapes(config: Config, sweep: Sweep) -> list[Shape]:
    """Return a sweep's shapes, in the config's order."""
    if isinstance(sweep.shapes, list):
        return [shape for shape in config.shapes if shape.name in sweep.shapes]
    return config.shapes[: sweep.shapes]


def select_settings(config: Config, sweep: Sweep) -> list[Setting]:
    """Return a sweep's settings. Normals from files exist only for the main experiment's scenes."""
    if isinstance(sweep.settings, list):
        return [setting for setting in config.settings if setting.name in sweep.settings]
    if sweep.settings == "paper":
        return [setting for setting in config.settings if setting.uses_energy]
    keeps_scenes = not _changes_scenes(sweep)
    return [setting for setting in config.settings if keeps_scenes or not setting.normals]


def select_light_indices(config: Config, sweep: Sweep) -> list[int]:
    """Return the indices of a sweep's lights in the config's lights."""
    names = config.lights.names
    if isinstance(sweep.lights, list):
        return [index for index, name in enumerate(names) if name in sweep.lights]
    count = min(sweep.lights or len(names), len(names))
    return [(2 * k + 1) * len(names) // (2 * count) for k in range(count)]


def validate_sweep(config: Config, sweep: Sweep) -> Sweep:
    """Validate every cell, and return `sweep` with each value converted to its key's type."""
    _validate_selection(config, sweep)
    base = config.model_copy(update={"settings": select_settings(config, sweep)})

    def validate_value(key: str, value: Any, *parent_keys: str) -> Any:
        try:
            return _validate_override(base, key, value)
        except ConfigError as error:
            raise ConfigError(str(error), *parent_keys, key) from None

    content = sweep.model_dump()
    for key, values in sweep.vary.items():
        content["vary"][key] = [validate_value(key, value, "vary") for value in values]
    for name, overrides in sweep.choices.items():
        for key, value in overrides.items():
            content["choices"][name][key] = validate_value(key, value, "choices", name)
    content["set"] = {key: validate_value(key, value, "set") for key, value in sweep.set.items()}
    list_cells(config, validated := sweep.model_copy(update=content))
    return validated


def _validate_selection(config: Config, sweep: Sweep) -> None:
    """Check the names, kinds and number of a sweep's shapes, lights and settings."""
    if not sweep.vary and not sweep.choices:
        raise ConfigError("it varies nothing. Add a line such as `vary: {noise: [0, 0.01]}`.")
    for noun, names, valid_names in (
        ("shape", sweep.shapes, [shape.name for shape in config.shapes]),
        ("light", sweep.lights, config.lights.names),
        ("setting", sweep.settings, [setting.name for setting in config.settings]),
    ):
        for name in names if isinstance(names, list) else ():
            if name not in valid_names:
                hint = suggest_choice(name, valid_names)
                raise ConfigError(f"{name!r} is not a {noun}. {hint}", f"{noun}s")
    shapes, settings = select_shapes(config, sweep), select_settings(config, sweep)
    for setting in settings:
        if setting.normals and _changes_scenes(sweep):
            cause = "reads files, which exist only for the main experiment's images and lights"
            raise ConfigError(f"{setting.name!r} {cause}. Leave it out of `settings`.", "settings")
    for shape in shapes:
        if shape.kind == "photographs" and "lighting" in chain(sweep.vary, *sweep.choices.values()):
            cause = (
                f"`lighting` cannot change the photographs {shape.name!r}, which have real lights"
            )
            raise ConfigError(f"{cause}. List only rendered `shapes`, or remove the key.", "shapes")
    lengths = list(map(len, sweep.vary.values())) or [1]
    cell_count = (math.prod if sweep.combine else sum)(lengths) * len({_DEFAULT, *sweep.choices})
    if (job_count := cell_count * len(shapes) * max(len(settings), 1)) > MAX_JOBS:
        raise ConfigError(
            f"{' and '.join(sweep.vary) or 'the choices'} make {cell_count:,} cells. For each shape"
            f" and setting, that is up to {job_count:,} jobs, and the limit is {MAX_JOBS:,}. Use"
            " fewer values, `shapes` or `settings`.",
            "vary",
        )


def _changes_scenes(sweep: Sweep) -> bool:
    keys = chain(sweep.vary, sweep.set, *sweep.choices.values())
    return any(key.partition(".")[0] in _SCENE_KEYS for key in keys)


def _validate_override(config: Config, key: str, value: Any) -> Any:
    """Return `value` in the type that the schema gives `key`."""
    terms = [term for setting in config.settings for term in setting.active_terms]
    keys = [*_list_sweepable_keys(), *(f"weights.{term}" for term in terms)]
    if key not in keys:
        section, _, term = key.partition(".")
        if section == "weights" and term in TERMS:
            cause = f"no setting has a weight on {term!r}, so {key} would change nothing."
            raise ConfigError(f"{cause} Give one of its settings that term.")
        if key in list_keys():
            raise ConfigError(f"the key {key!r} cannot be swept. {_SWEEPABLE_HINT}")
        hint = suggest_choice(key, keys, _SWEEPABLE_HINT)
        raise ConfigError(f"the key {key!r} is unknown. {hint}")
    if isinstance(value, Mapping) and list(value) == [TIMES]:
        return {TIMES: _parse_factor(f"{key}.{TIMES}", value[TIMES])}
    if key.startswith("weights."):
        return _parse_factor(key, value)
    cell = _apply_overrides(config, {key: value})
    sections = cell.model_dump(mode="json", include={key.partition(".")[0]})
    return reduce(dict.__getitem__, key.split("."), sections)


def _parse_factor(key: str, value: object) -> float:
    if not 0 <= (factor := parse_number(str(value))) < math.inf:
        raise ConfigError(f"{key} is {value!r}. Give a number greater than or equal to 0.")
    return factor


@cache
def _list_sweepable_keys() -> list[str]:
    keys = [key for key in list_keys() if key.partition(".")[0] in _SWEEPABLE_KEYS]
    return [key for key in keys if not any(other.startswith(f"{key}.") for other in keys)]


@cache
def _create_partial_model(*names: str) -> type[Section]:
    """Return a model of only these keys of `Config`, which validates ten times as fast."""
    fields: Any = {k: (f.annotation, f) for k, f in Config.model_fields.items() if k in names}
    return create_model("PartialConfig", __base__=Section, **fields)


def _apply_overrides(config: Config, overrides: Mapping[str, Any]) -> Config:
    """Return the config with `overrides` applied, and the affected sections validated again."""
    if not overrides:
        return config
    names = {key.partition(".")[0].replace("weights", "settings") for key in overrides}
    content = config.model_dump(include=names)
    for key, value in overrides.items():
        *parent_keys, name = key.split(".", 1 if key.startswith("weights.") else -1)
        if parent_keys == ["weights"]:
            entries = zip(config.settings, content["settings"], strict=True)
            parents = [entry["weights"] for old, entry in entries if name in old.active_terms]
        else:
            parents = [reduce(dict.__getitem__, parent_keys, content)]
        for parent in parents:
            parent[name] = _resolve_value(key, value, parent[name])
    try:
        sections = validate_content(_create_partial_model(*sorted(names)), content)
    except ConfigError as error:
        cell = ", ".join(f"{key}: {value}" for key, value in overrides.items())
        raise ConfigError(f"with {cell}, {error}" if "settings" in names else str(error)) from None
    return config.model_copy(update=dict(sections))


def _resolve_value(key: str, value: Any, base: Any) -> Any:
    if not (isinstance(value, Mapping) and list(value) == [TIMES]):
        return value
    if isinstance(base, bool) or not isinstance(base, int | float):
        raise ConfigError(f"{key} is {base!r}, which `times` cannot multiply. Give a value.")
    return float(f"{value[TIMES] * base:.12g}")


def _get_column_value(config: Config, key: str, override: Any) -> Any:
    """Return a key's value in a cell. For a weight, which differs by setting, it is `override`."""
    if key.startswith("weights."):
        return f"{override[TIMES]:g} times" if isinstance(override, Mapping) else override
    value: Any = reduce(getattr, key.split("."), config)
    return f"[{', '.join(f'{item:g}' for item in value)}]" if isinstance(value, tuple) else value
