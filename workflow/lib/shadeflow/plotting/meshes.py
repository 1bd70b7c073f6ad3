"""Figures of a mesh's curvature: the sign of Gaussian curvature, and third-order shape."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from shadeflow.core.typing import Array
from shadeflow.mesh.curvature.result import MeshCurvature, compute_camera_axes
from shadeflow.mesh.mesh import Mesh, compute_vertex_normals
from shadeflow.plotting import colors, layout, style
from shadeflow.rendering.view import rasterize_mesh

_LIGHT = np.array([-0.36, 0.48, 0.8])
_VIEW_WIDTH_IN, _VIEW_WIDTH_PX = 5.6, 840
_THIRD_ORDER = "max(|f|, |g|, |h|, |i|)"
_THIRD_ORDER_LABEL = f"{_THIRD_ORDER}, per squared unit of length"


class CurvatureViews:
    """The paper's two views of a mesh, as RGBA images (size, size, 4) from the direction `view`."""

    def __init__(
        self, mesh: Mesh, curvature: MeshCurvature, size: int, view: ArrayLike = (0, 0, 1)
    ) -> None:
        points = (mesh.vertices - mesh.vertices[0]) @ compute_camera_axes(view).T
        points -= (points.min(axis=0) + points.max(axis=0)) / 2
        posed = Mesh(0.98 * points / np.abs(points[:, :2]).max(), mesh.faces)
        raster = rasterize_mesh(posed.vertices, posed.faces, size)
        values = np.column_stack(
            [curvature.gaussian, curvature.third_size, compute_vertex_normals(posed)]
        )
        gaussian, third, *normal = raster.interpolate(mesh.faces, values)[raster.mask].T
        # Shading is two-sided, because back faces are visible through holes.
        shading = 0.5 + 0.5 * np.minimum(np.abs(_LIGHT @ normal), 1)[:, None]

        self.limits = colors.compute_color_limits(mesh, curvature)
        self.sign, self.third = np.zeros((2, *raster.mask.shape, 4), np.uint8)
        for image, rgb in (
            (self.sign, colors.compute_sign_colors(gaussian, self.limits)),
            (self.third, colors.compute_third_order_colors(third, self.limits)),
        ):
            image[raster.mask] = np.insert(np.round(255 * (shading * rgb)), 3, 255, axis=1)
        self.missing_sign_count = int(np.isnan(curvature.k1).sum())
        self.missing_third_count = int((~curvature.valid).sum())


@style.apply
def plot_gaussian_sign(name: str, views: CurvatureViews, width: float = _VIEW_WIDTH_IN) -> Figure:
    """Draw the mesh in red where Gaussian curvature is positive, and cyan where it is negative."""
    figure = layout.create_figure(width, min(width, _VIEW_WIDTH_IN) + 0.1, _VIEW_WIDTH_PX)
    title = f"Sign of Gaussian curvature: {style.escape_text(name)}"
    style.show_array(figure.subplots(), views.sign, title, interpolation="none")
    return layout.add_legend(figure, _make_swatches(views.missing_sign_count))


@style.apply
def plot_third_order(name: str, views: CurvatureViews, width: float = _VIEW_WIDTH_IN) -> Figure:
    """Draw the mesh in a green whose saturation is its largest third-order term."""
    figure = layout.create_figure(width, min(width, _VIEW_WIDTH_IN) + 0.7, _VIEW_WIDTH_PX)
    _show_third_order(figure.subplots(), views, f"Third-order shape: {style.escape_text(name)}")
    return layout.add_legend(figure, _make_swatches(views.missing_third_count)[len(colors.SIGNS) :])


@style.apply
def plot_both_views(views: CurvatureViews) -> Figure:
    """Draw the two views in one row."""
    figure, [(left, right)] = layout.PanelGrid(8, 2, 4).create_axes(4.725)
    style.show_array(left, views.sign, "Sign of Gaussian curvature", interpolation="none")
    _show_third_order(right, views, "Third-order shape")
    return layout.add_legend(figure, _make_swatches(views.missing_third_count))


@style.apply
def plot_gallery(shapes: Sequence[tuple[str, CurvatureViews]], width: float) -> Figure:
    """Draw a column with both views for each of the named `shapes`."""
    grid = layout.PanelGrid(width, len(shapes), 0.95)
    height = min(grid.cell_width, 2.2) + 0.2
    figure, panels = grid.create_axes(height, height, footer=0.15)
    for (name, views), top, bottom in zip(shapes, *panels, strict=True):
        style.show_array(top, views.sign, style.escape_text(name))
        _show_third_order(bottom, views, "", "")
    figure.supxlabel(f"Green: the largest third-order term, {_THIRD_ORDER}", size=style.SMALL_FONT)
    missing_count = sum(views.missing_third_count for _, views in shapes)
    return layout.add_legend(figure, _make_swatches(missing_count), top=True)


def _make_swatches(missing_count: int) -> list[Patch]:
    swatches = [Patch(fc=color, ec="0.6", label=label) for label, color in colors.SIGNS.items()]
    missing = Patch(fc=colors.MISSING, label=f"vertices not estimated: {missing_count:,}")
    return [*swatches, missing] if missing_count else swatches


def _show_third_order(
    axes: Axes, views: CurvatureViews, title: str, label: str = _THIRD_ORDER_LABEL
) -> None:
    style.show_array(axes, views.third, title, interpolation="none" if label else None)
    greens = LinearSegmentedColormap.from_list("third", [colors.NEUTRAL, colors.GREEN])
    limits = 0, views.limits.third
    mappable = ScalarMappable(Normalize(*limits), greens)
    layout.add_colorbar(axes, mappable, label, extend="max", ticks=limits, format="%.3g")


@style.apply
def plot_direction_spread(
    name: str, image: Array, measured: Array, predicted: Array, light_count: int, width: float
) -> Figure:
    """Compare two maps (H, W) of the spread of the gradient's direction, NaN where undefined."""
    grid = layout.PanelGrid(width, 4, 1.4)
    figure, [(shaded, left, right, scatter)] = grid.create_axes(grid.cell_width + 0.55)
    style.show_masked(shaded, image, image > 0, f"{style.escape_text(name)}, under one light")
    options = {"clim": (0, 1), "cmap": "magma", "interpolation": "nearest"}
    style.show_array(left, measured, f"measured in images under {light_count:,} lights", **options)
    mappable = style.show_array(right, predicted, "predicted from curvature", **options)
    layout.add_colorbar(right, mappable, "spread (0: fixed, 1: any)", ticks=[0, 0.5, 1])

    is_valid = np.isfinite(measured + predicted)
    scatter.plot(predicted[is_valid], measured[is_valid], ".", ms=1, alpha=0.15, rasterized=True)
    scatter.axline((0, 0), slope=1, color="black", lw=0.6)
    scatter.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], aspect=1)
    scatter.set(xlabel="predicted spread", ylabel="measured spread", title="no curved pixel")
    if is_valid.any():
        difference = np.median(np.abs(measured - predicted)[is_valid])
        scatter.set_title(f"{is_valid.sum():,} pixels,\nmedian gap {difference:.3f}")
    return figure
