"""Albedo edges are separated from shading by their hue."""

from functools import cache

import numpy as np
import pytest

import shadeflow as sf
from shadeflow.core.photometry import LUMINANCE
from shadeflow.reconstruction.auto.retinex import remove_albedo_edges

LIGHT = [0.2, 0.4, 0.9]


def make_spotted_albedo(mask, seed):
    albedo, rng = np.full((*mask.shape, 3), 0.9), np.random.default_rng(seed)
    rows, columns = np.indices(mask.shape)
    for row, column in rng.choice(np.argwhere(mask), 8):
        albedo[np.hypot(rows - row, columns - column) < 8] = rng.permutation([0.8, 0.3, 0.1])
    return albedo


@cache
def render_blob(seed):
    view = sf.render_mesh(sf.make_blob(40 + seed), 128)
    return view, sf.shade(view.normals, LIGHT)


@pytest.mark.parametrize("seed", range(5))
def test_spots_are_removed_and_shading_is_preserved(seed):
    view, shading = render_blob(seed)
    spotted = make_spotted_albedo(view.mask, seed) * shading[..., None]
    uniform = remove_albedo_edges(spotted, view.mask)
    before, after = (
        np.abs(item @ LUMINANCE - 0.9 * shading)[view.mask].mean() for item in (spotted, uniform)
    )
    assert after < before / 5


@pytest.mark.parametrize("seed", range(5))
def test_shadows_highlights_and_noise_are_not_albedo_edges(seed):
    (view, shading), rng = render_blob(seed), np.random.default_rng(seed)
    gloss = sf.shade(view.normals, LIGHT, gloss=0.8) - shading
    shading = shading.copy()
    shading[40:60] *= 0.15
    image = shading[..., None] * rng.permutation([1, 0.5, 0.2]) + gloss[..., None]
    assert remove_albedo_edges(image + rng.normal(0, 0.005, image.shape), view.mask) is None


@pytest.mark.parametrize("size", [1, 2, 40])
def test_random_color_texture_is_unchanged(size):
    image = np.random.default_rng(0).random((size, size, 3))
    assert remove_albedo_edges(image, np.ones((size, size), bool)) is None
    assert remove_albedo_edges(0 * image, np.ones((size, size), bool)) is None


def test_spots_add_little_reconstruction_error():
    added = []
    for seed in range(3):
        view, shading = render_blob(seed)
        images = shading, make_spotted_albedo(view.mask, seed) * shading[..., None]
        uniform, spotted = (sf.reconstruct(image, view.mask) for image in images)
        before, after = (
            sf.angular_error(result.normals, view.normals) for result in (uniform, spotted)
        )
        added.append(np.nanmean(after - before))
        assert "albedo_edges" in {record.code for record in spotted.diagnostics}
    assert np.mean(added) < 1.5
