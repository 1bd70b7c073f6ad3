"""Fit the integrator's constants, on renderings that nothing else uses."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from command_line import run_main
from coordinate_search import search_coordinates
from renderer.figurines import make_figurine
from scipy import ndimage

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.integration.heights import fit_heights
from shadeflow.integration.steps import DiscontinuityModel
from shadeflow.io.tables import write_table
from shadeflow.rendering import shapes
from shadeflow.rendering.view import project_mesh

# Where the search starts: orders of magnitude.
START = DiscontinuityModel(
    firmness=0.1, crease=0.1, smooth=0.01, brittleness=10, asymmetry=10, lean=0.1
)
FACTORS = (3, 1.7)

_KINDS = ("creature", "cluster", "creature", "vessel", "machine")
# The blur in pixels and the noise of a view's normals: exact, or as they are measured.
_DEGRADATIONS = ((0, 0), (0.5, 0.01), (0, 0), (0.5, 0), (0, 0.01), (0.5, 0.04))


class HeightSample(NamedTuple):
    """Normals (3, H, W) on a connected mask, and the true heights of its pixels."""

    normals: Array
    mask: Array
    heights: Array


def render_height_sample(index: int, size: int) -> HeightSample:
    """Return a figurine in a random pose."""
    rng = create_rng(index, "integration")
    mesh = make_figurine(rng, _KINDS[index % len(_KINDS)]).mesh
    view = project_mesh(
        shapes.fit_to_frame(shapes.rotate_mesh(mesh, rng.uniform(0, 2 * np.pi, 3))), size
    )
    components, _ = ndimage.label(view.mask)
    mask = components == np.bincount(components[view.mask]).argmax()
    blur, noise = _DEGRADATIONS[index % len(_DEGRADATIONS)]
    normals = ndimage.gaussian_filter(view.normals, (blur, blur, 0))
    normals = normalize_vectors(normals + rng.normal(0, noise, normals.shape) + [0, 0, 1e-6])
    planes = np.moveaxis(normals, -1, 0) * (mask & (normals[..., 2] > 0))
    return HeightSample(planes.astype(np.float32), mask, view.depth[mask])


def compute_height_errors(samples: Sequence[HeightSample], model: DiscontinuityModel) -> Array:
    """Return each sample's mean error in pixels, after matching the median."""
    no_errors = np.zeros(samples[0].mask.shape)
    residuals = (
        fit_heights(s.normals, s.mask, no_errors, model)[s.mask] - s.heights for s in samples
    )
    return np.array([np.abs(residual - np.median(residual)).mean() for residual in residuals])


def search_discontinuity_model(
    samples: Sequence[HeightSample],
) -> Iterator[tuple[DiscontinuityModel, float]]:
    """Yield the constants and their mean error, at the start and after each sweep."""

    def compute_scaled_errors(model: DiscontinuityModel) -> Array:
        """Return the errors in units of 0.1 px, so that nearly exact views affect the gain."""
        return 10 * compute_height_errors(samples, model)

    best, best_errors = START, compute_scaled_errors(START)
    yield best, float(best_errors.mean() / 10)
    for factor in FACTORS:
        best, best_errors = search_coordinates(
            compute_scaled_errors,
            best,
            best_errors,
            DiscontinuityModel._fields,
            factor,
            min_gain=0.01,
        )
        yield (
            DiscontinuityModel(*(float(f"{value:.2g}") for value in best)),
            float(best_errors.mean() / 10),
        )


def main(output: Path, view_count: int = 120, size: int = 256) -> None:
    """Write the constants after each pass of the search to the table OUTPUT."""
    samples, rows = [render_height_sample(index, size) for index in range(view_count)], []
    for model, error in search_discontinuity_model(samples):
        rows.append(model._asdict() | {"error_px": error})
        print(f"The mean error is {error:.2f} px.")
    write_table(output, pd.DataFrame(rows))


if __name__ == "__main__":
    run_main(main)
