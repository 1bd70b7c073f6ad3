"""Fit the constants of `auto` to a trained network, on renderings that nothing else uses."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from command_line import run_main
from coordinate_search import search_coordinates
from renderings import render_exact_image, render_labeled_photograph, render_nonlinear_image

from shadeflow.core.typing import Array
from shadeflow.io.summaries import write_json
from shadeflow.pipeline.prior_evaluation.scores import PredictedImage
from shadeflow.reconstruction.auto.coarse_to_fine import Refinement
from shadeflow.reconstruction.auto.constants import AutoConstants, AutoWeights
from shadeflow.reconstruction.auto.light import KnownLighting

# Where the search starts: orders of magnitude, in the order of the fields.
START = AutoConstants(
    exact=AutoWeights(1, 0.3, 0.1, 1e-4, 1e-3, 1e-3, 0.03, 0.03, 0.1, 0.1, 0.1, 0.01, 1),
    photograph=AutoWeights(np.inf, 0.02, 0.03, 3e-3, 0.05, 3e-3, 0.01, 1e-3, 0.05, 0.1, 1, 0.1, 1),
)
_SEARCHED_FIELDS = [name for name in AutoWeights._fields if name not in ("model_error", "error")]

# The kinds of shape in the exact images, in cyclic order.
_SHAPES = ("blob", "box", "blob", "terrain", "blob", "cluster", "blob")
# Photographs have more pixels than the network sees, and the solve must learn to use them.
_EXACT_SIZE, _PHOTOGRAPH_SIZE = 128, 224
# Local minima make the exact images' mean error noisy, so more of those are needed.
_EXACT_PER_PHOTOGRAPH = 4
# This fraction of each image class gets that class's weights without interpolation.
_CLASSIFIED_FRACTION = 0.85
# A smaller gain than this fraction of the error is within the scatter between images.
_MIN_GAIN = 0.004


def fit_auto_constants(network: Path, image_count: int, factors: Sequence[float]) -> AutoConstants:
    """Return the constants for `network`, fitted on `image_count` simulated photographs.

    For each of `factors`, every constant is multiplied or divided by it while the error decreases.
    """
    exact = [_make_exact_case(k, network) for k in range(_EXACT_PER_PHOTOGRAPH * image_count)]
    images = (render_labeled_photograph("fitting", k, _PHOTOGRAPH_SIZE) for k in range(image_count))
    photographs = [PredictedImage.from_labeled(image, network) for image in images]
    constants = AutoConstants(
        _fit_weights(exact, 0, START.exact, factors),
        _fit_weights(photographs, 1, START.photograph, factors),
    )
    low = _compute_error_quantile(exact, constants, _CLASSIFIED_FRACTION)
    high = _compute_error_quantile(photographs, constants, 1 - _CLASSIFIED_FRACTION)
    nonlinear = [
        PredictedImage.from_labeled(render_nonlinear_image("fitting", k, _EXACT_SIZE), network)
        for k in range(image_count)
    ]
    constants = AutoConstants(
        AutoWeights(*map(_round_constant, constants.exact._replace(model_error=low))),
        AutoWeights(
            *map(_round_constant, constants.photograph._replace(model_error=max(high, 2 * low)))
        ),
    )
    errors = np.array(
        [case.compute_errors(case.refine(constants).normals).mean() for case in nonlinear]
    )
    return constants._replace(curved_error=_round_constant(_compute_error_ratio(nonlinear, errors)))


def _make_exact_case(index: int, network: Path) -> PredictedImage:
    """Return a case with known light, albedo, both or neither. A relief's light is known."""
    labeled = render_exact_image("fitting", _SHAPES[index % len(_SHAPES)], index, _EXACT_SIZE)
    light = labeled.light if index % 3 == 0 or labeled.mask.all() else None
    albedo = 1.0 if index % 4 in (1, 2) else None
    return PredictedImage.from_labeled(
        labeled, network, KnownLighting(light, labeled.lighting, albedo, False)
    )


def _fit_weights(
    cases: Sequence[PredictedImage], mismatch: int, best: AutoWeights, factors: Sequence[float]
) -> AutoWeights:
    compute_errors = partial(_compute_mean_errors, cases, mismatch)
    best_errors = compute_errors(best)
    for factor in factors:
        best, best_errors = search_coordinates(
            compute_errors, best, best_errors, _SEARCHED_FIELDS, factor, _MIN_GAIN
        )
        print(f"The mean error is {best_errors.mean():.2f}° after steps of ×{factor:g}.")
    return best._replace(error=_compute_error_ratio(cases, best_errors))


def _compute_mean_errors(
    cases: Sequence[PredictedImage], mismatch: int, weights: AutoWeights
) -> Array:
    """Return each image's mean error, given its true class `mismatch`."""
    errors = []
    for case in cases:
        *_, fit = _build_refinement(case).fit_levels(weights, mismatch)
        errors.append(case.compute_errors(case.pyramid.restore_normals(fit.normals)).mean())
    return np.array(errors)


def _compute_error_quantile(
    cases: Sequence[PredictedImage], constants: AutoConstants, quantile: float
) -> float:
    model_errors = [_build_refinement(case).classify(constants)[0] for case in cases]
    return float(np.quantile(model_errors, quantile))


def _build_refinement(case: PredictedImage) -> Refinement:
    return Refinement(case.pyramid, case.prediction, case.known_lighting)


def _compute_error_ratio(cases: Sequence[PredictedImage], errors: Array) -> float:
    expected = [np.average(case.prediction.error, weights=case.pyramid.coverage) for case in cases]
    return float(np.radians(errors).sum() / np.sum(expected))


def _round_constant(value: float) -> float:
    return float(f"{value:.3g}")


def main(
    weights: Path, output: Path, image_count: int = 1, factor: list[float] | None = None
) -> None:
    """Write the constants for the network WEIGHTS to OUTPUT, with one search pass per --factor."""
    write_json(output, fit_auto_constants(weights, image_count, factor or []).to_json())


if __name__ == "__main__":
    run_main(main)
