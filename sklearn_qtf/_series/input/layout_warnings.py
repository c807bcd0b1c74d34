"""Warn of data that is probably not laid out, or measured, as the caller meant."""

import re

import numpy as np
import pandas as pd
from numpy import ndarray

from ..messages import warn
from .positions import as_numbers, to_length
from .series_set import SeriesSet
from .tables import Table

_SAMPLE = 64  # rows or names that are looked at, so that a large table costs no more
_TRANSMITTANCE = re.compile(r"transmittance|%T\b", re.IGNORECASE)
SEEMS_STACKED = (
    "The positions of X repeat or start again, as if it held several series one after "
    "another or in turns, but it is taken as one. Pass groups= with each row's id (the "
    "same for all, to confirm), or use a MultiIndex."
)


def warn_of_transmittance(series: SeriesSet) -> None:
    if any(_TRANSMITTANCE.search(str(name)) for name in series.names[:_SAMPLE]):
        warn("Transmittance has dips, which need quantile=0.95.")


def warn_of_weights_as_anchors(series: SeriesSet) -> None:
    if series.weights is None or series.groups is not None:
        return
    counted = np.flatnonzero(series.weights[0, series.rows(0)])
    if np.diff(counted).max(initial=0) > max(series.length(0) / 3, 24):
        warn(
            "weights are zero over a long stretch, so the baseline is fitted to the "
            "rest, along the bottom of its noise. If the rest is pure baseline, pass "
            "anchors=[(low, high), ...] instead."
        )


def warn_of_strays(table: Table) -> None:
    """Name the columns of a stack that seem to hold labels or ids, not readings."""
    columns, values = table.columns, table.values[:_SAMPLE]
    if values.shape[1] <= 12:
        return
    stray = np.zeros(values.shape[1], bool)
    if (
        columns is not None
        and columns.dtype.kind not in "iufmM"
        and columns.nlevels == 1
    ):
        stray = ~np.asarray(columns.astype(str).str.contains(r"\d"))
        stray &= stray.mean() <= 0.2
    whole = (values == values.round()).all(axis=0)
    for edge in (0, -1) if len(values) >= 4 and whole.mean() < 0.2 else ():
        stray[edge] |= whole[edge] and np.ptp(values[:, edge]) > 0
    if stray.any():
        names = (pd.RangeIndex(len(stray)) if columns is None else columns)[stray]
        warn(
            f"Column {', '.join(map(repr, names[:5].tolist()))} of X seems to hold "
            "labels, but is detrended as part of each row. Drop it, or move it to the "
            "index."
        )


def warn_if_stacked(series: SeriesSet) -> None:
    """Point to `groups` if repeated or restarting times hold series that differ."""
    located, layout = series.positions, series.layouts[0]
    if located is None or series.groups is not None or series.axis == 1:
        return
    x = located.values
    if located.is_count:  # labels that restart were passed over, unless they are named
        x = as_numbers(located.labels) if located.labels.name is not None else None  # type: ignore[assignment]
    elif layout.sorter is None and layout.node is None:
        return
    if x is not None and any(_is_stacked(x, y) for y in series.values[:4]):
        warn(SEEMS_STACKED)


def _is_stacked(x: ndarray, y: ndarray) -> bool:
    x, y = x[~np.isnan(y)], y[~np.isnan(y)].clip(-1e300, 1e300)
    if len(y) < 16:
        return False
    order = np.lexsort((y, x))
    steps, rises = np.diff(x[order]), np.diff(y[order])
    if np.mean(steps == 0) > 0.3:  # readings at one time lie far apart, and stay so
        firsts = np.flatnonzero(np.r_[True, steps > 0])
        gaps = np.maximum.reduceat(np.r_[rises * (steps == 0), 0], firsts)
        if len(firsts) >= 8 and np.median(gaps) > 5 * np.mean(
            abs(np.diff(y[order][firsts]))
        ):
            return True
    turns = min(np.count_nonzero(np.diff(x) < 0), np.count_nonzero(np.diff(x) > 0))
    rough = np.sort(abs(np.diff(y)))[: len(y) * 9 // 10].mean()
    return bool(0 < turns < len(x) / 8 and np.median(abs(rises)) > 4 * rough)


def warn_if_too_short(series: SeriesSet, order: int) -> None:
    """Say why detrending leaves nothing of series that the trend passes through."""
    count, length = series.values.shape
    short = [i for i in range(0, len(series), count) if series.length(i) <= order + 1]
    if short and series.axis == 0:
        subject = (
            f"X has {length} row(s)"
            if series.groups is None
            else f"{series.describe(short)} of X: too few rows"
        )
        warn(
            f"{subject}, so the baseline passes through them and nothing is left. Pass "
            "a longer stretch, use OnlineDetrender for readings as they arrive, or "
            "axis=1 if each row is a series."
        )
    elif short and (length == 1 or len(series) > 100):  # a tiny table is a mere trial
        warn(
            f"Each row of X is a series of {length} reading(s), so the baseline passes "
            "through them and nothing is left. Pass axis=0 if each column is a series."
        )


def warn_if_under_a_step(series: SeriesSet, peak_width: object) -> None:
    width = to_length(peak_width, series.is_time, "peak_width")
    step = max(layout.step for layout in series.layouts)
    if width < step:
        unit, remedy = (" s", ", such as '5min'") if series.is_time else ("", "")
        warn(
            f"peak_width={peak_width!r} is {width:g}{unit}, under the step of "
            f"{step:g}{unit} between readings, so it has no effect. Give it in the "
            f"units of the positions{remedy}."
        )
