"""The posterior against rejection sampling, the densities, and known surfaces."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors
from shadeflow.local_shape.jets import compute_noise_gains
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.sampling import Observation, sample_posterior
from shadeflow.local_shape.scores import sample_points, score_points
from shadeflow.local_shape.summaries import (
    compute_flat_directions,
    summarize_points,
    summarize_samples,
)

LIGHT = normalize_vectors([0.3, 0.5, 0.8])
RADIUS = 25 / np.sqrt(np.pi)  # of the disc with the area of `make_quadratic_image`


def sample_prior(count, radius, rng):
    slant = np.arccos(np.sqrt(rng.uniform(4e-4, 1, count)))
    tilt = rng.uniform(0, 2 * np.pi, count)
    return sf.PatchPrior().sample(count, radius).replace(slant=slant, tilt=tilt)


def compute_features(patches, radius):
    dn = radius * patches.dn() * np.cos(patches.slant)[:, None, None]
    third = np.tanh(radius**2 * patches.d2n_vech()[:, 0] / 10)
    return np.column_stack(
        [patches.normal(), np.tanh(dn.reshape(-1, 6)), third, patches.k1 * patches.k2 < 0]
    )


def make_quadratic_image(intensity, gradient, vech):
    y, x = np.mgrid[12:-13:-1, -12:13]
    return (
        intensity
        + gradient[0] * x
        + gradient[1] * y
        + (vech[0] * x**2 + vech[2] * y**2) / 2
        + vech[1] * x * y
    )


@pytest.fixture(scope="module")
def prior_samples():
    patches = sample_prior(150_000, RADIUS, np.random.default_rng(0))
    return patches, patches.normal(), patches.dn(), patches.d2n_vech()


@pytest.mark.parametrize(
    "light", [LIGHT, None, sf.VonMisesFisherLights([1, 0, 1], 3)], ids=["known", "unknown", "law"]
)
def test_posterior_matches_rejection_sampling(prior_samples, light):
    patches, normals, dn, b = prior_samples
    rng, noise, count = np.random.default_rng(2), 0.4, len(patches)
    image = make_quadratic_image(0.75, [0.02, -0.025], [-0.004, 0.006, 0.002])
    shapes = sf.local_shapes(
        image, (12, 12), None, light, "hemispheric", 1, count=20_000, noise=noise
    )

    law = sf.UniformLights() if light is None else light
    lights = law if light is LIGHT else law.sample(count, 1)
    (xx, xy, yy) = np.matvec(b.mT, lights / 2).T
    gradient = np.matvec(dn.mT, lights / 2)
    intensity = 0.5 + np.vecdot(normals, lights) / 2
    residuals = np.column_stack(
        [intensity - 0.75, gradient - [0.02, -0.025], xx + yy + 0.002, xx - yy + 0.006, xy - 0.006]
    )
    residuals /= noise * compute_noise_gains(2)[[0, 1, 1, 2, 3, 4]]
    accepted = rng.random(count) < np.exp(-np.sum(residuals**2, axis=1) / 2)
    assert accepted.sum() > 300
    expected = compute_features(patches[accepted], RADIUS)
    difference = shapes.weights @ compute_features(shapes.patches, RADIUS) - expected.mean(axis=0)
    assert np.abs(difference / expected.std(axis=0)).max() < 4 / np.sqrt(accepted.sum())


def test_marginal_posterior_equals_prior_times_joint_density():
    rng, count, noise = np.random.default_rng(0), 30_000, 0.8
    gradient, vech = np.array([1.2, -0.6]), np.array([-2.0, 1.5, 0.5])
    noise_levels = noise * np.sqrt([0, 1, 2, 2, 1])
    # Under a uniform light, the cosine is uniform too.
    observation = Observation(
        rng.uniform(-1, 1, (1, count)),
        *(values[:, None, None] for values in (gradient, vech, noise_levels)),
        1,
    )
    samples = sample_posterior(observation, sf.UniformLights(), sf.PatchPrior(), count, rng)
    patches = sample_prior(count, 1, rng)
    density = sf.joint_density(patches, gradient, vech, sf.UniformLights(), noise)
    expected = np.average(compute_features(patches, 1), axis=0, weights=density)
    assert_allclose(
        samples.weights[0] @ compute_features(samples.build_patches()[0], 1),
        expected,
        atol=0.04,
    )
    # The weights leave out (2π)^(−5/2), and measure the Hessian in a basis of twice the volume.
    evidence = 2 * np.exp(samples.log_weights).mean() / (2 * np.pi) ** 2.5
    assert evidence == pytest.approx(density.mean(), rel=0.05)


@pytest.fixture(scope="module")
def view():
    return sf.render_mesh(sf.make_blob(41), 160)


@pytest.mark.parametrize(("lighting", "contrast"), [("point", 1), ("hemispheric", 0.5)])
def test_samples_reproduce_measured_jet(view, lighting, contrast):
    image = 200 * sf.shade(view.normals, LIGHT, lighting)
    jet = sf.measure(image, view.mask)
    shapes = sf.local_shapes(image, (90, 60), view.mask, lighting=lighting)
    strength = shapes.albedos[:, None] * contrast * shapes.lights
    reproduced = sf.image_derivatives(shapes.patches, strength, (1 - contrast) * shapes.albedos)
    for measured, predicted in zip(jet[:3], reproduced[:3], strict=True):
        assert np.abs(predicted - measured[90, 60]).max() < 0.05 * np.abs(measured[90, 60]).max()
    assert shapes.weights.sum() == pytest.approx(1) and shapes.effective_count > 300
    doubled = shapes.weights @ np.exp(2j * compute_flat_directions(shapes.patches))
    assert doubled == pytest.approx(shapes.sureness * np.exp(2j * shapes.flat_direction))


def test_flat_direction_is_minor_singular_vector():
    patches = sample_prior(50, 1, np.random.default_rng(0))
    angles, slowest = compute_flat_directions(patches), patches.view_curvatures().directions[..., 1]
    assert_allclose(np.abs(slowest[:, 0] * np.cos(angles) + slowest[:, 1] * np.sin(angles)), 1)


@pytest.mark.parametrize("light", [LIGHT, sf.UniformLights()], ids=["known", "unknown"])
def test_single_precision_summary_matches_double_precision(view, light):
    observed = ObservedImage(sf.shade(view.normals, LIGHT), view.mask, "point", 2, 1.0)
    points, thresholds = np.argwhere(observed.readable)[::400][:20], np.full(20, 1e-4)
    actual = summarize_points(observed, points, thresholds, light, 1500, np.random.default_rng(0))
    rng = np.random.default_rng(0)
    observation, _ = observed.observe(points, 1500, rng)
    samples = sample_posterior(observation, light, sf.PatchPrior(), 1500, rng)
    expected = summarize_samples(samples, thresholds[: len(points)])
    is_precise = expected.effective_count >= 20
    assert is_precise.sum() >= 10
    for values, expected_values in zip(actual, expected, strict=True):
        assert_allclose(values[is_precise], expected_values[is_precise], rtol=1e-3, atol=1e-3)


@cache
def render_blob(seed):
    return sf.render_mesh(sf.make_blob(seed), 256)


@pytest.mark.parametrize(("noise", "scale"), [(0, 2), (0.005, 4)])
def test_posterior_is_calibrated_and_more_accurate_than_isophote(noise, scale):
    rng, tables = np.random.default_rng(0), []
    for seed in range(50, 54):
        view = render_blob(seed)
        image = sf.shade(view.normals, LIGHT, "hemispheric") + rng.normal(0, noise, view.mask.shape)
        observed = ObservedImage(
            np.rint(255 * image) / 255 if noise else image, view.mask, "hemispheric", scale, 1.0
        )
        points = sample_points(observed.readable, 60, rng)
        tables += score_points(observed, LIGHT, view.normals, points, 1000, rng)
    means = pd.concat(tables).groupby("assumed_light").mean()
    assert means["holds_90"].between(0.8, 0.97).all()
    assert (means["flat_error_deg"] < means["isophote_error_deg"]).all()


@pytest.mark.parametrize("light", [LIGHT, None], ids=["known", "unknown"])
@pytest.mark.parametrize("albedo", [None, 1])
def test_constant_image_gives_broad_posterior(light, albedo):
    shapes = sf.local_shapes(np.full((40, 40), 0.7), (20, 20), light=light, albedo=albedo)
    assert shapes.sureness < 0.5
    assert np.linalg.norm(shapes.weights @ shapes.patches.normal()) < 0.97


def test_step_edge_warns_of_low_effective_count():
    image = np.full((400, 400), 0.2)
    image[:, 201:] = 0.2 + 0.7 * np.linspace(1, 0.9, 199)
    with pytest.warns(RuntimeWarning, match="effective sample size is only"):
        shapes = sf.local_shapes(
            image, (200, 200), light=LIGHT, scale=1, prior=sf.PatchPrior(roughness=0)
        )
    assert shapes.warnings and np.isfinite(shapes.weights).all()


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ((-1, 50), "outside the 101×101 image"),
        ((2, 2), "outside the object's mask"),
        ((50, 92), "too near the silhouette"),
        ((88, 28), "in shadow"),
        ((30, 62), "clipped"),
    ],
)
def test_unmeasurable_point_error_suggests_valid_alternative(point, cause):
    y, x = np.mgrid[1.1:-1.1:101j, -1.1:1.1:101j]
    ball = x**2 + y**2 < 1
    image = np.minimum(sf.shade(np.dstack([x, y, np.sqrt(np.abs(1 - x**2 - y**2))]), LIGHT), 0.95)
    with pytest.raises(sf.InputError, match=cause) as raised:
        sf.local_shapes(image, point, ball)
    nearest = re.search(r"measurable point, \((\d+), (\d+)\)", str(raised.value)).groups()
    assert sf.local_shapes(image, tuple(map(int, nearest)), ball, count=50).effective_count >= 1
    if "near" in cause:
        scale = float(re.search(r", or a scale of ([\d.]+)\.", str(raised.value))[1])
        assert sf.local_shapes(image, point, ball, scale=scale, count=50).effective_count >= 1


@given(seed=st.integers(0, 10**6), kind=st.sampled_from(["any", "plane", "facing the light"]))
def test_metamers_have_the_same_image_to_second_order(seed, kind):
    rng = np.random.default_rng(seed)
    patch = sf.Patch(rng.uniform(0, 1), rng.uniform(0, 6), *rng.normal(size=7) * (kind != "plane"))
    light = 2 * patch.normal() if kind == "facing the light" else 0.7 * LIGHT
    patches, lights = sf.metamers(patch, light, 5, seed)
    exact, metamer_jets = sf.image_derivatives(patch, light), sf.image_derivatives(patches, lights)
    for order in range(3):
        assert np.abs(metamer_jets[order] - exact[order]).max() < 1e-9
    assert len(set(patches.slant)) == 5 and lights[:, 2].min() > 0

    step = 1e-4
    reference, images = (
        sf.render_patch(*pair, 3, step).image for pair in ((patch, light), (patches, lights))
    )
    difference = images - reference
    assert np.abs(difference[:, 1, 1]).max() < 1e-9
    assert np.abs(difference).max() / step**2 < 0.1
