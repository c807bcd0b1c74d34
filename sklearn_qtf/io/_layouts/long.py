"""Several series in the same columns: told apart by labels, or one after another."""

import re

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._series.input.names import BLOCK, CALENDAR, GROUP, ID, SPECTRAL
from .._request import Report
from .._sheet.cells import DATE, kind_of
from .._sheet.columns import Column, Sheet, distinct_names

_MOST_KEYS = 4  # columns that together name a series: more would do so by chance
_MOST_CANDIDATES = 64  # first columns tried as labels, as each costs a pass
_MOST_BLOCKS = 10_000  # gaps between rows whose text is read, to bound the time


def find_labels(columns: list[Column], index: pd.Index, report: Report) -> list[Column]:
    """Return those of the columns that tell series apart, if that is plain."""
    columns = [column for column in columns[:_MOST_CANDIDATES] if not column.is_empty]
    if isinstance(index, pd.RangeIndex):  # without positions, only a name can tell
        named = [c for c in columns if _is_named_as_label(c) and not c.is_numeric]
        return [column for column in named if _may_label(column, columns)][:1]
    kept = columns
    if index.hasnans:  # a row that will be left out, such as a total, is ignored
        kept, index = [c.only(index.notna()) for c in columns], index.dropna()
    by = [] if index.is_unique else _making_unique(kept, index)
    return [columns[kept.index(c)] for c in by or _overlapping(kept, index, report)]


def _making_unique(columns: list[Column], index: pd.Index) -> list[Column]:
    """Return the fewest labels within which positions no longer repeat."""
    keys = pd.factorize(index)[0]
    repeats = left = len(keys) - keys.max() - 1
    if repeats < len(keys) / 10:
        return []
    by: list[Column] = []
    labels = {c: _codes(c) for c in columns if _may_label(c, columns)}
    while left > repeats / 50:
        joined = {
            c: pd.factorize(keys * len(index) + codes)[0] for c, codes in labels.items()
        }
        best = max(
            joined, key=lambda c: (joined[c].max(), _is_named_as_label(c)), default=None
        )
        if best is None or len(by) == _MOST_KEYS or joined[best].max() == keys.max():
            return []
        by, keys = [*by, best], joined[best]
        left = len(keys) - keys.max() - 1
    return [column for column in columns if column in by]


def _codes(column: Column) -> ndarray:
    return pd.factorize(column.keys, use_na_sentinel=False)[0]


def _is_named_as_label(column: Column) -> bool:
    return bool(GROUP.search(column.title))


def _may_label(column: Column, columns: list[Column]) -> bool:
    codes, title = _codes(column), column.title
    if not 1 < codes.max() + 1 <= len(codes) / 2 or CALENDAR.fullmatch(title):
        return False
    if not column.is_numeric or np.mean(np.diff(codes) != 0) < 0.34:
        return True
    if column.is_whole and ID.search(title):
        return True
    # Numbers that take turns may as well count the readings within a second.
    counts = np.bincount(codes)
    is_named = SPECTRAL.search(title) or (
        _is_named_as_label(column) and "sample" not in title.lower()
    )
    takes_turns = counts.min() > counts.max() / 2 or (is_named and column.is_whole)
    return bool(takes_turns and (is_named or _has_levels(column, columns, slice(None))))


def _overlapping(
    columns: list[Column], index: pd.Index, report: Report
) -> list[Column]:
    """Return a label whose series lie on positions of their own, but not in a row."""
    for column in columns:
        is_id = column.is_numeric and _is_named_as_label(column) and column.is_whole
        if column.is_time or (column.is_numeric and not is_id):
            continue
        codes = _codes(column)
        if not 1 < (count := codes.max() + 1) <= len(codes) / 2:
            continue
        steps, ends = _steps(index), np.diff(codes) != 0
        if ends.sum() == count - 1 and (steps[ends] * _usual(steps) < 0).any():
            return [column]
        order = np.argsort(index, kind="stable")
        turns = np.diff(codes[order]) != 0
        if turns.sum() <= count or turns.mean() < 0.1:
            continue
        differ = _has_levels(column, columns, order)
        is_regular = np.mean(steps == _usual(steps)) > 0.9
        if _is_named_as_label(column) and (differ or not (is_regular or is_id)):
            return [column]
        if differ:
            report.warn(
                f"Column {column.name!r} may tell several series apart, but they were "
                f"read as one. Pass by={column.name!r} if so, or by='none' to confirm."
            )
    return []


def _steps(index: pd.Index) -> ndarray:
    """Return the steps between positions, in seconds for times."""
    steps = index[1:] - index[:-1]
    return np.asarray(steps if steps.dtype.kind in "iuf" else steps.total_seconds())


def _usual(steps: ndarray) -> float:
    known = steps[~np.isnan(steps)]
    return float(np.median(known)) if len(known) else 0.0


def _has_levels(label: Column, columns: list[Column], order: ndarray | slice) -> bool:
    """Tell whether readings differ far more between labels than within each."""
    codes = _codes(label)[order]
    turns = np.r_[False, np.diff(codes) != 0]
    for column in [c for c in columns if c.is_numeric and c is not label][:4]:
        readings = pd.Series(column.values[order])
        within = readings.groupby(codes).diff().abs().mean()
        if readings.diff()[turns].abs().median() > 4 * within > 0:
            return True
    return False


def has_clock_set_back(index: pd.Index) -> bool:
    """Tell a log in which summer time ends, or a logger restarts, from stacked ones."""
    if index.dtype.kind != "M" or index.is_monotonic_increasing:
        return False
    back = (steps := _steps(index))[steps < 0]
    is_long = (index.max() - index.min()).total_seconds() > 3600 * len(back)
    return bool(len(back) and back.min() > -3600 and is_long)


def name_blocks(sheet: Sheet, index: pd.Index) -> pd.Index | None:
    """Return the name of each row's block, if there are several."""
    gaps = np.flatnonzero(np.diff(sheet.lines) > 1)[:_MOST_BLOCKS] + 1
    is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if is_sorted and not len(gaps):
        return None
    steps = _steps(index)
    steps = steps / (_usual(steps) or 1)
    restarts, starts = np.flatnonzero(steps < 0) + 1, set()
    if np.isin(restarts, gaps).all() or _repeats_itself(index, restarts):
        starts = {*restarts.tolist()}
    if index.dtype.kind in "iuf":
        starts |= {
            k for k in gaps.tolist() if _is_announced(sheet, k, steps[k - 1] > 5)
        }
    edges = [0, *sorted(starts), len(index)]
    if not starts or np.diff(edges).min() < 2:
        return None
    titles = [_title(sheet, row) or str(k + 1) for k, row in enumerate(edges[:-1])]
    return pd.Index(distinct_names(titles), name="block").repeat(np.diff(edges))


def _repeats_itself(index: pd.Index, restarts: ndarray) -> bool:
    return restarts[0] >= 3 and index[restarts[0] :].equals(index[: -restarts[0]])


def _lines_above(sheet: Sheet, row: int) -> list[str]:
    lines = (line.strip('#%" \t,;') for line in sheet.text_above(row).split("\n"))
    return [line for line in lines if line and not line.startswith("//")]


def _is_header(sheet: Sheet, line: str) -> bool:
    return all(column.title and column.title in line for column in sheet.columns[:2])


def _is_announced(sheet: Sheet, row: int, jumps: bool) -> bool:
    """Look for a line like "# Region: C 1s", or for a new header before a jump."""
    return any(
        BLOCK.match(line.lstrip("[")) or (jumps and _is_header(sheet, line))
        for line in _lines_above(sheet, row)
    )


def _title(sheet: Sheet, row: int) -> str:
    """Take a section's name in brackets, a named region, or the only line there is."""
    lines = [line for line in _lines_above(sheet, row) if not _is_header(sheet, line)]
    lines = [line for line in lines if kind_of(line) != DATE] or lines
    sections = [line[1:-1] for line in lines if re.fullmatch(r"\[.*\]", line)]
    named = [match[1].strip('" ') for match in map(BLOCK.search, lines) if match]
    return next(filter(None, [*sections[-1:], *named, *lines * (len(lines) == 1)]), "")
