"""Which column holds the positions or times, and the index it makes."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from sklearn_qtf.io._cells import CLOCK, DATE, EMPTY
from sklearn_qtf.io._columns import Column, Key, find_by_name, look_up
from sklearn_qtf.io._dates import (
    EPOCHS,
    count_from_epoch,
    parse_clocks,
    parse_dates,
    parse_with_format,
)
from sklearn_qtf.io._report import Report

_POSITION_NAME = re.compile(
    r"(?<![a-z])"
    r"(?:x|t|time|timestamp|date|seconds|minutes|position|distance|depth|phase|pixel"
    r"|wave(?: ?length| ?number)?|raman.?shift|frequency|m/z|2.?theta|m?jd)(?![a-z])",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(r"index|id|row|no\.?", re.IGNORECASE)
# A clock that is reset now and then still marks a column as the positions.
_SHARE_OF_STEPS_ONE_WAY = 0.95


def choose_position(
    columns: list[Column],
    x: Key | Literal[False] | None,
    signals: list[Column],
    date_format: str | None,
    report: Report,
) -> list[Column]:
    """Return no column, the one with the positions, or a date and a time of day."""
    if x is False or (str(x).lower() == "none" and x and not find_by_name(columns, x)):
        return []
    if x is not None:
        return _with_clock(look_up(columns, x, "x"), columns)
    free = [c for c in columns if c not in signals and c.kind != EMPTY]
    times = [_with_clock(c, columns) for k in DATE + CLOCK for c in free if c.kind == k]
    # A date that never changes is a label, unless nothing else gives positions.
    if changing := [t for t in times if any(len(set(c.cells)) > 1 for c in t)]:
        return changing[0]
    if date_format:
        return times[0] if times else free[:1]
    numeric = [column for column in columns if column.is_numeric]
    if len(numeric) > 1 and (axis := _numeric_axis(numeric, signals, report)):
        return [axis]
    return times[0] if times else []


def _with_clock(column: Column, columns: list[Column]) -> list[Column]:
    if column.kind != DATE or any(":" in cell for cell in column.cells):
        return [column]
    at = columns.index(column)
    neighbours = columns[at + 1 : at + 2] + columns[max(at - 1, 0) : at]
    return [column, *[other for other in neighbours if other.kind == CLOCK][:1]]


def _numeric_axis(
    numeric: list[Column], signals: list[Column], report: Report
) -> Column | None:
    first = numeric[0]
    named = [c for c in numeric if c not in signals and _POSITION_NAME.search(c.name)]
    is_counter = not first.is_named or _COUNTER_NAME.fullmatch(first.name)
    candidates = [*named, first] if is_counter else [first, *named]
    for column in candidates:
        if column not in signals and _runs_one_way(column):
            return column
    # A name that only hints at positions may be a temperature T or an accel_x.
    if first in named and len(first.name) > 1 and _POSITION_NAME.match(first.name):
        return first
    if first in named or not (first.is_named or first in signals):
        report.warn(
            f"Column {first.name!r} neither rises nor falls throughout, so it was read "
            f"as a signal. Pass x={first.name!r} if it holds the positions, or "
            "x='none' to confirm."
        )
    return None


def _runs_one_way(column: Column) -> bool:
    steps = np.diff(column.values[np.isfinite(column.values)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(max(rises, falls) > _SHARE_OF_STEPS_ONE_WAY * (rises + falls))


def make_index(
    position: list[Column],
    dayfirst: bool | None,
    date_format: str | None,
    preamble: str,
    report: Report,
) -> tuple[pd.Index, bool | None]:
    """Return the positions, missing where unreadable, and the day order used."""
    column = position[0]
    cells = column.cells
    if len(position) > 1:
        pairs = zip(cells, position[1].cells, strict=True)
        # A date without its time of day would be placed at midnight.
        cells = [f"{d.strip()} {c.strip()}" if ":" in c else "" for d, c in pairs]
    order = None
    if date_format and date_format in EPOCHS:
        index = count_from_epoch(column.values, date_format)
    elif date_format:
        index = parse_with_format(cells, date_format)
    elif column.kind == DATE:
        index, order = parse_dates(cells, dayfirst, preamble, report)
    elif column.kind == CLOCK:
        index = parse_clocks(cells)
    else:
        index = pd.Index(np.where(np.isfinite(column.values), column.values, np.nan))
    if index.isna().all():
        raise ValueError(
            f"Column {column.name!r} holds no positions or times that can be read; it "
            f"begins with {cells[0][:40]!r}. Pass x=, dayfirst= or date_format=."
        )
    return index.rename(column.name), order


def report_unread_dates(columns: list[Column], report: Report) -> None:
    """Warn if rows were numbered though a column of text may hold their times."""
    for column in columns:
        if column.unread and not column.is_numeric:
            example = column.cells[column.unread[0]].strip()
            if re.search(r"\d{4}|\d:\d\d", example):
                report.warn(
                    f"Column {column.name!r} has cells like {example[:40]!r}. If they "
                    f"are times, pass x={column.name!r} and date_format=."
                )
