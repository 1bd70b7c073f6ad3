import re

import numpy as np
import pytest
import trimesh

import shadeflow as sf
from benchmarks.support.surfaces import compute_tensors, make_ellipsoid, make_torus, make_tube

SURFACES = {
    "sphere": lambda: make_ellipsoid(4, (1, 1, 1)),
    "ellipsoid": lambda: make_ellipsoid(4, (1, 0.7, 1.4)),
    "torus": lambda: make_torus(100, 40, jitter=0.3),
    "tube": lambda: make_tube(64, jitter=0.3),
}


def parse_recommended_rings(curvature):
    (warning,) = curvature.warnings
    return int(re.search(r"noisy.*`rings=(\d+)`", warning)[1])


@pytest.mark.parametrize("noise", [0.002, 0.008])
@pytest.mark.parametrize("name", SURFACES)
def test_recommended_rings_suppress_noise(name, noise):
    surface = SURFACES[name]()
    scan = surface.vertices + np.random.default_rng(0).normal(0, noise, surface.vertices.shape)
    rings = parse_recommended_rings(sf.mesh_curvature(scan, surface.faces))
    smoothed = sf.mesh_curvature(scan, surface.faces, rings=rings)
    error = np.linalg.norm(compute_tensors(smoothed)[0] - surface.second, axis=(1, 2))
    assert np.median(error / np.linalg.norm(surface.second, axis=(1, 2))) < 0.12
    assert not smoothed.warnings


@pytest.mark.parametrize("method", ["jet", "rusinkiewicz"])
def test_coarse_noiseless_mesh_has_no_warning(method):
    for surface in (
        make_torus(16, 8),
        make_torus(30, 12, 0.3),
        make_tube(16, 0.3),
        make_ellipsoid(2, (1, 0.3, 2)),
    ):
        assert not sf.mesh_curvature(surface.vertices, surface.faces, method).warnings


def test_detail_is_not_reported_as_noise(shared_data):
    for name in ("armadillo.obj", "beetle.obj", "bunny.ply", "fertility.off", "suzanne.obj"):
        mesh = sf.read_mesh(shared_data / "meshes" / name)
        assert not sf.mesh_curvature(mesh.vertices, mesh.faces).warnings


def test_reported_noisy_sphere(shared_data):
    mesh = sf.read_mesh(shared_data / "reported/cad/noisy_ball.ply")
    rings = parse_recommended_rings(sf.mesh_curvature(mesh.vertices, mesh.faces))
    c = sf.mesh_curvature(mesh.vertices, mesh.faces, rings=rings)
    np.testing.assert_allclose(np.median([c.k1, c.k2], axis=1), 0.1, rtol=0.1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("offset", [0, 100, 3e4, 1e6])
def test_precision_warning_iff_rounding_corrupts_curvature(dtype, offset):
    sphere = trimesh.creation.icosphere(3)
    curvature = sf.mesh_curvature(
        (sphere.vertices + np.array([0, offset, 0])).astype(dtype), sphere.faces
    )
    assert bool(curvature.warnings) == (np.nanmean(np.abs(curvature.k1 - 1)) > 0.02)
    assert bool(curvature.warnings) == (dtype is np.float32 and offset > 100)
