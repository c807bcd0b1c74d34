"""Readings so far from the rest, such as fill values, that they would swamp them.

The check loss cares only on which side of the trend a reading lies. So an outlier
can be clipped without changing the optimum, as long as the trend stays clear.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy import ndarray

from .problem import Problem, Solution, total_loss

_Fit = TypeVar("_Fit", bound=Solution)
_OUTLIER_DISTANCE = 1e6  # median deviations from the median: far beyond any real peak
_CLIP_DISTANCE = 100  # the same unit: outliers are clipped to no less, to clear a trend
_SCREEN_DISTANCE = _OUTLIER_DISTANCE / 100  # a margin for judging from a sample
_SWAMPING = 1e7  # clipping distances: a trend there leaves other readings no digits
_GAP_IN_DECADES = 3  # between the sizes of two deviations, to part them into clusters
_SAMPLE_SIZE = 255  # readings: enough for a rough spread, and quick to sort


class Outliers(NamedTuple):
    """The outliers of a series, and the range to which they may be clipped."""

    flags: ndarray
    centre: float
    reach: float  # half of that range, which holds every other reading
    swamping: bool  # whether they are too large to be solved for unclipped

    def clipped(self, y: ndarray) -> ndarray:
        return y.clip(self.centre - self.reach, self.centre + self.reach)


def may_have_outliers(low: ndarray, high: ndarray, ordered: ndarray) -> ndarray:
    """Screen series by their extremes and by sorted samples, which have NaN last."""
    rows, n = np.arange(len(ordered)), np.count_nonzero(ordered == ordered, axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        bulk = ordered[rows, n * 5 // 8] - ordered[rows, n * 3 // 8]
        return ~(high - low < _SCREEN_DISTANCE * bulk) | (n < 16)


def find_outliers(y: ndarray) -> Outliers | None:
    """Return None for ordinary readings, at little cost. NaN is passed over."""
    sample = np.sort(y[:: len(y) // _SAMPLE_SIZE + 1])
    n = len(sample) - np.count_nonzero(np.isnan(sample))
    if n >= 16:  # Python's floats overflow without a warning
        span = float(np.fmax.reduce(y)) - float(np.fmin.reduce(y))
        bulk = float(sample[n * 5 // 8]) - float(sample[n * 3 // 8])
        if span < _SCREEN_DISTANCE * bulk:
            return None
    known = y[~np.isnan(y)]
    if len(known) < 3:
        return None
    centre = float(np.partition(known, len(known) // 2)[len(known) // 2])
    with np.errstate(over="ignore"):
        distance = abs(y - centre)
    ordered = np.sort(distance[distance > 0])
    rest = ordered[: _count_inliers(ordered, len(known))]
    # Where most readings are one value, all others may be outliers: it is the unit.
    unit = float(np.median(rest)) if len(rest) else abs(centre) or np.inf
    largest = float(rest.max(initial=0))
    if not (flags := distance > max(_OUTLIER_DISTANCE * unit, largest)).any():
        return None
    reach = max(
        _CLIP_DISTANCE * unit, 2 * float(distance[~flags & (distance >= 0)].max())
    )
    return Outliers(flags, centre, reach, float(ordered[-1]) > _SWAMPING * reach)


def _count_inliers(distances: ndarray, n: int) -> int:
    """Count the sorted distances, less top clusters that wide gaps set apart.

    The tails of a noise-free peak have such gaps too, but only far below its top.
    """
    logs = np.r_[-np.inf, np.log10(np.minimum(distances, np.finfo(float).max))]
    count = len(distances)
    for below in np.flatnonzero(np.diff(logs) > _GAP_IN_DECADES)[::-1]:
        wide = logs[count] - logs[below + 1] > 3 * _GAP_IN_DECADES
        if wide or 2 * (len(distances) - below) > n:
            break
        count = below
    return count


def clip_outliers(y: ndarray) -> ndarray:
    outliers = find_outliers(y)
    return y if outliers is None else outliers.clipped(y)


def with_outliers_clipped(problem: Problem) -> Problem:
    """Return the problem with any outliers clipped; else itself."""
    outliers = _outliers_in(problem)
    return (
        problem if outliers is None else replace(problem, y=outliers.clipped(problem.y))
    )


def solve_clipped(solve: Callable[[Problem], _Fit], problem: Problem) -> _Fit:
    """Solve exactly whatever the size of the outliers, or flag the failure."""
    outliers = _outliers_in(problem)
    if outliers is None:
        return solve(problem)
    fit = solve(replace(problem, y=outliers.clipped(problem.y)))
    fitted = (problem.at_readings(fit.trend).T + problem.explained(fit.coef)).T
    beside = fitted[outliers.flags & problem.observed]
    if (abs(beside - outliers.centre) < 0.9 * outliers.reach).all():
        with np.errstate(over="ignore", invalid="ignore"):
            return replace(fit, loss=total_loss(problem.less(fit.coef), fit.trend))
    if not outliers.swamping:
        return solve(problem)
    return replace(fit, gap=1.0, converged=False, swamped=True)


def _outliers_in(problem: Problem) -> Outliers | None:
    # A window is clipped with its whole series; at lam 0 no reading affects another.
    if problem.squared or problem.spread or not problem.lam.any():
        return None
    return find_outliers(problem.y)
