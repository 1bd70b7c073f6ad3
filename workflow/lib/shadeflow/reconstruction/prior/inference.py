"""The network's prediction for an image of any size, under light of any tilt."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from shadeflow.core.masks import fill_outside_mask
from shadeflow.core.typing import Array
from shadeflow.reconstruction.prior.inputs import INPUT_SIZE, NetworkInput, compute_features
from shadeflow.reconstruction.prior.network import run_network

TRAINING_AREA = 0.45 * INPUT_SIZE**2  # of a typical object in training, in pixels
_BLOCK = 16  # The network halves its input four times.
_MAX_INPUT_SIZE = 8 * INPUT_SIZE


class Prediction(NamedTuple):
    """The network's outputs per pixel. Outside the object, they repeat its nearest pixel."""

    normals: Array  # (H, W, 3)
    gain: Array  # (H, W): the log of the factor that converts the image to matte shading
    error: Array  # (H, W): the expected error of the normal, in radians


def predict_normals(
    color: Array,
    coverage: Array,
    tilt: float,
    areas: Sequence[float],
    weights: Path,
    mirror: bool = True,
    is_cut: bool = False,
) -> Prediction:
    """Return the mean of the network's predictions at several sizes.

    Args:
        color: The object's linear color (H, W, 3).
        coverage: The fraction (H, W) of each pixel that the object covers.
        tilt: The light's approximate tilt. The image is rotated to bring it to the top.
        areas: The object's area in the network's pixels, for each size.
        weights: The exported network.
        mirror: Whether to run it on the mirror image too.
        is_cut: Whether the border is a cut. The network then sees no background, as it does beyond
            the frame.
    """
    maps = np.zeros((*coverage.shape, 5), np.float32)
    for area in areas:
        network_input, positions, rotation = _rotate_input(color, coverage, tilt, area)
        if is_cut:
            network_input.background[:] = 0
        output = _predict_maps(network_input, weights)
        if mirror:
            flipped = NetworkInput(*(part[..., ::-1] for part in network_input))
            mirrored = _predict_maps(flipped, weights)[:, ::-1]
            mirrored[..., 0] *= -1
            output = (output + mirrored) / 2
        # The network is not trained on pixels outside the object.
        output = _sample_bilinear(fill_outside_mask(output, network_input.coverage > 0), positions)
        output[:, :2] = output[:, :2] @ rotation
        maps[coverage > 0] += output / len(areas)
    maps = fill_outside_mask(maps, coverage > 0)
    maps[..., 2] = np.maximum(maps[..., 2], 0.01)
    normals = maps[..., :3] / np.linalg.norm(maps[..., :3], axis=-1, keepdims=True)
    return Prediction(normals, maps[..., 3], np.exp(maps[..., 4]))


def estimate_tilt(color: Array, coverage: Array, weights: Path) -> float:
    """Return the light's approximate tilt: the expected error is lowest with the light on top."""
    network_input, _, _ = _rotate_input(color, coverage, np.pi / 2, TRAINING_AREA / 2)
    resultant = 0j
    for quarter in range(4):
        rotated = NetworkInput(*(np.rot90(part, -quarter, (-2, -1)) for part in network_input))
        error_map = np.exp(_predict_maps(rotated, weights)[..., 4])
        error = np.average(error_map, weights=rotated.coverage + 1e-9)
        resultant += error * 1j ** (quarter + 1)
    return float(np.angle(-resultant))


def _predict_maps(network_input: NetworkInput, weights: Path) -> Array:
    """Return the network's maps (S, S, 5): unit normals, the gain and the log of the error."""
    (maps,) = run_network(weights, compute_features(network_input)[None])
    maps[:3] /= np.linalg.norm(maps[:3], axis=0) + 1e-6
    return np.moveaxis(maps[:5], 0, -1)


def _rotate_input(
    color: Array, coverage: Array, tilt: float, area: float
) -> tuple[NetworkInput, Array, Array]:
    """Return the input with `tilt` on top, the object's positions (N, 2), and the rotation."""
    sin, cos = np.sin(tilt), np.cos(tilt)
    rotation = np.array([[sin, -cos], [cos, sin]])  # of (row, column)
    positions = np.argwhere(coverage > 0) @ rotation.T
    low, high = positions.min(axis=0), positions.max(axis=0)
    # A thin or scattered object is scaled down, to bound the input's size.
    span = high - low + 1
    zoom = min(np.sqrt(area / max(coverage.sum(), span.prod() / 6)), _MAX_INPUT_SIZE / span.max())
    shape = (np.ceil((zoom * span + 2) / _BLOCK) * _BLOCK).astype(int)
    corner = (low + high) / 2 - (shape - 1) / 2 / zoom
    grid = np.indices(shape).reshape(2, -1).T / zoom + corner
    source = np.dstack([color * coverage[..., None], coverage, 1 - coverage]).astype(np.float32)
    if zoom < 1:
        width = 0.3 * np.sqrt(1 / zoom**2 - 1)  # with the interpolation, about one output pixel
        source = ndimage.gaussian_filter(source, width, mode="nearest", axes=(0, 1))
    samples = _sample_bilinear(source, grid @ rotation).T.reshape(5, *shape)
    # The network is trained on a sharp edge. Beyond the frame, both fractions stay 0.
    blurred, frame = samples[3], samples[3] + samples[4]
    sharp = np.clip(1.3 * blurred / max(blurred.max(), 1e-30) - 0.15, 0, frame)
    network_input = NetworkInput(samples[:3] / np.maximum(blurred, 1e-6), sharp, frame - sharp)
    return network_input, np.clip((positions - corner) * zoom, 0, shape - 1), rotation


def _sample_bilinear(values: Array, positions: Array) -> Array:
    """Sample `values` (H, W, C) at `positions` (N, 2), fading to zero one pixel outside."""
    padded = np.pad(values, ((1, 2), (1, 2), (0, 0)))
    rows, columns = np.clip(positions + 1, 0, np.array(values.shape[:2]) + 1).T.astype(np.float32)
    i, j, width = rows.astype(np.int32), columns.astype(np.int32), padded.shape[1]
    a, b = rows - np.floor(rows), columns - np.floor(columns)
    weights = np.column_stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
    corners = (i * width + j)[:, None] + np.array([0, 1, width, width + 1], np.int32)
    entries = weights.ravel(), corners.ravel(), np.arange(0, weights.size + 1, 4, dtype=np.int32)
    flat = padded.reshape(-1, values.shape[2])
    return sparse.csr_array(entries, (len(positions), len(flat))) @ flat
