"""Fits of one series from the supplest to the stiffest, described place by place.

Every feature is a ratio, so none depends on the units of the readings, and none tells
left from right. Leading axes hold series on the same positions, each treated alone.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy import ndarray

from ..._noise import noise_of
from ..._solver import Problem, Solver
from ..selection.peak_floor import lam_for_width

PLACES = 64
ORDERS = np.repeat([2, 1], [16, 8])  # of the rungs, each order from supple to stiff
# The network sees three rungs at once: two of order 2, and one of order 1 as stiff.
ROWS = np.column_stack([np.arange(16).reshape(8, 2), np.arange(16, 24)])
TOL = 1e-4  # these fits are only looked at
_NARROWEST, _WIDEST = 2.0, 0.45  # readings, and the share that leaves one polynomial
_SUPPLER = np.r_[0, 0:15, 16, 16:23]
_FROM_AN_END = np.minimum(np.arange(PLACES), np.arange(PLACES)[::-1])
# Each place with two to either side, mirrored at the ends.
_NEARBY = np.pad(np.arange(PLACES), 2, "reflect")[np.arange(5)[:, None] + range(PLACES)]


@dataclass(frozen=True, eq=False)
class Ladder:
    """A series and its trends, in standard deviations of its noise."""

    y: ndarray
    x: ndarray | None
    quantile: float
    widths: ndarray  # of the peaks that each rung keeps, in readings
    trends: ndarray  # (..., rungs, n)
    n_knots: ndarray
    converged: ndarray | np.bool_


def rung_widths(span: float) -> ndarray:
    widths = np.geomspace(_NARROWEST, _WIDEST * span, 16)
    return np.r_[widths, widths[1::2]]


def climb(y: ndarray, x: ndarray | None, quantile: float, solver: Solver) -> Ladder:
    """Fit every rung to y, which is to be in units of its noise."""
    n, levels = y.shape[-1], np.array([quantile])
    widths = rung_widths(n if x is None else x[-1] - x[0])
    pairs = zip(widths.tolist(), ORDERS.tolist(), strict=True)
    rungs = [(np.array([lam_for_width(w, quantile, k)]), k) for w, k in pairs]
    fits = solver.many(
        [Problem(one, levels, *rung, x=x) for one in y.reshape(-1, n) for rung in rungs]
    )
    shape = *y.shape[:-1], len(rungs)
    trends = np.array([fit.trend for fit in fits]).reshape(*shape, n)
    knots = np.array([fit.n_knots for fit in fits]).reshape(shape)
    converged = np.reshape([fit.converged for fit in fits], shape).all(axis=-1)
    return Ladder(y, x, quantile, widths, trends, knots, converged)


def by_place(values: ndarray) -> ndarray:
    """Cut the last axis into (readings of a place, places), repeating a few to fit."""
    return values.take(_readings_by_place(values.shape[-1]), axis=-1)


@lru_cache(4)
def _readings_by_place(n: int) -> ndarray:
    size = max(-(-n // PLACES), 2) * PLACES
    index = ((np.arange(size) + 0.5) * (n / size)).astype(int)
    return index.reshape(PLACES, -1).T.copy()


def median(values: Any, axis: int = 0) -> ndarray:
    """Return what NumPy's does, several times sooner for a few values."""
    ordered = np.sort(values, axis)
    n = ordered.shape[axis]
    return (ordered.take((n - 1) // 2, axis) + ordered.take(n // 2, axis)) / 2


def describe(ladder: Ladder, binned: int) -> tuple[dict, dict]:
    """Return named features of each rung at each place, and of each place alone."""
    bends = _bends(ladder.y, 2)
    bends = np.concatenate([bends[..., 2:0:-1], bends, bends[..., -2:-4:-1]], -1)
    noise = 0.605 * median(by_place(abs(bends)), -2)
    noise = np.maximum(median(noise[..., _NEARBY], -2), 0.3).astype("f4")
    return _of_rungs(ladder, noise[..., None, :]), _of_places(ladder, noise, binned)


def as_inputs(of_rungs: dict, of_places: dict) -> tuple[ndarray, ndarray]:
    """Lay features out as (..., rows, places, features) and (..., places, features)."""
    series = of_places["level"].shape[:-1]
    rungs = np.empty((len(of_rungs), *series, len(ORDERS), PLACES), "f4")
    places = np.empty((len(of_places), *series, PLACES), "f4")
    for table, features in (rungs, of_rungs), (places, of_places):
        for row, values in zip(table, features.values(), strict=True):
            row[:] = values
    rungs = np.moveaxis(rungs[..., ROWS, :], (0, -1), (-1, -3))
    return rungs.reshape(*series, len(ROWS), PLACES, -1), np.moveaxis(places, 0, -1)


def _of_rungs(ladder: Ladder, noise: ndarray) -> dict[str, ndarray]:
    """What each trend leaves, and what the next suppler one takes of that."""
    residuals = (ladder.y[..., None, :] - ladder.trends).astype("f4")
    changes, n = np.zeros_like(residuals), residuals.shape[-1]
    for k, lag in enumerate(np.minimum(ladder.widths / 4 + 1, n / 4).astype(int)):
        one, inside = residuals[..., k, :], slice(lag // 2, n - lag + lag // 2)
        changes[..., k, inside] = one[..., lag:] - one[..., :-lag]
    left = by_place(residuals)
    taken = left - left.take(_SUPPLER, -3)
    mean, low, high, gain = left.mean(-2), left.min(-2), left.max(-2), taken.mean(-2)
    size = _rms(left) + noise
    largest = size.max(axis=-1, keepdims=True)
    in_contact = abs(left) < 3 * noise[..., None, :]
    return {
        "mean left": np.arcsinh(mean / noise) / 2,
        "least left": np.arcsinh(low / noise) / 2,
        "range left": np.log((high - low + noise) / size),
        "mean over size": mean / size,
        "least over size": np.arcsinh(2 * low / size),
        "mean over largest": 3 * mean / largest,
        "size over largest": np.log(size / largest) / 2,
        "roughness left": np.log((_rms(by_place(changes)) + noise / 4) / size),
        "share in contact": 2 * in_contact.mean(-2, dtype="f4") - 1,
        "mean taken": np.arcsinh(2 * gain / noise) / 2,
        "taken over size": np.arcsinh(4 * gain / size),
        "least taken": np.arcsinh(4 * taken.min(-2) / size),
        "size taken": np.arcsinh(4 * _rms(taken) / size),
        "knots": np.log((ladder.n_knots + 0.3) * ladder.widths / n)[..., None],
        "width": np.log(ladder.widths / 30)[:, None] / 2,
    }


def _of_places(ladder: Ladder, noise: ndarray, binned: int) -> dict[str, ndarray]:
    y, x, n = ladder.y, ladder.x, ladder.y.shape[-1]
    readings, floor = by_place(y), by_place(ladder.trends[..., 0, :]).min(-2)
    mean = readings.mean(-2)
    features = {
        "level": _within(mean, mean),
        "floor": _within(floor, floor),
        "top": _within(readings.max(-2), y),
        "noise": np.log(noise),
        "nearness to an end": 3 / (1 + _FROM_AN_END),
        "gap": 0 if x is None else np.log(by_place(np.gradient(x)).mean(0) + 0.01),
        "length": np.log(n / 1000),
        "binned": np.log(binned),
        "range": np.log((np.ptp(y, axis=-1, keepdims=True) + 1) / 300) / 2,
        "both signs": 2.0 * (ladder.quantile == 0.5),
    }
    for lag in 1, 3:
        before = 2 * floor[..., :1] - floor[..., lag:0:-1]
        after = 2 * floor[..., -1:] - floor[..., -2 : -2 - lag : -1]
        padded = np.concatenate([before, floor, after], -1)
        bend = _bends(padded, lag)
        slope = abs(padded[..., 2 * lag :] - padded[..., : -2 * lag])
        features[f"bend {lag}"] = np.arcsinh(bend / noise) / 3
        features[f"bend over slope {lag}"] = np.arcsinh(2 * bend / (slope + noise))
    for lag in 1, 4, 10:
        bends = _bends(y, min(lag, n // 4))
        usual = np.partition(abs(bends), half := bends.shape[-1] // 2)[..., [half]]
        features[f"jitter {lag}"] = np.log(0.605 * usual + 0.1)
        squares = bends * bends
        skew = (squares * bends).mean(-1) / (squares.mean(-1) + 1) ** 1.5
        features[f"skew {lag}"] = np.arcsinh(skew)[..., None]
    return features


def _within(values: ndarray, others: ndarray) -> ndarray:
    """Place values in the range of others, from -1 to nearly 2."""
    low, high = others.min(-1, keepdims=True), others.max(-1, keepdims=True)
    return 3 * (values - low) / (high - low + 1) - 1


def in_noise(y: ndarray) -> tuple[ndarray, float]:
    """Return y in the unit of a ladder, and that unit."""
    unit = max(noise_of(y), 1e-5 * np.ptp(y))
    return y / unit, unit


def _bends(y: ndarray, lag: int) -> ndarray:
    return 2 * y[..., lag:-lag] - y[..., 2 * lag :] - y[..., : -2 * lag]


def _rms(values: ndarray) -> ndarray:
    return np.sqrt(np.einsum("...ip,...ip->...p", values, values) / values.shape[-2])
