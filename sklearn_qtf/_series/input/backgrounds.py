"""Blanks and covariates, brought to the positions of the readings."""

from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .positions import as_times, measure_from
from .roles import Metadata, interpret
from .series_set import SeriesSet, locate
from .tables import Table, as_floats, has_labels, is_data_array


def background_of(value: Any, series: SeriesSet) -> ndarray | None:
    """Return (n_backgrounds, length), in the caller's order; NaN where unknown."""
    if value is None:
        return None
    value = value.to_pandas() if is_data_array(value) else value
    if isinstance(value, list | tuple) and any(isinstance(v, pd.Series) for v in value):
        return np.vstack([background_of(one, series) for one in value])  # type: ignore[misc]
    if isinstance(value, pd.Series | pd.DataFrame):
        records = _of_frame(pd.DataFrame(value), series)
    else:
        records = _of_array(as_floats(value, "background"), series)
    if np.isinf(records).any():
        raise ValueError("background contains infinity. Replace it with NaN.")
    if not len(records) or np.isnan(records).any(axis=0).all():
        raise ValueError("background has no values at the positions of the readings.")
    return records


def _of_array(values: ndarray, series: SeriesSet) -> ndarray:
    """Several are laid out like the series of X, or the other way if only that fits."""
    length, records = series.values.shape[1], np.atleast_2d(values)
    for one in (records, records.T)[:: 1 if series.axis else -1]:
        if one.ndim == 2 and one.shape[1] == length:
            return one
    raise ValueError(
        f"background must have the length of the series, {length}; got shape "
        f"{values.shape}. To interpolate it, give a Series with positions of its own."
    )


def _of_frame(frame: pd.DataFrame, series: SeriesSet) -> ndarray:
    labels = series.located().labels
    if series.axis and frame.shape[1] > frame.shape[0]:
        frame = frame.T
    if frame.index.equals(labels):
        return as_floats(frame, "background").T
    reading = interpret(frame, 0, Metadata())
    signals = frame.iloc[:, np.delete(np.arange(frame.shape[1]), reading.passed)]
    values, positions = as_floats(signals, "background"), reading.metadata.positions
    if positions is None and not has_labels(frame.index):
        return _of_array(values, series)
    own = locate(Table(values, frame.index, None), 0, positions, any_order=True)
    if own is None or own.is_count or series.is_count:
        return _of_array(values, series)
    if own.is_time != series.is_time:
        kinds = ("numbers", "times")[:: 1 if series.is_time else -1]
        raise ValueError(
            "The positions of background are {}, and those of X {}.".format(*kinds)
        )
    at, x = series.located().values, own.values
    if series.is_time:
        x = measure_from(as_times(labels).min(), own.labels)  # type: ignore[union-attr]
    order = np.argsort(x, kind="stable")
    slack = np.median(np.diff(x[order])) / 2 if len(x) > 1 else 0
    if at.min() < x.min() - slack or at.max() > x.max() + slack:
        first, last = own.labels[order[[0, -1]]]
        raise ValueError(
            f"background runs from {first} to {last} and does not cover the positions "
            f"of X, {labels[at.argmin()]} to {labels[at.argmax()]}. Cut X to fit."
        )
    return np.array([np.interp(at, x[order], one) for one in values[order].T])
