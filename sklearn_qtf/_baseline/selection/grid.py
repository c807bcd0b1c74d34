"""Which values of lam to try, and which of them to take."""

from collections.abc import Iterator
from math import factorial

import numpy as np
from numpy import ndarray

from ..._solver import Problem

_FIRST_STRIDE = 4  # rows of the grid; two halvings then reach single rows
_FIRST_LENGTH = 300  # positions over which the first trend tried can bend, at most


def default_grid(problem: Problem) -> ndarray:
    """Double lam from the mean weight until every trend must be one polynomial."""
    pull = problem.tails.max() * np.count_nonzero(problem.observed)
    return problem.mean_weight * powers_of_two(problem, pull)


def powers_of_two(problem: Problem, pull: float) -> ndarray:
    """Double from 1 to the lam that readings with this total `pull` cannot overcome."""
    k = problem.order
    span = problem.n - 1.0 if problem.x is None else problem.x[-1] - problem.x[0]
    # No dual can exceed this, since a polynomial is that close to a one-knot spline.
    top = pull * (span / 4) ** k / factorial(k)
    return 2.0 ** np.arange(np.ceil(np.log2(max(top, 1))) + 1)


def first_row(grid: ndarray, problem: Problem) -> int:
    """Start near the middle, but not so stiff that a long series' windows must grow."""
    pull = problem.tails.max() * problem.mean_weight
    stiffest = pull * _FIRST_LENGTH ** (problem.order + 1)
    return min(round(0.6 * (len(grid) - 1)), int(np.searchsorted(grid, stiffest)))


def coarse_to_fine(values: ndarray, allowed: ndarray) -> Iterator[int]:
    """Name the rows of `values` (grid, J) to fill in, until each column has a minimum.

    Unknown rows hold NaN. From the best known row it walks downhill, in long strides
    and then in ever shorter ones: about five rows in all.
    """
    stride = _FIRST_STRIDE
    while stride:
        columns = zip(values.T, allowed.argmax(axis=0), strict=True)
        rows = (_next_row(column, lowest, stride) for column, lowest in columns)
        row = next((row for row in rows if row is not None), None)
        if row is None:
            stride //= 2
        else:
            yield row


def middle_of_valley(values: ndarray, n_knots: ndarray, margin: float) -> int:
    """Return the known row nearest the centre of those that about tie with the best.

    One chance knot moves a criterion more than a step of lam does, so the lowest point
    of a flat valley is mostly noise. Rows weigh ``exp(-excess / margin)``, and the one
    returned is within `margin` of the best. Unknown rows hold NaN.
    """
    best = int(np.nanargmin(values))
    if margin == 0 or n_knots[best] == 0:
        return best
    known = np.flatnonzero(~np.isnan(values))
    # Past the first polynomial, every row is that same fit again.
    last = known[(known > best) & (n_knots[known] == 0)].min(initial=known[-1])
    rows, excess = np.arange(known[0], last + 1), values[known] - values[best]
    centre = np.average(rows, weights=np.exp(-np.interp(rows, known, excess) / margin))
    near = known[excess <= margin]
    return int(near[abs(near - centre).round(6).argmin()])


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
