"""Which values of lam to try."""

from collections.abc import Iterator
from math import factorial

import numpy as np
from numpy import ndarray

from .._solver import Problem
from .criteria import mean_weight

# A Gaussian peak w samples wide at half height keeps 99% of its height once
# lam >= c * tail * w ** (order + 1); these are the measured c for a small tail.
_PEAK_CONSTANTS = (1.3, 0.68, 0.30, 0.16)
_FIRST_STRIDE = 4


def default_grid(problem: Problem) -> ndarray:
    """Double lam from the mean weight until every trend must be one polynomial."""
    k, n = problem.order, np.count_nonzero(problem.observed)
    span = problem.n - 1.0 if problem.x is None else problem.x[-1] - problem.x[0]
    # No dual can exceed this, since a polynomial is that close to a one-knot spline.
    top = _tails(problem).max() * n * (span / 4) ** k / factorial(k)
    return mean_weight(problem) * 2.0 ** np.arange(np.ceil(np.log2(max(top, 1))) + 1)


def peak_floor(problem: Problem, width: float) -> ndarray:
    """Return the least lam of each quantile that spares a peak `width` steps wide."""
    k, tails = problem.order, _tails(problem)
    per_position = problem.observed.sum() / problem.supported.sum()
    constant = _PEAK_CONSTANTS[k] * (1 + tails / 0.6)
    return constant * tails * width ** (k + 1) * per_position * mean_weight(problem)


def above_floor(grid: ndarray, floor: ndarray) -> ndarray:
    """Replace the values below every floor by the floors themselves."""
    return np.union1d(grid[grid >= floor.min()], floor[floor > grid.min()])


def coarse_to_fine(values: ndarray, allowed: ndarray) -> Iterator[int]:
    """Name the rows of `values` (grid, J) to fill in, until each column has a minimum.

    Unknown rows hold NaN. From the middle of the grid it walks downhill in long strides
    and then in ever shorter ones, so it needs about six rows, however long the grid.
    """
    yield round(0.6 * (len(values) - 1))
    stride = _FIRST_STRIDE
    while stride:
        columns = zip(values.T, allowed.argmax(axis=0), strict=True)
        rows = (_next_row(column, lowest, stride) for column, lowest in columns)
        row = next((row for row in rows if row is not None), None)
        if row is None:
            stride //= 2
        else:
            yield row


def _next_row(values: ndarray, lowest: int, stride: int) -> int | None:
    """Return an unknown row a stride from the best, unless nearer ones are known."""
    if np.isnan(values[lowest:]).all():
        return lowest
    best = lowest + int(np.nanargmin(values[lowest:]))
    below, above = max(best - stride, lowest), min(best + stride, len(values) - 1)
    if below < best and np.isnan(values[below:best]).all():
        return below
    if above > best and np.isnan(values[best + 1 : above + 1]).all():
        return above
    return None


def _tails(problem: Problem) -> ndarray:
    return np.minimum(problem.quantiles, 1 - problem.quantiles)
