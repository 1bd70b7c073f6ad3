"""The constants of `auto`'s energy, which `fit_constants` fits on renderings."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

_DEFAULT_CURVED_ERROR = 0.6
# The keys of format versions 1 to 4, and their current names.
_RENAMED_KEYS = {
    **dict.fromkeys(("strain", "misfit"), "model_error"),
    **dict.fromkeys(("rim", "prior_on_outline"), "prior_on_contour"),
    "intensity": "data",
    "gradient": "data_edges",
    "hold": "prior",
    "smoothness": "prior_edges",
    "plane": "prior_in_frame",
}


class AutoWeights(NamedTuple):
    """Positive constants for one class of image. Weights are relative to that of integrability."""

    model_error: float  # the matte model's error at which an image is entirely of this class
    data: float  # the weight of the image
    data_edges: float  # and of its differences
    prior: float  # the weight of the network's normals
    prior_edges: float  # and of their differences
    prior_in_frame: float  # added where the image border replaces the contour
    prior_on_contour: float  # added on the contour
    bending: float
    outlier: float  # the residual at which a pixel counts half
    jump: float  # the angle between neighboring normals at which continuity counts half
    peak: float  # how far below the shading's peak a residual stops counting as an angle
    noise: float  # the noise at which the image counts half
    error: float  # the ratio of the final error to the network's expected error


class AutoConstants(NamedTuple):
    """The weights for an exact image of a matte surface, and those for a photograph."""

    exact: AutoWeights
    photograph: AutoWeights
    curved_error: float = _DEFAULT_CURVED_ERROR  # replaces `exact.error` with a response curve

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Self:
        """Read the constants of any format version."""
        if "exact" not in saved:
            saved = {**saved, "exact": saved["smooth"] | {"strain": saved["sharp"]["strain"]}}
        exact, photograph = _read_weights(saved["exact"]), _read_weights(saved["photograph"])
        return cls(exact, photograph, saved.get("curved_error", _DEFAULT_CURVED_ERROR))

    def to_json(self) -> dict[str, Any]:
        weights = {"exact": self.exact._asdict(), "photograph": self.photograph._asdict()}
        return self._asdict() | weights

    def compute_mismatch(self, model_error: float) -> float:
        """Return the image's class on a logarithmic scale: 0 if exact, and 1 for a photograph."""
        limits = np.log([self.exact.model_error, self.photograph.model_error])
        return float(np.interp(np.log(model_error + 1e-30), limits, [0, 1]))

    def interpolate_weights(self, mismatch: float) -> AutoWeights:
        """Return the weights between the two classes, interpolated in their logarithms."""
        exact, photograph = np.log([self.exact, self.photograph])
        return AutoWeights(*np.exp(exact + mismatch * (photograph - exact)).tolist())


def _read_weights(saved: Mapping[str, float]) -> AutoWeights:
    values = {_RENAMED_KEYS.get(key, key): value for key, value in saved.items()}
    return AutoWeights(*(values[name] for name in AutoWeights._fields))
