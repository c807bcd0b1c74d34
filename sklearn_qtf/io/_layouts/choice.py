"""Choose the layout, and read the plainest: series down the columns."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._series.input.finest import collapses
from ..._series.input.names import GROUP
from .._request import Options, Report, count
from .._sheet.cells import NUMBER
from .._sheet.columns import Column, Found, Sheet
from .curves import read_curves
from .guards import check_is_table
from .long import find_labels, has_clock_set_back, name_blocks
from .positions import choose_position, make_index
from .wide import read_rows

_MOST_REPORTED = 10  # columns that get a warning each: the rest are counted


def arrange(sheet: Sheet, options: Options, report: Report) -> pd.DataFrame:
    unset = {
        k: v for k, v in sheet.known.items() if getattr(options, k) in (None, "auto")
    }
    options = replace(options, **unset)
    found = (
        read_rows(sheet, options, report)
        or read_curves(sheet, options, report)
        or _read_columns(sheet, options, report)
    )
    _check_holds_series(found)
    _report_unread(found.signals, sheet.lines, report)
    _report_codes(found.frame.to_numpy(), report)
    used = {*found.signals, *found.labels}
    left_out = [
        c for c in sheet.columns if c not in used and (c.title or not c.is_empty)
    ]
    found.frame.attrs = {
        **sheet.facts,
        "decimal": found.signals[0].decimal,
        "x": found.frame.index.names[-1],
        "dayfirst": None,
        "rows_left_out": report.rows_left_out,
        "columns_left_out": [column.name for column in left_out],
        **found.facts,
    }
    return found.frame


def _check_holds_series(found: Found) -> None:
    index, length = found.frame.index, len(found.frame)
    if found.facts.get("layout") == "rows":
        length = found.frame.shape[1]
    elif length and index.nlevels > 1:
        length = index.droplevel(-1).value_counts().max()
    if length < 2:
        raise ValueError(
            "Each series would have a single reading, which is no series. If one lies "
            "along a row, pass layout='rows'; otherwise check sep=, by= and table=."
        )


def _read_columns(sheet: Sheet, options: Options, report: Report) -> Found:
    signals, by = sheet.select_signals(options), sheet.select_by(options)
    position = choose_position(sheet, {*signals}, by, options, report)
    index, dayfirst = make_index(sheet, position, options, report)
    taken = {*position, *signals, *by}
    others = [column for column in sheet.columns if column not in taken]
    levels = [column.labels() for column in by]
    if options.by is None and not has_clock_set_back(index):
        by = find_labels(others, index, report)
        # The last numbers are the readings, however like labels they look.
        by = by if signals or any(c.is_numeric and c not in by for c in others) else []
        blocks = None if by else name_blocks(sheet, index)
        levels = [column.labels() for column in by] if blocks is None else [blocks]
    if not position and not levels:
        report.leave_out(
            sheet.blank_lines, "with nothing in any cell; later rows move up"
        )
    others = [column for column in others if column not in by]
    if not position and options.x is None:
        _report_unread_dates(others, report)
    if not signals:
        signals = _default_signals(others, bool(position), report)
        signals = _varying_within(levels, signals)
        check_is_table(sheet, signals, options)
    values = np.array([column.values for column in signals]).T
    frame = pd.DataFrame(values, index, [c.name for c in signals], copy=False)
    facts: dict = {"dayfirst": dayfirst}
    if levels:
        within = index if position else frame.groupby(levels).cumcount().to_numpy()
        frame.index = pd.MultiIndex.from_arrays([*levels, within])
        facts["by"] = [level.name for level in levels]
    if index.hasnans:
        unplaced = sheet.lines[index.isna()].tolist()
        report.leave_out(unplaced, f"without a readable {index.name!r}")
        frame = frame[index.notna()]
    if options.x is None and collapses(n := len(frame.index.unique()), len(frame)):
        report.warn(
            f"Column {index.name!r} has only {n:,} positions for {len(frame):,} "
            "readings. Pass x= with a finer column, x='none' to number the rows, by= "
            f"if there are several series, or x={index.name!r} to confirm."
        )
    return Found(frame, signals, [*position, *by], facts)


def _varying_within(levels: list[pd.Index], signals: list[Column]) -> list[Column]:
    """Leave out what only describes each group, such as its altitude."""
    if not levels:
        return signals
    groups = pd.DataFrame(np.array([c.values for c in signals]).T).groupby(levels)
    varies = (groups.max() > groups.min()).any()
    return [c for c, flag in zip(signals, varies, strict=True) if flag] or signals


def _default_signals(
    columns: list[Column], has_axis: bool, report: Report
) -> list[Column]:
    """Return the columns of readings, and the named ones that are wholly missing."""
    signals = []
    for column in columns:
        if column.is_time or column.is_aside:
            continue
        if column.is_numeric or (column.title and not len(column.unread)):
            signals.append(column)
        elif column.n_numbers or column.kind == NUMBER or _starts_with_number(column):
            report.warn(
                f"Left out column {column.name!r}, which is mostly text like "
                f"{column.first_unread!r}. Name it in columns= to read its numbers, "
                "or list words that mean missing in na_values=."
            )
    if not any(column.n_numbers for column in signals):
        raise ValueError(
            "Found no signal: no column of numbers besides the positions. If the file "
            "has one, pass sep=, decimal= or x='none'."
        )
    readings = [
        c for c in signals if not (c.is_bookkeeping or (has_axis and c.is_axis))
    ]
    return readings if any(column.n_numbers for column in readings) else signals


def _starts_with_number(column: Column) -> bool:
    is_label = GROUP.search(column.title)
    return bool(re.match(r"[-+$€£]?\d", column.first_unread)) and not is_label


def _report_codes(values: np.ndarray, report: Report) -> None:
    """Warn of a -999 or the like that recurs far below all else."""
    lowest = np.fmin.reduce(values, axis=None)
    if re.fullmatch(r"-9{2,}\.9+|-9{3,}\.0", str(lowest)):
        n_codes = np.count_nonzero(values == lowest)
        if n_codes > 1 and n_codes == np.count_nonzero(values < lowest / 2):
            report.warn(
                f"{n_codes:,} readings are {lowest:.12g}, far below the rest. If that "
                f"means missing, pass na_values={lowest:.12g}."
            )


def _report_unread(columns: list[Column], lines: np.ndarray, report: Report) -> None:
    """Warn of the text in columns of numbers."""
    columns = [column for column in columns if len(column.unread)]
    for column in columns[:_MOST_REPORTED]:
        report.warn(
            f"Column {column.name!r} has text like {column.first_unread!r} in "
            f"{count(lines[column.unread].tolist(), 'cell')}, read as missing. "
            "Pass na_values= to confirm, or decimal= if it is a number."
        )
    if rest := columns[_MOST_REPORTED:]:
        report.warn(f"{len(rest):,} more columns have text that was read as missing.")


def _report_unread_dates(columns: list[Column], report: Report) -> None:
    """Warn if rows were numbered though a column of text may hold their times."""
    for column in columns:
        if len(column.unread) and not column.is_numeric:
            example = column.first_unread
            if re.search(r"\d{4}|\d:\d\d", example):
                report.warn(
                    f"Column {column.name!r} has cells like {example!r}. If they "
                    f"are times, pass x={column.name!r} and date_format=."
                )
