import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import kstest

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.rendering.lights import PERTURBATIONS, make_light_arc, perturb_light, sample_cap

lights = st.tuples(*[st.floats(-1, 1)] * 3).filter(any).map(normalize_vectors)


@given(lights, st.sampled_from(PERTURBATIONS), st.floats(0, 3))
def test_perturbation_rotates_by_its_angle(light, way, angle):
    rotated = perturb_light(light, way, angle)
    assert_allclose([rotated @ rotated, rotated @ light], [1, np.cos(angle)], atol=1e-11)


@pytest.mark.parametrize("light", [normalize_vectors([0, 1, 1]), np.array([0, 0, 1.0])])
def test_perturbation_directions_follow_the_viewer(light):
    offsets = {way: perturb_light(light, way, 0.1) - light for way in PERTURBATIONS}
    assert offsets["toward"][1] < 0 < offsets["away"][1]
    assert offsets["ccw"][0] < 0 < offsets["cw"][0]


def test_arc_runs_from_the_viewer_to_overhead():
    x, y, z = make_light_arc(7).T
    assert_allclose(np.degrees(np.arctan2(y, z)), 10 + np.arange(7) * 70 / 6)
    assert not x.any()


def test_cap_is_sampled_uniformly():
    rng, axis = np.random.default_rng(0), normalize_vectors([1, 2, 2])
    sample = np.array([sample_cap(rng, axis, 0.7) for _ in range(1000)])
    assert kstest(sample @ axis, "uniform", (np.cos(0.7), 1 - np.cos(0.7))).pvalue > 0.01
    assert_allclose(normalize_vectors(sample.mean(axis=0)), axis, atol=0.04)


@pytest.mark.parametrize("angle", [22.5, -3.2])
def test_angle_beyond_pi_is_rejected(angle):
    with pytest.raises(InputError, match="radians"):
        perturb_light([0, 1, 1], "cw", angle)
