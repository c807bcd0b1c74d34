"""From lines to rows of cells: the separator, quotes and comments."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._request import Options, Report
from .._sheet.cells import (
    EMPTY,
    MISSING,
    SPREADSHEET_ERROR,
    TEXT,
    VALUES,
    count_values,
    kind_of,
    shape,
)
from .lines import Lines

WHITESPACE = " "
ONE_COLUMN = "\n"
# Ties go to the first: a tab is never part of a number, but a comma may be.
_SEPARATORS = ("\t", ";", "|", WHITESPACE, ",", ONE_COLUMN)
_SEPARATOR_NAMES = {"tab": "\t", r"\t": "\t", "space": " ", r"\s+": " ", "none": "\n"}
_SAMPLED_LINES = 200  # enough to choose the separator
_LONGEST_QUOTED_CELL_IN_LINES = 20  # so that a stray quote cannot swallow the table
_HEAD_BYTES = 1 << 15  # at the start, where every line is split to find the header
_HEAD_LINES = 5, 150  # the fewest and the most lines that this head may have


class Row(NamedTuple):
    """A line that is not blank, or the first of a run of plain lines of data.

    A comment is split too, as it may be the header.
    """

    line: int
    cells: list[str]
    kinds: str
    is_comment: bool = False
    n_lines: int = 1
    n_rows: int = 1

    @property
    def last_line(self) -> int:
        return self.line + self.n_lines - 1

    @property
    def width(self) -> int:
        """The number of cells, up to the last that is not empty."""
        return len(self.kinds.rstrip(EMPTY))

    @property
    def fewest_names(self) -> int:
        """A header over such data may leave one column unnamed."""
        return max(self.width - 1, min(self.width, 2))


def choose_separator(lines: Lines, options: Options, report: Report) -> str:
    """Return the separator asked for, else the one that uncovers most digits."""
    if (sep := options.sep) is not None:
        separator = _SEPARATOR_NAMES.get(sep, sep)
        if len(separator) != 1:
            raise ValueError(
                f"sep must be one character, 'tab', 'space' or 'none'; got {sep!r}."
            )
        return separator
    filled = np.flatnonzero(lines.lengths() > 1) + lines.kept.start
    head = (lines[at] for at in filled[:_SAMPLED_LINES].tolist())
    if (first := next(filter(str.strip, head), None)) is None:
        raise ValueError("The file is empty, or every line of it is skipped.")
    if declared := re.fullmatch(r'"?sep=(.)"?', first):
        return declared[1]
    sample = filled[:: len(filled) // _SAMPLED_LINES + 1].tolist()
    shapes = Counter(shape(lines[at][:400]) for at in sample)
    scores = {
        separator: sum(n * _digits_in_values(s, separator) for s, n in shapes.items())
        for separator in _SEPARATORS
    }
    best = max(scores, key=scores.__getitem__)
    # Spaces also uncover the digits in titles and remarks, which proves nothing.
    rival = max("\t;|", key=scores.__getitem__)
    if best == WHITESPACE and scores[rival] > max(scores[best] / 2, scores[","]):
        return rival
    if best == "," and scores[ONE_COLUMN] >= scores[","]:
        return _settle_lone_comma([first, *head], options.decimal, report)
    return best


def _digits_in_values(line: str, separator: str) -> int:
    cells = split(line, separator)
    if len(cells) < 2 and separator != ONE_COLUMN:
        return 0
    values = [cell for cell in cells if kind_of(cell) in VALUES]
    if separator == WHITESPACE:
        words = [cell for cell in cells if kind_of(cell) == TEXT]
        is_comma_separated = words and any("0," in cell for cell in cells)
        if len(words) > len(values) or is_comma_separated:
            return 0
    return sum(value.count("0") for value in values)


def _settle_lone_comma(lines: list[str], decimal: str | None, report: Report) -> str:
    """Decide whether lines like "12,5" hold two numbers or one."""
    if decimal is not None:
        return ONE_COLUMN if decimal == "," else ","
    head = [split(line, ",") for line in lines if line.strip()]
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


def split_rows(lines: Lines, separator: str, options: Options) -> list[Row]:
    """Split the lines into cells, dropping those that hold nothing."""
    rows, done, comment = [], 0, options.comment
    kinds_of = cache(partial(_kinds_of_line, separator=separator))
    for start, stop, kinds in _stretches(lines, separator, options):
        if (start := max(start, done)) < stop and kinds:
            cells, count = split(lines[start], separator), stop - start
            rows.append(Row(start + 1, cells, kinds, False, count, count))
            continue
        for at, line in enumerate(lines.each(start, stop), start):
            if at < done:
                continue
            is_comment, done = False, at + 1
            if line.count('"') % 2:
                line, done = _with_continuation(lines, at, separator)
            if comment and comment in line:
                line, is_comment = _strip_comment(line, separator, comment)
            is_comment = is_comment or bool(comment and line.startswith(("//", '"//')))
            if found := kinds_of(shape(line)):
                cells = split(line, separator)
                rows.append(Row(at + 1, cells, found, is_comment, done - at))
    return rows


def _stretches(
    lines: Lines, separator: str, options: Options
) -> list[tuple[int, int, str]]:
    """Cut the lines into runs of plain data, with their usual kinds, and the rest."""
    start, stop = lines.kept.start, lines.kept.stop
    if start >= stop:
        return []
    longest = lines[start + int(lines.lengths().argmax())]
    options.limit(len(split(longest, separator)), "columns")
    options.limit(len(longest), "bytes in a line")
    head = start + int(np.clip(lines.after(start, _HEAD_BYTES) - start, *_HEAD_LINES))
    head = min(max(head, (options.header_line or 0) + 1), stop)
    stretches, n_odd = [(start, head, "")], 0
    for first, plain, usual in _plain_lines(lines, head, separator, options.comment):
        edges = [0, *(np.flatnonzero(np.diff(plain)) + 1).tolist(), len(plain)]
        n_odd += len(edges) // 2 + int(np.sum(~plain))
        options.limit(n_odd, "lines unlike their neighbours")
        stretches += [
            (first + a, first + b, usual if plain[a] else "")
            for a, b in pairwise(edges)
        ]
    return stretches


def _plain_lines(
    lines: Lines, start: int, separator: str, comment: str | None
) -> Iterator[tuple[int, np.ndarray, str]]:
    """Flag the lines of each block that are like its usual row of data."""
    known: dict[bytes, str] = {}
    for first, codes, outlines in lines.outlines(start, separator + (comment or "")):
        examples = np.empty(len(outlines), int)
        examples[codes[::-1]] = first + np.arange(len(codes))[::-1]
        kinds = [
            known.get(outline) or _kinds_if_plain(lines[at], separator, comment)
            for outline, at in zip(outlines, examples, strict=True)
        ]
        known = dict(zip(outlines, kinds, strict=True))
        usual = kinds[np.argmax(np.bincount(codes) * list(map(bool, kinds)))]
        alike = [len(k) == len(usual) > 0 and k[0] == usual[0] for k in kinds]
        yield first, np.array(alike)[codes], usual


def _kinds_if_plain(line: str, separator: str, comment: str | None) -> str:
    """Return the kinds of a line of data that pandas will split as we do."""
    is_remarked = comment and _strip_comment(line, separator, comment)[0] != line
    if is_remarked or line.count('"') % 2 or not separator.isascii():
        return ""
    kinds = _kinds_of_line(shape(line), separator)
    return kinds if count_values(kinds) else ""


def _kinds_of_line(line: str, separator: str) -> str:
    if line == '""':  # how a missing value is written in a single column
        return MISSING
    kinds = "".join(map(kind_of, split(line, separator)))
    return kinds if kinds.strip(EMPTY) else ""


def _strip_comment(line: str, separator: str, comment: str) -> tuple[str, bool]:
    """Remove the marks from a comment line, or the remark that ends a line of data."""
    start = line.lstrip(" ")
    if start.startswith(comment) and not SPREADSHEET_ERROR.match(start):
        marks = rf"(^|{re.escape(separator)})(?:{re.escape(comment)})+"
        return re.sub(marks, r"\1", start), True
    data, mark, remark = line.partition(f" {comment} ")
    hides_cells = separator != WHITESPACE and separator in remark
    if mark and data[-1:].isdigit() and '"' not in data and not hides_cells:
        return data, False
    return line, False


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == WHITESPACE else separator)
    if separator == ONE_COLUMN:
        return [line.strip().strip('"')]
    if separator == WHITESPACE:
        line = line.replace("\t", " ").strip()
    if line[0] == line[-1] == '"':  # a shortcut for files that quote every cell
        cells = line[1:-1].split(f'"{separator}"')
        if line.count('"') == 2 * len(cells):
            return cells
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell too long to be one
        return line.split(separator)


def _with_continuation(lines: Lines, at: int, separator: str) -> tuple[str, int]:
    """Return a record whose quote runs on, and the next line. Strays join nothing."""
    boundary, line = re.escape(separator), lines[at]
    if re.search(rf'(?:^|{boundary}) *"(?:[^"]|"")++$', line):
        stop = min(at + _LONGEST_QUOTED_CELL_IN_LINES, lines.kept.stop)
        rest = lines.each(at + 1, stop)
        quoted = [i for i, other in enumerate(rest) if other.count('"') % 2]
        closes = rf'(?:[^"]|"")*(?<!{boundary})"(?:{boundary}|$)'
        if quoted and re.match(closes, rest[quoted[0]]):
            return " ".join([line, *rest[: quoted[0] + 1]]), at + quoted[0] + 2
    return line, at + 1
