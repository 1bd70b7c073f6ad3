"""Summary statistics of the posterior, at selected points or on a grid over an image."""

import math
from typing import NamedTuple

import numpy as np

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.local_shape.jets import measure_points
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.prior import PatchPrior, compute_harmonics
from shadeflow.local_shape.sampling import Observation, WeightedSamples, sample_posterior
from shadeflow.theory.densities.light_laws import LightLaw
from shadeflow.theory.patch import Patch

_SAMPLES_PER_BLOCK = 32_000
MIN_EFFECTIVE_COUNT = 20  # Estimates from a smaller effective sample size are imprecise.
MAP_POINT_COUNT, MAP_SAMPLE_COUNT = 1500, 800


class PosteriorSummary(NamedTuple):
    """The posterior's statistics (P,) at P points. `LocalShapes` describes the first four."""

    effective_count: Array
    flat_direction: Array
    sureness: Array
    saddle_chance: Array
    normal: Array  # (P, 3): the mean
    gaussian_cdf: Array  # the probability of a Gaussian curvature below the point's threshold


class Maps(NamedTuple):
    """Rows and columns (P, 2) that are `step` apart, with the flow (P,) and the posterior."""

    points: Array
    step: int
    flow: Array
    posterior: PosteriorSummary


def summarize_samples(samples: WeightedSamples, thresholds: Array) -> PosteriorSummary:
    """Return the statistics of `samples` (P, N), with `gaussian_cdf` at `thresholds` (P,)."""
    weights = samples.weights
    direction = np.vecdot(weights, _compute_flat_phasor(samples.normals, samples.second))
    gaussian = samples.second[0] ** 2 - samples.second[1] ** 2 - samples.second[2] ** 2
    return PosteriorSummary(
        effective_count=weights.sum(axis=-1) / np.maximum(np.vecdot(weights, weights), 1e-30),
        flat_direction=np.angle(direction) / 2 % np.pi,
        sureness=np.abs(direction),
        saddle_chance=np.vecdot(weights, gaussian < 0),
        normal=np.vecdot(weights, samples.normals).T,
        gaussian_cdf=np.vecdot(weights, gaussian < thresholds[:, None]),
    )


def summarize_points(
    observed: ObservedImage,
    points: Array,
    thresholds: Array,
    light: Array | LightLaw,
    count: int,
    rng: np.random.Generator,
) -> PosteriorSummary:
    """Return the summary at measurable `points` (P, 2), from `count` samples, or 5× if needed."""

    def summarize(indices: Array, count: int) -> PosteriorSummary:
        summaries, prior = [], PatchPrior()
        block_count = min(len(indices) * count // _SAMPLES_PER_BLOCK + 1, len(indices))
        for block in np.array_split(indices, block_count):
            observation, _ = observed.observe(points[block], count, rng)
            # Single precision is faster, and its error is far below the sampling error.
            arrays = (np.asarray(array, np.float32) for array in observation)
            samples = sample_posterior(Observation(*arrays), light, prior, count, rng)
            summaries.append(summarize_samples(samples, thresholds[block]))
        return PosteriorSummary(*map(np.concatenate, zip(*summaries, strict=True)))

    summary = summarize(np.arange(len(points)), count)
    if len(imprecise := np.flatnonzero(summary.effective_count < MIN_EFFECTIVE_COUNT)):
        for values, refined in zip(summary, summarize(imprecise, 5 * count), strict=True):
            values[imprecise] = refined
    return summary


def compute_posterior_maps(observed: ObservedImage, light: Array | LightLaw) -> Maps:
    """Return the posterior at the measurable points of a regular grid."""
    if not len(candidates := np.argwhere(observed.readable)):
        raise InputError(
            f"at `scale={observed.scale:g}`, every point is too near the silhouette, a shadow or"
            " clipped pixels. Reduce `scale`, or check `mask` and the exposure."
        )
    step, rng = math.ceil(math.sqrt(len(candidates) / MAP_POINT_COUNT)), np.random.default_rng(0)
    points = candidates[((candidates - candidates[0]) % step == 0).all(axis=1)]
    flow = measure_points(observed.image, points[:, 0], points[:, 1], observed.scale).flow
    # Consecutive points have correlated sampling errors, which along a row would show as streaks.
    order, thresholds = rng.permutation(len(points)), np.zeros(len(points))
    shuffled = summarize_points(observed, points[order], thresholds, light, MAP_SAMPLE_COUNT, rng)
    summary = PosteriorSummary(*(values[order.argsort()] for values in shuffled))
    return Maps(points, step, flow, summary)


def compute_flat_directions(patches: Patch) -> Array:
    """Return the flat direction (...) of each patch, as an angle in [0, π)."""
    normals = np.moveaxis(patches.normal(), -1, 0)
    return np.angle(_compute_flat_phasor(normals, compute_harmonics(patches)[0])) / 2 % np.pi


def _compute_flat_phasor(normals: Array, second: Array) -> Array:
    """Return e^(2iθ), where θ is the image direction v that minimizes |Dn v| = |S T v|.

    Opposite directions are equivalent, so only the doubled angle can be averaged.
    """
    uu, uv, vv = second[0] + second[1], second[2], second[0] - second[1]
    tilt_rate, transverse_rate = (uu**2 + uv**2) / normals[2] ** 2, vv**2 + uv**2
    relative_to_tilt = transverse_rate - tilt_rate - 2j * uv * (uu + vv) / normals[2]
    tilt = normals[0] + 1j * normals[1]
    return np.sign(relative_to_tilt * np.where(tilt == 0, 1, tilt) ** 2)
