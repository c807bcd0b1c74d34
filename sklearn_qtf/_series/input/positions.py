"""Where along its axis each reading of a series lies."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..scalars import check_number
from .tables import as_numpy_masked

_LARGEST_EXACT_INTEGER = 2**53  # in a float64
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DURATION_TYPES = (str, datetime.timedelta, np.timedelta64, pd.offsets.BaseOffset)


@dataclass(frozen=True, eq=False)
class Positions:
    """The positions of a series' readings, in the caller's order.

    Attributes
    ----------
    values : ndarray of float64
        Times are seconds from the earliest. Numbers are themselves, except that
        integers too large for a float64 are counted from the smallest.
    is_time : bool
        Whether they came from datetimes, timedeltas or periods.
    labels : pandas.Index
        What the caller calls them: the positions given, else the axis labels, else
        0, 1, 2, ...
    """

    values: NDArray[np.float64]
    is_time: bool
    labels: pd.Index
    is_count: bool = False  # nothing gave positions, so `values` are 0, 1, 2, ...

    def take(self, rows: Any) -> "Positions":
        return replace(self, values=self.values[rows], labels=self.labels[rows])


def resolve_positions(
    positions: Any, labels: pd.Index | None, n: int, any_order: bool = False
) -> Positions:
    """Take n positions from `positions`, else from `labels`, else 0, 1, 2, ...

    Labels serve if they are times, or numbers that never turn back; for groups, any
    finite numbers do.
    """
    if positions is not None:
        return _from_argument(as_index(positions), n)
    if labels is None:
        return Positions(np.arange(n, dtype=np.float64), False, pd.RangeIndex(n), True)
    _check_length(labels, n, "The axis labels")
    if (times := as_times(labels)) is not None:
        return Positions(_seconds(times, "the time index"), True, labels)
    numbers = as_numbers(labels)
    if (
        numbers is None
        or not np.isfinite(numbers).all()
        or not (any_order or runs_one_way(numbers))
    ):
        return Positions(np.arange(n, dtype=np.float64), False, labels, True)
    return Positions(numbers, False, labels)


def measure_from(origin: Any, positions: Any) -> NDArray[np.float64]:
    """Return positions as numbers: for times, the seconds since `origin`."""
    positions = [positions] if np.ndim(positions) == 0 else positions
    located = resolve_positions(positions, None, len(positions))
    if located.is_time != (origin is not None):
        kind = "numbers" if origin is None else "times"
        raise ValueError(f"The positions must be {kind}, as those of the fit were.")
    if origin is None:
        return np.asarray(located.labels, float)
    times = as_times(located.labels)
    if (getattr(times, "tz", None) is None) != (getattr(origin, "tz", None) is None):
        raise ValueError(
            "Either these times or those of the fit have no time zone. Give both one, "
            "with tz_localize."
        )
    return np.asarray((times - origin) / pd.Timedelta(seconds=1))


def locate_marks(marks: pd.Index, located: Positions, name: str) -> NDArray[np.float64]:
    """Convert positions, which may be text such as "2024-06-01 12:00", to `values`."""
    if not located.is_time:
        if (numbers := as_numbers(marks)) is None or is_time_index(marks):
            raise ValueError(
                f"{name} must be numbers, as the positions are; got {marks.tolist()}."
            )
        if located.labels.dtype.kind in "iu" and not located.is_count:  # may be shifted
            marks = (
                marks.astype(object) if marks.dtype.kind in "iu" else pd.Index(numbers)
            )
            return (
                np.asarray(marks - int(located.labels.min()), float)
                + located.values.min()
            )
        return np.asarray(marks, float) if marks.dtype.kind in "iu" else numbers
    times = as_times(located.labels)
    assert times is not None
    try:
        if marks.inferred_type in ("integer", "floating", "mixed-integer"):
            raise TypeError("a number has no unit")
        if _has_calendar(first := located.labels[0]):
            marks = as_times(pd.Index([_in_calendar(one, first) for one in marks]))
        if isinstance(times, pd.TimedeltaIndex):
            return (pd.to_timedelta(marks) - times.min()).total_seconds().to_numpy()
        instants = [pd.Timestamp(one) for one in marks]
        instants = [t.tz_localize(times.tz) if t.tz is None else t for t in instants]
        return np.array([(one - times.min()).total_seconds() for one in instants])
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be times like the positions: {error}."
        ) from error


def is_time_index(labels: pd.Index | None) -> bool:
    return labels is not None and as_times(labels) is not None


def to_length(value: Any, is_time: bool, name: str) -> float:
    """Convert a positive number or a duration to the units of `Positions.values`."""
    if not isinstance(value, _DURATION_TYPES):
        return check_number(value, name, low=0, closed="neither")
    seconds = _duration_in_seconds(value)
    if not seconds > 0:
        raise ValueError(
            f"{name} must be a positive number, or a positive duration with a unit "
            f"such as '5min'; got {value!r}."
        )
    if not is_time:
        raise ValueError(
            f"{name}={value!r} is a duration, but the positions are not times. Give a "
            "number instead, or data with a time index."
        )
    return seconds


def _from_argument(labels: pd.Index, n: int) -> Positions:
    _check_length(labels, n, "positions")
    if (times := as_times(labels)) is not None:
        return Positions(_seconds(times, "positions"), True, labels)
    numbers = as_numbers(labels)
    if numbers is None:
        raise ValueError(
            "positions must be numbers or times. Convert text with pandas.to_numeric "
            "or pandas.to_datetime."
        )
    _refuse_unknown(~np.isfinite(numbers), "NaN or infinity", "positions")
    return Positions(numbers, False, labels)


def as_index(positions: Any) -> pd.Index:
    if np.ndim(positions) != 1:
        raise ValueError(
            "positions must be one-dimensional, with one entry per reading; got shape "
            f"{np.shape(positions)}."
        )
    if hasattr(type(positions), "jd1"):  # astropy's Time, or its TimeDelta
        is_span = hasattr(positions, "sec")
        positions = (
            pd.to_timedelta(positions.sec, "s") if is_span else positions.datetime64
        )
    positions = as_numpy_masked(positions)
    if np.ma.isMaskedArray(positions):
        _refuse_unknown(np.ma.getmaskarray(positions), "a masked value", "positions")
    if isinstance(positions, pd.Index | pd.Series | list | tuple):
        return pd.Index(positions)
    array = np.asarray(positions)
    # An Index holds neither float16 nor a foreign byte order.
    dtype = np.float64 if array.dtype.kind == "f" else array.dtype.newbyteorder("=")
    index = pd.Index(array.astype(dtype))
    # polars hands zone-aware times to NumPy as naive UTC.
    zone = getattr(getattr(positions, "dtype", None), "time_zone", None)
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


def as_times(labels: pd.Index) -> pd.DatetimeIndex | pd.TimedeltaIndex | None:
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    content = pd.api.types.infer_dtype(labels, skipna=True)
    if content == "period":
        return pd.PeriodIndex(labels).to_timestamp()
    if labels.dtype.kind == "m" or content in ("timedelta", "timedelta64"):
        return pd.TimedeltaIndex(labels)
    if labels.dtype.kind == "M":
        return pd.DatetimeIndex(labels)
    if content in ("date", "datetime", "datetime64"):
        return pd.to_datetime(labels, utc=True)
    if content == "mixed" and _has_calendar(labels[0]):
        # pandas has no year of 360 days, so count the time in the calendar itself.
        origin = _in_calendar("1970", labels[0])
        return pd.TimedeltaIndex(np.array([one - origin for one in labels], "m8[us]"))
    return None


def _has_calendar(label: Any) -> bool:
    return type(label).__module__.startswith("cftime")


def _in_calendar(mark: Any, like: Any) -> Any:
    """Read a date such as "2000-02-30 12:00" in the calendar of a cftime date."""
    if _has_calendar(mark):
        return mark
    if not re.fullmatch(r"\d{4}(-\d\d?){0,2}([ T]\d\d?(:\d\d){0,2})?", str(mark)):
        raise ValueError(f"{mark!r} is not written as YYYY-MM-DD hh:mm:ss")
    parts = [int(one) for one in re.findall(r"\d+", str(mark))]
    parts += [1] * (3 - len(parts))  # the first month, and its first day
    return type(like)(*parts, calendar=like.calendar, has_year_zero=like.has_year_zero)


def as_numbers(labels: pd.Index) -> NDArray[np.float64] | None:
    """Read labels as numbers, also from text, as in the header of a CSV of spectra."""
    if isinstance(labels, pd.MultiIndex):
        return None
    try:
        numbers = pd.to_numeric(np.asarray(labels))
    except (TypeError, ValueError):
        return None
    if numbers.dtype.kind not in "iuf":
        return None
    floats = numbers.astype(np.float64)
    is_rounded = np.abs(floats).max(initial=0) >= _LARGEST_EXACT_INTEGER
    if numbers.dtype.kind in "iu" and is_rounded:
        return _from_smallest(numbers)
    return floats


def _seconds(
    times: pd.DatetimeIndex | pd.TimedeltaIndex, subject: str
) -> NDArray[np.float64]:
    _refuse_unknown(times.isna(), "NaT", subject)
    # The ticks of zone-aware times count UTC, so clock changes leave no mark.
    ticks = times.astype(np.int64).to_numpy()
    return _from_smallest(ticks) / _TICKS_PER_SECOND[times.unit]


def _from_smallest(integers: NDArray[np.integer]) -> NDArray[np.float64]:
    # Unsigned wrap-around keeps even a span beyond the largest int64 exact.
    unsigned = integers.astype(np.uint64)
    return (unsigned - unsigned[integers.argmin()]).astype(np.float64)


def is_monotonic(values: NDArray) -> bool:
    return bool(((steps := np.diff(values)) >= 0).all() or (steps <= 0).all())


def runs_one_way(numbers: NDArray[np.float64]) -> bool:
    # A few labels that each repeat many times are ids, not positions.
    many = (np.count_nonzero(np.diff(numbers)) + 1) ** 2 >= len(numbers)
    return bool(many) and is_monotonic(numbers)


def _duration_in_seconds(value: Any) -> float:
    """Return NaN for anything that is not a fixed length of time."""
    # pandas would read a bare "5" as five nanoseconds.
    if isinstance(value, str) and pd.notna(pd.to_numeric(value, errors="coerce")):
        return np.nan
    try:
        return float(pd.Timedelta(value) / pd.Timedelta(seconds=1))
    except ValueError:
        return np.nan


def _check_length(labels: pd.Index, n: int, subject: str) -> None:
    if len(labels) != n:
        raise ValueError(
            f"{subject} must have one entry per reading, {n}; got {len(labels)}."
        )


def _refuse_unknown(unknown: NDArray[np.bool_], what: str, subject: str) -> None:
    if unknown.any():
        raise ValueError(
            f"Found {what} in {subject}, first at entry {unknown.argmax()}. Drop the "
            "readings whose position is unknown."
        )
