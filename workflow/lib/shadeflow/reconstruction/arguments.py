"""Validation of the arguments of `reconstruct`."""

from collections.abc import Collection, Mapping
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.image_validation import validate_albedo, validate_light
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_numeric, validate_range
from shadeflow.reconstruction.auto.light import KnownLighting
from shadeflow.reconstruction.custom_terms import wrap_term
from shadeflow.reconstruction.paper.options import SolverOptions
from shadeflow.reconstruction.paper.problem import CustomTerm
from shadeflow.reconstruction.paper.settings import (
    ADDED_TERMS,
    MAX_WEIGHT,
    METHODS,
    PAPER_SETTINGS,
    TERMS,
)
from shadeflow.rendering.choices import Border, Lighting


def validate_terms(terms: object) -> dict[str, CustomTerm]:
    """Return the custom `terms` by name, each wrapped to validate its return value."""
    if not isinstance(terms, Mapping) or not all(map(callable, terms.values())):
        raise InputError(f"terms must map names to functions, like {{'a': term}}; got {terms!r}")
    for name in terms:
        if not isinstance(name, str) or name in (*TERMS, *ADDED_TERMS):
            raise InputError(f"a key of terms must be a string and no built-in term; got {name!r}")
    return {name: wrap_term(name, term) for name, term in terms.items()}


def validate_weights(weights: object, method: str, terms: Collection[str]) -> dict[str, float]:
    """Return the weights of `method`, updated with `weights`. Each of `terms` needs one."""
    if not isinstance(weights, Mapping):
        raise InputError(f"weights must be a mapping, like {{'gradient': 50}}; got {weights!r}")
    merged = dict(PAPER_SETTINGS[method])
    for name, weight in weights.items():
        validate_choice("a term in weights", name, [*TERMS, *terms])
        merged[name] = validate_range(f"weights[{name!r}]", weight, 0, MAX_WEIGHT)
    for name in terms:
        if name not in weights:
            raise InputError(f"the term {name!r} has no weight. Add weights={{{name!r}: 1}}.")
    if not any(map(merged.get, ["intensity", "gradient", *terms])):
        raise InputError(
            "weights sets both intensity and gradient to 0, so the image would be ignored. "
            "Make one of them positive."
        )
    return merged


def validate_options(
    solver: object, overrides: Mapping[str, object], has_start: bool
) -> SolverOptions:
    """Return the options in the mapping `solver`, updated with `overrides`."""
    if not isinstance(solver, Mapping):
        raise InputError(f"solver must be a mapping, like {{'image_weight': 0.01}}; got {solver!r}")
    for key in solver:
        validate_choice("a key of solver", key, SolverOptions.model_fields)
    if duplicates := sorted(overrides.keys() & solver.keys()):
        raise InputError(f"{duplicates[0]} is set both directly and in solver. Remove one.")
    defaults = {"restarts": 0} if has_start else {}
    try:
        return SolverOptions.model_validate({**defaults, **solver, **overrides})
    except ValidationError as error:
        details = error.errors()[0]
        keys = details["loc"]
        name = keys[0] if keys[0] in overrides else "solver" + "".join(f"[{k!r}]" for k in keys)
        constraint = details["msg"].removeprefix("Value error, ")
        raise InputError(f"invalid {name}: {constraint}; got {details['input']!r}") from None


def validate_normals(name: str, normals: ArrayLike, mask: Array) -> Array:
    """Return `normals` (H, W, 3) at unit length in `mask`, and zero outside it."""
    vectors = validate_numeric(name, normals)
    if vectors.shape != (*mask.shape, 3):
        raise InputError(f"{name} has shape {vectors.shape}; expected normals {(*mask.shape, 3)}.")
    masked = vectors[mask].astype(float)
    if invalid_count := np.count_nonzero(~(np.isfinite(masked).all(axis=1) & masked.any(axis=1))):
        raise InputError(
            f"{name} is NaN, infinite or zero at {invalid_count:,} pixels of the mask. "
            "Provide a normal at every pixel."
        )
    result = np.zeros(vectors.shape, np.float32)
    result[mask] = normalize_vectors(masked)
    return result


def validate_method(
    method: str, paper_arguments: Collection[str], inside_out: object, light: Array | None
) -> None:
    """Raise `InputError` if `method` or `inside_out` is invalid, or conflicts with the rest."""
    validate_choice("method", method, METHODS)
    if method == "auto" and (name := next(iter(paper_arguments), None)):
        raise InputError(
            f"{name} applies only to the paper's methods, but method is 'auto'. "
            f"Omit {name}, or choose a method such as 'gradient'."
        )
    if not isinstance(inside_out, bool | np.bool):
        raise InputError(f"inside_out must be True or False; got {inside_out!r}")
    if inside_out and light is not None:
        raise InputError(
            "`inside_out=True` conflicts with `light`, which determines convex and concave. "
            "Omit one of them, or negate the light's x and y."
        )


def validate_lighting(
    image: Array,
    mask: Array,
    light: ArrayLike | None,
    lighting: Lighting,
    albedo: float | None,
    refine_light: bool,
    border: Border,
) -> KnownLighting:
    """Return the specified lighting and border, which must be possible for `image` and `mask`."""
    validate_choice("lighting", lighting, get_args(Lighting))
    validate_choice("border", border, get_args(Border))
    if border == "contour" and mask.all():
        raise InputError(
            '`border="contour"` needs a silhouette, but the surface fills the frame. '
            "Pass a `mask` of the object, or omit `border`."
        )
    light = None if light is None else validate_light(light)
    albedo = None if albedo is None else validate_albedo(albedo)
    values = image[mask]
    if np.ptp(values) <= 1e-6 * abs(values.max()):
        raise InputError("image is constant inside the mask. Check the exposure and the mask.")
    if values.max() <= 0:
        raise InputError("image has no positive value inside the mask. Pass linear intensities.")
    # A light illuminates (1 + ℓ_z)/2 of a sphere's image, and none of a relief from behind.
    if light is not None and lighting == "point" and light[2] <= (0 if mask.all() else -0.7):
        raise InputError(
            f"light is behind the object (z = {light[2]:.2f}) and would leave it dark. "
            "The z axis points toward the viewer, so make z positive."
        )
    return KnownLighting(light, lighting, albedo, refine_light, border)
