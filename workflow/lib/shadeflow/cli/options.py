"""The options that several commands share, and their parsers."""

import math
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from shadeflow.core.errors import InputError
from shadeflow.core.text import parse_direction, parse_number
from shadeflow.rendering import choices

_MASK_HELP = (
    "The object, white on black. 'auto' uses alpha or a plain background; 'none' means that the"
    " surface fills the frame."
)
_LIGHT_HELP = (
    "The direction toward the light: x right, y up, z toward the camera; 'auto' if unknown."
)
_ALBEDO_HELP = "The linear brightness of a patch facing the light; an integer file's white is 1."
_ENCODING_HELP = "'auto' follows the file's tags. summary.json records the result."

Out = Annotated[Path, Option(metavar="DIR", help="The output directory.")]
Force = Annotated[bool, Option("--force", help="Overwrite files that this command did not write.")]
Verbose = Annotated[bool, Option("--verbose", help="Also print the assumptions.")]
Mask = Annotated[str, Option(metavar="FILE|auto|none", help=_MASK_HELP)]
Light = Annotated[str, Option(metavar="X,Y,Z|auto", help=_LIGHT_HELP)]
Lighting = Annotated[choices.Lighting, Option(help="max(0, ℓ·n), or ½ + ½ ℓ·n.")]
Albedo = Annotated[str, Option(metavar="A|auto", help=_ALBEDO_HELP)]
Encoding = Annotated[Literal["auto", "srgb", "linear"], Option(help=_ENCODING_HELP)]


def validate_range(flag: str, value: float | None, minimum: float, maximum: float) -> None:
    """Raise `InputError` unless the option `flag` is omitted or within the limits."""
    if value is not None and not minimum <= value <= maximum:
        raise InputError(f"{flag} must be from {minimum:,g} to {maximum:,g}; got {value:g}.")


def parse_light(text: str) -> list[float] | None:
    """Return the direction that `--light` specifies, or None for `auto`."""
    if (direction := parse_direction(text)) is None and text.strip().lower() != "auto":
        cause = f"--light {text!r} is not three numbers, or is zero and has no direction."
        raise InputError(f"{cause} Write it like -0.3,0.5,0.8, or pass 'auto'.")
    return direction


def parse_albedo(text: str) -> float | None:
    """Return the number that `--albedo` specifies, or None for `auto`."""
    if text.strip().lower() == "auto":
        return None
    if not 0 < parse_number(text) < math.inf:
        raise InputError(f"--albedo {text!r} is not a positive number. Give one, or 'auto'.")
    return parse_number(text)
