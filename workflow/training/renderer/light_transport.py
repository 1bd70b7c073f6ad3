"""Cast shadows and interreflection, traced in screen space over a view's depth maps."""

import math

import numpy as np
from numba import njit

from renderer.layers import ViewLayers
from shadeflow.core.typing import Array

_AZIMUTH_COUNT = 8
_RADII = (1.4, 3, 5.5, 9, 15, 24, 38)
_f32 = np.float32


def compute_visibility(view: ViewLayers, light: Array, softness: float) -> Array:
    """Return the visible fraction (S, S) of a light whose angular radius is `softness`."""
    x, y, z = light.tolist()
    visibility, horizontal_norm = np.ones_like(view.front), math.hypot(x, y) + 1e-6
    rise, height = z / horizontal_norm, float(np.ptp(view.front[view.coverage > 0]))
    max_component = max(abs(x), abs(y), 1e-6)
    for step in [*range(1, 24), *range(24, len(visibility) // 2, 2)]:
        row_offset = round(-step * y / max_component)
        column_offset = round(step * x / max_component)
        run = (column_offset * x - row_offset * y) / horizontal_norm
        if run * rise > height or step >= len(visibility):
            break
        penumbra = 0.5 + 0.5 * abs(rise) + softness * run / horizontal_norm**2
        _cast_shadow(
            view.front,
            view.back,
            row_offset,
            column_offset,
            _f32(run * rise + 0.7),
            _f32(penumbra),
            visibility,
        )
    return visibility


def compute_indirect_light(view: ViewLayers, radiance: Array, phase: float) -> tuple[Array, Array]:
    """Return the ambient occlusion (S, S), and the radiance that the occluders reflect.

    Along each azimuth the horizon is raised step by step. A step that lifts the sine of its
    elevation from s to t hides t² − s² of a cosine-weighted sky.
    """
    occlusion, bounced = np.zeros((2, *radiance.shape), _f32)
    maps = np.array([view.nx, view.ny, view.nz, view.front, view.back, radiance], _f32)
    backface_radiance = _f32(0.4 * radiance[view.coverage > 0].mean())
    for azimuth in phase + np.arange(_AZIMUTH_COUNT) * 2 * np.pi / _AZIMUTH_COUNT:
        horizon = np.zeros_like(occlusion)
        for radius in _RADII:
            row_offset = round(radius * math.sin(azimuth))
            column_offset = round(radius * math.cos(azimuth))
            _gather_light(maps, row_offset, column_offset, backface_radiance, horizon, bounced)
        occlusion += horizon
    return occlusion / _AZIMUTH_COUNT, bounced / _AZIMUTH_COUNT


@njit(cache=True, error_model="numpy", fastmath=True)
def _cast_shadow(
    front: Array,
    back: Array,
    row_offset: int,
    column_offset: int,
    rise: np.float32,
    penumbra: np.float32,
    visibility: Array,
) -> None:
    """Darken each pixel whose ray, at this offset and rise, is inside the solid."""
    size = len(front)
    start, stop = max(0, -column_offset), min(size, size - column_offset)
    for row in range(max(0, -row_offset), min(size, size - row_offset)):
        height, out = front[row, start:stop], visibility[row, start:stop]
        top = front[row + row_offset, start + column_offset :]
        bottom = back[row + row_offset, start + column_offset :]
        for k in range(stop - start):
            ray = height[k] + rise
            penetration = min(top[k] - ray, ray - bottom[k] + _f32(3) * penumbra)
            out[k] = min(out[k], max(_f32(1) - penetration / penumbra, _f32(0)))


@njit(cache=True, error_model="numpy", fastmath=True)
def _gather_light(
    maps: Array,
    row_offset: int,
    column_offset: int,
    backface_radiance: np.float32,
    horizon: Array,
    bounced: Array,
) -> None:
    """Raise each pixel's horizon to the point at this offset, and add that point's radiance."""
    size, x, y = len(horizon), _f32(column_offset), _f32(-row_offset)
    start = max(0, -column_offset)
    stop = min(size, size - column_offset)
    span = np.sqrt(x * x + y * y)
    for row in range(max(0, -row_offset), min(size, size - row_offset)):
        i, j = row + row_offset, start + column_offset
        nx, ny, nz = maps[0, row, start:], maps[1, row, start:], maps[2, row, start:]
        mx, my, mz = maps[0, i, j:], maps[1, i, j:], maps[2, i, j:]
        height = maps[3, row, start:]
        top = maps[3, i, j:]
        bottom = maps[4, i, j:]
        radiance = maps[5, i, j:]
        horizon_row, out = horizon[row, start:], bounced[row, start:]
        for k in range(stop - start):
            z = top[k] - height[k]
            above = max(x * nx[k] + y * ny[k] + z * nz[k] - _f32(0.15), _f32(0))
            # An occluder far in front of the pixel leaves the sky below it visible.
            solidity = min(
                max(_f32(2) - (bottom[k] - height[k]) / (_f32(2) * span), _f32(0.3)), _f32(1)
            )
            increment = max(
                solidity * above * above / (span * span + z * z) - horizon_row[k], _f32(0)
            )
            # A point that faces away represents its side that is hidden from the camera.
            facing_weight = min(
                max(_f32(0.7) - (x * mx[k] + y * my[k] + z * mz[k]) / span, _f32(0.3)), _f32(1)
            )
            horizon_row[k] += increment
            out[k] += increment * (
                backface_radiance + facing_weight * (radiance[k] - backface_radiance)
            )
