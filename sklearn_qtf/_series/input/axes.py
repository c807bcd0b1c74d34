"""Which way the series of a table run, and whether its columns are those of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..scalars import check_option
from .doubts import MOST_SENSORS
from .groups import position_level
from .positions import as_numbers, is_time_index
from .series_set import has_labels
from .tables import axis_labels, is_data_array


def choose_axis(axis: Any, X: Any, n_columns: int, grouped: bool = False) -> int:
    """Settle the axis from the labels of X, before its readings are touched."""
    if check_option(axis, "axis", ("auto", 0, 1)) == 1 and grouped:
        raise ValueError("groups split the rows into series, so they need axis=0.")
    if axis != "auto" or grouped:
        return int(axis == 1)
    index, columns = axis_labels(X, 0), axis_labels(X, 1)
    if is_data_array(X) and is_time_index(columns):
        return 1
    if isinstance(index, pd.MultiIndex) and (
        columns is None or as_numbers(columns) is None
    ):
        index = index.levels[position_level(index)]
    return int(n_columns > MOST_SENSORS and not is_time_index(index))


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
