"""Fits of one series from the supplest to the stiffest, and what tells them apart.

Every feature is a ratio, so none depends on the units of the readings.
"""

import numpy as np
from numpy import ndarray
from scipy.signal import find_peaks, peak_widths

from ..._solver import Problem, Solution
from ..profile import noise_of, running_mean

QUANTILE, ORDER = 0.05, 2  # of every ladder; other settings are converted from these
_LOWEST, _RATIO = 1 / 16, 4.0
_LEVELS = np.array([0, 0.01, 0.2, 0.35, 0.5, 0.75, 0.9, 0.98, 1])
_TINY = 0.02  # of the noise: anything less is as good as zero


def rungs(n: int) -> ndarray:
    """Return values of lam up to one that leaves n readings a single parabola."""
    count = np.log(QUANTILE * n**3 / 50 / _LOWEST) / np.log(_RATIO)
    return _LOWEST * _RATIO ** np.arange(int(count) + 2)


def ladder_problems(y: ndarray, x: ndarray | None, lams: ndarray) -> list[Problem]:
    levels = np.array([QUANTILE])
    return [Problem(y, levels, np.array([lam]), ORDER, x=x) for lam in lams]


def describe(y: ndarray, lams: ndarray, fits: list[Solution], binned: int) -> ndarray:
    """Return a row of features for each trend; y holds means of `binned` readings."""
    n, noise = len(y), noise_of(y)
    trends = np.array([fit.trend[:, 0] for fit in fits])
    knots = np.array([fit.n_knots[0] for fit in fits])
    y, trends = (y - y.mean()) / noise, (trends - y.mean()) / noise
    residuals, lengths = y - trends, np.log(lams / QUANTILE) / (ORDER + 1)
    own = _of_residuals(residuals)
    size = own[:, :1]
    moves = _of_moves(trends, residuals, lengths)
    roughness, widths = _roughness(y), _peak_widths(y)
    lags = np.log(2) * np.arange(len(roughness))
    near = [
        np.interp(lengths + d, lags, row) for d in (-1.4, 0, 1.4) for row in roughness.T
    ]
    whole = [
        np.log(n),
        np.log(binned),
        _log(np.ptp(y)),
        *roughness[:4].ravel(),
        *widths,
    ]
    per_knot = np.log((knots + 1) / n) + lengths
    table = np.column_stack(
        [
            lengths,
            lengths - np.log(n),
            np.log1p(knots),
            per_knot,
            _shifted(per_knot, 1) - _shifted(per_knot, -1),
            own,
            *(_shifted(own, d) - own for d in (-2, -1, 1, 2)),
            own[:, :4] - own[-1, :4],
            own[:, -2:] - lengths[:, None],
            *(_shifted(moves, d) for d in (-2, -1, 0, 1)),
            moves[:, :1] - size,
            _shifted(moves, -1)[:, :1] - size,
            _of_humps(trends, residuals),
            *near,
            lengths[:, None] - widths[:-1],
            np.tile(whole, (len(lams), 1)),
        ]
    )
    return table.astype(np.float32)


def _log(values: ndarray) -> ndarray:
    return np.log(np.maximum(values, 0) + _TINY)


def _rms(values: ndarray) -> ndarray:
    return np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1])


def _shifted(rows: ndarray, by: int) -> ndarray:
    return rows[(np.arange(len(rows)) + by).clip(0, len(rows) - 1)]


def _log_width(values: ndarray) -> ndarray:
    return _log(_rms(values)) - np.log(_rms(np.diff(values)) + _TINY / 10)


def _of_residuals(residuals: ndarray) -> ndarray:
    """How tall, how common and how wide is what a trend leaves; how deep under it."""
    n = residuals.shape[1]
    levels = np.sort(residuals)[:, (_LEVELS * (n - 1)).astype(int)]
    size, edge = _log(_rms(residuals)), n // 40 + 2
    ends = abs(residuals[:, :edge]).mean(axis=1), abs(residuals[:, -edge:]).mean(axis=1)
    sizes = [
        residuals.mean(axis=1),
        *abs(levels.T),
        np.maximum(*ends),
        np.minimum(*ends),
    ]
    smooth = running_mean(residuals, 1)
    above = np.maximum(smooth - levels[:, [4]] - 2, 0)
    return np.column_stack(
        [
            size,
            _log(np.array(sizes)).T - size[:, None],
            _log_width(above),
            _log_width(np.sqrt(above + 1) - 1),
        ]
    )


def _of_moves(trends: ndarray, residuals: ndarray, lengths: ndarray) -> ndarray:
    """What a trend gains on the next stiffer: bumps under peaks, or a closer fit."""
    move = trends - _shifted(trends, 1)
    size, up = _rms(move), np.maximum(move, 0)
    energy = np.einsum("ij,ij->i", up, up) + 1e-6
    left = np.einsum("ij,ij,ij->i", up, up, residuals) / energy
    sizes = [
        move.max(axis=1),
        -move.min(axis=1),
        abs(move).mean(axis=1),
        move.mean(axis=1),
    ]
    return np.column_stack(
        [
            _log(size),
            _log(np.array(sizes)).T - _log(size)[:, None],
            _log(left) - _log(residuals.mean(axis=1)),
            np.where(size > _TINY, _log_width(move) - lengths, 0),
        ]
    )


def _of_humps(trends: ndarray, residuals: ndarray) -> ndarray:
    """The lopsidedness of a trend about much stiffer ones: peaks are, drift is not."""
    columns = []
    for stiffer in _shifted(trends, 3), trends[-1]:
        hump = np.sort(trends - stiffer)
        low, quartile, median, upper, top = hump[
            :, np.linspace(0, hump.shape[1] - 1, 5).astype(int)
        ].T
        unit = top - low + _TINY
        columns += [(value - low) / unit for value in (quartile, median, upper)]
        columns += [-low / unit, np.log(unit) - _log(residuals.max(axis=1))]
    return np.column_stack(columns)


def _roughness(y: ndarray) -> ndarray:
    """For lags 1, 2, 4, ...: the size, sparseness and skew of second differences."""
    rows = []
    for lag in 2 ** np.arange(int(np.log2(len(y) / 3)) + 1):
        bends = 2 * y[lag:-lag] - y[2 * lag :] - y[: -2 * lag]
        sizes, rms = np.sort(abs(bends)), np.sqrt(bends @ bends / len(bends))
        typical = _log(sizes[[len(sizes) // 4, len(sizes) // 2]])
        skew = np.mean(bends * bends * bends) / (rms + _TINY) ** 3
        rows.append([*typical, _log(rms) - typical[1], np.arcsinh(skew)])
    return np.array(rows)


def _peak_widths(y: ndarray) -> ndarray:
    """Log widths of the prominent peaks, variously weighted; last, their count."""
    smooth = running_mean(running_mean(y, 1), 1)
    at, found = find_peaks(smooth, prominence=2.5)
    if not len(at):
        return np.r_[np.full(6, np.log(len(y) / 10)), 0]
    heights = found["prominences"]
    bases = heights, found["left_bases"], found["right_bases"]
    widths = np.log(peak_widths(smooth, at, 0.5, bases)[0] + 1)
    # Weights, unlike a cut-off, let no chance peak change a feature abruptly.
    heights = heights - 2.49
    weights = [heights**p for p in (0.25, 0.5, 1, 2)]
    weights += [heights * np.exp(sign * widths) for sign in (1, -1)]
    count = np.log1p(np.sqrt(heights / heights.max()).sum())
    return np.r_[[np.average(widths, weights=one) for one in weights], count]
