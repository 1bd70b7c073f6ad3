import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors

NORMALS = normalize_vectors(np.random.default_rng(0).normal(size=(50, 3)) + np.array([0, 0, 2]))
LIGHTS = np.array([[0, 3, 4], [-2, 0, 1]])


def test_lights_and_highlights_are_summed_before_gamma():
    expected = sum(
        np.maximum(NORMALS @ light, 0)
        + 0.3 * np.maximum(NORMALS @ normalize_vectors(light + np.eye(3)[2]), 0) ** 9
        for light in normalize_vectors(LIGHTS)
    )
    assert_allclose(sf.shade(NORMALS, LIGHTS, gloss=0.3, shininess=9, gamma=0.5), expected**0.5)
    assert sf.shade([0, 0, 0], LIGHTS, "hemispheric", gloss=1) == 0


@pytest.mark.parametrize("material", [{"gloss": -1}, {"gamma": 0}, {"shininess": np.nan}])
def test_invalid_material_is_rejected(material):
    with pytest.raises(sf.InputError, match=next(iter(material))):
        sf.shade(NORMALS, LIGHTS, **material)
