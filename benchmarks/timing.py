"""What the benchmarks share."""

import timeit
from collections.abc import Callable

import numpy as np


def general_matrix(k: int) -> np.ndarray:
    """Return a seeded correlation matrix with no common value and no single factor."""
    loadings = np.random.default_rng(k).normal(0.5, 1, size=(k, k + 4))
    covariance = loadings @ loadings.T
    sds = np.sqrt(np.diag(covariance))
    return (covariance / np.outer(sds, sds)).round(2)


def seconds(call: Callable[[], object], budget: float = 2) -> float:
    """Return the median time of a call over about `budget` seconds, after one to warm up."""
    repeats = max(3, int(budget / timeit.timeit(call, number=1)))
    return float(np.median(timeit.repeat(call, number=1, repeat=repeats)))
