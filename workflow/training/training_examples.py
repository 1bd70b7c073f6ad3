"""Training examples, generated on the fly from stored views."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from renderer.layers import ViewLayers
from renderer.paint import sample_smooth_noise
from renderer.photo_renderer import render_photograph
from scipy import ndimage

from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.typing import Array
from shadeflow.reconstruction.prior.inputs import LOG_OFFSET, NetworkInput, estimate_exposure


class TrainingExample(NamedTuple):
    """A network input and its targets."""

    network_input: NetworkInput
    normals: Array  # (3, S, S), of unit length on the object
    gain: Array  # (S, S): the log of the factor that converts the image to matte shading
    appearance: str


def make_example(stored: Array, rng: Generator, weak_bounce: bool = False) -> TrainingExample:
    """Flip, photograph and frame the layers (7, S, S) of one view."""
    view = ViewLayers(*stored).flip_randomly(rng)
    rendering = render_photograph(view, rng, weak_bounce)
    coverage, frame = _perturb_coverage(view.coverage, rng), _sample_frame(view.coverage, rng)
    if not (coverage * frame).any():
        coverage, frame = view.coverage, np.ones_like(frame)
    network_input = NetworkInput(rendering.color, coverage * frame, (1 - coverage) * frame)
    log_image, log_matte = (
        np.log(
            np.maximum(gray, 0) / estimate_exposure(gray, network_input.coverage > 0) + LOG_OFFSET
        )
        for gray in (np.tensordot(LUMINANCE, rendering.color, 1), rendering.matte)
    )
    normals = view.normals / (np.linalg.norm(view.normals, axis=0) + 1e-6)
    return TrainingExample(network_input, normals, log_matte - log_image, rendering.appearance)


def _perturb_coverage(coverage: Array, rng: Generator) -> Array:
    """Return the coverage as a user's mask might give it: exact, binary, or eroded."""
    variate = rng.random()
    if variate < 0.6:
        return coverage
    if variate < 0.7:
        return (coverage >= 0.5).astype(np.float32)
    threshold = rng.uniform(0.3, 0.6) + 0.12 * rng.random() * sample_smooth_noise(
        rng, len(coverage), 10
    )
    return np.minimum(
        np.clip((ndimage.uniform_filter(coverage, 3) - threshold) / (1 - threshold), 0, 1), coverage
    )


def _sample_frame(coverage: Array, rng: Generator) -> Array:
    """Return the image's support (S, S), which is oblique after rotating the light to the top."""
    border_coverage = np.concatenate(
        [coverage[0], coverage[-1], coverage[:, 0], coverage[:, -1]]
    ).mean()
    frame = np.ones_like(coverage)
    if rng.random() > (0.7 if border_coverage > 0.15 else 0.06):
        return frame
    y, x = np.indices((len(coverage), len(coverage)), np.float32, sparse=True)
    center, angle = (len(coverage) - 1) / 2, rng.uniform(0, np.pi / 2)
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    for a, b in ((cos, sin), (-sin, cos)):
        half_width = (
            center / (cos + sin) * rng.uniform(0.8, 1.15 if border_coverage > 0.15 else 1.5)
        )
        frame *= np.clip(half_width - np.abs(a * (x - center) + b * (y - center)), 0, 1)
    return frame
