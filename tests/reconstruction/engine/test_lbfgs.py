import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from shadeflow.reconstruction.engine.lbfgs import MEMORY, minimize_lbfgs

STIFFNESS = np.geomspace(1, 1000, 50_000).astype(np.float32)


def evaluate_quadratic(x, gradient):
    np.multiply(STIFFNESS, x, out=gradient)
    return 1 + 0.5 * float(x @ gradient)


def test_rosenbrock_minimum_is_reached():
    def evaluate_rosenbrock(x, gradient):
        a, b = x.tolist()
        gradient[:] = -400 * a * (b - a * a) - 2 * (1 - a), 200 * (b - a * a)
        return 100 * (b - a * a) ** 2 + (1 - a) ** 2

    x = np.float32([-1.2, 1])
    *_, converged = minimize_lbfgs(evaluate_rosenbrock, x, 1000)
    assert converged
    assert_allclose(x, 1, atol=1e-3)


def test_inverse_hessian_preconditioner_solves_a_quadratic_in_two_iterations():
    x = np.ones_like(STIFFNESS)
    minimize_lbfgs(
        evaluate_quadratic, x, 2, lambda gradient, out: np.divide(gradient, STIFFNESS, out=out)
    )
    assert np.abs(x).max() < 1e-3


def test_steps_match_the_dense_two_loop_recursion():
    rng, iterates, gradients = np.random.default_rng(0), [], []
    stiffness, gains = np.float32(rng.uniform(1, 6, (2, 21)))
    x = np.float32(rng.normal(size=21))

    def record_iterate(_):
        iterates.append(x.astype(float))
        gradients.append(stiffness * iterates[-1])

    record_iterate(0)
    minimize_lbfgs(
        lambda x, g: 0.5 * float(x @ np.multiply(stiffness, x, g)),
        x,
        MEMORY + 5,
        lambda gradient, out: np.multiply(gradient, gains, out),
        record_iterate,
    )
    s, y, fractions = np.diff(iterates, axis=0), np.diff(gradients, axis=0), []
    for k in range(1, len(s)):
        inverse = np.diag(gains) * (s[k - 1] @ y[k - 1]) / (y[k - 1] @ (gains * y[k - 1]))
        for i in range(max(k - MEMORY, 0), k):
            projection = np.eye(x.size) - np.outer(y[i], s[i]) / (s[i] @ y[i])
            inverse = projection.T @ inverse @ projection + np.outer(s[i], s[i]) / (s[i] @ y[i])
        expected = -inverse @ gradients[k]
        fractions.append(s[k] @ expected / (expected @ expected))
        assert_allclose(s[k], fractions[-1] * expected, atol=1e-3 * np.abs(s[k]).max())
    # The line search shortens a few steps.
    assert np.median(fractions) == pytest.approx(1, abs=1e-3)


def test_minimum_counts_as_converged_and_nan_does_not():
    assert minimize_lbfgs(evaluate_quadratic, np.zeros_like(STIFFNESS), 10) == (1, 0, True)
    assert minimize_lbfgs(lambda x, gradient: np.nan, np.ones(3, "f4"), 10)[1:] == (0, False)


@pytest.mark.parametrize("defect", ["sign", "offset", "cliff"])
def test_failed_line_search_with_large_gradient_is_not_converged(defect):
    def evaluate_inconsistent(x, gradient):
        gradient[:] = {"sign": -2 * x, "offset": 2 * x - 3, "cliff": 2 * x}[defect]
        return np.inf if defect == "cliff" and x.min() < 1 else 1 + float(x @ x)

    _, iterations, converged = minimize_lbfgs(evaluate_inconsistent, np.ones(4, "f4"), 100)
    assert not converged and iterations < 100


def test_failed_line_search_at_minimum_is_converged():
    assert minimize_lbfgs(evaluate_quadratic, np.full_like(STIFFNESS, 1e-9), 100) == (
        pytest.approx(1),
        0,
        True,
    )


def test_iteration_allocates_no_large_array():
    x, peaks = np.ones_like(STIFFNESS), []

    def callback(step):
        if step == 5:
            tracemalloc.start()
        peaks.append(tracemalloc.get_traced_memory()[1])

    result = minimize_lbfgs(evaluate_quadratic, x, 30, callback=callback)
    tracemalloc.stop()
    assert result[1:] == (30, False)
    assert max(peaks) < x.nbytes / 4


def test_memory_is_bounded_by_the_history_size():
    def measure_bytes_per_unknown(count):
        stiffness = np.geomspace(1, 100, count).astype(np.float32)
        x = np.ones_like(stiffness)
        tracemalloc.start()
        *_, converged = minimize_lbfgs(
            lambda x, g: 1 + 0.5 * float(x @ np.multiply(stiffness, x, g)), x, 200
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert converged and np.abs(x).max() < 1e-3
        return peak / count

    measure_bytes_per_unknown(10)  # This loads the kernels.
    # Two float32 vectors per history entry, and a few for scratch.
    assert measure_bytes_per_unknown(200_000) < 4 * (2 * MEMORY + 7)
