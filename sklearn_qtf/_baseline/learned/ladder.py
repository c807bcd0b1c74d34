"""Fits of one series from the supplest to the stiffest, described place by place.

Every feature is a ratio, so none depends on the units of the readings, and none tells
left from right.
"""

from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter

from ..._noise import middle, noise_of
from ..._solver import Problem, Solver
from ..selection.peak_floor import lam_for_width

PLACES = 64
ORDERS = np.repeat([2, 1], [16, 8])  # of the rungs, each order from supple to stiff
# The network sees three rungs at once: two of order 2, and one of order 1 as stiff.
ROWS = np.column_stack([np.arange(16).reshape(8, 2), np.arange(16, 24)])
TOL = 1e-4  # these fits are only looked at
_NARROWEST, _WIDEST = 2.0, 0.45  # readings, and the share that leaves one polynomial
_SUPPLER = np.r_[0, 0:15, 16, 16:23]


@dataclass(frozen=True, eq=False)
class Ladder:
    """A series and its trends, in standard deviations of its noise."""

    y: ndarray
    x: ndarray | None
    quantile: float
    widths: ndarray  # of the peaks that each rung keeps, in readings
    trends: ndarray  # (rungs, n)
    n_knots: ndarray
    converged: bool


def rung_widths(span: float) -> ndarray:
    widths = np.geomspace(_NARROWEST, _WIDEST * span, 16)
    return np.r_[widths, widths[1::2]]


def climb(y: ndarray, x: ndarray | None, quantile: float, solver: Solver) -> Ladder:
    """Fit every rung to y, which is to be in units of its noise."""
    widths, levels = rung_widths(len(y) if x is None else x[-1] - x[0]), [quantile]
    fits = solver.many(
        [
            Problem(y, np.array(levels), lam_for_width(w, np.array(levels), k), k, x=x)
            for w, k in zip(widths, ORDERS.tolist(), strict=True)
        ]
    )
    trends = np.array([fit.trend[:, 0] for fit in fits])
    knots = np.array([fit.n_knots[0] for fit in fits])
    converged = all(fit.converged for fit in fits)
    return Ladder(y, x, quantile, widths, trends, knots, converged)


def by_place(values: ndarray) -> ndarray:
    """Cut the last axis into (readings of a place, places), repeating a few to fit."""
    n = values.shape[-1]
    size = max(-(-n // PLACES), 2) * PLACES
    index = ((np.arange(size) + 0.5) * (n / size)).astype(int)
    return values.take(index.reshape(PLACES, -1).T, axis=-1)


def describe(ladder: Ladder, binned: int) -> tuple[dict, dict]:
    """Return named features of each rung at each place, and of each place alone."""
    bends = np.pad(_bends(ladder.y, 2), 2, "reflect")
    noise = 0.605 * np.median(by_place(abs(bends)), axis=0)
    noise = np.maximum(median_filter(noise, 5, mode="mirror"), 0.3).astype("f4")
    return _of_rungs(ladder, noise), _of_places(ladder, noise, binned)


def as_inputs(of_rungs: dict, of_places: dict) -> tuple[ndarray, ndarray]:
    """Lay features out as (rows, places, features) and (places, features)."""
    rungs = np.empty((len(of_rungs), len(ORDERS), PLACES), "f4")
    places = np.empty((len(of_places), PLACES), "f4")
    for table, features in (rungs, of_rungs), (places, of_places):
        for row, values in zip(table, features.values(), strict=True):
            row[:] = values
    return rungs[:, ROWS].transpose(1, 3, 2, 0).reshape(len(ROWS), PLACES, -1), places.T


def _of_rungs(ladder: Ladder, noise: ndarray) -> dict[str, ndarray]:
    """What each trend leaves, and what the next suppler one takes of that."""
    residuals, n = (ladder.y - ladder.trends).astype("f4"), len(ladder.y)
    lags = np.minimum(ladder.widths / 4 + 1, n / 4).astype(int)
    changes = np.zeros_like(residuals)
    for change, one, lag in zip(changes, residuals, lags, strict=True):
        change[lag // 2 : n - lag + lag // 2] = one[lag:] - one[:-lag]
    left = by_place(residuals)
    taken = left - left[_SUPPLER]
    mean, low, high, gain = left.mean(1), left.min(1), left.max(1), taken.mean(1)
    size = _rms(left) + noise
    return {
        "mean left": np.arcsinh(mean / noise) / 2,
        "least left": np.arcsinh(low / noise) / 2,
        "range left": np.log((high - low + noise) / size),
        "mean over size": mean / size,
        "least over size": np.arcsinh(2 * low / size),
        "mean over largest": 3 * mean / size.max(axis=1, keepdims=True),
        "size over largest": np.log(size / size.max(axis=1, keepdims=True)) / 2,
        "roughness left": np.log((_rms(by_place(changes)) + noise / 4) / size),
        "share in contact": 2 * (abs(left) < 3 * noise).mean(1, dtype="f4") - 1,
        "mean taken": np.arcsinh(2 * gain / noise) / 2,
        "taken over size": np.arcsinh(4 * gain / size),
        "least taken": np.arcsinh(4 * taken.min(1) / size),
        "size taken": np.arcsinh(4 * _rms(taken) / size),
        "knots": np.log((ladder.n_knots + 0.3) * ladder.widths / n)[:, None],
        "width": np.log(ladder.widths / 30)[:, None] / 2,
    }


def _of_places(ladder: Ladder, noise: ndarray, binned: int) -> dict[str, ndarray]:
    y, x = ladder.y, ladder.x
    readings, floor = by_place(y), by_place(ladder.trends[0]).min(0)
    mean, span = readings.mean(0), np.ptp(y) + 1
    features = {
        "level": 3 * (mean - mean.min()) / (np.ptp(mean) + 1) - 1,
        "floor": 3 * (floor - floor.min()) / (np.ptp(floor) + 1) - 1,
        "top": 3 * (readings.max(0) - y.min()) / span - 1,
        "noise": np.log(noise),
        "nearness to an end": 3 / (1 + np.minimum(r := np.arange(PLACES), r[::-1])),
        "gap": 0 if x is None else np.log(by_place(np.gradient(x)).mean(0) + 0.01),
        "length": np.log(len(y) / 1000),
        "binned": np.log(binned),
        "range": np.log(span / 300) / 2,
        "both signs": 2.0 * (ladder.quantile == 0.5),
    }
    for lag in 1, 3:
        padded = np.pad(floor, lag, "reflect", reflect_type="odd")
        bend, slope = _bends(padded, lag), abs(padded[2 * lag :] - padded[: -2 * lag])
        features[f"bend {lag}"] = np.arcsinh(bend / noise) / 3
        features[f"bend over slope {lag}"] = np.arcsinh(2 * bend / (slope + noise))
    for lag in 1, 4, 10:
        bends = _bends(y, min(lag, len(y) // 4))
        features[f"jitter {lag}"] = np.log(0.605 * middle(abs(bends)) + 0.1)
        skew = np.mean(bends * bends * bends) / (np.mean(bends * bends) + 1) ** 1.5
        features[f"skew {lag}"] = np.arcsinh(skew)
    return features


def in_noise(y: ndarray) -> tuple[ndarray, float]:
    """Return y in the unit of a ladder, and that unit."""
    unit = max(noise_of(y), 1e-5 * np.ptp(y))
    return y / unit, unit


def _bends(y: ndarray, lag: int) -> ndarray:
    return 2 * y[lag:-lag] - y[2 * lag :] - y[: -2 * lag]


def _rms(values: ndarray) -> ndarray:
    return np.sqrt(np.einsum("rip,rip->rp", values, values) / values.shape[1])
