"""Near sources, ambient light and warnings, on generated captures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import shadeflow as sf
from benchmarks.support.captures import (
    make_dome,
    make_pebble,
    make_relief,
    render_ambient,
    render_capture,
)
from shadeflow.photometric.image_checks import detect_motion
from shadeflow.photometric.lighting import LightModel
from shadeflow.photometric.result import build_reconstruction, select_preview_index
from shadeflow.photometric.stack import ImageGrid, ImageStack


def solve_and_score(surface, images, lights, **options):
    """Return the result and its error, which it must not understate unless it warns."""
    result = sf.photometric_stereo(images, surface.mask, lights, **options)
    error = surface.compute_error(result.normals)
    assert result.warnings or error < 2 * np.nanmean(result.expected_error)
    return result, error


def test_near_source_has_inverse_square_falloff():
    model = LightModel.from_lights(np.array([[1.2, 0, 1.6]]), distance=2)
    point = np.array([0.3, -0.2, 0.1])
    ray = np.array([1.2, 0, 1.6]) - point
    assert_allclose(
        model.illuminate(point[:, None]).vectors[0, :, 0], 8 * ray / (ray @ ray) ** 1.5, 1e-5
    )


@pytest.mark.parametrize(
    ("surface", "count", "slants", "options"),
    [
        (make_relief(1), 12, (25, 55), {}),
        (make_relief(2), 6, (20, 70), {"gloss": 0.4}),
        (make_relief(3), 8, (45, 45), {"noise": 0.01}),
        (make_relief(4)._replace(mask=make_pebble(1, 80).mask[8:72]), 8, (25, 55), {}),
        (make_pebble(1), 6, (25, 55), {"gloss": 0.3}),
    ],
    ids=["relief", "glossy", "noisy ring", "coin", "pebble"],
)
def test_clean_capture_has_far_sources_and_no_warning(surface, count, slants, options):
    lights = make_dome(count, count, slants)
    result, error = solve_and_score(
        surface, render_capture(surface, lights, **options) * surface.mask, lights
    )
    assert (result.lamp_distance, result.warnings) == (np.inf, ())
    assert error < 2


@pytest.mark.parametrize(
    ("surface", "distance", "count", "slants"),
    [
        (make_relief(5), 1, 8, (25, 55)),
        (make_relief(6), 2, 4, (45, 45)),
        (make_relief(7), 5, 8, (45, 45)),
        (make_pebble(2), 1, 8, (25, 55)),
    ],
)
@pytest.mark.usefixtures("few_predictions")
def test_distance_of_near_sources_is_estimated(surface, distance, count, slants):
    lights = make_dome(distance, count, slants)
    images = render_capture(surface, lights, distance, gloss=0.1)
    result, error = solve_and_score(surface, images, lights)
    assert result.lamp_distance == pytest.approx(distance, rel=0.1)
    assert (error < 2, result.warnings) == (True, ())
    assert "image widths away" in result.assumptions[-1]
    if surface.mask.all() and distance == 1:
        preview = images[select_preview_index(result.lights)]
        assert (
            np.median(np.abs(build_reconstruction(result).shading - preview))
            < 0.04 * preview.mean()
        )


@pytest.mark.parametrize("as_positions", [False, True])
@pytest.mark.usefixtures("few_predictions")
def test_unequal_distances_are_fitted(as_positions):
    surface, lights, distances = make_relief(8), make_dome(8, 8), np.linspace(1.5, 2.5, 8)[:, None]
    images = render_capture(surface, lights * (2 / distances) ** 2, distances[:, 0])
    result, error = solve_and_score(
        surface, images, lights * (30 * distances if as_positions else 1)
    )
    assert (error < 2, result.warnings) == (True, ())
    assert result.lamp_distance == pytest.approx(2, rel=0.1)


@pytest.mark.usefixtures("few_predictions")
def test_three_near_sources_warn_unless_distance_is_specified():
    surface, lights = make_relief(9), make_dome(9, 3, (40, 50))
    images = render_capture(surface, lights, 2)
    assert "`lamp_distance`" in solve_and_score(surface, images, lights)[0].warnings[0]
    result, error = solve_and_score(surface, images, lights, lamp_distance=2)
    assert (error < 3, result.warnings, result.lamp_distance) == (True, (), 2)


@pytest.mark.usefixtures("few_predictions")
def test_wrong_specified_distance_is_used_with_warning():
    surface, lights = make_relief(10), make_dome(10, 6)
    result, _ = solve_and_score(
        surface, render_capture(surface, lights, 3), lights, lamp_distance="far"
    )
    assert (result.lamp_distance, "widths away" in result.warnings[0]) == (np.inf, True)


@pytest.mark.parametrize(
    ("surface", "fraction", "count", "slants"),
    [(make_relief(11), 0.3, 8, (25, 55)), (make_pebble(3), 2, 4, (35, 35))],
)
@pytest.mark.usefixtures("few_predictions")
def test_ambient_light_is_subtracted_or_estimated(surface, fraction, count, slants):
    lights = make_dome(11, count, slants)
    images = render_capture(surface, lights, ambient=fraction)
    result, fitted = solve_and_score(surface, images, lights)
    assert (fitted < 4, "ambient light" in result.warnings[0]) == (True, True)
    result, measured = solve_and_score(
        surface, images, lights, ambient=render_ambient(surface, fraction)
    )
    assert (measured < 2.5, result.warnings) == (True, ())


@pytest.mark.parametrize(
    ("surface", "slants", "factor", "size"),
    [(make_relief(12), (25, 55), 1.4, "large"), (make_pebble(4), (45, 45), 0.5, "small")],
)
@pytest.mark.usefixtures("few_predictions")
def test_scaled_slants_warn(surface, slants, factor, size):
    images = render_capture(surface, make_dome(12, 6, slants))
    result, _ = solve_and_score(surface, images, make_dome(12, 6, np.multiply(slants, factor)))
    assert f"slants all seem too {size}" in result.warnings[0]


@pytest.mark.usefixtures("few_predictions")
def test_uneven_illumination_warns_of_smooth_residual():
    surface, lights = make_relief(13), make_dome(13, 6)
    y, x = np.mgrid[-1:1:64j, -1:1:80j]
    aims = np.random.default_rng(13).normal(0, 1, (2, 6, 1, 1))
    images = render_capture(surface, lights) * np.exp(0.2 * (x * aims[0] + y * aims[1]))
    assert "smooth residual" in solve_and_score(surface, images, lights)[0].warnings[0]


@pytest.mark.parametrize("distance", [1e6, 2])
@pytest.mark.usefixtures("few_predictions")
def test_uncalibrated_relief_is_correct_up_to_inversion(distance):
    surface = make_relief(14)
    result, error = solve_and_score(
        surface, render_capture(surface, make_dome(14, 8), distance), None
    )
    flipped = surface.compute_error(result.normals * [-1, -1, 1])
    assert "`inside_out=True`" in result.warnings[0]
    assert min(error, flipped) < 3 and max(error, flipped) < 2 * result.expected_error.mean()
    assert error < flipped or distance > 2


@pytest.mark.parametrize("make_surface", [make_relief, make_pebble])
@pytest.mark.parametrize(("count", "angle"), [(4, 90), (4, 37), (8, 45)])
def test_rotation_is_detected(make_surface, count, angle):
    def find_motion(images):
        stack = ImageStack.from_frames(((p[..., None], p > 9) for p in images), count)
        return detect_motion(stack, ImageGrid.from_stack(stack, surface.mask))

    surface = make_surface(count, (96, 96) if make_surface is make_relief else 96)
    images = render_capture(surface, make_dome(count, count))
    assert not find_motion(images)
    indexed = enumerate(images)
    assert find_motion(
        [ndimage.rotate(p, angle * k, reshape=False, order=1, mode="reflect") for k, p in indexed]
    )


def test_invalid_distance_or_ambient_is_rejected():
    images = render_capture(make_relief(1), make_dome(1, 3))
    for options, cause in [
        ({"lamp_distance": 0}, "lamp_distance.*got 0"),
        ({"lamp_distance": np.nan}, "lamp_distance.*got nan"),
        ({"ambient": images[0, 1:]}, "ambient has shape"),
        ({"ambient": images.max(axis=0)}, "ambient is as bright"),
    ]:
        with pytest.raises(sf.InputError, match=cause):
            sf.photometric_stereo(images, **options)
