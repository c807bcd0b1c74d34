"""A series as a plain sequence with its peaks pointing up, for judging its shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy.ndimage import uniform_filter1d

from .._solver import Problem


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
        return (lam / (self.mass * self.step**order * tail)) ** (1 / (order + 1))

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
    half = len(y) // 2
    if sign * (y[len(y) - half :].sum() - y[:half].sum()) > 0:
        y, at, x = y[::-1], at[::-1], None if x is None else x[-1] - x[::-1]
    return Profile(sign * y, at, x, centre, sign, float(total / len(at)), step)


def noise_of(y: ndarray, maybe_rounded: bool = True) -> float:
    """Return the standard deviation of the quick part of the noise; never zero."""
    bends = abs(y[4:] - 2 * y[2:-2] + y[:-4])  # neighbours often share their noise
    noise = 0.605 * middle(bends) if len(bends) else 0.0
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


def middle(values: ndarray) -> float:
    """Return the upper median, several times faster than NumPy's."""
    values = values.copy()
    values.partition(len(values) // 2)
    return values[len(values) // 2]


def running_mean(values: ndarray, half: int) -> ndarray:
    """Average `half` values to each side along the last axis."""
    return uniform_filter1d(values, 2 * half + 1, output=np.empty_like(values))
