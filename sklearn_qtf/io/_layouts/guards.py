"""Refuse bare numbers that only look like a table of series."""

import re

import numpy as np
from numpy import ndarray

from .._request import EXPORT, Options
from .._sheet.cells import DATE, TEXT, kind_of
from .._sheet.columns import Column, Sheet

_MOST_ROWS = 10_000  # that are examined, so that a long file costs no more
_LONGEST_HEADER = 12  # numbers above the readings that may be settings
_EARLIEST_START = 1e9  # seconds since 1970, so the year 2001
_START_OVER_READINGS = 1000  # far more than a first reading exceeds all the others by


def check_is_table(sheet: Sheet, signals: list[Column], options: Options) -> None:
    """Raise if the numbers are no table, unless the caller gave `layout` or `x`."""
    if options.layout != "auto" or options.x is not None:
        return
    cause = _starts_with_settings(sheet)
    if not cause and 2 * sum(kind_of(c.title) == TEXT for c in signals) <= len(signals):
        cause = _out_of_order(sheet, signals)
    if cause:
        raise ValueError(
            f"The file is no table of series: {cause} To read it as it stands, pass "
            "layout='columns'."
        )


def _out_of_order(sheet: Sheet, signals: list[Column]) -> str:
    """Say why columns without names are not one series each, if they are not."""
    if len(sheet.columns) == 1:
        values = _complete_rows(signals)[:, 0]
        return _counted(signals[0].values) or _interleaved(values)
    # A line may start with the number of its first reading, after a tag.
    first, *others = [column for column in sheet.columns if column.is_numeric]
    steps = first.steps
    is_numbered = 2 * np.count_nonzero(steps == len(others)) > len(steps)
    signals = others if is_numbered else signals
    tag = sheet.columns[0]
    if len(signals) >= 3 and (
        (is_numbered and tag.kind == TEXT and not tag.changes)
        or _is_wrapped(_complete_rows(signals))
        or _are_counted(sheet, signals)
    ):
        return f"one series is wrapped over lines, {len(signals)} to each. {EXPORT}"
    return ""


def _complete_rows(columns: list[Column]) -> ndarray:
    values = np.array([column.values[:_MOST_ROWS] for column in columns]).T
    return values[np.isfinite(values).all(axis=1)]


def _starts_with_settings(sheet: Sheet) -> str:
    """Look for a start time and a sampling rate, a line each, atop every column."""
    values = sheet.columns[0].values[:_MOST_ROWS]
    head, rest = np.nan_to_num(values[:2]), values[2:][np.isfinite(values[2:])]
    if len(rest) < _LONGEST_HEADER or not sheet.columns[0].is_numeric:
        return ""
    is_start = head > max(_EARLIEST_START, _START_OVER_READINGS * abs(rest).max())
    above = sheet.text_above(0).rpartition("\n")[2]
    is_dated = kind_of(above.split(",")[0]) == DATE
    if is_start[0]:  # a rate may follow
        n_rows = 1 + int(
            head[1] > 0 and (head[1] % 1 == 0 or _is_outlier(head[1], rest))
        )
    elif is_dated:
        n_rows = int(head[0] > 0 and head[0] % 1 == 0 and _is_outlier(head[0], rest))
    else:
        n_rows = 2 * int(is_start[1])
    if not n_rows or any(c.values[:1].tolist() != [head[0]] for c in sheet.columns):
        return ""
    line = sheet.lines[n_rows - 1]
    return (
        f"down to line {line}, its numbers seem to be a start time or a sampling rate. "
        f"Pass skiprows={line} to leave them out."
    )


def _is_outlier(value: float, others: ndarray) -> bool:
    spread = np.ptp(others)
    return not others.min() - spread <= value <= others.max() + spread


def _is_wrapped(values: ndarray) -> bool:
    """Tell whether each row's end runs on into the start of the next.

    In a true table, those two cells are less alike than two in one column.
    """
    if len(values) < 10:
        return False
    ends = values[:, [0, -1]] / (abs(values).max() or 1)
    across, back = abs(ends[1:] - ends[:-1, ::-1]).T
    down = np.diff(ends, axis=0)
    # Peaks show it by the size of the steps, and a slope by their number.
    if np.mean(across**2) * (1 + 12 / np.sqrt(len(ends))) < np.mean(down**2):
        return True
    votes = np.sign(back - across)
    is_sure = votes.sum() > 3.5 * np.sqrt(np.count_nonzero(votes))
    return bool(is_sure and across.mean() < 0.9 * abs(down).mean())


def _are_counted(sheet: Sheet, signals: list[Column]) -> bool:
    """Tell whether the preamble counts all the numbers together as its points."""
    total = sum(column.n_numbers for column in sheet.columns)
    if total != sum(column.n_numbers for column in signals):
        return False
    return bool(re.search(rf"(?i)(?:points|count)\W+{total}\b", sheet.text_above(0)))


def _interleaved(values: ndarray) -> str:
    for period in range(2, min(len(values) // 12, 5)):
        near, far = (abs(values[lag:] - values[:-lag]) for lag in (1, period))
        if 0 < 10 * far.mean() < near.mean():
            return f"{period} quantities take turns in its one column. {EXPORT}"
    return ""


def _counted(values: ndarray) -> str:
    """Look for a count of the readings among the first numbers."""
    head, rest = values[:_LONGEST_HEADER], values[_LONGEST_HEADER:]
    for at, count in enumerate(head if len(rest) >= 12 else ()):
        n_above = len(values) - count
        if (
            at < n_above <= _LONGEST_HEADER
            and count % 1 == 0
            and _is_outlier(count, rest)
        ):
            return (
                f"its first {n_above:.0f} numbers are a header, as {count:.0f} "
                "readings follow. Pass skiprows= to leave them out."
            )
    return ""
