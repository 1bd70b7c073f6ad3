"""The paper's energy minimized in plain NumPy and SciPy: the reference for the compiled solver.

`ReferenceMinimizer` has the interface of the compiled `Minimizer`.
"""

import numpy as np
from scipy import optimize, sparse

from benchmarks.support.reference_energy import FORMULAS
from benchmarks.support.reference_graph import build_graph, build_interpolations
from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine.grid import (
    clamp_normals,
    from_stereographic,
    to_stereographic,
)
from shadeflow.reconstruction.engine.lbfgs import (
    MEMORY,
    TOLERANCE,
    UNPRECONDITIONED_TOLERANCE,
    WINDOW,
)
from shadeflow.reconstruction.engine.preconditioner import MultilevelPreconditioner
from shadeflow.reconstruction.engine.weights import build_grid
from shadeflow.reconstruction.paper.compiled import Solution
from shadeflow.reconstruction.paper.problem import Problem


class ReferenceMinimizer:
    """One problem, prepared for minimization from any number of starts."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._graph = problem, build_graph(problem)
        self._basis: sparse.csr_array | None = None

    def evaluate(self, x: Array) -> tuple[float, Array]:
        """Return the weighted sum at the stereographic coordinates x (2N,), and its derivative."""
        problem, u = self._problem, x.reshape(2, -1).T
        n = np.ascontiguousarray(from_stereographic(u.T).T)
        total, dn = 0.0, np.zeros_like(n)
        for name, weight in problem.scaled_weights.items():
            if weight and name in FORMULAS:
                value, derivative = FORMULAS[name](self._graph, n)
                total, dn = total + weight * value, dn + weight * derivative
        for name, term in problem.custom_terms.items():
            value, derivative = term(self._to_image(n), problem.scene)
            weight = problem.scaled_weights[name]
            total, dn = total + weight * value, dn + weight * derivative[problem.mask]
        scale = 1 + n[:, 2:]
        radial = scale * (np.vecdot(u, dn[:, :2])[:, None] + dn[:, 2:])
        return total, (scale * (dn[:, :2] - u * radial)).T.ravel()

    def minimize(self, start: Array, max_iterations: int) -> Solution:
        """Run SciPy's L-BFGS from the normals `start` (H, W, 3), for at most `max_iterations`.

        L-BFGS on the w of x + B w is L-BFGS on x with the preconditioner B Bᵀ.
        """
        x = to_stereographic(start[self._problem.mask].T).ravel().astype(float)
        basis = self._basis = self._build_basis(x) if self._basis is None else self._basis
        values = [self.evaluate(x)[0]]
        tolerance = TOLERANCE if self._problem.options.precondition else UNPRECONDITIONED_TOLERANCE

        def evaluate_in_basis(w: Array) -> tuple[float, Array]:
            value, derivative = self.evaluate(x + basis @ w)
            return value, basis.T @ derivative

        def get_normals(w: Array) -> Array:
            return clamp_normals(from_stereographic((x + basis @ w).reshape(2, -1))).T

        def has_converged() -> bool:
            recent = values[-1 - WINDOW :]
            return len(recent) > WINDOW and recent[0] - recent[-1] < tolerance * abs(recent[-1])

        def record_iteration(intermediate_result: optimize.OptimizeResult) -> None:
            values.append(intermediate_result.fun)
            if has_converged():
                raise StopIteration

        options = {
            "maxiter": max_iterations,
            "maxfun": 30 * max_iterations,
            "maxcor": MEMORY,
            "ftol": 0,
            "gtol": 0,
        }
        result = optimize.minimize(
            evaluate_in_basis,
            np.zeros(basis.shape[1]),
            jac=True,
            method="L-BFGS-B",
            callback=record_iteration,
            options=options,
        )
        converged = bool(has_converged() or result.success)
        stalled = result.nit < max_iterations and not converged
        return Solution(
            self._to_image(get_normals(result.x)), result.fun, result.nit, converged, stalled
        )

    def _build_basis(self, x: Array) -> sparse.csr_array:
        """Return the B of B Bᵀ = Σ P G Pᵀ, with the gains G fitted to this energy at `x`."""
        problem = self._problem
        if not problem.options.precondition:
            return sparse.eye_array(x.size, format="csr")
        grid = build_grid(problem.mask, problem.blur)
        in_mask = np.tile(grid.pack(grid.in_mask) > 0, 2)

        def evaluate_on_grid(grid_x: Array, gradient: Array) -> float:
            value, gradient[in_mask] = self.evaluate(grid_x[in_mask].astype(float))
            return value

        padded_x = np.zeros(in_mask.size, np.float32)
        padded_x[in_mask] = x
        preconditioner = MultilevelPreconditioner(grid)
        preconditioner.fit(evaluate_on_grid, padded_x)
        levels = zip(build_interpolations(problem), preconditioner.gains, strict=True)
        parts = [
            matrix * np.sqrt(gains.ravel() / preconditioner.gains[0].max())
            for matrix, gains in levels
        ]
        return sparse.block_diag([sparse.hstack(parts)] * 2, "csr")

    def _to_image(self, values: Array) -> Array:
        image = np.zeros((*self._problem.mask.shape, 3))
        image[self._problem.mask] = values
        return image
