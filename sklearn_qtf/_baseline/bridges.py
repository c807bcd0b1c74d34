"""Draw a baseline across stretches whose readings do not hold it.

A trend leaves a long gap at whatever slope its last few readings give it, and may
stray far. A bridge looks as far to each side as its length calls for.
"""

from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter

from .._noise import SD_PER_MAD, middle, noise_of
from .._solver import Problem, spans_of
from .profile import LARGEST_TAIL

# The flanks that count most, as shares of a gap's length.
_REACHES, _REACHES_AT_AN_END = (0.4, 0.2), (1.2, 0.5, 0.2)
_SAFE_GAIN = 5.0  # how far any bridge may move, for a wiggle of 1 in its flanks
_SHORTEST_GAP, _HIGHEST_DEGREE = 4, 4  # a cubic sags under a steep decay
_SMOOTHING, _CLEARANCE, _MOST_PINS = 7, 1.8, 50  # readings; their standard deviations


def bridged(problem: Problem, trend: ndarray, gaps: ndarray) -> ndarray:
    """Redraw the trend at the positions flagged as `gaps`, piece by piece."""
    x, trend, held = problem.positions(), trend.copy(), problem.supported & ~gaps
    noise = noise_of(problem.y[problem.observed])
    for part in starmap(slice, spans_of(problem)):
        _bridge_gaps(x[part], trend[part], held[part] * 1.0, gaps[part], noise)
    return trend


def between_anchors(problem: Problem, whole: Problem, trend: ndarray) -> ndarray:
    """Bridge the anchors of `problem`, without rising above the readings of `whole`.

    Where a bridge would, the deepest dip under it becomes an anchor too.
    """
    x, trend, held = problem.positions(), trend.copy(), problem.supported * 1.0
    residuals = (problem.y - problem.at_readings(trend))[problem.observed]
    y, at = whole.y[whole.observed], whole.nodes()[whole.observed]
    noise = max(noise_of(y), SD_PER_MAD * middle(abs(residuals)))
    level = median_filter(y, _SMOOTHING, mode="mirror")
    side = 0.0 if whole.tails[0] > LARGEST_TAIL else np.sign(0.5 - whole.quantiles[0])
    for part in starmap(slice, spans_of(problem)):
        inside = (at >= part.start) & (at < part.stop)
        for pins in range(_MOST_PINS + 1):
            _bridge_gaps(x[part], trend[part], held[part], held[part] == 0, noise)
            excess = side * (trend[at] - level) * (inside & (held[at] == 0))
            if excess[k := excess.argmax()] <= _CLEARANCE * noise or pins == _MOST_PINS:
                break
            # The deepest dip is also the one that noise has deepened most.
            trend[at[k]], held[at[k]] = level[k] + side * noise / 2, _SMOOTHING
    free = held[at] == 0  # past so many pins, cut off whatever still rises above
    trend[at[free]] -= side * (side * (trend[at] - level) - _CLEARANCE * noise)[
        free
    ].clip(0)
    return trend


def in_noise(anchors: Problem) -> Problem:
    """Measure the readings in their noise, for a criterion to judge a fit to them."""
    y = anchors.y[anchors.observed]
    noise = max(noise_of(y), noise_of(y[:: max(min(len(y) // 100, 4), 1)]))
    return replace(anchors, y=anchors.y / (noise * anchors.mean_weight))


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
    """Fit the flanks of the gap before x[k] with the highest degree that they bear."""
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
        best = min(tried, key=lambda one: one.doubt)
        proof = 1.5 if len(ends) == 2 else 3**degree  # past an end, nothing reins it in
        if abs(best.values - bulge).max() > proof * best.doubt:
            bulge = best.values
        elif safe := [one for one in tried if one.gain <= _SAFE_GAIN]:
            bulge = min(safe, key=lambda one: one.doubt).values
    return chord + bulge


class _Bulge(NamedTuple):
    values: ndarray  # over the chord
    gain: float
    doubt: float  # how far the flanks' wiggles and noise may have moved it


def _bulge(
    curves: ndarray, powers: ndarray, y: ndarray, weights: ndarray, noise: float
) -> _Bulge:
    weighted = powers.T * weights
    fit = np.linalg.pinv(weighted @ powers, 1e-14) @ weighted
    influence = curves[np.linspace(0, len(curves) - 1, 5).astype(int)] @ fit
    wiggle = np.sqrt(np.average((y - powers @ (fit @ y)) ** 2, weights=weights))
    gain = abs(influence).sum(axis=1).max()
    doubt = gain * wiggle + 3 * noise * np.linalg.norm(influence, axis=1).max()
    return _Bulge(curves @ (fit @ y), gain, doubt)
