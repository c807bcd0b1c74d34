"""One spectrum a row, after its ids or coordinates, under a header of positions."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from ..._series.input.names import AXIS, MOST_SENSORS, POSITION, SPECTRAL, TOTAL
from .._request import Options, Report
from .._sheet.cells import TEXT
from .._sheet.columns import Column, Found, Sheet

# As in "400", "-3,5", "nm400" or "400 cm-1"; a sign stands only at the start.
_NUMBERED = re.compile(r"(\D*?)((?:^-)?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)(\D.*|)")
Points = dict[Column, float]


def read_rows(sheet: Sheet, options: Options, report: Report) -> Found | None:
    columns, is_asked = sheet.columns, options.layout == "rows"
    is_free = options.layout == "auto" and options.x is None and options.columns is None
    if not (is_asked or is_free):
        return None
    by, given = sheet.select_by(options), sheet.select_signals(options)
    candidates = given or [
        c for c in columns if c not in by and c.kind != TEXT and not c.is_time
    ]
    points = _numbered_columns(candidates)
    if not is_asked and (by or not _lies_in_rows(sheet, points, report)):
        return None
    if points:
        positions = pd.Index(list(points.values()))
    else:
        kept = given or [c for c in candidates if c.n_numbers and not c.is_bookkeeping]
        points, positions = dict.fromkeys(kept, 0), pd.RangeIndex(len(kept))
    if not points:
        raise ValueError("Found no columns of numbers to read along the rows.")
    labels = by or [c for c in columns if c not in points and not c.is_empty]
    levels = [column.labels() for column in labels]
    index = pd.MultiIndex.from_arrays(levels) if levels[1:] else (levels or [None])[0]
    values = np.array([column.values for column in points]).T
    frame = pd.DataFrame(values, index, positions, copy=False)
    if levels and len(frame) > 1 and TOTAL.fullmatch(str(levels[0][-1])):
        report.leave_out([int(sheet.lines[-1])], "that sums up the others")
        frame = frame.iloc[:-1]
    while len(frame) > 1 and not sheet.known and _starts_with_axis(frame):
        if (np.diff(frame.columns) == 1).all() and frame.iloc[0].is_unique:
            frame.columns = pd.Index(frame.iloc[0].to_numpy())  # better than pixels
        frame = frame.iloc[1:]
        report.rows_left_out += 1
    return Found(frame, list(points), labels, {"x": None, "layout": "rows"})


def _starts_with_axis(frame: pd.DataFrame) -> bool:
    """Tell whether the first row gives the positions again, in other units."""
    x, (first, last) = frame.columns.to_numpy(float), frame.iloc[[0, -1]].to_numpy()

    def follows_x(row: np.ndarray) -> bool:
        if len(row) < 12 or not np.isfinite(row).all() or not np.ptp(row):
            return False
        steps = np.diff(row)
        return bool((steps >= 0).all() or (steps <= 0).all())

    if not follows_x(first):
        return False
    if AXIS.search(re.sub(r"^\w+/(?=[a-z])", "", str(frame.index[0]))):  # "Sample/nm"
        return True
    # Without such a name, it must be a conversion, and unlike the spectra.
    with np.errstate(all="ignore"):
        fits = [abs(np.corrcoef(first, form)[0, 1]) for form in (x, 1 / x)]
    return any(fit > 0.9999 for fit in fits) and not follows_x(last)


def _numbered_columns(columns: list[Column]) -> Points:
    """Return the columns whose names differ by a rising or falling number alone."""
    matches = {c: m for c in columns if (m := _NUMBERED.fullmatch(c.title))}
    forms = Counter(match.group(1, 3) for match in matches.values())
    usual = max(forms, key=forms.__getitem__, default=None)
    points = {
        column: float(match[2].replace(",", "."))
        for column, match in matches.items()
        if match.group(1, 3) == usual
    }
    if len(points) < 3:
        return {}
    first, second, *_ = points
    if first.n_numbers >= 12 and _is_axis(first) and not second.runs_one_way:
        del points[first]  # a number in the corner, above positions
    return points if abs(np.sign(np.diff([*points.values()])).mean()) > 0.9 else {}


def _is_axis(column: Column) -> bool:
    if column.is_time:
        return column.changes
    return column.runs_one_way and np.mean(column.steps != 0) > 0.9


def _lies_in_rows(sheet: Sheet, points: Points, report: Report) -> bool:
    """Tell whether rows are series, and warn if they may or may not be."""
    columns = [c for c in sheet.columns if not c.is_empty]
    labels = [c for c in columns if c not in points]
    n_rows, width = len(sheet.lines), len(points) or len(columns)
    is_many, axis = width > MOST_SENSORS, _axis_among(labels) if labels else None
    if not points:
        if not is_many or axis or any(c.title for c in columns):
            return False
        return _guess(not columns[0].counts_rows or width > n_rows, sheet, report)
    steps = abs(np.diff([*points.values()]))
    counts = (steps == 1).all() and min(points.values()) in (0, 1)  # as channels do
    is_even = steps.max() <= 2.5 * steps.min()  # unlike PM1, PM2.5 and PM10
    is_short = is_even and n_rows <= 10 * width
    if not counts and axis is None and (is_many or is_short):
        return True
    if not is_many or (axis and (counts or SPECTRAL.search(axis.title))):
        return False
    has_ids = axis is None and any(column.kind == TEXT for column in labels)
    return _guess(width > n_rows or has_ids, sheet, report)


def _axis_among(labels: list[Column]) -> Column | None:
    """Return a column that would serve as the positions of series down the others."""
    first = labels[0]
    named = [c for c in labels if c.is_time or POSITION.search(c.title)]
    is_id = first.counts_rows or first.is_bookkeeping or not first.is_numeric
    return next(filter(_is_axis, named if is_id else [*named, first]), None)


def _guess(in_rows: bool, sheet: Sheet, report: Report) -> bool:
    taken, other = ("rows", "columns") if in_rows else ("columns", "rows")
    either = f"{len(sheet.lines):,} rows or in the {len(sheet.columns):,} columns"
    message = f"The series may lie in the {either}. Read them as {taken}"
    report.guess(message, "layout", taken, other)
    return in_rows
