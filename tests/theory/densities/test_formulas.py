import inspect
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import lebedev_rule
from scipy.special import log_ndtr, logsumexp

import shadeflow as sf
from shadeflow.theory.cubic import compute_numerical_response

PATCH = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
CYLINDER = PATCH.replace(k2=0, g=0, h=0, i=0)
RESPONSE = compute_numerical_response(PATCH)
GAUSSIAN = sf.GaussianLights([0.1, 0.4, 0.7], [[2, 0.05, 0], [0.05, 0.16, -0.01], [0, -0.01, 1e-3]])
UNIFORM, BALL = sf.UniformLights(), sf.BallLights()
CLUSTERED = sf.VonMisesFisherLights([0, 1, 1], 4)
LAWS = [UNIFORM, GAUSSIAN, BALL, CLUSTERED]
QUANTITIES = {
    "gradient": (slice(0, 2), sf.log_gradient_density),
    "hessian": (slice(2, 5), sf.log_hessian_density),
    "joint": (
        slice(0, 5),
        lambda p, y, *rest: sf.log_joint_density(p, y[..., :2], y[..., 2:], *rest),
    ),
}


@pytest.mark.parametrize(
    ("quantity", "noise"), [("gradient", 0), ("hessian", 0), *((name, 0.1) for name in QUANTITIES)]
)
def test_gaussian_log_density_matches_scipy_in_tails(quantity, noise):
    columns, log_density = QUANTITIES[quantity]
    response = RESPONSE[:, columns]
    cov = response.T @ GAUSSIAN.cov @ response + noise**2 * np.eye(response.shape[1])
    points = np.random.default_rng(0).normal(size=(4, len(cov))) * [[0.1], [1], [1e2], [1e6]]
    expected = stats.multivariate_normal(GAUSSIAN.mean @ response, cov).logpdf(points)
    assert_allclose(log_density(PATCH, points, GAUSSIAN, noise), expected, rtol=1e-8)


def test_frontal_gradient_density_factorizes():
    actual = sf.gradient_density(sf.Patch(k1=2, k2=-0.5), [0.3, 0.4], sf.GaussianLights())
    assert actual == pytest.approx(stats.norm(0, 2).pdf(0.3) * stats.norm(0, 0.5).pdf(0.4))


def test_uniform_gradient_density_matches_closed_form():
    actual = sf.gradient_density(sf.Patch(k1=2, k2=1), [[0, 0], [1.2, 0], [2, 0], [3, 0]], UNIFORM)
    assert_allclose(actual, np.array([1, 1 / 0.8, 0, 0]) / (4 * np.pi))


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.parametrize("lights", [UNIFORM, BALL, CLUSTERED], ids=repr)
@pytest.mark.parametrize("patch", [PATCH, CYLINDER], ids=["saddle", "cylinder"])
def test_noisy_density_matches_quadrature_over_lights(patch, lights, quantity):
    points, weights = lebedev_rule(89)
    if lights is BALL:
        radii, radial_weights = np.polynomial.legendre.leggauss(24)
        points = np.kron((radii + 1) / 2, points)
        weights = np.kron(radial_weights * (radii + 1) ** 2 / 8, weights)
    columns, log_density = QUANTITIES[quantity]
    observed = np.array([0.4, -0.9, 0.2, 0.5, -1.5])[columns]
    residuals = observed - points.T @ compute_numerical_response(patch)[:, columns]
    terms = stats.norm(0, 0.4).logpdf(residuals).sum(axis=1) + lights.log_density(points.T)
    expected = logsumexp(terms, b=weights)
    assert log_density(patch, observed, lights, 0.4) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("noise", [1e-7, 1e-12, 1e-100])
@pytest.mark.parametrize("lights", [*LAWS, sf.VonMisesFisherLights([1, 1, 1], 1e5)], ids=repr)
def test_noisy_density_converges_to_noiseless_density(lights, noise):
    measured = lights.sample(20, seed=0) @ RESPONSE
    for quantity in ["gradient"] if lights.unit_length else ["gradient", "hessian"]:
        columns, log_density = QUANTITIES[quantity]
        expected = log_density(PATCH, measured[:, columns], lights)
        assert_allclose(
            log_density(PATCH, measured[:, columns], lights, noise), expected, atol=1e-5
        )


@pytest.mark.parametrize("noise", [1e-6, 0.01, 100])
def test_noisy_cylinder_density_matches_blurred_segment(noise):
    positions = np.array([0, 1.9, 2 - noise, 2, 2 + 3 * noise, 2 + 1000 * noise])
    near, far = log_ndtr((2 - positions) / noise), log_ndtr((-2 - positions) / noise)
    expected = near + np.log(-np.expm1(far - near) / 4) + stats.norm(0, noise).logpdf(noise)
    gradient = np.column_stack([positions, np.full(6, noise)])
    actual = sf.log_gradient_density(sf.Patch(k1=2), gradient, UNIFORM, noise)
    assert_allclose(actual, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("lights", LAWS, ids=repr)
def test_density_equals_noise_density_without_signal(lights):
    for patch, noise in [(sf.Patch(slant=0.3), 0.2), (PATCH, 1e9)]:
        actual = sf.log_hessian_density(patch, [noise, 0, -noise], lights, noise)
        assert actual == pytest.approx(stats.norm(0, noise).logpdf([noise, 0, noise]).sum())


powers = st.integers(-12, 12).map(lambda power: 10.0**power)


@given(powers, powers, powers, st.sampled_from([PATCH, CYLINDER]))
def test_noisy_log_density_is_finite(noise, distance, concentration, patch):
    observed = distance * np.array([0.4, -0.9, 0.2, 0.5, -1.5])
    for lights in [*LAWS, sf.VonMisesFisherLights([0, 1, 1], concentration)]:
        for columns, log_density in QUANTITIES.values():
            assert np.isfinite(log_density(patch, observed[columns], lights, noise))


def test_joint_density_accepts_separate_noise_levels():
    cov = RESPONSE.T @ RESPONSE + np.diag([0.01, 0.01, 4, 4, 4])
    actual = sf.joint_density(PATCH, [1, 0], [0, 2, 1], sf.GaussianLights(), noise=(0.1, 2))
    assert actual == pytest.approx(stats.multivariate_normal(cov=cov).pdf([1, 0, 0, 2, 1]))


@pytest.mark.parametrize("lights", LAWS, ids=repr)
@pytest.mark.parametrize("noise", [0, 0.2])
def test_patches_broadcast_against_measurements(lights, noise):
    patches = PATCH.replace(k1=[[1], [2]], slant=[[0], [1]])
    measured = np.random.default_rng(0).normal(size=(3, 5)) / 10
    regular = QUANTITIES if noise else ["gradient", "hessian"][: 2 - lights.unit_length]
    for columns, log_density in map(QUANTITIES.get, regular):
        points = measured[:, columns]
        expected = [[log_density(row[0], y, lights, noise) for y in points] for row in patches]
        assert_allclose(log_density(patches, points, lights, noise), expected)
        assert isinstance(expected[0][0], float)
        assert log_density(PATCH, points[:0], lights, noise).shape == (0,)


@pytest.mark.parametrize(
    ("quantity", "patch", "lights"),
    [
        ("gradient", CYLINDER, GAUSSIAN),
        ("gradient", sf.Patch(), UNIFORM),
        ("gradient", PATCH.replace(k2=[1, 0]), BALL),
        ("hessian", PATCH, UNIFORM),
        ("hessian", PATCH, CLUSTERED),
        ("hessian", CYLINDER, GAUSSIAN),
        ("hessian", PATCH.replace(g=0, h=0), BALL),
        ("joint", PATCH, GAUSSIAN),
    ],
)
def test_singular_law_error_names_both_fixes(quantity, patch, lights):
    columns, log_density = QUANTITIES[quantity]
    with pytest.raises(sf.SingularLawError, match=f"noise > 0.*{quantity}_density_on_support"):
        log_density(patch, np.zeros(5)[columns], lights)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gradient": [0, np.nan]}, "gradient holds NaN"),
        ({"gradient": [0, 0, 0]}, r"gradient has shape \(3,\)"),
        (
            {"gradient": np.zeros((3, 2)), "patch": PATCH.replace(f=[1, 2])},
            r"patch \(2,\), gradient",
        ),
        ({"noise": -1}, "noise is -1"),
        ({"noise": np.nan}, "noise holds NaN"),
        ({"noise": [1, 2]}, "noise has shape"),
        ({"noise": 1e-200}, "noise is 1e-200, too small"),
        ({"lights": sf.UniformLights}, "lights must be a LightLaw"),
        ({"patch": [PATCH, PATCH]}, "patch must be one Patch.*got list"),
    ],
)
def test_invalid_argument_is_named_in_error(changes, message):
    with pytest.raises(ValueError, match=message):
        sf.gradient_density(**{"patch": PATCH, "gradient": [0, 0], "lights": UNIFORM} | changes)


STANDARD_GAUSSIAN = sf.GaussianLights()


def test_likelihood_favors_cylinders_aligned_with_isophote():
    k2 = np.array([1, -1e-2, 1e-6])
    aligned, misaligned = sf.curvature_likelihood([0.5, 0], 1, k2, [[0], [0.3]], STANDARD_GAUSSIAN)
    assert_allclose(aligned, stats.norm.pdf(0.5) * stats.norm.pdf(0) / np.abs(k2))
    assert misaligned[0] > 1e40 * misaligned[1] > misaligned[2]
    assert np.isfinite(sf.log_curvature_likelihood([0.5, 0], 1, k2, 0.3, STANDARD_GAUSSIAN)).all()


def test_noise_bounds_cylinder_likelihood():
    actual = sf.curvature_likelihood(
        [0.5, 0], 1, 0, 0, STANDARD_GAUSSIAN, noise=0.1, slant=np.pi / 3
    )
    assert actual == pytest.approx(
        stats.norm(0, np.hypot(2, 0.1)).pdf(0.5) * stats.norm(0, 0.1).pdf(0)
    )


def test_density_has_its_name_and_the_signature_of_its_logarithm():
    assert pickle.loads(pickle.dumps(sf.joint_density)) is sf.joint_density
    assert inspect.signature(sf.joint_density) == inspect.signature(sf.log_joint_density)
