"""What a cell looks like, before anything is converted.

A row is described by a string of one kind per cell, such as "dnn" for a date and two
numbers. The layout of a file is worked out from these strings alone.
"""

import re
from functools import lru_cache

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
_LONGEST_VALUE = 80
# Full-width forms, as East Asian keyboards type them, and the typographic minus.
TO_ASCII = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0x2212: ord("-")}
_SAME_DIGIT = str.maketrans("123456789", "0" * 9)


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
