import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shadeflow as sf

PATCH = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)

terms, curvatures = st.floats(-1, 1), st.floats(0.2, 2) | st.floats(-2, -0.2)
curved_patches = st.builds(sf.Patch, st.floats(0, 1), terms, curvatures, curvatures, *[terms] * 5)
lights = st.tuples(terms, terms, terms)


def shade_by_finite_differences(patch, light, ambient=0.0, step=1e-4):
    image = sf.render_patch(patch, light, size=3, extent=step, ambient=ambient).image[::-1].T
    along_x, along_y = image[:, 1], image[1]
    mixed = (image[2, 2] - image[2, 0] - image[0, 2] + image[0, 0]) / 4
    gradient = np.array([along_x, along_y]) @ [-0.5, 0, 0.5] / step
    return (
        image[1, 1],
        gradient,
        np.array([along_x @ [1, -2, 1], mixed, along_y @ [1, -2, 1]]) / step**2,
    )


@given(curved_patches, lights)
def test_recover_light_inverts_shading_with_zero_residual(patch, light):
    intensity, gradient, vech = shade_by_finite_differences(patch, light, ambient=0.5)
    actual = sf.image_derivatives(patch, light, ambient=0.5)
    assert_allclose([actual.intensity, *actual.gradient], [intensity, *gradient], atol=1e-5)
    assert_allclose(actual.vech, vech, atol=1e-4)
    assert_allclose(sf.recover_light(patch, intensity, gradient, 0.5), light, atol=1e-5)
    assert_allclose(sf.shading_residual(patch, intensity, gradient, vech, 0.5), 0, atol=1e-4)


def test_hessian_recovers_light_only_with_exact_formula():
    light = [0.3, -0.5, 0.8]
    intensity, gradient, vech = shade_by_finite_differences(PATCH, light)
    assert_allclose(sf.recover_light_from_hessian(PATCH, vech), light, atol=1e-6)
    assert np.linalg.norm(sf.recover_light_from_hessian(PATCH, vech, "printed") - light) > 0.5
    assert (
        np.abs(sf.shading_residual(PATCH, intensity, gradient, vech, formula="printed")).max() > 0.5
    )


def test_shading_residual_is_zero_on_generalized_cylinder():
    cylinder = PATCH.replace(k2=0, g=0, h=0, i=0)
    measured = shade_by_finite_differences(cylinder, [0.3, -0.5, 0.8])
    assert_allclose(sf.shading_residual(cylinder, *measured), 0, atol=1e-6)
    with pytest.raises(ValueError, match="patch is flat in a direction"):
        sf.shading_residual(cylinder.replace(h=1), *measured)


def test_patches_broadcast_against_lights():
    patches, light = PATCH.replace(k1=[[1], [2]]), np.random.default_rng(0).normal(size=(5, 3))
    actual, expected = sf.image_derivatives(patches, light), np.broadcast_to(light, (2, 5, 3))
    assert actual.third.shape == (2, 5, 2, 2, 2)
    assert_allclose(sf.recover_light(patches, actual.intensity, actual.gradient), expected)
    assert_allclose(sf.recover_light_from_hessian(patches, actual.vech), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.recover_light(sf.Patch(), 1, [0, 0]), "patch is flat"),
        (lambda: sf.recover_light(PATCH.replace(k2=[1, 0]), 1, [0, 0]), r"patch at index \(1,\)"),
        (lambda: sf.recover_light(PATCH, np.nan, [0, 0]), "intensity holds NaN"),
        (lambda: sf.recover_light(PATCH, 1, [0, 0, 0]), "gradient has shape"),
        (lambda: sf.recover_light(PATCH, [1, 1, 1], np.eye(2)), r"intensity \(3,\), gradient"),
        (lambda: sf.recover_light_from_hessian(sf.Patch(k1=1, k2=1), [1, 0, 1]), "patch has a D²n"),
        (lambda: sf.image_derivatives(PATCH, [0, 1]), "light has shape"),
    ],
)
def test_invalid_argument_is_named_in_error(call, message):
    with pytest.raises(ValueError, match=message):
        call()
