import subprocess
import sys

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from shadeflow.reconstruction.engine import simd
from shadeflow.reconstruction.engine.alignment import LANES, copy_aligned
from shadeflow.reconstruction.engine.grid import Grid
from shadeflow.reconstruction.paper.kernel import approximate_log


@simd.simd_kernel
def apply_operations(values, out):
    rows = simd.view_rows(values)
    left, right = rows[0, 0], rows[0, LANES]
    results = (
        (-left * 2 - right) / (right + 0.5),
        simd.select_greater(left, right, left, 0),
        simd.take_even(left, right),
        simd.take_odd(left, right),
        simd.shift_right(left, right),
        simd.take_west(left, right) - 2 * simd.take_east(left, right),
        approximate_log(left),
        simd.broadcast(simd.sum_lanes(left)),
    )
    for row, result in enumerate(results):
        simd.view_rows(out)[row, 0] = result


def test_vector_operations_match_numpy():
    out = np.zeros((8, LANES), np.float32)
    for values in np.float32(10 ** np.random.default_rng(0).uniform(-4, 4, (20, 2 * LANES))):
        apply_operations(values, out)
        left, right = values.reshape(2, LANES)
        expected = [
            (-left * 2 - right) / (right + 0.5),
            np.where(left > right, left, 0),
            values[::2],
            values[1::2],
            values[LANES - 1 : -1],
            left.repeat(2)[:LANES] - 2 * left.repeat(2)[1 : LANES + 1],
            np.log(left),
            np.full(LANES, left.sum()),
        ]
        assert_allclose(out, expected, rtol=1e-6, atol=1e-7)


@given(seed=st.integers(0, 10**6))
def test_unpack_inverts_pack(seed):
    rng = np.random.default_rng(seed)
    mask = rng.random(rng.integers(1, 40, 2)) < rng.choice([0.03, 0.9])
    mask[0, 0] = True
    grid, image = Grid(mask, pad=2), np.float32(rng.random(mask.shape))
    packed = copy_aligned(grid.pack(grid.flatten(image)))
    assert packed.ctypes.data % 64 == 0
    assert np.array_equal(grid.unflatten(grid.unpack(packed)), image * mask)


def test_grid_does_not_import_numba():
    """The study's jobs that only read results would each start 0.3 s later."""
    code = "import sys, shadeflow.reconstruction.engine.grid; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
