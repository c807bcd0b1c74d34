"""Everything about the fit of one series, for drawing it."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .._estimators.base import Detrender, SeriesTransformer
from .._estimators.trend_base import TrendEstimator
from .._series.positions import as_times
from .._series.series_set import SeriesSet


def inspect_series(
    estimator: Any, X: Any, which: Any, positions: Any, weights: Any
) -> dict[str, Any]:
    """Solve one series of X; return the arguments of a `BaselineDisplay`."""
    if not isinstance(estimator, SeriesTransformer):
        raise TypeError(
            f"estimator must be a detrender or a filter; got {estimator!r}."
        )
    every = estimator._read(X, positions, weights)
    i = locate(which, every.names)
    one = replace(
        every,
        values=every.values[[i]],
        weights=None if every.weights is None else every.weights[[i]],
        names=every.names[[i]],
    )
    knots = None
    if isinstance(estimator, TrendEstimator):
        trends, knots = _with_knots(estimator, one, i if every.axis == 0 else 0)
    else:
        trends = estimator._trends(one)
    labels, detrended = ["baseline"], None
    if isinstance(estimator, Detrender):
        detrended = estimator._remove(one, trends[..., 0])[0]
    else:
        labels = [
            f"quantile {q:g}" for q in np.ravel(estimator.get_params()["quantile"])
        ]
    return {
        "positions": _shown_positions(one),
        "data": one.values[0],
        "baselines": dict(zip(labels, trends[0].T, strict=True)),
        "detrended": detrended,
        "knots": knots,
        "name": one.names[0],
    }


def locate(which: Any, names: pd.Index) -> int:
    """Find a series by its label, or else by its number."""
    if which in names:
        return int(np.flatnonzero(names == which)[0])
    if isinstance(which, Integral) and 0 <= int(which) < len(names):
        return int(which)
    raise ValueError(
        f"series must name or number one of the {len(names)}; got {which!r}."
    )


def _with_knots(
    model: TrendEstimator, one: SeriesSet, row: int
) -> tuple[ndarray, ndarray]:
    job = model._job(one)
    outcomes = list(job.solve(one.usable(), model._sorted_lam(job)[row]))
    knots = np.zeros(one.values.shape[1], bool)
    for _, (_, fit, _) in outcomes:
        at_positions, order = np.zeros(len(fit.trend), bool), job.settings.order
        at_positions[order : order + len(fit.knots)] = fit.knots[
            :, job.settings.ranks[0]
        ]
        knots = one.layout.restore(at_positions)
    return model._collect(job, outcomes), knots


def _shown_positions(series: SeriesSet) -> pd.Index:
    located = series.positions
    if located is None:
        return pd.RangeIndex(series.values.shape[1])
    if located.is_time:
        return pd.Index(as_times(located.labels))
    return pd.Index(located.values, name=located.labels.name)
