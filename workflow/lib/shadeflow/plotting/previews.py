"""Figures of single-image reconstructions: a photograph's preview, and the prior's evaluation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from shadeflow.core.directions import CONVEXITY_FLIP
from shadeflow.core.typing import Array
from shadeflow.plotting import layout, style

PREVIEW_WIDTH_IN = 9.0
_PRIOR_COLUMNS = ("Image", "True\nnormals", "auto", "Error", "Expected\nerror")


@style.apply
def plot_preview(
    image: Array,
    mask: Array,
    normals: Array,
    shading: Array,
    light: Array,
    title: str = "",
    *,
    width: float = PREVIEW_WIDTH_IN,
    is_ambiguous: bool = False,
) -> Figure:
    """Draw a linear `image` (H, W), its `normals`, a relit view, and `image` minus `shading`.

    If `is_ambiguous`, a second row shows the normals and the relit view inside out.
    """
    aspect = float(np.clip(mask.shape[0] / mask.shape[1], 0.4, 1.4))
    count, min_width = (6, max(width / 3.5, 1.4)) if is_ambiguous else (4, 1.4)
    grid = layout.PanelGrid(width, count, min_width)
    figure, [panels] = grid.create_axes(aspect * grid.cell_width + 0.85)
    figure.suptitle(style.escape_text(title))
    input_axes, normal_axes, relit_axes, residual_axes, *inverted_axes = panels
    white = np.percentile(image[mask], 98) or np.abs(image[mask]).max()

    # The background stays visible, so that a wrong mask is evident.
    encoded, heading = style.encode_gamma(np.nan_to_num(image / white)), "Input, lit from\n"
    style.show_masked(input_axes, encoded, np.ones_like(mask), heading + _format_light(light))
    if not mask.all() and min(mask.shape) > 1:
        input_axes.contour(mask, [0.5], colors="#ffb000", linewidths=0.6)

    # A light at 45° slant and a perpendicular tilt shows the slopes that `light` does not.
    tilt = np.arctan2(light[1], light[0]) + np.copysign(np.pi / 2, light[0])
    second_light = np.array([np.cos(tilt), np.sin(tilt), 1]) / np.sqrt(2)

    views: list[Any] = [(normal_axes, relit_axes, normals, "Normals:", "Relit from")]
    if is_ambiguous:
        inverted = normals * CONVEXITY_FLIP
        views.append((*inverted_axes, inverted, "Inside out:", "Inside out, relit from"))
    for left, right, vectors, left_title, right_title in views:
        relit = style.encode_gamma(0.03 + 0.8 * np.maximum(vectors @ second_light, 0))
        style.show_masked(left, 0.5 + 0.5 * vectors, mask, f"{left_title}\nx red, y green, z blue")
        style.show_masked(right, relit, mask, f"{right_title}\n{_format_light(second_light)}")

    percent = np.where(mask, 100 * (image - shading) / white, np.nan)
    mappable = style.show_array(residual_axes, percent, cmap="coolwarm", vmin=-25, vmax=25)
    residual_axes.set_title("Residual:\ninput − model")
    layout.add_colorbar(residual_axes, mappable, "% of the object's white", extend="both")
    return figure


def _format_light(light: Array) -> str:
    return "({:z.2f}, {:z.2f}, {:z.2f})".format(*light).replace("-", "−")


@style.apply
def plot_prior_evaluation(arrays: Mapping[str, Array], width: float) -> Figure:
    """Draw held-out renderings with their reconstructions, and actual against expected error."""
    grid = layout.PanelGrid(width, 2, 2.6)
    height = max(0.8 + len(arrays["colour"]) * grid.cell_width / len(_PRIOR_COLUMNS), 2.4)
    figure, [(gallery, axes)] = grid.create_axes(height)
    colors, rows = ScalarMappable(Normalize(0, 45), "viridis"), []
    for index, rgb in enumerate(arrays["colour"]):
        mask = np.isfinite(arrays["error"][index])
        tiles = [0.5 + 0.5 * arrays[name][index] for name in ("truth", "normals")]
        tiles += [colors.to_rgba(arrays[name][index])[..., :3] for name in ("error", "confidence")]
        image = style.encode_gamma(rgb / np.percentile(rgb[mask], 99.5)) * mask[..., None]
        tiles = [image, *np.where(mask[..., None], tiles, 1).clip(0, 1)]
        rows.append(np.hstack([np.pad(x, [(4,), (4,), (0,)], constant_values=1) for x in tiles]))
    # At this size 6 bits per channel suffice, and make the PDF a third smaller.
    style.show_array(gallery, np.rint(63 * np.vstack(rows)) / 63, interpolation="none")
    style.label_tiles(gallery, _PRIOR_COLUMNS, rows[0].shape[1] // len(_PRIOR_COLUMNS))
    gallery.xaxis.set_tick_params(labelbottom=False, labeltop=True)
    layout.add_colorbar(gallery, colors, "Error (degrees)", extend="max")

    limits = (0, 1.1 * arrays["calibration"].max())
    axes.plot(limits, limits, color="#777777", linewidth=0.8, label="Equal")
    axes.plot(*arrays["calibration"], **style.get_setting_styles(["auto"])["auto"])
    axes.set(xlabel="Expected error (degrees)", ylabel="Mean actual error (degrees)")
    axes.set(xlim=limits, ylim=limits, aspect="equal", title="Pixels, by expected error")
    axes.legend()
    return figure
