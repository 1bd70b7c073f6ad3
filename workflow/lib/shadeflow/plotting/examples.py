"""Example reconstructions, as shaded surfaces seen from a second viewpoint."""

import math
from collections.abc import Sequence
from itertools import batched
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.masks import compute_bounding_box
from shadeflow.core.typing import Array
from shadeflow.integration.height_field import HeightField
from shadeflow.integration.integrate import integrate
from shadeflow.io.arrays import load_arrays
from shadeflow.mesh.curvature.result import compute_camera_axes
from shadeflow.pipeline.experiment.formatting import PERTURBATION_LABELS
from shadeflow.pipeline.experiment.solve_files import load_solves
from shadeflow.plotting import layout, style
from shadeflow.rendering.view import rasterize_mesh

_VIEW_ANGLE = np.radians(40)
# Slopes are capped at about 73°, since a steeper pixel would be drawn as a spike.
_MIN_NORMAL_Z = 0.3
# In units of the albedo. Unclipped highlights would leave the rest of a photograph dark.
_MAX_BRIGHTNESS = 1.3
# In the rotated camera's frame.
_LIGHT, _CLAY_RGB = np.array([-0.48, 0.6, 0.64]), np.array([0.97, 0.92, 0.84])
_SURFACE_PX, _THUMBNAIL_PX, _MAX_VERTICES = 256, 80, 4096


class Example(NamedTuple):
    """One image, and the normals (H, W, 3) that each setting reconstructs from it."""

    title: str
    image: Array
    mask: Array
    truth: Array
    results: dict[str, Array]

    @classmethod
    def load(cls, perturbation: str, view: Path, images: Path, *solves: Path) -> Self:
        """Read one shape's files under its middle light, so that the selection ignores errors."""
        rendered, results = load_arrays(images), {}
        light_index, mask = len(rendered["lights"]) // 2, rendered["mask"]
        for path in solves:
            labels = load_arrays(path, "setting", "light", "perturbation")
            selection = labels["light"] == rendered["light_names"][light_index]
            selection &= labels["perturbation"] == perturbation
            normals = results[str(labels["setting"])] = np.zeros((*mask.shape, 3))
            normals[mask] = load_solves(path, selection)["normals"][0]
        image = rendered["images"][0, light_index]
        if "albedo" in rendered:
            image = np.minimum(image / rendered["albedo"], _MAX_BRIGHTNESS)
        title = f"{rendered['shape']}, {PERTURBATION_LABELS[perturbation]}"
        return cls(title, image, mask, load_arrays(view, "normals")["normals"], results)


@style.apply
def plot_examples(examples: Sequence[Example], width: float) -> Figure:
    """Draw each example's true surface above its image, and each result above its error."""
    errors = [[compute_angle_deg(n, x.truth) for n in x.results.values()] for x in examples]
    pixel_errors = [e[x.mask] for x, maps in zip(examples, errors, strict=True) for e in maps]
    quantile = np.quantile(np.concatenate(pixel_errors), 0.9)
    max_error = next((limit for limit in (20, 45) if quantile <= limit), 90)
    colors = ScalarMappable(Normalize(0, max_error), "inferno")
    tiles = layout.PanelGrid(width, 1 + len(errors[0]), 1.05)
    tile_in, height_px = min(tiles.cell_width, 2), _SURFACE_PX + _THUMBNAIL_PX
    grid = layout.PanelGrid(width, len(examples), width)
    heights = [tile_in * height_px / _SURFACE_PX + 0.48] * tiles.row_count
    figure, panels = grid.create_axes(*heights, footer=0.45)
    for rows, example, error_maps in zip(panels.T, examples, errors, strict=True):
        mask, normals = example.mask, np.array([example.truth, *example.results.values()])
        maps = [np.atleast_3d(example.image / max(example.image.max(), 1)) * np.ones(3)]
        maps += [colors.to_rgba(error)[..., :3] for error in error_maps]
        thumbnails = [_make_thumbnails(*pair, mask) for pair in zip(normals, maps, strict=True)]
        labels = ["true shape\nnormals, image"]
        for name, error in zip(example.results, np.array(error_maps)[:, mask], strict=True):
            label = style.wrap_text(style.escape_text(name), tile_in - 0.05)
            labels.append(f"{label}\n{error.mean():.1f}° / {np.median(error):.1f}°")
        columns = zip(render_oblique_views(normals, mask), thumbnails, labels, strict=True)
        for axes, row in zip(rows, batched(columns, tiles.column_count, strict=False), strict=True):
            surfaces, strips, row_labels = zip(*row, strict=True)
            # Apart from the thumbnails, the surfaces have few colors, so a PDF stores a palette.
            style.show_array(axes, np.hstack(surfaces), interpolation="none")
            extent = (0, len(row) * _SURFACE_PX, height_px, _SURFACE_PX)
            axes.imshow(np.hstack(strips), extent=extent, interpolation="none")
            style.label_tiles(axes, row_labels, _SURFACE_PX)
            axes.set(xlim=(0, tiles.column_count * _SURFACE_PX), ylim=(height_px, 0))
        rows[0].set_title(style.escape_text(example.title))
    label = "error (degrees); under a result, mean / median"
    layout.add_colorbar(figure, colors, label, extend="max", format="%g")
    return figure


def render_oblique_views(normal_maps: Array, mask: Array) -> list[Array]:
    """Return an RGB image of each of `normal_maps` (N, H, W, 3), shaded and seen from the right."""
    step = math.ceil(np.sqrt(mask.sum() / _MAX_VERTICES))
    normals = np.nan_to_num(normal_maps[:, ::step, ::step])
    capped, mask = np.maximum(normals, [-1, -1, _MIN_NORMAL_Z]), mask[::step, ::step].copy()
    # One integration of the stacked maps saves its fixed cost. An empty row separates them.
    mask[-1] = False
    depths = integrate(np.vstack(list(capped)), np.tile(mask, (len(capped), 1)))
    surfaces = zip(capped, depths.reshape(-1, *mask.shape), normals, strict=True)
    return [_render_field(HeightField(n, mask, depth), uncapped) for n, depth, uncapped in surfaces]


def _render_field(field: HeightField, normals: Array) -> Array:
    image, mask = np.full((_SURFACE_PX, _SURFACE_PX, 3), 255, np.uint8), field.mask
    mesh = field.build_mesh(mask.size, has_walls=True)
    if not len(mesh.faces):
        return image
    rotation = compute_camera_axes([np.sin(_VIEW_ANGLE), 0, np.cos(_VIEW_ANGLE)]).T
    points = mesh.vertices @ rotation
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    # All results for one mask have the same scale, unless one would not fit.
    radius = max(0.5 * max(mask[compute_bounding_box(mask)].shape), np.abs(points[:, :2]).max())
    raster = rasterize_mesh(0.96 * points / radius, mesh.faces, _SURFACE_PX)
    shading = 0.1 + 0.9 * (0.5 + 0.5 * normals[*mesh.pixels.T] @ rotation @ _LIGHT).clip(0) ** 2.5
    shades = raster.interpolate(mesh.faces, shading)[raster.mask].clip(0, 1)
    image[raster.mask] = np.outer(np.rint(128 * shades) / 128, 255 * _CLAY_RGB)
    return image


def _make_thumbnails(normals: Array, rgb: Array, mask: Array) -> Array:
    """Return a strip as wide as a surface's image, with thumbnails of `normals` and `rgb`."""
    strip, box = Image.new("RGB", (_SURFACE_PX, _THUMBNAIL_PX), "white"), compute_bounding_box(mask)
    for index, colors in enumerate((0.5 + 0.5 * normals, rgb)):
        pixels = np.nan_to_num(np.where(mask[..., None], colors, 1)[box]).clip(0, 1)
        image = Image.fromarray(np.rint(255 * pixels).astype(np.uint8))
        thumbnail = ImageOps.pad(image, (_THUMBNAIL_PX - 4, _THUMBNAIL_PX - 4), color="white")
        strip.paste(thumbnail, (_SURFACE_PX // 2 + (index - 1) * _THUMBNAIL_PX, 4))
    return np.asarray(strip)
