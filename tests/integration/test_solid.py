import io

import numpy as np
import pytest
import trimesh
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

import shadeflow as sf


def round_trip_stl(mesh):
    """STL keeps only single-precision positions, so corners that coincide become one."""
    data = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).export(file_type="stl")
    return trimesh.load(io.BytesIO(data), "stl")


@example(np.indices((5, 6)).sum(axis=0) % 2 == 0, 10**6)
@example(np.array([[1, 1, 0], [1, 0, 1], [1, 1, 1]], bool), 10**6)
@given(
    arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=11), fill=st.nothing()).filter(
        np.any
    ),
    st.sampled_from([100, 10**6]),
)
def test_any_mask_gives_watertight_solid(mask, max_faces):
    height = np.random.default_rng(0).uniform(0, 9, mask.shape)
    mesh = round_trip_stl(sf.make_solid(height, mask, 42, max_faces=max_faces))
    assert len(mesh.faces) <= max_faces
    assert mesh.is_watertight and mesh.is_winding_consistent
    assert mesh.area_faces.min() > 0
    assert mesh.extents[0] == pytest.approx(42)
    z = mesh.vertices[:, 2]
    assert ((z == 0) | (z >= 1)).all()
    labels = trimesh.graph.connected_component_labels(mesh.face_adjacency, len(mesh.faces))
    assert (np.bincount(labels, np.linalg.det(mesh.triangles)) > 0).all()
    if max_faces > 100:
        assert labels.max() + 1 == ndimage.label(mask)[1]


@pytest.mark.parametrize("max_faces", [20_000, 10**6])
def test_hemisphere_has_its_volume_and_is_not_mirrored(max_faces):
    y, x = np.mgrid[69.5:-70:-1, -69.5:70]
    dome = np.sqrt(np.maximum(60**2 - x**2 - y**2, 0))
    mesh = round_trip_stl(
        sf.make_solid(dome, (dome > 0) & ((x < 0) | (y < 0)), 60, max_faces=max_faces)
    )
    base = mesh.bounds[1, 2] - 30
    assert mesh.volume == pytest.approx(0.75 * np.pi * 30**2 * (20 + base), rel=0.02)
    assert (mesh.center_mass[:2] < 28).all()


def test_disc_has_smooth_wall():
    """A staircase would have 4/π times the area."""
    y, x = np.mgrid[-49.5:50, -49.5:50]
    mesh = round_trip_stl(sf.make_solid(0 * x, np.hypot(x, y) < 50, 100))
    is_wall = np.abs(mesh.face_normals[:, 2]) < 0.5
    assert mesh.area_faces[is_wall].sum() == pytest.approx(100 * np.pi, rel=0.01)
    assert mesh.area_faces[~is_wall].sum() == pytest.approx(2 * mesh.volume, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "height must be"),
        (([[np.nan]], [[1]]), "not finite"),
        (([[1]], None, 0), "width_mm"),
    ],
)
def test_invalid_argument_raises_input_error(arguments, message):
    with pytest.raises(sf.InputError, match=message):
        sf.make_solid(*arguments)


def test_solid_is_written_as_stl_or_ply(tmp_path):
    tile = sf.make_solid([[0, np.nan]], width_mm=2)
    for name in ("tile.STL", "tile.ply"):
        sf.write_mesh(tmp_path / name, tile)
        assert trimesh.load(tmp_path / name).volume == pytest.approx(4)
    with pytest.raises(sf.InputError, match="cannot be written"):
        sf.write_mesh(tmp_path / "tile.fbx", tile)
