"""Which of the rows above a table names its columns, and the names it gives."""

import re
import unicodedata

from sklearn_qtf.io._cells import CLOCK, DATE, EMPTY, TEXT, count_values
from sklearn_qtf.io._rows import WHITESPACE, Row

_ROWS_SEARCHED = 8
_UNIT = re.compile(
    r"|[(\[].*[)\]]|.{0,6}[%°µμ/].{0,6}|-+|=+|units?|[kmnpuc]?(?:[smgvawl]|pa|hz|au)"
    r"|sec|min|h|deg ?[cf]?|[ck]|pp[mbt]v?|cm\^?-1|1/cm|counts?|cps|a\.u\.|m?bar|hpa"
    r"|volts?|k?ev|ts|rn|smp|avg|(?:yy|hh|dd)[-ymdhs:/. ]+",
    re.IGNORECASE,
)


def find_header(above: list[Row], typical: Row, separator: str) -> Row | None:
    """Return the row that names the columns of data shaped like ``typical``."""
    plain = [row for row in above if not row.is_comment and TEXT in row.kinds]
    nearest = plain[: -_ROWS_SEARCHED - 1 : -1]
    stack = [align(row, typical, separator) for row in nearest]
    if header := _header_in_stack(stack, typical, separator):
        return header
    comments = [row for row in above[-_ROWS_SEARCHED:] if _may_name(row)]
    stack = [align(row, typical, separator) for row in reversed(comments)]
    stack = [row for row in stack if row.width == typical.width and TEXT in row.kinds]
    return _header_in_stack(stack, typical, separator)


def _may_name(row: Row) -> bool:
    """Tell whether a row is a comment other than a setting like "# Source: lab"."""
    return row.is_comment and not re.search(r":( |$)", row.cells[0])


def _header_in_stack(stack: list[Row], typical: Row, separator: str) -> Row | None:
    """Choose among the rows above the data, given nearest first."""
    for row, upper in zip(stack, [*stack[1:], None], strict=False):
        upper_is_alike = upper is not None and upper.width == row.width
        if upper and _is_under_names(row, upper, typical, separator):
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
    return row.width >= max(typical.width - 1, min(typical.width, 2))


def _is_under_names(row: Row, upper: Row, typical: Row, separator: str) -> bool:
    """Tell whether a row holds units, or a damaged reading, below the names."""
    is_too_wide = max(row.width, upper.width) > len(typical.kinds)
    if (
        is_too_wide
        or count_values(upper.kinds)
        or not _spans(upper, typical, separator)
    ):
        return False
    if count_values(row.kinds):
        return any(map(str.isdigit, row.cells[0]))
    units = sum(bool(_UNIT.fullmatch(cell.strip())) for cell in row.cells[: row.width])
    return 2 * units >= row.width and EMPTY not in upper.kinds[1 : upper.width]


def align(row: Row, typical: Row, separator: str) -> Row:
    """Line up a header that was split into more or fewer cells than the data."""
    cells = list(zip(row.cells, row.kinds, strict=True))
    if row.width > (typical.width if row.is_comment else len(typical.kinds)):
        cells = [(cell, kind) for cell, kind in cells if kind != EMPTY]
        if separator == WHITESPACE:
            names = re.findall(r"\S+(?: [(\[].*?[)\]])?", " ".join(row.cells))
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


def column_names(header: Row | None, width: int) -> list[str]:
    """Return distinct names; a column without one gets an empty string."""
    cells = header.cells[:width] if header else []
    names: dict[str, None] = {}
    result = []
    for cell in cells + [""] * (width - len(cells)):
        name = stem = unicodedata.normalize("NFC", cell.strip())
        repeats = 0
        while name and name in names:
            repeats += 1
            name = f"{stem}.{repeats}"
        names[name] = None
        result.append(name)
    return result
