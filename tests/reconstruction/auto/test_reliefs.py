import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import shadeflow as sf
from benchmarks.reliefs import AMBIGUOUS_KINDS, MAX_ERRORS_DEG, score_relief
from benchmarks.support.reliefs import REPORT_SEEDS, make_relief
from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.directions import normalize_vectors
from shadeflow.io.encodings import srgb_to_linear
from shadeflow.reconstruction.auto.border import classify_border
from shadeflow.reconstruction.auto.material import estimate_material
from shadeflow.reconstruction.auto.response import invert_regolith
from shadeflow.reconstruction.reflectance import Reflectance

LIGHT = normalize_vectors([0.3, 0.5, 0.8])
Y, X = np.mgrid[32:-32:-1, -32:32]
DISK = np.hypot(X, Y) < 28


def compute_normals(depth):
    row_slope, column_slope = np.gradient(depth)
    return normalize_vectors(np.dstack([-column_slope, row_slope, np.ones_like(depth)]))


BUMPS = compute_normals(
    25 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 4)
)


def get_codes(result):
    return {record.code for record in result.diagnostics}


@pytest.mark.parametrize("kind", ["coin", "letterbox", "collar", "asteroid"])
def test_generated_image_meets_its_target(kind):
    error, expected, _ = score_relief(make_relief(kind, REPORT_SEEDS[0]), kind in AMBIGUOUS_KINDS)
    assert error < MAX_ERRORS_DEG[kind]
    assert expected > error / 2


@pytest.mark.parametrize("kind", ["coin", "slab", "text_strip", "collar", "asteroid"])
def test_border_is_classified(kind):
    for relief in (make_relief(kind, seed) for seed in REPORT_SEEDS[:3]):
        gray = np.atleast_3d(srgb_to_linear(relief.image / 255)).mean(axis=-1)
        assert classify_border(gray, relief.mask) == ("contour" if kind == "asteroid" else "cut")


@pytest.mark.parametrize("lighting", ["point", "hemispheric"])
@pytest.mark.parametrize("light", [[0, 0, 1], [0, 0.2, 1], [1, 0, 0.2]])
def test_blob_has_a_contour_under_any_light(make_surface, light, lighting):
    for normals, mask in map(make_surface, range(3)):
        assert classify_border(sf.shade(normals, light, lighting), mask, lighting) == "contour"


@pytest.mark.parametrize("method", ["auto", "intensity"])
def test_border_is_decided_for_each_object_and_can_be_overridden(sphere, method):
    truth, mask = np.hstack([sphere.normals, BUMPS]), np.hstack([sphere.mask, DISK])
    arguments = sf.shade(truth, LIGHT), mask, LIGHT, "point", 1.0, method
    result, inflated = sf.reconstruct(*arguments), sf.reconstruct(*arguments, border="contour")
    error = sf.angular_error(result.normals, truth)
    assert error[:, :64][sphere.mask].mean() < 5
    assert error[:, 64:][DISK].mean() < 9
    assert sf.angular_error(inflated.normals, truth)[:, 64:][DISK].mean() > 15
    assert result.border == "contour"


def test_inside_out_returns_the_other_interpretation():
    image = sf.shade(BUMPS, LIGHT * [-1, -1, 1])
    default, inverted = (sf.reconstruct(image, inside_out=flag) for flag in (False, True))
    assert (default.border, default.is_ambiguous) == ("cut", True)
    errors = [sf.angular_error(result.normals, BUMPS).mean() for result in (inverted, default)]
    assert errors[0] < errors[1] / 2
    assert inverted.light[1] < 0 < default.light[1]
    assert_array_equal(inverted.shading, default.shading)


def test_expected_error_covers_both_interpretations_under_horizontal_light():
    image = sf.shade(BUMPS, [0.7, 0, 0.7])
    result = sf.reconstruct(image)
    errors = [sf.angular_error(result.normals * [s, s, 1], BUMPS).mean() for s in (1, -1)]
    assert result.expected_error.mean() > 0.45 * max(errors)
    assert "ambiguous_relief" in get_codes(result)
    assert not sf.reconstruct(image, light=[0.7, 0, 0.7]).warnings


def test_bevel_determines_a_light_from_below():
    normals = compute_normals(ndimage.gaussian_filter(2.0 * DISK, 1))
    result = sf.reconstruct(sf.shade(normals, [0.2, -0.6, 0.7]), DISK)
    assert result.light[1] < -0.3


def test_fine_detail_survives_into_the_depth():
    rng = np.random.default_rng(1)
    pits = -8 * ndimage.gaussian_filter(1.0 * (rng.random((160, 160)) < 0.004), 1.5)
    image = sf.shade(compute_normals(pits), LIGHT) + rng.normal(0, 0.005, pits.shape)
    actual, expected = (
        z - ndimage.gaussian_filter(z, 4) for z in (sf.reconstruct(image).depth, pits)
    )
    assert np.corrcoef(actual.ravel(), expected.ravel())[0, 1] > 0.6
    assert 0.4 < actual.std() / expected.std() < 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"border": "contour"}, "fills the frame"),
        ({"border": "edge"}, "border"),
        ({"inside_out": True, "light": LIGHT}, "conflicts with `light`"),
        ({"inside_out": "no"}, "True or False"),
    ],
)
def test_invalid_relief_arguments_are_rejected(arguments, message):
    with pytest.raises(ValueError, match=message):
        sf.reconstruct(sf.shade(BUMPS, LIGHT), **arguments)


@pytest.mark.parametrize("weight", [0.5, 1])
def test_regolith_matches_its_formula_and_is_invertible(sphere, weight):
    normals = sphere.normals[sphere.normals[..., 2] > 0.2]
    incidence, emission = np.maximum(normals @ LIGHT, 0), normals[:, 2]
    image = sf.shade(normals, LIGHT, lommel_seeliger=weight)
    assert_allclose(image, incidence * (1 - weight + 2 * weight / (incidence + emission)))
    material = Reflectance(LIGHT, "point", lommel_seeliger=weight)
    matte, slope = invert_regolith(material, image, emission)
    assert_allclose(matte, incidence, atol=1e-9)
    shifted, _ = invert_regolith(material, image, emission + 1e-6)
    assert_allclose(slope, (shifted - matte) / 1e-6, atol=1e-4)


@pytest.mark.parametrize("weight", [0, 0.5, 1])
def test_regolith_is_recognized(sphere, weight):
    result = sf.reconstruct(sf.shade(sphere.normals, LIGHT, lommel_seeliger=weight), sphere.mask)
    assert result.lommel_seeliger == weight
    assert compute_angle_deg(result.light, LIGHT) < 6
    assert result.misfit < 0.03


@pytest.mark.parametrize(
    ("lighting", "ambient"), [("point", 0), ("point", 0.15), ("hemispheric", 0)]
)
def test_material_is_estimated_under_a_known_light(make_surface, lighting, ambient):
    normals, mask = make_surface(1, 128)
    image = ambient + 0.6 * sf.shade(normals, LIGHT, lighting)
    material = estimate_material(image, mask, LIGHT, lighting)
    assert (material.albedo, material.ambient) == pytest.approx((0.6, ambient), abs=0.01)


def test_background_in_the_mask_is_not_attributed_to_gloss(sphere):
    image = np.pad(np.where(sphere.mask, sf.shade(sphere.normals, LIGHT), 8), 8, constant_values=8)
    mask = ndimage.binary_dilation(np.pad(sphere.mask, 8), iterations=6)
    result = sf.reconstruct(image, mask, LIGHT, albedo=1, method="intensity", restarts=0)
    assert "border_residual" in get_codes(result)
    assert "large_residual" not in get_codes(result)
