"""Photometric stereo on a capture, whether it comes from arrays or from files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from shadeflow.core.diagnostics import HasDiagnostics, make_assumption
from shadeflow.core.directions import CONVEXITY_FLIP
from shadeflow.core.errors import InputError
from shadeflow.core.resampling import interpolate_grid
from shadeflow.core.typing import Array
from shadeflow.photometric.estimation import Scene, estimate_calibrated, estimate_uncalibrated
from shadeflow.photometric.image_checks import select_usable_images
from shadeflow.photometric.lighting import LightMetadata, compute_points
from shadeflow.photometric.pixels import CONSTANTS, ITERATION_COUNT, Pixels, initialize_pixels
from shadeflow.photometric.result import MeasuredSurface, select_preview_index
from shadeflow.photometric.stack import ImageGrid, ImageStack, ProgressCallback, Samples, colorize

_BATCH_SAMPLES = 400_000
# In a larger capture each pixel converges in a few iterations, initialized from a few images.
_LARGE_CAPTURE_SAMPLES, _LARGE_CAPTURE_ITERATIONS, _INITIAL_IMAGES = 50_000_000, 3, 16
# With more images, blending with the neighbors has too little effect for its cost.
_MAX_BLENDED_IMAGES = 24
_CAMERA = "The camera is orthographic and static, and each image has one light source."


@dataclass(frozen=True, eq=False)
class Capture(HasDiagnostics):
    """The validated input of photometric stereo."""

    stack: ImageStack
    mask: Array
    names: Sequence[str]  # of the images, for messages
    metadata: LightMetadata
    ambient_image: Array | None  # already subtracted from `stack`
    load_image: Callable[[int], Array]  # returns a linear input image (H, W, 1 or 3)


def solve_capture(
    capture: Capture, inside_out: bool = False, progress: ProgressCallback = lambda fraction: None
) -> MeasuredSurface:
    """Measure the surface within `capture.mask`. `inside_out` inverts its convexity."""
    mask, names, ambient_image = capture.mask, capture.names, capture.ambient_image
    if min(mask.shape) < 2:
        raise InputError(f"{names[0]} must be at least 2×2 pixels; got shape {mask.shape}")
    grid = ImageGrid.from_stack(capture.stack, mask)
    indices, warnings = select_usable_images(capture.stack, grid, names)
    stack, grid = capture.stack.select(indices), grid.select(indices)
    metadata, used_names = capture.metadata.select(indices), [names[k] for k in indices]
    if metadata.lights is None:
        scene = estimate_uncalibrated(grid, metadata, lambda done: progress(done / 2))
    else:
        scene = estimate_calibrated(grid, used_names, metadata, lambda done: progress(done / 2))
    normals, albedo, error = _solve_pixels(stack, mask, scene, progress)

    lights = np.zeros((len(names), 3))
    lights[indices] = scene.model.light_model.compute_central_lights()
    strength = np.linalg.norm(lights[indices], axis=1).mean()
    if metadata.lights is not None and not scene.selection.are_positions:
        strength /= np.linalg.norm(metadata.lights, axis=1).mean()
    albedo = colorize(albedo * np.float32(strength * stack.unit), stack.color)
    camera = make_assumption("camera", _CAMERA)
    records = [*capture.diagnostics, camera, *warnings, *scene.diagnostics]
    if inside_out:
        normals, lights = normals * CONVEXITY_FLIP, lights * CONVEXITY_FLIP
        records.append(make_assumption("inside_out", "The surface was inverted, as requested."))
    image = capture.load_image(select_preview_index(lights))
    return MeasuredSurface(
        normals=normals,
        albedo=albedo if albedo.shape[2] == 3 else albedo[..., 0],
        lights=lights / strength,
        expected_error=error,
        mask=mask,
        misfit=float(np.mean(scene.pixels.residual)),
        lamp_distance=metadata.lamp_distance or scene.model.light_model.distance,
        border=grid.border,
        image=image if ambient_image is None else np.maximum(image - ambient_image, 0),
        ambient_image=ambient_image,
        diagnostics=tuple(records),
    )


def _solve_pixels(
    stack: ImageStack, mask: Array, scene: Scene, progress: ProgressCallback
) -> tuple[Array, Array, Array]:
    """Return the normals (H, W, 3), the albedo in `stack.unit` and the error in degrees."""
    normals, albedo = np.zeros((*mask.shape, 3), np.float32), np.zeros(mask.shape, np.float32)
    maps = Pixels(normals, albedo, *np.full((2, *mask.shape), np.nan, np.float32))
    model, grid, count = scene.model, scene.selection.grid, len(stack.images)
    grid_values = np.dstack([grid.prior, scene.selection.heights])
    grid_rows = (np.arange(mask.shape[0]) - grid.offset[0]) / grid.step
    grid_columns = (np.arange(mask.shape[1]) - grid.offset[1]) / grid.step
    is_large = count * np.count_nonzero(mask) > _LARGE_CAPTURE_SAMPLES
    scales = model.list_cauchy_scales(_LARGE_CAPTURE_ITERATIONS if is_large else ITERATION_COUNT)
    stride = max(count // _INITIAL_IMAGES, 1) if is_large else 1
    batch_rows = max(_BATCH_SAMPLES // (count * mask.shape[1]), 1)
    for start in range(0, len(mask), batch_rows):
        batch = np.s_[start : start + batch_rows]
        if not (batch_mask := mask[batch]).any():
            continue
        values = interpolate_grid(grid_values, grid_rows[batch], grid_columns)[batch_mask]
        arrays = stack.extract(batch, np.ravel if batch_mask.all() else itemgetter(batch_mask))
        samples, (rows, columns) = Samples.from_prior(*arrays, values), np.nonzero(batch_mask)
        points = compute_points(start + rows, columns, values[:, 4], mask.shape)
        incident = model.light_model.illuminate(points)
        pixels = initialize_pixels(samples, incident, stride)
        for scale in scales:
            pixels = model.update_pixels(samples, incident, pixels, scale)
        for target, result in zip(maps, pixels, strict=True):
            target[batch][batch_mask] = result.T
        progress(0.5 + 0.5 * min((start + batch_rows) / len(mask), 1))
    if count <= _MAX_BLENDED_IMAGES:
        predicted = interpolate_grid(grid.prior[..., :3], grid_rows, grid_columns)
        errors = maps.compute_expected_error(CONSTANTS)
        normals = model.blend_with_neighbors(normals, errors, predicted)
    errors = maps.compute_expected_error(CONSTANTS, model.estimate_noise(scene.pixels))
    return normals, albedo, np.degrees(np.hypot(errors, np.float32(scene.light_error))).clip(max=90)
