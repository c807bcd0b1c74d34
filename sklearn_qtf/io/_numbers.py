"""From cells to numbers: the decimal mark, thousands and missing values."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._cells import GROUP_MARKS, MISSING_WORDS, TO_ASCII
from ._report import Report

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
_VOTES_NEEDED, _MOST_APART = 20, 100


def choose_decimals(
    columns: Sequence[Sequence[str]], separator: str, report: Report
) -> list[str]:
    """Return each column's decimal mark, from its own cells or else its neighbours'."""
    if len(columns) > _MOST_APART:  # so many come from one instrument
        pooled = [cell for cells in columns for cell in cells]
        return [evident_mark(pooled) or _guess_mark([pooled], separator, report)] * len(
            columns
        )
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
    report.warn(
        f"The mark in {example!r} may set off decimals or thousands. Read it as "
        f"{to_float(example, mark):g}; pass decimal={_OTHER_MARK[mark]!r} if that is "
        f"wrong, or decimal={mark!r} to confirm."
    )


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


def to_float(cell: str, decimal: str) -> float:
    if _OTHER_MARK[decimal] not in cell and "_" not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    cell = cell.strip().translate(TO_ASCII)
    if _NUMBER[decimal].fullmatch(cell) and re.match(r"[-+]?[.,]?\d", cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return math.nan
