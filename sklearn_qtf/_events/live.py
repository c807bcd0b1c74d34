"""Follow one series, and one sign, as its readings arrive."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._noise import runs_in
from .levels import at_fixed_levels
from .table import GAP_IN_STEPS, Columns, Timeline, measure_one

_LONGEST = 10_000  # readings of an open event that are kept; a longer one has no width


class Watch(NamedTuple):
    """What is looked for. The levels are turned, so that events point up."""

    sign: int
    level: float
    centre: float  # an event lasts until a reading falls to this
    sd: float
    step: float  # between the positions
    skips_missing: bool  # or else a missing reading ends an event


class Pending(NamedTuple):
    """The last low reading, if there was one, and the raised readings since."""

    x: ndarray = np.empty(0)
    y: ndarray = np.empty(0)
    dropped_area: float = 0.0  # of readings that a long event has not kept
    is_long: bool = False


def advance(
    pending: Pending, x: ndarray, y: ndarray, watch: Watch
) -> tuple[Pending, list[tuple[float, Columns]]]:
    """Take new readings; also return the events that ended, and where they did."""
    kept = ~np.isnan(y) | (not watch.skips_missing)
    n_old = len(pending.x)
    x, y = np.r_[pending.x, x[kept]], np.r_[pending.y, watch.sign * y[kept]]
    joined = np.diff(x) <= GAP_IN_STEPS * watch.step
    joined[: max(n_old - 1, 0)] = True  # they were, before any were dropped
    after, ended = Pending(x[-1:], y[-1:]), []
    for start, stop in _raised_runs(y > watch.centre, joined):
        first = start - (start > 0 and joined[start - 1] and not np.isnan(y[start - 1]))
        last = stop + (stop < len(x) and joined[stop - 1] and not np.isnan(y[stop]))
        run = pending if start < n_old else Pending()
        run = run._replace(x=x[first:last], y=y[first:last])
        if stop == len(x):
            after = _shortened(run, watch)
        elif y[start:stop].max() > watch.level:
            ended.append((x[stop], measure(run, watch)))
    return after, ended


def measure(run: Pending, watch: Watch) -> Columns:
    """Return the event in a run, if any, with positions as they were given."""
    side = at_fixed_levels(run.y, watch.level, watch.centre)
    found = measure_one(side, watch.sign, _timeline(run.x, watch.step), watch.sd)
    found["area"] += watch.sign * run.dropped_area
    if run.is_long or len(run.x) > _LONGEST:
        found["width"][:] = np.nan
    return {k: run.x[v] if v.dtype.kind == "i" else v for k, v in found.items()}


def _raised_runs(raised: ndarray, joined: ndarray) -> Iterator[tuple[int, int]]:
    for start, stop in runs_in(raised).tolist():
        for gap in (start + 1 + np.flatnonzero(~joined[start : stop - 1])).tolist():
            yield start, gap
            start = gap
        yield start, stop


def _timeline(x: ndarray, step: float) -> Timeline:
    sides = np.r_[step, np.diff(x), step]
    joined = np.ones(len(x) - 1, bool)
    return Timeline(np.arange(len(x)), x, (sides[1:] + sides[:-1]) / 2, joined)


def _shortened(run: Pending, watch: Watch) -> Pending:
    """Keep only the readings that mark a long run's ends and its top, and its area."""
    if (n := len(run.x)) <= _LONGEST:
        return run._replace(x=run.x.copy(), y=run.y.copy())
    flagged = np.flatnonzero(run.y > watch.level)
    kept = np.unique([0, 1, *flagged[:1], run.y.argmax(), *flagged[-1:], n - 2, n - 1])
    x, y = run.x[kept], run.y[kept]
    whole = run.y @ _timeline(run.x, watch.step).widths
    dropped = whole - y @ _timeline(x, watch.step).widths
    return Pending(x, y, run.dropped_area + float(dropped), True)
