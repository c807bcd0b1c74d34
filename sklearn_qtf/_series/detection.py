"""Put each of a set of series through a detector's rule."""

from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .._events.levels import SIGNS, Fitted, Rule, fit_levels, judge
from .._events.table import Columns, Request, measure_events, timeline_of
from .input.positions import to_length
from .input.series_set import SeriesSet
from .scalars import check_flag, check_number, check_option

THRESHOLDS = {"quantile": 0.95, "noise": 5.0, "mad": 6.0, "std": 3.0, "absolute": 0.95}
POSITIONS = "start", "end", "peak_position", "area_start", "area_end"  # of the table


def check_rule(rule: Any, threshold: Any, direction: Any) -> Rule:
    rule = check_option(rule, "rule", THRESHOLDS)
    direction = check_option(direction, "direction", SIGNS)
    name = f"threshold (with rule={rule!r})"
    value = THRESHOLDS[rule] if threshold is None else threshold
    if rule == "quantile":
        value = check_number(value, name, low=0, high=1, closed="neither")
    else:
        value = check_number(value, name, low=-np.inf if rule == "absolute" else 0)
    if value < 0 and direction != "up":
        raise ValueError(
            f"threshold is a distance from zero with direction={direction!r}; got "
            f"{value:g}. For dips below {value:g}, pass {-value:g}."
        )
    return Rule(rule, value, direction)


def check_request(
    is_time: bool, max_gap: Any, split: Any, min_height: Any, min_width: Any
) -> Request:
    return Request(
        None if max_gap is None else to_length(max_gap, is_time, "max_gap"),
        check_flag(split, "split"),
        0.0 if min_height is None else check_number(min_height, "min_height", low=0),
        length_or_zero(min_width, is_time, "min_width"),
    )


def length_or_zero(value: Any, is_time: bool, name: str) -> float:
    if value is None or value in (0, "0s", pd.Timedelta(0)):
        return 0.0
    return to_length(value, is_time, name)


def fit_series(series: SeriesSet, i: int, rule: Rule) -> Fitted:
    y = series.values[series.channel(i), series.rows(i)]
    return fit_levels(y[~np.isnan(y)], rule)


def flag_signal(y: ndarray, levels: ndarray, rule: Rule) -> ndarray:
    """Flag the signal among readings that are in order."""
    flags = ~np.isnan(y)
    sides = judge(y[flags], levels, rule)
    flags[flags] = np.logical_or.reduce([side.flags for side in sides])
    return flags


def event_table(
    series: SeriesSet, fitted: list[Fitted | None], rule: Rule, request: Request
) -> pd.DataFrame:
    """Tabulate the events of all the series; None stands for a new one."""
    parts = [_events_of(series, i, one, rule, request) for i, one in enumerate(fitted)]
    table = {name: np.concatenate([one[name] for one in parts]) for name in parts[0]}
    owners = np.repeat(range(len(parts)), [len(one["start"]) for one in parts])
    labelled = {name: series.located().labels[table[name]] for name in POSITIONS}
    return pd.DataFrame(series.identify(owners.tolist()) | table | labelled, copy=False)


def _events_of(
    series: SeriesSet, i: int, fitted: Fitted | None, rule: Rule, request: Request
) -> Columns:
    """Return the events of series i, with the number of its row for each position."""
    rows, x = series.rows(i), series.along(i)
    y = series.values[series.channel(i), rows]
    missing = np.isnan(y)
    if (request.max_gap is not None or rule.name == "noise") and not missing.all():
        rows, x, y = rows[~missing], x[~missing], y[~missing]
    timeline = timeline_of(x, request.max_gap)
    found = measure_events(y, timeline, fitted, rule, request)
    return found | {name: rows[timeline.firsts[found[name]]] for name in POSITIONS}
