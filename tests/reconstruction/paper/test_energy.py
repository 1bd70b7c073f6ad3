"""The reference against finite differences and closed forms, and the kernel against it."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.support import reference_energy as formulas
from benchmarks.support import reference_solver
from benchmarks.support.reference_graph import build_graph, build_interpolations
from benchmarks.support.reference_solver import ReferenceMinimizer
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.silhouette import inflate
from shadeflow.reconstruction.engine import lbfgs
from shadeflow.reconstruction.engine.alignment import LANES
from shadeflow.reconstruction.engine.grid import from_stereographic
from shadeflow.reconstruction.engine.lbfgs import TOLERANCE, WINDOW
from shadeflow.reconstruction.engine.preconditioner import MultilevelPreconditioner
from shadeflow.reconstruction.engine.weights import build_grid
from shadeflow.reconstruction.paper import kernel, solve
from shadeflow.reconstruction.paper.compiled import Minimizer
from shadeflow.reconstruction.paper.options import SolverOptions
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import ADDED_TERMS, PAPER_SETTINGS, TERMS
from shadeflow.reconstruction.paper.solve import solve_problem
from shadeflow.rendering.scene import Scene

ALL = PAPER_SETTINGS["intensity"] | PAPER_SETTINGS["gradient-cylindricity"]


def sum_xyz(normals, scene):
    x, y, z = np.moveaxis(normals, -1, 0)
    return np.sum(x * y * z), np.dstack([y * z, x * z, x * y])


def make_random_problem(seed, term="all", lighting="point", blur=0.0, loss="squares"):
    """Return a problem on a random mask with holes and spurs, and coordinates (2, N) on it."""
    rng = np.random.default_rng(seed)
    mask = rng.random(rng.integers(5, 18, 2)) < rng.choice([0.8, 0.97])
    # Steps on a ramp, so that the edge-aware weights are neither all 0 nor all 1.
    ramp = np.indices(mask.shape).T @ rng.normal(0, 0.03, 2) + 0.2
    image = np.maximum(ramp.T + 0.1 * (rng.random(mask.shape) < 0.05), 0)
    image += 1e-3 * rng.random(mask.shape) * (image > 0)
    scene = Scene(image.astype(np.float32), mask, normalize_vectors(rng.normal(size=3)), lighting)
    bending = {"all": 3.0, "bending": 100.0}.get(term, 0.0)
    options = SolverOptions(
        blur=blur, loss=loss, bending=bending, rank_one_cylindricity=seed % 3 == 0
    )
    weights = ALL | {"custom": 0.7} if term == "all" else {term: 1.0}
    custom = {"custom": sum_xyz} if "custom" in weights else {}
    problem = Problem(scene, weights, options, custom)
    radius = 1.02 if term in ("barrier", "flatness", "all") else 0.68
    return problem, rng.uniform(-radius, radius, (2, mask.sum()))


def call_on_grid(problem, values, write):
    """Call `write(grid, x, out)` on values (2, N) laid out on the grid, and gather `out`."""
    grid = build_grid(problem.mask, problem.blur)
    in_mask = grid.pack(grid.in_mask) > 0
    x, out = np.zeros((2, 2, in_mask.size), np.float32)
    x[:, in_mask], out[:, :-LANES] = values, np.nan
    result = write(grid, x.ravel(), out.ravel())
    assert not out[:, ~in_mask].any()
    return result, out[:, in_mask]


EVERY_TERM = [*TERMS, *ADDED_TERMS, "custom"]


@pytest.mark.parametrize(
    ("term", "loss"),
    [*((term, "squares") for term in EVERY_TERM), ("intensity", "robust"), ("gradient", "robust")],
)
def test_each_gradient_matches_finite_differences(term, loss):
    problem, x = make_random_problem(1, term, blur=1.2 * (term == "gradient"), loss=loss)
    energy, x = ReferenceMinimizer(problem).evaluate, x.ravel()
    numeric = np.array([energy(x + h)[0] - energy(x - h)[0] for h in 1e-6 * np.eye(x.size)]) / 2e-6
    assert np.abs(numeric).max() > 1e-3
    assert_allclose(energy(x)[1], numeric, atol=1e-6 * np.abs(numeric).max())


@settings(max_examples=10)
@given(
    seed=st.integers(0, 10**6),
    lighting=st.sampled_from(["point", "hemispheric"]),
    blur=st.sampled_from([0.0, 0.7, 2.0]),
    loss=st.sampled_from(["squares", "robust"]),
    band_size=st.sampled_from([1, 10**6]),
)
@pytest.mark.parametrize("term", [*EVERY_TERM, "all"])
def test_kernel_matches_the_reference(term, seed, lighting, blur, loss, band_size):
    problem, x = make_random_problem(seed, term, lighting, blur, loss)
    expected_value, expected = ReferenceMinimizer(problem).evaluate(x.ravel())
    with patch.object(kernel, "_BAND_SIZE", band_size):
        evaluate = Minimizer(problem).evaluate
    # A diverging trial step must leave nothing behind in the kernel's scratch arrays.
    size = 2 * build_grid(problem.mask, problem.blur).packed_nodes.size
    evaluate(*np.full((2, size), np.nan, np.float32))
    value, gradient = call_on_grid(problem, x, lambda grid, *arrays: evaluate(*arrays))
    assert value == pytest.approx(expected_value, rel=1e-4, abs=1e-5)
    assert_allclose(gradient.ravel(), expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("term", ["integrability", "bending"])
def test_kernel_matches_the_reference_wherever_the_contour_crosses_a_block(term):
    y, x = np.mgrid[-18:19, -18:19]
    diamond = np.abs(x) + np.abs(y) <= 18
    options = SolverOptions(edge_aware=False, bending=float(term == "bending"))
    problem = Problem(Scene(diamond * 0.5, diamond, np.eye(3)[2]), {term: 1.0}, options)
    coordinates = np.random.default_rng(0).uniform(-0.6, 0.6, (2, diamond.sum()))
    expected_value, expected = ReferenceMinimizer(problem).evaluate(coordinates.ravel())
    evaluate = Minimizer(problem).evaluate
    value, gradient = call_on_grid(problem, coordinates, lambda grid, *arrays: evaluate(*arrays))
    assert value == pytest.approx(expected_value, rel=1e-5)
    assert_allclose(gradient.ravel(), expected, atol=1e-5 * np.abs(expected).max())


@given(seed=st.integers(0, 10**6), blur=st.sampled_from([0.0, 2.0]))
def test_preconditioner_is_the_sum_of_its_interpolations(seed, blur):
    problem, x = make_random_problem(seed, blur=blur)
    preconditioner = MultilevelPreconditioner(build_grid(problem.mask, blur))
    for gains in preconditioner.gains:
        gains *= np.random.default_rng(seed).random(gains.shape)
    levels = zip(build_interpolations(problem), preconditioner.gains, strict=True)
    expected = sum(p @ (gains.reshape(-1, 1) * (p.T @ x.T)) for p, gains in levels)
    _, result = call_on_grid(problem, x, lambda grid, *arrays: preconditioner(*arrays))
    assert_allclose(result.T, expected, atol=1e-4)


def make_graph(image, mask, **options):
    return build_graph(Problem(Scene(image, mask, np.eye(3)[2]), ALL, SolverOptions(**options)))


def test_bending_is_zero_on_a_sphere_and_closed_form_on_a_crease(sphere):
    lateral = sphere.normals[sphere.mask] * [1, 1, 0]
    graph = make_graph(sphere.mask * 1.0, sphere.mask)
    assert formulas.sum_bending(graph, lateral)[0] == pytest.approx(0, abs=1e-20)
    graph, crease = make_square_field(lambda x, y: (np.where(x > 0.01, 1.0, -1), 0 * y), np.add)
    # n_x jumps by √2, in two stencils of each of the 41 rows.
    assert formulas.sum_bending(graph, crease)[0] == pytest.approx(2 * 2 * 41)


def make_square_field(slopes, image, **options):
    y, x = np.mgrid[1:-1:41j, -1:1:41j]
    p, q = slopes(x, y)
    normals = normalize_vectors(np.dstack([-p, -q, np.ones_like(p)])).reshape(-1, 3)
    return make_graph(image(x, y), np.ones(x.shape, bool), **options), normals


def test_integrability_penalizes_a_vortex_but_not_a_gradient_field():
    graph, surface = make_square_field(lambda x, y: (y, x), lambda x, y: x)
    _, vortex = make_square_field(lambda x, y: (-y, x), lambda x, y: x)
    assert (
        formulas.sum_integrability(graph, surface)[0]
        < 1e-3 * formulas.sum_integrability(graph, vortex)[0]
    )


def test_cylindricity_is_zero_only_along_the_axis():
    def get_trough_slopes(x, y):
        return x + y, x + y

    parallel = formulas.sum_cylindricity(*make_square_field(get_trough_slopes, lambda x, y: x + y))[
        0
    ]
    perpendicular = formulas.sum_cylindricity(
        *make_square_field(get_trough_slopes, lambda x, y: x - y)
    )[0]
    assert parallel < 1e-3 * perpendicular


def test_rank_one_cylindricity_applies_to_a_cylinder_but_not_a_sphere():
    def compute_cost(image, near_rank_one):
        field = make_square_field(lambda x, y: (y, x), image, rank_one_cylindricity=near_rank_one)
        return formulas.sum_cylindricity(*field)[0]

    for image, fraction in ((lambda x, y: (x + 2) ** 2, 1), (lambda x, y: x**2 + y**2, 0)):
        assert compute_cost(image, True) / compute_cost(image, False) == pytest.approx(
            fraction, abs=0.2
        )


@pytest.mark.parametrize("noise", [0, 0.002, 0.01, 0.05])
def test_edge_weights_respond_to_edges_but_not_to_noise(noise):
    y, x = np.mgrid[1:-1:96j, -1:1:96j]
    image = 0.3 + 0.2 * np.sin(3 * y) + 0.5 * (x > 0)
    image += noise * np.random.default_rng(0).normal(size=x.shape)
    scene = Scene(image, np.ones(x.shape, bool), np.eye(3)[2], "hemispheric")
    weights = Problem(scene, ALL).edge_weights
    assert weights[:, np.abs(x) > 0.1].mean() > 0.98
    assert weights[:, np.abs(x) < 0.02].mean() < 0.25


def test_term_energies_match_the_reference():
    problem, x = make_random_problem(5)
    n, graph = from_stereographic(0.6 * x).T, build_graph(problem)
    normals = np.zeros((*problem.mask.shape, 3))
    normals[problem.mask] = n
    listed = {name: formulas.FORMULAS[name] for name in (*TERMS, "bending")}
    expected = {name: problem.scaled_weights[name] * f(graph, n)[0] for name, f in listed.items()}
    expected["custom"] = 0.7 * sum_xyz(normals, None)[0]
    assert Minimizer(problem).compute_term_energies(normals) == pytest.approx(expected, rel=1e-4)


def make_problem(view, setting="gradient", restarts=0, **options):
    light = normalize_vectors([0.3, 0.5, 0.8])
    scene = Scene(0.5 + 0.5 * view.normals @ light, view.mask, light, "hemispheric")
    return Problem(scene, PAPER_SETTINGS[setting], SolverOptions(restarts=restarts, **options))


@pytest.mark.parametrize("options", [{}, {"precondition": False}, {"restarts": 2}], ids=str)
def test_both_optimizers_reach_the_same_minimum_in_similar_iterations(
    make_surface, options, monkeypatch
):
    # At the default tolerance, each stops slightly short of the minimum, in a different direction.
    for module in (lbfgs, reference_solver):
        monkeypatch.setattr(module, "TOLERANCE", 1e-5)
    scene = make_surface(0, 32)
    # From the inflated silhouette alone, rounding can decide between two minima.
    start = normalize_vectors(inflate(scene.mask) + scene.normals + 1e-9) * scene.mask[..., None]
    problem = make_problem(scene, **options)
    compiled_result = solve_problem(problem, start)
    monkeypatch.setattr(solve, "Minimizer", ReferenceMinimizer)
    reference_result = ReferenceMinimizer(problem).minimize(
        solve.select_start(problem, start), 4000
    )
    assert compiled_result.converged and reference_result.converged
    assert_allclose(compiled_result.normals, reference_result.normals, atol=0.01)
    assert compiled_result.iterations == pytest.approx(reference_result.iterations, rel=0.25)


def test_reusing_a_minimizer_under_another_light_changes_nothing(make_surface):
    surface = make_surface(0, 32)
    problem, start = make_problem(surface, "gradient-cylindricity"), inflate(surface.mask)
    relit = replace(problem, scene=problem.scene._replace(light=normalize_vectors([0, 1, 1])))
    first = Minimizer(problem)
    original = first.minimize(start, 10).normals
    reused, fresh = (Minimizer(relit, item).minimize(start, 10).normals for item in (first, None))
    assert np.array_equal(reused, fresh) and not np.allclose(reused, original)


def test_solve_stops_at_the_convergence_criterion(make_surface):
    scene, energies = make_surface(0, 48), []
    problem = make_problem(scene, "intensity")
    energy = ReferenceMinimizer(problem).evaluate

    nodes = Minimizer(problem).nodes

    def callback(step, coordinates):
        energies.append(energy(coordinates[:, nodes].astype(float).ravel())[0])

    result = solve_problem(problem, inflate(scene.mask), callback)
    assert (result.iterations, result.converged) == (len(energies), True)
    assert energies[-1 - WINDOW] - energies[-1] < 1.1 * TOLERANCE * energies[-1]
    capped = make_problem(scene, "intensity", iterations=result.iterations - 1)
    assert not solve_problem(capped, inflate(scene.mask)).converged


def test_preconditioner_accepts_a_single_pixel():
    grid = build_grid(np.ones((1, 1), bool))
    gradient = np.tile(grid.pack(grid.in_mask), 2)
    out = np.zeros_like(gradient)
    MultilevelPreconditioner(grid)(gradient, out)
    assert np.array_equal(out > 0, gradient > 0)
