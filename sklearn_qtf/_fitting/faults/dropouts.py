"""Readings that say nothing of the baseline: fill codes, sudden pits and plateaus."""

import numpy as np
from numpy import ndarray

from ..local_noise import runs_reaching
from ..profile import jitter, middle, noise_of
from .steps import LIKE, stands_clear

_CLIFF = 6.0  # standard deviations of the noise
_DEEP = 12.0
_SURROUNDINGS = 30
_NARROWEST_PLATEAU = 4
_LONGEST_AT_END = 3  # a longer stretch is a level of its own


def fill_codes(y: ndarray) -> ndarray:
    """Flag repeats of an extreme value that lies far from all the other readings."""
    codes = np.zeros(len(y), bool)
    repeats = (np.count_nonzero(y == extreme) for extreme in (y.min(), y.max()))
    for sign in (1, -1, 1, -1) if max(repeats) >= 3 else ():
        values = sign * y[~codes]
        lowest = values == (code := values.min())
        if not 3 <= np.count_nonzero(lowest) <= len(values) - 20:
            continue
        rest = values[~lowest]
        # Exact repeats stand out only among readings that are noisy.
        if 4 * np.count_nonzero(np.diff(rest)) < len(rest) or len(np.unique(rest)) < 4:
            continue
        spread = np.ptp(np.quantile(rest, [0.05, 0.95]))
        spread *= 0.5 if 2 * len(rest) > len(values) else 3
        if rest.min() - code > max(spread, 20 * noise_of(rest)):
            codes |= y == sign * code
    return codes


def pits(y: ndarray, noise: float, longest: int) -> ndarray:
    """Flag stretches that begin and end in a cliff, far below all that is near them."""
    flags, n = np.zeros(len(y), bool), len(y)
    for start, stop in _between_cliffs(y, _CLIFF * noise):
        if stop - start <= (_LONGEST_AT_END if start == 0 or stop == n else longest):
            flags[start:stop] |= _is_pit(y, start, stop, noise)
    return flags


def undershoots(y: ndarray, noise: float) -> ndarray:
    """Flag narrow dips in otherwise quiet ground, like the upset of an injection."""
    flags, stride = np.zeros(len(y), bool), len(y) // 128 + 1
    # A running median, and the lowest of three so as not to overhang a step.
    coarse = y[::stride]
    ground = np.sort(
        coarse.take(
            np.arange(-1, len(coarse) + 1)[:, None] + np.arange(-8, 9), mode="clip"
        )
    )[:, 8]
    ground = np.minimum(np.minimum(ground[:-2], ground[2:]), ground[1:-1])
    height = y - np.repeat(ground, stride)[: len(y)]
    if height.min() > -_DEEP * noise:
        return flags
    dips = runs_reaching(height < -noise, height < -_DEEP * noise)
    for start, stop in np.flatnonzero(np.diff(np.r_[False, dips, False])).reshape(
        -1, 2
    ):
        reach = len(y) // 16
        if stop - start <= len(y) // 30 and reach <= start and stop + reach <= len(y):
            # Between crowded peaks, the ground itself is far from quiet.
            sides = height[start - reach : start], height[stop : stop + reach]
            unrest = max(middle(abs(side)) for side in sides)
            flags[start:stop] = height[start:stop].min() < -_DEEP * unrest
    return flags


def plateaus(y: ndarray, noise: float) -> list[slice]:
    """List the flat-topped peaks between two like cliffs, however narrow."""
    found = []
    for start, stop in _between_cliffs(-y, _CLIFF * noise):
        if 0 < start <= stop - _NARROWEST_PLATEAU and stop < min(
            len(y), start + len(y) // 3
        ):
            rise, fall = y[start] - y[start - 1], y[stop - 1] - y[stop]
            least = max(max(rise, fall) / LIKE, _CLIFF * jitter(y, start, stop))
            if min(rise, fall) > least and stands_clear(y, slice(start, stop)):
                found.append(slice(start, stop))
    return found


def _between_cliffs(y: ndarray, height: float) -> ndarray:
    """Pair each sheer fall, or the start, with the next sheer rise, or the end."""
    steps, n = y[1:] - y[:-1], len(y)
    if not len(big := np.flatnonzero(abs(steps) > height)):
        return np.empty((0, 2), int)
    falls = steps[big] < 0
    # A cliff starts from level ground, unlike the flank of a peak.
    top, away = np.where(falls, big, big + 1), np.where(falls, -1, 1)
    beyond = [y.take(top + d * away, mode="clip") for d in (1, 3)]
    level = np.maximum(*(abs(one - y[top]) for one in beyond)) < abs(steps[big]) / 2
    starts = np.r_[0, big[level & falls] + 1]
    stops = np.r_[big[level & ~falls] + 1, n]
    return np.column_stack([starts, stops[np.searchsorted(stops, starts, "right")]])


def _is_pit(y: ndarray, start: int, stop: int, noise: float) -> bool:
    reach = max(_SURROUNDINGS, 3 * (stop - start))
    around = np.r_[max(start - reach, 0) : start, stop : min(stop + reach, len(y))]
    slope, noise = middle(np.diff(y[around])), max(noise, jitter(y, start, stop))
    ground = y[around] - slope * around
    floor = (y[start:stop] - slope * np.arange(start, stop)).max()
    rims = ground[(around == start - 1) | (around == stop)]
    # Between flat-topped peaks the low level is common, and is the baseline.
    common = np.quantile(y[around] if stop - start > _SURROUNDINGS else ground, 0.15)
    lowest = y[start:stop].max() if stop - start > _SURROUNDINGS else floor
    depth = rims.min() - floor
    return bool(depth > _CLIFF * noise and common - lowest > max(depth / 3, 4 * noise))
