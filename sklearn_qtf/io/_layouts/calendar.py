"""Dates that are spread over columns: a year, a month and so on."""

import re

import numpy as np
import pandas as pd

from .._sheet.cells import DATE
from .._sheet.columns import NONE, Column

# The names of each part, and its least and greatest value.
_PARTS = {
    "year": (r"year|yr|yy|yyyy", 0, 2200),
    "month": (r"month|mon?|mm", 1, 12),
    "day": (r"day|dy|dd|da", 1, 31),
    "hour": (r"hour|hr|hh", 0, 2400),
    "minute": (r"minute|min|mn|mm", 0, 59),
    "second": (r"second|sec|ss", 0, 60),
    "doy": (r"doy|day|day.?of.?year|j(?:ulian)?.?day", 1, 367),
}
Parts = dict[str, Column]


def date_from_parts(columns: list[Column]) -> list[Column]:
    """Return the date and the columns that make it, which are now set aside."""
    columns = [column for column in columns[:64] if column.is_numeric]
    parts = _named(columns) or _unnamed(columns)
    if not parts or (times := _instants(parts)).isna().mean() > 0.5:
        return []
    year = parts["year"]
    for column in columns:  # the same again, as a decimal year
        is_twin = (abs(column.values - year.values - 0.5) <= 0.5).all()
        column.is_aside |= bool(is_twin) or column in parts.values()
    date = Column("", DATE, year.read_cells, NONE, times=times, name="date")
    return [date, *parts.values()]


def _suits(column: Column, unit: str) -> bool:
    _, low, high = _PARTS[unit]
    is_within = np.mean((column.values < low) | (column.values > high)) < 0.05
    return bool(is_within) and (unit in ("second", "doy") or column.is_whole)


def _named(columns: list[Column]) -> Parts:
    parts: Parts = {}
    for column in columns:
        title = column.title.strip("#% ").lower()
        for unit, (names, *_) in _PARTS.items():
            is_named = unit not in parts and re.fullmatch(names, title)
            if is_named and _suits(column, unit):
                parts[unit] = column
                break
    if "hour" not in parts:  # "min" is then a minimum, and "mm" rain
        parts = {u: c for u, c in parts.items() if u not in ("minute", "second")}
    return parts if "year" in parts and parts.keys() & {"month", "doy"} else {}


def _unnamed(columns: list[Column]) -> Parts:
    """Take the first columns, if the dates they make rise from each row to the next."""
    parts: Parts = {}
    for unit, column in zip(list(_PARTS)[:6], columns[:-1], strict=False):
        if column.n_numbers < 12 or not _suits(column, unit):
            break
        if column.title and not _has_decimal_date(columns):
            break
        parts[unit], years = column, columns[0].values
        if not years[0] >= 1800 or np.mean(np.diff(years) == 0) < 0.8:
            break
        if (np.diff(_instants(parts)) > np.timedelta64(0, "s")).all():
            return parts
    return {}


def _has_decimal_date(columns: list[Column]) -> bool:
    """Tell whether a column bears out that the first two are a year and a month."""
    middle = columns[0].values + (columns[1].values - 0.5) / 12
    return any((abs(c.values - middle) < 1 / 12).all() for c in columns[2:])


def _instants(columns: Parts) -> pd.Index:
    parts = {unit: column.values for unit, column in columns.items()}
    year = parts["year"]
    year = year + np.select([year < 69, year < 100], [2000, 1900], 0)
    by_count = "doy" in parts and not {"month", "day"} <= parts.keys()
    month, day = (1 if by_count else parts.get(unit, 1) for unit in ("month", "day"))
    days = pd.DataFrame({"year": year, "month": month, "day": day})
    hour, minute, second = (parts.get(u, 0) for u in ("hour", "minute", "second"))
    if np.nanmax(hour) > 24:  # as loggers write 1330 for half past one
        hour, minute = np.divmod(hour, 100)
    count = parts["doy"] - 1 if by_count else np.zeros(len(year))
    hour = hour + 24 * (np.floor(count) if "hour" in parts else count)
    seconds = 3600 * hour + 60 * minute + second
    elapsed = pd.to_timedelta(np.where(abs(seconds) < 4e7, seconds, np.nan), "s")
    return pd.DatetimeIndex(pd.to_datetime(days, errors="coerce")) + elapsed
