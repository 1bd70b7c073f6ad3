from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.seeds import create_rng
from shadeflow.rendering import shapes
from shadeflow.rendering.view import project_mesh


class Surface(NamedTuple):
    normals: np.ndarray
    mask: np.ndarray

    def compute_error(self, normals):
        return compute_angle_deg(normals[self.mask], self.normals[self.mask]).mean()


@pytest.fixture(scope="session")
def make_surface():
    """Return a factory of blobs that neither the study nor any calibration uses."""

    @cache
    def make_cached(seed=0, size=64):
        view = project_mesh(
            shapes.fit_to_frame(shapes.generate_blob(create_rng(seed, "test"), 5)), size
        )
        return Surface(view.normals, view.mask)

    return make_cached


@pytest.fixture(scope="session")
def sphere():
    """A sphere's normals in closed form."""
    y, x = np.mgrid[1.1:-1.1:64j, -1.1:1.1:64j]
    mask = x**2 + y**2 < 1
    return Surface(np.dstack([x, y, np.sqrt(np.abs(1 - x**2 - y**2))]) * mask[..., None], mask)


@pytest.fixture(scope="session")
def terrain():
    view = project_mesh(
        shapes.triangulate_heights(shapes.generate_terrain(create_rng(0, "test"))), 96
    )
    return Surface(view.normals, view.mask)
