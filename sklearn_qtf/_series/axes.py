"""Which way the series of a table run, and whether its columns are those of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .messages import warn
from .positions import is_time_index
from .scalars import check_option
from .series_set import has_labels

_MOST_SENSORS = 32


def choose_axis(axis: Any, index: pd.Index | None, n_columns: int) -> int:
    if check_option(axis, "axis", ("auto", 0, 1)) != "auto":
        return int(axis)
    return int(n_columns > _MOST_SENSORS and not is_time_index(index))


def warn_if_doubtful(axis: int, shape: tuple[int, ...]) -> None:
    """Ask for `axis` where the automatic one is probably not what was meant."""
    n_rows, n_columns = shape
    # Down so few rows the trend is the data, and nothing would be left of it.
    if n_rows > n_columns if axis else n_rows <= 4 and n_columns >= 12:
        warn(
            f"X has {n_rows} rows and {n_columns} columns, and each "
            f"{('column', 'row')[axis]} is taken as a series. Pass axis={axis} to "
            f"confirm, or else axis={1 - axis}."
        )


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
