"""Which column holds the positions or times, and the index it makes."""

import re

import numpy as np
import pandas as pd

from ..._series.input.finest import finest, is_surely_an_axis
from ..._series.input.names import CALENDAR, COUNTER, HOUR, POSITION, SPECTRAL
from ..._series.input.positions import is_monotonic
from .._request import Options, Report
from .._sheet.cells import CLOCK, DATE
from .._sheet.columns import Column, Sheet
from .._sheet.dates import (
    EPOCHS,
    count_from_epoch,
    parse_clocks,
    parse_dates,
    parse_with_format,
)
from .calendar import date_from_parts

# For each date_format, the range of numbers that are plausible dates in it.
_DATES_AS_NUMBERS = {"excel": (1e4, 8e4), "%Y%m%d": (18e6, 22e6), "unix": (3e8, 4e9)}


def choose_position(
    sheet: Sheet,
    signals: set[Column],
    by: list[Column],
    options: Options,
    report: Report,
) -> list[Column]:
    """Return no column, or the one with the positions and any that complete it."""
    x, date_format = options.x, options.date_format
    if sheet.is_none(x):
        return []
    taken = {*by, *signals}
    joined = date_from_parts([c for c in sheet.columns if c not in taken])
    if x is not None:
        return _with_clock(sheet.look_up(x, "x"), sheet.columns)
    columns, lines = [c for c in sheet.columns if c not in by], sheet.lines
    free = [c for c in columns if c not in signals and not c.is_empty]
    swept = _swept_column([c for c in columns if not c.is_empty])
    if joined and swept and not SPECTRAL.search(swept.title):
        swept = None
    if swept and swept not in signals and not date_format:
        return [swept]
    times = [_with_clock(c, columns) for k in DATE + CLOCK for c in free if c.kind == k]
    # A date that never changes is a label, unless nothing else gives positions.
    found = [t for t in times if any(column.changes for column in t)]
    found += [joined] if joined and joined[0].changes and not date_format else []
    if found:
        found += [[c] for c in free if not date_format and _is_a_scale(c)]
        return found[finest([*map(_count_distinct, found)])] if found[1:] else found[0]
    if date_format:
        return times[0] if times else free[:1]
    numeric = [column for column in columns if column.is_numeric]
    if len(numeric) > 1 and (axis := _numeric_axis(numeric, signals, lines, report)):
        _report_dates_as_numbers(axis, report)
        return [_calibrated(axis, free)]
    return times[0] if times else []


def _is_a_scale(column: Column) -> bool:
    """Seconds that start again each day do not say where a reading lies."""
    is_named = column.is_numeric and is_surely_an_axis(column.title)
    return is_named and is_monotonic(column.values[np.isfinite(column.values)])


def _count_distinct(position: list[Column]) -> int:
    keys = pd.DataFrame(dict(enumerate(column.keys for column in position)))
    return len(keys.drop_duplicates())


def _calibrated(axis: Column, columns: list[Column]) -> Column:
    """Prefer what a detector's pixels stand for, and a Raman shift to all else."""
    if not (axis.counts_rows and re.match(r"(?i)\W*(?:pixel|channel)", axis.title)):
        return axis
    axes = [c for c in columns if c.is_axis and SPECTRAL.search(c.title)]
    axes = [c for c in axes if c is not axis and c.n_numbers > axis.n_numbers / 2]
    return max(axes, key=lambda c: "shift" in c.title.lower(), default=axis)


def _report_dates_as_numbers(axis: Column, report: Report) -> None:
    if re.fullmatch(r"(?i)dat(?:e|um)(?:\W*time)?", axis.title):
        middle = np.nanmedian(axis.values)
        for form, (low, high) in _DATES_AS_NUMBERS.items():
            if low < middle < high:
                report.warn(
                    f"Column {axis.name!r} holds numbers like {middle:.0f}. Pass "
                    f"date_format={form!r} if they are dates, or x={axis.name!r} to "
                    "keep the numbers."
                )


def _with_clock(column: Column, columns: list[Column]) -> list[Column]:
    is_written = column.kind == DATE and column.times is None
    if not is_written or any(":" in cell for cell in column.cells):
        return [column]
    at = columns.index(column)
    neighbours = columns[at + 1 : at + 2] + columns[max(at - 1, 0) : at]
    clocks = [other for other in neighbours if other.kind == CLOCK or _is_hour(other)]
    return [column, *clocks[:1]]


def _is_hour(column: Column) -> bool:
    is_named = HOUR.fullmatch(column.title) and column.is_numeric
    return bool(is_named and column.is_whole and np.nanmax(column.values) <= 24)


def _numeric_axis(
    numeric: list[Column], signals: set[Column], lines: np.ndarray, report: Report
) -> Column | None:
    first = numeric[0]
    named = [c for c in numeric if c not in signals and POSITION.search(c.name)]
    is_counter = not first.title or COUNTER.fullmatch(first.name)
    candidates = [*named, first] if is_counter else [first, *named]
    for column in candidates:
        if column not in signals and (
            column.runs_one_way or _runs_in_blocks(column, lines)
        ):
            return column
    # A name that only hints at positions may be a temperature T or an accel_x.
    if first in named and len(first.name) > 1 and POSITION.match(first.name):
        return first
    if first in named or not (first.title or first in signals):
        report.warn(
            f"Column {first.name!r} neither rises nor falls throughout, so it was read "
            f"as a signal. Pass x={first.name!r} if it holds the positions, or "
            "x='none' to confirm."
        )
    return None


def _runs_in_blocks(column: Column, lines: np.ndarray) -> bool:
    """Tell whether it turns back only where other lines lie between its rows."""
    ways = np.sign(np.diff(column.values))[np.diff(lines) == 1]
    return len(ways) >= len(lines) / 2 and abs(ways.mean()) == 1


def _swept_column(columns: list[Column]) -> Column | None:
    """Return the column that is swept afresh for each value of those before it."""
    stays = np.True_
    for k, column in enumerate(columns[:-1][:8]):
        keys = column.keys
        if len(keys) >= 4 and keys[0] == keys[1]:
            stays = stays & (keys[1:] == keys[:-1])
            continue
        if not k or not column.is_numeric or not 0.5 < np.mean(stays) < 1:
            return None
        # The hours of each day are no series, nor are a few channels at each time.
        is_calendar = any(c.is_time or CALENDAR.search(c.title) for c in columns[:k])
        n_sweeps = int(np.sum(~stays)) + 1
        are_channels = k == 1 and len(keys) / n_sweeps < min(n_sweeps, 32)
        if are_channels or (is_calendar and not SPECTRAL.search(column.title)):
            return None
        named = [c for c in columns[k:-1] if c.is_numeric and POSITION.search(c.title)]
        swept = [c for c in [*named, column] if _sweeps(c, stays)]
        is_followed = any(c.is_numeric for c in columns[k + 1 :])
        return swept[0] if is_followed and column in swept else None
    return None


def _sweeps(column: Column, stays: np.ndarray | np.bool_) -> bool:
    ways = np.sign(np.diff(column.values))
    return (ways[stays] == ways[0]).all() and (ways[~stays] == -ways[0]).all()


def make_index(
    sheet: Sheet, position: list[Column], options: Options, report: Report
) -> tuple[pd.Index, bool | None]:
    """Return the positions, missing where unreadable, and the day order used."""
    if not position:
        return pd.RangeIndex(len(sheet.lines)), None
    column, date_format, order = position[0], options.date_format, None
    if column.times is not None:
        index = column.times
    elif date_format and date_format in EPOCHS:
        index = count_from_epoch(column.values, date_format)
    elif date_format and not position[-1].is_time and len(position) > 1:
        hours = pd.to_timedelta(position[1].values, "h")
        index = parse_with_format(column.cells, date_format) + hours
    elif date_format:
        index = parse_with_format(_cells_of(position), date_format)
    elif column.kind == DATE:
        cells, preamble = _cells_of(position), sheet.text_above(0)
        index, order = parse_dates(cells, options.dayfirst, preamble, report)
    elif column.kind == CLOCK:
        index = parse_clocks(column.cells)
    else:
        index = pd.Index(np.where(np.isfinite(column.values), column.values, np.nan))
    if index.isna().all():
        raise ValueError(
            f"Column {column.name!r} holds no positions or times that can be read; it "
            f"begins with {column.cells[0][:40]!r}. Pass x=, dayfirst= or date_format=."
        )
    return index.rename(column.name), order


def _cells_of(position: list[Column]) -> np.ndarray:
    if len(position) == 1:
        return position[0].cells
    day, clock = position
    clocks = (
        clock.cells if clock.is_time else [f"{hour:.0f}:00" for hour in clock.values]
    )
    pairs = zip(day.cells, clocks, strict=True)
    # A date without its time of day would be placed at midnight.
    joined = [f"{d.strip()} {c.strip()}" if ":" in c else "" for d, c in pairs]
    return np.array(joined, object)
