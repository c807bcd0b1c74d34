"""What the displays share: finding a series, its fit, and panels to draw it on."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from numpy import ndarray

from .._estimators.base import SeriesTransformer, batch_for
from .._series.fitted.alternatives import alternatives_to
from .._series.fitted.batch import Batch
from .._series.fitted.reports import repairs_table, stretches_table
from .._series.input.positions import as_times
from .._series.input.roles import Metadata
from .._series.input.series_set import SeriesSet


def inspect_series(
    estimator: Any,
    X: Any,
    which: Any,
    group: Any,
    metadata: Metadata,
    alternatives: bool,
) -> dict[str, Any]:
    """Solve one series of X; return the arguments of a `BaselineDisplay`."""
    if not isinstance(estimator, SeriesTransformer):
        raise TypeError(
            f"estimator must be a detrender or a filter; got {estimator!r}."
        )
    every = batch_for(estimator, X, metadata)
    groups = every.series.groups
    batch = every.one(series_number(which, every.series.names, group, groups))
    one, settings = batch.series, batch.settings
    outcomes = list(batch.solve(batch.usable()))
    trends, knots = batch.trends(outcomes), None
    if outcomes and settings.reweighting is None:
        knots = _knots(batch, outcomes[0][1].fit.knots[:, settings.kept[0]])
    labels, detrended = ["baseline"], None
    if settings.mode is None:
        labels = [f"quantile {q:g}" for q in settings.quantiles[settings.kept]]
    else:
        detrended = batch.output(trends.copy()).ravel()
    shown = replace(one.located(), labels=_shown_positions(one))
    return {
        "positions": shown.labels,
        "data": one.values[0],
        "baselines": dict(zip(labels, trends[0].T, strict=True)),
        "detrended": detrended,
        "knots": knots,
        "repairs": repairs_table(replace(one, positions=shown), outcomes),
        "alternatives": alternatives_to(batch, trends[0, :, 0])
        if alternatives
        else None,
        "stretches": stretches_table(batch, shown.labels),
        "name": one.names[0],
        "group": None if groups is None else groups[_locate(group, groups, "group")],
    }


def panels(ax: Any, count: int, size: tuple[float, float]) -> ndarray:
    """Return the axes given, or else those of a new figure."""
    if ax is None:
        _, ax = pyplot.subplots(count, sharex=True, figsize=size, layout="constrained")
    return np.ravel(ax)


def series_number(
    which: Any, names: pd.Index, group: Any, groups: pd.Index | None
) -> int:
    first = 0 if groups is None else _locate(group, groups, "group") * len(names)
    return first + _locate(which, names)


def _locate(which: Any, names: pd.Index, argument: str = "series") -> int:
    """Find a series by its label, or else by its number."""
    labels = names.to_flat_index().tolist()
    if which in labels:
        return labels.index(which)
    if isinstance(which, Integral) and 0 <= int(which) < len(names):
        return int(which)
    raise ValueError(
        f"{argument} must name or number one of the {len(names)}; got {which!r}."
    )


def _knots(batch: Batch, flags: ndarray) -> ndarray:
    """Flag the readings at which the flagged jumps lie."""
    at_positions = np.zeros(batch.problem(0).n, bool)
    order = len(at_positions) - len(flags) - 1
    at_positions[order : order + len(flags)] = flags
    return batch.series.layout(0).restore(at_positions)


def _shown_positions(series: SeriesSet) -> pd.Index:
    located = series.positions
    if located is None:
        return pd.RangeIndex(series.values.shape[1])
    if located.is_time:
        return pd.Index(as_times(located.labels))
    return pd.Index(located.values, name=located.labels.name)
