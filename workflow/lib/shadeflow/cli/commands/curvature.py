"""`shadeflow curvature`: a mesh to its curvature, figures and a viewer."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from shadeflow.cli import options
from shadeflow.cli.messages import print_outcome, with_flags
from shadeflow.core.errors import InputError, prefix_errors
from shadeflow.core.text import parse_direction, to_valid_unicode
from shadeflow.io.output_directory import OutputDirectory

_METHOD_HELP = "A polynomial fit, or the paper's method, which suits coarse meshes."
_RINGS_HELP = "The size of the jet's neighborhood. A noisy scan needs more."
_VIEW_HELP = "The direction toward the camera in the figures."


def curvature(
    mesh: Annotated[Path, Argument(help="An OBJ, PLY, STL, OFF, glTF, 3MF or COLLADA file.")],
    out: options.Out,
    method: Annotated[Literal["jet", "rusinkiewicz"], Option(help=_METHOD_HELP)] = "jet",
    rings: Annotated[int, Option(metavar="N", help=_RINGS_HELP)] = 2,
    view: Annotated[str, Option(metavar="X,Y,Z", help=_VIEW_HELP)] = "0,0,1",
    flip: Annotated[bool, Option("--flip", help="Swap convex and concave.")] = False,
    force: options.Force = False,
    verbose: options.Verbose = False,
) -> None:
    """Estimate curvature and third-order shape on a mesh, and plot them."""
    if (direction := parse_direction(view)) is None:
        raise InputError(f"--view must be a nonzero direction such as 1,0.5,2; got {view!r}")

    from shadeflow.io.meshes import read_mesh
    from shadeflow.mesh.curvature.estimate import mesh_curvature, require_estimates
    from shadeflow.mesh.curvature.outputs import OUTPUT_FILES, add_degree_warning, write_outputs
    from shadeflow.mesh.repair import RepairCounts

    output = OutputDirectory(out, "curvature", [mesh], force)
    output.validate(OUTPUT_FILES)
    source, name = read_mesh(mesh), to_valid_unicode(mesh.name)
    with prefix_errors(mesh):
        result = mesh_curvature(source, method=method, rings=rings, flip=flip)
        require_estimates(result)
    result = with_flags(add_degree_warning(result))
    write_outputs(output, result, name, direction)

    print(f"Read {len(source.vertices):,} vertices and {len(source.faces):,} faces from {name}")
    print(f"Repaired: {RepairCounts(**result.repairs).describe()}")
    print(f"Estimated: {result.describe()}")
    print_outcome(OUTPUT_FILES, out, result, verbose)
