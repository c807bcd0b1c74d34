"""The noise level of a series, from differences that a smooth curve barely enters."""

import numpy as np
from numpy import ndarray

from .._solver import Problem, jumps_of

_ORDER = 2
_CLIP = 3.5  # standard deviations; larger differences are taken for features


def noise_level(problem: Problem) -> float:
    """Return the standard deviation of a reading of weight 1, robustly."""
    observed = problem.observed
    node = problem.nodes()[observed]
    y = problem.y[observed] - problem.y[observed][0]
    weights = np.ones(len(y)) if problem.weights is None else problem.weights[observed]
    held, node = np.unique(node, return_inverse=True)
    total = np.bincount(node, weights)
    means = np.bincount(node, weights * y) / total
    # Neighbouring pixels and samples often share noise, which their differences miss;
    # SURE would then overfit badly. So difference every other position.
    x, lag = problem.positions()[held], 2 if len(held) >= 50 else 1
    between = [
        _standard_differences(means[i::lag], 1 / total[i::lag], x[i::lag])
        for i in range(lag)
    ]
    shared = total[node] > weights * (1 + 1e-9)
    own, together = weights[shared], total[node][shared]
    within = (y - means[node])[shared] / np.sqrt(1 / own - 1 / together)
    return _robust_rms(np.concatenate([*between, within]))


def _standard_differences(y: ndarray, variances: ndarray, x: ndarray) -> ndarray:
    order = min(_ORDER, len(y) - 2)
    if order < 0:
        return np.empty(0)
    # Each difference meets just one tooth of a comb, which reveals that coefficient.
    combs = np.arange(len(y))[:, None] % (order + 2) == np.arange(order + 2)
    spreads = jumps_of(combs * np.sqrt(variances)[:, None], x, order)
    return jumps_of(y[:, None], x, order)[:, 0] / np.sqrt((spreads**2).sum(axis=1))


def _robust_rms(values: ndarray) -> float:
    if not values.any():
        return 0.0
    rough = 1.4826 * np.median(abs(values))
    kept = values[abs(values) <= _CLIP * rough] if rough else values
    return float(np.sqrt(np.mean(kept**2)))
