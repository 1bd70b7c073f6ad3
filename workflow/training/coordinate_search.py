"""A multiplicative coordinate search over positive constants."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from shadeflow.core.typing import Array


def search_coordinates[Constants: Any](
    compute_errors: Callable[[Constants], Array],
    best: Constants,
    best_errors: Array,
    names: Sequence[str],
    factor: float,
    min_gain: float,
) -> tuple[Constants, Array]:
    """Multiply or divide each field in `names` by `factor` while that lowers the errors.

    Start from `best` and its `best_errors`, and return the final pair. The gain is the mean
    decrease of log(1 + error), which weights easy and hard cases equally down to an error of 1.
    """
    for name in names:
        previous = best
        for step in (factor, 1 / factor):
            while True:
                trial = best._replace(**{name: step * getattr(best, name)})
                errors = compute_errors(trial)
                if not np.log((errors + 1) / (best_errors + 1)).mean() <= -min_gain:
                    break
                best, best_errors = trial, errors
            if best != previous:
                break
    return best, best_errors
