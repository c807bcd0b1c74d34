"""Sudden changes of level that last: a restart, a recalibration, an offset."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import grey_closing, median_filter

from ..._noise import jitter, middle, running_mean

_SPAN = 5  # readings within which a change is sudden, and whose median is a level
_SIGNIFICANT = 5.0  # standard deviations, which noise alone hardly reaches
_MARGIN = 9.0  # times the median change nearby, so that a rough signal is no step
_NARROWEST_TOP = 10  # readings; with fewer, any peak has abrupt sides
_LIKE = 2.5  # the largest ratio of a rise and a fall that make one flat-topped peak
_BACK = 0.25  # of a jump: a level that is this near the old one has come back
_Edge = tuple[int, float]  # the first value after it, and its size


class Box(NamedTuple):
    """What may be a flat-topped peak, or with sign -1 a flat-bottomed dip."""

    where: slice
    sign: int


def find_steps(
    y: ndarray, x: ndarray, noise: float, horizon: int, signs: tuple[int, ...]
) -> tuple[list[int], list[Box], list[slice]]:
    """Return the first value after each step, the boxes with these signs, and plumes.

    A new level must last for `horizon` values. A plume jumps, and slowly comes back.
    """
    pair_off = _pair_off if len(signs) == 1 else _pair_off_either_way
    lone, boxes = pair_off(_edges(y, noise), max(len(y) // 3, horizon))
    steps, plumes = [], []
    for k, size in lone:
        tops = [
            Box(slice(k, len(y)) if sign * size > 0 else slice(0, k), sign)
            for sign in signs
        ]
        if cut_short := [top for top in tops if 2 * len(y[top.where]) < horizon]:
            boxes += cut_short
        elif not _stands_out(y, x, k):
            continue
        elif plume := _way_back(y, k, size, horizon, lone):
            # The trend passes under a short one by itself.
            plumes += [plume] if plume.stop - plume.start > horizon else []
        elif all(_lasts(sign * y, k, sign * size, horizon, lone) for sign in signs):
            steps.append(k)
    return steps, boxes, plumes


def is_flat_top(y: ndarray, x: ndarray, top: slice) -> bool:
    """Tell whether a stretch is level, between like edges, and above the ground."""
    start, stop, width = top.start, top.stop, top.stop - top.start
    if not _NARROWEST_TOP <= width <= len(y) - 2 * _SPAN:
        return False
    # Looking well past the edges tells a top from the ground between two dips.
    sides = slice(max(start - width // 2, 0), start), slice(stop, stop + width // 2)
    feet = [(x[side].mean(), middle(y[side])) for side in sides if len(y[side])]
    heights = y[top] - np.interp(x[top], *np.transpose(feet))
    low, high = np.sort(heights)[[width // 10, 3 * width // 4]]
    edges = (k for k in (start, stop) if 0 < k < len(y))
    return bool(low > 0.6 * high > 0) and all(_stands_out(y, x, k) for k in edges)


def _stands_out(y: ndarray, x: ndarray, k: int) -> bool:
    """Tell whether the change before value k dwarfs those of like span on each side.

    So it takes a larger change across a gap, in crowded bands or in correlated noise.
    """
    first, last = max(k - 3, 0), min(k + 2, len(y) - 1)
    span = x[last] - x[first]
    if 2 * (x[k] - x[k - 1]) > min(x[k - 1] - x[0], x[-1] - x[k]):
        return False  # too little is seen of the drift to say what it did meanwhile
    reach, slopes, variability = max(round(4 * span), 12 * _SPAN), [], 0.0
    for side in slice(max(k - 1 - reach, 0), k - 1), slice(k + 1, k + 1 + reach):
        level, at = median_filter(y[side], _SPAN, mode="nearest"), x[side]
        if lag := min(max(round(span), _SPAN), len(level) // 4):
            rates = (level[lag:] - level[:-lag]) / (at[lag:] - at[:-lag])
            slopes.append(middle(rates))
            variability = max(variability, middle(abs(rates - slopes[-1])))
    rate = np.diff(_levels(y, np.array([first, last])))[0] / span
    return all(abs(rate - one) > max(_MARGIN * variability, abs(one)) for one in slopes)


def _edges(y: ndarray, noise: float) -> list[_Edge]:
    """List sudden changes between stretches that are level, or alike in slope."""
    steps = y[1:] - y[:-1]
    # Most changes are noise, which the next readings undo, or the flank of a peak.
    fives = y[5:] - y[:-5]
    at = np.flatnonzero(abs(fives[1:-1]) > 0.6 * _SIGNIFICANT * noise) + 3
    own = abs(steps[at])
    at = at[(own > _SIGNIFICANT / 2 * noise) & (5 * own > abs(fives[at - 2]))]
    flanks = (fives.take(at + d, mode="clip") for d in (-7, 3))
    change = fives[at - 2] - sum(flanks) / 2
    at = at[abs(change) > 0.6 * _SIGNIFICANT * noise]
    at = at[abs(steps[at[:, None] + np.arange(-2, 3)]).argmax(axis=1) == 2]
    if not len(at):
        return []
    centres = at[:, None] + [-7, -2, 3, 8]
    before, across, after = np.diff(_levels(y, centres)).T
    size = across - (before + after) / 2
    sudden = abs(size) > np.maximum(_SIGNIFICANT * noise, 3 * abs(before - after))
    sudden &= (abs(size) > abs(before + after)) & (3 * steps[at] * size > size**2)
    if not sudden.any():
        return []
    # Past the top of a narrow peak, the readings come back down.
    beyond = np.diff(_levels(y, at[:, None] + [-10, -5, 6, 11])).T
    sudden &= (
        np.maximum(abs(beyond[0] - before), abs(beyond[2] - after)) < abs(size) / 3
    )
    sudden &= abs(across) > 0.9 * _SIGNIFICANT * noise
    pairs = zip(at[sudden] + 1, size[sudden], strict=True)
    return [(k, one) for k, one in pairs if abs(one) > _SIGNIFICANT * jitter(y, k, k)]


def _levels(y: ndarray, centres: ndarray) -> ndarray:
    windows = centres[..., None] + np.arange(_SPAN) - _SPAN // 2
    return np.sort(y.take(windows, mode="clip"))[..., _SPAN // 2]


def _are_a_pair(first: _Edge, second: _Edge, widest: int) -> bool:
    return 1 / _LIKE < -second[1] / first[1] < _LIKE and second[0] - first[0] <= widest


def _pair_off(edges: list[_Edge], widest: int) -> tuple[list[_Edge], list[Box]]:
    """Set apart each rise that a like fall follows: together they are a peak."""
    lone: list[_Edge] = []
    boxes = []
    for edge in edges:
        if lone and lone[-1][1] > 0 and _are_a_pair(lone[-1], edge, widest):
            boxes.append(Box(slice(lone.pop()[0], edge[0]), 1))
        else:
            lone.append(edge)
    return lone, boxes


def _pair_off_either_way(
    edges: list[_Edge], widest: int
) -> tuple[list[_Edge], list[Box]]:
    """Pair as many neighbours as can be, and leave the longer stretches as ground."""
    gains = [0, 0]  # of the best pairing of no edge, of the first, of the first two...
    for first, second in pairwise(edges):
        gain = widest * len(edges) - (second[0] - first[0])
        paired = gains[-2] + gain if _are_a_pair(first, second, widest) else 0
        gains.append(max(gains[-1], paired))
    lone, boxes, left = [], [], list(edges)
    while left:
        is_lone = gains[len(left)] == gains[len(left) - 1]
        stop, size = left.pop()
        if is_lone:
            lone.append((stop, size))
        else:
            boxes.append(Box(slice(left.pop()[0], stop), 1 if size < 0 else -1))
    if not boxes:
        return edges, []
    lone, outer = _pair_off_either_way(lone[::-1], widest)
    return lone, boxes + outer


def _sides(y: ndarray, k: int, edges: list[_Edge]) -> tuple[ndarray, ndarray]:
    """Return the values before and after an edge, running away from it to the next."""
    start = max([0, *(other for other, _ in edges if other < k)])
    stop = min([len(y), *(other for other, _ in edges if other > k)])
    return y[start:k][::-1], y[k:stop]


def _way_back(
    y: ndarray, k: int, size: float, horizon: int, edges: list[_Edge]
) -> slice | None:
    """Return the stretch over which a jump comes back, if the level then stays.

    A drift that merely crosses the old level goes on past it.
    """
    before, after = _sides(y, k, edges)
    for ground, away, jump in (before, after, size), (after, before, -size):
        if len(near := ground[:horizon]) < max(horizon // 2, _SPAN):
            continue  # too little is seen of that level
        half, stride = len(near) // 2, len(away) // 200 + 1
        drift = (middle(near[:half]) - middle(near[half:])) / half if half else 0.0
        levels = median_filter(away, _SPAN, mode="nearest")[::stride]
        for slope in 0.0, drift:
            line = middle(near[:_SPAN]) + slope * stride * np.arange(len(levels))
            left = (levels - line) / jump  # the share of the jump that is left
            back = int((left < _BACK).argmax())
            later = left[back : 3 * back]
            if 0 < back <= len(later) and np.mean(abs(later) < _BACK) > 0.9:
                home = back + int(np.r_[later < _BACK / 5, True].argmax())
                count = min(home * stride, len(away), len(y) // 2)
                return slice(k, k + count) if away is after else slice(k - count, k)
    return None


def _lasts(y: ndarray, k: int, size: float, horizon: int, edges: list[_Edge]) -> bool:
    """Tell a step from a plume that rises at once and then dies away."""
    low, high = _sides(y, k, edges)
    if size < 0:
        low, high = high, low
    if len(high) < _NARROWEST_TOP or len(low) < 4:
        return False
    # The low side tells the drift, by its lower edge so as to pass under any peaks.
    low, high = low[:horizon], high[: 5 * horizon]
    half, slope = len(low) // 2, 0.0
    if 4 * half >= min(len(high), horizon):
        slope = (np.quantile(low[:half], 0.25) - np.quantile(low[half:], 0.25)) / half
    high = median_filter(high, _SPAN, mode="mirror")
    near = high[:horizon] - slope * np.arange(len(high[:horizon]))
    fallen = near[2] - running_mean(near, len(near) // 16).min()
    # Further on drift may do anything, but a quick fall is the far side of a peak.
    lag = horizon // 2  # but not a narrow dip, which comes back
    floor = np.minimum.accumulate(grey_closing(high, horizon))
    sudden = (floor[:-lag] - floor[lag:]).max(initial=0) + min(slope, 0) * lag
    return bool(max(fallen, 0.8 * sudden) < abs(size) / 2)
