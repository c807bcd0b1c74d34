"""From text to a sheet. Python finds the table, and pandas parses its cells."""

import unicodedata
from functools import partial

import numpy as np
import pandas as pd

from ._body import Body
from ._cells import EMPTY, MISSING, MISSING_WORDS, NUMBER, TEXT, VALUES
from ._columns import NONE, Column, Sheet
from ._lines import Lines
from ._numbers import choose_decimals, evident_mark, parse_numbers, without_codes
from ._options import Options
from ._report import Report
from ._rows import ONE_COLUMN, Row, choose_separator, split, split_rows
from ._table import Table, blank_lines, count_kinds, find_table

_SAMPLED_CELLS, _SAMPLED_ROWS = 10_000, 200  # for the decimal mark
_USUAL_MISSING = {"", "NA", "NaN", "nan", "NAN"}  # others cost a second look


def read_text(text: bytes, options: Options, report: Report) -> Sheet:
    lines = Lines(text, options)
    sep = choose_separator(lines, options.sep, options.decimal, report)
    rows = split_rows(lines, sep, options)
    table = find_table(rows, sep, options.header_line, options.table, report)
    options.limit_table(table.n_rows, table.width)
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
