"""Fit the constants of photometric stereo, on renderings that nothing else uses."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from command_line import run_main
from coordinate_search import search_coordinates
from renderings import render_capture, sample_view
from scipy.optimize import nnls

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.directions import VIEW_DIRECTION
from shadeflow.core.masks import compute_strided_box
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.tables import write_table
from shadeflow.photometric.lighting import LightModel
from shadeflow.photometric.pixels import PixelModel, Pixels, StereoConstants, estimate_lights
from shadeflow.photometric.prior import predict_prior
from shadeflow.photometric.stack import ImageGrid, ImageStack, Samples
from shadeflow.rendering.lights import sample_cap

# Where the search starts: orders of magnitude. With no expected error, neighbors have no weight.
START = StereoConstants(0.2, 0.06, 1, 0.3, 0.03, 0.5, 1, 300, 0, 0, 0)
_SIZE, _LIGHT_COUNTS, _CONES_DEG = 160, (8, 3, 8, 5, 8, 2, 12), (30, 55)
# The largest standard deviations of a light vector's calibration error, and of its change from
# the image center to the border, as fractions of its strength.
_MAX_CALIBRATION_ERROR, _MAX_FALLOFF = 0.05, 0.08
_MIN_GAIN = 0.003
# The widths stay at their start. Left free, the last one shrinks below the noise of an 8-bit file,
# and the first grows until the network's errors pass for a highlight on a matte object.
# The coefficients of the expected error come from a regression instead.
_SEARCHED_FIELDS = [n for n in StereoConstants._fields if not n.endswith(("_width", "_error"))]


class RenderedCapture(NamedTuple):
    """The N pixels of a rendered capture. The true normals (N, 3) are used only for scoring."""

    mask: Array
    samples: Samples
    lights: Array
    truth: Array

    def solve(self, constants: StereoConstants, known: bool = True) -> tuple[PixelModel, Pixels]:
        lights = LightModel.from_lights(self.lights) if known else estimate_lights(self.samples)
        points = np.zeros_like(self.samples.prior_normals)
        return PixelModel(lights, constants).fit(self.samples, points, None if known else "lights")

    def compute_errors(self, model: PixelModel, pixels: Pixels) -> Array:
        normals, predicted = np.zeros((2, *self.mask.shape, 3), np.float32)
        expected = np.full(self.mask.shape, np.nan, np.float32)
        normals[self.mask], predicted[self.mask] = pixels.normals.T, self.samples.prior_normals.T
        expected[self.mask] = pixels.compute_expected_error(model.constants)
        blended = model.blend_with_neighbors(normals, expected, predicted)
        return compute_angle_deg(blended[self.mask], self.truth)


def render_capture_case(index: int) -> RenderedCapture:
    """Return a random figurine of a random material, under imprecisely calibrated lights."""
    rng = create_rng(index, "capture")
    view = sample_view(rng, _SIZE)
    cone, count = np.radians(rng.uniform(*_CONES_DEG)), _LIGHT_COUNTS[index % len(_LIGHT_COUNTS)]
    lights = np.array([sample_cap(rng, VIEW_DIRECTION, cone) for _ in range(count)])
    images, mask = render_capture(view, lights, rng), view.coverage >= 0.5
    clipped = images.max(axis=-1) == images.max()
    slopes = rng.normal(0, _MAX_FALLOFF * rng.random(), (count, 2))
    images *= 1 + np.tensordot(slopes, np.indices(mask.shape) / (_SIZE / 2) - 1, 1)[..., None]
    lights += rng.normal(0, _MAX_CALIBRATION_ERROR * rng.random(), lights.shape)
    stack = ImageStack.from_frames(zip(images, clipped, strict=True), count)
    grid = ImageGrid.from_stack(stack, mask)
    samples = grid._replace(prior=predict_prior(grid, lambda fraction: None)).get_samples(grid.mask)
    truth = np.moveaxis(view.normals, 0, -1)[compute_strided_box(mask, margin=0.02)][grid.mask]
    return RenderedCapture(grid.mask, samples, lights, truth)


def search_stereo_constants(cases: list[RenderedCapture]) -> Iterator[dict[str, float]]:
    """Yield the constants and their mean error after each sweep."""

    def compute_errors(constants: StereoConstants) -> Array:
        return np.array([case.compute_errors(*case.solve(constants)).mean() for case in cases])

    best = _fit_expected_error(cases, START)
    for factor in (3, 1.7):
        best, best_errors = search_coordinates(
            compute_errors, best, compute_errors(best), _SEARCHED_FIELDS, factor, _MIN_GAIN
        )
        best = _fit_expected_error(cases, best)
        rounded = {name: float(f"{value:.2g}") for name, value in best._asdict().items()}
        yield rounded | {"error_deg": best_errors.mean()}


def _fit_expected_error(cases: list[RenderedCapture], previous: StereoConstants) -> StereoConstants:
    """Fit the per-pixel error under known lights, and then the error that estimating them adds."""
    predictors, errors, added = [], [], []
    for case in cases:
        (model, pixels), (_, uncalibrated) = case.solve(previous), case.solve(previous, known=False)
        predictors.append(np.c_[model.estimate_noise(pixels) * pixels.spread, pixels.residual])
        errors.append(np.radians(case.compute_errors(model, pixels)))
        differences = compute_angle_deg(uncalibrated.normals.T, pixels.normals.T)
        added.append(np.radians(differences.mean()) / case.samples.prior_errors.mean())
    spread, residual = nnls(np.concatenate(predictors), np.concatenate(errors))[0].tolist()
    return previous._replace(
        spread_error=spread, residual_error=residual, unknown_lights_error=float(np.median(added))
    )


def main(output: Path, capture_count: int = 28) -> None:
    """Write the constants after each pass of the search to the table OUTPUT."""
    cases = [render_capture_case(index) for index in range(capture_count)]
    write_table(output, pd.DataFrame(search_stereo_constants(cases)))


if __name__ == "__main__":
    run_main(main)
