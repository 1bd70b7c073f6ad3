from collections import namedtuple

import numpy as np
from coordinate_search import search_coordinates
from hypothesis import given
from hypothesis import strategies as st

Pair = namedtuple("Pair", "a b")
START = Pair(1, 1)


@given(st.floats(-5, 5), st.floats(-5, 5))
def test_search_ends_within_half_a_step_of_minimum(a, b):
    def compute_errors(pair):
        return np.abs(np.log2(pair) - [a, b]).sum(keepdims=True)

    best, errors = search_coordinates(
        compute_errors, START, compute_errors(START), Pair._fields, 2, min_gain=1e-9
    )
    assert np.abs(np.log2(best) - [a, b]).max() < 0.501
    assert errors == compute_errors(best)


def test_search_rejects_small_gain_and_nan():
    def compute_errors(pair):
        return np.array([np.nan if pair.b != 1 else 1 + 1e-4 / pair.a])

    assert (
        search_coordinates(
            compute_errors, START, compute_errors(START), Pair._fields, 2, min_gain=1e-3
        )[0]
        == START
    )
