import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors
from shadeflow.reconstruction.engine import subproblems
from shadeflow.rendering.shading import shade_matte

LIGHT = normalize_vectors([0.3, 0.5, 0.8])


@pytest.fixture(scope="module")
def single_object(make_surface):
    scene = make_surface()
    image, mask = np.pad(shade_matte(scene.normals, LIGHT, "point"), 2), np.pad(scene.mask, 2)
    return image, mask, sf.reconstruct(image, mask)


def test_isolated_pixel_does_not_affect_the_object(single_object):
    image, mask = (np.pad(part, (0, 200)) for part in single_object[:2])
    mask[-5, -5] = True
    result = sf.reconstruct(image, mask)
    assert_allclose(result.normals[:-200, :-200], single_object[2].normals, atol=1e-5)
    assert_allclose(result.normals[-5, -5], [0, 0, 1])
    assert result.expected_error[-5, -5] > 30
    assert not result.warnings


@pytest.mark.parametrize("max_components", [64, 1])
def test_labeled_objects_are_solved_independently(single_object, monkeypatch, max_components):
    monkeypatch.setattr(subproblems, "MAX_COMPONENTS", max_components)
    (image, mask, single), gap = single_object, np.zeros((68, 150), int)
    result = sf.reconstruct(np.hstack([image, gap, image / 4]), np.hstack([mask, gap, 2 * mask]))
    assert_allclose(result.normals[:, :68], single.normals, atol=1e-5)
    assert_allclose(result.normals[:, -68:], single.normals, atol=1e-5)
    assert result.albedo == pytest.approx(single.albedo * 5 / 8)


def test_black_object_warns_without_failing_the_others(single_object):
    image, mask, single = single_object
    result = sf.reconstruct(np.hstack([image, 0 * image]), np.hstack([mask, mask]))
    assert_allclose(result.normals[:, :68], single.normals, atol=1e-5)
    assert "too uniform" in result.warnings[0]
