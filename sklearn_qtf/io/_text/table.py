"""Find the table among a file's preamble, footer, stray lines and other tables."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise

from .._request import Options, Report, count, shorten
from .._sheet.cells import DATE, EMPTY, NUMBER, TEXT, VALUES, count_values
from .header import align, find_header, holds_positions
from .rows import Row

_MOST_SETTINGS = 200  # rows of a name and a number: more are taken for a series


@dataclass(eq=False)
class Table:
    """Rows of data, with their header and the row that is most typical of them."""

    header: Row | None
    rows: list[Row]
    typical: Row
    caption: Row | None = None  # the row above the header

    @property
    def n_rows(self) -> int:
        return sum(row.n_rows for row in self.rows)

    @property
    def width(self) -> int:
        return max(len(self.typical.kinds), self.header.width if self.header else 0)

    @property
    def first_line(self) -> int:
        return (self.header or self.rows[0]).line

    @property
    def span(self) -> str:
        return f"{self.first_line}-{self.rows[-1].last_line}"


def find_table(
    rows: list[Row], separator: str, options: Options, report: Report
) -> Table:
    """Return the table to read, and report the rows that belong to no table."""
    header_line, header = options.header_line, None
    if header_line:
        header = next((row for row in rows if row.line == header_line), None)
        if header is None:
            raise ValueError(f"header_line={header_line} is blank or not in the file.")
        rows = [row for row in rows if row.line > header_line]
    tables = _all_tables(rows, separator)
    if header:
        tables[0].header = align(header, tables[0].typical, separator)
    elif header_line is False:
        _remove_headers(tables)
    table = _choose(tables, options.table, report)
    if header_line is None:
        _check_header(table, report)
        _take_header_of_numbers(table)
        if options.table is None:
            _check_is_series(table, report)
    strays = _rows_outside(rows, tables, table) + _remove_misfits(table)
    report.leave_out(sorted(strays), "not shaped like the rest of the table")
    _report_short_rows(table, report)
    return table


def _take_header_of_numbers(table: Table) -> None:
    """Such a header is shaped like the data, and so may be the titles above it."""
    enough = count_values(table.typical.kinds) / 2
    at = next(k for k, row in enumerate(table.rows) if count_values(row.kinds) > enough)
    if table.header is None and holds_positions(table.rows[at:]):
        table.header, table.rows = table.rows[at], table.rows[at + 1 :]


def _remove_headers(tables: list[Table]) -> None:
    for table in tables:
        if table.header and count_values(table.header.kinds):
            table.rows.insert(0, table.header)
        table.header = None


def _check_is_series(table: Table, report: Report) -> None:
    if _are_settings(table.typical.kinds, table.n_rows):
        report.warn(
            f"Lines {table.span} look like settings, not a series, but the file "
            "holds nothing better. Pass table=0 to confirm."
        )


def _check_header(table: Table, report: Report) -> None:
    header = table.header
    if header is None:
        return
    if len(header.cells) < table.typical.width:
        report.warn(
            f"Line {header.line} has fewer names than the data has columns. Check "
            f"sep=, or pass header_line={header.line} to confirm."
        )
    if count_values(header.kinds) and re.search(r"\d", header.cells[0]):
        doubt = f"Line {header.line} may be a header or damaged data."
        report.guess(f"{doubt} Read it as names", "header_line", header.line, False)


def _all_tables(rows: list[Row], separator: str) -> list[Table]:
    data = [row for row in rows if not row.is_comment]
    index_of_line = {row.line: index for index, row in enumerate(rows)}
    bodies = [body for section in _sections(data) if (body := _body(section))]
    if not bodies:
        raise ValueError(
            "Found no rows of numbers. If the file has some, pass sep= or encoding=."
        )
    tables, end = [], 0
    for body in _without_settings(bodies):
        above = rows[end : index_of_line[body.rows[0].line]]
        body.header = find_header(above, body.typical, separator)
        if body.header and _is_dashes(body.rows[0]):
            del body.rows[0]
        if body.header and (at := index_of_line[body.header.line]):
            body.caption = rows[at - 1]
        end = index_of_line[body.rows[-1].line] + 1
        tables.append(body)
    return tables


def _is_dashes(row: Row) -> bool:
    """Tell a rule under the names, or a row of units for columns that have none."""
    return len(row.cells) > 1 and not "".join(row.cells).strip(" -\N{EN DASH}")


def _sections(rows: list[Row]) -> list[list[Row]]:
    """Cut the file at each run of text that could be the header of what follows."""
    sections: list[list[Row]] = [[]]
    text: list[Row] = []
    for is_text, group in groupby(rows, key=lambda row: _is_text(row.kinds)):
        run = list(group)
        if is_text:
            text = run
        elif _could_be_header(text, run[0]) or any(map(_is_section_mark, text)):
            sections.append(run)
        else:
            sections[-1] += text + run
    return sections


@lru_cache(maxsize=4096)
def _is_text(kinds: str) -> bool:
    return TEXT in kinds and not count_values(kinds)


def _is_section_mark(row: Row) -> bool:
    """Tell a line like "$ROI:" or "<<END>>", after which numbers mean other things."""
    return bool(re.fullmatch(r"\$\w+:|<<.+>>", " ".join(row.cells).strip()))


def _could_be_header(text: list[Row], below: Row) -> bool:
    wide = [row for row in text if row.width >= below.fewest_names]
    words = {
        cell
        for row in wide
        for cell, kind in zip(row.cells, row.kinds, strict=True)
        if kind == TEXT
    }
    # Words that the next row repeats are labels of the data, not names.
    return len(words.difference(below.cells)) >= max(below.fewest_names, 2)


def count_kinds(rows: list[Row]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for row in rows:
        counts[row.kinds] += row.n_rows
    return counts


def _body(section: list[Row]) -> Table | None:
    """Trim a section to the stretch that is shaped like its most typical row."""
    counts = count_kinds(section)
    candidates = [kinds for kinds in counts if count_values(kinds)]
    if not candidates:
        return None
    typical = max(
        candidates,
        key=lambda kinds: (
            counts[kinds] > 1 and not _are_settings(kinds, counts[kinds]),
            counts[kinds] * count_values(kinds),
            -kinds.count(TEXT),
        ),
    )
    fitting = {kinds for kinds in counts if _fits(kinds, typical)}
    inside = [index for index, row in enumerate(section) if row.kinds in fitting]
    example = next(row for row in section if row.kinds == typical)
    return Table(None, section[inside[0] : inside[-1] + 1], example)


def _are_settings(kinds: str, n_rows: int) -> bool:
    """Tell whether rows are pairs like "Laser power;100" and few enough to be such."""
    return kinds[0] == TEXT and count_values(kinds) == 1 and n_rows <= _MOST_SETTINGS


def _fits(kinds: str, typical: str) -> bool:
    """Tell whether a row could begin or end a table, unlike "Total,12" or a count."""
    found = [a for a, b in zip(kinds, typical, strict=False) if b in VALUES]
    if not found or found[0] == TEXT or _is_dateline(kinds, typical):
        return False
    if len(kinds) == len(typical):
        return True
    return TEXT not in found and len(found) >= min(count_values(typical), 2)


def _is_dateline(kinds: str, typical: str) -> bool:
    return {*kinds.rstrip(EMPTY)} == {DATE} and typical[0] == NUMBER


def _without_settings(bodies: list[Table]) -> list[Table]:
    tables = [b for b in bodies if not _are_settings(b.typical.kinds, b.n_rows)]
    return [table for table in tables if table.n_rows > 1] or tables or bodies


def _choose(tables: list[Table], choice: int | str | None, report: Report) -> Table:
    longest = max(tables, key=lambda table: table.n_rows)
    spans = [f"{number} on lines {table.span}" for number, table in enumerate(tables)]
    if choice is None:
        alike = [table for table in tables if _have_same_names(table, longest)]
        joined = _join(alike)
        if len(alike) < len(tables):
            report.rows_left_out += sum(t.n_rows for t in tables) - joined.n_rows
            report.warn(
                f"The file holds {len(tables)} tables ({shorten(spans, 6)}). Read the "
                f"longest, number {tables.index(longest)}"
                f"{', and those like it' * (len(alike) > 1)}; pass table= with a "
                "number, or 'all' to join them."
            )
        return joined
    if choice == "all":
        return _join(tables)
    if not (str(choice).isdecimal() and int(choice) < len(tables)):
        raise ValueError(
            f"table must be 'all' or a number ({shorten(spans, 6)}); got {choice!r}."
        )
    return tables[int(choice)]


def _have_same_names(table: Table, other: Table) -> bool:
    if table.header and other.header and table.width == other.width:
        return table.header.cells == other.header.cells
    return table is other


def _join(tables: list[Table]) -> Table:
    headers = {tuple(table.header.cells) for table in tables if table.header}
    if len(headers) > 1 or len({table.width for table in tables}) > 1:
        raise ValueError("table='all' needs tables that have the same columns.")
    rows = [row for table in tables for row in table.rows]
    return replace(tables[0], rows=rows)


def _rows_outside(rows: list[Row], tables: list[Table], chosen: Table) -> list[int]:
    """Return the lines outside every table that may have been meant as data."""
    placed = {row.line for table in tables for row in table.rows}
    placed.update(table.header.line for table in [*tables, chosen] if table.header)
    is_last = chosen.rows[-1] is tables[-1].rows[-1]

    def may_be_data(row: Row) -> bool:
        if _is_dateline(row.kinds, chosen.typical.kinds):
            return False
        if is_last and row.line > chosen.rows[-1].line:
            return count_values(row.kinds) > 0 or row.width == chosen.typical.width
        if chosen.first_line < row.line < chosen.rows[0].line:
            return count_values(row.kinds) > 0
        return TEXT not in row.kinds or row.kinds == chosen.typical.kinds

    outside = (row for row in rows if row.line not in placed and not row.is_comment)
    return _lines_of(row for row in outside if may_be_data(row))


def _remove_misfits(table: Table) -> list[int]:
    """Remove messages and rows with too many cells; return their lines."""
    width = table.width
    misfits = {
        kinds
        for kinds in {row.kinds for row in table.rows}
        if len(kinds.rstrip(EMPTY)) > width or (width > 1 and _is_message(kinds, table))
    }
    lines = _lines_of(row for row in table.rows if row.kinds in misfits)
    table.rows = [row for row in table.rows if row.kinds not in misfits]
    return lines


def _is_message(kinds: str, table: Table) -> bool:
    is_ragged = len(kinds) != len(table.typical.kinds)
    if _is_text(kinds):
        return is_ragged or kinds[0] != table.typical.kinds[0]
    return is_ragged and kinds[0] == TEXT != table.typical.kinds[0]


def _report_short_rows(table: Table, report: Report) -> None:
    needed = len(table.typical.kinds.rstrip(EMPTY + TEXT))
    if short := _lines_of(row for row in table.rows if len(row.cells) < needed):
        report.warn(
            f"Too few cells in {count(short, 'row')}; the last columns are missing."
        )


def _lines_of(rows: Iterable[Row]) -> list[int]:
    return [row.line + offset for row in rows for offset in range(row.n_rows)]


def blank_lines(table: Table, rows: list[Row]) -> list[int]:
    first, last = table.rows[0].line, table.rows[-1].line
    inside = [row for row in rows if first <= row.line <= last]
    return [at for a, b in pairwise(inside) for at in range(a.last_line + 1, b.line)]
