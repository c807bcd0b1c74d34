"""From cells to dates and times of day."""

import re
import warnings
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from .._request import Report
from .cells import CLOCK_PATTERN, DATE, DAY_PATTERN, kind_of, shape

# The start of each count of time, and its unit in milliseconds.
EPOCHS = {"excel": ("1899-12-30", 86_400_000), "unix": ("1970-01-01", 1000)}

_SAMPLE = 1000  # cells that are parsed in Python, which is slow, to find the format
_CLOCK = re.compile(CLOCK_PATTERN, re.IGNORECASE)
_DAY = re.compile(rf"\b{DAY_PATTERN}(?!\d)", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d\d|\d{4})")
_ISO = re.compile(r"0000-00-00(?:[T ]00:00(?::00(?:\.0+)?)?(Z|[-+]00:?00)?)?")


def parse_dates(
    cells: NDArray, dayfirst: bool | None, preamble: str, report: Report
) -> tuple[pd.Index, bool | None]:
    """Return the instants, NaT where unreadable, and the day order if it mattered.

    A sample is read here. If one format gives the same, pandas reads the rest by it.
    """
    sample = cells[:: len(cells) // _SAMPLE + 1]
    known, order = _parse_each(sample, dayfirst, preamble, report)
    if len(sample) == len(cells):
        return known, order
    form = _format_of(sample, known, bool(order))
    index = _with_format(cells, form) if form else None
    if index is not None and not index.hasnans:
        return index, order
    dayfirst = dayfirst if order is None else order
    if index is not None:
        rest = index.isna()
        others, _ = _parse_each(cells[rest], dayfirst, preamble, report)
        if others.isna().all():
            return index, order
        if others.tz == index.tz:
            rows = np.r_[np.flatnonzero(~rest), np.flatnonzero(rest)]
            return index[~rest].append(others)[np.argsort(rows)], order
    return _parse_each(cells, dayfirst, preamble, report)


def _format_of(sample: NDArray, known: pd.Index, dayfirst: bool) -> str | None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Parsing dates in")
        form = guess_datetime_format(sample[len(sample) // 2], dayfirst)
    if form is None or "%Z" in form:
        return None
    found = _with_format(sample, form)
    agrees = found.tz == known.tz and ((found == known) | found.isna()).all()
    return form if agrees else None


def _parse_each(
    cells: NDArray, dayfirst: bool | None, preamble: str, report: Report
) -> tuple[pd.Index, bool | None]:
    texts = [cell.strip() for cell in cells]
    shapes = set(map(shape, texts))
    if all(_ISO.fullmatch(form) for form in shapes if kind_of(form) == DATE):
        return _from_iso(texts, report), None
    parts = {text: _split_day_and_clock(text) for text in dict.fromkeys(texts)}
    days = list(dict.fromkeys(day for day, _ in parts.values()))
    year_last = [day for day in days if _YEAR_LAST.fullmatch(day)]
    if not year_last:
        dayfirst = None
    elif dayfirst is None:
        dayfirst = _choose_day_order(year_last, preamble, report)
    dates = {day: _to_date(day, bool(dayfirst)) for day in days}
    spelled = {day: str(value) for day, value in dates.items() if value}
    iso = {
        text: spelled[day] + clock if day in spelled else ""
        for text, (day, clock) in parts.items()
    }
    return _from_iso([iso[text] for text in texts], report), dayfirst


def parse_with_format(cells: NDArray, date_format: str) -> pd.Index:
    """Return the instants that ``cells`` spell in a ``strptime`` format."""
    return _with_format([cell.strip() for cell in cells], date_format)


def _with_format(cells: Any, form: str) -> pd.Index:
    texts, has_zone = pd.Index(cells, object, copy=False), "%z" in form.lower()
    return pd.to_datetime(texts, format=form, errors="coerce", utc=has_zone)


def count_from_epoch(counts: NDArray[np.float64], epoch: str) -> pd.Index:
    """Return the instants, to the millisecond, for a spreadsheet's or Unix's counts."""
    origin, unit = EPOCHS[epoch]
    elapsed = np.round(counts * unit)
    return pd.to_datetime(elapsed, unit="ms", origin=origin, errors="coerce")


def parse_clocks(cells: NDArray) -> pd.Index:
    """Return times of day as durations, counting on past midnight."""
    codes, distinct = pd.factorize(cells)
    matches = (_CLOCK.fullmatch(cell.strip()) for cell in distinct)
    seconds = np.array([_seconds(m) if m else np.nan for m in matches])[codes]
    known = np.flatnonzero(~np.isnan(seconds))
    day = 86_400
    if np.all(seconds[known] < day):
        seconds[known[1:]] += day * np.cumsum(np.diff(seconds[known]) < -day / 2)
    return pd.to_timedelta(np.round(seconds * 1e9), unit="ns")


def _seconds(clock: re.Match[str]) -> float:
    fraction = float(f"0.{clock['fraction'] or 0}")
    if clock["fraction"] and not clock["second"]:  # minutes and seconds, as in 12:34.5
        return 60 * int(clock["hour"]) + int(clock["minute"]) + fraction
    minutes = 60 * _hour(clock) + int(clock["minute"])
    return 60 * minutes + int(clock["second"] or 0) + fraction


def _hour(clock: re.Match[str]) -> int:
    if clock["half"]:
        return int(clock["hour"]) % 12 + 12 * (clock["half"] in "pP")
    return int(clock["hour"])


def _split_day_and_clock(text: str) -> tuple[str, str]:
    """Return the day as written, and the time of day as the tail of an ISO date."""
    clock = _CLOCK.search(text)
    if clock is None:
        return text, ""
    day = f"{text[: clock.start()].rstrip('Tt_, ')} {text[clock.end() :]}".strip()
    zone = clock["offset"] or ("Z" if clock["zone"] else "")
    second = f"{clock['second'] or '00'}.{clock['fraction'] or 0}"
    return day, f"T{_hour(clock):02}:{clock['minute']}:{second}{zone}"


def _from_iso(texts: list[str], report: Report) -> pd.Index:
    shapes = list(map(shape, texts))
    forms = {form: _ISO.fullmatch(form) for form in set(shapes)}
    zoned = {bool(match[1]) for match in forms.values() if match} or {False}
    if len(zoned) > 1:
        report.warn("Only some times name a time zone. Took the others to be in UTC.")
    # pandas would also take "2024" or "now" for a date.
    texts = [t if forms[form] else "" for t, form in zip(texts, shapes, strict=True)]
    ends_day = np.array([text[11:16] == "24:00" for text in texts])
    for row in np.flatnonzero(ends_day):
        texts[row] = f"{texts[row][:11]}00{texts[row][13:]}"
    index = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=any(zoned))
    return index + ends_day.astype("m8[D]") if ends_day.any() else index


def _to_date(day: str, dayfirst: bool) -> date | None:
    try:
        if match := _YEAR_LAST.fullmatch(day):
            first, second, year = map(int, match.groups())
            if len(match[3]) == 2:
                year += 2000 if year < 69 else 1900
            return date(year, second, first) if dayfirst else date(year, first, second)
        if _DAY.search(day) or kind_of(day) == DATE:
            return pd.Timestamp(day).date()
    except ValueError:
        pass
    return None


def _dates(days: Iterable[str], dayfirst: bool) -> list[date]:
    return [value for day in days if (value := _to_date(day, dayfirst))]


def _choose_day_order(days: list[str], preamble: str, report: Report) -> bool:
    """Tell whether the day comes first, and warn unless the file settles it."""
    readings = {order: _dates(days, order) for order in (False, True)}
    if len(readings[True]) != len(readings[False]) or readings[True] == readings[False]:
        dayfirst = len(readings[True]) > len(readings[False])
        _check_year_is_last(days, readings[dayfirst], report)
        return dayfirst
    stated = _unambiguous_dates(preamble)
    confirmed = [order for order in readings if stated.intersection(readings[order])]
    if len(confirmed) == 1:
        return confirmed[0]
    spans = {order: max(dates) - min(dates) for order, dates in readings.items()}
    dayfirst = "." in days[0] or spans[True] < spans[False]
    example = next(day for day in days if _to_date(day, True) != _to_date(day, False))
    doubt = f"In dates like {example!r} the day or the month may come first."
    taken = f"Read it as {_to_date(example, dayfirst)}"
    report.guess(f"{doubt} {taken}", "dayfirst", dayfirst, not dayfirst)
    _check_year_is_last(days, readings[dayfirst], report)
    return dayfirst


def _unambiguous_dates(text: str) -> set[date]:
    readings = (
        {*_dates([day], True), *_dates([day], False)} for day in _DAY.findall(text)
    )
    return {dates.pop() for dates in readings if len(dates) == 1}


def _check_year_is_last(days: list[str], dates: list[date], report: Report) -> None:
    """Warn of dates like 24-01-31 if they lie as close together with the year first."""
    if not dates or any(len(day) != 8 or "." in day for day in days):
        return
    other = _dates((f"{day[6:]}/{day[3:5]}/{day[:2]}" for day in days), True)
    if len(other) >= len(dates) and max(other) - min(other) <= max(dates) - min(dates):
        report.warn(
            f"In dates like {days[0]!r} the year may come first. Took it to be last; "
            "pass date_format= if that is wrong, or dayfirst= to confirm."
        )
