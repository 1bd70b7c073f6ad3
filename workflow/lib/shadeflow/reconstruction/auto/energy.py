"""The energy of `auto` on one level, minimized by iteratively reweighted least squares."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from shadeflow.core.directions import compute_tangent_basis, normalize_vectors
from shadeflow.core.masks import fill_outside_mask
from shadeflow.core.resampling import resize_image
from shadeflow.core.silhouette import compute_contour_normals, find_contour
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.constants import AutoWeights
from shadeflow.reconstruction.auto.kernel import SCRATCH_ROWS, Objective, evaluate_objective
from shadeflow.reconstruction.auto.light import SHADOW_LEVEL
from shadeflow.reconstruction.auto.prediction import PredictedLevel
from shadeflow.reconstruction.auto.response import Response, invert_regolith
from shadeflow.reconstruction.engine import weights as grid_weights
from shadeflow.reconstruction.engine.alignment import allocate_aligned, copy_aligned
from shadeflow.reconstruction.engine.grid import clamp_normals, from_stereographic, to_stereographic
from shadeflow.reconstruction.engine.lbfgs import minimize_lbfgs
from shadeflow.reconstruction.engine.preconditioner import MultilevelPreconditioner
from shadeflow.reconstruction.reflectance import Reflectance

# The maximum reweighting rounds, and L-BFGS iterations per round, on each level.
_ITERATION_LIMITS = ((3, 70), (4, 55), (2, 25), (2, 15), (2, 10))
LIGHT_LEVELS = 2  # The light is refined on this many of the coarsest levels.
# Weights are normalized to this mask radius in pixels, and this expected error in radians.
_REFERENCE_RADIUS, _REFERENCE_ERROR = 50, 0.1
_GAIN_DEVIATION = 1 / 30  # The prior's weight doubles at this median deviation of the gain.
# A fit has converged if its last round changed the normals by less. Rounds stop at half of it.
_CONVERGED_ANGLE = np.radians(0.5)
# These affect only the convergence rate: the preconditioner's decay, and the scale of the light's
# unknowns relative to those of the normals.
_DECAY, _LIGHT_UNIT = 0.8, 10
_UNBOUNDED = np.array([[-np.inf], [np.inf]], np.float32)
# The weights of an `Objective`. Each belongs to the term with which its name starts.
_WEIGHT_NAMES = ("data", "data_edges", "prior", "prior_edges", "integrability", "bending")


class Fit(NamedTuple):
    """A shape at one size, and its lighting."""

    material: Reflectance
    response: Response | None = None  # the function from the shading to the image
    change: Array = np.zeros((1, 1, 3))  # (h, w, 3): the offset from the network's normals
    normals: Array = np.zeros((1, 1, 3))  # (h, w, 3)
    iterations: int = 0
    converged: bool = False
    energy: float = np.inf
    term_energies: dict[str, float] | None = None

    @classmethod
    def from_material(cls, material: Reflectance, response: Response | None) -> Self:
        """Return the fit without a shape. A `response` absorbs the ambient level."""
        if response:
            material = replace(material, albedo=material.albedo + material.ambient, ambient=0.0)
        return cls(material, response)


class LevelEnergy:
    """The energy on one level of the pyramid. Normals n are (3, N), on its grid."""

    def __init__(
        self,
        predicted: PredictedLevel,
        weights: AutoWeights,
        mismatch: float,
        noise: float,
        is_cut: bool = False,
    ) -> None:
        """`noise` is the standard deviation of one pixel of the original image."""
        level, prediction = predicted
        self.grid = grid = grid_weights.build_grid(level.mask)
        self.weights, self.in_mask = weights, grid.in_mask > 0
        self.pixel_size = _REFERENCE_RADIUS / max(grid.radius, _REFERENCE_RADIUS / 4)
        self.noise = noise / level.factor
        self.edges = grid_weights.compute_edge_weights(grid)
        self.stencils = grid_weights.compute_bending_weights(grid)
        self.scratch = allocate_aligned(SCRATCH_ROWS, grid.size)

        # A shadow pixel only bounds the shading from above, and a clipped one from below.
        self.matte = grid.flatten(predicted.apply_gain(mismatch).image)
        darkest = np.percentile(self.matte[self.in_mask], 0.5)
        in_shadow = self.matte < darkest + SHADOW_LEVEL / 3 + 2 * self.noise
        is_clipped = grid.flatten(level.clipped) > 0
        self.bounds = np.where([in_shadow, is_clipped], 0, _UNBOUNDED)

        # In an exact image, the contour's normals are more accurate than the network's.
        contour = grid.flatten(find_contour(level.mask) & (not is_cut))
        self.predicted = grid.flatten(prediction.normals)
        if mismatch < 1 and not is_cut:
            outward = grid.flatten(compute_contour_normals(level.mask))
            self.predicted += (1 - mismatch) * contour * (outward - self.predicted)

        # Where a cut or the image border replaces the contour, only the prior constrains the tilt.
        border_length = sum(edge.sum() for edge in (*level.mask[[0, -1]], *level.mask.T[[0, -1]]))
        border_fraction = float(1 - contour.sum() / max(border_length + contour.sum(), 1))
        base_weight = weights.prior + weights.prior_in_frame * border_fraction**2
        # The more the albedo and gloss vary, the more the prior counts relative to the shading.
        deviation = mismatch * float(np.median(predicted.gain_deviation))
        error = np.maximum(prediction.error, _REFERENCE_ERROR / 3)
        precision = grid.flatten((_REFERENCE_ERROR / error) ** 2)
        precision *= 1 + (deviation / _GAIN_DEVIATION) ** 2
        node_weights = base_weight * self.pixel_size + weights.prior_on_contour * contour
        self.prior = node_weights * self.pixel_size * precision
        self.prior_edges = weights.prior_edges * self._to_edge_weights(precision)

    def minimize(self, fit: Fit, level: int, fix_light: bool, split_energy: bool = False) -> Fit:
        """Refine `fit` for as long as suits `level`. `split_energy` fills in `term_energies`."""
        grid, (max_rounds, max_iterations) = self.grid, _ITERATION_LIMITS[level]
        rotate_light = level < LIGHT_LEVELS and not fix_light
        n = self.predicted + grid.flatten(resize_image(fit.change, grid.mask.shape))
        n, light_start = clamp_normals(n), 2 * grid.packed_nodes.size
        preconditioner = MultilevelPreconditioner(grid, _DECAY)
        for round_number in range(1, max_rounds + 1):
            objective = self.build_objective(n, fit, rotate_light)
            x = allocate_aligned(light_start + len(objective.rotation_basis))
            x[:light_start] = to_stereographic(grid.pack(n)).ravel()
            evaluate = partial(evaluate_objective, objective)
            energy, step_count, _ = minimize_lbfgs(evaluate, x, max_iterations, preconditioner)
            fit = fit._replace(energy=energy, iterations=fit.iterations + step_count)
            if rotate_light:
                light = fit.material.model[:3] + x[light_start:] @ objective.rotation_basis
                fit = fit._replace(material=replace(fit.material, light=normalize_vectors(light)))
            step = grid.unpack(from_stereographic(x[:light_start].reshape(2, -1))) - n
            n, mean_change = n + step, float(np.linalg.norm(step, axis=0)[self.in_mask].mean())
            is_last = mean_change < _CONVERGED_ANGLE / 2 or round_number == max_rounds
            if is_last and split_energy:
                fit = fit._replace(term_energies=_compute_term_energies(objective, x))
            del objective, evaluate, step  # The next round needs their memory.
            if is_last:
                break
        n, converged = clamp_normals(n), mean_change < _CONVERGED_ANGLE
        change = fill_outside_mask(grid.unflatten(n - self.predicted), grid.mask)
        return fit._replace(change=change, normals=grid.unflatten(n), converged=converged)

    def compute_mean_residual(self, fit: Fit) -> float:
        """Return the mean absolute residual of `fit`, minus the part that noise explains."""
        residual = self._linearize_image(self.grid.flatten(fit.normals), fit)[2]
        mean = np.abs(residual[self.in_mask]).mean()
        return float(max(mean - self.noise / 2, mean / 4))

    def build_objective(self, n: Array, fit: Fit, rotate_light: bool) -> Objective:
        """Return the quadratic energy that is tangent to the robust one at the normals `n`."""
        grid, weights, pixel_size, material = self.grid, self.weights, self.pixel_size, fit.material
        matte, view_slope, residual = self._linearize_image(n, fit)
        # Near the shading's peak, a large rotation of the normal barely changes the intensity.
        cosine = np.clip((matte - float(material.model[3])) / float(material.contrast), 0, 1)
        # `sensitivity` is the squared norm of the residual's gradient, tangent to the unit sphere.
        slope, peak = view_slope / float(material.contrast), weights.peak + 5 * self.noise
        squared_norm = 1 - 2 * slope * float(material.light[2]) + slope**2
        sensitivity = np.maximum(squared_norm - (cosine - slope * n[2]) ** 2, 0)
        data = grid.in_mask * (1 + peak) / (sensitivity + peak)
        data *= _weigh_cauchy(residual, weights.outlier + 3 * self.noise)
        on_nodes = weights.data * _weigh_cauchy(self.noise / pixel_size, weights.noise)
        on_edges = weights.data_edges * _weigh_cauchy(4 * self.noise, weights.noise)

        # Integrability and bending are disabled across a discontinuity of the normals.
        jumps = np.linalg.norm(grid.get_edge_ends(n) - n, axis=1) * (self.edges > 0)
        east, south = _weigh_cauchy(jumps, weights.jump * pixel_size**0.5) ** 2
        west, north = grid.get_neighbor(east, -1, 0), grid.get_neighbor(south, 0, 1)
        continuity = np.minimum(np.minimum(east, south), np.minimum(west, north))
        tangents = np.array(compute_tangent_basis(material.light))[: 2 * rotate_light]
        light_scale = material.contrast * _LIGHT_UNIT / np.sqrt(self.in_mask.sum())

        arrays = {
            "matte": matte - view_slope * n[2],
            "view_slope": view_slope,
            "light": material.model,
            "rotation_basis": light_scale * tangents,
            "data": float(on_nodes * pixel_size**2) * data,
            "data_edges": float(on_edges) * self._to_edge_weights(data),
            "prior": self.prior,
            "prior_edges": self.prior_edges,
            "integrability": grid.triangles * continuity,
            "bending": weights.bending / pixel_size * self.stencils * continuity,
        }
        arrays = {name: copy_aligned(array) for name, array in arrays.items()}
        fixed = {"bounds": self.bounds, "predicted": self.predicted, "scratch": self.scratch}
        return Objective(stride=grid.stride, blocks=grid.blocks, **fixed, **arrays)

    def _to_edge_weights(self, weights: Array) -> Array:
        return self.edges * np.minimum(weights, self.grid.get_edge_ends(weights))

    def _linearize_image(self, n: Array, fit: Fit) -> tuple[Array, Array, Array]:
        """Return the image as matte shading (N,), its derivative by n_z, and its residual."""
        matte, view_slope, albedo = self.matte, np.zeros_like(self.matte), fit.material.albedo
        if fit.material.lommel_seeliger:
            matte, view_slope = invert_regolith(fit.material, matte, n[2])
        elif fit.response:
            matte = (albedo * fit.response.invert(matte / albedo)).astype(np.float32)
        model = fit.material.model.astype(np.float32)
        return matte, view_slope, np.clip(model[:3] @ n + model[3] - matte, *self.bounds)


def _compute_term_energies(objective: Objective, x: Array) -> dict[str, float]:
    """Return the energy of each term at `x`, without the barrier that every evaluation adds."""
    zeros = {name: allocate_aligned(*getattr(objective, name).shape) for name in _WEIGHT_NAMES}

    def evaluate_term(term: str) -> float:
        others: dict[str, Any] = {name: zeros[name] for name in zeros if not name.startswith(term)}
        return evaluate_objective(objective._replace(**others), x, np.empty_like(x))

    barrier = evaluate_term("barrier")
    return {name: evaluate_term(name) - barrier for name in zeros if not name.endswith("_edges")}


def _weigh_cauchy(size: Array | float, scale: float) -> Array:
    """Return the IRLS weight of the Cauchy loss, which is ½ where `size` equals `scale`."""
    return 1 / (1 + np.square(size / scale))
