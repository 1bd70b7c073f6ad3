"""The complete output of a reconstruction: its data files, its viewer and its preview figure."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shadeflow.core.diagnostics import make_assumption
from shadeflow.core.errors import prefix_errors
from shadeflow.core.text import to_valid_unicode
from shadeflow.core.typing import Array
from shadeflow.integration.camera import correct_silhouette_normals, make_centered_camera
from shadeflow.integration.upsampling import Frame
from shadeflow.io.atomic import write_text
from shadeflow.plotting.viewer.surface import render_photograph_page
from shadeflow.preprocessing.photograph import Photograph
from shadeflow.reconstruction import outputs
from shadeflow.reconstruction.result import Reconstruction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_reconstruction(photograph: Photograph, result: Reconstruction) -> Figure:
    """Return the figure of `preview.png`."""
    # Matplotlib is imported last, so that it does not add to the solver's peak memory.
    from shadeflow.plotting.previews import plot_preview

    title = to_valid_unicode(photograph.path.name)
    return plot_preview(**outputs.crop_preview_arrays(photograph, result), title=title)


def write_results(
    directory: Path,
    photograph: Photograph,
    result: Reconstruction,
    focal: float | None = None,
    normal_map: str = "opengl",
    width_mm: float | None = None,
    albedo: Array | None = None,
    extra_summary: Mapping[str, Any] | None = None,
    frame: Frame | None = None,
) -> dict[str, Any]:
    """Integrate the normals, write the files of `list_output_files`, and return the summary.

    `focal` is in pixels, or None for an orthographic view. `albedo` (H, W, 3), in uint8, colors
    the mesh. `extra_summary` is merged into `summary.json`. `frame` is the one that
    `downsample_photograph` returned with `photograph`.
    """
    factor = frame.factor if frame else 1
    camera = make_centered_camera(focal and focal / factor, result.mask.shape)
    if camera is not None and result.border != "cut":
        assumption = make_assumption(
            "perspective",
            f"Depth is for a perspective camera with a focal length of {focal:g} pixels, and"
            " the normals near the silhouette were rotated to match it.",
        )
        normals = correct_silhouette_normals(result.normals, camera)
        result = replace(result, normals=normals, diagnostics=(*result.diagnostics, assumption))
    with prefix_errors(photograph.path):
        height_field = outputs.build_height_field(result, camera, frame)
    summary = outputs.write_data_files(
        directory, photograph, result, height_field, normal_map, width_mm, albedo, extra_summary
    )
    title = to_valid_unicode(photograph.path.name)
    page = render_photograph_page(title, height_field, photograph, result, albedo)
    write_text(directory / "viewer.html", page)
    from shadeflow.plotting.figures import save_figure

    save_figure(draw_reconstruction(photograph, result), directory / "preview.png")
    return summary
