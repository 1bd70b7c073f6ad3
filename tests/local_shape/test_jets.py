import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import shadeflow as sf
from shadeflow.local_shape.jets import compute_noise_gains, measure_points

LIGHT = np.array([0.36, 0.48, 0.8])


def sample_patch(seed):
    rng = np.random.default_rng(seed)
    k1, k2 = rng.uniform(0.5, 1.5, 2) * rng.choice([-1, 1], 2)
    return sf.Patch(rng.uniform(0, 0.8), rng.uniform(0, 6), k1, k2, *rng.normal(size=5))


@given(seed=st.integers(0, 10**6), scale=st.sampled_from([0.6, 2, 3.3]))
def test_measured_jet_matches_analytic_derivatives(seed, scale):
    patch, pixel = sample_patch(seed), 0.004
    jet = sf.measure(sf.render_patch(patch, LIGHT, 25, 12 * pixel).image, scale=scale)
    exact, center = sf.image_derivatives(patch, LIGHT), (12, 12)
    for order, measured in enumerate(jet[:3]):
        assert np.linalg.norm(
            measured[center] / pixel**order - exact[order]
        ) < 0.01 * np.linalg.norm(exact[order])
    light = sf.recover_light(patch, jet.intensity[center], jet.gradient[center] / pixel)
    assert_allclose(light, LIGHT, atol=0.01)
    isophote = [np.cos(jet.flow[center]), np.sin(jet.flow[center])]
    assert 0 <= jet.flow[center] < np.pi
    assert isophote @ jet.gradient[center] == pytest.approx(0, abs=1e-12)


@given(seed=st.integers(0, 10**6), background=st.sampled_from([np.nan, 1e9]))
def test_background_does_not_affect_valid_pixels(seed, background):
    rng = np.random.default_rng(seed)
    image, mask = rng.random((40, 50)), rng.random((40, 50)) > 0.005
    unmasked = sf.measure(image, scale=1.2)
    masked = sf.measure(np.where(mask, image, background), mask, 1.2)
    assert masked.valid.any() and np.isnan(masked.flow[~masked.valid]).all()
    assert_array_equal(masked.hessian[masked.valid], unmasked.hessian[masked.valid])
    at_points = measure_points(image, *np.nonzero(masked.valid), 1.2)
    assert_allclose(at_points.vech, masked.vech[masked.valid], atol=1e-12)
    assert_allclose(at_points.gradient, masked.gradient[masked.valid], atol=1e-12)


def test_noise_gains_match_simulation():
    jet = sf.measure(np.random.default_rng(0).normal(size=(500, 500)))
    xx, xy, yy = jet.vech[jet.valid].T
    components = jet.intensity[jet.valid], jet.gradient[jet.valid][:, 1], xx + yy, xx - yy, xy
    assert_allclose(np.std(components, axis=1), compute_noise_gains(2), rtol=0.03)


@pytest.mark.parametrize(("scale", "message"), [(0, "above 0"), (0.1, "0.5"), (9, "3.3 or less")])
def test_invalid_scale_error_names_valid_scale(scale, message):
    with pytest.raises(sf.InputError, match=message):
        sf.measure(np.ones((21, 30)), scale=scale)
