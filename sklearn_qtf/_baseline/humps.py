"""Look for a peak that a fitted trend has taken for drift."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._noise import middle, noise_of
from .._solver import Problem

_POINTS = 512  # at which a trend is sampled; enough for a broad hump
_OVER_DRIFT = 2.5  # times the rest of the drift: a taller hump may be a peak
_OVER_NOISE = 15.0  # standard deviations: a lower hump is not worth a warning
_WIDEST = 0.2  # of the series, at half height; a wider hump is taken for drift
_FEET = 1.5  # widths, from a hump's middle to where the rest of the drift begins


class Hump(NamedTuple):
    """The most prominent rise and fall of a trend."""

    top: int  # a position of the problem
    height: float  # over the higher of its feet
    width: float  # at half that height, in steps
    is_suspect: bool  # it dwarfs the rest of the drift, and the noise
    sign: float


def largest_hump(problem: Problem, fitted: ndarray, sign: float) -> Hump | None:
    """Return the largest hump of this sign in a fitted trend, ignoring its steps."""
    x, trend = problem.positions(), sign * fitted
    held = np.flatnonzero(problem.supported)
    if problem.breaks is not None:
        changes = np.diff(trend, prepend=trend[0])
        changes[problem.breaks[problem.breaks < len(trend)]] = 0
        trend = changes.cumsum()
    # Not past the readings, nor in their gaps, where a trend may stray.
    at = held[:: len(held) // _POINTS + 1]
    if len(at) < 8:
        return None
    x, curve = x[at], trend[at] - trend[at[0]]
    curve = curve - (x - x[0]) * middle(np.diff(curve) / np.diff(x))
    lowest = np.minimum.accumulate(curve), np.minimum.accumulate(curve[::-1])[::-1]
    heights = curve - np.maximum(*lowest)
    if (height := heights[top := int(heights.argmax())]) <= 1e-9 * abs(trend).max():
        return None
    low = np.flatnonzero(curve < curve[top] - height / 2)
    left, right = x[low[low < top][-1]], x[low[low > top][0]]
    width = right - left
    rest = abs(x - (left + right) / 2) > _FEET * width
    rest[[0, -1]] = True  # a filter's edge and its decay end far from where they began
    dwarfs = width < _WIDEST * np.ptp(x) and rest.sum() > 2
    # A steep start of the record has no ground before it.
    dwarfs = dwarfs and min(left - x[0], x[-1] - right) > width / 2
    dwarfs = dwarfs and height > _OVER_DRIFT * _span_about_a_line(x[rest], curve[rest])
    if dwarfs:  # the arch under a taller peak takes little of it
        y, along = problem.y[problem.observed], problem.at_readings(problem.positions())
        inside = ((along >= left) & (along <= right))[problem.observed]
        left_over = sign * (y - problem.at_readings(fitted)[problem.observed])[inside]
        dwarfs = height > max(_OVER_NOISE * noise_of(y), left_over.mean())
    return Hump(int(at[top]), float(height), float(width), bool(dwarfs), sign)


def _span_about_a_line(x: ndarray, y: ndarray) -> float:
    x = x - x.mean()
    return float(np.ptp(y - x * (x @ y) / (x @ x)))
