"""Draw a baseline across stretches whose readings do not hold it.

A trend leaves a long gap at whatever slope its last few readings give it, and may
stray far. A bridge looks as far to each side as its length calls for.
"""

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter

from .._solver import Problem, spans_of
from .noise import SD_PER_MAD, middle, noise_of

_REACH = 0.2  # of a gap's length: the flanks that count most
_MOST_GAIN = 5.0  # how far a bridge may move, for a wiggle of 1 in its flanks
_FLANK_POINTS, _SHORTEST_GAP = 200, 4
_SMOOTHING, _CLEARANCE, _MOST_PINS = 7, 1.5, 50  # readings; their standard deviations


def bridged(problem: Problem, trend: ndarray, gaps: ndarray) -> ndarray:
    """Redraw the trend at the positions flagged as `gaps`, piece by piece."""
    x, trend, held = problem.positions(), trend.copy(), problem.supported & ~gaps
    for start, stop in spans_of(problem):
        part = slice(start, stop)
        _bridge_gaps(x[part], trend[part], held[part] * 1.0, gaps[part])
    return trend


def between_anchors(problem: Problem, whole: Problem, trend: ndarray) -> ndarray:
    """Bridge the anchors of `problem`, without rising above the readings of `whole`.

    Where a bridge would, the deepest dip under it becomes an anchor too.
    """
    held, x, side = (
        problem.supported * 1.0,
        problem.positions(),
        np.sign(0.5 - whole.quantiles[0]),
    )
    at, level, margin = _levels(whole, problem, trend)
    trend = trend.copy()
    for start, stop in spans_of(problem):
        part, inside = slice(start, stop), (at >= start) & (at < stop)
        for _ in range(_MOST_PINS):
            _bridge_gaps(x[part], trend[part], held[part], held[part] == 0)
            excess = side * (trend[at] - level) * (inside & (held[at] == 0))
            if excess.max() <= margin:
                break
            k = excess.argmax()
            trend[at[k]], held[at[k]] = level[k], _SMOOTHING
    return trend


def _levels(whole: Problem, anchors: Problem, trend: ndarray) -> tuple:
    """Return the positions of the readings, their level, and how far noise moves it."""
    y, at = whole.y[whole.observed], whole.nodes()[whole.observed]
    residuals = (anchors.y - anchors.at_readings(trend))[anchors.observed]
    noise = max(noise_of(y), SD_PER_MAD * middle(abs(residuals)))
    level = median_filter(y, _SMOOTHING, mode="nearest")
    return at, level, _CLEARANCE * max(noise, 1.6 * middle(abs(residuals)))


def _bridge_gaps(x: ndarray, trend: ndarray, weights: ndarray, gaps: ndarray) -> None:
    """Overwrite the trend in each gap, from its values where there is weight."""
    held = np.flatnonzero(weights)
    edges = np.r_[-1, held, len(x)]
    for k in np.flatnonzero(np.diff(edges) > 1) if len(held) else ():
        inside = slice(edges[k] + 1, edges[k + 1])
        is_beside_a_pin = weights[held[max(k - 1, 0) : k + 1]].max() > 1
        if gaps[inside].any() and (len(x[inside]) >= _SHORTEST_GAP or is_beside_a_pin):
            trend[inside] = _bridge(x[inside], x[held], trend[held], weights[held], k)


def _bridge(at: ndarray, x: ndarray, y: ndarray, weights: ndarray, k: int) -> ndarray:
    """Fit the flanks of the gap before x[k] with the highest degree that they bear."""
    ends = np.arange(max(k - 1, 0), min(k + 1, len(x)))
    low, high = min(at[0], x[ends[0]]), max(at[-1], x[ends[-1]])
    u, at = ((one - (low + high) / 2) / (high - low) for one in (x, at))
    weights = weights / (1 + ((abs(u) - 0.5) / _REACH) ** 2) ** 3
    probes = np.linspace(at[0], at[-1], 5)
    for degree in range(min(3, len(x) - 1), -1, -1):
        powers = np.vander(u, degree + 1).T
        fit = np.linalg.pinv((powers * weights) @ powers.T, 1e-14) @ (powers * weights)

        def curve(where: ndarray, degree: int = degree) -> ndarray:
            """Return the powers at `where`, less their line between the ends."""
            of_ends = np.vander(u[ends], degree + 1).T
            chords = [np.interp(where, u[ends], one) for one in of_ends]
            return np.vander(where, degree + 1) - np.transpose(chords)

        if abs(curve(probes) @ fit).sum(axis=1).max() <= _MOST_GAIN:
            break
    return np.interp(at, u[ends], y[ends]) + curve(at) @ (fit @ (y - y[ends[0]]))
