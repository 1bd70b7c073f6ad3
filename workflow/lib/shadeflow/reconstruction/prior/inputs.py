"""The network's input features."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.typing import Array

INPUT_SIZE = 128  # the width of the square into which an object is fitted for training
CHANNEL_COUNT = 8
LOG_OFFSET = 0.03  # added to an image at unit exposure before its logarithm is taken


class NetworkInput(NamedTuple):
    """An image at the network's scale, lit from the top. Both fractions are 0 beyond its frame."""

    color: Array  # (3, S, S): the object's linear color
    coverage: Array  # (S, S): the fraction of each pixel that is object
    background: Array  # (S, S): the fraction that is background


def estimate_exposure(gray: Array, in_mask: Array) -> float:
    """Return the brightness that counts as 1: the 80th percentile, unless that is black."""
    values = gray[in_mask]
    rank = int(0.8 * len(values))
    return float(max(np.partition(values, rank)[rank], values.mean() / 2, 1e-30))


def compute_features(network_input: NetworkInput) -> Array:
    """Return the network's input (CHANNELS, S, S), which does not depend on the exposure."""
    in_mask = network_input.coverage > 0
    color = np.maximum(network_input.color, 0)
    gray = np.tensordot(LUMINANCE, color, 1)
    scale = estimate_exposure(gray, in_mask)
    gray = gray / scale
    log, (red, green, blue) = np.log(gray + LOG_OFFSET), np.log(color / scale + 3 * LOG_OFFSET)
    slopes = np.zeros((2, *gray.shape), np.float32)
    tone = np.log(gray + 5 * LOG_OFFSET)
    slopes[0, 1:-1] = (tone[2:] - tone[:-2]) * (in_mask[2:] & in_mask[:-2])
    slopes[1, :, 1:-1] = (tone[:, 2:] - tone[:, :-2]) * (in_mask[:, 2:] & in_mask[:, :-2])
    outside = network_input.background > 0.5
    inward = ndimage.distance_transform_edt(~outside) if outside.any() else np.full_like(log, 64)
    maps = [
        network_input.coverage,
        np.sqrt(np.minimum(inward, 64)) / 3,
        3 * np.minimum(gray, 2) - 2,
        log + 0.5,
        *10 * slopes / np.sqrt(1 + 15 * np.abs(slopes)),
        red - green,
        blue - green,
    ]
    channels = np.array(maps, np.float32) * in_mask
    channels[1] -= network_input.background
    return channels
