"""The size of the noise in raw readings, for the steps that come before any trend.

It comes from differences, which a smooth curve barely enters. Once there is a trend,
`measure_noise` knows better.
"""

import numpy as np
from numpy import ndarray

from .._solver import Problem, jumps_of
from .statistics import SD_PER_MAD, middle

_CLIP = 3.5  # standard deviations; larger differences are taken for features


def _bends(y: ndarray) -> ndarray:
    """Difference every other value twice: neighbours often share their noise."""
    return abs(y[4:] - 2 * y[2:-2] + y[:-4])


def noise_of(y: ndarray, maybe_rounded: bool = True) -> float:
    """Return the standard deviation of the quick part of the noise; never zero."""
    noise = 0.605 * middle(_bends(y)) if len(y) > 4 else 0.0
    steps = y[1:] - y[:-1]
    # Readings rounded more coarsely than their noise mostly repeat, and flicker.
    n_changes = np.count_nonzero(steps != 0) if maybe_rounded else 0
    if 8 <= n_changes < 0.75 * len(steps) and (steps[1:] * steps[:-1] < 0).any():
        noise = max(noise, 0.3 * np.sort(abs(steps))[-n_changes:][n_changes // 4])
    return float(max(noise, 1e-6 * (y.max() - y.min()))) or 1.0


def jitter(y: ndarray, start: int, stop: int) -> float:
    """Return how much the level changes by chance, on the noisier side of a stretch.

    For white noise that is about its standard deviation; for noise with a memory, more.
    """
    lag, spreads = min(max(len(y) // 200, 3), 30), [0.0]
    for side in y[max(start - 12 * lag, 0) : start], y[stop : stop + 12 * lag]:
        if len(side) > 3 * lag:
            changes = side[lag:] - side[:-lag]
            spreads.append(1.05 * middle(abs(changes - middle(changes))))
    return max(spreads)


def noise_level(problem: Problem) -> float:
    """Return the standard deviation of a reading of weight 1, robustly."""
    observed = problem.observed
    node = problem.nodes()[observed]
    y = problem.y[observed] - problem.y[observed][0]
    weights = problem.reading_weights()[observed]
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
    order = min(2, len(y) - 2)
    if order < 0:
        return np.empty(0)
    # Each difference meets just one tooth of a comb, which reveals that coefficient.
    combs = np.arange(len(y))[:, None] % (order + 2) == np.arange(order + 2)
    spreads = jumps_of(combs * np.sqrt(variances)[:, None], x, order)
    return jumps_of(y[:, None], x, order)[:, 0] / np.sqrt((spreads**2).sum(axis=1))


def _robust_rms(values: ndarray) -> float:
    if not values.any():
        return 0.0
    rough = SD_PER_MAD * np.median(abs(values))
    kept = values[abs(values) <= _CLIP * rough] if rough else values
    return float(np.sqrt(np.mean(kept**2)))
