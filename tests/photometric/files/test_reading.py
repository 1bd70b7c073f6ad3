"""Reading of generated captures, in the layouts of real cameras and users."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import shadeflow as sf
from benchmarks.support.captures import (
    encode_srgb,
    make_dome,
    make_pebble,
    make_relief,
    render_ambient,
    render_capture,
    save_capture,
)
from shadeflow.io.encodings import linear_to_srgb
from shadeflow.photometric.ball import Ball
from shadeflow.photometric.files.capture import read_capture
from shadeflow.photometric.files.discovery import find_capture_files, parse_azimuth_hints
from shadeflow.photometric.files.lights import read_lights
from shadeflow.photometric.solver import solve_capture
from tests.io.image_files import make_dng

SURFACE, LIGHTS = make_relief(20), make_dome(20, 5)
IMAGES = render_capture(SURFACE, LIGHTS)


def load_capture(source, lights=None, **options):
    return read_capture(find_capture_files([source], lights), **options)[0]


def get_luminances(capture):
    return np.array(capture.stack.images) * capture.stack.scales[:, None, None]


def save_pages(path, values):
    first, *others = (Image.fromarray(np.uint16(65535 * page)) for page in values)
    first.save(path, save_all=True, append_images=others)
    return path


def make_exif(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    return {"exif": exif}


@pytest.mark.parametrize("tags", [(1, 3, 1, 1, 3), (6, 1, 8, 1, 1), (3, 3, 1, 3, 6)])
def test_minority_orientation_tags_are_overridden(tmp_path, tags):
    for number, (image, tag) in enumerate(zip(IMAGES, tags, strict=True)):
        encode_srgb(image).save(tmp_path / f"{number}.jpg", quality=97, **make_exif(tag))
    capture, rotation_count = load_capture(tmp_path), 2 * (tags.count(3) > 2)
    assert_allclose(get_luminances(capture), np.rot90(IMAGES, rotation_count, (1, 2)), atol=0.05)
    assert any("orientation tag of" in note for note in capture.assumptions)


@pytest.mark.parametrize(("number", "tag", "rotation_count"), [(0, 3, 2), (3, 3, 2), (2, 6, 1)])
def test_rotated_pixels_keep_their_tag(tmp_path, number, tag, rotation_count):
    images = render_capture(SURFACE, make_dome(20, 8))
    save_capture(tmp_path, images)
    stored = encode_srgb(np.rot90(images[number], rotation_count))
    stored.save(tmp_path / f"shot_{number + 1}.jpg", quality=97, **make_exif(tag))
    assert_allclose(get_luminances(load_capture(tmp_path)), images, atol=0.05)


@pytest.mark.parametrize("tag", range(2, 9))
def test_lp_lights_rotate_with_stored_pixels(tmp_path, tag):
    """Each image is bright toward its light, which shows the direction in any frame."""
    y, x = np.mgrid[1:-1:40j, -1:1:40j]
    save_capture(
        tmp_path, 0.4 + 0.2 * np.tensordot(LIGHTS[:, :2], [x, y], 1), LIGHTS, **make_exif(tag)
    )
    capture = load_capture(tmp_path / "dome.lp")
    slopes = np.tensordot(get_luminances(capture), [x, y], ([1, 2], [1, 2])) / (0.2 * np.sum(x * x))
    assert_allclose(capture.metadata.lights[:, :2], slopes, atol=0.02)


def test_lp_in_upright_frame_is_detected(tmp_path):
    save_capture(tmp_path, np.rot90(IMAGES, 1, (1, 2)), LIGHTS, **make_exif(6))
    result = solve_capture(load_capture(tmp_path / "dome.lp"))
    assert (SURFACE.compute_error(result.normals) < 2.5, result.warnings) == (True, ())


@pytest.mark.parametrize(
    ("surface", "options"),
    [(make_relief(21), {"distance": 1.5}), (make_pebble(21), {"ambient": 0.2})],
)
@pytest.mark.parametrize(("encode", "expected"), [(linear_to_srgb, "srgb"), (np.asarray, "linear")])
def test_encoding_of_multipage_tiff_is_fitted(tmp_path, surface, options, encode, expected):
    images = 0.6 * render_capture(surface, make_dome(21, 6), **options)
    path = save_pages(tmp_path / "all.tif", encode(images))
    capture, source = read_capture(find_capture_files([path]))
    assert (source.encoding, capture.names[1]) == (expected, "page 2 of all.tif")
    assert_allclose(get_luminances(capture), images, atol=1e-3)


@pytest.mark.parametrize(
    ("seed", "lights", "options"),
    [
        (705, (6, (25, 55)), {}),
        (716, (8, (40, 40)), {"distance": 1.2, "ambient": 0.2}),
        (726, (6, (15, 65)), {}),
    ],
)
def test_local_minimum_does_not_change_encoding(tmp_path, seed, lights, options):
    images = 0.6 * render_capture(make_relief(seed), make_dome(seed, *lights), gloss=0.2, **options)
    path = save_pages(tmp_path / "all.tif", images.clip(0, 1))
    assert read_capture(find_capture_files([path]))[1].encoding == "linear"


@pytest.mark.parametrize(("encode", "expected"), [(linear_to_srgb, "srgb"), (np.asarray, "linear")])
def test_encoding_survives_perturbed_lights(tmp_path, encode, expected):
    lights, rng = make_dome(30, 8, (10, 40)), np.random.default_rng(30)
    for index, image in enumerate(render_capture(make_pebble(30), lights, gloss=0.1, noise=0.005)):
        Image.fromarray(np.uint8(np.rint(255 * encode(image)))).save(tmp_path / f"{index}.png")
    np.savetxt(path := tmp_path / "lights.txt", lights + rng.normal(0, np.radians(3), lights.shape))
    assert read_capture(find_capture_files([tmp_path], path))[1].encoding == expected


@pytest.mark.parametrize("name", ["grey_ball", "owl"])
def test_real_captures_are_linear_under_perturbed_lights(shared_data, tmp_path, name):
    directory = shared_data / "captures" / name
    lights = np.array(read_lights(directory / "lights.txt").vectors)
    noise = np.random.default_rng(0).normal(0, np.radians(3), lights.shape)
    np.savetxt(path := tmp_path / "lights.txt", lights + noise)
    assert read_capture(find_capture_files([directory], path))[1].encoding == "linear"


def test_raw_files_are_preferred_and_use_one_white_balance(tmp_path):
    y, x = np.mgrid[-1:1:40j, -1:1:40j]
    images = 0.4 + 0.2 * np.tensordot(LIGHTS[:, :2], [x, y], 1)
    save_capture(tmp_path, images**2, LIGHTS)
    for number, image in enumerate(images):
        raw = make_dng(np.dstack([image] * 3), neutral=(0.5 + 0.1 * number, 1, 0.8 - 0.1 * number))
        (tmp_path / f"shot_{number + 1}.dng").write_bytes(raw)
    for source in (tmp_path, tmp_path / "dome.lp"):
        assert_allclose(
            get_luminances(load_capture(source))[:, 4:-4, 4:-4], images[:, 4:-4, 4:-4], atol=3e-3
        )
    (tmp_path / "shot_2.dng").unlink()
    assert {file.suffix for file in find_capture_files([tmp_path]).images} == {".jpg"}


@pytest.mark.parametrize(
    "name", ["ambient", "Dark Frame", "shot_off", "shot_00_noLight", "LEDs-off"]
)
def test_ambient_image_is_detected_by_name(tmp_path, name):
    save_capture(tmp_path, IMAGES + render_ambient(SURFACE, 0.3), LIGHTS)
    encode_srgb(render_ambient(SURFACE, 0.3)).save(tmp_path / f"{name}.jpg", quality=97)
    for source in (tmp_path, tmp_path / "dome.lp"):
        assert_allclose(get_luminances(load_capture(source)), IMAGES, atol=0.06)


@pytest.mark.parametrize("names", ["dark_1 dark_2 dark_3", "a b dark_coin", "offset b c"])
def test_similar_names_are_not_ambient(tmp_path, names):
    for name in names.split():
        (tmp_path / f"{name}.png").touch()
    assert len(find_capture_files([tmp_path]).images) == 3


@pytest.mark.parametrize(
    "names",
    [
        "left top right bottom",
        "coin_W coin_N coin_E coin_S",
        "topSoilLeft topSoilUp topSoilRight topSoilDown",
    ],
)
def test_azimuth_hints_are_parsed_from_names(names):
    hints = parse_azimuth_hints([Path(f"{name}.jpg") for name in names.split()])
    assert_allclose(hints, [(-1, 0), (0, 1), (1, 0), (0, -1)])
    assert parse_azimuth_hints([Path(f"{name}.jpg") for name in "abcde"]) is None


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.usefixtures("few_predictions")
def test_azimuth_hints_determine_convexity(tmp_path, seed):
    surface = make_relief(22 + seed)
    lights = np.array([[-1, 0, 1], [1, 0, 1], [0, 1, 1], [0, -1, 1]]) * [0.6, 0.6, 0.8]
    for name, image in zip(
        ("left", "right", "top", "bottom"), render_capture(surface, lights), strict=True
    ):
        encode_srgb(image).save(tmp_path / f"{name}.png")
    result = solve_capture(load_capture(tmp_path))
    assert surface.compute_error(result.normals) < min(5, 2 * result.expected_error.mean())
    assert "inside out" not in result.warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_small_ball_gives_lights_and_is_excluded(tmp_path, seed):
    rng, lights = np.random.default_rng(seed), make_dome(seed, 5, (15, 65))
    surface = make_relief(seed)
    # Gentle relief has a plain border, against which a ball stands out as an object would.
    gentle = surface._replace(
        normals=surface.normals * [0.1, 0.1, 1], heights=0 * surface.heights, albedo=0.5
    )
    ball = (*rng.uniform(15, 48, 2), 12)
    save_capture(tmp_path, render_capture(gentle if seed % 2 else surface, lights, ball=ball))
    capture = load_capture(tmp_path, ball=Ball(*np.rint(ball + rng.uniform(-1, 1, 3))))
    assert sf.angular_error(capture.metadata.lights, lights).max() < 3
    for result in (capture, detected := load_capture(tmp_path)):
        assert result.mask.mean() > 0.8 and not result.mask[round(ball[1]), round(ball[0])]
    assert "`ball=" in detected.warnings[0]


def test_ball_is_distinguished_from_object(tmp_path):
    surface = make_pebble(5)
    wide = surface._make(
        np.pad(array, [(0, 0), (0, 32), (0, 0)][: array.ndim]) for array in surface
    )
    save_capture(
        tmp_path / "both", render_capture(wide, LIGHTS, noise=0.001, ball=(88, 36, 12)), LIGHTS
    )
    assert np.mean(load_capture(tmp_path / "both/dome.lp").mask != wide.mask) < 0.03
    save_capture(
        tmp_path / "one",
        render_capture(surface._replace(albedo=0.1 * surface.mask), LIGHTS, gloss=0.8),
    )
    capture = load_capture(tmp_path / "one")
    assert capture.mask[36, 36] and not capture.warnings
