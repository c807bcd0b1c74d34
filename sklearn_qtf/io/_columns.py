"""The columns of a table: what each holds, and which the user means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from sklearn_qtf.io._cells import CLOCK, DATE, EMPTY, NUMBER, TEXT, VALUES
from sklearn_qtf.io._header import column_names
from sklearn_qtf.io._numbers import choose_decimals, parse_numbers
from sklearn_qtf.io._report import Report, count, shorten
from sklearn_qtf.io._table import Table

Key = str | int


@dataclass(eq=False)
class Column:
    """A column's cells, and the numbers among them."""

    name: str
    is_named: bool
    kind: str
    cells: Sequence[str]
    decimal: str
    values: NDArray[np.float64]
    unread: list[int]

    @property
    def n_numbers(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    @property
    def is_numeric(self) -> bool:
        return self.n_numbers >= max(len(self.unread), 1)


def read_columns(
    table: Table,
    separator: str,
    decimal: str | None,
    na_values: frozenset[str],
    report: Report,
) -> list[Column]:
    """Turn the table's rows into columns."""
    width = table.width
    cells = [
        [row.cells[i] if i < len(row.cells) else "" for row in table.rows]
        for i in range(width)
    ]
    kinds = _column_kinds(table)
    numeric = [
        c if k not in DATE + CLOCK else [] for c, k in zip(cells, kinds, strict=True)
    ]
    marks = (
        [decimal] * width if decimal else choose_decimals(numeric, separator, report)
    )
    names = column_names(table.header, width)
    columns = []
    for i, name in enumerate(names):
        values, unread = parse_numbers(numeric[i], marks[i], na_values)
        label = name or f"column_{i}"
        while not name and label in names:
            label += "_"
        columns.append(
            Column(label, bool(name), kinds[i], cells[i], marks[i], values, unread)
        )
    return columns


def _column_kinds(table: Table) -> list[str]:
    """Return the most common kind of cell in each column, missing ones aside."""
    tallies: list[Counter[str]] = [Counter() for _ in range(table.width)]
    for kinds, n_rows in Counter(row.kinds for row in table.rows).items():
        for tally, kind in zip(tallies, kinds, strict=False):
            if kind in VALUES + TEXT:
                tally[kind] += n_rows
    return [max(EMPTY + VALUES + TEXT, key=tally.__getitem__) for tally in tallies]


def look_up(columns: list[Column], key: Key, option: str) -> Column:
    """Find a column by its name, or else by its number."""
    if column := find_by_name(columns, key):
        return column
    is_number = isinstance(key, Integral) or re.fullmatch(r"-?\d+", str(key).strip())
    if is_number and -len(columns) <= int(key) < len(columns):
        return columns[int(key)]
    known = [f"{number}: {column.name!r}" for number, column in enumerate(columns)]
    raise ValueError(
        f"{option}={key!r} is not a column. The columns are {shorten(known, 30)}."
    )


def find_by_name(columns: list[Column], key: Key) -> Column | None:
    """Find a column by its name, in any letter case if that leaves just one."""
    if not isinstance(key, str):
        return None
    name = unicodedata.normalize("NFC", key.strip())
    matches = [column for column in columns if column.name == name] or [
        column for column in columns if column.name.casefold() == name.casefold()
    ]
    return matches[0] if len(matches) == 1 else None


def select_signals(columns: list[Column], keys: Key | Iterable[Key]) -> list[Column]:
    """Return the columns asked for."""
    if isinstance(keys, str) or not isinstance(keys, Iterable):
        keys = [keys]
    selected: list[Column] = []
    for key in keys:
        is_list = isinstance(key, str) and not find_by_name(columns, key)
        parts: Sequence[Key] = str(key).split(",") if is_list else [key]
        selected += [look_up(columns, part, "columns") for part in parts]
    if not selected:
        raise ValueError("columns is empty. Leave it out to read every signal.")
    for column in selected:
        if column.kind in DATE + CLOCK or (column.unread and not column.n_numbers):
            raise ValueError(f"Column {column.name!r} holds no numbers.")
    return list(dict.fromkeys(selected))


def default_signals(columns: list[Column], report: Report) -> list[Column]:
    """Return the columns of numbers, and the named ones that are wholly missing."""
    signals = []
    for column in columns:
        if column.kind in DATE + CLOCK:
            continue
        if column.is_numeric or (column.is_named and not column.unread):
            signals.append(column)
        elif column.n_numbers or column.kind == NUMBER or _starts_with_number(column):
            report.warn(
                f"Left out column {column.name!r}, which is mostly text like "
                f"{_first_unread(column)!r}. Name it in columns= to read its numbers, "
                "or list words that mean missing in na_values=."
            )
    if not any(column.n_numbers for column in signals):
        raise ValueError(
            "Found no signal: no column of numbers besides the positions. If the file "
            "has one, pass sep=, decimal= or x='none'."
        )
    return signals


def _first_unread(column: Column) -> str:
    return column.cells[column.unread[0]].strip()[:40] if column.unread else ""


def _starts_with_number(column: Column) -> bool:
    return bool(re.match(r"[-+$€£]?\d", _first_unread(column)))


def report_unread(column: Column, lines: Sequence[int], report: Report) -> None:
    """Warn of the text in a column of numbers."""
    if column.unread:
        cells = count([lines[row] for row in column.unread], "cell")
        report.warn(
            f"Column {column.name!r} has text like {_first_unread(column)!r} in "
            f"{cells}, read as missing. Pass na_values= to confirm, or decimal= if it "
            "is a number."
        )
