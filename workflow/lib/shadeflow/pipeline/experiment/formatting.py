"""Labels for effects and sweep values, shared by figures, tables and the report."""

import math
from collections.abc import Mapping
from typing import Any

from shadeflow.core.text import MINUS, parse_number, slugify
from shadeflow.pipeline.experiment.claims import MEASURES, STEP_COUNTS

NOT_FROM_PAPER = "not from the paper"
# In the table of specifications, the name of the default choice on every shape and light.
MAIN_EXPERIMENT = "whole study"
KIND_LABELS = {
    "blob": "blobs",
    "ridged": "ridged shapes",
    "sphere": "spheres",
    "cylinder": "cylinders",
    "heightfield": "height fields",
    "mesh": "meshes",
    "photographs": "photographed objects",
}
PERTURBATION_LABELS = {
    "none": "true light",
    "toward": "light rotated toward the viewer",
    "away": "light rotated away",
    "cw": "light rotated clockwise",
    "ccw": "light rotated counterclockwise",
}

_STEP_UNITS = [MEASURES[name] for name in STEP_COUNTS]
_CURVATURE_UNIT = MEASURES["gaussian_curvature_change"]
# By unit: the phrases for a positive effect, for a negative effect, and for an axis.
_EFFECT_PHRASES = {
    "degrees": ("less error", "more error", "error saved"),
    **dict.fromkeys(_STEP_UNITS, ("fewer steps", "more steps", "steps saved")),
    MEASURES["converged"]: ("of the solves gained", "of the solves lost", "solves gained"),
    _CURVATURE_UNIT: ("less Gaussian curvature", "more Gaussian curvature", "curvature lost"),
}
_VALUE_LABELS = {
    ("solver.loss", "robust"): f"the robust loss ({NOT_FROM_PAPER})",
    ("solver.loss", "squares"): "the paper's squared loss",
    ("solver.blur", "auto"): "automatic blur",
    ("solver.blur", "0"): "no blur",
    ("solver.start", "flat"): "a flat start",
    ("solver.start", "silhouette"): "a start from the silhouette",
    ("perturbation_deg", "0"): "the true light",
    ("noise", "0"): "no noise",
}
_KEY_TEMPLATES = {
    "choice": "{}",
    "solver.image_weight": "an image weight of {}",
    "solver.scales.boundary": "a boundary scale of {}",
    "solver.scales.cylindricity": "a cylindricity scale of {}",
    "albedo": "the {} albedo",
    "solver.blur": "a blur of {} px",
    "perturbation_deg": "a light that is {}° off",
    "noise": "noise of {}",
    "image_size": "images of {} px",
    "lighting": "{} lighting",
    "gloss": "a gloss of {}",
    "gamma": "a tone curve of power {}",
    "second_lamp": "a second light of strength {}",
}


def format_condition(key: str, value: object) -> str:
    """Return one value of a config key as a phrase that can follow "with"."""
    number = math.nan if key == "choice" else parse_number(str(value))
    text = str(value) if math.isnan(number) else f"{number:g}"
    if text in ("True", "False") and key != "choice":
        text = text.lower()
    template = _KEY_TEMPLATES.get(key.removeprefix("appearance."))
    label = template.format(text) if template else f"{key} at {text}"
    return _VALUE_LABELS.get((key, text), label)


def format_cell(columns: Mapping[str, object]) -> str:
    """Return the key `columns` of a sweep's cell as a phrase that can follow "with"."""
    if "amount" in columns:
        choice = {key: value for key, value in columns.items() if key == "choice"}
        columns = choice | {str(columns["varied"]): columns["amount"]}
    phrases = [format_condition(*item) for item in columns.items() if item != ("choice", "default")]
    return " and ".join(phrases) or "the defaults"


def format_slant(slant_deg: float) -> str:
    """Return the label of a true light."""
    return f"{slant_deg:.0f}° slant"


def format_verdict(verdict: str, is_smaller: bool) -> str:
    """Return `verdict`, unless it hides that the interval lies below the default's effect."""
    return "smaller effect" if is_smaller and verdict == "inconclusive" else verdict


def get_claim_figure_name(name: str, source: str) -> str:
    """Return the stem of a claim's figure. A custom claim may share a built-in claim's name."""
    return f"{'own_claim' if source == 'user' else 'claim'}_{slugify(name)}"


def convert_effect(effect: Any, unit: str) -> Any:
    """Convert `effect` to degrees, percent of the steps saved, or percent of the unit's total."""
    if unit in _STEP_UNITS:
        return 100 * (1 - 2**-effect)
    return effect if unit == "degrees" else 100 * effect


def label_effect(unit: str, comparison: str = "") -> str:
    """Return the axis label of an effect in `unit`, after `convert_effect`."""
    return f"{_EFFECT_PHRASES[unit][2]}{comparison} ({unit if unit == 'degrees' else '%'})"


def format_effect(effect: float, low: float, high: float, unit: str) -> tuple[str, str]:
    """Return a phrase such as "12% fewer steps", and its interval with the same sign, or ""."""
    sign, amounts = -1 if effect < 0 else 1, []
    for value in (sign * convert_effect(x, unit) for x in (effect, low, high)):
        degrees = f"{value:z.{2 if abs(value) < 0.5 else 1}f}°"
        percent = f"{value:z.{1 if abs(value) < 1 else 0}f}%"
        amounts.append((degrees if unit == "degrees" else percent).replace("-", MINUS))
    interval = "" if math.isnan(low) else " to ".join(amounts[1:][::sign])
    return f"{amounts[0]} {_EFFECT_PHRASES[unit][sign < 0]}", interval
