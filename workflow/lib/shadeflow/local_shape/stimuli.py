"""Metamers as images that differ by at most a few gray levels within one circular aperture."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.io.tables import write_table
from shadeflow.local_shape.shapes import metamers
from shadeflow.theory.image import render_patch
from shadeflow.theory.patch import Patch

MAX_LEVEL = 255
# The image size for comparing candidates and for the bisection of the aperture's radius.
_DRAFT_SIZE = 21
# In units of the length over which the input patch's normal rotates by one radian.
_TRIAL_RADIUS, _MIN_RADIUS, _MAX_RADIUS = 0.15, 1e-6, 1.0
_BISECTION_COUNT = 12
_SHRINK_FACTOR = 0.98
_PIXELS_PER_BLOCK = 1 << 16
TABLE_NAME = "stimuli.csv"


class Stimuli(NamedTuple):
    """Patches (N,), their lights (N, 3), and the aperture's radius in the patches' unit."""

    patches: Patch
    lights: Array
    radius: float

    def compute_levels(self, index: int | slice, size: int) -> Array:
        """Return levels (..., P) in the aperture; NaN if off the patch, in shadow or too bright."""
        image, mask, _ = render_patch(self.patches[index], self.lights[index], size, self.radius)
        levels = np.where(mask & (image > 0) & (image <= 1), MAX_LEVEL * image, np.nan)
        return levels[..., make_aperture(size)]

    def render_image(self, index: int, size: int) -> Array:
        """Return one stimulus as uint8 (size, size), with the center's level as the background."""
        levels = np.full((size, size), MAX_LEVEL * self.lights[0] @ self.patches[0].normal())
        levels[make_aperture(size)] = self.compute_levels(index, size)
        # Round half up, not half to even, so that rounding never widens an integer difference.
        return np.floor(levels + 0.5).astype(np.uint8)

    def compute_max_difference(self, size: int) -> float:
        """Return the largest per-pixel difference between two stimuli; NaN if one is invalid."""
        low, high, step = np.array(np.inf), np.array(-np.inf), _PIXELS_PER_BLOCK // size**2 + 1
        for start in range(0, len(self.lights), step):
            levels = self.compute_levels(slice(start, start + step), size)
            low, high = np.minimum(low, levels.min(axis=0)), np.maximum(high, levels.max(axis=0))
        return float((high - low).max())


class LevelRange(NamedTuple):
    """The extreme gray levels in the aperture, and the largest difference between two stimuli."""

    low: int
    high: int
    max_difference: int

    def list_diagnostics(self) -> Iterator[Diagnostic]:
        """Yield the encoding of the levels, and a warning if their contrast is low."""
        yield make_assumption("linear", "The levels are linear, for a gamma-corrected display.")
        if self.high - self.low <= 4 * max(self.max_difference, 1):
            yield make_warning(
                "low_contrast",
                "The images are nearly uniform. Increase the curvature of `patch` along the"
                " direction of the light, or move `light` farther from its normal.",
            )


def make_aperture(size: int) -> Array:
    """Return the disc (size, size) that extends to the outermost pixel centers."""
    steps = np.linspace(-1, 1, size)
    return np.hypot(steps, steps[:, None]) <= 1


def make_stimuli(
    patch: Patch, light: Array, count: int, size: int, tolerance: int, seed: int = 0
) -> Stimuli:
    """Return `patch` and `count` − 1 of its metamers, in the widest aperture valid for all.

    Within it, no stimulus has a silhouette or a shadow, and at `size` pixels no two differ by more
    than `tolerance` gray levels. `light` (3,) is a unit vector.
    """
    if (intensity := light @ patch.normal()) * MAX_LEVEL < 1:
        raise InputError(
            f"`light` does not illuminate the patch: ℓ·n is {intensity:.2g}."
            " Choose a light nearer to its normal."
        )
    length = 1 / (float(patch.bending()) or 1)
    stimuli = _select_closest_metamers(patch, light, count, _TRIAL_RADIUS * length, seed)
    valid_radius, invalid_radius = _MIN_RADIUS * length, _MAX_RADIUS * length
    for _ in range(_BISECTION_COUNT):
        radius = float(np.sqrt(valid_radius * invalid_radius))
        if stimuli._replace(radius=radius).compute_max_difference(_DRAFT_SIZE) <= tolerance:
            valid_radius = radius
        else:
            invalid_radius = radius
    # Finer images have pixels nearer to the boundary, where the differences are largest.
    stimuli = stimuli._replace(radius=_SHRINK_FACTOR * valid_radius)
    while not stimuli.compute_max_difference(size) <= tolerance:
        stimuli = stimuli._replace(radius=_SHRINK_FACTOR * stimuli.radius)
    return stimuli


def save_stimuli(stimuli: Stimuli, size: int, directory: Path) -> LevelRange:
    """Write the images and their table. Return the range of their levels."""
    file_names, metadata, differences = list_image_names(len(stimuli.lights)), PngInfo(), []
    metadata.add(b"gAMA", (100_000).to_bytes(4))  # a gamma of 1: the levels are linear
    low = high = reference = stimuli.render_image(0, size).astype(int)
    for index, file_name in enumerate(file_names):
        levels = stimuli.render_image(index, size)
        Image.fromarray(levels).save(directory / file_name, pnginfo=metadata)
        low, high = np.minimum(low, levels), np.maximum(high, levels)
        differences.append(np.abs(levels - reference).max())

    table = tabulate_patches(stimuli.patches, file=file_names)
    table[["lx", "ly", "lz"]] = stimuli.lights
    table = table.assign(radius=stimuli.radius, difference_levels=differences)
    write_table(directory / TABLE_NAME, table)
    aperture = make_aperture(size)
    return LevelRange(int(low[aperture].min()), int(high[aperture].max()), int((high - low).max()))


def list_image_names(count: int) -> list[str]:
    """Return the file names of `count` stimuli, zero-padded to at least three digits."""
    return [f"stimulus-{index:0{max(len(str(count - 1)), 3)}}.png" for index in range(count)]


def tabulate_patches(patches: Patch, **columns: object) -> pd.DataFrame:
    """Return a table of `columns`, followed by the arguments of `Patch.from_degrees`."""
    table, angles = pd.DataFrame(columns | vars(patches)), ["slant", "tilt", "phi"]
    table[angles] = np.degrees(table[angles])
    return table.rename(columns={name: f"{name}_deg" for name in angles})


def _select_closest_metamers(
    patch: Patch, light: Array, count: int, radius: float, seed: int
) -> Stimuli:
    """Return `patch` and the half of 2 × `count` metamers whose images differ least from it.

    A few metamers diverge quickly, and would reduce the aperture to a third of its width.
    """
    others, lights = metamers(patch, light, 2 * count, seed)
    candidates = Patch(*map(np.append, vars(patch).values(), vars(others).values(), strict=False))
    lights = np.vstack([light, lights])
    # Scale the strongest light to just below 1, so that rounding cannot exceed white.
    lights *= (1 - 1e-9) / np.linalg.norm(lights, axis=1).max()
    drafts = render_patch(candidates, lights, _DRAFT_SIZE, radius).image
    images = drafts[:, make_aperture(_DRAFT_SIZE)]
    closest = np.sort(np.argsort(np.abs(images - images[0]).max(axis=1), kind="stable")[:count])
    return Stimuli(candidates[closest], lights[closest], radius)
