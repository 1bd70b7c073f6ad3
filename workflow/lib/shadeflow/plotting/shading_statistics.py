"""Figures of the theory: a patch's images, and the densities of their derivatives over lights."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import PercentFormatter

from shadeflow.core.typing import Array
from shadeflow.plotting import layout, style
from shadeflow.theory.densities.check.cases import Histogram
from shadeflow.theory.densities.formulas import curvature_likelihood
from shadeflow.theory.densities.light_laws import GaussianLights
from shadeflow.theory.image import render_patch, taylor_image
from shadeflow.theory.invariance import four_fold_family
from shadeflow.theory.patch import Patch
from shadeflow.theory.shading import image_derivatives

# Hemispheric shading, ½ + ½ ℓᵀn, from the upper left.
_LIGHT, _AMBIENT = np.array([-0.36, 0.48, 0.8]) / 2, 0.5
_ORANGE, _BLUE = "#e08a00", "#35608d"
_HESSIAN_COUNT = 1500
_QUANTITY_LABELS = {"gradient": ("Gradient", "Ix", "Iy"), "hessian": ("Hessian", "Ixx", "Ixy")}
_RESIDUAL_NORM = CenteredNorm(halfrange=4)
_DASHES_BY_ANGLE_DEG = {0: "-", 10: "--", 45: "-."}
_PRINTED_ERRORS = {
    "both": {"label": "As printed: both errors", "color": "black", "ls": "-"},
    "sign": {"label": "Only the sign of the third row", "color": "#e08a00", "ls": "--"},
    "slant terms": {"label": "Only the missing slant terms", "color": "#00a0b0", "ls": "-."},
}

_SLANTED = Patch.from_degrees(slant_deg=40, tilt_deg=10, phi_deg=40)
_RATIOS = {"Sphere": 1, "Elliptic": 0.5, "Elongated": 0.2, "Near-cylinder": 0.05, "Cylinder": 0}
SPHERE_TO_CYLINDER = {
    f"{name}\nκ₂/κ₁ = {ratio:g}": _SLANTED.replace(k1=1, k2=ratio)
    for name, ratio in _RATIOS.items()
}
RANK_ONE_CASES = {
    "Case 1: inflection\nonly f ≠ 0": _SLANTED.replace(f=1),
    "Case 2: cylinder\nonly κ₁, f ≠ 0": _SLANTED.replace(k1=1, f=0.5),
    "Case 3, frontal\nno third order": _SLANTED.replace(slant=0, k1=1, k2=-0.6),
    "Case 3, slanted\nno third order": _SLANTED.replace(k1=1, k2=-0.6),
    "A generic patch\nfor comparison": _SLANTED.replace(k1=1, k2=-0.6, f=0.5, g=-0.8, h=0.3, i=0.9),
}


def _choose_extent(patch: Patch) -> float:
    """Return a half-width over which `patch` visibly bends and is seldom self-occluded."""
    return float(0.4 * np.cos(patch.slant) ** 2 / patch.bending())


@style.apply
def plot_four_fold_family(patch: Patch, width: float) -> Figure:
    """Draw the four-fold family of `patch` at zero slant, and at its actual slant."""
    # With 4 or 2 columns, no row mixes the two slants.
    grid = layout.PanelGrid(width, 8, width / (4.8 if width > 5.5 else 2.4), margin=0.2)
    figure, [panels] = grid.create_axes(grid.cell_width + 0.4)
    for row, posed in zip(panels.reshape(2, 4), [patch.replace(slant=0), patch], strict=True):
        family, view = four_fold_family(posed), (97, _choose_extent(posed), _AMBIENT)
        images, masks, _ = render_patch(family, _LIGHT, *view)
        images = np.ma.array(images, mask=~masks)
        options = {"cmap": "gray", "clim": (images.min(), images.max()), "interpolation": "none"}
        quadratic = taylor_image(family, _LIGHT, 2, *view) - taylor_image(family, _LIGHT, 1, *view)
        levels = np.abs(quadratic).max() * np.array([-0.6, -0.3, -0.1, -0.02, 0.02, 0.1, 0.3, 0.6])
        hessians = image_derivatives(family, _LIGHT).vech
        for index, axes in enumerate(row):
            title = f"κ₁ = {family.k1[index]:+g}, κ₂ = {family.k2[index]:+g}"
            style.show_array(axes, images[index], title, **options)
            style.draw_contours(axes, quadratic[index], levels, _ORANGE)
            label = "H = ({:.3f}, {:.3f}, {:.3f})".format(*hessians[index])
            axes.set_xlabel(label, size=style.SMALL_FONT)
        for axes in row[:: grid.column_count]:
            axes.set_ylabel(f"Slant {np.degrees(posed.slant):g}°")
    return figure


@style.apply
def plot_taylor_images(patch: Patch, width: float) -> Figure:
    """Draw the image of `patch` and its Taylor polynomials of order 0 to 3, above their errors."""
    grid = layout.PanelGrid(width, 5, 0.9, margin=0.3)
    figure, (top, bottom) = grid.create_axes(*[grid.cell_width + 0.3] * 2, footer=0.5)
    center, extent = 64, _choose_extent(patch)
    view = (2 * center + 1, extent, _AMBIENT)
    exact, mask, _ = render_patch(patch, _LIGHT, *view)
    polynomials = [taylor_image(patch, _LIGHT, order, *view) for order in range(4)]
    images = [np.ma.array(image, mask=~mask) for image in (exact, *polynomials)]
    limits = (images[0].min(), images[0].max())
    titles = ["The patch", *(f"Order {order}" for order in range(4))]
    for axes, title, image in zip(top, titles, images, strict=True):
        style.show_array(axes, image, title, cmap="gray", clim=limits, interpolation="none")
        style.draw_contours(axes, image, np.linspace(*limits, 14), _ORANGE)

    max_error, radii = np.abs(images[1] - exact).max(), 2 ** np.arange(7)
    norm = SymLogNorm(1e-4, vmin=-max_error, vmax=max_error)
    options = {"cmap": "RdBu_r", "norm": norm, "interpolation": "none"}
    windows = [slice(center - radius, center + radius + 1) for radius in radii]
    for order, dashes in enumerate((":", "-.", "--", "-")):
        error = images[order + 1] - exact
        title = f"RMS error\n{np.sqrt(np.mean(error**2)):.2g}"
        mappable = style.show_array(bottom[order + 1], error, title, **options)
        maxima = [np.abs(error[window, window]).max() for window in windows]
        bottom[0].loglog(radii / center * extent, maxima, dashes, label=f"Order {order}")
    bottom[0].set(xlabel="Half-width", ylabel="Largest error")
    ticks = [tick for tick in (-1, -0.01, 0, 0.01, 1) if abs(tick) <= max_error]
    colorbar = layout.add_colorbar(figure, mappable, "Approximation − image", ticks=ticks)
    style.format_log_ticks(colorbar.long_axis, bottom[0].xaxis, bottom[0].yaxis)
    return layout.add_legend(figure, top=True)


@style.apply
def plot_light_spread(patches: Mapping[str, Patch], lights: Array, width: float) -> Figure:
    """Draw each patch's gradient directions above its Hessians, under `lights` (N, 3)."""
    grid = layout.PanelGrid(width, len(patches), 0.98, margin=0.3)
    size = min(grid.cell_width, 1.8)
    figure, panels = grid.create_axes(size + 0.25, size + 0.45)
    for top, bottom, (title, patch) in zip(*panels, patches.items(), strict=True):
        top.set_title(title, size=style.SMALL_FONT)
        _draw_directions(top, lights @ patch.dn())
        _draw_hessians(bottom, patch, lights[:_HESSIAN_COUNT])
    for top, bottom in panels.T[:: grid.column_count]:
        top.set_ylabel("Direction of ∇I", size=style.SMALL_FONT)
        bottom.set_ylabel("H, second axis", size=style.SMALL_FONT)
    return figure


def _draw_directions(axes: Axes, gradients: Array) -> None:
    """Draw a polar histogram of `gradients` (N, 2), in which area is proportional to count."""
    axes.set(xlim=(-1, 1), ylim=(-1, 1), xticks=[], yticks=[], aspect=1, frame_on=False)
    axes.add_patch(Circle((0, 0), 0.99, fill=False, lw=0.6))
    if not gradients.any():
        message = "∇I = 0 under\nevery light"
        axes.text(0, 0, message, ha="center", va="center", size=style.SMALL_FONT)
        return
    counts, edges = np.histogram(np.arctan2(*gradients.T[::-1]), bins=72, range=(-np.pi, np.pi))
    corners = 0.95 * np.sqrt(counts / counts.max()).repeat(2) * np.exp(1j * edges.repeat(2)[1:-1])
    axes.fill(corners.real, corners.imag, color=_BLUE, linewidth=0)
    axes.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color="#b0b0b0", lw=0.8)


def _draw_hessians(axes: Axes, patch: Patch, lights: Array) -> None:
    _, singular_values, directions = np.linalg.svd(patch.d2n_vech())
    first, second, _ = (lights @ patch.d2n_vech() @ directions.T).T
    axes.plot(first, second, ".", color=_BLUE, markersize=1.5, alpha=0.5, rasterized=True)
    limits = (-1.1 * singular_values[0], 1.1 * singular_values[0])
    axes.set(xlim=limits, ylim=limits, aspect=1)
    axes.locator_params(steps=[1, 2, 5, 10], integer=True)
    axes.set_xlabel("H, first axis", size=style.SMALL_FONT)
    values = " ".join(f"{value:.2f}" for value in singular_values)
    axes.set_title(f"Rank {patch.d2n_rank()}\n{values}", size=style.SMALL_FONT)


@style.apply
def plot_density_fit(histograms: Sequence[Histogram], width: float) -> Figure:
    """Draw the samples, the density and their residual for each of `histograms`."""
    grid = layout.PanelGrid(width, len(histograms), 3.2)
    height = grid.row_count * (min(grid.cell_width / 3, 1.6) + 0.3) + 0.5
    figure = layout.create_figure(width, height)
    for index, histogram in enumerate(histograms):
        cells = range(3 * index + 1, 3 * index + 4)
        row = [figure.add_subplot(grid.row_count, 3 * grid.column_count, cell) for cell in cells]
        _draw_histogram(row, histogram)
    densities = ScalarMappable(Normalize(), "bone_r")
    colorbar = layout.add_colorbar(figure, densities, "density", 0.25, extend="max")
    colorbar.set_ticks([0, 1], labels=["0", "high"])
    residuals = ScalarMappable(_RESIDUAL_NORM, "RdBu_r")
    layout.add_colorbar(figure, residuals, "standard deviations", 0.75, extend="both")
    return figure


def _draw_histogram(row: list[Axes], histogram: Histogram) -> None:
    case, corners, counts, expected, fit = histogram
    # The area of a quadrilateral is half the cross product of its diagonals.
    diagonals = [corners[1:, 1:] - corners[:-1, :-1], corners[1:, :-1] - corners[:-1, 1:]]
    areas = np.abs(np.linalg.det(np.stack(diagonals, axis=-1))) / 2
    sampled, predicted = (values / (areas * fit.counts.sum()) for values in (counts, expected))
    # Under unit lights the density diverges at its boundary, so a quantile sets the scale.
    maximum = np.quantile(sampled, 0.7, weights=counts, method="inverted_cdf") * 1.4
    x, y = corners[..., 0], corners[..., 1]
    for axes, density in zip(row, (sampled, predicted), strict=False):
        axes.pcolormesh(x, y, density, vmin=0, vmax=maximum, cmap="bone_r", rasterized=True)
    residual = (counts - expected) / np.sqrt(np.maximum(expected, 1))
    row[2].pcolormesh(x, y, residual, cmap="RdBu_r", norm=_RESIDUAL_NORM, rasterized=True)

    name, x_label, y_label = _QUANTITY_LABELS[case.quantity]
    p_value = f"p = {fit.p_value:.2g}" if fit.p_value > 1e-300 else "p < 1e-300"
    titles = [f"{name}, {style.escape_text(case.law['name'])} lights: samples"]
    titles += [f"{case.formula} density", f"residual\n{p_value}"]
    occupied = corners[1:, 1:][counts + expected >= 1], corners[:-1, :-1][counts + expected >= 1]
    x_limits, y_limits = np.quantile(np.vstack(occupied), [0, 1], axis=0).T
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title, size=style.SMALL_FONT)
        axes.set(xlim=x_limits, ylim=y_limits)
    row[0].set(xlabel=x_label, ylabel=y_label)
    for axes in row[1:]:
        axes.set(xticks=[], yticks=[])


@style.apply
def plot_density_convergence(table: pd.DataFrame, width: float) -> Figure:
    """Draw each case's distance against the sample count, and the first one's N^−½ expectation."""
    figure = layout.create_figure(width, 1.6 + width / 5)
    axes = figure.subplots()
    cases = list(table.groupby(["quantity", "law", "formula"], sort=False))
    for ((quantity, law, formula), rows), marker in zip(cases, cycle("osD^vX")):
        label = f"{quantity}, {style.escape_text(law)} lights, {formula}"
        dashes = "-" if formula == "exact" else "-."
        axes.loglog(rows.samples, rows.total_variation, dashes, marker=marker, label=label)
    rows, label = cases[0][1], "1/√N: chance alone, for the first case"
    axes.loglog(rows.samples, rows.total_variation_by_chance, "k--", label=label)
    axes.set(xlabel="Random lights, N", ylabel="Total-variation distance")
    style.format_log_ticks(axes.xaxis, axes.yaxis)
    return layout.add_legend(figure)


@style.apply
def plot_printed_error(table: pd.DataFrame, width: float) -> Figure:
    """Draw the median and quartiles of the error of the paper's printed D²n against slant."""
    figure = layout.create_figure(width, 1.6 + width / 6)
    axes = figure.subplots()
    for name, line in _PRINTED_ERRORS.items():
        rows = table[table["fault"] == name].set_index("slant_deg")
        quartiles = rows[["median_error", "lower_quartile", "upper_quartile"]]
        style.draw_band(axes, quartiles, line, "quartiles, around the median")
    axes.set(xlabel="Slant (degrees)", ylabel="Relative error of D²n")
    axes.set(xlim=(0, table.slant_deg.max()), ylim=(0, None))
    axes.yaxis.set_major_formatter(PercentFormatter(xmax=1))
    return layout.add_legend(figure)


@style.apply
def plot_curvature_likelihood(width: float) -> Figure:
    """Draw the likelihood of (κ1, κ2) given one gradient at three angles φ, and its profiles."""
    grid = layout.PanelGrid(width, 4, 1.4)
    figure, [(*maps, profile)] = grid.create_axes(grid.cell_width + 0.25, footer=0.5)
    k, k2 = np.linspace(0, 1.5, 101), np.geomspace(1e-3, 1.5, 200)
    # The likelihood is even in κ1 and in κ2.
    quadrants = [_compute_likelihood(k, k[:, None], angle) for angle in _DASHES_BY_ANGLE_DEG]
    likelihoods = [np.pad(quadrant, (len(k) - 1, 0), "reflect") for quadrant in quadrants]
    peak = np.max(likelihoods)
    norm = LogNorm(peak / 1000, peak)
    for index, (angle, dashes) in enumerate(_DASHES_BY_ANGLE_DEG.items()):
        axes, image = maps[index], likelihoods[index].clip(min=peak / 1000)
        mappable = axes.imshow(image, "magma", norm, origin="lower", extent=(-1.5, 1.5) * 2)
        mappable.set_interpolation("none")
        axes.set(xlabel="κ₁", ylabel="κ₂", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        axes.set_title(f"First direction {angle}°\nfrom the gradient")
        profile.loglog(k2, _compute_likelihood(0.5, k2, angle), dashes, label=f"cut at {angle}°")
    profile.loglog(k2, _compute_likelihood(0.5, 1.0, 0) / k2, "k:", label="1/|κ₂|")
    profile.set(xlabel="|κ₂|", ylabel="Likelihood", title="The cut at κ₁ = 0.5")
    profile.set(ylim=(peak / 1000, peak * 3), xticks=[0.001, 0.1])
    colorbar = layout.add_colorbar(figure, mappable, "Likelihood", extend="min")
    style.format_log_ticks(colorbar.long_axis, profile.xaxis, profile.yaxis)
    return layout.add_legend(figure, top=True)


def _compute_likelihood(k1: Array | float, k2: Array | float, angle_deg: float) -> Array:
    gradient, noise = (0.5, 0.0), 0.01
    return curvature_likelihood(gradient, k1, k2, np.radians(angle_deg), GaussianLights(), noise)
