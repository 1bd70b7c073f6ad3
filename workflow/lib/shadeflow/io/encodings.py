"""Transfer curves, which map samples in [0, 1] to linear values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shadeflow.core.typing import Array

REFERENCE_WHITE_NITS = 203  # Diffuse white in high dynamic range, by ITU-R BT.2408.


class TransferCurve(NamedTuple):
    """A decoding function for samples (..., C). Summaries use `name`, and messages `label`."""

    name: str
    label: str
    to_linear: Callable[[Array], Array]


def srgb_to_linear(signal: Array) -> Array:
    """Decode an sRGB `signal` in [0, 1]."""
    power_segment = ((np.maximum(signal, 0) + 0.055) / 1.055) ** 2.4
    return np.where(signal <= 0.04045, signal / 12.92, power_segment)


def linear_to_srgb(values: Array) -> Array:
    """Encode linear `values` in [0, 1] as sRGB."""
    power_segment = 1.055 * np.maximum(values, 0) ** (1 / 2.4) - 0.055
    return np.where(values <= 0.0031308, 12.92 * values, power_segment)


LINEAR = TransferCurve("linear", "linear", lambda signal: signal)
SRGB = TransferCurve("srgb", "sRGB", srgb_to_linear)
CURVES_BY_NAME = {curve.name: curve for curve in (LINEAR, SRGB)}


def make_power_curve(exponent: float) -> TransferCurve:
    """Return the curve signal ** `exponent`."""
    name = f"gamma {exponent:.3g}"
    curve = TransferCurve(name, name, lambda signal: np.maximum(signal, 0) ** exponent)
    return LINEAR if exponent == 1 else curve


def make_table_curve(name: str, table: Array) -> TransferCurve:
    """Return the curve that interpolates `table` (1 or 3, N), or the named curve that it equals."""
    if not (np.isfinite(table).all() and (table[:, -1] > table[:, 0]).all()):
        raise ValueError("a tone curve must increase")
    knots = np.linspace(0, 1, table.shape[1])
    for curve in CURVES_BY_NAME.values():
        if np.allclose(table, curve.to_linear(knots), atol=5e-4):
            return curve

    def interpolate_table(signal: Array) -> Array:
        if signal.shape[-1] != len(table):
            return np.interp(signal, knots, table.mean(axis=0))
        return np.stack([np.interp(signal[..., k], knots, row) for k, row in enumerate(table)], -1)

    return TransferCurve(name, "a custom tone curve", interpolate_table)


def _decode_pq(signal: Array) -> Array:
    """Decode SMPTE ST 2084, relative to diffuse white."""
    root = np.clip(signal, 0, 1) ** (32 / 2523)
    ratio = np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)
    return 10_000 / REFERENCE_WHITE_NITS * ratio ** (8192 / 1305)


def _decode_hlg(signal: Array) -> Array:
    """Decode hybrid log-gamma to scene values, relative to diffuse white at the signal 0.75."""
    log_segment = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(signal <= 0.5, np.maximum(signal, 0) ** 2 / 3, log_segment) / 0.26496256


def _decode_video(signal: Array, offset: float, slope: float, knee: float) -> Array:
    """Invert a video camera's curve: linear up to the value `knee`, and then the power 0.45."""
    power_segment = ((np.maximum(signal, 0) + offset) / (1 + offset)) ** (1 / 0.45)
    return np.where(signal < slope * knee, signal / slope, power_segment)


_BT709 = TransferCurve("bt709", "BT.709", lambda x: _decode_video(x, 0.0992968, 4.5, 0.018054))
# By their transfer characteristics code in ITU-T H.273.
CURVES_BY_CODE = {
    **dict.fromkeys((1, 6, 11, 12, 14, 15), _BT709),
    4: make_power_curve(2.2),
    5: make_power_curve(2.8),
    7: TransferCurve("smpte240", "SMPTE 240M", lambda x: _decode_video(x, 0.1115722, 4, 0.0228216)),
    8: LINEAR,
    9: TransferCurve("log", "logarithmic", lambda x: (x > 0) * 10 ** (2 * (x - 1))),
    10: TransferCurve("log", "logarithmic", lambda x: (x > 0) * 10 ** (2.5 * (x - 1))),
    13: SRGB,
    16: TransferCurve("pq", "PQ", _decode_pq),
    17: TransferCurve("smpte428", "SMPTE 428", lambda x: 52.37 / 48 * np.maximum(x, 0) ** 2.6),
    18: TransferCurve("hlg", "HLG", _decode_hlg),
}
