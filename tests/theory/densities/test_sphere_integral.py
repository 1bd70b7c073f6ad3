import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import lebedev_rule
from scipy.special import logsumexp

from shadeflow.theory.densities.sphere_integral import compute_log_sphere_integral

POINTS, WEIGHTS = lebedev_rule(131)
vectors = st.tuples(*[st.floats(-5, 5)] * 3).map(np.array)


@given(vectors, vectors, vectors)
def test_smooth_integrand_matches_lebedev_quadrature(alpha, beta, linear_term):
    exponent = -((alpha - beta * POINTS.T) ** 2).sum(axis=1) + linear_term @ POINTS
    expected = logsumexp(exponent, b=WEIGHTS)
    assert compute_log_sphere_integral(alpha, beta, linear_term) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("beta", [1e-9, 1, 1e3, 1e7])
@pytest.mark.parametrize("radius", [0.01, 1, 30])
@pytest.mark.parametrize("concentration", [0, 1e5])
def test_equal_scales_match_the_closed_form(beta, radius, concentration):
    alpha = beta * radius * np.array([0.6, 0, 0.8])
    linear_term = concentration * np.array([0, 0.6, 0.8])
    with mpmath.workdps(60):
        a = mpmath.matrix(alpha)
        length = mpmath.norm(2 * beta * a + mpmath.matrix(linear_term))
        exponent = -(mpmath.norm(a) ** 2) - mpmath.mpf(beta) ** 2
        expected = float(exponent + mpmath.log(4 * mpmath.pi * mpmath.sinh(length) / length))
    actual = compute_log_sphere_integral(alpha, np.full(3, beta), linear_term)
    assert actual == pytest.approx(expected, rel=1e-12, abs=1e-8)
