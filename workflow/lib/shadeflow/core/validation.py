"""Validation of arguments. Each function returns the converted value or raises `InputError`."""

import math
import numbers
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array

MAX_PIXELS = 64_000_000
MAX_SAMPLES = 4 * MAX_PIXELS


def validate_array(name: str, value: ArrayLike, last_axes: tuple[int, ...] = ()) -> Array:
    """Return `value` as a finite float64 array whose shape ends with `last_axes`."""
    array = validate_numeric(name, value).astype(float, copy=False)
    if last_axes and array.shape[-len(last_axes) :] != last_axes:
        axes = ", ".join(map(str, last_axes))
        raise InputError(f"{name} has shape {array.shape}. Pass an array of shape (..., {axes}).")
    if np.ma.is_masked(value) or not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN, infinite or masked values. Remove or replace them.")
    return array


def validate_numeric(name: str, value: ArrayLike) -> Array:
    """Return `value` as an array of real numbers or booleans. It keeps its dtype and any NaN."""
    with suppress(TypeError, ValueError):
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype == object and all(isinstance(x, SupportsFloat) for x in array.flat):
            return array.astype(float)
    raise InputError(f"{name} is not an array of real numbers. Pass equal rows of numbers.")


def validate_scalar(name: str, value: ArrayLike) -> float:
    """Return `value` as one finite number."""
    array = validate_array(name, value)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}. Pass a single number.")
    return float(array)


def validate_non_negative(name: str, value: ArrayLike) -> float:
    """Return `value` as one finite number that is 0 or more."""
    if (number := validate_scalar(name, value)) < 0:
        raise InputError(f"{name} is {number:g}. Pass a number that is 0 or more.")
    return number


def validate_positive(name: str, value: ArrayLike) -> float:
    """Return `value` as one finite number above 0."""
    if (number := validate_scalar(name, value)) <= 0:
        raise InputError(f"{name} is {value!r}. Pass a number above 0.")
    return number


def validate_range(name: str, value: Any, minimum: float = 0, maximum: float = math.inf) -> float:
    """Return `value` as a finite number between `minimum` and `maximum`."""
    if not (_is_number(value) and minimum <= value <= maximum and value < math.inf):
        low, high = f"{minimum:g}", f"{maximum:g}"
        bounds = f"from {low} to {high}" if maximum < math.inf else f"of {low} or more"
        raise InputError(f"{name} is {value!r}. Give a number {bounds}.")
    return float(value)


def validate_integer(name: str, value: Any, minimum: int = 0, maximum: float = math.inf) -> int:
    """Return `value` as an integer between `minimum` and `maximum`. 1e4 counts as one."""
    if not (_is_number(value) and minimum <= value < math.inf and value == int(value)):
        raise InputError(f"{name} is {value!r}. Give a whole number of {minimum} or more.")
    if value > maximum:
        raise InputError(f"{name} is {int(value):,}. Give at most {maximum:,}.")
    return int(value)


def validate_path(name: str, value: object) -> Path:
    """Return `value` as the path of a file."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is of type {type(value).__name__}. Pass the path of a file.")
    return Path(value)


def get_broadcast_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape that the named shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        description = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"These arguments do not broadcast over their leading axes: {description}. "
            "Give them equal lengths, or add axes of length 1 to get every combination."
        ) from None


def format_first_index(is_invalid: Array) -> str:
    """Return ' at index (2, 0)' for the first true entry, or nothing for a scalar."""
    return f" at index {tuple(np.argwhere(is_invalid)[0].tolist())}" if np.ndim(is_invalid) else ""


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
