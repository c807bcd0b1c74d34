"""From raw readings to a table of events, and from events to episodes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ._baseline.profile import LARGEST_TAIL
from ._detrend import detrender_for
from ._estimators.base import flattened
from ._series.detection import check_request, check_rule, event_table, length_or_zero
from ._series.fitted.settings import check_quantile
from ._series.input.containers import unwrap
from ._series.input.positions import resolve_positions

_MERGED = "start", "end", "peak_position", "height", "area", "series"


def find_events(
    data: Any,
    *,
    threshold: float | None = None,
    split: bool = True,
    min_height: float | None = None,
    min_width: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Take the baseline out of raw readings, and list their peaks or plumes.

    This is :func:`detrend` with ``recenter=True``, and then the ``events`` of a
    :class:`SignalDetector` with ``rule="noise"``. See :doc:`/peaks`.

    Parameters
    ----------
    data : array-like, Series, DataFrame or DataArray
        Whatever :func:`detrend` takes. A Dask collection is loaded into memory.
    threshold : float, default=5
        How many standard deviations of the noise an event must reach.
    split : bool, default=True
        Whether to part fused peaks at their valleys.
    min_height : float, optional
        The least height, or depth, in the units of the readings.
    min_width : float, str or Timedelta, optional
        The least width at half height, in the units of the positions or as a duration
        such as "30s".
    **options : dict
        Those of :func:`detrend`, and the `max_gap` of :meth:`SignalDetector.events`.
        The events are peaks for a low `quantile`, dips for a high one such as 0.95, and
        both between 0.25 and 0.75. With ``mode="divide"``, heights are measured from 1.

    Returns
    -------
    DataFrame
        One row for each event, with the columns of :meth:`SignalDetector.events`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qtf import find_events
    >>> x = np.arange(1000)
    >>> y = x / 20 + 80 * np.exp(-0.5 * ((x - 400) / 5) ** 2)
    >>> y += np.random.default_rng(0).normal(size=1000)
    >>> find_events(y)[["height", "area"]].round(-1)
       height   area
    0    80.0  990.0
    """
    max_gap, axis, dim = (options.pop(key, None) for key in ("max_gap", "axis", "dim"))
    limits = max_gap, split, min_height, min_width
    check_request(True, *limits)  # before the long work
    model, given = detrender_for({"recenter": True} | options)
    quantile = check_quantile(model.quantile)
    direction = "up" if quantile < 0.5 else "down"
    is_central = min(quantile, 1 - quantile) > LARGEST_TAIL
    rule = check_rule("noise", threshold, "both" if is_central else direction)
    table = unwrap(
        data.compute() if hasattr(type(data), "compute") else data, axis, dim, given
    )
    series = flattened(model, table.X, table.axis, table.metadata)
    if model.mode == "divide":
        series = replace(series, values=series.values - 1)
    if table.names is not None:
        series = replace(series, names=table.names.to_flat_index())
    request = check_request(series.is_time, *limits)
    return event_table(series, [None] * len(series), rule, request)


def merge_events(events: pd.DataFrame, *, gap: Any = 0, by: Any = None) -> pd.DataFrame:
    """Join the events that overlap, in one series or across many, into episodes.

    Parameters
    ----------
    events : DataFrame
        A table from :func:`find_events` or :meth:`SignalDetector.events`.
    gap : float, str or Timedelta, default=0
        Events this near each other are joined too. It is in the units of the positions,
        or a duration such as "10min".
    by : hashable, optional
        A column of `events`, such as "series" or "group". Only events with the same
        value in it are joined.

    Returns
    -------
    DataFrame
        One row for each episode: the column `by`, if any; its ``start`` and ``end``;
        the ``peak_position`` and ``height`` of its largest event; the summed ``area``;
        and ``n_series`` and ``series``, a tuple of those that saw it, in the order of
        `events`.
        In a long table they are named by their group, with their column if there are
        several.

    Examples
    --------
    >>> from sklearn_qtf import find_events, merge_events
    >>> from sklearn_qtf.datasets import make_sensor_network
    >>> events = find_events(make_sensor_network(random_state=0).readings)
    >>> int(merge_events(events, gap="30s")["n_series"].max())
    3
    """
    if not isinstance(events, pd.DataFrame):
        raise TypeError(f"events must be a pandas DataFrame; got {type(events)}.")
    keys = [] if by is None else [by]
    if missing := [name for name in (*_MERGED, *keys) if name not in events]:
        raise ValueError(
            f"events has no column {missing[0]!r}. Pass the table that find_events "
            "returns, and one of its columns as by."
        )
    if len(events) and isinstance(events["start"].iloc[0], str):
        raise ValueError(
            "The columns start and end of events hold text. Convert them with "
            "pandas.to_datetime, or read the file with parse_dates."
        )
    events = events.reset_index(drop=True)
    episodes = _episodes(events, gap, by)
    names = _names(events, by)
    firsts = [rows[0] for rows in episodes]
    sizes, areas = events["height"].abs().to_numpy(), events["area"].to_numpy()
    tops = [rows[sizes[rows].argmax()] for rows in episodes]
    lasts = [rows[events["end"].array[rows].argmax()] for rows in episodes]
    seen = [
        tuple(dict.fromkeys(one for k in np.sort(rows) for one in names[k]))
        for rows in episodes
    ]
    picked = {name: firsts for name in (*keys, "start") if name != "series"}
    picked |= {"end": lasts, "peak_position": tops, "height": tops}
    merged = {name: events[name].array[rows] for name, rows in picked.items()}
    merged["area"] = np.array([areas[rows].sum() for rows in episodes], float)
    merged["n_series"] = np.array(list(map(len, seen)), int)
    return pd.DataFrame(merged | {"series": pd.Series(seen, dtype=object)})


def _episodes(events: pd.DataFrame, gap: Any, by: Any) -> list[np.ndarray]:
    """Return the rows of each episode, by rising start."""
    if events.empty:
        length_or_zero(gap, True, "gap")  # a bad one is refused all the same
        return []
    ends = pd.concat([events["start"], events["end"]])
    located = resolve_positions(ends, None, len(ends))
    gap = length_or_zero(gap, located.is_time, "gap")
    starts, stops = np.sort(located.values.reshape(2, -1), axis=0)
    keys = np.zeros(len(events)) if by is None else events[by].factorize()[0]
    order = np.lexsort((starts, keys))
    reach = pd.Series(stops[order]).groupby(keys[order]).cummax().to_numpy()
    is_new = (starts[order][1:] > reach[:-1] + gap) | (np.diff(keys[order]) != 0)
    return np.split(order, np.flatnonzero(is_new) + 1)


def _names(events: pd.DataFrame, by: Any) -> list[tuple]:
    """Name the series of each row; in a long table, the group is part of the name."""
    names = events["series"].tolist()
    if "n_series" in events:  # the rows are episodes already
        return names
    if "group" in events and by != "group":
        groups = events["group"].tolist()
        names = list(zip(groups, names, strict=True)) if len({*names}) > 1 else groups
    return [(name,) for name in names]
