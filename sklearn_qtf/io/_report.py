"""What the stages of the reader have to tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Report:
    """Warnings, held back until the file has been read, and the rows lost."""

    warnings: list[str] = field(default_factory=list)
    rows_left_out: int = 0

    def warn(self, message: str) -> None:
        if message not in self.warnings[-3:]:
            self.warnings.append(message)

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
