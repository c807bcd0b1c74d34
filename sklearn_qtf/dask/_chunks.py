"""What is done to the rows of one chunk, which are in memory."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._estimators.base import batch_for, fit_transform_as, settings_of
from .._series.input.containers import unwrap, with_columns
from .._series.input.finest import Axes, time_columns
from .._series.input.roles import Metadata, interpret


def as_input(rows: Any, keys: Sequence = ()) -> Any:
    """Leave out the ids and the times. Times that are the axis become the index."""
    if not isinstance(rows, pd.DataFrame):
        return rows
    times = rows.columns[time_columns(rows)].drop(keys, errors="ignore")
    X = rows.drop(columns=[*keys, *times])
    if times.empty:
        return X
    ids = (rows.columns.get_indexer(keys), rows[keys]) if keys else ()
    axes = Axes(rows, *ids)
    axis = axes.choose()
    if axis is None or axis.column not in axes.times or axes.is_a_label(axis):
        return X
    return X.set_axis(pd.Index(rows[axis.name]))


def transformed(
    model: Any, chunk: Any, padded: Any = None, plan: Any = None, keys: Sequence = ()
) -> Any:
    """Transform a chunk, between its halos if it is `padded`, and label it alike."""
    X, start = padded or (as_input(chunk, keys), 0)
    labels = getattr(X, "columns", pd.RangeIndex(X.shape[1]))
    names = settings_of(model).output_names(labels)
    values = np.empty((0, len(names)))
    if len(chunk):
        batch = batch_for(model, X, Metadata(groups=chunk[keys] if keys else None))
        if plan is not None:
            batch = replace(batch, lam=plan.lam_for(batch.series.steps[0]))
        values = batch.output(batch.trends())[start : start + len(chunk)]
    if not isinstance(chunk, pd.DataFrame):
        return values
    passed = np.flatnonzero(~chunk.columns.isin(labels)).tolist()
    return with_columns(pd.DataFrame(values, chunk.index, names), chunk, passed)


def solved_whole(
    estimator: Any, rows: Any, given: Metadata, keys: Sequence = ()
) -> Any:
    """Return what the rows give as data in memory."""
    if estimator.__sklearn_is_fitted__() or not len(rows):
        return transformed(estimator, rows, keys=keys)
    others, axis = rows, None if estimator.axis == "auto" else estimator.axis
    if keys:
        others, given = rows.drop(columns=keys), given._replace(groups=rows[keys])
    given = given._replace(background=settings_of(estimator).background)
    X, along, metadata, restore, _ = unwrap(others, axis, None, given)
    container = "pandas" if isinstance(X, pd.DataFrame) else "default"
    model = clone(estimator).set_output(transform=container)
    result = restore(fit_transform_as(model, X, along, metadata))
    if keys:
        return with_columns(result, rows, sorted(rows.columns.get_indexer(keys)))
    return result


def fitted_to(estimator: Any, axis: int, given: Metadata, *chunks: Any) -> Any:
    """Fit a copy to the first of the chunks that is not much emptier than the rest."""
    counts = np.array([np.count_nonzero(pd.notna(as_input(one))) for one in chunks])
    chunk = chunks[int((2 * counts >= counts.max()).argmax())]
    X = as_input(chunk)
    if X.shape != chunk.shape and X.index.equals(chunk.index):
        interpret(chunk, axis, given)  # to warn of times too coarse to be used
    return clone(estimator).set_params(axis=axis).fit(X, **given.of_fit())


def join_rows(parts: list[Any]) -> Any:
    parts = [part for part in parts if len(part)] or parts[:1]
    is_frame = isinstance(parts[0], pd.DataFrame)
    return pd.concat(parts) if is_frame else np.concatenate(parts)
