"""Duplicates, half-edge twins and connected components.

Half-edge 3f + k runs from corner k of face f to the next corner.
"""

import numpy as np
import scipy  # It imports `sparse` on first use.

from shadeflow.core.typing import Array
from shadeflow.jit import kernel

BOUNDARY, NON_MANIFOLD = -1, -2


@kernel
def find_duplicate_pairs(a: Array, b: Array) -> Array:
    """Return for each pair of integers (a, b) the index of its first occurrence (N,)."""
    first = np.arange(len(a), dtype=np.int32)
    # Build a linked list of the indices of each value of a, in ascending order.
    heads, next_index = np.full(a.max() + 1, -1, np.int32), np.empty(len(a), np.int32)
    for index in range(len(a) - 1, -1, -1):
        next_index[index], heads[a[index]] = heads[a[index]], index
    last_index = np.full(b.max() + 1, -1, np.int32)
    for index in heads:
        while index >= 0:
            previous = last_index[b[index]]
            if previous >= 0 and a[previous] == a[index]:
                first[index] = previous
            else:
                last_index[b[index]] = index
            index = next_index[index]
    return first


def find_twins(faces: Array) -> Array:
    """Return the opposite half-edge (3F,) of each half-edge, or `BOUNDARY` or `NON_MANIFOLD`."""
    heads = np.roll(faces, -1, axis=1)
    low, high = np.minimum(faces, heads).ravel(), np.maximum(faces, heads, out=heads).ravel()
    first = find_duplicate_pairs(low, high)
    twin = np.full(len(first), BOUNDARY, np.int32)
    later = np.flatnonzero(first != np.arange(len(first)))
    twin[later], twin[first[later]] = first[later], later
    twin[(np.bincount(first) > 2)[first]] = NON_MANIFOLD
    return twin


@kernel
def label_components(faces: Array, twin: Array) -> tuple[Array, Array]:
    """Return each face's component (F,), and whether its winding is the minority there (F,)."""
    labels, is_reversed = np.full(len(faces), -1), np.zeros(len(faces), np.bool_)
    tails, queue, label = faces.ravel(), np.empty(len(faces), np.int32), 0
    for seed in range(len(faces)):
        if labels[seed] >= 0:
            continue
        labels[seed], queue[0], head, count, reversed_count = label, seed, 0, 1, 0
        while head < count:
            face = queue[head]
            for half_edge in range(3 * face, 3 * face + 3):
                opposite = twin[half_edge]
                neighbor = opposite // 3
                if opposite >= 0 and labels[neighbor] < 0:
                    # Consistently wound faces traverse a shared edge in opposite directions.
                    is_inconsistent = tails[opposite] == tails[half_edge]
                    is_reversed[neighbor] = is_reversed[face] != is_inconsistent
                    labels[neighbor], queue[count] = label, neighbor
                    count += 1
            head, reversed_count = head + 1, reversed_count + is_reversed[face]
        if 2 * reversed_count > count:
            for face in queue[:count]:
                is_reversed[face] = not is_reversed[face]
        label += 1
    return labels, is_reversed


def label_nodes(first: Array, second: Array, node_count: int) -> tuple[Array, Array]:
    """Return each node's component and each component's first node, for edges `first`–`second`."""
    graph = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), (node_count, node_count))
    _, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return labels, np.unique(labels, return_index=True)[1]
