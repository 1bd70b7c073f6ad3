import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import shadeflow as sf

COV = [[0.25, 0.05, 0], [0.05, 0.16, -0.04], [0, -0.04, 0.09]]
AXIS = np.array([2, -1, 2]) / 3


def test_densities_match_scipy():
    lights = sf.UniformLights().sample(50, seed=0)
    expected = stats.multivariate_normal(AXIS, COV).logpdf(30 * lights)
    assert_allclose(sf.GaussianLights(AXIS, COV).log_density(30 * lights), expected)
    for concentration in (1e-3, 4, 1e6):
        law = sf.VonMisesFisherLights(5 * AXIS, concentration)
        expected = stats.vonmises_fisher(AXIS, concentration).logpdf(lights)
        assert_allclose(law.log_density(lights), expected)


def test_bounded_laws_are_zero_off_their_support():
    lights = np.outer([0.5, 1, 2], [0, 0, 1])
    assert_allclose(sf.BallLights().density(lights[::2]), [3 / (4 * np.pi), 0])
    for law in (sf.UniformLights(), sf.VonMisesFisherLights(AXIS, 0)):
        assert_allclose(law.density(lights), [0, 1 / (4 * np.pi), 0])


@pytest.mark.parametrize("concentration", [0, 1e-9, 3, 1e4, 1e18])
def test_von_mises_fisher_samples_match_distribution(concentration):
    lights = sf.VonMisesFisherLights(AXIS, concentration).sample(5000, seed=1)
    versines, rate = ((lights - AXIS) ** 2).sum(axis=1) / 2, max(concentration, 1e-9)
    assert_allclose(np.linalg.norm(lights, axis=1), 1)
    assert stats.kstest(versines, stats.truncexpon(2 * rate, scale=1 / rate).cdf).pvalue > 1e-3


def test_sample_is_deterministic_for_seed_or_generator():
    law = sf.BallLights()
    assert_array_equal(law.sample(4, 7), law.sample(4, np.random.default_rng(7)))
    assert law.sample(0).shape == (0, 3)


def test_covariance_accepts_diagonal_or_scalar():
    assert_array_equal(sf.GaussianLights(cov=[1, 2, 1e-20]).cov, np.diag([1, 2, 1e-20]))
    assert_array_equal(sf.GaussianLights(cov=2).cov, 2 * np.eye(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sf.GaussianLights(cov=np.diag([1, 1, -1])), "cov is not positive definite"),
        (lambda: sf.GaussianLights(cov=np.diag([1, 1, 0])), "cov is not positive definite"),
        (lambda: sf.GaussianLights(cov=np.eye(3) - np.outer(AXIS, AXIS)), "cov is not positive"),
        (lambda: sf.GaussianLights(cov=np.tri(3)), "cov is not symmetric"),
        (lambda: sf.GaussianLights(cov=np.eye(2)), "cov must be a 3×3 matrix"),
        (lambda: sf.GaussianLights(mean=[0, np.nan, 0]), "mean holds NaN"),
        (lambda: sf.GaussianLights(mean=[0, 0]), "mean must be one vector"),
        (lambda: sf.VonMisesFisherLights([0, 0, 0]), "direction"),
        (lambda: sf.VonMisesFisherLights(AXIS, -1), "concentration"),
        (lambda: sf.UniformLights().sample(-1), "count"),
    ],
)
def test_invalid_argument_is_named_in_error(call, message):
    with pytest.raises(ValueError, match=message):
        call()
