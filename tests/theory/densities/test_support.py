import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shadeflow as sf

PATCH = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
CYLINDER = PATCH.replace(k2=0, g=0, h=0, i=0)
UNIFORM, GAUSSIAN = sf.UniformLights(), sf.GaussianLights([0.1, 0.4, 0.7], [0.3, 0.2, 0.1])
CLUSTERED = sf.VonMisesFisherLights([0, 1, 1], 4)
LAWS = [UNIFORM, GAUSSIAN, sf.BallLights(), CLUSTERED]


def sample_shading(patch, lights):
    light = lights.sample(10, seed=0)
    return light, sf.image_derivatives(patch, light)


@pytest.mark.parametrize("lights", LAWS, ids=repr)
@pytest.mark.parametrize(
    ("quantity", "patch", "codimension"),
    [
        ("gradient", PATCH, 0),
        ("gradient", CYLINDER, 1),
        ("gradient", sf.Patch(), 2),
        ("hessian", PATCH, None),
        ("hessian", PATCH.replace(g=0, h=0), 1),
        ("hessian", CYLINDER, 2),
    ],
)
def test_density_on_support_is_limit_of_small_noise(quantity, patch, codimension, lights):
    _, image = sample_shading(patch, lights)
    measured, noise = image.gradient if quantity == "gradient" else image.vech, 1e-8
    codimension = lights.unit_length if codimension is None else codimension
    noisy = getattr(sf, f"{quantity}_density")(patch, measured, lights, noise)
    actual = getattr(sf, f"{quantity}_density_on_support")(patch, measured, lights)
    assert_allclose(actual, noisy * (np.sqrt(2 * np.pi) * noise) ** codimension, rtol=1e-6)


def test_cylinder_gradient_is_uniform_on_segment():
    gradients = [[0, 0], [-1.9, 0], [2.1, 0], [1, 0.001]]
    actual = sf.gradient_density_on_support(sf.Patch(k1=2), gradients, UNIFORM)
    assert_allclose(actual, [0.25, 0.25, 0, 0])
    loose = sf.gradient_density_on_support(sf.Patch(k1=2), [1, 0.001], UNIFORM, tolerance=0.01)
    assert loose == pytest.approx(0.25)


def test_ranks_may_differ_within_an_array():
    patches = sf.Patch(k1=[2, 2, 0], k2=[1, 0, 0])
    actual = sf.gradient_density_on_support(patches, [[[0, 0]], [[0, 1e-3]]], UNIFORM)
    assert_allclose(actual, [[1 / (4 * np.pi), 0.25, 1], [1 / (4 * np.pi), 0, 0]], rtol=1e-6)


def test_hessian_density_is_zero_off_ellipsoid():
    vech = sample_shading(PATCH, UNIFORM)[1].vech
    off_support = np.multiply.outer([0, 0.999, 1.001], vech)
    assert not sf.hessian_density_on_support(PATCH, off_support, UNIFORM).any()


def test_ill_conditioned_support_tolerates_float32():
    patch = PATCH.replace(k2=1e-3, g=1e-4, h=2e-4, i=1e-3)
    vech = sample_shading(patch, UNIFORM)[1].vech
    rounded = sf.hessian_density_on_support(patch, vech.astype(np.float32), UNIFORM)
    assert_allclose(rounded, sf.hessian_density_on_support(patch, vech, UNIFORM), rtol=0.01)


@pytest.mark.parametrize("lights", [UNIFORM, CLUSTERED], ids=repr)
def test_joint_density_of_unit_lights_factorizes(lights):
    light, image = sample_shading(PATCH, lights)
    mirrored = light - 2 * np.outer(light @ PATCH.normal(), PATCH.normal())
    probability = lights.density(light) / (lights.density(light) + lights.density(mirrored))
    actual = sf.joint_density_on_support(PATCH, image.gradient, image.vech, lights)
    assert_allclose(actual, sf.gradient_density(PATCH, image.gradient, lights) * probability)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_joint_law_of_gaussian_lights_is_gaussian_in_gradient_and_intensity(scale):
    patch = PATCH.replace(k1=1.3 * scale, k2=-0.4 * scale, f=0, g=scale**2, h=0, i=0)
    _, image = sample_shading(patch, GAUSSIAN)
    response = np.column_stack([PATCH.dn(), PATCH.normal()])
    law = stats.multivariate_normal(GAUSSIAN.mean @ response, response.T @ GAUSSIAN.cov @ response)
    expected = law.pdf(np.column_stack([image.gradient / scale, image.intensity])) / scale**2
    assert_allclose(
        sf.joint_density_on_support(patch, image.gradient, image.vech, GAUSSIAN), expected
    )
    assert not sf.joint_density_on_support(
        patch, image.gradient, image.vech + 0.01 * scale**2, GAUSSIAN
    ).any()


@pytest.mark.parametrize("lights", LAWS, ids=repr)
def test_joint_law_broadcasts_over_patches_of_every_rank(lights):
    patches = PATCH.replace(
        k1=[1, 1, 1, 0, 0], k2=[2, 0, 0, 0, 0], f=[1, 1, 1, 1, 0], g=[1, 1, 0, 0, 0], h=0, i=0
    )
    image = sf.image_derivatives(patches, lights.sample(1, seed=0))
    actual = sf.joint_density_on_support(patches, image.gradient, image.vech, lights)
    scalar_arguments = zip(patches, image.gradient, image.vech, strict=True)
    assert_allclose(
        actual, [sf.joint_density_on_support(*arguments, lights) for arguments in scalar_arguments]
    )
    assert actual.min() > 0
    assert actual[-1] == 1
