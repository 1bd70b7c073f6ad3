"""Solve L z = force for the Laplacian L of a weighted graph of pixels, in linear time.

The weights span many orders of magnitude and nearly vanish across a discontinuity, so each coarser
level aggregates only strongly connected nodes, within blocks of 2×2. On every level, conjugate
gradients are preconditioned by the coarser levels: Notay, "An aggregation-based algebraic multigrid
method" (2010).
"""

import numpy as np
from scipy import sparse

from shadeflow.core.typing import Array

THETA = 0.25  # the fraction of a node's maximum weight from which an edge can aggregate it
MAX_DIRECT_EDGES = 1000  # edge count up to which the system is solved directly
MAX_ITERATIONS = 300
DAMPING = 0.8  # of a Jacobi sweep


class Multigrid:
    """A graph and its coarser levels.

    `edges` (N, N) has the weights above the diagonal, and `cells` (2, N) the nodes' grid positions.
    """

    def __init__(self, edges: sparse.coo_array, cells: Array) -> None:
        self._upper, self._lower, self._size = edges, edges.T, cells.shape[1]
        self._diagonal = edges.sum(axis=0) + edges.sum(axis=1)
        self._diagonal[self._diagonal == 0] = 1
        self._is_direct = edges.nnz <= MAX_DIRECT_EDGES
        if self._is_direct:
            # L is singular until one node of each component is grounded.
            _, labels = sparse.csgraph.connected_components(edges, directed=False)
            self._diagonal[np.unique(labels, return_index=True)[1]] *= 2
            matrix = (sparse.diags_array(self._diagonal) - edges - edges.T).tocsc()
            self._factor = sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0)
            return
        self._step = DAMPING / self._diagonal
        self._group, roots = _aggregate(edges, cells // 2)
        coarse_edges = _contract(edges, self._group, len(roots))
        self._coarse = Multigrid(coarse_edges, cells.take(roots, axis=1) // 2)

    def solve(self, force: Array, iterations: int, tolerance: float = np.inf) -> Array:
        """Return an approximate solution z (N,). `force` (N,) must sum to 0 on each component.

        After `iterations`, it continues while the root mean square step exceeds `tolerance`.
        """
        if self._is_direct:
            return self._factor.solve(force)
        z = previous = product = np.zeros(self._size)
        curvature = np.inf
        for iteration in range(MAX_ITERATIONS):  # flexible conjugate gradients
            direction = self._apply_cycle(force)
            if iteration:
                direction -= _dot(direction, product) / curvature * previous
            product = self._multiply(direction)
            previous, curvature = direction, _dot(direction, product)
            # A direction in the null space of L consists of rounding errors.
            if curvature <= 1e-20 * (squared_norm := _dot(direction, direction)):
                break
            length = _dot(direction, force) / curvature
            z, force = z + length * direction, force - length * product
            rms_step = abs(length) * (squared_norm / self._size) ** 0.5
            if iteration + 1 >= iterations and rms_step <= tolerance:
                break
        return z

    def _apply_cycle(self, force: Array) -> Array:
        """Return a coarse correction between two Jacobi sweeps."""
        z = self._step * force
        residual = np.bincount(self._group, force - self._multiply(z))
        iterations = 2 if 2.5 * self._coarse._size < self._size else 1
        z += self._coarse.solve(residual, iterations).take(self._group)
        z += self._step * (force - self._multiply(z))
        return z

    def _multiply(self, z: Array) -> Array:
        return self._diagonal * z - self._upper @ z - self._lower @ z


def _dot(a: Array, b: Array) -> float:
    """Unlike BLAS, `einsum` starts no threads."""
    return float(np.einsum("i,i", a, b))


def _aggregate(edges: sparse.coo_array, blocks: Array) -> tuple[Array, Array]:
    """Return each node's group (N,), and each group's first node.

    A node joins one earlier node of its block, by an edge that is strong for itself. A weakly
    attached node therefore never links two strongly connected regions.
    """
    nodes, (start, end) = np.arange(blocks.shape[1]), edges.coords
    max_weight = np.zeros(len(nodes))
    np.maximum.at(max_weight, start, edges.data)
    np.maximum.at(max_weight, end, edges.data)
    block = blocks[0] << 32 | blocks[1]
    is_strong = edges.data >= THETA * max_weight.take(end)
    links = np.flatnonzero(is_strong & (block.take(start) == block.take(end)))
    parent = nodes.copy()
    parent[end.take(links)] = start.take(links)
    is_root = parent == nodes
    while not is_root.take(parent).all():
        parent = parent.take(parent)
    return (np.cumsum(is_root) - 1).take(parent), np.flatnonzero(is_root)


def _contract(edges: sparse.coo_array, group: Array, count: int) -> sparse.coo_array:
    """Return the edges between the `count` groups, summing parallel ones."""
    start, end = group.take(edges.row), group.take(edges.col)
    external = np.flatnonzero(start != end)
    start, end = start.take(external), end.take(external)
    coordinates = np.minimum(start, end), np.maximum(start, end)
    return sparse.csr_array((edges.data.take(external), coordinates), (count, count)).tocoo()
