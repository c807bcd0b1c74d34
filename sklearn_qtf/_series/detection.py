"""Put each of a set of series through a detector's rule."""

import numpy as np
import pandas as pd
from numpy import ndarray

from .._events import levels
from .._events.levels import Rule
from .._events.table import measure_events, timeline_of
from .input.series_set import SeriesSet

_POSITIONS = "start", "end", "peak_position"  # the columns that hold positions


def usual_levels(series: SeriesSet, i: int, rule: Rule) -> list[float]:
    """Return, for each sign, the one level of series i or the median of local ones."""
    y = series.values[series.channel(i), series.rows(i)]
    return levels.usual_levels(y[~np.isnan(y)], rule)


def flag_signal(y: ndarray, usual: ndarray, rule: Rule) -> ndarray:
    """Flag the signal among readings that are in order."""
    flags = ~np.isnan(y)
    sides = levels.judge(y[flags], usual, rule)[0]
    flags[flags] = np.logical_or.reduce([side.flags for side in sides])
    return flags


def event_table(
    series: SeriesSet,
    i: int,
    usual: ndarray,
    rule: Rule,
    max_gap: float | None,
    split: bool,
) -> pd.DataFrame:
    """Tabulate the runs of positions that have a reading beyond the signal's level."""
    rows, x = series.rows(i), series.along(i)
    y = series.values[series.channel(i), rows]
    missing = np.isnan(y)
    if (max_gap is not None or rule.name == "noise") and not missing.all():
        rows, x, y = rows[~missing], x[~missing], y[~missing]
    timeline = timeline_of(x, max_gap)
    table = measure_events(y, timeline, usual, rule, split)
    labels, rows = series.located().labels, rows[timeline.firsts]
    return pd.DataFrame(table | {key: labels[rows[table[key]]] for key in _POSITIONS})
