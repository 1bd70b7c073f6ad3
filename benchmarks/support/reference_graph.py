"""A problem's finite differences and interpolations as sparse matrices, for the reference."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from shadeflow.core.silhouette import compute_contour_normals, find_contour
from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine.grid import QUADRANTS
from shadeflow.reconstruction.engine.preconditioner import MultilevelPreconditioner
from shadeflow.reconstruction.engine.weights import build_grid
from shadeflow.reconstruction.paper.problem import Problem, compute_nz_weights

# The second differences, as a factor for each node x steps right and y steps up.
_STENCILS = (
    {(-1, 0): 1.0, (0, 0): -2.0, (1, 0): 1.0},
    {(0, -1): 1.0, (0, 0): -2.0, (0, 1): 1.0},
    {(0, 0): 2**0.5, (1, 0): -(2**0.5), (0, -1): -(2**0.5), (1, -1): 2**0.5},
)


@dataclass(frozen=True)
class Graph:
    """A problem on the triangulation of its mask, with N nodes and T triangles."""

    mask: Array  # (H, W)
    shading: tuple[float, ...]  # the a and b of S(n) = a·n + b
    widths: tuple[float, float]  # of the loss in the intensity and gradient terms
    blur_width: float
    corner: sparse.csr_array  # (T, N): the value at a triangle's right angle
    dx: sparse.csr_array  # (T, N): the difference along its horizontal leg
    dy: sparse.csr_array  # (T, N): and along its vertical leg
    d_isophote: sparse.csr_array  # (T, N): the derivative along the isophote, or 0 where ∇I = 0
    second: sparse.csr_array  # (S, N): f_xx, f_yy and √2 f_xy, wherever they fit in the mask
    triangle_weights: Array  # (T,): the edge-aware weight on integrability
    stencil_weights: Array  # (S, 3): and that on the bending of each component
    image: Array  # (N,)
    shadow_mask: Array  # (N,)
    contour: Array  # (N,): whether a node is on the silhouette
    outward: Array  # (N, 3)

    def blur(self, values: Array) -> Array:
        """Return values (N,) after the gradient term's blur, with zeros outside the mask."""
        mask, width = self.mask, self.blur_width
        if not width:
            return values
        image = np.zeros(mask.shape)
        image[mask] = values
        return ndimage.gaussian_filter(image, width, mode="constant", truncate=3)[mask]


def build_graph(problem: Problem) -> Graph:
    """Return the graph of all right triangles whose three corners are in the mask."""
    mask = problem.mask
    rows, columns = np.nonzero(np.pad(mask, 1))
    node_index = np.full(np.add(mask.shape, 2), -1)
    node_index[rows, columns] = nodes = np.arange(len(rows))
    select = sparse.eye_array(len(rows), format="csr")
    blocks = []
    for x, y in QUADRANTS:
        horizontal, vertical = node_index[rows, columns + x], node_index[rows - y, columns]
        complete = (horizontal >= 0) & (vertical >= 0)
        origin = select[nodes[complete]]
        blocks.append(
            (
                origin,
                x * (select[horizontal[complete]] - origin),
                y * (select[vertical[complete]] - origin),
            )
        )
    corner, dx, dy = (sparse.vstack(part, format="csr") for part in zip(*blocks, strict=True))

    on_integrability, on_bending = problem.edge_weights[:, mask].astype(float)
    components = np.column_stack([np.ones((len(nodes), 2)), compute_nz_weights(mask)[mask]])
    stencils, stencil_weights = [], []
    for stencil in _STENCILS:
        stencil_nodes = np.array([node_index[rows - y, columns + x] for x, y in stencil])
        fits = (stencil_nodes >= 0).all(axis=0)
        complete = stencil_nodes[:, fits]
        stencil_weights.append((on_bending[:, None] * components)[fits])
        stencils.append(sum(f * select[k] for f, k in zip(stencil.values(), complete, strict=True)))
    second = sparse.vstack(stencils, format="csr")

    image = problem.target[mask].astype(float)
    length = np.maximum(np.hypot(dx @ image, dy @ image), 1e-300)
    along = (corner @ problem.cylindricity_mask[mask].astype(float)) / length
    t_x, t_y = sparse.diags_array(-(dy @ image) * along), sparse.diags_array(dx @ image * along)
    shadow_mask, contour, outward = (
        problem.shadow_mask[mask],
        find_contour(mask)[mask],
        compute_contour_normals(mask)[mask],
    )
    differences = corner, dx, dy, t_x @ dx + t_y @ dy, second
    weights = corner @ on_integrability, np.concatenate(stencil_weights)
    parameters = mask, problem.shading, problem.widths, problem.blur
    return Graph(*parameters, *differences, *weights, image, shadow_mask, contour, outward)


def build_interpolations(problem: Problem) -> list[sparse.csr_array]:
    """Return each P (N, nodes of a grid), from the pixels on, which interpolates to the mask."""
    grid, matrices = build_grid(problem.mask, problem.blur), []
    for level, gains in enumerate(MultilevelPreconditioner(grid).gains):
        tents = (
            np.maximum(1 - np.abs(np.arange(fine)[:, None] / 2**level - np.arange(count)), 0)
            for fine, count in zip(grid.shape, gains.shape, strict=True)
        )
        complete = sparse.kron(*map(sparse.csr_array, tents), format="csr")
        matrices.append(complete[np.flatnonzero(np.pad(grid.mask[grid.box], grid.pad))])
    return matrices
