"""Which way the series of a table run, and whether its columns are those of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..messages import warn
from ..scalars import check_option
from .groups import position_level
from .names import MOST_SENSORS
from .positions import as_numbers, is_time_index
from .tables import as_floats, axis_labels, has_labels, is_data_array, is_lazy, take

_FEWEST_POINTS = 8  # columns: fewer cannot be told for a spectrum by labels or shape
_SAMPLE = 64  # rows that are looked at, so that a large table is not copied


def choose_axis(axis: Any, X: Any, signals: ndarray, given: Any, timed: bool) -> int:
    """Choose the axis of the columns `signals` of X, and warn if it is in doubt.

    `given` is the call's metadata, and `timed` says that another column holds times.
    """
    if check_option(axis, "axis", ("auto", 0, 1)) == 1 and given.groups is not None:
        raise ValueError("groups split the rows into series, so they need axis=0.")
    if axis != "auto" or given.groups is not None:
        return int(axis == 1)
    shape = n_rows, n_columns = X.shape[0], len(signals)
    if n_rows != n_columns and np.shape(given.positions) in [(n_rows,), (n_columns,)]:
        return shape.index(len(given.positions))
    axis, doubtful = guess_axis(X, signals, timed)
    if doubtful:
        warn(
            f"X has {n_rows} rows and {n_columns} columns, and each "
            f"{('column', 'row')[axis]} is taken as a series. Pass axis={axis} to "
            f"confirm, or else axis={1 - axis}."
        )
    return axis


def guess_axis(X: Any, signals: ndarray, timed: bool) -> tuple[int, bool]:
    """Return the axis that labels and readings suggest, and if it is doubtful."""
    n_rows, n_columns = X.shape[0], len(signals)
    index, columns = axis_labels(X, 0), axis_labels(X, 1)
    columns = None if columns is None else columns[signals]
    is_long = isinstance(index, pd.MultiIndex)
    if is_long and (columns is None or as_numbers(columns) is None):
        index = index.levels[position_level(index)]  # type: ignore[union-attr]
    along, down = _roughness(X, signals)
    is_wide, is_labelled = n_columns > MOST_SENSORS, _is_an_axis(columns)
    if is_data_array(X) and is_time_index(columns):
        return 1, False
    # Sensors, too, may be numbered 101, 102, ...
    may_be_ids = is_labelled and along > 0.8 and _is_consecutive(columns)
    if is_labelled and not (
        may_be_ids or is_time_index(index) or down < min(along, 0.7)
    ):
        return 1, False
    is_smooth = along < max(0.25, 1.5 / max(n_columns // 4, 1))
    axis = int(is_wide and not is_time_index(index) and (is_smooth or not timed))
    # Down so few rows the trend is the data, and nothing would be left of it.
    doubtful = n_rows > n_columns if axis else 0 < n_rows <= 4 and n_columns >= 12
    if axis == 0 and not is_long:
        doubtful |= is_smooth and (is_wide or down > 0.7)
        doubtful |= is_labelled and n_columns > n_rows > 0
    return axis, doubtful


def _is_an_axis(columns: pd.Index | None) -> bool:
    """Tell wavelengths from names, and from sensors that are merely numbered."""
    if columns is None or len(columns) < _FEWEST_POINTS:
        return False
    if is_time_index(columns) or (x := as_numbers(columns)) is None:
        return is_time_index(columns)
    steps = np.diff(x)
    is_count = x[0] in (0, 1) and _is_consecutive(columns)
    return bool(((steps > 0).all() or (steps < 0).all()) and not is_count)


def _is_consecutive(columns: Any) -> bool:
    x = None if is_time_index(columns) else as_numbers(columns)
    return x is not None and bool((np.diff(x) == 1).all())


def _roughness(X: Any, signals: ndarray) -> tuple[float, float]:
    """Compare near neighbours with far ones, along the rows and down the columns.

    It is about 1 among unrelated readings, small along a series, and NaN if unknown.
    """
    n_rows, lag = X.shape[0], len(signals) // 4
    if len(signals) < _FEWEST_POINTS or not n_rows or is_lazy(getattr(X, "data", X)):
        return np.nan, np.nan
    starts = np.unique(np.linspace(0, (n_rows - 1) * 3 // 4, _SAMPLE).astype(int))
    rows = np.minimum(starts + np.c_[[0, 1, n_rows // 4]], n_rows - 1).ravel()
    sample = take(X, rows)
    sample = take(sample, np.s_[:, signals]) if len(signals) < X.shape[1] else sample
    here, after, later = np.split(as_floats(sample, "X").clip(-1e300, 1e300), 3)
    along = _ratio(here[:, 1:] - here[:, :-1], here[:, lag:] - here[:, :-lag])
    return along, _ratio(after - here, later - here) if n_rows > MOST_SENSORS else 1.0


def _ratio(near: ndarray, far: ndarray) -> float:
    near, far = (abs(one[~np.isnan(one)]) for one in (near, far))
    usual = float(np.median(far)) if near.size and far.size else 0.0
    return float(np.median(near)) / usual if usual else np.nan


def check_same_columns(columns: Any, fitted: Any) -> None:
    """Compare labels that are not strings, which scikit-learn passes over."""
    if not (has_labels(columns) and has_labels(fitted)) or fitted.equals(columns):
        return
    if (differ := np.flatnonzero(~_same_labels(columns, fitted))).size:
        found, seen = (labels[differ[:1]].tolist()[0] for labels in (columns, fitted))
        raise ValueError(
            f"The columns of X differ from those seen in fit at {len(differ)} of "
            f"{len(fitted)} places: column {differ[0]} is {found!r} and was {seen!r}. "
            "Put them in the same order, resample the spectra to the same positions, "
            "or fit again."
        )


def _same_labels(columns: pd.Index, fitted: pd.Index) -> ndarray:
    kinds = {columns.dtype.kind, fitted.dtype.kind}
    if "f" not in kinds or not kinds <= set("iuf"):
        return np.array([a == b for a, b in zip(columns, fitted, strict=True)])
    new, old = columns.to_numpy(float), fitted.to_numpy(float)
    # Single precision may move a label, but never towards the next one.
    step = np.diff(np.unique(old)).min(initial=np.inf)
    return abs(new - old) <= np.minimum(2e-7 * abs(old), step / 4)
