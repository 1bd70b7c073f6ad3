import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from renderer.figurines import KIND_PROBABILITIES, make_figurine
from renderer.layers import ViewLayers, render_views
from renderer.solids import Solid, SolidType, mesh_solids

from shadeflow.core.seeds import create_rng


def make_solid(solid_type, half_size, **options):
    return Solid(
        solid_type, np.zeros(3), np.eye(3), np.array(half_size, float), rounding=0, **options
    )


@pytest.mark.parametrize(
    ("solids", "volume"),
    [
        ([make_solid(SolidType.ELLIPSOID, [1, 0.7, 0.5])], 4 / 3 * np.pi * 0.35),
        ([make_solid(SolidType.CAPSULE, [1, 0.5, 0.5])], np.pi * (0.25 + 4 / 3 * 0.125)),
        ([make_solid(SolidType.BOX, [1, 0.7, 0.5])], 8 * 0.35),
        ([make_solid(SolidType.CYLINDER, [1, 0.5, 0.5])], 2 * np.pi * 0.25),
        ([make_solid(SolidType.TORUS, [0.25, 1, 1])], 2 * np.pi**2 * 0.75 * 0.25**2),
        (
            [
                make_solid(SolidType.BOX, [1, 1, 1]),
                make_solid(SolidType.CYLINDER, [2, 0.5, 0.5], is_subtracted=True),
            ],
            8 - np.pi / 2,
        ),
    ],
)
def test_surface_is_watertight_with_expected_volume(solids, volume):
    mesh, _ = mesh_solids(solids, 0, 36)
    surface = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    assert surface.is_watertight
    assert surface.volume == pytest.approx(volume, rel=0.02)


@pytest.mark.parametrize("kind", KIND_PROBABILITIES)
def test_view_normals_match_depth_gradient(kind):
    rng = create_rng(0, "test", kind)
    view = ViewLayers(*render_views(make_figurine(rng, kind), 1, 96, rng)[0]).flip_randomly(rng)
    row_slope, column_slope = np.gradient(view.front)
    facing = (view.coverage == 1) & (view.nz > 0.5)
    residual = np.hypot(view.nx + column_slope * view.nz, view.ny - row_slope * view.nz)
    assert np.median(residual[facing]) < 0.08
    assert (view.back < view.front).all()
    assert_allclose(np.median(np.linalg.norm(view.normals, axis=0)[facing]), 1, atol=0.01)


def test_figurine_is_deterministic():
    first, second = (make_figurine(create_rng(1, "test"), "vessel").mesh for _ in range(2))
    assert_array_equal(first.vertices, second.vertices)
