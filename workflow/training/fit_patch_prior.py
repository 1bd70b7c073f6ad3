"""Fit the prior of `local_shapes` by maximum likelihood, on shapes that no study uses."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from command_line import run_main
from renderings import render_calibration_views
from scipy import ndimage
from scipy.optimize import minimize
from scipy.special import logsumexp

from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.tables import write_table
from shadeflow.local_shape.prior import PatchPrior, compute_harmonics
from shadeflow.local_shape.scores import measure_true_patches, sample_points
from shadeflow.theory.patch import Patch

SIZE, SCALE, MARGIN, POINT_COUNT = 256, 2.0, 12, 1000


def fit_prior(patches: Sequence[Patch], radii: Sequence[float]) -> PatchPrior:
    """Return the maximum-likelihood prior for the `patches` of objects with these `radii`."""
    harmonics = [
        (*compute_harmonics(patch), radius) for patch, radius in zip(patches, radii, strict=True)
    ]
    values = np.hstack([np.vstack([second * r, third * r**2]) for second, third, r in harmonics])
    nodes, weights = np.polynomial.hermite_e.hermegauss(31)
    powers = np.repeat([1, 2], [3, 4])

    def build_prior(x: Array) -> PatchPrior:
        return PatchPrior(x[0], *np.exp(x[1:]).tolist())

    def compute_negative_log_likelihood(x: Array) -> float:
        prior = build_prior(x)
        deviations = prior.spreads() * np.exp(prior.roughness * np.outer(nodes, powers))
        squares = deviations**-2 @ (values - prior.mean * np.eye(7, 1)) ** 2
        by_node = (np.log(weights) - np.log(deviations).sum(axis=1))[:, None] - squares / 2
        return -logsumexp(by_node, axis=0).mean()

    best = minimize(
        compute_negative_log_likelihood, np.array([1, 0, 0, 0, 0, -1.0]), bounds=[(-3, 3)] * 6
    ).x
    return PatchPrior(*(float(f"{value:.2g}") for value in vars(build_prior(best)).values()))


def main(output: Path, shape_count: int = 12) -> None:
    """Write the fitted prior to the table OUTPUT."""
    blobs, ridged = render_calibration_views(shape_count, SIZE)
    views, rng, patches = [*blobs, *ridged], create_rng(0, "patch prior"), []
    for view in views:
        points = sample_points(
            ndimage.distance_transform_edt(view.mask) >= MARGIN, POINT_COUNT, rng
        )
        patches.append(measure_true_patches(view.normals, points, SCALE))
    prior = fit_prior(patches, [np.sqrt(view.mask.sum() / np.pi) for view in views])
    print(prior)
    write_table(output, pd.DataFrame([vars(prior)]))


if __name__ == "__main__":
    run_main(main)
