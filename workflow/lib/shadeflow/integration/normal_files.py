"""Reading and integration of normal maps that other programs wrote."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from shadeflow import __version__
from shadeflow.core.diagnostics import Diagnostic, HasDiagnostics, make_assumption, make_warning
from shadeflow.core.errors import InputError
from shadeflow.core.text import format_shareable_path, to_valid_unicode
from shadeflow.core.typing import Array
from shadeflow.integration import axes_selection
from shadeflow.integration.axes import Axes
from shadeflow.integration.background import remove_background
from shadeflow.integration.camera import convert_to_orthographic, make_centered_camera
from shadeflow.integration.height_field import HeightField
from shadeflow.integration.integrate import integrate, validate_periodic
from shadeflow.io.normal_maps import NORMAL_MAP_HINT, decode_normals
from shadeflow.io.rasters import read_raster
from shadeflow.preprocessing.masks import read_mask, validate_mask_size

EXCLUSION_REASONS = {
    "not_finite": "NaN or infinite",
    "zero": "zero or far from unit length",
    "facing_away": "facing away",
}


class NormalFile(NamedTuple):
    """Unit `vectors` (H, W, 3) in a file's axes: 0 where it has none, and NaN where not finite.

    `mask` (H, W) is the input mask, or else the segmented object. `is_lossy` is true if compression
    or resampling has degraded the silhouette.
    """

    vectors: Array
    mask: Array
    statistics: axes_selection.AxesStatistics
    diagnostics: tuple[Diagnostic, ...]
    is_lossy: bool


@dataclass(frozen=True)
class IntegratedNormalMap(HasDiagnostics):
    """A normal map's surface and axes, and its pixel count for each of `EXCLUSION_REASONS`."""

    field: HeightField
    axes: Axes
    excluded_counts: dict[str, int]


def read_normal_file(path: Path, mask: Array | str | None = None) -> NormalFile:
    """Read a normal map and reject other images. `mask` is an array (H, W), a file or "none"."""
    raster = read_raster(path, "normals")
    if isinstance(mask, str):
        mask_path = Path(mask)
        mask = np.ones(raster.samples.shape[:2], bool) if mask == "none" else read_mask(mask)
        validate_mask_size(mask_path, mask, path, raster.samples)
    decoded = decode_normals(raster, path, mask)
    del raster
    has_normal, diagnostics, is_lossy = remove_background(decoded.vectors, mask)
    statistics = axes_selection.compute_statistics(decoded.vectors, has_normal)
    if mask is None and not has_normal.any():
        raise InputError(f"{path} contains no vectors of unit length. {NORMAL_MAP_HINT}")
    if decoded.is_packing_inferred and not axes_selection.is_integrable(statistics):
        raise InputError(
            f"{path} is not a normal map: its pixels are not unit vectors, and fit no surface"
            f" after normalization. {NORMAL_MAP_HINT}"
        )
    domain = has_normal if mask is None else np.asarray(mask)
    records = (*decoded.diagnostics, *diagnostics)
    return NormalFile(decoded.vectors, domain, statistics, records, is_lossy)


def integrate_normal_map(
    path: Path,
    mask: str = "auto",
    axes: Axes | None = None,
    focal: float | None = None,
    periodic: bool = False,
) -> IntegratedNormalMap:
    """Integrate a file within `mask`: a file, "none" for all pixels, or "auto" for the object."""
    if periodic:
        validate_periodic(mask not in ("auto", "none"), focal is not None)
        mask = "none"
    is_auto = mask == "auto"
    file = read_normal_file(path, None if is_auto else mask)
    if not file.statistics.count:
        raise InputError(
            f"{mask} covers none of the normals in {path}. Make the object white on black, or omit"
            " `mask`."
        )
    name = format_shareable_path(path)
    axes, axes_diagnostics = axes_selection.select_axes(
        file.statistics, name, axes, focal is not None
    )
    normals = axes.apply(file.vectors)
    camera = make_centered_camera(focal, normals.shape)
    x, y, z = np.moveaxis(convert_to_orthographic(normals, camera), -1, 0)
    region = np.True_ if is_auto else file.mask
    is_finite, is_zero = np.isfinite(x + y + z), (x == 0) & (y == 0) & (z == 0)
    usable = is_finite & (z > 0) & region
    excluded = np.array([~is_finite, is_zero, is_finite & ~is_zero & ~usable]) & region
    counts = {key: int(np.count_nonzero(excluded[n])) for n, key in enumerate(EXCLUSION_REASONS)}
    del x, y, z, is_finite, is_zero, excluded
    if not usable.any():
        raise InputError(f"{path} faces away from a camera this wide. Set `focal` in pixels.")
    normals[~usable] = 0

    diagnostics = [*file.diagnostics, *axes_diagnostics]
    if phrases := [f"{count:,} {EXCLUSION_REASONS[key]}" for key, count in counts.items() if count]:
        make_record, consequence = (
            (make_assumption, "They are treated as background; set `mask` if they are not.")
            if is_auto
            else (make_warning, "They are in the mask, so their depth is interpolated.")
        )
        message = f"Excluded normals: {', '.join(phrases)}. {consequence}"
        diagnostics.append(make_record("excluded_normals", message))
    domain = usable if is_auto and not file.is_lossy else file.mask
    field = HeightField(normals, domain, integrate(normals, domain, camera, periodic), camera)
    return IntegratedNormalMap(field, axes, counts, diagnostics=tuple(diagnostics))


def build_summary(path: Path, result: IntegratedNormalMap) -> dict[str, Any]:
    """Return the entries of summary.json that describe the normal map at `path`."""
    return {
        "shadeflow_version": __version__,
        "normals": format_shareable_path(path),
        "size": list(result.field.mask.shape),
        "mask_pixels": int(result.field.mask.sum()),
        "left_out": result.excluded_counts,
        "assumptions": list(map(to_valid_unicode, result.assumptions)),
        "warnings": list(map(to_valid_unicode, result.warnings)),
        "normal_map": str(result.axes),
        "normal_map_reason": next(d.message for d in result.diagnostics if d.code == "axes"),
    }
