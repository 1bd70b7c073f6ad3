"""Restarts and edge-aware weights, on ridged shapes that no calibration uses."""

import numpy as np
import pytest

import shadeflow as sf
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.seeds import create_rng
from shadeflow.core.silhouette import inflate
from shadeflow.reconstruction.paper.options import SolverOptions
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import PAPER_SETTINGS
from shadeflow.reconstruction.paper.solve import solve_problem
from shadeflow.rendering import shapes
from shadeflow.rendering.view import project_mesh

LIGHT = normalize_vectors([0, 0.6, 0.8])


def render_scene(view):
    return sf.Scene(sf.shade(view.normals, LIGHT, "hemispheric"), view.mask, LIGHT, "hemispheric")


def test_restarts_and_edge_weights_each_reduce_the_error():
    views = [
        project_mesh(shapes.fit_to_frame(shapes.generate_ridged(create_rng(k, "test"), 5)), 128)
        for k in range(8)
    ]
    assert (
        sum((np.abs(np.diff(v.depth)) * v.mask[:, 1:] * v.mask[:, :-1]).max() > 8 for v in views)
        > 5
    )

    def compute_mean_error(**options):
        errors = []
        for view in views:
            problem = Problem(
                render_scene(view), PAPER_SETTINGS["intensity"], SolverOptions(**options)
            )
            errors.append(
                np.nanmean(
                    sf.angular_error(
                        solve_problem(problem, inflate(view.mask)).normals, view.normals
                    )
                )
            )
        return np.mean(errors)

    assert compute_mean_error() < 0.85 * min(
        compute_mean_error(restarts=0), compute_mean_error(edge_aware=False)
    )


def test_restarts_are_deterministic_and_default_to_the_inflated_start(make_surface):
    scene = render_scene(make_surface(1))
    first, second, single = (sf.reconstruct(*scene, "gradient", restarts=n) for n in (3, 3, 0))
    np.testing.assert_array_equal(first.normals, second.normals)
    started = sf.reconstruct(*scene, "gradient", start=inflate(scene.mask))
    assert np.nanmean(sf.angular_error(started.normals, single.normals)) < 0.05


def test_objects_are_solved_independently(make_surface):
    scene = render_scene(make_surface(2))
    single = sf.reconstruct(*scene, "intensity").normals
    image, mask = (np.hstack([item, np.zeros_like(item), item]) for item in scene[:2])
    mask[0, 90] = True
    both = sf.reconstruct(image, mask, *scene[2:], "intensity").normals
    for half in (both[:, :64], both[:, 128:]):
        assert np.nanmean(sf.angular_error(half, single)) < 0.3


@pytest.mark.parametrize("restarts", [-1, 1.5, "two", True, 10**6])
def test_invalid_restart_count_is_rejected(sphere, restarts):
    with pytest.raises(sf.InputError, match="invalid restarts"):
        sf.reconstruct(*render_scene(sphere), "gradient", restarts=restarts)
