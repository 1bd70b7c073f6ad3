import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose
from scipy import ndimage

import shadeflow as sf
from benchmarks.surfaces import compute_scan_error
from shadeflow.integration import heights
from shadeflow.integration.integrate import integrate


def make_grid(rows, columns):
    y, x = np.mgrid[:rows, :columns].astype(float)
    return x - (columns - 1) / 2, (rows - 1) / 2 - y


def compute_normals(p, q):
    normals = np.stack([-p, -q, np.ones_like(p)], axis=-1)
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def make_sphere(x, y, radius):
    z = np.sqrt(np.maximum(radius**2 - x**2 - y**2, 0))
    return z, np.dstack([x, y, z]) / radius, z > 0


def compute_error(depth, expected, mask):
    difference = (depth - expected)[mask]
    return np.abs(difference - np.median(difference))


def test_sphere_is_exact_up_to_its_silhouette():
    z, normals, mask = make_sphere(*make_grid(70, 90), 30)
    depth = integrate(normals, mask)
    assert depth.dtype == np.float32
    assert compute_error(depth, z, mask).max() < 1e-3
    assert not depth[~mask].any()


@pytest.fixture(params=["small", "large", "very large"])
def size_regime(request, monkeypatch):
    """Lower the size thresholds, so that a small image exercises each code path."""
    if request.param != "small":
        monkeypatch.setattr(heights, "SMALL_PIXELS", 3500)
    if request.param == "very large":
        monkeypatch.setattr(heights, "LARGE_PIXELS", 12_000)
        monkeypatch.setattr(heights, "STRIP_PIXELS", 1)


@pytest.mark.parametrize("shape", [(131, 103), (3, 4501)])
def test_asymmetric_relief_is_recovered_with_y_up(shape, size_regime):
    x, y = make_grid(*shape)
    z = 0.3 * y + 0.1 * x + 8 * np.sin(x / 17) * np.cos(y / 23)
    p = 0.1 + 8 / 17 * np.cos(x / 17) * np.cos(y / 23)
    q = 0.3 - 8 / 23 * np.sin(x / 17) * np.sin(y / 23)
    mask = np.ones(shape, bool)
    assert compute_error(integrate(compute_normals(p, q), mask), z, mask).mean() < 1e-3 * np.ptp(z)


def test_occlusion_discontinuity_is_preserved(size_regime, size=200):
    """A plane is cut obliquely from its center to its border, and one flap curves upward."""
    x, y = make_grid(size, size)
    lifted = (x > 0) & (y > 0.3 * x)
    z, p = lifted * x**2 / size, lifted * 2 * x / size
    mask = np.ones_like(lifted)
    errors = compute_error(integrate(compute_normals(p, np.zeros_like(p)), mask), z, mask)
    assert np.percentile(errors, 99) < 0.03 * z.max()


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=12)), st.floats(-2, 2))
def test_each_component_is_planar_with_minimum_zero(mask, p):
    mask.flat[0] = True
    x, y = make_grid(*mask.shape)
    normals = compute_normals(np.full_like(x, p), np.full_like(x, 0.5))
    depth = integrate(np.where(mask[..., None], normals, np.nan), mask)
    plane = p * x + 0.5 * y
    labels, count = ndimage.label(mask)
    assert not depth[~mask].any()
    for component in (labels == label for label in range(1, count + 1)):
        assert_allclose(depth[component], plane[component] - plane[component].min(), atol=1e-4)


def test_random_normals_and_mask_give_finite_heights(size_regime, size=150):
    rng = np.random.default_rng(0)
    normals = rng.normal(size=(size, size, 3))
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    depth = integrate(normals, rng.random((size, size)) < 0.6)
    assert np.isfinite(depth).all()
    assert depth.min() == 0


def test_intersecting_spheres_are_recovered():
    x, y = make_grid(120, 160)
    (back, back_normals, _), (front, normals, in_front) = (
        make_sphere(x + 20, y, 55),
        make_sphere(x, y, 25),
    )
    in_front &= front + 42 > back
    z = np.where(in_front, front + 42, back)
    normals = np.where(in_front[..., None], normals, back_normals)
    # The error is 0.23. The discontinuity model is fitted to figurines, not to this scene.
    assert compute_error(integrate(normals, z > 0), z, z > 0).mean() < 0.25


def test_noise_creates_no_discontinuity():
    x, _ = make_grid(100, 100)
    z, p = 8 * np.sin(x / 17), 8 / 17 * np.cos(x / 17)
    normals = compute_normals(p, 0 * p) + np.random.default_rng(0).normal(0, 0.05, (100, 100, 3))
    residual = integrate(normals) - z
    assert max(np.abs(np.diff(residual, axis=axis)).max() for axis in (0, 1)) < 0.4
    assert residual.std() < 0.15


def test_expected_error_suppresses_highlight(size_regime):
    """The highlight's center has steep, wrong normals with a low expected error."""
    x, y = make_grid(140, 140)
    distance = np.hypot(x, y)
    normals = compute_normals(4.0 * (distance < 6), 0 * x)
    error_deg = np.where((distance > 2.5) & (distance < 7), 50, 5)
    assert np.ptp(integrate(normals)) > 10
    assert np.ptp(integrate(normals, expected_error=error_deg)) < 3


def test_fine_detail_survives_large_expected_error(size_regime):
    x, y = make_grid(130, 130)
    z = 0.5 * np.sin(x / 2) * np.sin(y / 2)
    p, q = np.cos(x / 2) * np.sin(y / 2) / 4, np.sin(x / 2) * np.cos(y / 2) / 4
    depth = integrate(compute_normals(p, q), expected_error=3 + 160 * np.hypot(p, q))
    assert (depth - z).std() < 0.1 * z.std()


@pytest.mark.parametrize("shape", [(128, 96), (61, 75)])
def test_periodic_map_tiles_despite_noise_and_bias(shape, size_regime):
    x, y = make_grid(*shape)
    u, v = 4 * np.pi / shape[1], 2 * np.pi / shape[0]
    z, slope = 3 * np.sin(u * x + v * y + 1), 3 * np.cos(u * x + v * y + 1)
    noise = np.random.default_rng(0).normal(0, 0.02, (2, *shape))
    normals = compute_normals(u * slope + 0.05 + noise[0], v * slope - 0.03 + noise[1])
    assert np.ptp(integrate(normals) - z) > 4
    assert np.ptp(integrate(normals, periodic=True) - z) < 0.2


def test_off_center_perspective_matches_ray_traced_sphere():
    camera = np.array([[90, 0, 30], [0, 70, 50], [0, 0, 1]])
    rows, columns = np.indices((80, 120))
    ray = np.dstack([(columns - 30) / 90, (50 - rows) / 70, -np.ones(rows.shape)])
    center, squared = np.array([1.2, 0.5, -3]), np.vecdot(ray, ray)
    discriminant = (ray @ center) ** 2 - squared * (center @ center - 1)
    distance = (ray @ center - np.sqrt(np.where(discriminant > 0, discriminant, np.nan))) / squared
    depth = sf.integrate(distance[..., None] * ray - center, camera=camera)
    assert ((depth > 0) == (discriminant > 0)).all()
    assert depth.max() == 90
    ratio = (depth / distance)[discriminant > 0]
    assert np.abs(ratio / np.median(ratio) - 1).mean() < 1e-4


@pytest.mark.parametrize("invalid_value", [np.nan, np.inf, 0, [0.6, 0, -0.8]])
def test_invalid_normals_are_excluded_or_interpolated(invalid_value):
    z, normals, mask = make_sphere(*make_grid(70, 90), 30)
    is_invalid = mask & (np.random.default_rng(0).random(mask.shape) < 0.03) & (z > 15)
    normals[is_invalid], normals[~mask] = invalid_value, invalid_value
    assert not sf.integrate(normals)[is_invalid].any()
    assert compute_error(sf.integrate(normals), z, mask & ~is_invalid).max() < 1e-2
    assert compute_error(sf.integrate(normals, mask), z, mask).max() < 0.2


def test_depth_is_invariant_to_length_dtype_and_layout():
    _, normals, mask = make_sphere(*make_grid(30, 40), 12)
    scaled = np.asfortranarray(normals * np.linspace(1e-3, 1e3, 40)[:, None], np.float32)
    scaled.flags.writeable = False
    actual = sf.integrate(scaled, np.asfortranarray(255 * mask, np.uint8))
    assert_allclose(actual, sf.integrate(normals.tolist(), mask), atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"normals": np.ones((3, 4, 4))}, "shape"),
        ({"normals": -np.ones((4, 4, 3))}, "facing away"),
        ({"mask": np.ones((4, 5))}, "mask has shape"),
        ({"mask": np.zeros((4, 4))}, "nothing to integrate"),
        ({"camera": 500}, "camera must be"),
        ({"camera": [[9, 0, 0], [0, 9, 0], [2, 2, 1]]}, "camera must be"),
        ({"camera": np.diag([9, -9, 1])}, "fy > 0"),
        ({"periodic": True, "mask": np.eye(4)}, "`periodic` conflicts with `mask`"),
        ({"periodic": True, "camera": np.eye(3)}, "conflicts with a perspective camera"),
        ({"expected_error": np.ones(4)}, "expected_error must have shape"),
    ],
)
def test_invalid_argument_raises_input_error(arguments, message):
    with pytest.raises(sf.InputError, match=message):
        sf.integrate(**{"normals": np.ones((4, 4, 3)), **arguments})


def test_scan_depth_error_is_below_200_micrometers(shared_data):
    assert (
        np.mean([compute_scan_error(directory) for directory in shared_data.glob("depth/*")]) < 0.2
    )


@pytest.mark.parametrize("kind", ["comb", "porous"])
def test_plane_is_exact_on_thin_mask(kind):
    x, y = make_grid(200, 200)
    if kind == "comb":
        mask = (np.arange(200) % 2 == 0) | (y == y.min())
    else:
        labels = ndimage.label(np.random.default_rng(0).random(x.shape) < 0.65)[0]
        mask = labels == np.bincount(labels[labels > 0]).argmax()
    depth = integrate(compute_normals(np.full(x.shape, 0.5), np.full(x.shape, 0.3)), mask)
    assert np.ptp((depth - 0.5 * x - 0.3 * y)[mask]) < 0.05
