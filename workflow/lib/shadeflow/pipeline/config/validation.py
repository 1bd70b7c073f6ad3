"""Validation of a config's content, with errors that name the key, the cause and the fix."""

import difflib
import math
import operator
import re
import reprlib
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from shadeflow.core.errors import InputError
from shadeflow.core.text import parse_number
from shadeflow.pipeline.config.schema import Config

Keys = Sequence[str | int]

_EXPECTED = {
    "int": "a whole number",
    "float": "a number, such as 0.5 or 1e-3",
    "finite": "a finite number",
    "bool": "true or false",
    "string": "text",
    "list": "a list, such as [1, 2]",
    "tuple": "a list, such as [1, 2, 3]",
    "dict": "names with values, such as {name: value}",
    "model": "keys with values, such as {key: value}",
}


class ConfigError(InputError):
    """An invalid value, and its nested `keys`, by which its file and line are located."""

    def __init__(self, message: str, *keys: str | int) -> None:
        super().__init__(message)
        self.keys = keys


def validate_content[Model: BaseModel](model: type[Model], content: dict[str, Any]) -> Model:
    """Return `content` as a `model`, or raise `ConfigError`."""
    while True:
        try:
            return model.model_validate(content)
        except ValidationError as error:
            errors = [details for details in error.errors() if not _coerce_value(content, details)]
        if errors:
            # A misspelled key is also reported as a missing one, which is less informative.
            details = min(errors, key=lambda details: details["type"] != "extra_forbidden")
            raise ConfigError(_describe_error(details), *details["loc"])


def format_keys(keys: Keys) -> str:
    """Return nested keys as `shapes[0].name`."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def format_nested(dotted: str, value: str, separator: str) -> str:
    """Return `a.b.c` and its value as `a`, `separator`, and `{b: {c: value}}`."""
    first, *inner = dotted.split(".")
    return first + separator + "".join(f"{{{key}: " for key in inner) + value + "}" * len(inner)


@cache
def list_keys(annotation: Any = Config) -> list[str]:
    """Return the dotted path of every key in a section, or in a list or mapping of sections."""
    keys = [key for argument in get_args(annotation) for key in list_keys(argument)]
    for name, field in getattr(annotation, "model_fields", {}).items():
        keys += [name, *(f"{name}.{key}" for key in list_keys(field.annotation))]
    return keys


def suggest_choice(name: object, choices: list[str], fallback: str = "") -> str:
    """Return a sentence that names the closest of `choices`, else `fallback`, else all of them."""
    if ":" in str(name) and str(name).partition(":")[0] in choices:
        return "Put a space after the colon."
    matches = [choice for choice in choices if choice.endswith(f".{name}")]
    if matches := matches or difflib.get_close_matches(str(name).casefold(), choices):
        return f"Did you mean {matches[0]!r}?"
    return fallback or f"Choose from {', '.join(choices)}."


def _coerce_value(content: Any, details: ErrorDetails) -> bool:
    """Fix an unambiguous value in place: an empty section, `1e6` as a count, a typeset minus."""
    keys, kind, value = details["loc"], details["type"], details["input"]
    if value is None and kind in ("model_type", "dict_type") and isinstance(keys[-1], str):
        value = {}
    elif kind in ("int_parsing", "float_parsing") and math.isfinite(parse_number(value)):
        value = parse_number(value)
    else:
        return False
    reduce(operator.getitem, keys[:-1], content)[keys[-1]] = value
    return True


def _describe_error(details: ErrorDetails) -> str:
    keys, kind, value = details["loc"], details["type"], details["input"]
    key, value_text = format_keys(keys), reprlib.repr(value)
    if kind in ("extra_forbidden", "invalid_key"):
        parents = [parent for parent in keys[:-1] if isinstance(parent, str)]
        return f"the key {key!r} is unknown. {_suggest_key(parents, str(keys[-1]))}"
    if kind == "missing":
        return f"{key} is missing. Add it."
    if kind == "value_error":
        return f"{key}: {str(details['ctx']['error']).rstrip('.')}."
    if value is None:
        return f"{key} has no value. Give one, or remove the key."
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", details["ctx"]["expected"])
        return f"{key} is {value_text}. {suggest_choice(value, choices)}"
    if expected := _EXPECTED.get(kind.partition("_")[0]):
        return f"{key} is {value_text}. Give {expected}."
    constraint = re.sub(r"^\w+ should| after validation", "", details["msg"])
    return f"{key} is {value_text}. It should{constraint}."


def _suggest_key(parents: list[str], name: str) -> str:
    """Return the fix for the unknown key `name` in the section at the keys `parents`."""
    parent = "sweeps" if parents[:1] == ["sweeps"] else ".".join(parents)
    siblings = [key.rpartition(".")[2] for key in list_keys() if key.rpartition(".")[0] == parent]
    namesakes = [key for key in list_keys() if name in (key, key.rpartition(".")[2])]
    if parent == "sweeps" and ("." in name or name in Config.model_fields):
        return f"Put it under `vary`, as in `vary: {{{name}: [...]}}`, or under `set`."
    if ".".join([*parents, name]) in list_keys():
        return f"Nest it, as in `{format_nested(name, '...', ': ')}`."
    if parent == "settings" and (shared := {name, f"solver.{name}"} & set(namesakes)):
        return (
            "A setting chooses how it is solved with `method` and `weights`. What all settings"
            f" share is under `{shared.pop()}`, outside `settings`."
        )
    if namesakes and not difflib.get_close_matches(name.casefold(), siblings, cutoff=0.8):
        return f"Did you mean {namesakes[0]!r}? Check the indentation."
    return suggest_choice(name, siblings)
