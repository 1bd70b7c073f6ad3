"""Preconditioned L-BFGS, with every large array allocated before the first step.

Memory bandwidth bounds its speed, so it uses the compact form of Byrd, Nocedal and Schnabel (1994).
With s a step, y its change of the gradient g, and H the preconditioner, it stores each s and each
H g, whose differences are z = H y. One pass takes their dot products with g, the two-loop recursion
runs on those scalars, and a second pass accumulates the step. H is applied once per iteration.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine import simd
from shadeflow.reconstruction.engine.alignment import LANES, allocate_aligned, round_up_to_lanes
from shadeflow.reconstruction.engine.simd import inline_kernel, simd_kernel, view_rows

# The history size. A longer history saves a tenth of the iterations, but exceeds the CPU cache.
MEMORY = 4
# The history has two ring buffers: `MEMORY` rows of s, then `MEMORY` + 1 rows of H g.
_ROW_COUNT = 2 * MEMORY + 1
# The last two columns of the dot products in `_run_recursion`.
_G, _Q = MEMORY, MEMORY + 1

# Convergence: `WINDOW` iterations reduce the energy by less than the fraction `TOLERANCE`. A
# tolerance of 1e-5 takes a third more iterations, and changes the mean error by 0.01°.
WINDOW, TOLERANCE = 20, 2e-4
# Unpreconditioned iterations gain far less, so equal accuracy needs a tighter tolerance.
UNPRECONDITIONED_TOLERANCE = 1e-5

_SUFFICIENT_DECREASE = 1e-4
# The maximum change of any unknown in the first step.
_INITIAL_STEP = 0.05
# The smallest relative change of the energy that single precision resolves.
_RESOLUTION = 1e-8

# Both read an array (U,) and write another. `Evaluate` writes the gradient, and returns the energy.
# The output starts as zeros, so they may skip the elements that are always zero.
Evaluate = Callable[[Array, Array], float]
Precondition = Callable[[Array, Array], object]


def minimize_lbfgs(
    evaluate: Evaluate,
    x: Array,
    max_iterations: int,
    precondition: Precondition | None = None,
    callback: Callable[[int], object] = lambda step: None,
) -> tuple[float, int, bool]:
    """Minimize over the float32 unknowns `x` (U,) in place, for at most `max_iterations`.

    Return the energy, the number of iterations, and whether they converged. If even a
    steepest-descent step fails, they have only if the decrease that the gradient predicts is within
    the tolerance or below rounding error.
    """
    tolerance = TOLERANCE if precondition else UNPRECONDITIONED_TOLERANCE
    precondition = precondition or (lambda gradient, out: np.copyto(out, gradient))
    energies = _iterate_lbfgs(evaluate, x, precondition)
    initial_energy = next(energies)
    recent, iterations = deque([initial_energy], maxlen=WINDOW + 1), 0
    for iterations, energy in enumerate(islice(energies, max_iterations), start=1):
        recent.append(energy)
        callback(iterations)
        if iterations >= WINDOW and recent[0] - energy < tolerance * abs(energy):
            return energy, iterations, True
    energy = recent[-1]
    if iterations == max_iterations or not np.isfinite(energy):
        return energy, iterations, False
    negligible = max(tolerance * abs(energy), _RESOLUTION * abs(initial_energy))
    return energy, iterations, _estimate_decrease(evaluate, x, precondition) <= negligible


def _estimate_decrease(evaluate: Evaluate, x: Array, precondition: Precondition) -> float:
    """Estimate the decrease in a Newton step along the gradient, from gradients alone."""
    g, step, g_trial = np.zeros((3, x.size), np.float32)
    evaluate(x, g)
    if not g.any():
        return 0.0
    precondition(g, step)
    step *= -_INITIAL_STEP / np.abs(step).max()
    evaluate(x + step, g_trial)
    slope, curvature = float(step @ g), float(step @ (g_trial - g))
    return slope**2 / (2 * curvature) if curvature > 0 else np.inf


def _iterate_lbfgs(evaluate: Evaluate, x: Array, precondition: Precondition) -> Iterator[float]:
    """Yield the energy at the start and after each step."""
    size = 2 * round_up_to_lanes((x.size + 1) // 2)  # a multiple of two vectors
    history, (g, new_g) = allocate_aligned(_ROW_COUNT, size), allocate_aligned(2, size)[:, : x.size]
    sums, products = allocate_aligned(_ROW_COUNT + 2, LANES), np.zeros(_ROW_COUNT + 2)
    dots, coefficients = np.zeros((2, MEMORY, MEMORY + 2)), np.zeros(_ROW_COUNT)
    vectors, stored, energy = list(history[:, : x.size]), 0, evaluate(x, g)
    precondition(g, vectors[MEMORY])
    for index in count():
        yield energy
        row, before, after = _get_rows(index)
        while True:
            if not stored:
                coefficients[:] = 0
                coefficients[before] = -_INITIAL_STEP / max(abs(vectors[before]).max(), 1e-30)
            slope = _take_step(history, tuple(coefficients.tolist()), row, g, x)
            new_energy = _search_line(evaluate, x, vectors[row], energy, slope, new_g)
            if new_energy is not None:
                break
            if not stored:
                return
            stored = 0
        precondition(new_g, vectors[after])
        _compute_products(history, index, new_g, g, sums, products)
        stored = _run_recursion(products, index, min(stored + 1, MEMORY), dots, coefficients)
        energy, g, new_g = new_energy, new_g, g


def _search_line(
    evaluate: Evaluate, x: Array, step: Array, energy: float, slope: float, new_g: Array
) -> float | None:
    """Shorten the `step` that led to `x` until the Armijo condition holds. Return the energy."""
    while -slope > _RESOLUTION * abs(energy):
        trial_energy = evaluate(x, new_g)
        if trial_energy < energy + _SUFFICIENT_DECREASE * slope:
            return trial_energy
        parabola = -slope / (2 * (trial_energy - energy - slope))
        fraction = min(parabola, 0.5) if parabola > 0.1 else 0.1
        x -= step
        step *= fraction
        x += step
        slope *= fraction
    x -= step
    return None


@inline_kernel
def _get_rows(index: int) -> tuple[int, int, int]:
    """Return the history's rows for the step with this `index`: s, and H g before and after it."""
    return index % MEMORY, MEMORY + index % (MEMORY + 1), MEMORY + (index + 1) % (MEMORY + 1)


@simd_kernel
def _compute_products(
    history: Array, index: int, g: Array, old_g: Array, sums: Array, out: Array
) -> None:
    """Write the product of each row of `history` with `g`, then s · y and z · y of step `index`."""
    rows, lanes, (row, before, after) = view_rows(history), view_rows(sums), _get_rows(index)
    # Two vectors at a time halve the updates of the sums, which do not fit in registers.
    for i in range(0, history.shape[1], 2 * LANES):
        j = i + LANES
        g_i, g_j = view_rows(g)[0, i], view_rows(g)[0, j]
        y_i, y_j = g_i - view_rows(old_g)[0, i], g_j - view_rows(old_g)[0, j]
        z_i, z_j = rows[after, i] - rows[before, i], rows[after, j] - rows[before, j]
        lanes[0, _ROW_COUNT * LANES] += rows[row, i] * y_i + rows[row, j] * y_j
        lanes[0, (_ROW_COUNT + 1) * LANES] += z_i * y_i + z_j * y_j
        for k in range(_ROW_COUNT):
            lanes[0, k * LANES] = lanes[0, k * LANES] + rows[k, i] * g_i + rows[k, j] * g_j
    for k in range(out.size):
        out[k], lanes[k, 0] = simd.sum_lanes(lanes[k, 0]), simd.broadcast(0)


@simd_kernel
def _run_recursion(products: Array, index: int, stored: int, dots: Array, out: Array) -> int:
    """Write the next step as a coefficient for each row of the history, from the last `stored`.

    `dots[0, i]` and `dots[1, i]` hold the products of the s and the z in row i with each y, with g
    and with the recursion's q. Return `stored`, or 0 if the last curvature is not positive.
    """
    newest, _, current = _get_rows(index)
    s_y, z_y = products[_ROW_COUNT], products[_ROW_COUNT + 1]
    if not (s_y > 0 and z_y > 0):
        return 0
    for age in range(stored):
        i, before, after = _get_rows(index - age)
        for kind, product in enumerate((products[i], products[after] - products[before])):
            dots[kind, i, newest] = product - dots[kind, i, _G]
            dots[kind, i, _G] = dots[kind, i, _Q] = product
        dots[1, newest, i] = dots[1, i, newest]
    dots[0, newest, newest], dots[1, newest, newest], scale = s_y, z_y, s_y / z_y

    for k in range(_ROW_COUNT):
        out[k] = -scale * (k == current)
    for age in range(stored):
        j, before, after = _get_rows(index - age)
        alpha = dots[0, j, _Q] / dots[0, j, j]
        out[j], out[before], out[after] = -alpha, -scale * alpha, out[after] + scale * alpha
        for i in range(MEMORY):
            dots[0, i, _Q] -= alpha * dots[0, i, j]
            dots[1, i, _Q] -= alpha * dots[1, i, j]
    for age in range(stored - 1, -1, -1):
        j = (index - age) % MEMORY
        out[j] += scale * dots[1, j, _Q] / dots[0, j, j]
        for i in range(MEMORY):
            dots[1, i, _Q] -= out[j] / scale * dots[0, j, i]
    return stored


@simd_kernel
def _take_step(history: Array, weights: tuple[float, ...], row: int, g: Array, x: Array) -> float:
    """Write a combination of the history to its `row`, and add it to `x`. Return its slope."""
    rows, slope = view_rows(history), simd.broadcast(0)
    # The end of the history is still in the CPU cache.
    for i in range(history.shape[1] - LANES, -1, -LANES):
        step = simd.broadcast(0)
        for k in range(_ROW_COUNT):
            step += weights[k] * rows[k, i]
        rows[row, i] = step
        slope += step * view_rows(g)[0, i]
        if i + LANES <= x.size:
            view_rows(x)[0, i] += step
    for i in range(x.size - x.size % LANES, x.size):
        x[i] += history[row, i]
    return simd.sum_lanes(slope)
