"""Random streams that depend on the seed and an item's name, never on its position."""

import numpy as np

from shadeflow.core.hashing import hash_value


def create_rng(seed: int, *names: str) -> np.random.Generator:
    """Return the generator for this `seed` and these `names`."""
    return np.random.default_rng(int(hash_value([int(seed), *names]), 16))


def sample_log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Return a number between `low` and `high` whose logarithm is uniformly distributed."""
    return float(low * (high / low) ** rng.random())
