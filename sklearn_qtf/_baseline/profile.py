"""A series as a plain sequence with its peaks pointing up, for judging its shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from .._noise import noise_of
from .._solver import Problem, bending_length

FEWEST_READINGS = 24  # to tell peaks, drift and noise apart; the network saw no fewer
LARGEST_TAIL = 0.25  # for a quantile nearer the median, peaks may have both signs


@dataclass(frozen=True, eq=False)
class Profile:
    """One value for each position that has readings.

    It runs in the direction in which it falls on average, so whatever is found from it
    is the same on a reversed axis.
    """

    y: ndarray  # centred, and times `sign`
    at: ndarray  # the position of each value in the problem
    x: ndarray | None  # rising, in typical steps; None if they are all 1
    centre: float
    sign: float
    # A lam for the problem, over that for these values at weight 1, is
    # ``mass * step**order``.
    mass: float
    step: float

    def __len__(self) -> int:
        return len(self.y)

    @property
    def direction(self) -> int:
        return 1 if self.at[0] <= self.at[-1] else -1

    @cached_property
    def noise(self) -> float:
        return noise_of(self.y)

    def length(self, lam: float, tail: float, order: int) -> float:
        """Return the number of values over which a trend at this lam bends."""
        return bending_length(lam, self.mass * self.step**order * tail, order)

    def starts(self, breaks: ndarray | None) -> ndarray:
        """Return which values are the first after each of the problem's breaks."""
        if breaks is None:
            return np.empty(0, int)
        return np.flatnonzero(np.diff(np.searchsorted(breaks, self.at, "right"))) + 1


def profile_of(problem: Problem, quantile: float) -> Profile:
    at, weights = np.flatnonzero(problem.supported), problem.weights
    y = problem.y if len(at) == len(problem.y) else problem.y[problem.observed]
    total = len(y) if weights is None else weights[problem.observed].sum()
    y = y - (centre := float(y[len(y) // 2]))
    if len(y) > len(at):
        node = problem.nodes()[problem.observed]
        y = np.bincount(node, y)[at] / np.bincount(node)[at]
    sign, x, step = 1.0 if quantile <= 0.5 else -1.0, None, 1.0
    if len(at) > 1 and (problem.x is not None or at[-1] - at[0] >= len(at)):
        steps = np.diff(x := problem.positions()[at])
        step = float(np.minimum(steps, 5 * np.median(steps)).mean())
        x = (x - x[0]) / step
    if quantile == 0.5:  # a series and its mirror image are then judged alike
        sign = side_of_peaks(y)
    half = len(y) // 2
    if sign * (y[len(y) - half :].sum() - y[:half].sum()) > 0:
        y, at, x = y[::-1], at[::-1], None if x is None else x[-1] - x[::-1]
    return Profile(sign * y, at, x, centre, sign, float(total / len(at)), step)


def side_of_peaks(y: ndarray) -> float:
    """Return 1 if the sharpest features point up, and -1 if they point down."""
    lag, unit = len(y) // 100 + 1, abs(y).max() or 1.0
    tops = (2 * y[lag:-lag] - y[2 * lag :] - y[: -2 * lag]) / unit
    return -1.0 if (tops**3).sum() < 0 else 1.0
