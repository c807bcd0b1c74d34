"""Readings that say nothing of the baseline: fill codes, sudden pits and plateaus."""

import numpy as np
from numpy import ndarray

from ..._noise import jitter, middle, noise_of, runs_in, runs_reaching

_CLIFF = 6.0  # standard deviations: a change between neighbours too large for noise
_DEEP = 12.0  # standard deviations, for a smooth dip, which needs more evidence
_SURROUNDINGS = 30  # the fewest readings on each side that a pit is compared with
_FEW = 3  # more dips of like depth are a signal
_LEAST_PEAK = 0.05  # of the deepest dip; without such a peak, the dips are the signal
_LONGEST_AT_END = 3  # a longer stretch is a level of its own


def fill_codes(y: ndarray) -> ndarray:
    """Flag repeats of an extreme value that lies far from all the other readings."""
    codes = np.zeros(len(y), bool)
    repeats = (np.count_nonzero(y == extreme) for extreme in (y.min(), y.max()))
    for turn, sign in enumerate((1, -1, 1, -1) if max(repeats) >= 3 else ()):
        if turn == 2 and not codes.any():
            break
        values = sign * y[~codes]
        lowest = values == (code := values.min())
        if not 3 <= np.count_nonzero(lowest) <= len(values) - 20:
            continue
        ordered = np.sort(rest := values[~lowest])
        spread = np.ptp(np.quantile(ordered, [0.05, 0.95]))
        spread *= 0.5 if 2 * len(rest) > len(values) else 3
        if (gap := ordered[0] - code) <= spread:
            continue
        # Exact repeats stand out only among readings that are noisy.
        varies = 4 * np.count_nonzero(np.diff(rest)) >= len(rest)
        if varies and len(np.unique(rest)) >= 4 and gap > 20 * noise_of(rest):
            codes |= y == sign * code
    return codes


def pits(y: ndarray, x: ndarray, noise: float, longest: int) -> ndarray:
    """Flag stretches that begin and end abruptly, far below their surroundings."""
    flags, n = np.zeros(len(y), bool), len(y)
    for start, stop in _between_cliffs(y, x, noise):
        if stop - start <= (_LONGEST_AT_END if start == 0 or stop == n else longest):
            flags[start:stop] |= _is_pit(y, start, stop, noise)
    return flags


def are_dips(y: ndarray, in_pit: ndarray) -> bool:
    """Tell whether the pits may be the signal: several are wide, and peaks are low."""
    wide = [(start, stop) for start, stop in runs_in(in_pit) if stop - start > 1]
    if len(wide) < _FEW:
        return False
    bridged = np.interp(np.arange(len(y)), np.flatnonzero(~in_pit), y[~in_pit])
    depths = np.array([(bridged - y)[start:stop].max() for start, stop in wide])
    return bool(2 * _tallest_peak(bridged) < middle(depths))


def undershoots(y: ndarray, noise: float) -> ndarray:
    """Flag a few narrow dips in a quiet baseline with peaks, as from an injection."""
    flags, height = np.zeros(len(y), bool), y - _ground(y, np.minimum)
    if (deepest := -height.min()) < _DEEP * noise or _tallest_peak(y) < max(
        _LEAST_PEAK * deepest, _DEEP * noise
    ):
        return flags
    deep = height < -max(_DEEP * noise, deepest / 4)
    dips = runs_in(runs_reaching(height < -noise, deep))
    depths = np.array([-height[start:stop].min() for start, stop in dips])
    if np.count_nonzero(2 * depths > deepest) <= _FEW:
        for start, stop in dips:
            flags[start:stop] = _is_undershoot(y, height, start, stop)
    return flags


def _is_undershoot(y: ndarray, height: ndarray, start: int, stop: int) -> bool:
    n, depth = len(y), -height[start:stop].min()
    width = np.count_nonzero(height[start:stop] < -depth / 4)
    if width > n // 40 or min(start, n - stop) <= n // 32:
        return False
    # A valley between peaks has uneven sides, or is no lower than their feet.
    sides = slice(max(start - n // 8, 0), start), slice(stop, stop + n // 8)
    variability = max(middle(abs(height[side])) for side in sides)
    feet = min(np.quantile(y[side], 0.25) for side in sides)
    return bool(depth > _DEEP * variability and feet - y[start:stop].min() > depth / 2)


def plateaus(y: ndarray, x: ndarray, noise: float) -> list[slice]:
    """List the stretches between an abrupt rise and an abrupt fall."""
    return [
        slice(start, stop)
        for start, stop in _between_cliffs(-y, x, noise)
        if start > 0 and stop < min(len(y), start + len(y) // 3)
    ]


def _ground(y: ndarray, pick: np.ufunc) -> ndarray:
    """Return a running median: the lowest or highest of three, to clear any step."""
    coarse = y[:: (stride := len(y) // 128 + 1)]
    windows = np.arange(-1, len(coarse) + 1)[:, None] + np.arange(-8, 9)
    ground = np.sort(coarse.take(windows, mode="clip"))[:, 8]
    ground = pick(pick(ground[:-2], ground[2:]), ground[1:-1])
    return np.repeat(ground, stride)[: len(y)]


def _tallest_peak(y: ndarray) -> float:
    height = y - _ground(y, np.maximum)
    return np.minimum(height[1:], height[:-1]).max()  # one high reading is no peak


def _between_cliffs(y: ndarray, x: ndarray, noise: float) -> ndarray:
    """Pair each abrupt fall, or the start, with the next abrupt rise, or the end."""
    steps, n = y[1:] - y[:-1], len(y)
    if not len(big := np.flatnonzero(abs(steps) > _CLIFF * noise)):
        return np.empty((0, 2), int)
    falls = steps[big] < 0
    # A cliff starts from level ground, unlike the flank of a peak.
    top, away = np.where(falls, big, big + 1), np.where(falls, -1, 1)
    beyond = [y.take(top + d * away, mode="clip") for d in (1, 3)]
    rate = abs(steps[big]) / np.maximum(x[big + 1] - x[big], 1)  # gaps hide slopes
    level = np.maximum(*(abs(one - y[top]) for one in beyond)) < rate / 2
    starts = np.r_[0, big[level & falls] + 1]
    stops = np.r_[big[level & ~falls] + 1, n]
    return np.column_stack([starts, stops[np.searchsorted(stops, starts, "right")]])


def _is_pit(y: ndarray, start: int, stop: int, noise: float) -> bool:
    reach = max(_SURROUNDINGS, 3 * (stop - start))
    around = np.r_[max(start - reach, 0) : start, stop : min(stop + reach, len(y))]
    slope = middle(np.diff(y[around]))
    ground = y[around] - slope * around
    inside = np.sort(y[start:stop] - slope * np.arange(start, stop))
    rims = ground[(around == start - 1) | (around == stop)]
    depth, full = rims.min() - inside[[-1, len(inside) // 4]]
    # The foot of a clean smooth dip is a cliff too, but a small part of its depth.
    if depth <= max(_CLIFF * noise, full / 4):
        return False
    if depth <= _CLIFF * (noise := max(noise, jitter(y, start, stop))):
        return False
    # Between flat-topped peaks the low level is common, and is the baseline.
    common = np.quantile(y[around] if stop - start > _SURROUNDINGS else ground, 0.15)
    lowest = y[start:stop].max() if stop - start > _SURROUNDINGS else inside[-1]
    return bool(common - lowest > max(depth / 3, 4 * noise))
