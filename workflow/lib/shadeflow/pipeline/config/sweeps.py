"""Config of the sweeps: repeats of the experiment with overridden config values."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from shadeflow.core.fitted_constants import load_module_constants
from shadeflow.core.text import parse_number
from shadeflow.pipeline.config.section import Name, Section, validate_name
from shadeflow.reconstruction.paper.settings import TERMS

# A value `{times: 3}` stands for three times the config's value.
TIMES = "times"
# The scale of cylindricity that lowers the error most on the calibration shapes.
CALIBRATED_CYLINDRICITY: float = load_module_constants(__file__)["cylindricity"]


def _flatten_keys(content: Any) -> Any:
    """Return `{a: {b: 1}}` as `{a.b: 1}`."""
    if not isinstance(content, Mapping):
        return {} if content is None else content
    flat: dict[str, Any] = {}
    for key, value in content.items():
        if isinstance(value, Mapping) and value and TIMES not in value:
            flat |= {f"{key}.{name}": item for name, item in _flatten_keys(value).items()}
        else:
            flat[str(key).strip()] = value
    return flat


def _parse_names(value: object, alternative: str) -> list[str]:
    if not (isinstance(value, list | tuple) and value):
        raise ValueError(f"{value!r} is not a list of names. Use square brackets, or {alternative}")
    return list(dict.fromkeys(validate_name(str(name)) for name in value))


def _parse_count_or_names(value: object) -> object:
    if (number := parse_number(str(value))) >= 1 and number.is_integer():
        return int(number)
    return None if value is None else _parse_names(value, "a whole number ≥ 1")


def _parse_setting_names(value: object) -> object:
    return value if value in (None, "paper") else _parse_names(value, "the word paper")


_Dotted = BeforeValidator(_flatten_keys)
_Subset = Annotated[int | list[str] | None, BeforeValidator(_parse_count_or_names)]
_Settings = Annotated[Literal["paper"] | list[str] | None, BeforeValidator(_parse_setting_names)]


class Sweep(Section):
    """The experiment for each value of some keys, which are written as dotted paths."""

    vary: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], _Dotted] = Field(
        {}, description="The values of each key: `{noise: [0, 0.01]}`."
    )
    combine: bool = Field(True, description="Whether to run all combinations, or each key alone.")
    choices: dict[Name, Annotated[dict[str, Any], _Dotted]] = Field(
        {}, description="Named changes, each tried alone: `{no bending: {solver.bending: 0}}`."
    )
    set: Annotated[dict[str, Any], _Dotted] = Field({}, description="Values that every cell has.")
    shapes: _Subset = Field(None, description="The first few shapes, or their names; else all.")
    lights: _Subset = Field(
        None, description="This many lights, evenly spread, or names; else all."
    )
    settings: _Settings = Field(
        None, description="Names, or `paper` for all that minimize its energy; else all."
    )


def _define_sweep(vary: dict[str, list[Any]], shapes: int, **options: Any) -> dict[str, Any]:
    return {"vary": vary, "shapes": shapes, "lights": 1, "settings": "paper", **options}


_CHOICES = {
    "an image weight of 1": {"solver.image_weight": 1},
    "a third of the image weight": {"solver.image_weight": {TIMES: 0.33}},
    "10 times the boundary weight": {"solver.scales.boundary": {TIMES: 10}},
    "a tenth of the boundary weight": {"solver.scales.boundary": {TIMES: 0.1}},
    "10 times the flatness": {"solver.scales.flatness": {TIMES: 10}},
    "a tenth of the integrability": {"solver.scales.integrability": {TIMES: 0.1}},
    "no fitted scales": {"solver.image_weight": 1, "solver.scales": dict.fromkeys(TERMS, 1)},
    "an estimated albedo": {"albedo": "estimated"},
    "a flat start": {"solver.start": "flat", "solver.restarts": 0},
    "restarts": {"solver.restarts": 8},
    "no restarts": {"solver.restarts": 0},
    "a third of the bending": {"solver.bending": {TIMES: 0.33}},
    "three times the bending": {"solver.bending": {TIMES: 3}},
    "no bending": {"solver.bending": 0},
    "no edge-aware weights": {"solver.edge_aware": False},
    "no preconditioner": {"solver.precondition": False},
    "none of our additions": {
        "solver": {"bending": 0, "edge_aware": False, "restarts": 0, "blur": 0, "loss": "squares"}
    },
    "a third of the cylindricity": {"solver.scales.cylindricity": {TIMES: 0.33}},
    "10 times the cylindricity": {"solver.scales.cylindricity": {TIMES: 10}},
    "30 times the cylindricity": {"solver.scales.cylindricity": {TIMES: 30}},
    "cylindricity only near rank 1": {"solver.rank_one_cylindricity": True},
}
_WEIGHT_MAP: Any = {
    "solver.image_weight": [1, 0.1, 0.01, {TIMES: 1}],
    "solver.scales.boundary": [{TIMES: factor} for factor in (0.1, 1, 10, 100)],
}
_CYLINDRICITIES = [{TIMES: 1}, CALIBRATED_CYLINDRICITY, 3, 10]
_IMAGE_WEIGHTS = [1, 0.1, 0.03, {TIMES: 1}, 0.003]
_MATERIALS: Any = {"appearance": {"gloss": [0, 0.3], "gamma": [1, 2], "second_lamp": [0, 0.3]}}
# For the sweeps whose effects at this size lie within their intervals at 128 px.
_SMALL_IMAGES = {"image_size": 64}

BUILT_IN = {
    "weight_map": _define_sweep(_WEIGHT_MAP, shapes=6),
    "cylindricity": _define_sweep({"solver.scales.cylindricity": _CYLINDRICITIES}, shapes=6),
    "image_weight": _define_sweep({"solver.image_weight": _IMAGE_WEIGHTS}, shapes=6, settings=None),
    "choices": _define_sweep({}, shapes=4, choices=_CHOICES, settings=None),
    "flat_start": _define_sweep({"solver.start": ["flat"]}, shapes=2, set={"solver.restarts": 0}),
    "light_error": _define_sweep(
        {"perturbation_deg": [0, 5, 15, 30, 45]}, shapes=2, set=_SMALL_IMAGES
    ),
    "noise": _define_sweep({"noise": [0, 0.005, 0.01, 0.02], "solver.blur": ["auto", 0]}, shapes=2),
    "materials": _define_sweep(_MATERIALS, shapes=2, combine=False, set=_SMALL_IMAGES),
}


def merge_sweeps(overlay: object, base: Mapping[str, Any] = BUILT_IN) -> object:
    """Merge sweeps by name. Each key of a sweep replaces that of `base`, and None removes it."""
    if not isinstance(overlay, Mapping):
        return base if overlay is None else overlay
    merged = dict(base)
    for name, sweep in overlay.items():
        are_mappings = isinstance(base.get(name), Mapping) and isinstance(sweep, Mapping)
        merged[name] = {**base[name], **sweep} if are_mappings else sweep
    return merged
