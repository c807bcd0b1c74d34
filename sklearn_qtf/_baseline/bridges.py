"""Draw a baseline across stretches whose readings are left out of the fit.

A trend leaves a long gap at whatever slope its last few readings give it, and may
stray far. A bridge looks as far to each side as its length calls for.
"""

from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter

from .._noise import SD_PER_MAD, middle, noise_of, runs_in, runs_reaching
from .._solver import Problem, spans_of
from .profile import LARGEST_TAIL

_REACHES = 0.4, 0.2  # in gap lengths: the widths of the kernels that weigh its flanks
_REACHES_AT_AN_END = 1.2, 0.5, 0.2  # wider, since there is only one flank
_SAFE_GAIN = 5.0  # how far a bridge may move, for an error of 1 in its flanks
_SHORTEST_GAP = 4  # positions; the trend crosses a shorter gap well by itself
_HIGHEST_DEGREE = 4  # a cubic sags under a steep decay
_SMOOTHING = 7  # readings in the running median that a bridge must stay under
_CLEARANCE = 1.8  # standard deviations by which it may rise above that, for the noise
_MOST_PINS = 50  # added anchors; each costs a refit of the bridges
_TIE = 1e-3  # of the noise: a running median repeats, and rounding must not choose
_ENOUGH_RUNS = 2000  # to choose lam on; anchors hold no finer detail
_WIDEST_DIP = 1 / 25  # of the series, at half depth; a wider one is a trough
_GROUND = 6 * _WIDEST_DIP  # a running median this long passes over such a dip
_GROUND_SAMPLE = 500  # readings enough for that median, whatever the length
_DEEP = 5.0  # times the variability around it; a valley among peaks has about 1.5
_LEAST_DIP = 2.5  # standard deviations, which smoothed noise does not reach


def bridged(problem: Problem, trend: ndarray, gaps: ndarray) -> ndarray:
    """Redraw the trend at the positions flagged as `gaps`, piece by piece."""
    x, trend, held = problem.positions(), trend.copy(), problem.supported & ~gaps
    noise = noise_of(problem.y[problem.observed])
    for part in starmap(slice, spans_of(problem)):
        _bridge_gaps(x[part], trend[part], held[part] * 1.0, gaps[part], noise)
    return trend


def between_anchors(problem: Problem, whole: Problem, trend: ndarray) -> ndarray:
    """Bridge the anchors of `problem`, without rising above the readings of `whole`.

    Where a bridge would, the bottom of the trough under it becomes an anchor too.
    """
    x, trend, held = problem.positions(), trend.copy(), problem.supported * 1.0
    residuals = (problem.y - problem.at_readings(trend))[problem.observed]
    y, at = whole.y[whole.observed], whole.nodes()[whole.observed]
    noise = max(noise_of(y), SD_PER_MAD * middle(abs(residuals)))
    parts = list(starmap(slice, spans_of(problem)))
    # An uncertain bridge runs level past the last anchor, so remove the slope first.
    tilt = np.concatenate([_tilt(x[part], trend[part], held[part]) for part in parts])
    y, trend = y - tilt[at], trend - tilt
    for part in parts:
        _bridge_gaps(x[part], trend[part], held[part], held[part] == 0, noise)
    if whole.tails[0] > LARGEST_TAIL:
        return trend + tilt
    side = np.sign(0.5 - whole.quantiles[0])
    # Smoothed about the bridges, since a running median leaves the noise on a slope.
    height = median_filter(side * (y - trend[at]), _SMOOTHING, mode="mirror")
    free = (held[at] == 0) & ~_narrow_dips(height, noise)
    at, trend = at[free], side * trend
    level = trend[at] + height[free]
    # The more readings, the deeper the deepest that noise alone makes.
    clearance = noise * max(_CLEARANCE, np.sqrt(np.log(len(y)) / 2))
    for part in parts:
        inside = (at >= part.start) & (at < part.stop)
        under = at[inside] - part.start, level[inside]
        _pin_down(x[part], trend[part], held[part], *under, noise, clearance)
    return side * trend + tilt


def condensed(anchors: Problem) -> Problem:
    """Average very many readings in runs, to find about the same lam faster."""
    node, y = anchors.nodes()[anchors.observed], anchors.y[anchors.observed]
    if (size := int(anchors.supported.sum()) // _ENOUGH_RUNS) < 2:
        return anchors
    steps = np.diff(node, prepend=node[0])
    piece = np.searchsorted(
        [] if anchors.breaks is None else anchors.breaks, node, "right"
    )
    is_break = np.diff(piece, prepend=piece[0]) > 0
    is_full = np.diff((steps > 0).cumsum() // size, prepend=0) > 0
    run = (is_full | is_break | (steps > size)).cumsum()
    count = np.bincount(run)
    x, y, weights = (
        np.bincount(run, values) / count
        for values in (
            anchors.positions()[node],
            y,
            anchors.reading_weights()[anchors.observed],
        )
    )
    # A mean's noise is less by the root of the count, so its weight grows by that.
    weights = weights * np.sqrt(count)
    breaks = run[is_break] if is_break.any() else None
    return replace(anchors, y=y, x=x, node=None, weights=weights, breaks=breaks)


def in_noise(anchors: Problem) -> Problem:
    """Measure the readings in their noise, for a criterion to judge a fit to them."""
    y = anchors.y[anchors.observed]
    noise = max(noise_of(y), noise_of(y[:: max(min(len(y) // 100, 4), 1)]))
    return replace(anchors, y=anchors.y / (noise * anchors.mean_weight))


def _tilt(x: ndarray, trend: ndarray, held: ndarray) -> ndarray:
    """Return a line with the slope from the first anchor to the last."""
    if len(ends := np.flatnonzero(held)) < 2:
        return np.zeros(len(x))
    first, last = ends[[0, -1]]
    return (x - x[first]) * (trend[last] - trend[first]) / (x[last] - x[first])


def _narrow_dips(height: ndarray, noise: float) -> ndarray:
    """Flag negative peaks, down from their feet. A valley's sides are not quiet."""
    index, flags = np.arange(len(height)), np.zeros(len(height), bool)
    coarse = index[:: len(index) // _GROUND_SAMPLE + 1]
    window = int(_GROUND * len(coarse)) | 1

    def usual(values: ndarray) -> ndarray:
        medians = median_filter(values[coarse], window, mode="mirror")
        return np.interp(index, coarse, medians)

    depth = usual(height) - height
    deep = depth > np.maximum(_DEEP * usual(abs(depth)), _LEAST_DIP * noise)
    for start, stop in runs_in(runs_reaching(depth > noise / 2, deep)):
        dip = depth[start:stop]
        flags[start:stop] = np.sum(dip > dip.max() / 2) <= _WIDEST_DIP * len(depth)
    return flags


def _pin_down(
    x: ndarray,
    trend: ndarray,
    held: ndarray,
    at: ndarray,
    level: ndarray,
    noise: float,
    clearance: float,
) -> None:
    """Lower the bridges until none is over `level`, at `at`, by the clearance."""
    for _ in range(_MOST_PINS if len(at) else 0):
        excess = (trend[at] - level) * (held[at] == 0)
        if excess.max() <= clearance:
            return
        k = np.argmax(excess >= excess.max() - _TIE * noise)
        # The lowest point is also the one that noise has lowered most.
        trend[at[k]], held[at[k]] = level[k] + noise / 2, _SMOOTHING
        _bridge_gaps(x, trend, held, held == 0, noise)
    # Past so many pins, cut off whatever still rises above.
    trend[at] -= (trend[at] - level - clearance).clip(0) * (held[at] == 0)


def _bridge_gaps(
    x: ndarray, trend: ndarray, weights: ndarray, gaps: ndarray, noise: float
) -> None:
    """Overwrite the trend in each gap, from its values where there is weight."""
    held = np.flatnonzero(weights)
    edges, flanks = np.r_[-1, held, len(x)], (x[held], trend[held], weights[held])
    for k in np.flatnonzero(np.diff(edges) > 1) if len(held) else ():
        inside = slice(edges[k] + 1, edges[k + 1])
        is_beside_a_pin = weights[held[max(k - 1, 0) : k + 1]].max() > 1
        if gaps[inside].any() and (len(x[inside]) >= _SHORTEST_GAP or is_beside_a_pin):
            length = x[inside.stop - 1] - x[inside.start] + 1
            low, high = flanks[0].searchsorted(
                x[inside.start] + 10 * length * np.r_[-1, 1]
            )
            near = slice(low := max(min(low, k - 50), 0), max(high, k + 50))
            at, values, shares = (one[near] for one in flanks)
            trend[inside] = _bridge(x[inside], at, values, shares, int(k - low), noise)


def _bridge(
    at: ndarray, x: ndarray, y: ndarray, weights: ndarray, k: int, noise: float
) -> ndarray:
    """Fit the flanks of the gap before x[k] with the highest degree they support."""
    ends = np.arange(max(k - 1, 0), min(k + 1, len(x)))
    low, high = min(at[0], x[ends[0]]), max(at[-1], x[ends[-1]])
    u, at = ((one - (low + high) / 2) / (high - low) for one in (x, at))
    chord, y, bulge = np.interp(at, u[ends], y[ends]), y - y[ends[0]], np.zeros(len(at))
    reaches = _REACHES if len(ends) == 2 else _REACHES_AT_AN_END
    kernels = [weights / (1 + ((abs(u) - 0.5) / reach) ** 2) ** 3 for reach in reaches]
    for degree in range(1, min(_HIGHEST_DEGREE + 1, len(x))):
        powers = np.vander(u, degree + 1)
        chords = [np.interp(at, u[ends], one) for one in powers[ends].T]
        curves = np.vander(at, degree + 1) - np.transpose(chords)
        tried = [_bulge(curves, powers, y, kernel, noise) for kernel in kernels]
        best = min(tried, key=lambda one: one.uncertainty)
        margin = 1.5 if len(ends) == 2 else 3**degree  # extrapolation needs more
        if abs(best.values - bulge).max() > margin * best.uncertainty:
            bulge = best.values
        elif safe := [one for one in tried if one.gain <= _SAFE_GAIN]:
            bulge = min(safe, key=lambda one: one.uncertainty).values
    return chord + bulge


class _Bulge(NamedTuple):
    values: ndarray  # over the chord
    gain: float
    uncertainty: float  # how far the flanks' misfit and noise may have moved it


def _bulge(
    curves: ndarray, powers: ndarray, y: ndarray, weights: ndarray, noise: float
) -> _Bulge:
    weighted = powers.T * weights
    fit = np.linalg.pinv(weighted @ powers, 1e-14) @ weighted
    influence = curves[np.linspace(0, len(curves) - 1, 5).astype(int)] @ fit
    wiggle = np.sqrt(np.average((y - powers @ (fit @ y)) ** 2, weights=weights))
    gain = abs(influence).sum(axis=1).max()
    uncertainty = gain * wiggle + 3 * noise * np.linalg.norm(influence, axis=1).max()
    return _Bulge(curves @ (fit @ y), gain, uncertainty)
