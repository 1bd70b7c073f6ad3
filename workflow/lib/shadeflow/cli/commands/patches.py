"""The commands about local shape: `patch` analyzes a photograph, and `stimuli` renders metamers."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from shadeflow.cli import options
from shadeflow.cli.messages import print_outcome, with_flags
from shadeflow.core.diagnostics import HasDiagnostics
from shadeflow.core.errors import InputError, prefix_errors
from shadeflow.core.text import parse_direction, parse_number, to_valid_unicode
from shadeflow.io.output_directory import OutputDirectory

_ANGLES = ("slant", "tilt", "phi")
_PARAMETERS = (*_ANGLES, "k1", "k2", "f", "g", "h", "i")
_DEFAULT_PATCH = "slant=30,k1=1,k2=0.5"

_AT_HELP = "A point to analyze in detail, in pixels from the top left. It may be repeated."
_SCALE_HELP = "The window's standard deviation in pixels. By default, 1/50 of the object's radius."
_COUNT_HELP = "The number of images. The first shows the patch itself."
_PATCH_HELP = (
    "Any of slant, tilt and phi in degrees, the curvatures k1 and k2, and the third-order terms"
    " f, g, h and i. Omitted ones are 0."
)
_LIGHT_HELP = "The direction toward the patch's light: x right, y up, z toward the camera."
_TOLERANCE_HELP = "The largest difference between two images at a pixel, in gray levels of 255."


def patch(
    image: Annotated[Path, Argument(help="Any image that `reconstruct` reads.")],
    out: options.Out,
    at: Annotated[list[str] | None, Option(metavar="X,Y", help=_AT_HELP)] = None,
    mask: options.Mask = "auto",
    light: options.Light = "auto",
    scale: Annotated[float | None, Option(metavar="S", help=_SCALE_HELP)] = None,
    lighting: options.Lighting = "point",
    albedo: options.Albedo = "auto",
    encoding: options.Encoding = "auto",
    force: options.Force = False,
    verbose: options.Verbose = False,
) -> None:
    """Plot a photograph's shading flow, and the local shapes that explain it."""
    direction, known_albedo = options.parse_light(light), options.parse_albedo(albedo)
    points = list(dict.fromkeys(map(_parse_point, at or [])))

    from shadeflow.local_shape.analysis import analyze_image, format_point_name, write_analysis
    from shadeflow.local_shape.shapes import prepare_image
    from shadeflow.plotting.figures import save_figure
    from shadeflow.plotting.posteriors import plot_maps, plot_point
    from shadeflow.preprocessing.photograph import read_photograph

    file_names = ["maps.png", "maps.csv", "summary.json"]
    file_names += [f"{format_point_name(p)}.{suffix}" for p in points for suffix in ("png", "csv")]
    output = OutputDirectory(out, "patch", [image, Path(mask)], force)
    output.validate(file_names)
    photo = read_photograph(image, mask, encoding)
    with prefix_errors(image):
        observed = prepare_image(photo.image, photo.mask, lighting, scale, known_albedo)
        analysis = analyze_image(observed, direction, points)
    analysis = with_flags(replace(analysis, diagnostics=photo.diagnostics + analysis.diagnostics))
    with output.stage() as staging:
        write_analysis(staging, analysis, image)
        figure = plot_maps(observed, analysis.maps, points, to_valid_unicode(image.name))
        save_figure(figure, staging / "maps.png")
        for (x, y), shapes in analysis.points.items():
            figure = plot_point(observed, y, x, shapes)
            save_figure(figure, staging / f"{format_point_name((x, y))}.png")
    print_outcome(file_names, out, analysis, verbose)


def stimuli(
    metamers: Annotated[int, Option(metavar="COUNT", help=_COUNT_HELP)],
    out: options.Out,
    patch: Annotated[str, Option(metavar="NAME=VALUE,...", help=_PATCH_HELP)] = _DEFAULT_PATCH,
    light: Annotated[str, Option(metavar="X,Y,Z", help=_LIGHT_HELP)] = "-0.3,0.5,0.8",
    size: Annotated[int, Option(metavar="PX", help="The width and height of each image.")] = 256,
    tolerance: Annotated[int, Option(metavar="LEVELS", help=_TOLERANCE_HELP)] = 2,
    seed: Annotated[int, Option(metavar="N", help="The random seed of the metamers.")] = 0,
    force: options.Force = False,
    verbose: options.Verbose = False,
) -> None:
    """Write near-identical images of different shapes, with a table of their parameters."""
    options.validate_range("--metamers", metamers, 1, 10_000)
    options.validate_range("--size", size, 8, 4096)
    options.validate_range("--tolerance", tolerance, 1, 255)
    if (direction := parse_direction(light)) is None:
        raise InputError(f"--light must be a nonzero vector, like -0.3,0.5,0.8; got {light!r}.")

    import numpy as np

    from shadeflow.local_shape import stimuli as library
    from shadeflow.theory.patch import Patch

    reference = Patch.from_degrees(**parse_patch(patch))
    output = OutputDirectory(out, "stimuli", force=force)
    output.validate([library.TABLE_NAME, *library.list_image_names(metamers)])
    result = library.make_stimuli(reference, np.array(direction), metamers, size, tolerance, seed)
    with output.stage() as staging:
        levels = library.save_stimuli(result, size, staging)
    print(f"The aperture's radius is {result.radius:.3g}, in the patch's unit of length.")
    print("Gray levels range from {} to {}, and differ by at most {}.".format(*levels))
    description = f"{metamers:,} image{'s' * (metamers > 1)} and {library.TABLE_NAME}"
    messages = with_flags(HasDiagnostics(), *levels.list_diagnostics())
    print_outcome([description], out, messages, verbose)


def parse_patch(text: str) -> dict[str, float]:
    """Return the arguments of `Patch.from_degrees` that `--patch` specifies."""
    values: dict[str, float] = {}
    for entry in filter(None, re.split(r"[,;\s]+", re.sub(r"\s*=\s*", "=", text))):
        key, _, number = entry.partition("=")
        name, value = key.lower().removesuffix("_deg"), parse_number(number.removesuffix("°"))
        if name not in _PARAMETERS or not math.isfinite(value):
            expected = f"like slant=30,k1=1,k2=-0.5, with any of {', '.join(_PARAMETERS)}"
            raise InputError(f"--patch must be {expected}; got {entry!r}.")
        if name in values:
            raise InputError(f"--patch specifies {name} twice. Keep one.")
        # Beyond these limits, the powers of a curvature leave double precision.
        if name not in _ANGLES and value and not 1e-12 <= abs(value) <= 1e12:
            raise InputError(
                f"--patch has {entry!r}. Choose a unit of length that brings it near 1."
            )
        values[name] = value
    if not 0 <= (slant := values.get("slant", 0)) < 90:
        raise InputError(f"--patch must have a slant from 0° to below 90°; got {slant:g}°.")
    return {f"{name}_deg" if name in _ANGLES else name: value for name, value in values.items()}


def _parse_point(text: str) -> tuple[int, int]:
    """Return the x and y of one `--at` value."""
    numbers = [parse_number(token) for token in re.split(r"\s*,\s*|\s+", text.strip("()[] "))]
    if len(numbers) != 2 or not all(map(math.isfinite, numbers)):
        raise InputError(f"--at must be a column and a row, like 120,85; got {text!r}.")
    return round(numbers[0]), round(numbers[1])
