import csv
import json
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import shadeflow as sf
from benchmarks.support.scenes import load_photograph, make_blob_case, make_box_case
from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.photometry import estimate_noise, find_clipped_pixels
from shadeflow.core.seeds import create_rng
from shadeflow.core.silhouette import inflate
from shadeflow.pipeline.prior_evaluation.scores import load_labeled_images
from shadeflow.reconstruction.auto import pyramid
from shadeflow.reconstruction.auto.constants import AutoConstants
from shadeflow.rendering.lights import perturb_light, sample_cap
from shadeflow.rendering.shading import shade_matte

LIGHT = normalize_vectors([0.3, 0.5, 0.8])


@pytest.mark.parametrize(
    "light", [LIGHT, normalize_vectors([-0.4, -0.5, 0.8])], ids=["above", "below"]
)
@pytest.mark.parametrize("lighting", ["point", "hemispheric"])
def test_light_and_albedo_are_estimated_for_any_tilt(make_surface, lighting, light):
    surface = make_surface(1, 128)
    result = sf.reconstruct(
        0.6 * shade_matte(surface.normals, light, lighting), surface.mask, None, lighting
    )
    assert compute_angle_deg(result.light, light) < 5
    assert result.albedo == pytest.approx(0.6, rel=0.02)
    assert surface.compute_error(result.normals) < 7
    assert not result.warnings


@pytest.mark.parametrize("seed", [5, 8])
def test_ambiguous_band_is_not_mirrored(seed):
    # From the network's normals alone, these two have errors of 10° and 5°.
    case = make_blob_case(create_rng(seed, "unseen"), 405)
    assert (
        case.compute_error(sf.reconstruct(case.image, case.mask, case.light, "hemispheric").normals)
        < 2.5
    )


def test_wrong_light_is_refined_only_with_refine_light(make_surface):
    surface, wrong_light = make_surface(1, 128), perturb_light(LIGHT, "cw", np.radians(22.5))
    image = shade_matte(surface.normals, LIGHT, "hemispheric")
    kept = sf.reconstruct(image, surface.mask, wrong_light, "hemispheric")
    refined = sf.reconstruct(image, surface.mask, wrong_light, "hemispheric", refine_light=True)
    assert_allclose(kept.light, wrong_light)
    assert compute_angle_deg(refined.light, LIGHT) < 3
    assert surface.compute_error(refined.normals) < 5 < surface.compute_error(kept.normals)


@pytest.mark.parametrize("exposure", [2.0**-40, 6e4])
def test_result_is_invariant_to_exposure(make_surface, exposure):
    surface = make_surface()
    image = shade_matte(surface.normals, LIGHT, "point")
    baseline, scaled = (sf.reconstruct(image * gain, surface.mask) for gain in (1, exposure))
    assert compute_angle_deg(scaled.normals, baseline.normals)[surface.mask].mean() < 0.5
    assert scaled.albedo / exposure == pytest.approx(baseline.albedo, rel=0.005)


def test_ambient_light_is_estimated(make_surface):
    surface = make_surface(1, 128)
    result = sf.reconstruct(
        0.15 + 0.7 * shade_matte(surface.normals, LIGHT, "point"), surface.mask, LIGHT
    )
    assert (result.albedo, result.ambient) == pytest.approx((0.7, 0.15), abs=0.02)
    assert surface.compute_error(result.normals) < 5


def test_wrong_initial_light_adds_no_ambient(make_surface):
    surface = make_surface(1, 128)
    image = shade_matte(surface.normals, normalize_vectors([0, 0.1, 1]), "point")
    result = sf.reconstruct(image, surface.mask, [0, 0.55, 0.85], albedo=1, refine_light=True)
    assert result.ambient == 0
    assert surface.compute_error(result.normals) < 0.4 * surface.compute_error(
        inflate(surface.mask)
    )


def test_initial_light_is_used_despite_a_silhouette(make_surface):
    surface = make_surface(1)
    image = shade_matte(surface.normals, LIGHT, "point")
    initial_lights = [perturb_light(LIGHT, way, 0.4) for way in ("cw", "ccw")]
    first, second = (
        sf.reconstruct(image, surface.mask, light, refine_light=True) for light in initial_lights
    )
    assert not np.array_equal(first.normals, second.normals)
    assert "light_refined" in {record.code for record in first.diagnostics}


def shade_soft_light(normals):
    rng = np.random.default_rng(0)
    return sf.shade(normals, [sample_cap(rng, LIGHT, np.radians(45)) for _ in range(200)]) / 200


@pytest.mark.parametrize(
    ("render", "cause", "max_error"),
    [
        (shade_soft_light, "soft light", 4),
        (lambda normals: sf.shade(normals, LIGHT, gamma=2), "tone curve", 7.5),
        (lambda normals: sf.shade(normals, LIGHT, gamma=0.45), "tone curve", 7.5),
    ],
    ids=["soft", "power 2", "power 0.45"],
)
def test_response_curve_is_detected_with_a_calibrated_expected_error(
    make_surface, render, cause, max_error
):
    surfaces = [make_surface(seed, 128) for seed in range(4)]
    results = [sf.reconstruct(render(surface.normals), surface.mask) for surface in surfaces]
    error = np.mean([s.compute_error(r.normals) for s, r in zip(surfaces, results, strict=True)])
    assert error < max_error
    assert 0.5 < np.mean([np.nanmean(result.expected_error) for result in results]) / error < 2.5
    assert sum(cause in " ".join(result.assumptions) for result in results) >= 3


def test_constants_of_earlier_format_versions_load():
    saved = json.loads(Path(__file__).with_name("constants_v2.json").read_text())
    constants = AutoConstants.from_json(saved)
    assert constants.photograph.prior_edges == saved["photograph"]["smoothness"]
    assert AutoConstants.from_json(constants.to_json()) == constants
    version_3 = json.dumps(constants.to_json()).replace("model_error", "misfit")
    assert AutoConstants.from_json(json.loads(version_3.replace("contour", "outline"))) == constants


def test_noise_is_estimated_and_tolerated(make_surface):
    surface = make_surface(1, 128)
    noise = np.random.default_rng(0).normal(0, 0.02, surface.mask.shape)
    image = shade_matte(surface.normals, LIGHT, "hemispheric") + noise
    result = sf.reconstruct(image, surface.mask, LIGHT, "hemispheric")
    assert result.noise == pytest.approx(0.02, rel=0.1)
    assert surface.compute_error(result.normals) < 5
    assert estimate_noise(image - noise, surface.mask) < 1e-3


def test_highlight_does_not_become_a_spike(sphere):
    highlight = (
        8 * np.maximum(sphere.normals @ normalize_vectors(LIGHT + np.array([0, 0, 1])), 0) ** 300
    )
    result = sf.reconstruct(shade_matte(sphere.normals, LIGHT, "point") + highlight, sphere.mask)
    assert sphere.compute_error(result.normals) < 3
    assert result.albedo == pytest.approx(1, rel=0.1)


def test_clipped_pixels_are_a_lower_bound(make_surface):
    surface = make_surface(1, 128)
    exact = shade_matte(surface.normals, LIGHT, "point")
    result = sf.reconstruct(np.minimum(exact, 0.85), surface.mask, LIGHT)
    assert result.albedo == pytest.approx(1, abs=0.1)
    assert surface.compute_error(result.normals) < 0.6 * surface.compute_error(
        inflate(surface.mask)
    )
    assert "overexposed" in result.warnings[0]
    assert not find_clipped_pixels(np.round(255 * exact), surface.mask).any()


def test_normals_are_discontinuous_at_an_occlusion():
    y, x = np.mgrid[1:-1:160j, -1.4:1.4:224j]
    truth = np.zeros((*x.shape, 3))
    for center, radius in ((-0.4, 0.9), (0.65, 0.65)):
        offset = np.dstack([x - center, y]) / radius
        height = 1 - np.square(offset).sum(axis=-1)
        truth[height > 0] = np.dstack([offset, np.sqrt(np.abs(height))])[height > 0]
    mask = truth.any(axis=-1)
    result = sf.reconstruct(shade_matte(truth, LIGHT, "point"), mask, LIGHT)
    assert result.normals[80, 117, 0] < -0.5 < 0.05 < result.normals[80, 105, 0]
    assert compute_angle_deg(result.normals, truth)[mask].mean() < 4


def test_relief_needs_no_silhouette(terrain):
    image = shade_matte(terrain.normals, LIGHT, "point")
    assert terrain.compute_error(sf.reconstruct(image, light=LIGHT, albedo=1).normals) < 6
    estimated = sf.reconstruct(image)
    assert estimated.light[1] > 0
    assert terrain.compute_error(estimated.normals) < 0.7 * terrain.compute_error(
        inflate(terrain.mask)
    )
    assert any("from above" in message for message in estimated.assumptions)


def test_large_image_is_downsampled_and_restored(make_surface, monkeypatch):
    monkeypatch.setattr(pyramid, "MAX_SOLVE_PIXELS", 3000)
    surface = make_surface(1, 128)
    result = sf.reconstruct(shade_matte(surface.normals, LIGHT, "point"), surface.mask, LIGHT)
    assert max(result.solved_size) < 90
    assert any("reduced size" in message for message in result.assumptions)
    assert surface.compute_error(result.normals) < 6


def test_result_is_invariant_to_padding(make_surface):
    surface, margins = make_surface(), ((40, 3), (0, 90))
    image = shade_matte(surface.normals, LIGHT, "point")
    wide = sf.reconstruct(np.pad(image, margins), np.pad(surface.mask, margins))
    assert_allclose(
        wide.normals[40:-3, :-90], sf.reconstruct(image, surface.mask).normals, atol=1e-6
    )


def test_nearly_black_image_is_rejected():
    with pytest.raises(ValueError, match="black or constant"):
        sf.reconstruct(np.pad(np.ones((1, 1)), 20))


@pytest.mark.parametrize(("name", "matte"), [("harvard_cat", True), ("diligent_reading", False)])
def test_only_non_matte_surface_warns(shared_data, name, matte):
    directory = shared_data / "photos" / name
    row = list(csv.DictReader((directory / "lights.csv").read_text().splitlines()))[3]
    mask = iio.imread(directory / "mask.png") > 0
    result = sf.reconstruct(iio.imread(directory / row["file"]), mask)
    assert any("uniform matte" in warning for warning in result.warnings) != matte
    if matte:
        assert (
            compute_angle_deg(result.normals, np.load(directory / "normals.npy"))[mask].mean() < 14
        )


def test_strong_highlights_are_not_classified_as_regolith(shared_data):
    case = load_photograph("diligent_reading", 6)
    assert sf.reconstruct(case.image, case.mask).lommel_seeliger == 0


def test_colored_spots_are_not_reconstructed_as_shape(make_surface):
    surface = make_surface(1, 128)
    rows, columns = np.indices(surface.mask.shape)
    spots = (np.hypot(rows % 40 - 20, columns % 40 - 20) < 11)[..., None]
    image = shade_matte(surface.normals, LIGHT, "point")[..., None] * np.where(
        spots, [0.7, 0.3, 0.1], 0.8
    )
    result = sf.reconstruct(image, surface.mask)
    gray_result = sf.reconstruct(image @ [0.2126, 0.7152, 0.0722], surface.mask)
    assert not np.allclose(result.normals, gray_result.normals, atol=0.01)
    assert surface.compute_error(result.normals) < 0.8 * surface.compute_error(
        inflate(surface.mask)
    )
    assert "albedo_edges" in {record.code for record in result.diagnostics}
    assert_array_equal(sf.reconstruct(image, surface.mask).normals, result.normals)


def test_edges_of_a_box_are_convex():
    box = make_box_case(create_rng(1, "test"))
    assert box.compute_error(sf.reconstruct(box.image, box.mask).normals) < 8


def test_expected_error_predicts_actual_error():
    expected, actual = [], []
    for rendering in load_labeled_images()[:4]:
        result = sf.reconstruct(rendering.color, rendering.mask)
        assert_array_equal(np.isnan(result.expected_error), ~rendering.mask)
        expected += [*result.expected_error[rendering.mask]]
        actual += [
            *compute_angle_deg(result.normals[rendering.mask], rendering.normals[rendering.mask])
        ]
    best_quarter, *_, worst_quarter = np.array_split(np.take(actual, np.argsort(expected)), 4)
    assert np.mean(expected) == pytest.approx(np.mean(actual), rel=0.3)
    assert best_quarter.mean() < worst_quarter.mean() / 2


@pytest.mark.parametrize("kind", ["diagonal", "specks", "long"])
def test_thin_or_scattered_mask_gives_a_result(kind):
    rows, columns = np.indices((3, 9000) if kind == "long" else (300, 300))
    mask = {"diagonal": rows == columns, "specks": rows % 70 + columns % 70 == 0, "long": rows == 1}
    result = sf.reconstruct(2 + np.sin(rows + columns / 9), mask[kind])
    assert_allclose(np.linalg.norm(result.normals, axis=-1), mask[kind], atol=1e-5)
    assert np.isfinite(result.expected_error[mask[kind]]).all()


@pytest.mark.parametrize("shininess", [150, 1500])
@pytest.mark.parametrize("gloss", [2, 4])
def test_highlight_is_not_classified_as_a_tone_curve(gloss, shininess):
    y, x = np.mgrid[1.05:-1.05:128j, -1.05:1.05:128j]
    mask = x**2 + y**2 < 1
    normals = np.dstack([x, y, np.sqrt(np.abs(1 - x**2 - y**2))]) * mask[..., None]
    result = sf.reconstruct(sf.shade(normals, LIGHT, gloss=gloss, shininess=shininess), mask)
    assert not any("tone curve" in message for message in result.assumptions)
    assert sf.angular_error(result.normals, normals)[mask].mean() < 5
