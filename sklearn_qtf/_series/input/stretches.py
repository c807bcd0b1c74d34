"""Stretches of the axis that the user knows about: anchors and exclusions."""

from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .positions import locate_marks
from .series_set import SeriesSet


def check_stretches(value: Any, name: str) -> pd.Index | None:
    """Return the ends of the stretches, in pairs. One pair may stand alone."""
    if value is None:
        return None
    items = list(value) if isinstance(value, list | tuple) else np.asarray(value)
    pairs = (
        [list(v) if np.ndim(v) else v for v in items] if np.iterable(items) else value
    )
    ends = np.array(pairs, object)
    if not ends.size and ends.ndim:
        return None
    if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or any(map(np.ndim, ends.flat)):
        raise ValueError(f"{name} must be a list of (low, high) pairs; got {value!r}.")
    marks = pd.Index(ends.ravel().tolist())
    if marks.hasnans:
        raise ValueError(f"{name} must hold positions; got a missing value.")
    return marks


def spans_in(series: SeriesSet, marks: pd.Index | None, name: str) -> ndarray:
    """Return (low, high) of each stretch, as values of the positions."""
    if marks is None:
        return np.empty((0, 2))
    return np.sort(locate_marks(marks, series.located(), name).reshape(-1, 2), axis=1)


def within(x: ndarray, spans: ndarray) -> ndarray:
    """Flag the rising positions in a stretch, ends included despite any rounding."""
    flags, slack = np.zeros(len(x), bool), 1e-3 * (x[-1] - x[0]) / len(x)
    for low, high in spans:
        start, stop = x.searchsorted(low - slack), x.searchsorted(high + slack, "right")
        flags[start:stop] = True
    return flags


def check_against(
    series: SeriesSet, anchors: pd.Index | None, exclude: pd.Index | None
) -> None:
    """Refuse stretches that hold no reading, or that contradict each other."""
    marks = {"anchors": anchors, "exclude": exclude}
    spans = {name: spans_in(series, ends, name) for name, ends in marks.items()}

    def spelled(name: str, k: int) -> str:
        low, high = marks[name][2 * k : 2 * k + 2]  # type: ignore[index]
        return f"({low}, {high}) in {name}"

    has_reading, count = np.asarray(series.counted().any(axis=0)), len(series.values)
    firsts = range(0, len(series), count)
    x = np.sort(np.concatenate([series.along(i) for i in firsts]))
    read = np.sort(
        np.concatenate([series.along(i)[has_reading[series.rows(i)]] for i in firsts])
    )
    for name, pairs in spans.items():
        for k, (low, high) in enumerate(pairs):
            if high < x[0] or low > x[-1]:
                labels = series.located().labels
                first, last = (
                    x[[0, -1]] if not series.is_time else (labels.min(), labels.max())
                )
                raise ValueError(
                    f"The stretch {spelled(name, k)} lies outside the data, which run "
                    f"from {first} to {last}. Give it in the units of the positions."
                )
            if len(read) and not within(read, pairs[[k]]).any():
                raise ValueError(f"The stretch {spelled(name, k)} holds no readings.")
    (low, high), (start, stop) = spans["anchors"].T[..., None], spans["exclude"].T
    for k, j in np.argwhere((low < stop) & (start < high)):
        raise ValueError(
            f"The stretch {spelled('anchors', k)} overlaps {spelled('exclude', j)}. "
            "A reading cannot be both baseline and left out."
        )
