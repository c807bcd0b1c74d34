"""From text to a sheet. Python finds the table, and pandas parses its cells."""

import io
import os
import unicodedata
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .._request import Options, Report
from .._sheet.cells import (
    EMPTY,
    MISSING,
    MISSING_WORDS,
    NUMBER,
    TEXT,
    VALUES,
    choose_decimals,
    evident_mark,
    parse_numbers,
    without_codes,
)
from .._sheet.columns import NONE, Column, Sheet
from .fills import blank_declared
from .header import names_by_alignment
from .lines import Lines
from .rows import ONE_COLUMN, WHITESPACE, Row, choose_separator, split, split_rows
from .table import Table, blank_lines, count_kinds, find_table

_SAMPLED_ROWS = 200  # enough to find each column's decimal mark
_SAMPLED_CELLS = 10_000  # a wide table gets fewer rows, to bound the time
_USUAL_MISSING = {"", "NA", "NaN", "nan", "NAN"}  # others cost a second look
# Before 3.1 the default converter may miss the last bit.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_BYTES_PER_THREAD = 1 << 22  # less text does not repay a thread
_MOST_THREADS = 4  # pandas holds the GIL for part of its parsing
_MOST_TYPED = 100  # columns; to be told types, pandas takes a moment for each


def read_text(text: bytes, options: Options, report: Report) -> Sheet:
    lines = Lines(text, options)
    sep = choose_separator(lines, options, report)
    rows = split_rows(lines, sep, options)
    table = find_table(rows, sep, options, report)
    options.limit_table(table.n_rows, table.width)
    counts = np.array([row.n_rows for row in table.rows])
    offsets = np.array([row.line for row in table.rows]) - counts.cumsum() + counts
    numbers = np.repeat(offsets, counts) + np.arange(counts.sum())

    def text_above(row: int) -> str:
        stop = numbers[row] - 1
        return "\n".join(
            lines.each(max(numbers[row - 1] if row else 0, stop - 500), stop)
        )

    if sep == WHITESPACE and options.header_line is None:
        _name_by_alignment(table, text_above(0), lines[table.typical.line - 1])
    facts = {
        "sep": "none" if sep == ONE_COLUMN else sep,
        "header_line": table.header.line if table.header else None,
        "data_lines": (int(numbers[0]), int(numbers[-1])),
    }
    columns = _read_columns(table, lines, sep, options, report)
    blank_declared(columns, text_above(0))
    return Sheet(columns, numbers, facts, text_above, blank_lines(table, rows))


def _name_by_alignment(table: Table, preamble: str, data: str) -> None:
    is_named = table.header and table.header.cells[0]
    if not is_named and (names := names_by_alignment(preamble.split("\n"), data)):
        kinds = "".join(TEXT if name else EMPTY for name in names)
        table.header, table.caption = Row(table.rows[0].line - 1, names, kinds), None


def _read_columns(
    table: Table, lines: Lines, sep: str, options: Options, report: Report
) -> list[Column]:
    body, kinds, columns = Body(table, lines, sep), _column_kinds(table), []
    sample = _sample(table, kinds, lines, sep)
    marks = [options.decimal or "."] * table.width
    if options.decimal is None:
        marks = choose_decimals(sample, sep, report)
    words = {
        cell for cells in sample for cell in cells if cell.lower() in MISSING_WORDS
    }
    numbers = body.numbers(kinds, marks, words | _USUAL_MISSING)
    titles = _cells_of(table.header, table.width)
    captions = _cells_of(table.caption, table.width)
    for i, (kind, mark) in enumerate(zip(kinds, marks, strict=True)):
        values, unread = numbers.get(i, np.empty(0)), NONE
        if i not in numbers and kind in NUMBER + TEXT + EMPTY:
            mark = options.decimal or evident_mark(pd.unique(body.cells(i))) or mark
            values, unread = parse_numbers(body.cells(i), mark, options.na_values)
        if kind == EMPTY and not np.isnan(values).all():
            kind = NUMBER
        values = without_codes(values, mark, options.na_values)
        column = Column(titles[i], kind, partial(body.cells, i), values, unread, mark)
        column.caption = captions[i]
        if table.header and not titles[i]:  # appended by a logger, as `align` found
            column.is_aside = table.header.kinds[i : i + 1] == MISSING
        columns.append(column)
    return columns


def _cells_of(row: Row | None, width: int) -> list[str]:
    cells = [*(row.cells if row else []), *[""] * width][:width]
    return [unicodedata.normalize("NFC", cell.strip()) for cell in cells]


def _sample(table: Table, kinds: list[str], lines: Lines, sep: str) -> list[list[str]]:
    """Return the cells that may be numbers, from rows all over the table."""
    wanted = min(max(_SAMPLED_CELLS // table.width, 4), _SAMPLED_ROWS)
    stride = table.n_rows // wanted + 1
    rows, passed = [], 0
    for row in table.rows:
        for at in range(-passed % stride, row.n_rows, stride):
            rows.append(split(lines[row.line - 1 + at], sep) if at else row.cells)
        passed += row.n_rows
    return [
        [cells[i] for cells in rows if i < len(cells)] if kind in NUMBER + TEXT else []
        for i, kind in enumerate(kinds)
    ]


def _column_kinds(table: Table) -> list[str]:
    """Return the most common kind of cell in each column, missing ones aside."""
    order = EMPTY + VALUES + TEXT
    tallies, codes = np.zeros((len(order), table.width), int), np.array(list(order))
    for kinds, n_rows in count_kinds(table.rows).items():
        cells = np.array(list(kinds[: table.width]))
        tallies[1:, : len(cells)] += n_rows * (cells == codes[1:, None])
    return codes[tallies.argmax(axis=0)].tolist()


class Body:
    """The rows as regular text: runs as they stand, and the others rewritten."""

    def __init__(self, table: Table, lines: Lines, sep: str) -> None:
        self.sep = sep if sep.isascii() and sep != ONE_COLUMN else "\x1f"
        self.n_rows, self._texts = table.n_rows, dict[int, ndarray]()
        runs = [len(row.kinds) for row in table.rows if row.n_rows > 1]
        width, glue = max([table.width, *runs]), f'"{self.sep}"'

        def spelled(row: Row) -> Any:
            if row.n_rows > 1:
                return lines.raw(row.line - 1, row.last_line)
            cells = [cell.strip().replace('"', '""') for cell in row.cells[:width]]
            return f'"{glue.join(cells)}"\n'.encode()

        self._names = spelled(Row(0, list(map(str, range(width))), ""))
        self._parts = [spelled(row) for row in table.rows]
        # Skipping spaces is slow, and matters only before a quote or a word.
        firsts = (lines[row.line - 1] for row in table.rows if row.n_rows > 1)
        self._is_padded = b'"' in lines.text or any(
            f"{sep} " in f"{sep}{line}" for line in firsts
        )

    def numbers(self, kinds: list[str], marks: list[str], missing: set) -> dict:
        """Return the columns that pandas takes for numbers; keep the others' text."""
        pairs = list(zip(kinds, marks, strict=True))
        usual = max(".,", key=lambda mark: pairs.count((NUMBER, mark)))
        worded = [i for i, kind in enumerate(kinds) if kind not in NUMBER + EMPTY]
        types = {str(i): object for i in worded if len(kinds) <= _MOST_TYPED}
        found = self._parse(decimal=usual, na_values=missing, dtype=types or None)
        for i in worded:
            if pd.api.types.infer_dtype(found[i], skipna=False) == "string":
                self._texts[i] = found[i]
        numeric = [
            i
            for i, mark in enumerate(marks)
            if mark == usual and found[i].dtype == float
        ]
        self._fetch(sorted({*range(len(kinds))} - {*numeric}))
        return {i: found[i] for i in numeric}

    def cells(self, i: int) -> ndarray:
        """Return a column as it is written."""
        self._fetch([i])
        return self._texts[i]

    def _fetch(self, wanted: list[int]) -> None:
        if new := [i for i in wanted if i not in self._texts]:
            self._texts |= self._parse(usecols=new, dtype=object, na_filter=False)

    def _parse(self, **settings: Any) -> dict[int, ndarray]:
        """Return columns of floats or objects. A long text is shared among threads."""
        settings |= {"float_precision": "round_trip"} if _OLD_PANDAS else {}
        ends = np.cumsum([len(part) for part in self._parts])
        count = min(
            ends[-1] // _BYTES_PER_THREAD + 1, os.cpu_count() or 1, _MOST_THREADS
        )
        cuts = {0, *ends.searchsorted(np.arange(count) * ends[-1] / count), len(ends)}
        shares = [self._parts[a:b] for a, b in pairwise(sorted(cuts))]
        parse = partial(self._parse_share, settings)
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            if len(shares) == 1:
                found = parse(shares[0])
            else:
                with ThreadPoolExecutor(len(shares)) as pool:
                    parts = list(pool.map(parse, shares))
                found = {i: np.concatenate([p[i] for p in parts]) for i in parts[0]}
        if len(next(iter(found.values()))) != self.n_rows:
            raise ValueError("A quote in the table is never closed. Fix or remove it.")
        return found

    def _parse_share(self, settings: dict, parts: list) -> dict[int, ndarray]:
        frame = pd.read_csv(
            io.BufferedReader(_Joined([self._names, *parts])),
            sep=r"\s+" if self.sep == WHITESPACE else self.sep,
            index_col=False,
            skipinitialspace=self._is_padded,
            skip_blank_lines=False,
            keep_default_na=False,
            **settings,
        )
        found: dict[int, ndarray] = {}
        numeric = np.array([kind.kind in "iuf" for kind in frame.dtypes])
        for flags, kind in (numeric, float), (~numeric, object):
            if flags.any():
                part = frame if flags.all() else frame.loc[:, flags]
                found.update(zip(map(int, part), part.to_numpy(kind).T, strict=True))
        return found


class _Joined(io.RawIOBase):
    """Several stretches of bytes as one file, without a copy of them all."""

    def __init__(self, parts: list) -> None:
        self._parts, self._rest = iter(parts), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._parts, b""))
        count = min(len(buffer), len(rest))
        buffer[:count], self._rest = rest[:count], rest[count:]
        return count
