"""The recentring of release 0.1.0, which moved a whole trend by one amount."""

import numpy as np
from numpy import ndarray

from .._noise import SD_PER_MAD
from .._solver import Problem

_WIDTH = 2.5 * SD_PER_MAD  # two and a half standard deviations, in median deviations


def shifted(
    problem: Problem, j: int, trend: ndarray, *_: bool
) -> tuple[ndarray, ndarray]:
    """Return trend j, moved to the mean of the readings that are no peak."""
    residuals = (problem.y - problem.at_readings(trend))[problem.observed]
    return trend + _centre(residuals, problem.quantiles[j]), np.empty(0, bool)


def _centre(residuals: ndarray, quantile: float) -> float:
    """Take the noise to be symmetric, and measure it on the side without peaks."""
    if quantile > 0.5:
        return -_centre(-residuals, 1 - quantile)
    ordered = np.sort(residuals)
    centre = ordered[int(max(quantile, 0.2) * len(ordered))]
    for _ in range(100):
        n_below = ordered.searchsorted(centre, side="right")
        reach = _WIDTH * (centre - ordered[n_below // 2])
        start = ordered.searchsorted(centre - reach)
        stop = ordered.searchsorted(centre + reach, side="right")
        previous, centre = centre, ordered[start:stop].sum() / (stop - start)
        if abs(centre - previous) <= 1e-4 * reach or reach == 0:
            break
    return float(centre)
