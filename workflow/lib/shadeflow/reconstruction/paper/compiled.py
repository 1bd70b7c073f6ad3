"""Minimization of the paper's energy with the compiled kernel, plus any custom terms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine import simd, sums
from shadeflow.reconstruction.engine.alignment import allocate_aligned
from shadeflow.reconstruction.engine.grid import (
    Grid,
    clamp_normals,
    from_stereographic,
    to_stereographic,
)
from shadeflow.reconstruction.engine.lbfgs import minimize_lbfgs
from shadeflow.reconstruction.engine.preconditioner import MultilevelPreconditioner
from shadeflow.reconstruction.paper.kernel import Energy, build_energy, evaluate_energy
from shadeflow.reconstruction.paper.problem import Problem
from shadeflow.reconstruction.paper.settings import TERMS

# Receives the number of each iteration, and the stereographic coordinates (2, P) after it.
IterationCallback = Callable[[int, Array], object]


class Solution(NamedTuple):
    """Normals (H, W, 3), their energy, and the optimizer's status."""

    normals: Array
    energy: float
    iterations: int
    converged: bool
    stalled: bool  # stopped before the iteration limit, with a large gradient


class Minimizer:
    """One problem, prepared for minimization from any number of starts."""

    def __init__(self, problem: Problem, similar: Minimizer | None = None) -> None:
        """Reuse the arrays of `similar`, whose problem may differ only in the light's direction."""
        self._problem, self._scene = problem, problem.scene.copy()
        self._preconditioner: MultilevelPreconditioner | None = None
        grid, energy = (similar._grid, similar._energy) if similar else build_energy(problem)
        self._grid: Grid = grid
        self._energy: Energy = energy._replace(model=problem.shading)
        # The index of each of the mask's pixels in the coordinates, and in the image.
        self.nodes = grid.packed_indices[grid.in_mask > 0]
        self._pixels = np.flatnonzero(problem.mask)

    def minimize(
        self, start: Array, max_iterations: int, callback: IterationCallback = lambda *_: None
    ) -> Solution:
        """Run L-BFGS from the normals `start` (H, W, 3), for at most `max_iterations`."""
        x = self._to_coordinates(start)
        uv = x.reshape(2, -1)
        if self._problem.options.precondition and not self._preconditioner:
            self._preconditioner = MultilevelPreconditioner(self._grid)
            self._preconditioner.fit(self.evaluate, x)
        energy, iterations, converged = minimize_lbfgs(
            self.evaluate, x, max_iterations, self._preconditioner, lambda k: callback(k, uv)
        )
        normals = np.zeros(start.shape, np.float32)
        planes = clamp_normals(from_stereographic(uv.take(self.nodes, 1)))
        for target, plane in zip(normals.reshape(-1, 3).T, planes, strict=True):
            target[self._pixels] = plane
        stalled = iterations < max_iterations and not converged
        return Solution(normals, energy, iterations, converged, stalled)

    def evaluate(self, x: Array, gradient: Array) -> float:
        """Return the energy at the packed coordinates `x` (2P,), and write its gradient."""
        total = evaluate_energy(self._energy, x, gradient)
        for name in self._problem.custom_terms:
            total += self._add_term(name, x, gradient)
        return total

    def compute_term_energies(self, normals: Array) -> dict[str, float]:
        """Return the weighted energy of each term at normals (H, W, 3)."""
        x, energy, names = self._to_coordinates(normals), self._energy, (*TERMS, "bending")
        zeroed = energy._replace(barrier=0.0, **{name: 0 * getattr(energy, name) for name in names})
        isolated = {name: zeroed._replace(**{name: getattr(energy, name)}) for name in names}
        unused = np.zeros_like(x)
        built_in = {name: evaluate_energy(term, x, unused) for name, term in isolated.items()}
        custom = {name: self._add_term(name, x, unused) for name in self._problem.custom_terms}
        return built_in | custom

    def _to_coordinates(self, normals: Array) -> Array:
        x = allocate_aligned(2, self._grid.packed_nodes.size)
        pixels = normals.reshape(-1, 3).take(self._pixels, 0).astype(np.float32)
        x[0, self.nodes], x[1, self.nodes] = to_stereographic(pixels.T)
        return x.ravel()

    def _add_term(self, name: str, x: Array, gradient: Array) -> float:
        normals, weight = np.zeros((*self._scene.mask.shape, 3)), self._problem.scaled_weights[name]
        _write_normals(x, self.nodes, self._pixels, normals.reshape(-1, 3))
        value, derivative = self._problem.custom_terms[name](normals, self._scene)
        by_pixel = np.require(derivative, float, ["C", "W"]).reshape(-1, 3)
        _backpropagate_normals(x, self.nodes, self._pixels, by_pixel, weight, gradient)
        return weight * value


@simd.simd_kernel
def _write_normals(x: Array, nodes: Array, pixels: Array, normals: Array) -> None:
    for k in range(nodes.size):
        normal = sums.compute_normal(x[nodes[k]], x[x.size // 2 + nodes[k]])
        normals[pixels[k], 0], normals[pixels[k], 1], normals[pixels[k], 2] = normal


@simd.simd_kernel
def _backpropagate_normals(
    x: Array, nodes: Array, pixels: Array, dn: Array, weight: float, gradient: Array
) -> None:
    """Chain the derivative by the normals, `dn` (H · W, 3), and add it to `gradient`."""
    for k in range(nodes.size):
        i, j, pixel = nodes[k], x.size // 2 + nodes[k], pixels[k]
        derivative = dn[pixel, 0], dn[pixel, 1], dn[pixel, 2]
        du, dv = sums.backpropagate_normal(sums.compute_normal(x[i], x[j]), derivative)
        gradient[i] += weight * du
        gradient[j] += weight * dv
