import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from shadeflow.mesh.polygons import triangulate_polygons

U = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
SPIRAL = [
    (0, 0),
    (2, 0),
    (5, 0),
    (5, 5),
    (0, 5),
    (0, 2),
    (3, 2),
    (3, 3),
    (1, 3),
    (1, 4),
    (4, 4),
    (4, 1),
    (0, 1),
]
KEYHOLE = [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)]


def make_star(radii):
    angles = np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
    return (radii * np.array([np.cos(angles), np.sin(angles)])).T


@given(
    st.sampled_from([U, SPIRAL, KEYHOLE])
    | st.lists(st.floats(0.1, 9), min_size=3, max_size=30).map(make_star),
    st.integers(0, 1000),
)
def test_triangles_cover_polygon_once_in_any_plane(polygon, seed):
    x, y = np.array(polygon, float).T
    area = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    for rotation in (Rotation.identity(), Rotation.random(rng=seed)):
        points = rotation.apply(np.column_stack([x, y, 0 * x]))
        for first in range(0, len(x), 3):
            faces = triangulate_polygons(points, [np.roll(np.arange(len(x)), first)])
            a, b, c = points[faces.T]
            areas = np.cross(b - a, c - a) @ rotation.apply([0, 0, 1]) / 2
            assert (areas.sum(), np.abs(areas).sum()) == pytest.approx((area, area))
