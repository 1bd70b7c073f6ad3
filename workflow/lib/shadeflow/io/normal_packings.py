"""Detect how a file's samples encode vectors: the correct packing gives them unit length."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.typing import Array
from shadeflow.io.encodings import LINEAR, SRGB, TransferCurve, linear_to_srgb, make_power_curve

ERROR_QUANTILE = 0.6  # A packing's error is this quantile of |length − 1|.
ROUNDING_ERROR, COMPRESSION_ERROR, RESAMPLING_ERROR = 0.01, 0.04, 0.1
MIN_ERROR_RATIO = 3  # An alternative must beat the standard packing's error by this factor.
EMPTY_CHANNEL_RANGE = 0.12  # The variation of a vector component in an empty JPEG channel.
BACKGROUND_TOLERANCE = 0.06  # The shift of a color by compression, relative to full scale.
UNIT_TOLERANCE = 0.2
MAX_SAMPLE_COUNT = 5000
_INVERSE_SRGB = TransferCurve("inverse srgb", "inverse sRGB", linear_to_srgb)


class Packing(NamedTuple):
    """The map from samples to vectors (1 + offset) · curve(samples / full_scale) − offset."""

    full_scale: float
    offset: ArrayLike = 1  # 1 for the colors (n + 1)/2, and 0 for n itself
    description: str = ""  # empty for a standard packing
    is_inferred: bool = False  # whether another kind of image could also give unit vectors
    curve: TransferCurve = LINEAR
    channels: tuple[int, ...] = (0, 1, 2)
    missing_axis: int = 2  # the component that completes two `channels` to unit length
    is_normalized: bool = False

    def unpack(self, samples: Array) -> Array:
        """Return the float32 vectors (..., 3) of `samples` (..., C)."""
        signal = samples.take(self.channels, axis=-1).astype(np.float32) / self.full_scale
        offset = np.asarray(self.offset, np.float32)
        vectors = (1 + offset) * self.curve.to_linear(signal) - offset
        if len(self.channels) == 2:
            # A visible surface faces the viewer, and 8 bits cannot resolve z below about 0.1.
            min_z = 0.12 if samples.itemsize == 1 else 0.01
            z = np.sqrt(np.maximum(1 - compute_lengths(vectors) ** 2, min_z**2))
            return np.insert(vectors, self.missing_axis, z, axis=-1)
        if self.is_normalized:
            vectors /= np.maximum(compute_lengths(vectors), 1e-30)[..., None]
        return vectors

    def compute_error(self, samples: Array, quantile: float = ERROR_QUANTILE) -> float:
        """Return a `quantile` of |length − 1| over the unpacked `samples` (N, C)."""
        return float(np.quantile(np.abs(compute_lengths(self.unpack(samples)) - 1), quantile))


def detect_packing(samples: Array, scale: float, curve: TransferCurve | None) -> Packing | None:
    """Return the packing of `samples` (N, 2 to 4) with the tagged `curve`, if any fits."""
    is_signed = bool(samples.min() < -0.1 * scale)
    default = Packing(scale, offset=0 if is_signed else 1)

    def fit_two_channels(reason: str, *channels: int, missing_axis: int = 2) -> Packing | None:
        description = f"{reason}, so z was computed from x and y."
        packing = Packing(scale, default.offset, description, True, LINEAR, channels, missing_axis)
        return None if packing.compute_error(samples, 0.8) > COMPRESSION_ERROR else packing

    if samples.shape[1] == 2:
        return fit_two_channels("The file has two channels", 0, 1)
    # In low relief, an empty blue channel would be mistaken for z = −1.
    if not is_signed and _is_blue_empty(default.unpack(samples)):
        return fit_two_channels("The blue channel is empty", 0, 1)
    standard = select_standard_packing(samples, scale)
    if (error := standard.compute_error(samples)) < ROUNDING_ERROR:
        return standard
    alternative = _select_alternative(samples, scale, curve, is_signed)
    if alternative.compute_error(samples) < min(COMPRESSION_ERROR, error / MIN_ERROR_RATIO):
        return alternative

    low, median, high = np.percentile(default.unpack(samples), [10, 50, 90], axis=0)
    is_empty = np.maximum(high - low, np.abs(median - np.rint(median))) < EMPTY_CHANNEL_RANGE
    if error < RESAMPLING_ERROR and (is_signed or low[2] < 1):
        return standard
    if samples.shape[1] == 4 and (is_empty[0] or np.ptp(samples[:, :3], axis=1).max() < scale / 20):
        return fit_two_channels("The file stores x in alpha and y in green", 3, 1)
    # Signed vectors with a constant component of ±1 are slopes, and that channel is not empty.
    for axis in np.flatnonzero(is_empty & ~(is_signed & (np.abs(median) > 0.5)))[::-1]:
        reason = f"The {('red', 'green', 'blue')[axis]} channel is empty"
        if packing := fit_two_channels(reason, *np.delete(range(3), axis), missing_axis=axis):
            return packing
    if is_signed:
        description = "The vectors vary in length, and were normalized."
        return Packing(scale, 0, description, is_inferred=True, is_normalized=True)
    return standard if error < RESAMPLING_ERROR else None


def select_standard_packing(samples: Array, scale: float) -> Packing:
    """Return whichever fits `samples` (N, C) better: the vectors n, or the colors (n + 1)/2."""
    if samples.dtype.kind == "u":
        return Packing(scale)
    colors = Packing(scale, 1, f"The values were read as colors from 0 to {scale:g}.")
    return min(Packing(scale, 0), colors, key=lambda packing: packing.compute_error(samples))


def _select_alternative(
    samples: Array, scale: float, tagged_curve: TransferCurve | None, is_signed: bool
) -> Packing:
    """Return the best nonstandard packing of three channels."""
    if is_signed:
        length = float(np.median(compute_lengths(samples[:, :3].astype(float)))) or 1
        return Packing(length, 0, f"The vectors have length {length:.3g}, and were normalized.")
    packings = [
        Packing(scale, 1, f"The vector lengths show a {curve.label} curve.", True, curve)
        for curve in (SRGB, make_power_curve(2.2), _INVERSE_SRGB)
    ]
    packings.append(Packing(scale, (1, 1, 0), "Blue stores z from 0 to 1, not from −1.", True))
    if tagged_curve and tagged_curve is not LINEAR:
        description = "The colors were decoded with the transfer curve in the file's metadata."
        packings.insert(0, Packing(scale, 1, description, curve=tagged_curve))

    def compute_score(packing: Packing) -> float:
        penalty = 2 if packing.is_inferred else 1  # A tagged curve takes precedence.
        return penalty * (packing.compute_error(samples) + ROUNDING_ERROR)

    return min(packings, key=compute_score)


def _is_blue_empty(vectors: Array) -> bool:
    """Return whether z of `vectors` (N, 3) stays near −1 instead of varying with x and y."""
    xy_length, z = compute_lengths(vectors[:, :2]), vectors[:, 2]
    if np.quantile(z, 0.9) > EMPTY_CHANNEL_RANGE - 1 or np.quantile(xy_length, 0.9) > 1:
        return False
    expected_z = -np.sqrt(np.maximum(1 - xy_length**2, 0))
    expected_z -= expected_z.mean()
    return bool(expected_z @ (z - z.mean()) <= expected_z @ expected_z / 2)


def compute_lengths(vectors: Array) -> Array:
    """Return the Euclidean norm (...) of `vectors` (..., C), without a temporary array."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


@np.errstate(all="ignore")
def is_color_packed(values: Array, mask: Array | None = None) -> bool:
    """Return whether `values` (H, W, 3) are (n + 1)/2, scaled to 1, 255 or 65535, and not n."""
    if values.dtype.kind == "u":
        return True
    step = max(round((values[..., 0].size / MAX_SAMPLE_COUNT) ** 0.5), 1)
    is_negative = (values[::step, ::step] < -RESAMPLING_ERROR).any(axis=-1)
    if is_negative.any(where=True if mask is None else mask[::step, ::step]):
        return False
    subset, full_scale = sample_foreground(values, 1, mask)
    packing = select_standard_packing(subset, full_scale)
    return bool(packing.description) and packing.compute_error(subset) < COMPRESSION_ERROR


def unpack_colors(values: Array, mask: Array | None = None) -> Array:
    """Return the unit normals (H, W, 3) of color-packed `values`, and zero in the background."""
    return normalize_in_place(Packing(sample_foreground(values, 1, mask)[1]).unpack(values))


def normalize_in_place(vectors: Array) -> Array:
    """Normalize and return `vectors` (H, W, 3). Non-finite vectors become NaN.

    A black, gray or white background decodes to vectors far from unit length, which become zero.
    """
    lengths = compute_lengths(vectors)
    lengths[np.isinf(lengths)] = np.nan
    lengths[np.abs(lengths - 1) >= UNIT_TOLERANCE] = np.inf
    return np.divide(vectors, lengths[..., None], out=vectors)


def find_border_color(image: Array) -> Array:
    """Return the most frequent color (C,) on the border of `image` (H, W, C)."""
    border = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    finite_border = np.nan_to_num(border, posinf=0, neginf=0)
    colors, counts = np.unique(finite_border, axis=0, return_counts=True)
    return colors[counts.argmax()]


def sample_foreground(samples: Array, full_scale: float, mask: Array | None) -> tuple[Array, float]:
    """Return a subset (N, C) of the finite foreground `samples` in `mask`, and its full scale."""
    background = find_border_color(samples)
    is_valid = np.zeros(samples.shape[:2], bool)
    is_finite = ~is_valid
    for channel, level in enumerate(background):  # NumPy reduces slowly along a short axis.
        is_valid |= samples[..., channel] != level
        is_finite &= np.isfinite(samples[..., channel])
    is_valid &= is_finite
    if mask is not None and (is_valid & mask).any():
        is_valid &= mask
    if not len(indices := np.flatnonzero(is_valid)):
        return background[None], full_scale
    indices = indices[:: len(indices) // MAX_SAMPLE_COUNT + 1]
    subset = samples[np.unravel_index(indices, is_valid.shape)]
    peak = np.quantile(np.abs(subset.astype(float)), 0.99)
    if full_scale == 1 or peak < 256 < full_scale:  # Arrays store 8-bit levels in any dtype.
        full_scale = 1 if peak < 2 else 255 if peak < 300 else 65535
    is_background = [
        np.abs(subset[:, :3] / full_scale - np.asarray(color)).max(axis=1) < BACKGROUND_TOLERANCE
        for color in (background[:3] / full_scale, *([0, 0.5, 1] if subset.shape[1] > 2 else []))
    ]
    foreground = subset[~np.any(is_background, axis=0)]
    return foreground if len(foreground) > len(subset) / 10 else subset, full_scale
