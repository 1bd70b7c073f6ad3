from functools import cache

import numpy as np
import pytest
from scipy import stats

import shadeflow as sf
from shadeflow.theory.cubic import compute_numerical_response
from shadeflow.theory.densities.check.cases import select_density
from shadeflow.theory.densities.check.monte_carlo import (
    COLUMNS,
    Agreement,
    Grid,
    count_jointly,
    sample_variates,
)

SADDLE = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
PATCHES = {
    "saddle": SADDLE,
    "rank-2": SADDLE.replace(g=0, h=0),
    "parabolic": SADDLE.replace(k2=0),
    "cylinder": SADDLE.replace(k2=0, g=0, h=0, i=0),
}
LAWS = {
    "uniform": sf.UniformLights(),
    "gaussian": sf.GaussianLights([0.1, 0.4, 0.7], [0.3, 0.2, 0.01]),
    "ball": sf.BallLights(),
    "clustered": sf.VonMisesFisherLights([0, 1, 1], 30),
}
QUANTITIES = ["gradient", "hessian", "joint"]


@cache
def sample_fixed_variates(law, count):
    return sample_variates(LAWS[law], count, np.random.default_rng(count), noisy=True)


def make_grid(quantity, law, noise=0.0, patch=SADDLE, formula="exact"):
    response = compute_numerical_response(patch)[:, COLUMNS[quantity]]
    grid = Grid(response, LAWS[law], noise, sample_fixed_variates(law, 5000))
    return grid, select_density(patch, LAWS[law], quantity, noise, formula)


def fit_density(grid, density, law, sample_count=100_000):
    counts = grid.count_samples(sample_fixed_variates(law, sample_count))
    return Agreement(counts, grid.integrate_density(density, sample_count)).summarize()


def is_rejected(fit):
    return fit["p_value"] < 1e-9


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("patch", PATCHES)
def test_exact_densities_integrate_to_one_and_agree(patch, law, quantity):
    grid, density = make_grid(quantity, law, patch=PATCHES[patch])
    fit = fit_density(grid, density, law)
    assert fit["samples"] == 100_000
    assert fit["mass"] == pytest.approx(1, abs=1e-4)
    assert fit["p_value"] > 1e-4


@pytest.mark.parametrize(
    ("quantity", "law", "noise"),
    [("gradient", "uniform", 0.01), ("hessian", "ball", 0.5), ("joint", "gaussian", 0.1)],
)
def test_noisy_densities_integrate_to_one_and_agree(quantity, law, noise):
    grid, density = make_grid(quantity, law, noise)
    fit = fit_density(grid, density, law)
    assert fit["mass"] == pytest.approx(1, abs=3e-4)
    assert fit["p_value"] > 1e-4


@pytest.mark.parametrize("law", LAWS)
def test_printed_hessian_density_is_rejected(law):
    grid, density = make_grid("hessian", law, formula="printed")
    assert is_rejected(fit_density(grid, density, law, 10_000))


@pytest.mark.parametrize("law", LAWS)
def test_missing_cosine_factor_is_rejected(law):
    grid, density = make_grid("gradient", law)
    assert is_rejected(fit_density(grid, lambda y: density(y) / np.cos(SADDLE.slant), law))


@pytest.mark.parametrize("scale", [0.95, 1.05])
@pytest.mark.parametrize(
    ("quantity", "law"), [*(("gradient", law) for law in LAWS), ("hessian", "gaussian")]
)
def test_five_percent_scale_error_is_rejected(quantity, law, scale):
    grid, density = make_grid(quantity, law)
    fit = fit_density(grid, lambda y: density(y / scale) / scale ** y.shape[-1], law, 200_000)
    assert is_rejected(fit)


def test_wrong_noise_in_null_space_is_rejected():
    grid, _ = make_grid("joint", "gaussian", noise=0.01)
    density = select_density(SADDLE, LAWS["gaussian"], "joint", 0.02, "exact")
    assert is_rejected(fit_density(grid, density, "gaussian"))


@pytest.mark.parametrize(
    ("quantity", "law", "noise"),
    [
        ("gradient", "uniform", 0),
        ("hessian", "gaussian", 0),
        ("joint", "clustered", 0),
        ("gradient", "ball", 0.1),
    ],
)
def test_p_values_are_uniform_over_many_samples(quantity, law, noise):
    grid, density = make_grid(quantity, law, noise)
    probabilities, rng = grid.integrate_density(density, 10_000), np.random.default_rng(0)
    samples = [count_jointly([grid], LAWS[law], 10_000, rng)[0] for _ in range(150)]
    p_values = [Agreement(counts, probabilities).p_value for counts in samples]
    assert stats.kstest(p_values, "uniform").pvalue > 0.005


def test_small_cells_are_pooled():
    fit = Agreement(np.array([2, 30, 40, 25, 3]), np.array([0.01, 0.24, 0.5, 0.24, 0.01]))
    assert fit.p_value == pytest.approx(stats.chisquare([32, 40, 28], [25, 50, 25]).pvalue)
    assert fit.summarize()["total_variation"] == pytest.approx(0.1)


@pytest.mark.parametrize("probability", [0, 1e-30])
def test_samples_outside_support_give_zero_p_value(probability):
    probabilities = np.array([probability, probability, 1])
    assert Agreement(np.array([500, 500, 0]), probabilities).p_value == 0
    assert Agreement(np.array([0, 0, 1000]), probabilities).p_value == 1


def test_total_variation_by_chance_matches_simulation():
    probabilities = np.array([0.5, 0.3, 0.15, 0.05])
    samples = np.random.default_rng(0).multinomial(10_000, probabilities, size=3000)
    expected = np.abs(samples / 10_000 - probabilities).sum(axis=1).mean() / 2
    actual = Agreement(samples[0], probabilities).summarize()["total_variation_by_chance"]
    assert actual == pytest.approx(expected, rel=0.03)
