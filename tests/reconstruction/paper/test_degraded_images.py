"""The automatic blur, the robust loss and the solver's options, on degraded renderings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.photometry import estimate_noise_floor
from shadeflow.io.encodings import linear_to_srgb, srgb_to_linear
from shadeflow.pipeline.config.reconstruction import Solver
from shadeflow.reconstruction.arguments import validate_options
from shadeflow.reconstruction.paper.problem import Problem

LIGHT = normalize_vectors([0.3, 0.5, 0.8])


def get_auto_blur(image, mask, lighting="hemispheric"):
    return Problem(sf.Scene(image, mask, LIGHT, lighting), {"gradient": 1}).blur


@pytest.mark.parametrize("lighting", ["point", "hemispheric"])
@pytest.mark.parametrize("size", [24, 64, 256])
def test_exact_image_gets_no_blur(make_surface, size, lighting):
    for surface in (make_surface(seed, size) for seed in range(3)):
        assert (
            get_auto_blur(sf.shade(surface.normals, LIGHT, lighting), surface.mask, lighting) == 0
        )


@given(noise=st.floats(0.002, 0.05), seed=st.integers(0, 1000))
def test_noise_floor_matches_added_noise(make_surface, noise, seed):
    surface = make_surface(0, 128)
    image = sf.shade(surface.normals, LIGHT, "hemispheric")
    image += noise * np.random.default_rng(seed).normal(size=image.shape)
    assert estimate_noise_floor(image, surface.mask) == pytest.approx(noise, rel=0.25)


def test_blur_grows_with_the_noise_and_the_size(make_surface):
    def blur(size, levels):
        image = sf.shade(make_surface(0, size).normals, LIGHT, "hemispheric")
        return get_auto_blur(np.rint(levels * image) / levels, make_surface(0, size).mask)

    assert 0 == blur(256, 65535) < blur(64, 255) < blur(256, 255) < blur(256, 63)


def test_quantization_and_noise_add_little_error(make_surface):
    errors = []
    for surface in (make_surface(seed, 256) for seed in range(2)):
        exact = sf.shade(surface.normals, LIGHT, "hemispheric")
        images = (
            exact,
            np.rint(255 * exact) / 255,
            srgb_to_linear(np.rint(255 * linear_to_srgb(exact)) / 255),
            exact + np.random.default_rng(0).normal(0, 0.005, exact.shape),
        )
        result = [
            sf.reconstruct(x, surface.mask, LIGHT, "hemispheric", 1, "gradient") for x in images
        ]
        assert [item.warnings for item in result] == [()] * 4
        errors.append([surface.compute_error(item.normals) for item in result])
    exact, *degraded = np.mean(errors, axis=0)
    assert max(degraded) < min(exact + 0.5, 2)


@pytest.mark.parametrize("method", ["intensity", "gradient"])
def test_noise_in_shadows_adds_little_error(make_surface, method):
    surface, light = make_surface(0), [0.8, 0.3, 0.5]
    exact = sf.shade(surface.normals, light)
    noisy = exact + np.random.default_rng(0).normal(0, 0.005, exact.shape)
    clean, degraded = (
        surface.compute_error(
            sf.reconstruct(image, surface.mask, light, "point", 1, method).normals
        )
        for image in (exact, noisy)
    )
    assert degraded < clean + 0.7


@pytest.mark.parametrize("seed", range(3))
def test_robust_loss_tolerates_a_highlight_and_squares_warn(make_surface, seed):
    surface = make_surface(seed)
    image = np.maximum(
        sf.shade(surface.normals, LIGHT, gloss=1.5, shininess=200), 0.05 * surface.mask
    )
    squares, robust = (
        sf.reconstruct(image, surface.mask, LIGHT, "point", 1, "gradient", solver={"loss": loss})
        for loss in ("squares", "robust")
    )
    assert surface.compute_error(robust.normals) < surface.compute_error(squares.normals) / 2
    assert 'loss="robust"' in squares.warnings[0] and robust.warnings == ()
    assert "not from the paper" in " ".join(robust.assumptions)


def test_solver_argument_accepts_every_config_key():
    keys = Solver(restarts=3, loss="robust", blur=2, scales={"boundary": 3}).model_dump()
    assert validate_options(keys, {}, has_start=False).model_dump() == keys


@pytest.mark.parametrize(
    "solver",
    [
        {"image_wieght": 1},
        {"image_weight": 0},
        {"blur": "some"},
        {"blur": 51},
        {"loss": "huber"},
        {"start": "round"},
        {"bending": float("nan")},
        {"restarts": 1.5},
        {"edge_aware": 3},
        {"scales": {"bending": 1}},
        {"continuation": [1, 0]},
    ],
    ids=str,
)
def test_solver_argument_and_config_reject_the_same_values(solver):
    with pytest.raises(ValueError, match=next(iter(solver))):
        Solver(**solver)
    with pytest.raises(sf.InputError, match=next(iter(solver))):
        sf.reconstruct(np.eye(9), method="gradient", solver=solver)


def test_image_weight_scales_image_terms_and_custom_terms(sphere):
    def penalize_ny(normals, surface):
        return (normals[..., 1] ** 2).sum(), 2 * normals * [0, 1, 0]

    def solve_normals(factor, image_weight):
        weights = {"intensity": 4, "gradient": 100, "cylindricity": 10, "upright": 0.1}
        return sf.reconstruct(
            *(sf.shade(sphere.normals, LIGHT), sphere.mask, LIGHT, "point", 1, "gradient"),
            weights={name: factor * weight for name, weight in weights.items()},
            terms={"upright": penalize_ny},
            solver={"image_weight": image_weight, "start": "flat", "iterations": 9, "restarts": 0},
        ).normals

    assert np.array_equal(solve_normals(1 / 64, 1), solve_normals(1, 1 / 64))
    assert not np.array_equal(solve_normals(1, 1), solve_normals(1, 1 / 64))
