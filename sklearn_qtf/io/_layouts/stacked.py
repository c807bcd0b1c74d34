"""Several series in the same columns: told apart by labels, or one after another."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy import ndarray

from .._cells import EMPTY
from .._columns import Column, Sheet
from .._header import distinct_names
from .._names import BLOCK, CALENDAR, GROUP
from .._report import Report

_MOST_KEYS, _MOST_CANDIDATES, _MOST_BLOCKS = 4, 64, 10_000


def find_groups(
    sheet: Sheet, columns: list[Column], index: pd.Index, report: Report
) -> tuple[list[Column], list[pd.Index]]:
    """Return the columns that tell series apart, and the levels of ids."""
    is_placed = not isinstance(index, pd.RangeIndex)
    columns = [column for column in columns[:_MOST_CANDIDATES] if column.kind != EMPTY]
    by: list[Column] = []
    if is_placed and not index.is_unique:
        by = _making_unique(columns, index)
    if is_placed and not by:
        by = _overlapping(columns, index, report)
    # The last numbers are the readings, however like labels they look.
    if by and any(
        column.is_numeric and column not in by
        for column in sheet.columns[::-1]
        if column.name != index.name
    ):
        return by, [column.labels() for column in by]
    return [], _blocks(sheet, index)


def _making_unique(columns: list[Column], index: pd.Index) -> list[Column]:
    """Return the fewest labels within which positions no longer repeat."""
    known = np.flatnonzero(index.notna())
    keys = pd.factorize(index[known])[0]
    repeats = left = len(keys) - keys.max() - 1
    if repeats < len(keys) / 10:
        return []
    depth, by = np.bincount(keys).max(), list[Column]()
    labels = {c: pd.factorize(c.keys[known], use_na_sentinel=False)[0] for c in columns}
    labels = {c: codes for c, codes in labels.items() if _may_label(c, codes, depth)}
    while left > repeats / 50:
        joined = {
            c: pd.factorize(keys * len(keys) + codes)[0] for c, codes in labels.items()
        }
        best = max(
            joined, key=lambda c: (joined[c].max(), _is_named_so(c)), default=None
        )
        if best is None or len(by) == _MOST_KEYS or joined[best].max() == keys.max():
            return []
        by, keys = [*by, best], joined[best]
        left = len(keys) - keys.max() - 1
    return [column for column in columns if column in by]


def _is_named_so(column: Column) -> bool:
    return bool(GROUP.search(column.title))


def _may_label(column: Column, codes: ndarray, depth: int) -> bool:
    count = codes.max() + 1
    if not 1 < count <= len(codes) / 2 or CALENDAR.fullmatch(column.title):
        return False
    if not column.is_numeric or np.mean(np.diff(codes) != 0) < 0.34:
        return True
    return column.is_whole and (_is_named_so(column) or count == depth)


def _overlapping(
    columns: list[Column], index: pd.Index, report: Report
) -> list[Column]:
    """Return a label whose series overlap, on positions of their own."""
    for column in columns:
        is_id = column.is_numeric and _is_named_so(column) and column.is_whole
        if column.is_time or (column.is_numeric and not is_id):
            continue
        codes = pd.factorize(column.keys, use_na_sentinel=False)[0]
        order, count = np.argsort(index, kind="stable"), codes.max() + 1
        turns = np.diff(codes[order]) != 0
        if (
            not 1 < count <= len(codes) / 2
            or turns.sum() <= count
            or turns.mean() < 0.1
        ):
            continue
        in_blocks = np.count_nonzero(np.diff(codes)) == count - 1
        if in_blocks or (_is_named_so(column) and not is_id):
            return [column]
        others = [c for c in columns if c.is_numeric and c is not column]
        if any(_has_levels(c.values[order], codes[order]) for c in others[:4]):
            report.warn(
                f"Column {column.name!r} may tell several series apart, but they were "
                f"read as one. Pass by={column.name!r} if so, or by='none' to confirm."
            )
    return []


def _has_levels(values: ndarray, codes: ndarray) -> bool:
    """Tell whether readings differ far more between labels than within each."""
    readings, turns = pd.Series(values), np.r_[False, np.diff(codes) != 0]
    between = readings.diff()[turns].abs().median()
    return bool(between > 4 * readings.groupby(codes).diff().abs().mean())


def _blocks(sheet: Sheet, index: pd.Index) -> list[pd.Index]:
    """Return the name of each row's region or channel, if they follow one another."""
    gaps = np.flatnonzero(np.diff(sheet.lines) > 1)[:_MOST_BLOCKS] + 1
    is_number = index.dtype.kind in "iuf"
    starts = {
        row for row in gaps.tolist() if is_number and _title(sheet, row, BLOCK.match)
    }
    if not (
        index.is_monotonic_increasing or index.is_monotonic_decreasing or index.hasnans
    ):
        steps = np.diff(index.to_numpy(float) if is_number else index.asi8)
        restarts = np.flatnonzero(steps * np.sign(np.median(steps)) < 0) + 1
        is_marked = len(restarts) and np.isin(restarts, gaps).all()
        if is_marked or _repeats_itself(index, restarts):
            starts |= {*restarts.tolist()}
    edges = [0, *sorted(starts), len(index)]
    if not starts or np.diff(edges).min() < 2:
        return []
    titles = [
        _title(sheet, row, BLOCK.search) or str(k + 1)
        for k, row in enumerate(edges[:-1])
    ]
    return [pd.Index(distinct_names(titles), name="block").repeat(np.diff(edges))]


def _repeats_itself(index: pd.Index, restarts: ndarray) -> bool:
    if not len(restarts) or restarts[0] < 3:
        return False
    return index[restarts[0] :].equals(index[: -restarts[0]])


def _title(sheet: Sheet, row: int, find: Callable) -> str:
    """Return the name in a line such as "# Region: C 1s" above a row."""
    lines = (line.lstrip('#%"[ \t') for line in sheet.text_above(row).split("\n"))
    return next((m[1].strip('" ') for m in map(find, lines) if m and m[1].strip()), "")
