"""From text to a sheet. Python finds the table, and pandas parses its cells."""

import unicodedata
import warnings
from functools import partial
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ._cells import EMPTY, MISSING, MISSING_WORDS, NUMBER, TEXT, VALUES
from ._columns import NONE, Column, Sheet
from ._lines import Lines
from ._numbers import choose_decimals, evident_mark, parse_numbers, without_codes
from ._options import Options
from ._report import Report
from ._rows import ONE_COLUMN, WHITESPACE, Row, choose_separator, split, split_rows
from ._table import Table, blank_lines, count_kinds, find_table

_SAMPLED_CELLS = 20_000  # in which the decimal mark is looked for
_SPELLINGS = {"NaN"} | {
    spell(word) for word in MISSING_WORDS for spell in (str, str.upper, str.title)
}
# Before 3.1 the default converter may miss the last bit.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)


def read_text(text: bytes, options: Options, report: Report) -> Sheet:
    lines = Lines(text, options)
    sep = choose_separator(lines, options.sep, options.decimal, report)
    rows = split_rows(lines, sep, options)
    table = find_table(rows, sep, options.header_line, options.table, report)
    options.limit(table.width, "columns")
    options.limit(table.width * table.n_rows, "cells")
    counts = np.array([row.n_rows for row in table.rows])
    offsets = np.array([row.line for row in table.rows]) - counts.cumsum() + counts
    numbers = np.repeat(offsets, counts) + np.arange(counts.sum())

    def text_above(row: int) -> str:
        stop = numbers[row] - 1
        return "\n".join(
            lines.each(max(numbers[row - 1] if row else 0, stop - 500), stop)
        )

    facts = {
        "sep": "none" if sep == ONE_COLUMN else sep,
        "header_line": table.header.line if table.header else None,
        "data_lines": (int(numbers[0]), int(numbers[-1])),
    }
    columns = _read_columns(table, lines, sep, options, report)
    return Sheet(columns, numbers, facts, text_above, blank_lines(table, rows))


class _Body:
    """The rows of a table as regular text: runs as they stand, and others rewritten."""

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

        names = Row(0, list(map(str, range(width))), "")
        self.text = b"".join(map(spelled, [names, *table.rows]))

    def parse(self, **settings: Any) -> list[ndarray]:
        settings |= {"float_precision": "round_trip"} if _OLD_PANDAS else {}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                BytesIO(self.text),
                sep=r"\s+" if self.sep == WHITESPACE else self.sep,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **settings,
            )
        if len(frame) != self.n_rows:
            raise ValueError("A quote in the table is never closed. Mend or remove it.")
        if (frame.dtypes == np.float64).all():
            return list(frame.to_numpy().T)
        return [column.to_numpy() for _, column in frame.items()]

    def texts(self, wanted: list[int]) -> list[ndarray]:
        """Return columns, in rising order, as they are written."""
        if new := [i for i in wanted if i not in self._texts]:
            found = self.parse(usecols=new, dtype=object, na_filter=False)
            self._texts.update(zip(new, found, strict=True))
        return [self._texts[i] for i in wanted]

    def cells(self, i: int) -> ndarray:
        return self.texts([i])[0]

    def numbers(self, kinds: list[str], marks: list[str], missing: set) -> dict:
        """Return the columns that pandas takes for numbers; keep the others' text."""
        worded = [i for i, kind in enumerate(kinds) if kind not in NUMBER + EMPTY]
        usual = max(
            ".,",
            key=[m for m, k in zip(marks, kinds, strict=True) if k == NUMBER].count,
        )
        dtypes = {str(i): object for i in worded} or None
        parsed = self.parse(decimal=usual, na_values=missing, dtype=dtypes)
        self._texts |= {i: parsed[i] for i in worded if not pd.isna(parsed[i]).any()}
        found = {
            i: values.astype(float, copy=False)
            for i, (values, mark) in enumerate(zip(parsed, marks, strict=False))
            if values.dtype.kind in "iu" or (values.dtype.kind == "f" and mark == usual)
        }
        self.texts([i for i in range(len(kinds)) if i not in found])
        return found


def _read_columns(
    table: Table, lines: Lines, sep: str, options: Options, report: Report
) -> list[Column]:
    body, kinds, columns = _Body(table, lines, sep), _column_kinds(table), []
    marks = [options.decimal or "."] * table.width
    if options.decimal is None:
        marks = choose_decimals(_sample(table, kinds, lines, sep), sep, report)
    numbers = body.numbers(kinds, marks, _SPELLINGS)
    titles, captions = (
        _cells_of(row, table.width) for row in (table.header, table.caption)
    )
    for i, (kind, mark) in enumerate(zip(kinds, marks, strict=True)):
        values, unread = numbers.get(i, np.empty(0)), NONE
        if i not in numbers and kind in NUMBER + TEXT + EMPTY:
            mark = options.decimal or evident_mark(pd.unique(body.cells(i))) or mark
            values, unread = parse_numbers(body.cells(i), mark, options.na_values)
        if kind == EMPTY and not np.isnan(values).all():
            kind = NUMBER
        values = without_codes(values, mark, options.na_values)
        column = Column(titles[i], kind, partial(body.cells, i), values, unread, mark)
        column.caption, unnamed = captions[i], table.header and not titles[i]
        column.is_aside = bool(unnamed and table.header.kinds[i : i + 1] == MISSING)  # type: ignore[union-attr]
        columns.append(column)
    return columns


def _cells_of(row: Row | None, width: int) -> list[str]:
    cells = [*(row.cells if row else []), *[""] * width][:width]
    return [unicodedata.normalize("NFC", cell.strip()) for cell in cells]


def _sample(table: Table, kinds: list[str], lines: Lines, sep: str) -> list[list[str]]:
    """Return the cells that may be numbers, from rows all over the table."""
    stride = min(table.n_rows * table.width // _SAMPLED_CELLS, table.n_rows // 4) + 1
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
