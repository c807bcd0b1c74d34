"""Candidate trends for one series, from flexible to stiff, and the network's features.

Features are measured in equal segments of the series. None depends on the units of the
readings, or tells left from right. Leading axes hold series on the same positions.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy import ndarray

from ..._noise import noise_of
from ..._solver import Problem, Solver
from ..selection.peak_floor import lam_for_width

SEGMENTS = 64  # the network merges them by four, three times
ORDERS = np.repeat([2, 1], [16, 8])  # of the candidates, each from flexible to stiff
# A row of the network's input has two candidates of order 2, and one of order 1.
ROWS = np.column_stack([np.arange(16).reshape(8, 2), np.arange(16, 24)])
TOL = 1e-4  # loose, since the candidates only supply features
_NARROWEST = 2.0  # readings: the peak width that the most flexible candidate keeps
_WIDEST = 0.45  # of the series: a trend that keeps such a peak is one polynomial
_MORE_FLEXIBLE = np.r_[0, 0:15, 16, 16:23]  # each candidate's neighbour of its order
_FROM_AN_END = np.minimum(np.arange(SEGMENTS), np.arange(SEGMENTS)[::-1])
# Each segment with two to either side, mirrored at the ends.
_NEARBY = np.pad(np.arange(SEGMENTS), 2, "reflect")[
    np.arange(5)[:, None] + range(SEGMENTS)
]


@dataclass(frozen=True, eq=False)
class CandidateGrid:
    """A series and its candidate trends, in standard deviations of its noise."""

    y: ndarray
    x: ndarray | None
    quantile: float
    widths: ndarray  # of the peaks that each candidate keeps, in readings
    trends: ndarray  # (..., candidates, n)
    n_knots: ndarray
    converged: ndarray | np.bool_


def candidate_widths(span: float) -> ndarray:
    widths = np.geomspace(_NARROWEST, _WIDEST * span, 16)
    return np.r_[widths, widths[1::2]]


def fit_grid(
    y: ndarray, x: ndarray | None, quantile: float, solver: Solver
) -> CandidateGrid:
    """Fit every candidate to y, which is to be in units of its noise."""
    n, levels = y.shape[-1], np.array([quantile])
    widths = candidate_widths(n if x is None else x[-1] - x[0])
    pairs = zip(widths.tolist(), ORDERS.tolist(), strict=True)
    settings = [(np.array([lam_for_width(w, quantile, k)]), k) for w, k in pairs]
    fits = solver.many(
        [Problem(one, levels, *s, x=x) for one in y.reshape(-1, n) for s in settings]
    )
    shape = *y.shape[:-1], len(settings)
    trends = np.array([fit.trend for fit in fits]).reshape(*shape, n)
    knots = np.array([fit.n_knots for fit in fits]).reshape(shape)
    converged = np.reshape([fit.converged for fit in fits], shape).all(axis=-1)
    return CandidateGrid(y, x, quantile, widths, trends, knots, converged)


def by_segment(values: ndarray) -> ndarray:
    """Split the last axis into (readings, segments), repeating a few to fill it."""
    return values.take(_readings_by_segment(values.shape[-1]), axis=-1)


@lru_cache(4)
def _readings_by_segment(n: int) -> ndarray:
    size = max(-(-n // SEGMENTS), 2) * SEGMENTS
    index = ((np.arange(size) + 0.5) * (n / size)).astype(int)
    return index.reshape(SEGMENTS, -1).T.copy()


def median(values: Any, axis: int = 0) -> ndarray:
    """Return ``np.median``, several times faster for a few values."""
    ordered = np.sort(values, axis)
    n = ordered.shape[axis]
    return (ordered.take((n - 1) // 2, axis) + ordered.take(n // 2, axis)) / 2


def describe(grid: CandidateGrid, binned: int) -> tuple[dict, dict]:
    """Return named features: of each candidate in each segment, and of the segments."""
    bends = _second_differences(grid.y, 2)
    bends = np.concatenate([bends[..., 2:0:-1], bends, bends[..., -2:-4:-1]], -1)
    noise = 0.605 * median(by_segment(abs(bends)), -2)
    noise = np.maximum(median(noise[..., _NEARBY], -2), 0.3).astype("f4")
    return _of_candidates(grid, noise[..., None, :]), _of_segments(grid, noise, binned)


def as_inputs(of_candidates: dict, of_segments: dict) -> tuple[ndarray, ndarray]:
    """Stack features as (..., rows, segments, features), (..., segments, features)."""
    series = of_segments["level"].shape[:-1]
    candidates = np.empty((len(of_candidates), *series, len(ORDERS), SEGMENTS), "f4")
    segments = np.empty((len(of_segments), *series, SEGMENTS), "f4")
    for table, features in (candidates, of_candidates), (segments, of_segments):
        for row, values in zip(table, features.values(), strict=True):
            row[:] = values
    candidates = np.moveaxis(candidates[..., ROWS, :], (0, -1), (-1, -3))
    return candidates.reshape(*series, len(ROWS), SEGMENTS, -1), np.moveaxis(
        segments, 0, -1
    )


def _of_candidates(grid: CandidateGrid, noise: ndarray) -> dict[str, ndarray]:
    """Describe each candidate's residuals, and how the next more flexible differs."""
    residuals = (grid.y[..., None, :] - grid.trends).astype("f4")
    changes, n = np.zeros_like(residuals), residuals.shape[-1]
    for k, lag in enumerate(np.minimum(grid.widths / 4 + 1, n / 4).astype(int)):
        one, inside = residuals[..., k, :], slice(lag // 2, n - lag + lag // 2)
        changes[..., k, inside] = one[..., lag:] - one[..., :-lag]
    left = by_segment(residuals)
    taken = left - left.take(_MORE_FLEXIBLE, -3)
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
        "roughness left": np.log((_rms(by_segment(changes)) + noise / 4) / size),
        "share in contact": 2 * in_contact.mean(-2, dtype="f4") - 1,
        "mean taken": np.arcsinh(2 * gain / noise) / 2,
        "taken over size": np.arcsinh(4 * gain / size),
        "least taken": np.arcsinh(4 * taken.min(-2) / size),
        "size taken": np.arcsinh(4 * _rms(taken) / size),
        "knots": np.log((grid.n_knots + 0.3) * grid.widths / n)[..., None],
        "width": np.log(grid.widths / 30)[:, None] / 2,
    }


def _of_segments(
    grid: CandidateGrid, noise: ndarray, binned: int
) -> dict[str, ndarray]:
    y, x, n = grid.y, grid.x, grid.y.shape[-1]
    readings, floor = by_segment(y), by_segment(grid.trends[..., 0, :]).min(-2)
    mean = readings.mean(-2)
    features = {
        "level": _within(mean, mean),
        "floor": _within(floor, floor),
        "top": _within(readings.max(-2), y),
        "noise": np.log(noise),
        "nearness to an end": 3 / (1 + _FROM_AN_END),
        "gap": 0 if x is None else np.log(by_segment(np.gradient(x)).mean(0) + 0.01),
        "length": np.log(n / 1000),
        "binned": np.log(binned),
        "range": np.log((np.ptp(y, axis=-1, keepdims=True) + 1) / 300) / 2,
        "both signs": 2.0 * (grid.quantile == 0.5),
    }
    for lag in 1, 3:
        before = 2 * floor[..., :1] - floor[..., lag:0:-1]
        after = 2 * floor[..., -1:] - floor[..., -2 : -2 - lag : -1]
        padded = np.concatenate([before, floor, after], -1)
        bend = _second_differences(padded, lag)
        slope = abs(padded[..., 2 * lag :] - padded[..., : -2 * lag])
        features[f"bend {lag}"] = np.arcsinh(bend / noise) / 3
        features[f"bend over slope {lag}"] = np.arcsinh(2 * bend / (slope + noise))
    for lag in 1, 4, 10:
        bends = _second_differences(y, min(lag, n // 4))
        usual = np.partition(abs(bends), half := bends.shape[-1] // 2)[..., [half]]
        features[f"jitter {lag}"] = np.log(0.605 * usual + 0.1)
        squares = bends * bends
        skew = (squares * bends).mean(-1) / (squares.mean(-1) + 1) ** 1.5
        features[f"skew {lag}"] = np.arcsinh(skew)[..., None]
    return features


def _within(values: ndarray, others: ndarray) -> ndarray:
    """Rescale values by the range of others, to lie from -1 to nearly 2."""
    low, high = others.min(-1, keepdims=True), others.max(-1, keepdims=True)
    return 3 * (values - low) / (high - low + 1) - 1


def in_noise_units(y: ndarray) -> tuple[ndarray, float]:
    """Return y in standard deviations of its noise, and that deviation."""
    unit = max(noise_of(y), 1e-5 * np.ptp(y))
    return y / unit, unit


def _second_differences(y: ndarray, lag: int) -> ndarray:
    return 2 * y[..., lag:-lag] - y[..., 2 * lag :] - y[..., : -2 * lag]


def _rms(values: ndarray) -> ndarray:
    return np.sqrt(np.einsum("...ip,...ip->...p", values, values) / values.shape[-2])
