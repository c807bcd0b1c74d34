"""Blanks and covariates, brought to the positions of the readings."""

from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .positions import as_times, measure_from
from .roles import Metadata, interpret, signals_of
from .series_set import SeriesSet, locate
from .tables import Table, as_floats, has_labels, is_data_array, is_frame

_LONGEST_STEP = 10  # median steps: a background is not interpolated across more


def has_positions(value: Any) -> bool:
    """Tell whether a background, or one of a list, may have positions of its own."""
    items = value if isinstance(value, list | tuple) else [value]
    return any(
        isinstance(v, pd.Series) or is_frame(v) or is_data_array(v) for v in items[:64]
    )


def background_of(value: Any, series: SeriesSet) -> ndarray | None:
    """Return (n_backgrounds, length), in the caller's order; NaN where unknown."""
    if value is None:
        return None
    if not has_positions(value):
        records = _of_array(as_floats(value, "background"), series)
    elif isinstance(value, list | tuple):
        records = np.vstack([background_of(one, series) for one in value])  # type: ignore[misc]
    else:
        records = _of_frame(_as_frame(value), series)
    if np.isinf(records).any():
        raise ValueError("background contains infinity. Replace it with NaN.")
    if not len(records) or np.isnan(records).any(axis=0).all():
        emptiest = np.isnan(records).sum(axis=1).argmax() if len(records) else 0
        raise ValueError(
            f"background has no values at the positions of the readings: see number "
            f"{emptiest + 1} of {len(records)}."
        )
    return records


def _as_frame(value: Any) -> pd.DataFrame:
    """Return a column for each record."""
    if is_frame(value) and not isinstance(value, pd.DataFrame):
        value = {name: value[name].to_numpy() for name in value.columns}
    frame = pd.DataFrame(value.to_pandas() if is_data_array(value) else value)
    return frame.T if frame.shape[1] > frame.shape[0] else frame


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
    if frame.index.equals(labels) and has_labels(labels):
        return as_floats(frame, "background").T
    is_named = (
        isinstance(labels.name, str) and labels.name in frame and frame.shape[1] > 1
    )
    reading = interpret(frame, 0, Metadata(labels.name if is_named else None))
    signals = frame.iloc[:, signals_of(frame, reading.roles)]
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
        try:
            x = measure_from(as_times(labels).min(), own.labels)  # type: ignore[union-attr]
        except ValueError as error:
            raise ValueError(
                "Either background or X has no time zone. Give both one."
            ) from error
    order = np.argsort(x, kind="stable")
    slack = np.median(np.diff(x[order])) / 2 if len(x) > 1 else 0
    if at.min() < x.min() - slack or at.max() > x.max() + slack:
        first, last = own.labels[order[[0, -1]]]
        raise ValueError(
            f"background runs from {first} to {last} and does not cover the positions "
            f"of X, {labels[at.argmin()]} to {labels[at.argmax()]}. Cut X to fit."
        )
    x, values = x[order], values[order]
    after = x.searchsorted(at).clip(1, len(x) - 1)
    is_hole = x[after] - x[after - 1] > (2 * slack * _LONGEST_STEP or np.inf)
    is_hole &= np.minimum(x[after] - at, at - x[after - 1]) > slack
    return np.where(is_hole, np.nan, [np.interp(at, x, one) for one in values.T])
