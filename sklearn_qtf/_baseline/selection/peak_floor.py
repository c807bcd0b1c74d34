"""The least lam that keeps the trend from climbing peaks of a given width.

Loss and penalty both grow in proportion to a peak's height, so whether the trend climbs
a peak depends on its width and shape alone.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.ndimage import maximum_filter1d

from ..._solver import Problem, Solution

# A Gaussian peak w samples wide at half height keeps 99% of its height once
# lam >= c * tail * w ** (order + 1); these are the measured c for a small tail.
_GAUSSIAN = (1.3, 0.68, 0.30, 0.16)
_REACH = 5  # of a peak's tails, in widths


def lam_for_width(width: Any, tails: Any, order: int) -> Any:
    """Return the lam that keeps a Gaussian peak among single readings of weight 1."""
    return _GAUSSIAN[order] * (1 + tails / 0.6) * tails * width ** (order + 1)


def peak_floor(
    problem: Problem, width: float, solver: Callable[[Problem], Solution]
) -> ndarray:
    """Return the floor of each quantile, for peaks `width` steps wide."""
    k, tails = problem.order, problem.tails
    per_position = problem.observed.sum() / problem.supported.sum()
    floor = lam_for_width(width, tails, k)
    floor *= per_position * problem.mean_weight
    j = int(tails.argmin())
    outermost = (
        replace(problem, background=None).with_lam(floor).select(slice(j, j + 1))
    )
    return floor * _allowance_for_tails(outermost, width, solver)


def _allowance_for_tails(
    problem: Problem, width: float, solver: Callable[[Problem], Solution]
) -> float:
    """Return how much more lam it takes if the peaks have long tails.

    Against a much stiffer trend, drift shows all along the series. A trend that rises
    only around the tall peaks is following their tails.
    """
    sign = 1 if problem.quantiles[0] <= 0.5 else -1

    def trend(factor: float) -> ndarray:
        fit = solver(problem.with_lam(problem.lam * factor))
        return sign * problem.at_readings(fit.trend[:, 0])

    factors = 2.0 ** np.arange(np.ceil((problem.order + 1) * np.log2(_REACH)) + 1)
    stiff = trend(factors[-1])
    rise = np.where(problem.observed, trend(1) - stiff, 0)
    heights = np.where(problem.observed, sign * problem.y - stiff, 0)
    apex = (heights - rise).argmax()  # not a corner of the drift that `stiff` cuts
    allowed = 0.005 * heights[apex]
    span = min(2 * _REACH * width * len(heights) / problem.n, 2 * len(heights))
    away = ~maximum_filter1d(heights > 0.2 * heights[apex], int(span) + 1)
    is_local = away.any() and abs(rise[away]).max() <= rise[apex] / 4
    # At a steep end, too, a flexible trend rises far above a stiff one.
    is_local &= max(rise[0], rise[-1]) <= rise[apex] / 4
    if rise[apex] <= allowed or not is_local:
        return 1.0

    def spares_the_peak(factor: float) -> bool:
        return trend(factor)[apex] - stiff[apex] <= allowed

    return factors[bisect_left(factors[:-1], True, key=spares_the_peak)]
