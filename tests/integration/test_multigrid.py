import numpy as np
import pytest
from scipy import sparse

from shadeflow.integration.multigrid import Multigrid


@pytest.mark.parametrize("size", [9, 80])
@pytest.mark.parametrize("density", [1, 0.55])
def test_converges_with_weights_over_eight_orders_of_magnitude(size, density):
    rng, node = np.random.default_rng(0), np.arange(size**2).reshape(size, size)
    edges = np.hstack([[a[:-1].ravel(), a[1:].ravel()] for a in (node, node.T)])
    edges = edges[:, rng.random(edges.shape[1]) < density]
    weights = 10 ** rng.uniform(-5, 3, edges.shape[1])
    upper = sparse.coo_array((weights, edges), (size**2, size**2))
    expected = rng.normal(size=size**2)
    force = sparse.csgraph.laplacian(upper + upper.T) @ expected
    residual = Multigrid(upper, np.indices(node.shape).reshape(2, -1)).solve(force, 40) - expected
    assert np.abs(residual[edges[0]] - residual[edges[1]]).max() < 1e-3
