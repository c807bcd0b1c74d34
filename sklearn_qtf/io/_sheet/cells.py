"""What a cell looks like, and the number in it: decimal mark, thousands, missing.

A row is described by a string of one kind per cell, such as "dnn" for a date and two
numbers. The layout of a file is worked out from these strings alone.
"""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._request import Report

NUMBER, DATE, CLOCK, TEXT, MISSING, EMPTY = "n", "d", "c", "t", "?", "-"
VALUES = NUMBER + DATE + CLOCK

# fmt: off
MISSING_WORDS = frozenset({
    "", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null",
    "none", "nil", "missing", "\\n", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}",
    ".", "?",
})
# fmt: on
SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/\d!|[A-Z]+[!?])")
GROUP_MARKS = " '\xa0\u2009\u202f\u2019"

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
DAY_PATTERN = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)|\d{{4}}[- /]{_MONTH}[- /]\d\d?"
    rf"|{_MONTH}[- /]+\d\d?[- /,]+\d{{4}})"
)
CLOCK_PATTERN = (
    r"(?P<hour>\d{1,6}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    r"\s*(?:(?P<zone>z|utc|gmt)|[a-z]{1,3}t\b)?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_PATTERNS = {
    DATE: rf"{_WEEKDAY}{DAY_PATTERN}(?:[t_, ]+{CLOCK_PATTERN})?|\d{{4}}-\d\d"
    rf"|{_WEEKDAY}{_MONTH} +\d\d? [\d:]+ \d{{4}}",
    CLOCK: CLOCK_PATTERN,
    # A censored reading or a failed formula still marks its row as data.
    NUMBER: r"(?:[<>] ?)?[-+]?(?:inf(?:inity)?|"
    rf"(?:(?:\d{{1,3}}(?:[.,{GROUP_MARKS}]\d{{3}})+|\d+)(?:\.\d*|,\d+)?|[.,]\d+)"
    rf"(?:[ed][-+]?\d+)?)|{SPREADSHEET_ERROR.pattern}",
}
_KINDS = {kind: re.compile(text, re.IGNORECASE) for kind, text in _PATTERNS.items()}
_LONGEST_VALUE = 80  # characters: a longer cell is text, without trying the patterns
# Full-width forms, as East Asian keyboards type them, and the typographic minus.
TO_ASCII = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}
_SAME_DIGIT = str.maketrans("123456789", "0" * 9)
_OTHER_MARK = {".": ",", ",": "."}
_GROUP_MARKS = {mark: other + GROUP_MARKS for mark, other in _OTHER_MARK.items()}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|\d*)(?:[{mark}]\d*)?"
        r"(?:[eEdD][-+]?\d+)?"
    )
    for mark, groups in _GROUP_MARKS.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark + "dD", ".ee", groups)
    for mark, groups in _GROUP_MARKS.items()
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_VOTES_NEEDED = 20  # cells that agree on a decimal mark, after which no more are read
_MOST_APART = 100  # columns that may each have a decimal mark of their own


def shape(text: str) -> str:
    """Make all digits alike, so that a long file has few distinct lines and cells."""
    return text.translate(_SAME_DIGIT)


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """Classify one cell."""
    cell = cell.strip().translate(TO_ASCII)
    if cell.lower() in MISSING_WORDS:
        return MISSING if cell else EMPTY
    if len(cell) > _LONGEST_VALUE:
        return TEXT
    return next((kind for kind, form in _KINDS.items() if form.fullmatch(cell)), TEXT)


@lru_cache(maxsize=4096)
def count_values(kinds: str) -> int:
    """Count the numbers, dates and times of day in a row."""
    return sum(map(kinds.count, VALUES))


def choose_decimals(
    columns: Sequence[Sequence[str]], separator: str, report: Report
) -> list[str]:
    """Return each column's decimal mark, from its own cells or else its neighbours'."""
    if len(columns) > _MOST_APART:  # so many come from one instrument
        pooled = [cell for cells in columns for cell in cells]
        return choose_decimals([pooled], separator, report) * len(columns)
    marks = [evident_mark(cells) for cells in columns]
    if any(marks):
        fallback = max(".,", key=marks.count)
        undecided = [c for c, mark in zip(columns, marks, strict=True) if not mark]
        examples = (_grouped_integer(cells, fallback) for cells in undecided)
        if example := next(filter(None, examples), None):
            _warn_of_mark(example, fallback, report)
    else:
        fallback = _guess_mark(columns, separator, report)
    return [mark or fallback for mark in marks]


def evident_mark(cells: Sequence[str]) -> str | None:
    """Return the mark that most cells need, if any cell reads in only one way."""
    votes = dict.fromkeys(".,", 0)
    for cell in cells:
        if "." in cell or "," in cell:
            valid = [mark for mark in votes if _NUMBER[mark].fullmatch(cell.strip())]
            if len(valid) == 1 and cell.strip() not in MISSING_WORDS:
                votes[valid[0]] += 1
                if votes[valid[0]] == _VOTES_NEEDED:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _guess_mark(
    columns: Sequence[Sequence[str]], separator: str, report: Report
) -> str:
    stripped = (cell.strip() for cells in columns for cell in cells)
    example = next(filter(_EITHER_WAY.fullmatch, stripped), None)
    # Files that group thousands with points are separated by semicolons.
    if example is None or ("." in example and separator != ";"):
        return "."
    mark = "," if "," in example and separator != "," else "."
    _warn_of_mark(example, mark, report)
    return mark


def _grouped_integer(cells: Sequence[str], mark: str) -> str | None:
    """Find one in a column like 998, 999, "1,000", beside others with decimals."""
    if not any(len(cell) == 3 and cell.isdigit() for cell in cells):
        return None
    return next((c for c in cells if mark in c and _EITHER_WAY.fullmatch(c)), None)


def _warn_of_mark(example: str, mark: str, report: Report) -> None:
    doubt = f"The mark in {example!r} may set off decimals or thousands."
    taken = f"Read it as {to_float(example, mark):g}"
    report.guess(f"{doubt} {taken}", "decimal", mark, _OTHER_MARK[mark])


def parse_numbers(
    cells: NDArray, decimal: str, na_values: frozenset[str]
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Return the values, and the rows that hold neither a number nor a missing one."""
    codes, distinct = pd.factorize(cells)
    values = np.array([to_float(cell, decimal) for cell in distinct])
    unread = np.isnan(values)
    words = (cell.strip() for cell in distinct[unread])
    unread[unread] = [
        w.lower() not in MISSING_WORDS and w not in na_values for w in words
    ]
    return values[codes], np.flatnonzero(unread[codes])


def without_codes(values: NDArray, decimal: str, na_values: frozenset[str]) -> NDArray:
    codes = [to_float(word, mark) for word in na_values for mark in {".", decimal}]
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def to_float(cell: str, decimal: str | None = None) -> float:
    """Return NaN for what is no number. Without a mark, any comma is the decimal."""
    decimal = decimal or ("," if "," in cell else ".")
    if _OTHER_MARK[decimal] not in cell and "_" not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    cell = cell.strip().translate(TO_ASCII)
    if _NUMBER[decimal].fullmatch(cell) and re.match(r"[-+]?[.,]?\d", cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return math.nan
