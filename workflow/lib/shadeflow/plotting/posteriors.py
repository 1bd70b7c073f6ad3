"""Figures of the posterior over local shapes: as maps of an image, and at single points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle
from scipy import ndimage

from shadeflow.core.masks import compute_strided_box
from shadeflow.core.typing import Array
from shadeflow.local_shape.jets import get_window_radius
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.shapes import LocalShapes
from shadeflow.local_shape.summaries import Maps, compute_flat_directions
from shadeflow.plotting import layout, style
from shadeflow.rendering.shading import get_matte_coefficients
from shadeflow.theory.image import render_patch
from shadeflow.theory.patch import Patch

_MARKER_COLOR, _FLAT_DIRECTION_COLOR = "#ff2fd0", "#d93a00"
_BIN_COUNT, _SAMPLE_COUNT = 72, 6
_ANNOTATION: Any = {"ha": "center", "va": "center", "color": "#444444", "size": style.SMALL_FONT}
_TRUTH = {"marker": "*", "color": "#d6352b", "ms": 9, "mec": "white", "ls": ""}
_MAP_TITLES = (
    "Shading flow\nAlong each stroke, the brightness does not change.",
    "Flat direction\nThe surface likely bends least along it. Long strokes are sure.",
    "How sure the flat direction is\nIt is surest where the surface is like a cylinder.",
    "Chance of a saddle\nA saddle bends up one way and down the other.",
)
_STAGES = ("after the intensity", "after the gradient too", "after the Hessian too")
# Labels of the (κ1, κ2) plane, at fractions of the axis limit.
_REGION_LABELS = [
    *((0.68, 0.55, "bump"), (0.72, 0, "ridge"), (0.68, -0.55, "saddle")),
    *((-0.68, 0.55, "saddle"), (-0.72, 0, "valley"), (-0.68, -0.55, "dent")),
]
_OCTANTS = (
    *("right", "up and right", "up", "up and left"),
    *("left", "down and left", "down", "down and right"),
)


@style.apply
def plot_maps(
    observed: ObservedImage, maps: Maps, points: Sequence[tuple[int, int]], title: str
) -> Figure:
    """Draw the shading flow and three maps of the posterior, and mark `points` (x, y)."""
    height, width = observed.mask[compute_strided_box(observed.mask, 200**2, margin=0.04)].shape
    figure = layout.create_figure(9.8, 1.7 + 8 * float(np.clip(height / width, 0.35, 1.25)))
    figure.suptitle(style.escape_text(title))
    flow, flat, certainty, saddle = figure.subplots(2, 2).flat
    for axes, heading in zip(figure.axes, _MAP_TITLES, strict=True):
        _show_object(axes, observed, heading)
        for x, y in points:
            axes.plot(x, y, "o", ms=9, mfc="none", mec=_MARKER_COLOR, mew=1.5, zorder=5)
    posterior = maps.posterior
    _draw_segments(flow, maps, maps.flow, 1.0, "#0a63c9")
    lengths = 0.2 + 1.1 * posterior.sureness
    _draw_segments(flat, maps, posterior.flat_direction, lengths, _FLAT_DIRECTION_COLOR)
    _draw_grid(certainty, maps, posterior.sureness, "viridis", ["unknown", "", "certain"])
    _draw_grid(saddle, maps, posterior.saddle_chance, "RdBu_r", ["0%", "50%", "100%"])
    note = "Nothing is drawn near the silhouette, in shadow or where the image is clipped."
    figure.supxlabel(f"x and y are in pixels. {note}")
    return figure


def _show_object(axes: Axes, observed: ObservedImage, title: str) -> None:
    """Draw the object's bounding box in gray, in the pixel coordinates of the full image."""
    rows, columns = box = compute_strided_box(observed.mask, 700**2, margin=0.04)
    gray = style.encode_gamma(observed.image[box] / (1.1 * observed.brightest))
    step = rows.step or 1
    top, left = (rows.start or 0) - step / 2, (columns.start or 0) - step / 2
    extent = (left, left + step * gray.shape[1], top + step * gray.shape[0], top)
    axes.imshow(gray, cmap="gray", vmin=0, vmax=1, extent=extent)
    axes.set(autoscale_on=False, title=title)


def _draw_segments(axes: Axes, maps: Maps, angles: Array, lengths: Any, color: str) -> None:
    offsets = (0.42 * maps.step * lengths * np.array([np.cos(angles), -np.sin(angles)])).T
    segments = maps.points[:, None, ::-1] + np.stack([-offsets, offsets], axis=1)
    axes.add_collection(LineCollection(list(segments), colors=color, lw=1.1))


def _draw_grid(axes: Axes, maps: Maps, values: Array, colormap: str, labels: list[str]) -> None:
    first, last = maps.points.min(axis=0), maps.points.max(axis=0)
    grid = np.full((last - first) // maps.step + 1, np.nan)
    grid[*((maps.points - first) // maps.step).T] = values
    (top, left), (bottom, right) = first - maps.step / 2, last + maps.step / 2
    extent = (left, right, bottom, top)
    mappable = axes.imshow(grid, colormap, vmin=0, vmax=1, extent=extent, interpolation="nearest")
    colorbar = axes.figure.colorbar(mappable, axes.inset_axes((1.02, 0.2, 0.03, 0.6)))
    colorbar.set_ticks([0, 0.5, 1], labels=labels)


@style.apply
def plot_point(observed: ObservedImage, row: int, column: int, shapes: LocalShapes) -> Figure:
    """Draw the patch at a point, two marginals of its posterior, and samples from it."""
    figure = layout.create_figure(11.2, 7.7)
    figure.suptitle(
        f"The point {column},{row}: the chance of a saddle is {shapes.saddle_chance:.0%}, and the"
        f" flat direction (dashed) is {np.degrees(shapes.flat_direction):.0f}° counterclockwise"
        f" from horizontal, with a sureness of {shapes.sureness:.2f} out of 1.",
        fontsize=9,
    )
    grid = figure.add_gridspec(3, 4, height_ratios=[1.7, 1, 1])
    overview, detail, curvatures, normals = (figure.add_subplot(grid[index]) for index in range(4))
    (labels, object_radii), radius = observed.radii, get_window_radius(observed.scale)
    object_radius = object_radii[labels[row, column]]

    _show_object(overview, observed, "Where the patch is")
    corner = (column - radius, row - radius)
    overview.add_patch(Rectangle(corner, 2 * radius, 2 * radius, fill=False, ec=_MARKER_COLOR))
    window = observed.image[row - radius : row + radius + 1, column - radius : column + radius + 1]
    margin = 0.15 * np.ptp(window) + 0.01 * observed.brightest
    limits = float(window.min() - margin), float(window.max() + margin)
    _show_patch(detail, window, limits)
    offset = radius * np.array([np.cos(shapes.flat_direction), -np.sin(shapes.flat_direction)])
    detail.plot(*radius + np.outer(offset, [-1, 1]), "--", color=_FLAT_DIRECTION_COLOR, lw=2)
    detail.set_title("The patch, in high contrast,\nwith lines of equal brightness")
    _draw_curvatures(curvatures, shapes, object_radius, _choose_limit(shapes, object_radius))
    title = "How it bends (darker is likelier)\nA ball of the object's size has 1 and 1."
    curvatures.set_title(title)
    _draw_normals(normals, shapes)
    normals.set_title("Which way it faces (darker is likelier)")

    figure.supxlabel(
        "Lower rows: shapes that could have made it, drawn by their likelihood. Each is shown laid"
        " flat and with its height exaggerated, above its own image under its own light.",
    )
    # Evenly spaced quantiles of Gaussian curvature give samples that differ.
    order = np.argsort(shapes.patches.k1 * shapes.patches.k2)
    quantiles = (np.arange(_SAMPLE_COUNT) + 0.5) / _SAMPLE_COUNT
    for cell, index in enumerate(order[np.searchsorted(shapes.weights[order].cumsum(), quantiles)]):
        patch, albedo = shapes.patches[index], shapes.albedos[index]
        _add_surface(figure, _SAMPLE_COUNT + cell + 1, patch, 2 * radius)
        light, ambient = get_matte_coefficients(shapes.lights[index], observed.lighting)
        image, mask, _ = render_patch(patch, albedo * light, 41, radius, albedo * ambient)
        axes = figure.add_subplot(3, _SAMPLE_COUNT, 2 * _SAMPLE_COUNT + cell + 1)
        _show_patch(axes, np.ma.array(image, mask=~mask), limits)
        axes.set_xlabel(f"lit from {_describe_direction(shapes.lights[index])}")
    return figure


def _show_patch(axes: Axes, image: Array, limits: tuple[float, float]) -> None:
    style.show_array(axes, image, cmap="gray", clim=limits)
    style.draw_contours(axes, image, np.linspace(*limits, 11), "#2f8fff")


def _add_surface(figure: Figure, position: int, patch: Patch, extent: float) -> None:
    """Draw the height of `patch` over its tangent plane, oriented like the image."""
    x, y = np.meshgrid(*[np.linspace(-extent, extent, 17)] * 2)
    rotated = (x + 1j * y) * np.exp(-1j * (patch.tilt + patch.phi))
    s, t = rotated.real, rotated.imag
    cubic = patch.f * s**3 + 3 * patch.g * s**2 * t + 3 * patch.h * s * t**2 + patch.i * t**3
    height = -(patch.k1 * s**2 + patch.k2 * t**2) / 2 - cubic / 6
    axes: Any = figure.add_subplot(3, _SAMPLE_COUNT, position, projection="3d", elev=32, azim=-75)
    axes.plot_surface(x, y, height, color="#d9c7a8", edgecolor="#6b5b40", lw=0.15)
    axes.set_box_aspect((1, 1, 0.45), zoom=1.2)
    axes.set_axis_off()
    if abs(patch.k2) < 0.2 * abs(patch.k1):
        kind = "ridge" if patch.k1 > 0 else "valley"
    else:
        kind = "saddle" if patch.k1 * patch.k2 < 0 else "bump" if patch.k1 > 0 else "dent"
    axes.set_title(f"a {kind},\nfacing {_describe_direction(patch.normal())}")


def _describe_direction(vector: Array) -> str:
    slant_deg, tilt = np.degrees(np.arccos(vector[2])), np.arctan2(vector[1], vector[0])
    return f"{slant_deg:.0f}° {_OCTANTS[round(4 * tilt / np.pi) % 8]}"


@style.apply
def plot_remaining_shapes(
    stages: Sequence[LocalShapes], truth: Patch, radius: float, width: float
) -> Figure:
    """Draw the paper's Figure 1a: the posterior after each order of image derivatives."""
    grid = layout.PanelGrid(width, len(stages), 2)
    if grid.row_count == 1:
        figure, panels = grid.create_axes(grid.cell_width, grid.cell_width, 1.3)
    else:
        # In a narrow figure, each stage has its two maps in one row, above its histogram.
        heights = [width / 2 - 0.3, 0.5] * len(stages)
        figure = layout.create_figure(width, sum(heights) + 0.45 * len(heights))
        cells = figure.add_gridspec(len(heights), 2, height_ratios=heights)
        rows = range(0, len(heights), 2)
        maps = [[figure.add_subplot(cells[row, column]) for row in rows] for column in (0, 1)]
        panels = np.array([*maps, [figure.add_subplot(len(heights), 1, row + 2) for row in rows]])
    limit = max(_choose_limit(stages[0], radius), 1.2 * radius * abs(float(truth.k1)))
    for normals, curvatures, flat, shapes, title in zip(*panels, stages, _STAGES, strict=True):
        _draw_normals(normals, shapes)
        normals.plot(*truth.normal()[:2], label="the truth", **_TRUTH)
        normals.set_title(title)
        _draw_curvatures(curvatures, shapes, radius, limit)
        curvatures.plot(*radius * truth.curvatures(), **_TRUTH)
        angles = np.degrees(compute_flat_directions(shapes.patches))
        histogram = np.histogram(angles, 36, (0, 180), weights=shapes.weights)
        flat.stairs(*histogram, fill=True, color="#4b8fc7")
        flat.plot(np.degrees(compute_flat_directions(truth)), 0, clip_on=False, zorder=5, **_TRUTH)
        flat.set(xlabel="flat direction (degrees)", xticks=range(0, 181, 45), ylabel="probability")
    y_max = max(flat.get_ylim()[1] for flat in panels[2])
    for flat in panels[2]:
        flat.set_ylim(0, y_max)
    return layout.add_legend(figure)


def _choose_limit(shapes: LocalShapes, radius: float) -> float:
    """Return an axis limit of curvature × `radius` that includes over 98% of the weight."""
    magnitudes = radius * np.abs(shapes.patches.k1)
    return 1.25 * np.quantile(magnitudes, 0.98, weights=shapes.weights, method="inverted_cdf")


def _draw_curvatures(axes: Axes, shapes: LocalShapes, radius: float, limit: float) -> None:
    """Draw the density of (κ1, κ2), in units where a sphere of `radius` has curvature 1."""
    _draw_density(axes, radius * shapes.patches.curvatures(), shapes.weights, limit)
    for sign in (1, -1):  # By definition, |κ1| ≥ |κ2|.
        axes.add_patch(Polygon(limit * np.array([[0, 0], [-1, sign], [1, sign]]), color="#f2f2f2"))
    axes.axhline(0, color="#888888", lw=0.6, ls=":")
    for x, y, label in _REGION_LABELS:
        axes.text(limit * x, limit * y, label, **_ANNOTATION)
    axes.set(xlabel="κ1 (the stronger)", ylabel="κ2 (the weaker)")


def _draw_normals(axes: Axes, shapes: LocalShapes) -> None:
    """Draw the density of the normal's x and y, with circles of constant slant."""
    _draw_density(axes, shapes.patches.normal()[:, :2], shapes.weights, 1.05)
    for slant_deg, dashes in ((30, ":"), (60, ":"), (90, "-")):
        # The labels are at different angles, because the outer circles are close together.
        radius, angle = np.sin(np.radians(slant_deg)), np.radians(slant_deg - 120)
        axes.add_patch(Circle((0, 0), radius, fill=False, color="#888888", lw=0.6, ls=dashes))
        axes.text(radius * np.cos(angle), radius * np.sin(angle), f"{slant_deg}°", **_ANNOTATION)
    axes.set_xticks([-1, 0, 1], ["left", "camera", "right"])
    axes.set_yticks([-1, 1], ["down", "up"])
    axes.set(frame_on=False)


def _draw_density(axes: Axes, values: Array, weights: Array, limit: float) -> None:
    edges, extent = np.linspace(-limit, limit, _BIN_COUNT + 1), (-limit, limit) * 2
    counts = np.histogram2d(values[:, 1], values[:, 0], (edges, edges), weights=weights)[0]
    # Scott's rule, with the effective sample size.
    deviation = np.sqrt(np.cov(values.T, aweights=weights, ddof=0).diagonal().min())
    bandwidth = deviation * np.sum(weights**2) ** (1 / 6) / (edges[1] - edges[0])
    image = np.sqrt(ndimage.gaussian_filter(counts, max(0.7 * bandwidth, 1.2)))
    axes.imshow(image, "Blues", vmin=0, origin="lower", extent=extent, interpolation="bilinear")
