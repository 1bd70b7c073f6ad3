"""The errors of the prior, alone and refined by `auto`, on held-out renderings."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.silhouette import inflate
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.constants import AutoConstants
from shadeflow.reconstruction.auto.light import KnownLighting
from shadeflow.reconstruction.auto.prediction import PredictedLevel, predict_shape
from shadeflow.reconstruction.auto.pyramid import ImagePyramid
from shadeflow.reconstruction.auto.solve import refine_prediction
from shadeflow.reconstruction.prior.inference import Prediction
from shadeflow.reconstruction.result import Reconstruction
from shadeflow.rendering.choices import Lighting

HELD_OUT_PATH = Path(__file__).with_name("held_out.npz")
_EXAMPLE_COUNT = 6
# The bins of expected error in the calibration curve.
_BIN_EDGES_DEG = np.array([0, 4, 6, 9, 13, 18, 24, 32, 91])

UNKNOWN_LIGHTING = KnownLighting(None, "point", None, False)


class LabeledImage(NamedTuple):
    """An image with its ground truth."""

    appearance: str
    color: Array  # (S, S, 3), linear
    mask: Array  # (S, S)
    normals: Array  # (S, S, 3)
    light: Array | None = None  # (3,), if there is just one
    lighting: Lighting = "point"


def load_labeled_images(path: Path = HELD_OUT_PATH) -> list[LabeledImage]:
    """Return the images that the training rule `render_held_out` wrote to `path`."""
    with np.load(path) as saved:
        colors, normals = saved["colors"], saved["normals"].astype(np.float32)
        columns = saved["appearances"].tolist(), colors, normals.any(axis=-1), normals
    return [LabeledImage(*fields) for fields in zip(*columns, strict=True)]


class PredictedImage(NamedTuple):
    """A labeled image and the network's prediction. Only `compute_errors` uses the true normals."""

    labeled: LabeledImage
    known_lighting: KnownLighting
    pyramid: ImagePyramid
    prediction: Prediction

    @classmethod
    def from_labeled(
        cls, labeled: LabeledImage, weights: Path, known_lighting: KnownLighting = UNKNOWN_LIGHTING
    ) -> Self:
        """Run the network `weights` on `labeled`."""
        pyramid = ImagePyramid.from_image(labeled.color @ LUMINANCE, labeled.mask, labeled.color)
        prediction = predict_shape(pyramid, known_lighting, weights)
        return cls(labeled, known_lighting, pyramid, prediction)

    def get_network_normals(self) -> Array:
        """Return the predicted normals (H, W, 3) before refinement."""
        finest = PredictedLevel.from_prediction(self.prediction, self.pyramid.levels[-1])
        return self.pyramid.restore_normals(finest.prediction.normals)

    def refine(self, constants: AutoConstants) -> Reconstruction:
        """Return the result of `auto` with these `constants`."""
        return refine_prediction(self.pyramid, self.prediction, self.known_lighting, constants)

    def compute_errors(self, normals: Array) -> Array:
        """Return the error (N,) in degrees at each pixel of the mask."""
        mask = self.labeled.mask
        return compute_angle_deg(normals[mask], self.labeled.normals[mask])


def score_prior(
    images: Iterable[LabeledImage], weights: Path, constants: AutoConstants
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the mean errors per appearance, and the arrays for the evaluation figure."""
    rows, examples, sums = [], [], np.zeros((3, len(_BIN_EDGES_DEG) - 1))
    for index, labeled in enumerate(images):
        case, mask = PredictedImage.from_labeled(labeled, weights), labeled.mask
        result = case.refine(constants)
        assert result.expected_error is not None
        errors, expected = case.compute_errors(result.normals), result.expected_error[mask]
        rows.append(
            {
                "look": labeled.appearance,
                "silhouette_deg": case.compute_errors(inflate(mask)).mean(),
                "network_deg": case.compute_errors(case.get_network_normals()).mean(),
                "auto_deg": errors.mean(),
                "expected_deg": expected.mean(),
            }
        )
        sums += [
            np.histogram(expected, _BIN_EDGES_DEG, weights=w)[0] for w in (None, expected, errors)
        ]
        if index < _EXAMPLE_COUNT:
            error = np.where(mask, compute_angle_deg(result.normals, labeled.normals), np.nan)
            examples.append(
                (labeled.color, labeled.normals, result.normals, error, result.expected_error)
            )

    per_image = pd.DataFrame(rows)
    groups = pd.concat([per_image, per_image.assign(look="all")]).groupby("look", sort=False)
    table = groups.mean().assign(pictures=groups.size()).reset_index()
    names = "colour", "truth", "normals", "error", "confidence"
    arrays = {
        name: np.array(maps, np.float32)
        for name, maps in zip(names, zip(*examples, strict=True), strict=True)
    }
    counts, *totals = sums[:, sums[0] > 0]
    return table, {**arrays, "calibration": totals / counts}
