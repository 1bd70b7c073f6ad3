"""The base of every section of the config, and the value types that sections share."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

Vector = tuple[float, float, float]


class Section(BaseModel):
    """A mapping that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_default=True,
        defer_build=True,
    )


def validate_name(name: str) -> str:
    """Return a name, trimmed and composed, if it cannot escape the results directory."""
    name = unicodedata.normalize("NFC", name.strip())
    if not name.strip("."):
        raise ValueError(f"{name!r} is not a name. Use at least one letter or digit")
    if "/" in name or "\\" in name:
        raise ValueError(f"{name!r} would escape its directory in the results. Remove the slash")
    if any(unicodedata.category(character) == "Cc" for character in name):
        raise ValueError(f"{name!r} has a control character. Keep a name on one line")
    return name


def expand_home(path: str) -> str:
    """Return `path` with a leading `~` expanded, if Snakemake can use it."""
    if not path.strip():
        raise ValueError("the path is empty. Give one, or leave the key out")
    if "{" in path or "}" in path:
        raise ValueError(f"Snakemake reads the braces in {path!r} as a wildcard. Rename it")
    return str(Path(path).expanduser()) if path == "~" or path.startswith("~/") else path


def validate_reference(reference: str) -> str:
    """Return `file.py:function` in normalized form."""
    file, _, function = (part.strip() for part in reference.rpartition(":"))
    if Path(file).suffix != ".py" or not function.isidentifier():
        raise ValueError(f"{reference!r} names no function. Write it like mine.py:solve")
    return f"{expand_home(file)}:{function}"


def _convert_to_list(value: object) -> object:
    """Accept a single string without brackets, and an empty key as an empty list."""
    return [value] if isinstance(value, str) else [] if value is None else value


def _validate_unique_names(items: Sequence[Any]) -> Sequence[Any]:
    """Refuse two items of one name. Case is ignored, as on some file systems."""
    names = set()
    for item in items:
        if item.name.casefold() in names:
            raise ValueError(f"the name {item.name!r} is used twice. Rename one of them")
        names.add(item.name.casefold())
    return items


def _validate_direction(vector: Vector) -> Vector:
    if not any(vector):
        raise ValueError("[0, 0, 0] has no direction. Give a vector toward the light")
    return vector


Direction = Annotated[Vector, AfterValidator(_validate_direction)]
Name = Annotated[str, AfterValidator(validate_name)]
UserPath = Annotated[str, AfterValidator(expand_home)]
Reference = Annotated[str, AfterValidator(validate_reference)]
List = BeforeValidator(_convert_to_list)
Unique = AfterValidator(_validate_unique_names)
