"""Which of the rows above a table names its columns, and the names it gives."""

import re

import numpy as np

from .._sheet.cells import (
    CLOCK,
    DATE,
    EMPTY,
    MISSING,
    NUMBER,
    TEXT,
    count_values,
    kind_of,
    to_float,
)
from .rows import WHITESPACE, Row, split

_ROWS_SEARCHED = 8  # above the data: room for names, units and remarks
_KEY_OF_NAMES = r"(?i) *(?:column\w*|labels|fields):=?"  # in a comment that lists them
_UNIT = re.compile(
    r"|[(\[].*[)\]]|.{0,6}[%°µμ/].{0,6}|-+|=+|units?|[kmnpuc]?(?:[smgvawl]|pa|hz|au)"
    r"|sec|min|h|deg ?[cf]?|[ck]|pp[mbt]v?|cm\^?-1|1/cm|counts?|cps|a\.u\.|m?bar|hpa"
    r"|volts?|k?ev|(?:ccd )?cts|unitless|(?:yy|hh|dd)[-ymdhs:/. ]+"
    r"|utc|[mnuµμ]g ?(?:m|l|kg)\^?-?\d|ntu|psu|ts|rn|smp|avg|tot|wvc|tmx|tmn",
    re.IGNORECASE,
)


def find_header(above: list[Row], typical: Row, separator: str) -> Row | None:
    """Return the row that names the columns of data shaped like ``typical``."""
    plain = [row for row in above if not row.is_comment and TEXT in row.kinds]
    nearest = plain[: -_ROWS_SEARCHED - 1 : -1]
    stack = [align(row, typical, separator) for row in nearest]
    if header := _header_in_stack(stack, typical, separator):
        return header
    for row in reversed(above[-_ROWS_SEARCHED:]):
        if (names := _listed_names(row, separator)).width == typical.width:
            return names
    comments = [row for row in above[-_ROWS_SEARCHED:] if _may_name(row)]
    stack = [align(row, typical, separator) for row in reversed(comments)]
    stack = [row for row in stack if row.width == typical.width and TEXT in row.kinds]
    return _header_in_stack(stack, typical, separator)


def _listed_names(row: Row, separator: str) -> Row:
    """Keep only the names of a comment like "# Columns: t y"."""
    key = row.is_comment and re.match(_KEY_OF_NAMES, separator.join(row.cells))
    text = key.string[key.end() :].removeprefix(separator) if key else ""
    cells = split(text, separator)
    kinds = "".join(map(kind_of, cells))
    return row._replace(cells=cells, kinds=kinds if TEXT in kinds else "")


def _may_name(row: Row) -> bool:
    """Tell whether a row is a comment other than a setting like "# Source: lab"."""
    return row.is_comment and not re.search(r":([ =]|$)| = ", row.cells[0])


def _header_in_stack(stack: list[Row], typical: Row, separator: str) -> Row | None:
    """Choose among the rows above the data, given nearest first."""
    for k, (row, upper) in enumerate(zip(stack, [*stack[1:], None], strict=False)):
        upper_is_alike = upper is not None and upper.width == row.width
        if _is_under_names(stack[k:], typical, separator):
            continue
        # A block of settings has rows of one width, which need not be the data's.
        is_odd = count_values(row.kinds) > 0 or row.width > len(typical.kinds)
        if not _spans(row, typical, separator) or (is_odd and upper_is_alike):
            return None
        return row
    return None


def _spans(row: Row, typical: Row, separator: str) -> bool:
    """Tell whether a row has about one cell per column, unlike a title."""
    if separator == WHITESPACE or count_values(row.kinds):
        return typical.width <= row.width <= len(typical.kinds)
    return row.width >= typical.fewest_names


def _is_under_names(stack: list[Row], typical: Row, separator: str) -> bool:
    """Tell whether the first row holds units, or a damaged reading, below the names."""
    if len(stack) < 2:
        return False
    row, upper = stack[:2]
    if max(row.width, upper.width) > len(typical.kinds) or count_values(upper.kinds):
        return False
    spans = _spans(upper, typical, separator)
    if count_values(row.kinds):
        return spans and any(map(str.isdigit, row.cells[0]))
    cells, names = ([c.strip() for c in r.cells[: r.width]] for r in (row, upper))
    if _is_under_names(stack[1:], typical, separator):  # a second row of units
        return len(set(cells)) < len(cells) or _are_units(cells)
    repeats = len(set(cells)) < len(cells) and len(set(names)) == len(names)
    return spans and all(names[1:]) and (repeats or _are_units(cells))


def _are_units(cells: list[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def holds_positions(rows: list[Row]) -> bool:
    """Tell whether the first row is no reading, but the axis of spectra below it."""
    first, others = rows[0], rows[1 :: len(rows) // 20 + 1]
    at = [i for i, kind in enumerate(first.kinds) if kind == NUMBER][:200]
    if len(at) < 3 or not others or first.n_rows > 1:
        return False

    def steps(row: Row) -> np.ndarray:
        cells = [row.cells[i] if i < len(row.cells) else "" for i in at]
        values = np.array([to_float(cell) for cell in cells])
        known = values[np.isfinite(values)]
        return np.diff(known) if len(known) >= 3 else np.zeros(1)

    def one_way(row: Row) -> bool:
        return abs(np.sign(steps(row)).mean()) > 0.9

    def is_even(row: Row) -> bool:
        return bool(np.ptp(steps(row)) <= abs(steps(row)).min() / 4)

    def is_like_first(row: Row) -> bool:
        return one_way(row) and (is_even(row) or not is_even(first))

    if not one_way(first) or 2 * sum(map(is_like_first, others)) > len(others):
        return False
    # A few numbers rise by chance, so the cells before them must be no data either.
    has_corner = at[0] > 0 and all(row.cells[0] != first.cells[0] for row in others)
    is_blank = not first.kinds[: at[0]].strip(EMPTY)
    is_label = first.kinds[0] == TEXT and is_even(first)
    return len(at) >= 12 or (has_corner and (is_blank or is_label))


def align(row: Row, typical: Row, separator: str) -> Row:
    """Line up a header that was split into more or fewer cells than the data."""
    cells = list(zip(row.cells, row.kinds, strict=True))
    if names := _split_otherwise(row, typical, separator):
        spare = len(typical.kinds) - len(names)
        cells = [(name, TEXT) for name in names] + [("", MISSING)] * spare
    elif row.width > (typical.width if row.is_comment else len(typical.kinds)):
        cells = [(cell, kind) for cell, kind in cells if kind != EMPTY]
        if separator == WHITESPACE:
            names = re.findall(r"\S+(?: [(\[].{0,60}?[)\]])?", " ".join(row.cells))
            cells = [(name, TEXT) for name in names]
        if len(cells) != typical.width:
            return row
    elif len(cells) == len(typical.kinds) - 1 and separator == WHITESPACE:
        # One name over a date and its time of day; or, as R writes, none over labels.
        if DATE + CLOCK in typical.kinds:
            cells.insert(typical.kinds.index(CLOCK), ("", EMPTY))
        elif len(cells) > 1:
            cells.insert(0, ("", EMPTY))
    return row._replace(
        cells=[cell for cell, _ in cells], kinds="".join(kind for _, kind in cells)
    )


def names_by_alignment(above: list[str], data: str) -> list[str]:
    """Name columns of fixed width by the words over them, which may take several lines.

    Only lines that leave the first two columns unnamed count: their words cannot be
    matched to the columns by number.
    """
    spans = np.array([cell.span() for cell in re.finditer(r"\S+", data)])
    names = [""] * len(spans)
    for line in reversed(above if len(spans) > 2 else []):
        words = list(re.finditer(r"\S+", re.sub(r"^\S(?= )", " ", line)))
        if not words or words[0].start() < spans[1, 1]:
            break
        for word in reversed(words):
            ends = np.minimum(spans[:, 1], word.end())
            at = np.argmax(ends - np.maximum(spans[:, 0], word.start()))
            names[at] = f"{word[0]} {names[at]}".strip()
    return names if 2 * sum(kind_of(n) == TEXT for n in names) >= len(names) else []


def _split_otherwise(row: Row, typical: Row, separator: str) -> list[str]:
    """Return the names in a row that has another separator than the data."""
    text = separator.join(row.cells)
    for mark in ";,\t|" if separator == WHITESPACE or row.width == 1 else "":
        names = [name.strip() for name in text.rstrip(mark + " ").split(mark)]
        # Some loggers append columns that they do not name. A title's commas differ.
        fewest = typical.width / 2 if text.endswith(";") else typical.width
        if max(fewest, 2) <= len(names) <= len(typical.kinds) and mark != separator:
            return names if all(kind_of(name) == TEXT for name in names) else []
    return []
