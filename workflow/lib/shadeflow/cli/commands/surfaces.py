"""The commands that write a surface: `reconstruct`, `photometric` and `integrate`."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from shadeflow.cli import options
from shadeflow.cli.batches import assign_directories, process_images
from shadeflow.cli.messages import print_outcome, with_flags
from shadeflow.cli.progress import show_progress
from shadeflow.core.diagnostics import Diagnostic, make_warning
from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.text import to_valid_unicode
from shadeflow.io.output_directory import OutputDirectory
from shadeflow.reconstruction.paper.settings import MAX_WEIGHT, METHODS, Loss
from shadeflow.rendering.choices import Border

_FOCAL_HELP = (
    "The focal length, for a perspective view through the image's center: the lens's mm × the"
    " image's width in pixels / the sensor's width in mm. Without it, orthographic."
)
_WIDTH_HELP = "The solid's width in mm, 100 by default. Implies --solid."
_INSIDE_OUT_HELP = "Invert a relief, so that dents become bumps."

_Focal = Annotated[float | None, Option(metavar="PIXELS", help=_FOCAL_HELP)]
_Solid = Annotated[bool, Option("--solid", help="Also write solid.stl, a relief to print.")]
_WidthMm = Annotated[float | None, Option(metavar="W", help=_WIDTH_HELP)]
_NormalMap = Annotated[
    Literal["opengl", "directx"], Option(help="normals.png's green: up or down.")
]
_InsideOut = Annotated[bool, Option("--inside-out", help=_INSIDE_OUT_HELP)]

_IMAGES_HELP = "PNG, JPEG, TIFF, EXR, NumPy or other images. Several get one subdirectory each."
_REFINE_HELP = "Use --light as an initial estimate."
_LOSS_HELP = (
    "For the paper's methods: its squares, or a robust loss that is not from the paper and"
    " tolerates gloss, varying albedo and shadows."
)
_WEIGHT_HELP = "A factor on the paper's image terms. 1 suits a known light; the study uses 0.01."
_BORDER_HELP = (
    "Whether the surface curves away from the camera at the mask's border (contour), or simply"
    " ends there, as a coin or a crop does (cut). 'auto' decides for each object."
)


def reconstruct(
    images: Annotated[list[Path], Argument(help=_IMAGES_HELP)],
    out: options.Out,
    mask: options.Mask = "auto",
    light: options.Light = "auto",
    refine_light: Annotated[bool, Option("--refine-light", help=_REFINE_HELP)] = False,
    lighting: options.Lighting = "point",
    albedo: options.Albedo = "auto",
    method: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(METHODS)}.")] = "auto",
    loss: Annotated[Loss, Option(help=_LOSS_HELP)] = "squares",
    image_weight: Annotated[float | None, Option(metavar="W", help=_WEIGHT_HELP)] = None,
    border: Annotated[Border, Option(help=_BORDER_HELP)] = "auto",
    inside_out: _InsideOut = False,
    encoding: options.Encoding = "auto",
    normal_map: _NormalMap = "opengl",
    focal: _Focal = None,
    solid: _Solid = False,
    width_mm: _WidthMm = None,
    force: options.Force = False,
    verbose: options.Verbose = False,
) -> None:
    """Recover normals, depth and a mesh from each photograph of a matte surface."""
    scene = options.parse_light(light), lighting, options.parse_albedo(albedo)
    validate_choice("--method", method, METHODS)
    if method == "auto" and (loss != "squares" or image_weight is not None):
        flag = "--image-weight" if loss == "squares" else f"--loss {loss}"
        raise InputError(f"{flag} is for the paper's methods. Add --method gradient.")
    options.validate_range("--image-weight", image_weight, 1 / MAX_WEIGHT, MAX_WEIGHT)
    width_mm = _validate_geometry(focal, solid, width_mm)

    from shadeflow.preprocessing.photograph import read_photograph
    from shadeflow.reconstruction.downsampling import downsample_photograph
    from shadeflow.reconstruction.outputs import list_output_files
    from shadeflow.reconstruction.reconstruct import reconstruct_photograph
    from shadeflow.reconstruction.surface_files import write_results

    file_names = list_output_files(method == "auto", has_solid=width_mm is not None)
    outputs = {
        image: OutputDirectory(directory, "reconstruct", [*images, Path(mask)], force)
        for image, directory in assign_directories(images, out).items()
    }
    for output in outputs.values():
        output.validate(file_names)

    def process_image(image: Path) -> None:
        photo, frame = downsample_photograph(with_flags(read_photograph(image, mask, encoding)))
        with outputs[image].stage() as staging, show_progress("Solving") as progress:
            arguments = *scene, method, refine_light, progress.update, loss, image_weight or 1
            result = reconstruct_photograph(photo, *arguments, border, inside_out)
            result = with_flags(result, *_check_focal_units(focal, (frame or result).mask.shape))
            progress.start("Writing")
            summary = write_results(
                staging, photo, result, focal, normal_map, width_mm, frame=frame
            )
        print("Light: {:z.3f},{:z.3f},{:z.3f}".format(*result.light))
        _print_solid_size(summary)
        messages, prefix = with_flags(photo, *result.diagnostics), f"{image}: " * (len(images) > 1)
        print_outcome(file_names, outputs[image].path, messages, verbose, prefix)

    if len(images) == 1:
        process_image(images[0])
    else:
        process_images(process_image, outputs)


_CAPTURE_HELP = "Two or more images, their directory, a multipage TIFF or an RTI .lp file."
_LIGHTS_HELP = (
    "An .lp file, a table with the columns lx, ly and lz, or rows of three numbers: x right, y up,"
    " z toward the camera. By default, the lights are estimated."
)
_BALL_HELP = (
    "A mirror ball to measure the lights on: the column and row of its center, from the top left,"
    " and its radius, in pixels. It is excluded from the surface."
)
_DISTANCE_HELP = (
    "The distance from the light sources to the object, in image widths. 'auto' fits it if near"
    " sources explain the images significantly better."
)
_AMBIENT_HELP = (
    "An image with the light source off, which is subtracted from the others. 'auto' selects a"
    " file named like ambient, dark or lamp_off."
)


def photometric(
    images: Annotated[list[Path], Argument(help=_CAPTURE_HELP)],
    out: options.Out,
    lights: Annotated[Path | None, Option(metavar="FILE", help=_LIGHTS_HELP)] = None,
    mask: options.Mask = "auto",
    encoding: options.Encoding = "auto",
    normal_map: _NormalMap = "opengl",
    focal: _Focal = None,
    solid: _Solid = False,
    width_mm: _WidthMm = None,
    ball: Annotated[str | None, Option(metavar="X,Y,RADIUS", help=_BALL_HELP)] = None,
    lamp_distance: Annotated[str, Option(metavar="WIDTHS|auto|far", help=_DISTANCE_HELP)] = "auto",
    ambient: Annotated[str, Option(metavar="FILE|auto|none", help=_AMBIENT_HELP)] = "auto",
    inside_out: _InsideOut = False,
    force: options.Force = False,
    verbose: options.Verbose = False,
) -> None:
    """Measure normals, albedo and depth from photographs with a fixed camera and a moving light."""
    from shadeflow.io.tables import write_table
    from shadeflow.photometric import outputs
    from shadeflow.photometric.ball import parse_ball
    from shadeflow.photometric.files.capture import read_capture
    from shadeflow.photometric.files.discovery import find_capture_files
    from shadeflow.photometric.lighting import parse_lamp_distance
    from shadeflow.photometric.solver import solve_capture

    width_mm = _validate_geometry(focal, solid, width_mm)
    circle = None if ball is None else parse_ball(ball)
    distance = parse_lamp_distance(lamp_distance)
    files = find_capture_files(images, lights, mask, ambient)
    # A later run on the directory would read the outputs as input images.
    is_discovered = files.multipage_tiff is None or images[0].is_dir()
    if is_discovered and out.resolve() in {p.resolve().parent for p in files.images}:
        raise InputError(f"{out} contains the input images. Choose another --out.")
    inputs = [*images, *files.images, *files.ambient_images, Path(files.mask), lights or images[0]]
    output = OutputDirectory(out, "photometric", inputs, force)
    file_names = outputs.list_surface_files(bool(files.ambient_images), width_mm is not None)
    output.validate(file_names)
    with show_progress("Reading") as progress:
        capture, source = read_capture(files, encoding, circle, focal, distance, progress.update)
    if not capture.mask.any() and capture.metadata.lights is not None:
        table = outputs.build_light_table(capture.metadata.lights, source, out)
        with output.stage() as staging:
            write_table(staging / "lights.csv", table)
        print(f"The images show only the ball. Wrote lights.csv to {out}")
        return
    with output.stage() as staging, show_progress("Solving") as progress:
        surface = solve_capture(capture, inside_out, progress.update)
        del capture  # Free the image stack before the writers allocate.
        surface = with_flags(surface, *_check_focal_units(focal, surface.mask.shape))
        progress.start("Writing")
        settings = {"focal": focal, "normal_map": normal_map, "width_mm": width_mm}
        summary = outputs.write_surface_files(staging, surface, source, out, **settings)
    _print_solid_size(summary)
    print_outcome(file_names, out, surface, verbose)


_NORMALS_HELP = "A normal map in the camera's frame, or unit vectors (H, W, 3)."
_MASK_HELP = "The object, white on black. 'auto' selects the pixels with a normal, and 'none' all."
_PERIODIC_HELP = "The map tiles: make the depth continuous across opposite edges."
_AXES_METAVAR = "auto|opengl|directx|opencv|AXES"
_AXES_HELP = (
    "AXES gives the directions of red, green and blue, as in left,up,toward. 'auto' selects"
    " OpenGL's right,up,toward unless the normals exclude it."
)


def integrate(
    normals: Annotated[Path, Argument(help=_NORMALS_HELP)],
    out: options.Out,
    mask: Annotated[str, Option(metavar="FILE|auto|none", help=_MASK_HELP)] = "auto",
    normal_map: Annotated[str, Option(metavar=_AXES_METAVAR, help=_AXES_HELP)] = "auto",
    focal: _Focal = None,
    periodic: Annotated[bool, Option("--periodic", help=_PERIODIC_HELP)] = False,
    solid: _Solid = False,
    width_mm: _WidthMm = None,
    force: options.Force = False,
    verbose: options.Verbose = False,
) -> None:
    """Integrate a normal map into depth and a mesh, preserving discontinuities at occlusions."""
    from shadeflow.integration.axes import parse_axes
    from shadeflow.integration.normal_files import build_summary, integrate_normal_map
    from shadeflow.integration.outputs import write_surface
    from shadeflow.io.atomic import write_text
    from shadeflow.io.summaries import write_json
    from shadeflow.plotting.viewer.surface import render_surface_page

    width_mm = _validate_geometry(focal, solid, width_mm)
    file_names = ["depth.tiff", "depth.png", "surface.ply", "viewer.html", "summary.json"]
    file_names += ["solid.stl"] if width_mm else []
    output = OutputDirectory(out, "integrate", [normals, Path(mask)], force)
    output.validate(file_names)
    with output.stage() as staging, show_progress("Integrating") as progress:
        result = integrate_normal_map(normals, mask, parse_axes(normal_map), focal, periodic)
        result = with_flags(result, *_check_focal_units(focal, result.field.mask.shape))
        progress.start("Writing")
        summary = build_summary(normals, result) | write_surface(staging, result.field, width_mm)
        write_json(staging / "summary.json", summary | {"periodic": periodic})
        page = render_surface_page(to_valid_unicode(normals.name), result.field)
        write_text(staging / "viewer.html", page)
    _print_solid_size(summary)
    print_outcome(file_names, out, result, verbose)


def _validate_geometry(focal: float | None, solid: bool, width_mm: float | None) -> float | None:
    """Check these options, and return the width in mm of the requested solid, if any."""
    options.validate_range("--focal", focal, 1, 1e9)
    options.validate_range("--width-mm", width_mm, 0.1, 100_000)
    return width_mm or (100.0 if solid else None)


def _check_focal_units(focal: float | None, shape: tuple[int, ...]) -> list[Diagnostic]:
    """Return a warning if `focal` is so short for an image of `shape` that it may be in mm."""
    if focal is None or 5 * focal >= max(shape):
        return []
    degrees = 2 * math.degrees(math.atan(max(shape) / 2 / focal))
    message = (
        f"--focal {focal:g} gives a field of view of {degrees:.0f}°. It is in pixels: multiply the"
        " lens's mm by the image's width in pixels, and divide by the sensor's width in mm."
    )
    return [make_warning("focal_units", message)]


def _print_solid_size(summary: dict[str, Any]) -> None:
    if solid := summary.get("solid"):
        size = " × ".join(f"{length:.1f}" for length in solid["size_mm"])
        print(f"Solid: {size} mm, {solid['faces']:,} faces")
