"""What the caller asks for, the limits that follow, and what is reported back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Key = str | int
MAX_BYTES = 100_000_000  # by default, as reading takes several times that in memory
MOST_COLUMNS = 80_000  # each is a Python object, and costs time however short it is
EXPORT = "Export it as CSV from the program that wrote it."
# Few bytes can still hold too many things. A higher max_bytes raises these in step.
_MOST = {
    "lines": 5_000_000,
    "lines unlike their neighbours": 1_000_000,
    "columns": MOST_COLUMNS,
    "bytes in a line": 4_000_000,
    "cells": 50_000_000,
    "bytes once unpacked": 5 * MAX_BYTES,
}


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series`."""

    x: Key | Literal[False] | None
    columns: Key | Iterable[Key] | None
    by: Key | Iterable[Key] | Literal[False] | None
    layout: str
    sep: str | None
    decimal: str | None
    encoding: str | None
    header_line: int | Literal[False] | None
    skiprows: int
    skipfooter: int
    table: int | str | None
    comment: str | None
    na_values: frozenset[str]
    dayfirst: bool | None
    date_format: str | None
    max_bytes: int | None

    def __post_init__(self) -> None:
        if self.layout not in ("auto", "columns", "rows"):
            raise ValueError(
                f"layout must be 'auto', 'columns' or 'rows'; got {self.layout!r}."
            )
        if self.layout == "rows" and self.x is not None:
            raise ValueError(
                "With layout='rows' the header holds the positions, not x=."
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        line = self.header_line
        if line is not None and line is not False and line < 1:
            raise ValueError(
                f"header_line counts from 1, or is False for no header; got {line}."
            )
        if min(self.skiprows, self.skipfooter) < 0:
            raise ValueError("skiprows and skipfooter cannot be negative.")

    def limit(self, count: int, things: str) -> None:
        """Refuse a file that has too many of these things."""
        most = _MOST[things] * max(self.max_bytes or 0, MAX_BYTES) // MAX_BYTES
        if self.max_bytes is not None and count > most:
            raise ValueError(
                f"The file holds more than {most:,} {things}. Split it, or pass a "
                f"max_bytes= above {MAX_BYTES:,}, which raises this limit in step."
            )

    def limit_table(self, n_rows: int, width: int) -> None:
        self.limit(n_rows, "lines")
        self.limit(width, "columns")
        self.limit(n_rows * width, "cells")


@dataclass
class Report:
    """Warnings, held back until the file has been read, and the rows lost."""

    warnings: list[str] = field(default_factory=list)
    rows_left_out: int = 0

    def warn(self, message: str) -> None:
        if message not in self.warnings[-3:]:
            self.warnings.append(message)

    def guess(self, message: str, option: str, taken: object, other: object) -> None:
        """Warn of a choice between two values of an option."""
        self.warn(
            f"{message}; pass {option}={other!r} if that is wrong, or "
            f"{option}={taken!r} to confirm."
        )

    def leave_out(self, lines: Sequence[int], reason: str) -> None:
        if lines:
            self.rows_left_out += len(lines)
            self.warn(f"Left out {count(lines, 'row')} {reason}.")


def count(lines: Sequence[int], noun: str) -> str:
    """Say how many things there are and where: "2 rows (lines 4, 9)"."""
    plural = "s" if len(lines) > 1 else ""
    return f"{len(lines):,} {noun}{plural} (line{plural} {shorten(lines, 3)})"


def shorten(items: Sequence[object], limit: int) -> str:
    """List the first few items."""
    return ", ".join(map(str, items[:limit])) + (", ..." if items[limit:] else "")


def one_or_more(given: Any) -> Iterable:
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    return [given] if is_one else given
