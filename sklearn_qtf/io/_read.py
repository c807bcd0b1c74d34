"""The public reader, which runs the stages in order."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from sklearn_qtf.io import _columns, _positions, _rows, _table, _text
from sklearn_qtf.io._cells import EMPTY
from sklearn_qtf.io._columns import Column
from sklearn_qtf.io._report import Report


def read_series(
    path: str | os.PathLike[str],
    *,
    x: str | int | Literal[False] | None = None,
    columns: str | int | Iterable[str | int] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | Literal[False] | None = None,
    skiprows: int = 0,
    skipfooter: int = 0,
    table: int | str | None = None,
    comment: str | None = "#",
    na_values: str | float | Iterable[str | float] = (),
    dayfirst: bool | None = None,
    date_format: str | None = None,
    max_bytes: int | None = 100_000_000,
) -> pd.DataFrame:
    r"""Read signals from a delimited text file, indexed by position or time.

    Finds the table among preambles, footers and comments. An option left at None is
    worked out from the file. See :doc:`/files` for how.

    Parameters
    ----------
    path : str or path-like
        A text file, which may be gzipped.
    x : str, int or False, default=None
        The column of positions or times: its name, or its number from 0. False or
        "none" numbers the rows instead. By default, the first column of dates or
        times, else the first column of numbers if it rises or falls throughout.
    columns : str, int or list of these, default=None
        The signals, by name or number; a string may list several with commas. By
        default, every column of numbers but the positions.
    sep : str, default=None
        The separator: one character, "tab", "space" for any run of white space, or
        "none" for a single column.
    decimal : {".", ","}, default=None
        The decimal mark. The other of the two may then group thousands.
    encoding : str, default=None
        The text encoding, such as "cp1251".
    header_line : int or False, default=None
        The line with the column names, counted from 1 as in an editor, or False if
        there is none. Unnamed columns are called "column_0", "column_1", ...
    skiprows : int, default=0
        The number of lines to ignore at the start of the file.
    skipfooter : int, default=0
        The number of lines to ignore at the end of the file.
    table : int or "all", default=None
        Which of several tables to read, counted from 0; "all" joins tables that have
        the same columns. By default, the longest, with a warning.
    comment : str or None, default="#"
        What a comment line starts with. None if the file has no comments.
    na_values : str, float or list of these, default=()
        Words or codes such as -999 that mean missing, besides the usual spellings.
    dayfirst : bool, default=None
        Whether 6/7/2023 is the 6th of July.
    date_format : str, default=None
        The ``strptime`` format of the positions, such as "%Y%m%d%H%M"; or "excel" for
        a spreadsheet's serial days, or "unix" for seconds since 1970.
    max_bytes : int or None, default=100_000_000
        The most text to read, after expanding gzip. None lifts the limit.

    Returns
    -------
    DataFrame
        One column of floats per signal. Rows keep the file's order, and repeated
        positions are kept. ``attrs`` tells how the file was read: ``encoding``,
        ``sep``, ``decimal``, ``header_line``, ``data_lines``, ``x``, ``dayfirst``,
        ``rows_left_out`` and ``columns_left_out``.

    Raises
    ------
    ValueError
        If the file is too large, is not text or holds no numbers, or if an option
        does not suit it.

    Warns
    -----
    UserWarning
        If rows are left out, if text among numbers is read as missing, or if the file
        can be read in several ways. The message names the option that decides.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_qtf.io import read_series
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.txt")
    ...     _ = path.write_text("Run 7\n\nTime;Signal\n0,0;1,5\n0,5;n.a.\n1,0;2,25\n")
    ...     frame = read_series(path)
    >>> frame["Signal"].to_dict()
    {0.0: 1.5, 0.5: nan, 1.0: 2.25}
    >>> frame.attrs["sep"], frame.attrs["decimal"], frame.attrs["header_line"]
    (';', ',', 3)
    """
    _check_options(decimal, header_line, skiprows, skipfooter)
    report = Report()
    content = _text.read_bytes(Path(path).expanduser(), max_bytes)
    text, encoding = _text.decode(content, encoding, report)
    lines = _text.split_lines(text)
    del content, text
    kept = lines[skiprows : max(len(lines) - skipfooter, 0)]
    sep = _rows.choose_separator(kept, sep, decimal, report)
    rows = _rows.split_rows(kept, skiprows + 1, sep, comment)
    found = _table.find_table(rows, sep, header_line, table, report)
    available = _columns.read_columns(found, sep, decimal, _words(na_values), report)

    signals = [] if columns is None else _columns.select_signals(available, columns)
    position = _positions.choose_position(available, x, signals, date_format, report)
    others = [column for column in available if column not in position]
    signals = signals or _columns.default_signals(others, report)
    index = None
    if position:
        preamble = "\n".join(lines[: found.rows[0].line - 1][-500:])
        index, dayfirst = _positions.make_index(
            position, dayfirst, date_format, preamble, report
        )
    else:
        _table.report_empty_rows(found, rows, report)
        if x is None:
            _positions.report_unread_dates(others, report)

    frame = _assemble(signals, index, [row.line for row in found.rows], report)
    frame.attrs = {
        "encoding": encoding,
        "sep": "none" if sep == _rows.ONE_COLUMN else sep,
        "decimal": signals[0].decimal,
        "header_line": found.header.line if found.header else None,
        "data_lines": (found.rows[0].line, found.rows[-1].line),
        "x": frame.index.name,
        "dayfirst": dayfirst,
        "rows_left_out": report.rows_left_out,
        "columns_left_out": _names_left_out(others, signals),
    }
    for message in report.warnings:
        warnings.warn(message, UserWarning, stacklevel=2)
    return frame


def _check_options(
    decimal: str | None, header_line: int | None, skiprows: int, skipfooter: int
) -> None:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {decimal!r}.")
    if header_line is not None and header_line is not False and header_line < 1:
        raise ValueError(
            f"header_line counts from 1, or is False for no header; got {header_line}."
        )
    if min(skiprows, skipfooter) < 0:
        raise ValueError("skiprows and skipfooter cannot be negative.")


def _words(na_values: str | float | Iterable[str | float]) -> frozenset[str]:
    if isinstance(na_values, str) or not isinstance(na_values, Iterable):
        na_values = [na_values]
    return frozenset(str(value).strip() for value in na_values)


def _assemble(
    signals: list[Column], index: pd.Index | None, lines: list[int], report: Report
) -> pd.DataFrame:
    for column in signals:
        _columns.report_unread(column, lines, report)
    frame = pd.DataFrame({column.name: column.values for column in signals}, index)
    if index is None or not index.hasnans:
        return frame
    unplaced = [lines[row] for row in np.flatnonzero(index.isna())]
    report.leave_out(unplaced, f"without a readable {index.name!r}")
    return frame[index.notna()]


def _names_left_out(columns: list[Column], signals: list[Column]) -> list[str]:
    left_out = set(columns) - set(signals)
    return [
        c.name for c in columns if c in left_out and (c.is_named or c.kind != EMPTY)
    ]
