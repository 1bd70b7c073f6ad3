"""Normal maps in other programs' encodings, compared with the same surface as float vectors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation

import shadeflow as sf
from shadeflow.integration.axes import ALL_AXES, NAMED_AXES, OPENGL, parse_axes
from shadeflow.integration.axes_selection import compute_statistics, select_axes
from shadeflow.integration.normal_files import integrate_normal_map
from shadeflow.io.normal_maps import read_normals
from tests.integration.normal_fields import (
    compute_normals,
    encode_colors,
    make_pebble,
    make_texture,
    save_array,
)


def detect_axes(normals, stored_axes, requested_axes=None):
    stored = normals @ stored_axes.to_matrix()
    return select_axes(compute_statistics(stored, normals.any(axis=-1)), "map", requested_axes)


def compute_depth_error(actual, expected):
    """Return the mean difference as a fraction of the depth's range, after matching the median."""
    difference = (actual.depth - expected.depth)[actual.mask & expected.mask]
    return np.abs(difference - np.median(difference)).mean() / np.ptp(expected.depth[expected.mask])


@pytest.mark.parametrize("seed", range(3))
def test_silhouette_identifies_all_48_axes(seed):
    normals = make_pebble(seed)
    assert [detect_axes(normals, stored_axes).axes for stored_axes in ALL_AXES] == ALL_AXES


def test_wrong_axes_message_names_correct_axes():
    normals = make_pebble(0)
    for stored_axes in ALL_AXES[1:]:
        try:
            advice = detect_axes(normals, stored_axes, OPENGL).diagnostics[1].message
        except sf.InputError as error:
            advice = str(error)
        assert f'Use `normal_map="{stored_axes}"`.' in advice
        assert parse_axes(str(stored_axes)) == stored_axes


@pytest.mark.parametrize("seed", range(3))
def test_ambiguous_texture_defaults_to_opengl(seed):
    axes, (reason,) = detect_axes(make_texture(seed), OPENGL.invert())
    assert (axes, reason.severity) == (OPENGL, "assumption")
    assert '`normal_map="left,down,toward"`' in reason.message
    assert detect_axes(make_texture(seed), NAMED_AXES["directx"]).axes == NAMED_AXES["directx"]


def test_shallow_concavity_is_not_inverted():
    assert detect_axes(make_pebble(1, cutoff=0.7) * [-1, -1, 1], OPENGL).axes == OPENGL


@pytest.mark.parametrize("angles", [(30, 0, 0), (20, 35, 10), (0, 50, 130)])
def test_world_space_normals_are_rejected(angles):
    rotated = make_pebble(2) @ Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    with pytest.raises(sf.InputError, match="world-space"):
        detect_axes(rotated, OPENGL)


def test_axes_of_noisy_measured_normals_are_detected(shared_data):
    for path in [*shared_data.glob("photos/*/normals.npy"), *shared_data.glob("depth/*/n*.png")]:
        normals = read_normals(path)
        noise = np.random.default_rng(0).normal(0, 0.03, normals.shape)
        noisy = normals + noise * normals.any(axis=-1, keepdims=True)
        for axes in NAMED_AXES.values():
            assert detect_axes(noisy, axes).axes == axes, path


PACKINGS = {
    "two.npy": lambda n: n[..., :2],
    "batch.npy": lambda n: np.moveaxis(n, -1, 0)[None],
    "floats.npy": lambda n: encode_colors(n).astype(float),
    "halves.npy": lambda n: (n + 1) / 2,
    "no_blue.png": lambda n: encode_colors(n, (128, 128, 0)) * np.uint8([1, 1, 0]),
    "flat.png": lambda n: encode_colors(n, (128, 128, 255)),
    "grey.png": lambda n: encode_colors(n, (200, 200, 200)),
    "bgr.png": lambda n: encode_colors(n)[..., ::-1],
    "gamma.png": lambda n: np.uint8(255.5 * (encode_colors(n) / 255) ** (1 / 2.2)),
    "texture.tga": encode_colors,
    "texture.dds": encode_colors,
}


@pytest.fixture(scope="module")
def pebble_fields(tmp_path_factory):
    path = tmp_path_factory.mktemp("pebbles") / "clean.npy"
    return [integrate_normal_map(save_array(path, make_pebble(seed))).field for seed in range(2)]


@pytest.mark.parametrize("name", PACKINGS)
def test_each_packing_gives_same_mask_and_depth(tmp_path, pebble_fields, name):
    for seed, expected in enumerate(pebble_fields):
        normals = make_pebble(seed)
        actual = integrate_normal_map(save_array(tmp_path / name, PACKINGS[name](normals))).field
        assert np.count_nonzero(actual.mask ^ expected.mask) <= 3
        assert compute_depth_error(actual, expected) < 0.01


@pytest.mark.parametrize("height", [0.005, 0.02, 0.05, 0.2])
@pytest.mark.parametrize("axes", [None, OPENGL])
def test_shallow_relief_without_blue_channel_is_front_facing(tmp_path, height, axes):
    normals = compute_normals(lambda x, y: height * np.sin(5 * x + y) * np.cos(4 * y), 64)
    Image.fromarray(encode_colors(normals)).save(tmp_path / "waves.dds", pixel_format="BC5")
    actual = integrate_normal_map(tmp_path / "waves.dds", axes=axes)
    assert actual.field.mask.all() and not actual.warnings
    assert sf.angular_error(actual.field.normals, normals).mean() < 0.7 + 10 * height


def test_negative_z_of_shallow_relief_is_preserved(tmp_path):
    normals = compute_normals(lambda x, y: 0.06 * np.sin(5 * x + y) * np.cos(4 * y), 64) * [
        1,
        -1,
        -1,
    ]
    assert_allclose(
        read_normals(save_array(tmp_path / "n.png", encode_colors(normals))), normals, atol=0.01
    )


def test_ground_plane_is_not_background(tmp_path):
    bump = compute_normals(lambda x, y: 0.5 * np.maximum(0.5 - x**2 - y**2, 0) ** 2, 80)
    assert integrate_normal_map(
        save_array(tmp_path / "n.png", encode_colors(bump))
    ).field.mask.all()


@pytest.mark.parametrize("seed", range(10, 13))
@pytest.mark.parametrize("background", [(0, 0, 0), (255, 255, 255)])
def test_jpeg_matches_png_depth_without_holes(tmp_path, seed, background):
    image = encode_colors(make_pebble(seed), background)
    expected = integrate_normal_map(save_array(tmp_path / "n.png", image)).field
    for quality in (75, 90):
        actual = integrate_normal_map(save_array(tmp_path / "n.jpg", image, quality=quality)).field
        assert_array_equal(actual.mask, ndimage.binary_fill_holes(actual.mask))
        assert compute_depth_error(actual, expected) < 0.02
        assert np.nanmax(actual.depth) == pytest.approx(np.nanmax(expected.depth), rel=0.08)


def test_reported_maps_match_reference_surface(shared_data):
    directory = shared_data / "reported/normal_maps"
    clean, waves = (integrate_normal_map(directory / f"{n}.png").field for n in ("clean", "waves"))
    for path in directory.iterdir():
        expected = waves if path.stem == "waves" else clean
        actual = integrate_normal_map(path)
        assert not actual.warnings, path
        assert np.count_nonzero(actual.field.mask ^ expected.mask) <= 1, path
        difference = np.abs(actual.field.depth - expected.depth)[actual.field.mask & expected.mask]
        # The encoder of BC5 has shifted the stored slopes, which tilts the whole surface.
        fraction = 0.02 if path.name == "waves.dds" else 0.01
        assert difference.mean() < fraction * np.nanmax(expected.depth), path


@pytest.mark.parametrize("tint", [(1, 0.6, 0.3), (0.5, 0.5, 1), (1, 1, 0), (0.2, 0.9, 0.4)])
def test_shaded_image_is_rejected(tmp_path, tint):
    image = np.maximum(make_pebble(0) @ [0.4, 0.3, 0.87], 0)[..., None] * tint
    Image.fromarray(np.uint8(255 * image.clip(0, 1))).save(tmp_path / "photo.png")
    with pytest.raises(sf.InputError, match=r"no(t a)? normal map"):
        integrate_normal_map(tmp_path / "photo.png")


def test_integrate_accepts_colors_and_soft_mask():
    normals = make_pebble(0)
    mask = normals.any(axis=-1)
    soft = np.where(mask, 0.9, 0.1)
    assert_allclose(sf.integrate((normals + 1) / 2, soft), sf.integrate(normals, mask), atol=0.05)
