"""From lines to rows of cells: the separator, quotes and comments."""

import csv
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from sklearn_qtf.io import _cells
from sklearn_qtf.io._report import Report

WHITESPACE = " "
ONE_COLUMN = "\n"
# Ties go to the first: a tab is never part of a number, but a comma may be.
_SEPARATORS = ("\t", ";", "|", WHITESPACE, ",", ONE_COLUMN)
_SEPARATOR_NAMES = {"tab": "\t", r"\t": "\t", "space": " ", r"\s+": " ", "none": "\n"}
_SAMPLED_LINES = 200
_LONGEST_QUOTED_CELL_IN_LINES = 20


class Row(NamedTuple):
    """A line that is not blank. A comment is split too, as it may be the header."""

    line: int
    cells: list[str]
    kinds: str
    is_comment: bool
    n_lines: int

    @property
    def width(self) -> int:
        """The number of cells, up to the last that is not empty."""
        return len(self.kinds.rstrip(_cells.EMPTY))


def choose_separator(
    lines: list[str], sep: str | None, decimal: str | None, report: Report
) -> str:
    """Return the separator asked for, else the one that uncovers most digits."""
    if sep is not None:
        separator = _SEPARATOR_NAMES.get(sep, sep)
        if len(separator) != 1:
            raise ValueError(
                f"sep must be one character, 'tab', 'space' or 'none'; got {sep!r}."
            )
        return separator
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):
        return declared[1]
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise ValueError("The file is empty, or every line of it is skipped.")
    sample = filled[:: len(filled) // _SAMPLED_LINES + 1]
    shapes = [_cells.shape(line[:2000]) for line in sample]
    scores = {
        separator: sum(_digits_in_values(line, separator) for line in shapes)
        for separator in _SEPARATORS
    }
    best = max(scores, key=scores.__getitem__)
    # Spaces also uncover the digits in titles and remarks, which proves nothing.
    rival = max("\t;|", key=scores.__getitem__)
    if best == WHITESPACE and scores[rival] > max(scores[best] / 2, scores[","]):
        return rival
    if best == "," and scores[ONE_COLUMN] >= scores[","]:
        return _settle_lone_comma(filled, decimal, report)
    return best


def _digits_in_values(line: str, separator: str) -> int:
    cells = _split(line, separator)
    if len(cells) < 2 and separator != ONE_COLUMN:
        return 0
    values = [cell for cell in cells if _cells.kind_of(cell) in _cells.VALUES]
    if separator == WHITESPACE:
        words = [cell for cell in cells if _cells.kind_of(cell) == _cells.TEXT]
        is_comma_separated = words and any("0," in cell for cell in cells)
        if len(words) > len(values) or is_comma_separated:
            return 0
    return sum(value.count("0") for value in values)


def _settle_lone_comma(lines: list[str], decimal: str | None, report: Report) -> str:
    """Decide whether lines like "12,5" hold two numbers or one."""
    if decimal is not None:
        return ONE_COLUMN if decimal == "," else ","
    head = [_split(line, ",") for line in lines[:_SAMPLED_LINES]]
    pairs = [cells for cells in head if len(cells) > 1]
    firsts = [int(cells[0]) for cells in pairs if re.fullmatch(r" *-?\d+", cells[0])]
    has_header = len(firsts) < len(pairs)
    counts_along = {(a < b) - (a > b) for a, b in pairwise(firsts)} in ({1}, {-1})
    if has_header or (counts_along and len(pairs) == len(head)):
        return ","
    report.warn(
        f"A line like {','.join(pairs[0])!r} may hold one number or two. Read it as "
        f"{'two' if counts_along else 'one'}; pass sep=',' for two, or decimal=',' for "
        "one."
    )
    return "," if counts_along else ONE_COLUMN


def split_rows(
    lines: list[str], first_line: int, separator: str, comment: str | None
) -> list[Row]:
    """Split the lines into cells, dropping those that hold nothing."""
    rows = []
    kinds_by_shape: dict[str, str] = {}
    for offset, n_lines, line in _join_quoted_lines(lines, separator):
        is_comment = False
        if comment and comment in line:
            line, is_comment = _strip_comment(line, separator, comment)
        shape = _cells.shape(line)
        if (kinds := kinds_by_shape.get(shape)) is None:
            kinds = kinds_by_shape[shape] = _kinds_of_line(shape, separator)
        if kinds:
            cells = _split(line, separator)
            rows.append(Row(first_line + offset, cells, kinds, is_comment, n_lines))
    return rows


def _kinds_of_line(line: str, separator: str) -> str:
    if line == '""':  # how a missing value is written in a single column
        return _cells.MISSING
    kinds = "".join(map(_cells.kind_of, _split(line, separator)))
    return kinds if kinds.strip(_cells.EMPTY) else ""


def _strip_comment(line: str, separator: str, comment: str) -> tuple[str, bool]:
    """Remove the marks from a comment line, or the remark that ends a line of data."""
    start = line.lstrip(" ")
    if start.startswith(comment) and not _cells.SPREADSHEET_ERROR.match(start):
        marks = rf"(^|{re.escape(separator)})(?:{re.escape(comment)})+"
        return re.sub(marks, r"\1", start), True
    data, mark, remark = line.partition(f" {comment} ")
    hides_cells = separator != WHITESPACE and separator in remark
    if mark and data[-1:].isdigit() and '"' not in data and not hides_cells:
        return data, False
    return line, False


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(None if separator == WHITESPACE else separator)
    if separator == ONE_COLUMN:
        return [line.strip().strip('"')]
    if separator == WHITESPACE:
        line = line.replace("\t", " ").strip()
    if line[0] == line[-1] == '"':  # a shortcut for files that quote every cell
        cells = line[1:-1].split(f'"{separator}"')
        if line.count('"') == 2 * len(cells):
            return cells
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _join_quoted_lines(
    lines: list[str], separator: str
) -> Iterator[tuple[int, int, str]]:
    """Yield each record's offset, line count and text. A stray quote joins nothing."""
    boundary = re.escape(separator)
    opens = re.compile(rf'(?:^|{boundary}) *"(?:[^"]|"")+$')
    closes = re.compile(rf'(?:[^"]|"")*(?<!{boundary})"(?:{boundary}|$)')
    next_offset = 0
    for offset, line in enumerate(lines):
        if offset < next_offset:
            continue
        if line.count('"') % 2 and opens.search(line):
            rest = lines[offset + 1 : offset + _LONGEST_QUOTED_CELL_IN_LINES]
            quoted = [i for i, other in enumerate(rest) if other.count('"') % 2]
            if quoted and closes.match(rest[quoted[0]]):
                line = " ".join([line, *rest[: quoted[0] + 1]])
                next_offset = offset + quoted[0] + 2
        yield offset, max(next_offset - offset, 1), line
