"""Estimation of principal curvatures and third-order shape at the vertices of a mesh."""

from dataclasses import replace
from math import ceil
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.diagnostics import Diagnostic, make_warning
from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_integer, validate_non_negative
from shadeflow.mesh.creases import Segmentation, segment_at_creases
from shadeflow.mesh.curvature.developable import estimate_developable
from shadeflow.mesh.curvature.jet import MAX_RINGS, estimate_jets
from shadeflow.mesh.curvature.result import MeshCurvature, select_rows
from shadeflow.mesh.curvature.rusinkiewicz import estimate_rusinkiewicz
from shadeflow.mesh.curvature.tensors import H, Q, convert_to_principal_frame
from shadeflow.mesh.mesh import Mesh, convert_to_mesh, validate_mesh
from shadeflow.mesh.repair import repair_mesh

Method = Literal["jet", "rusinkiewicz"]

DEFAULT_RINGS, DEFAULT_SMOOTHING = 2, 0.4
FULL_DEGREE = {"jet": 4, "rusinkiewicz": 3}
SAMPLE_COUNT, MIN_SAMPLE_COUNT, EDGE_SAMPLE_COUNT = 300, 100, 10_000
# Relative to the median curvature: the error that triggers a warning, and an acceptable one.
MAX_ERROR, TARGET_ERROR = 0.2, 0.07
# The factors by which the error must fall, per step and in total.
MIN_STEP_GAIN, MIN_TOTAL_GAIN = 1.3, 2.5
# Rounding to steps of ε changes a curvature by about ε / edge². The limit is relative.
MAX_ROUNDING_ERROR = 0.03


def mesh_curvature(
    vertices: Any,
    faces: ArrayLike | None = None,
    method: Method = "jet",
    *,
    rings: int = DEFAULT_RINGS,
    smoothing: float = DEFAULT_SMOOTHING,
    flip: bool = False,
) -> MeshCurvature:
    """Estimate principal curvatures, their directions and third-order shape at each vertex.

    The mesh is repaired first, yet row v of the result always belongs to row v of `vertices`.
    Neighborhoods stop at creases, and a crease vertex takes the values of its curved segment.
    The paper measures its meshes by Rusinkiewicz's method; the jet is not from the paper.

    Args:
        vertices: Positions (V, 3). Those that no face uses may be NaN. Or a mesh object, such as a
            `trimesh.Trimesh` or one from `read_mesh`.
        faces: Triangles (F, 3), as rows of `vertices`. Omit it after a mesh object.
        method: "jet" fits a polynomial of degree 4. "rusinkiewicz" is the paper's method, which
            suits coarse meshes.
        rings: The minimum number of neighbor rings in a jet's fit. On a noisy scan, a warning
            recommends a value.
        smoothing: The edge lengths over which Rusinkiewicz's method first smooths the normals.
            0 gives the algorithm of 2004 unchanged.
        flip: Reverse the normals, which negates the curvatures. On an open surface, only the
            winding defines the outward direction.

    Returns:
        The shape at each vertex, in the mesh's unit of length.

    Raises:
        InputError: If the arrays are not a valid mesh, or every face has zero area.

    Examples:
        The bottom of a bowl z = (x² + 4y²)/2, seen from above:

        >>> import numpy as np
        >>> import shadeflow as sf
        >>> y, x = np.mgrid[-4:5, -4:5].reshape(2, -1) / 100
        >>> cells = np.arange(81).reshape(9, 9)[:-1, :-1].reshape(-1, 1)
        >>> faces = np.vstack([cells + [0, 1, 10], cells + [0, 10, 9]])
        >>> shape = sf.mesh_curvature(np.column_stack([x, y, (x**2 + 4 * y**2) / 2]), faces)
        >>> print(f"{shape.k1[40]:.2f} {shape.k2[40]:.2f}")
        -4.00 -1.00
    """
    if hasattr(vertices, "faces") and faces is not None:
        raise InputError("faces must be omitted after a mesh object. Pass `method` by keyword.")
    input_mesh = convert_to_mesh(vertices) if faces is None else validate_mesh(vertices, faces)
    mesh, repairs = repair_mesh(input_mesh)
    mesh = replace(mesh, faces=mesh.faces[:, ::-1].copy()) if flip else mesh
    curvature = estimate_curvature(mesh, method, rings, smoothing)
    if len(mesh.vertices) < len(input_mesh.vertices):
        curvature = select_rows(curvature, np.asarray(mesh.vertex_map))
    notes = vertices.notes if isinstance(vertices, Mesh) else ()
    diagnostics = (*(make_warning("mesh_file", note) for note in notes), *curvature.diagnostics)
    options = {"method": method, "rings": int(rings), "flip": bool(flip)}
    return replace(
        curvature, repairs=repairs._asdict(), diagnostics=diagnostics, _mesh=mesh, _options=options
    )


@np.errstate(invalid="ignore", divide="ignore", over="ignore")  # NaN marks a missing value.
def estimate_curvature(
    mesh: Mesh,
    method: Method = "jet",
    rings: int = DEFAULT_RINGS,
    smoothing: float = DEFAULT_SMOOTHING,
) -> MeshCurvature:
    """Estimate curvature on a mesh that is already repaired."""
    rings = validate_integer("rings", rings, 1, MAX_RINGS)
    smoothing = validate_non_negative("smoothing", smoothing)
    validate_choice("method", method, FULL_DEGREE)
    segments = segment_at_creases(mesh)
    original, sizes = segments.original, np.bincount(segments.labels)[segments.labels]
    if method == "jet":
        table, degree = estimate_jets(segments, rings, np.arange(len(original)))
    else:
        table, degree = estimate_rusinkiewicz(segments, smoothing)
    is_fitted = degree == FULL_DEGREE[method]
    replaced = estimate_developable(segments, table, degree)
    degree[replaced], is_fitted[replaced] = FULL_DEGREE[method], False

    # A crease vertex takes the values of its largest curved segment. Planes rank last, because
    # the wall of a drilled hole has only shared vertices.
    order = np.lexsort((-sizes, segments.is_flat, degree == 0, original))
    rows = order[np.diff(original[order], prepend=-1) > 0]
    k1, k2, dir1, dir2, third = convert_to_principal_frame(table[rows])
    fitted, min_rings = rows[is_fitted[rows]], max(rings * (method == "jet"), DEFAULT_RINGS)
    warnings = _check_precision(mesh, k1) or _check_noise(segments, table, fitted, min_rings)
    return MeshCurvature(k1, k2, dir1, dir2, third, degree[rows], diagnostics=tuple(warnings))


def require_estimates(curvature: MeshCurvature) -> None:
    """Raise `InputError` if no vertex has an estimate."""
    if not curvature.degree.any():
        raise InputError(
            "no vertex has enough neighbors. Export the mesh with more faces and shared vertices."
        )


def _check_noise(segments: Segmentation, table: Array, rows: Array, rings: int) -> list[Diagnostic]:
    """Return a warning if the curvature at `rows` (N,) converges only with more `rings`.

    The difference from the fit over 1.5 times as many rings estimates a fit's error. With each such
    step, an error due to noise falls to about a third, and one due to detail barely changes.
    """
    if len(rows) < MIN_SAMPLE_COUNT or rings == MAX_RINGS:
        return []
    sample = np.random.default_rng(0).choice(rows, min(SAMPLE_COUNT, len(rows)), replace=False)
    min_scale = 1 / np.ptp(segments.vertices[sample], axis=0).max()
    previous, errors, ring_counts = table[sample], [], [rings]
    while ring_counts[-1] < MAX_RINGS:
        ring_counts.append(min(ceil(1.5 * ring_counts[-1]), MAX_RINGS))
        current, _ = estimate_jets(segments, ring_counts[-1], sample)
        change = abs(current[:, H] - previous[:, H]) + abs(abs(current[:, Q]) - abs(previous[:, Q]))
        errors.append(np.median(np.nan_to_num(change, nan=np.inf)))
        magnitude = np.nan_to_num(abs(current[:, H]) + abs(current[:, Q]))
        scale, previous = max(np.median(magnitude), min_scale), current
        if errors[0] < MAX_ERROR * scale or errors[-1] < TARGET_ERROR * scale:
            break
        if len(errors) > 1 and not errors[-1] < errors[-2] / MIN_STEP_GAIN:
            break
    best = int(np.argmin(errors))
    if not errors[best] < errors[0] / MIN_TOTAL_GAIN:
        return []
    before, after = errors[0] / scale, errors[best] / scale
    message = (
        f"The mesh is noisy: its curvatures have errors of about {before:.0%} of their median"
        f" magnitude. The jet with `rings={ring_counts[best]}` reduces that to about {after:.0%}."
    )
    return [make_warning("mesh_noise", message)]


def _check_precision(mesh: Mesh, k1: Array) -> list[Diagnostic]:
    """Return a warning if float32 coordinates far from the origin corrupt the curvature."""
    a, b, _ = mesh.vertices[mesh.faces[:: len(mesh.faces) // EDGE_SAMPLE_COUNT + 1].T]
    magnitude, extent = np.abs(a).max(axis=0), np.ptp(np.vstack([a, b]), axis=0).max()
    if not 2 * extent < magnitude.max() < np.finfo(np.float32).max or np.isnan(k1).all():
        return []
    steps = np.spacing(magnitude.astype(np.float32)).astype(float)
    # Decimal text represents a float32 only to its last digit.
    is_float32 = np.abs(a - a.astype(np.float32)).max(axis=0) <= steps / 10
    step, edge = (steps * is_float32).max(), np.median(np.linalg.norm(a - b, axis=1))
    if step / edge**2 <= MAX_ROUNDING_ERROR * max(np.nanmedian(np.abs(k1)), 1 / extent):
        return []
    message = (
        f"The coordinates are in single precision and {magnitude.max():.3g} from the origin, so"
        f" they are rounded to steps of {step:.2g} on edges of {edge:.2g}, which is too coarse"
        " for curvature. Export the mesh again, centered on the origin or in double precision."
    )
    return [make_warning("coordinate_precision", message)]
