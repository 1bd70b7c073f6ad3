"""Migrations of the configs and results of older format versions to the current one.

Version 2 packs the normals of solves, and records whether each solve converged.
Version 3 names the terms of the energy, and has the errors after rotation and after bas-relief.
Version 4 has `sweeps` in place of `studies`, and `solver.image_weight`.
Version 5 has no `solver.continuation`.

Most jobs import this module, so it must import neither pydantic nor SciPy.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.typing import Array
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS, TERMS

# Versions 1 to 3 had no image weight, and versions 1 and 2 had no key for restarts.
_IMPLICIT_SOLVER_DEFAULTS = {"image_weight": 1, "restarts": 8}
_MATERIAL_KEYS = ("gloss", "gamma", "second_lamp")
# The section `studies` of versions 1 to 3 had these counts and lists for the built-in sweeps.
_STUDY_COUNTS = ("shapes", "lights", "choice_shapes", "choice_lights")
_STUDY_LISTS = ("light_errors_deg", "noise_levels", *_MATERIAL_KEYS)
# Up to version 3, the scores of these sweeps stored their label columns.
STORED_LABELS = {"choices": ["choice"], "materials": ["varied", "amount"]}
# The order of the energies, whose names versions 1 and 2 did not store.
ENERGY_NAMES = [*TERMS, "bending"]


def migrate_config(content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `content` of one config file in the current format."""
    migrated = {key: value for key, value in content.items() if key != "studies"}
    if isinstance(solver := content.get("solver"), Mapping):
        defaults = _IMPLICIT_SOLVER_DEFAULTS if _has_implicit_solver_defaults(content) else {}
        migrated["solver"] = defaults | {k: v for k, v in solver.items() if k != "continuation"}
    if content.get("studies") and isinstance(sweeps := content.get("sweeps") or {}, Mapping):
        migrated["sweeps"] = converted = _convert_studies(content)
        for name, sweep in sweeps.items():
            is_mapping = isinstance(sweep, Mapping)
            converted[name] = {**(converted.get(name) or {}), **sweep} if is_mapping else sweep
    return migrated


def migrate_scores(scores: Mapping[str, Array]) -> dict[str, Array]:
    """Return saved `scores` with the arrays that versions 1 and 2 did not store."""
    source = "paper" if str(scores["setting"]) in PAPER_SETTINGS else "user"
    return {
        "source": np.array("shadeflow" if scores["method"] == "auto" else source),
        "energy_names": np.array(ENERGY_NAMES),
        "silhouette_rotation_error_deg": np.array(np.nan),
        "silhouette_relief_error_deg": np.array(np.nan),
        **scores,
    }


def get_silhouette_normals(rendered: Mapping[str, Array]) -> Array:
    """Return the inflated silhouette's normals (N, 3), which version 4 began to store."""
    if "silhouette" in rendered:
        return rendered["silhouette"]
    from shadeflow.core.silhouette import inflate

    return inflate(rendered["mask"])[rendered["mask"]]


def describe_config_migration(content: Mapping[str, Any]) -> list[str]:
    """Return a note on each change that `migrate_config` makes to `content`."""
    notes = []
    if content.get("studies"):
        notes.append("`studies` was converted to `sweeps`. Copy them from config.resolved.yaml.")
    if (content.get("solver") or {}).get("continuation"):
        notes.append("`solver.continuation` was dropped, as solves converge without it. Delete it.")
    if _has_implicit_solver_defaults(content):
        notes.append(
            "it is from an earlier release, so it keeps an image weight of 1 and its restarts. To"
            " use the current defaults, delete its `solver`."
        )
    return notes


def _has_implicit_solver_defaults(content: Mapping[str, Any]) -> bool:
    """Return whether versions 1 to 3 saved this config. They wrote `studies` and every scale."""
    match content:
        case {"studies": _, "solver": {"scales": {**scales}, **options}}:
            return "image_weight" not in options and scales.keys() >= TERMS.keys()
    return False


def _parse_study_value(key: str, value: Any) -> Any:
    validate_choice("a key of studies", key, (*_STUDY_COUNTS, *_STUDY_LISTS))
    with suppress(TypeError, ValueError):
        if key in _STUDY_COUNTS:
            return int(str(value))
        if isinstance(value, list):
            return sorted(map(float, value))
    expected = "a whole number" if key in _STUDY_COUNTS else "a list of numbers"
    raise InputError(f"studies.{key} is {value!r}. Give {expected}.")


def _convert_studies(content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the overrides of the built-in sweeps that the keys of `studies` stand for."""
    if not isinstance(content["studies"], Mapping):
        raise InputError("studies must have keys with values, such as {shapes: 2}.")
    studies = {key: _parse_study_value(key, value) for key, value in content["studies"].items()}
    subset = {"shapes": studies["shapes"]} if "shapes" in studies else {}
    if "lights" in studies:
        light_count = min(studies["lights"], _get_max_light_count(content))
        subset["lights"] = [f"light{index + 1}" for index in range(light_count)]
    # With an empty `set`, a sweep runs at the study's image size, as these did.
    sweeps: Any = {name: subset | {"set": {}} for name in ("light_error", "noise", "materials")}
    sweeps |= {"flat_start": subset, "choices": {}}
    if studies.keys() & {"shapes", "choice_shapes"}:
        sweeps["choices"]["shapes"] = max(studies.get("shapes", 2), studies.get("choice_shapes", 4))
    if "choice_lights" in studies:
        sweeps["choices"]["lights"] = studies["choice_lights"]
    if studies.get("light_errors_deg"):
        sweeps["light_error"]["vary"] = {"perturbation_deg": studies["light_errors_deg"]}
    if studies.get("noise_levels"):
        sweeps["noise"]["vary"] = {"noise": studies["noise_levels"]}
        if (content.get("solver") or {}).get("blur", "auto") == "auto":
            sweeps["noise"]["vary"]["solver.blur"] = ["auto", 0]
    if studies.keys() & _MATERIAL_KEYS:
        vary = {f"appearance.{key}": studies[key] for key in _MATERIAL_KEYS if studies.get(key)}
        overrides = sweeps["materials"] | {"vary": vary, "settings": None}
        sweeps["materials"] = overrides if vary else None
    return sweeps


def _get_max_light_count(content: Mapping[str, Any]) -> int:
    match content.get("lights"):
        case {"directions": [_, *_] as directions}:
            return len(directions)
        case {"count": count} if str(count).isdecimal():
            return min(int(count), 1000)
    return 1000
