"""Custom terms from Python: their gradient check, and their effect on the solve."""

import itertools
import runpy

import numpy as np
import pytest

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors
from shadeflow.pipeline.layout import ROOT

LIGHT = normalize_vectors([0.2, 0.6, 0.8])


def render_scene(view):
    return sf.Scene(sf.shade(view.normals, LIGHT, "hemispheric"), view.mask, LIGHT, "hemispheric")


def penalize_ny(normals, scene):
    return np.sum(normals[..., 1] ** 2), 2 * normals * [0, 1, 0]


def match_intensity(normals, scene):
    residual = (0.5 + 0.5 * normals @ scene.light - scene.image) * scene.mask
    return np.sum(residual**2), residual[..., None] * scene.light


def penalize_ny_float32(normals, scene):
    return penalize_ny(normals.astype(np.float32), scene)


def penalize_abs_nx(normals, scene):
    return np.abs(normals[..., 0]).sum(), np.sign(normals) * [1, 0, 0]


def penalize_ny_nan_outside(normals, scene):
    value, derivative = penalize_ny(normals, scene)
    return value, np.where(scene.mask[..., None], derivative, np.nan)


@pytest.mark.parametrize(
    "term",
    [penalize_ny, match_intensity, penalize_ny_float32, penalize_abs_nx, penalize_ny_nan_outside],
)
def test_correct_derivative_passes(term):
    sf.check_term(term)


def test_worked_example_passes():
    sf.check_term(runpy.run_path(str(ROOT / "examples/shading_flow.py"))["flow"])


@pytest.mark.parametrize(
    ("corrupt", "message"),
    [
        (lambda value, d: (value, d / 2), "is wrong"),
        (lambda value, d: (value, 1.03 * d), "is wrong"),
        (lambda value, d: (value, -d), "is wrong"),
        (lambda value, d: (value, 0 * d), "is wrong"),
        (lambda value, d: (value, d[..., [1, 0, 2]]), "is wrong"),
        (lambda value, d: (1e-12 * value, 2e-12 * d), "is wrong"),
        (lambda value, d: (value, d[..., 1]), r"shape \(44, 52\)"),
        (lambda value, d: value, "a number and an array"),
        (lambda value, d: (d, value), "a number and an array"),
        (lambda value, d: (np.nan, d), "NaN"),
        (lambda value, d: (value, d + np.inf), "NaN"),
    ],
)
def test_invalid_term_is_rejected_with_its_cause(corrupt, message):
    with pytest.raises(sf.InputError, match=message):
        sf.check_term(lambda *arguments: corrupt(*penalize_ny(*arguments)))


@pytest.mark.parametrize("restarts", [0, 8])
def test_custom_intensity_term_matches_the_built_in_one(make_surface, restarts):
    scene = render_scene(make_surface(1, 96))
    weight = 4 * 30 * 24**2 / (scene.mask.sum() / np.pi)
    built_in = sf.reconstruct(*scene, "intensity", restarts=restarts)
    custom = sf.reconstruct(
        *scene,
        "intensity",
        restarts=restarts,
        terms={"mine": match_intensity},
        weights={"intensity": 0, "mine": weight},
    )
    assert np.nanmean(sf.angular_error(custom.normals, built_in.normals)) < 0.1


def test_term_that_holds_an_array_of_the_images_size_works_with_restarts(make_surface):
    view = make_surface(1, 80)
    expected = view.normals[::-1, ::-1] * [-1, -1, 1] + [0, 0, 0.1]

    def match_normals(normals, scene):
        offset = (normals - normalize_vectors(expected)) * scene.mask[..., None]
        return np.sum(offset**2), 2 * offset

    result = sf.reconstruct(
        *render_scene(view),
        "gradient",
        restarts=1,
        terms={"near": match_normals},
        weights={"near": 1e4},
    )
    assert np.nanmedian(sf.angular_error(result.normals, expected)) < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"terms": {"gradient": penalize_ny}}, "built-in"),
        ({"terms": {"upright": penalize_ny}}, "no weight"),
        ({"terms": penalize_ny}, "must map names to functions"),
        ({"terms": {"a": lambda n, s: (1, n)}, "weights": {"a": 1}}, "'a' is wrong"),
        ({"terms": {"a": penalize_ny}, "method": "auto"}, "only to the paper's methods"),
        ({"start": np.ones((3, 3, 3))}, "start has shape"),
        ({"start": np.full((64, 64, 3), np.nan)}, "NaN"),
    ],
)
def test_invalid_arguments_are_rejected(sphere, arguments, message):
    with pytest.raises(sf.InputError, match=message):
        sf.reconstruct(*render_scene(sphere), **{"method": "gradient", **arguments})


@pytest.mark.parametrize("array", ["image", "mask", "light"])
def test_term_cannot_write_to_the_scene(array):
    def mutate_scene(normals, scene):
        getattr(scene, array)[...] *= True
        return penalize_ny(normals, scene)

    with pytest.raises(sf.InputError, match=r"'mutate_scene' .* arrays are read-only.*copy"):
        sf.check_term(mutate_scene)


def test_late_write_to_the_scene_is_rejected_and_the_input_stays_writable():
    scene, calls = render_scene(sf.render_mesh(sf.make_blob(2), 24)), itertools.count()

    def mutate_scene_later(normals, scene):
        if next(calls) > 20:
            scene.image[...] /= 2
        return penalize_ny(normals, scene)

    with pytest.raises(sf.InputError, match="read-only"):
        sf.reconstruct(
            *scene, "gradient", terms={"late": mutate_scene_later}, weights={"late": 1}, restarts=0
        )
    assert scene.image.flags.writeable


@pytest.mark.parametrize("size", [1, 1e-3])
def test_random_term_is_reported_as_random(size):
    generator = np.random.default_rng(0)

    def add_random_offset(normals, scene):
        return penalize_ny(normals + size * generator.random(normals.shape), scene)

    with pytest.raises(sf.InputError, match="is random") as raised:
        sf.check_term(add_random_offset)
    assert "derivative" not in str(raised.value)
