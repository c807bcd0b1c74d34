"""Where events and limits lie in a picture. Needs no plotting library."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray

from .._series.input.positions import as_times

_BUCKETS = 4000  # more than a screen has pixels across
_QUIET_SHARE = 0.2  # of the readings: even a crowded run has as many near its baseline
_ROOM = 25  # times their distance from it: room for the noise and the smallest peaks
_LEAST_ZOOM = 2  # a smaller gain is not worth cutting the peaks off
_GAP = 10  # median steps: events further apart were parted by a gap, not by a cut
_FEW_CUTS = 60  # as many full lines as a panel has room for
_THINNEST = 0.3  # of a full line, and still visible


class Marks(NamedTuple):
    """Events by the numbers of sorted readings. A cut lies halfway between two."""

    limits: ndarray  # of each area, in two columns
    apices: ndarray
    cuts: ndarray
    heights: ndarray  # at the apices, as the table gives them


def events_of(events: pd.DataFrame | None, series: Any, group: Any) -> Any:
    """Keep the rows of one series; `group` is None if there are no groups."""
    for column, label in ("series", series), ("group", group):
        if events is not None and label is not None:
            events = events.loc[[one == label for one in events[column]]]
    return events


def marks_of(events: pd.DataFrame, positions: pd.Index, residuals: ndarray) -> Marks:
    """Find the events among sorted positions, leaving out those that lie beyond."""
    x, events = _numbers(positions, positions), events.sort_values("start")

    def readings(low: str, high: str) -> tuple[ndarray, ndarray]:
        first = x.searchsorted(_numbers(events[low], positions))
        return first, x.searchsorted(_numbers(events[high], positions), "right") - 1

    prefix = "area_" if "area_start" in events else ""  # 0.3.0 gave no such limits
    first, last = readings(f"{prefix}start", f"{prefix}end")
    events, limits = events[first <= last], np.c_[first, last][first <= last] * 1.0
    starts, ends = readings("start", "end")
    is_cut = starts[1:] == ends[:-1] + 1
    if is_cut.any():
        steps = np.diff(x)
        is_cut[is_cut] = steps[ends[:-1][is_cut]] <= _GAP * np.median(steps[steps > 0])
    cuts = limits[1:, 0][is_cut] = limits[:-1, 1][is_cut] = starts[1:][is_cut] - 0.5
    if "peak_position" not in events:
        return Marks(limits, np.empty(0, int), cuts, np.empty(0))
    first, last = readings("peak_position", "peak_position")
    size, seen = np.nan_to_num(abs(residuals)), first <= last
    # Several readings may share the position of an apex.
    apices = [a + size[a : b + 1].argmax() for a, b in np.c_[first, last][seen]]
    heights = np.asarray(events.get("height", np.zeros(len(events))), float)
    return Marks(limits, np.array(apices, int), cuts, heights[seen])


def cut_width(marks: Marks) -> float:
    """Thin the lines of many cuts, which would blacken the picture."""
    return float(np.clip(_FEW_CUTS / max(len(marks.cuts), 1), _THINNEST, 1))


def at(values: ndarray, readings: ndarray) -> ndarray:
    """Return the values at these readings, or halfway between two."""
    below, above = np.floor(readings).astype(int), np.ceil(readings).astype(int)
    return values[below] / 2 + values[above] / 2


def outline(
    limits: ndarray, kept: ndarray, x: ndarray, y: ndarray, floor: ndarray
) -> ndarray:
    """Return the corners of one area, along the `kept` readings and back."""
    inside = kept[slice(*kept.searchsorted(limits))]
    readings = np.unique(np.r_[limits, inside])
    x, y, floor = (at(values, readings) for values in (x, y, floor))
    known = np.isfinite(y) & np.isfinite(floor)
    return np.r_[np.c_[x, y][known], np.c_[x, floor][known][::-1]]


def near_baseline(y: ndarray, baselines: list[ndarray]) -> tuple[float, float] | None:
    """Return limits that show the baselines, if tall peaks would flatten them."""
    known = np.isfinite([y, *baselines]).all(axis=0)
    if not (baselines and known.any()):
        return None
    y, lines = y[known] / 2, np.array(baselines)[:, known] / 2  # cannot overflow
    low, high = float(lines.min()), float(lines.max())
    quiet = float(np.quantile(abs(y - lines[0]), _QUIET_SHARE))
    room = max(high - low, _ROOM * quiet)
    low, high = np.clip(y.min(), low - room, low), np.clip(y.max(), high, high + room)
    if not 0 < high - low < np.ptp(y) / _LEAST_ZOOM:
        return None
    return 2 * low, 2 * high


def extremes(y: ndarray, count: int = _BUCKETS) -> ndarray:
    """Index the lowest and highest value of each short run, so that spikes survive."""
    size = len(y) // count + 1
    runs = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    low = np.nan_to_num(runs, nan=np.inf).argmin(axis=1)
    high = np.nan_to_num(runs, nan=-np.inf).argmax(axis=1)
    starts = np.arange(len(runs)) * size
    return np.unique(np.r_[0, starts + low, starts + high, len(y) - 1])


def _numbers(labels: Any, positions: pd.Index) -> ndarray:
    """Count times from the first position, which keeps them exact in any unit."""
    times, origin = as_times(pd.Index(labels)), as_times(positions[:1])
    if times is None or origin is None:
        return np.asarray(labels, float)
    if isinstance(times, pd.DatetimeIndex):
        times, origin = (pd.to_datetime(one, utc=True) for one in (times, origin))
    return np.asarray((times - origin[0]) / pd.Timedelta(seconds=1))
