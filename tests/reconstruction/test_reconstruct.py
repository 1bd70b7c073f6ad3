import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.silhouette import inflate
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.rendering.shading import shade_matte

LIGHT = normalize_vectors([0.3, 0.5, 0.8])
METHODS = ["auto", *PAPER_SETTINGS]


@pytest.mark.parametrize("lighting", ["point", "hemispheric"])
@pytest.mark.parametrize("method", METHODS)
def test_shading_improves_on_the_inflated_silhouette(make_surface, method, lighting):
    surface = make_surface()
    image = shade_matte(surface.normals, LIGHT, lighting)
    result = sf.reconstruct(image, surface.mask, 3 * LIGHT, lighting, 1.0, method)
    assert surface.compute_error(result.normals) < 0.6 * surface.compute_error(
        inflate(surface.mask)
    )
    assert_allclose(np.linalg.norm(result.normals, axis=-1), surface.mask, atol=1e-5)
    assert_allclose(result.light, LIGHT)
    assert result.depth.shape == image.shape


@pytest.mark.parametrize("method", METHODS)
def test_mask_with_components_holes_and_spurs(sphere, method):
    mask = np.pad(sphere.mask, ((0, 0), (0, 70)))
    mask[:, 70:] = sphere.mask
    truth = np.pad(sphere.normals, ((0, 0), (0, 70), (0, 0)))
    truth[:, 70:] = sphere.normals
    mask[30:33, 30:33] = False
    mask[32, 60:68] = mask[1, 1] = mask[0, 66:69] = True
    result = sf.reconstruct(
        shade_matte(truth, LIGHT, "point"), mask, LIGHT, albedo=1.0, method=method
    )
    assert_allclose(np.linalg.norm(result.normals, axis=-1), mask, atol=1e-5)
    assert np.isfinite(result.depth).all()
    assert sphere.compute_error(result.normals[:, 70:]) < 5


@pytest.mark.parametrize("method", ["auto", "gradient"])
@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (3, 3), (2, 700)])
def test_thin_images_give_unit_normals(shape, method):
    image = np.random.default_rng(0).random(shape)
    for mask in (None, np.pad(np.ones(shape, bool), 2)):
        padded, iterations = np.pad(image, 2), None if method == "auto" else 100
        inputs = image if mask is None else padded, mask
        result = sf.reconstruct(*inputs, method=method, iterations=iterations)
        assert_allclose(np.linalg.norm(result.normals, axis=-1), result.mask, atol=1e-5)


def test_result_is_invariant_to_background_and_dtype(sphere):
    image = np.round(200 * shade_matte(sphere.normals, LIGHT, "point"))
    expected = sf.reconstruct(image, sphere.mask, LIGHT, albedo=200, method="intensity")
    cluttered = np.where(sphere.mask, image, 255).astype(np.uint8)
    other = sf.reconstruct(
        cluttered, 255 * sphere.mask, list(LIGHT), albedo=200, method="intensity"
    )
    assert_array_equal(other.normals, expected.normals)


def test_paper_method_estimates_unknown_lighting(make_surface):
    surface = make_surface(1, 128)
    result = sf.reconstruct(
        7 * shade_matte(surface.normals, LIGHT, "point"), surface.mask, method="gradient"
    )
    assert result.albedo == pytest.approx(7, rel=0.05)
    assert result.light @ LIGHT > np.cos(np.radians(6))
    residual = np.abs(result.shading - 7 * shade_matte(surface.normals, LIGHT, "point"))[
        surface.mask
    ]
    assert result.misfit == pytest.approx(residual.mean() / result.albedo)


@pytest.mark.parametrize("method", ["auto", "intensity"])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_nan_outside_the_mask_changes_nothing(sphere, method, channels):
    image = np.multiply.outer(shade_matte(sphere.normals, LIGHT, "point"), np.ones(channels))
    clean = sf.reconstruct(image, sphere.mask, LIGHT, albedo=1.0, method=method)
    image[~sphere.mask] = np.nan
    result = sf.reconstruct(image, sphere.mask, LIGHT, albedo=1.0, method=method)
    assert_array_equal(result.normals, clean.normals)


@pytest.mark.parametrize("method", ["auto", "intensity"])
def test_progress_rises_to_one(sphere, method):
    fractions = []
    sf.reconstruct(
        shade_matte(sphere.normals, LIGHT, "point"),
        sphere.mask,
        method=method,
        progress=fractions.append,
    )
    assert fractions == sorted(fractions)
    assert len(fractions) >= 3
    assert fractions[-1] == pytest.approx(1)


RAMP = np.linspace(0, 1, 400).reshape(20, 20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"image": np.where(RAMP > 0.5, np.nan, RAMP)}, "image is NaN"),
        ({"image": np.ones((20, 20))}, "image is constant"),
        ({"image": -RAMP}, "image has no positive value"),
        ({"image": np.ones((4, 4, 2))}, "image .*shape"),
        ({"image": "photo.png"}, "image .*array"),
        ({"mask": np.zeros((20, 20))}, "mask is empty"),
        ({"mask": np.ones((10, 20))}, "mask .*shape"),
        ({"mask": RAMP == 1}, "mask has only 1"),
        ({"light": (0, 0, 0)}, "light is zero"),
        ({"light": (0, 1)}, "three finite numbers"),
        ({"light": (0, np.nan, 1)}, "three finite numbers"),
        ({"light": (0, 0, -1)}, "leave it dark"),
        ({"albedo": -1}, "albedo.*-1"),
        ({"method": "gradients"}, "auto, intensity"),
        ({"lighting": "sun"}, "point, hemispheric"),
        ({"weights": {"gradient": 1}}, "method is 'auto'"),
        ({"iterations": 5}, "method is 'auto'"),
        ({"method": "gradient", "weights": {"gradients": 1}}, "weights.*'gradients'"),
        ({"method": "gradient", "weights": {"boundary": -1}}, "boundary.*-1"),
        ({"method": "gradient", "weights": {"boundary": np.nan}}, "boundary.*nan"),
        ({"method": "gradient", "weights": {"gradient": 0}}, "both intensity and gradient to 0"),
        ({"method": "gradient", "weights": [1, 2]}, "must be a mapping"),
        ({"method": "gradient", "iterations": 0}, "invalid iterations"),
        ({"method": "gradient", "iterations": 2.5}, "invalid iterations"),
    ],
)
def test_invalid_input_names_the_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        sf.reconstruct(**{"image": RAMP, **arguments})


def test_weights_replace_the_named_terms_and_iterations_caps_the_solve(make_surface):
    surface = make_surface(0, 48)
    inputs = shade_matte(surface.normals, LIGHT, "point"), surface.mask, LIGHT, "point", 1.0
    added = sf.reconstruct(*inputs, "gradient", weights={"cylindricity": 10})
    assert_array_equal(added.normals, sf.reconstruct(*inputs, "gradient-cylindricity").normals)
    assert added.converged and not added.warnings
    capped = sf.reconstruct(*inputs, "gradient", iterations=7)
    assert (capped.iterations, capped.converged) == (7, False)
    assert "Raise `iterations`" in capped.warnings[0]


@pytest.mark.parametrize("method", PAPER_SETTINGS)
def test_frame_with_no_silhouette_converges(terrain, method):
    image = shade_matte(terrain.normals, LIGHT, "hemispheric")
    result = sf.reconstruct(image, None, LIGHT, "hemispheric", 1.0, method)
    assert result.converged
    assert np.corrcoef(result.shading.ravel(), image.ravel())[0, 1] > 0.9
