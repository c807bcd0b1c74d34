"""Choose a table's axis: the index or column with the most distinct positions."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray

from ..messages import warn
from .groups import as_ids, is_row_numbers, split_levels
from .names import AXIS, CALENDAR, CLOCK_LIKE, POSITION, RUNNING, SPECTRAL
from .positions import (
    as_index,
    as_numbers,
    as_times,
    is_monotonic,
    is_time_index,
    runs_one_way,
)
from .tables import as_floats, axis_labels, is_frame, take

_FEWEST_ROWS = 8  # fewer may run one way by chance
_MOST_AXES = 3  # more columns that hint at an axis, as "400 nm", are points along one
_MOST_SURE = 8  # as _MOST_AXES, for names that leave no doubt, such as "Time (s)"
_NEARLY_ALL = 0.9  # a clock that repeats itself now and then is still the axis
_MOST_REPEATS = 10  # readings at one position that may be replicates, or a slow clock
_ROUGH = 0.05  # relative change of slope per step: more is a signal, not a scale
_STRAIGHT = 1e-6  # relative change of slope per step: less is the axis in other units
_SURELY_POSITIONS = "time", "timestamp", "seconds", "wavelength", "wavenumber"


class Candidate(NamedTuple):
    column: int | None  # its number, or None for the index
    name: Any
    values: ndarray
    count: int  # type: ignore[assignment]  # of its distinct positions


def finest(counts: Sequence[int]) -> int:
    """Return the first candidate with about as many distinct positions as any."""
    return int(np.argmax(np.array(counts) >= _NEARLY_ALL * max(counts)))


def collapses(count: int, n_rows: int) -> bool:
    """Tell whether so few distinct positions are too coarse an axis for the rows."""
    return n_rows > _MOST_REPEATS * count


def is_surely_an_axis(name: str) -> bool:
    """Tell "Time (s)" from "Frequency" or "Depth", which are measured as well."""
    return bool(AXIS.search(name) or CLOCK_LIKE.search(name)) and _hints_at_axis(name)


def _hints_at_axis(name: Any) -> bool:
    if not isinstance(name, str) or re.match(r"T\b", name):  # a temperature
        return False
    return any(one.search(name) for one in (POSITION, SPECTRAL, CLOCK_LIKE))


class Axes:
    """The columns of a table that could be its axis, or that merely run along it."""

    def __init__(self, X: Any, taken: Sequence[int] = (), groups: Any = None) -> None:
        self.X, self.names = X, list(X.columns) if is_frame(X) else []
        self.index, self.groups = axis_labels(X, 0), groups
        self.free = [k for k in range(len(self.names)) if k not in taken]
        self.times = sorted({*time_columns(X)} - {*taken}) if self.names else []
        self.numbers = self._named() if X.shape[0] >= _FEWEST_ROWS else {}

    @property
    def indices(self) -> list[int]:
        return [*self.times, *self.numbers]

    @property
    def is_timed(self) -> bool:
        """Whether a column could be the axis, so that the rows may be its readings."""
        indices = self.times + self._hinting
        columns = (np.asarray(take(self.X, np.s_[:, k])) for k in indices)
        return any(len(one) < 2 or (one != one[0]).any() for one in columns)

    @property
    def _hinting(self) -> list[int]:
        return [k for k in self.numbers if _hints_at_axis(self.names[k])]

    def _named(self) -> dict[int, ndarray]:
        titles = {k: self.names[k] for k in self.free if k not in self.times}
        hinting = [k for k, name in titles.items() if _hints_at_axis(name)]
        sure = [k for k in hinting if is_surely_an_axis(titles[k])]
        weak = [k for k in hinting if k not in sure]
        sure = sure if len(sure) <= _MOST_SURE else []
        weak = weak if len(weak) <= _MOST_AXES else []
        running = [k for k, name in titles.items() if RUNNING.fullmatch(str(name))]
        found = {}
        for k in sure + weak + [k for k in running if self._is_counter(k)]:
            values = self._floats(k)
            each = self._by_group(values)
            runs = runs_one_way if k in weak else is_monotonic
            is_long = max(map(len, each)) >= _FEWEST_ROWS
            if is_long and np.isfinite(values).all() and all(map(runs, each)):
                found[k] = values
        return dict(list(found.items())[: max(len(titles) - 1, 0)])  # one is the signal

    def _is_counter(self, k: int) -> bool:
        """A "Sample" with fractions is a signal, though "hours" may have them."""
        values = np.asarray(take(self.X, np.s_[:, k]))
        if values.dtype.kind not in "iuf":
            return False
        is_span = CALENDAR.search(self.names[k].lower().rstrip("s"))
        return bool(is_span or (values == values.round()).all())

    def _floats(self, k: int) -> ndarray:
        return as_floats(take(self.X, np.s_[:, [k]]), "X")[:, 0]

    @cached_property
    def _levels(self) -> tuple[pd.Index | None, ndarray | None]:
        """The labels along the series, and the number of each row's group."""
        index, n_rows = self.index, self.X.shape[0]
        ids = None if self.groups is None else as_ids(self.groups, n_rows)
        if isinstance(index, pd.MultiIndex):
            index, ids = split_levels(index, ids)
        return index, None if ids is None else ids.factorize()[0]

    def _by_group(self, values: ndarray) -> list[ndarray]:
        if (codes := self._levels[1]) is None:
            return [values]
        ends = np.unique(codes, return_counts=True)[1].cumsum()[:-1]
        return np.split(values[np.argsort(codes, kind="stable")], ends)

    def _candidate(self, column: int | None, labels: pd.Index) -> list[Candidate]:
        values = as_numbers(labels) if (times := as_times(labels)) is None else None
        if times is not None:
            values = np.where(times.isna(), np.nan, times.asi8 - times.asi8[0])
        if values is None:
            return []
        count = sum(map(_count_distinct, self._by_group(values)))
        name = labels.name if column is None else self.names[column]
        return [Candidate(column, name, values, count)]

    def _candidates(self, indices: list[int]) -> list[Candidate]:
        labels = {k: as_index(take(self.X, np.s_[:, k])) for k in indices}
        return [one for k in indices for one in self._candidate(k, labels[k])]

    def choose(self) -> Candidate | None:
        """Among equals, times come before numbers, and the index before a column."""
        if not self.X.shape[0] or (self.index is None and not self.indices):
            return None
        index, codes = self._levels
        own = []
        if index is not None and not is_row_numbers(index):
            own = self._candidate(None, index)
        is_time = bool(own) and is_time_index(index)
        if own and not is_time and codes is None and not runs_one_way(own[0].values):
            own = []
        times, numbers = self._candidates(self.times), self._candidates(self._hinting)
        if is_time:
            found = own + times + numbers
        elif getattr(self.index, "name", None):
            found = times + own + numbers
        else:
            found = times + numbers + own
        return found[finest([one.count for one in found])] if found else None

    def is_a_label(self, axis: Candidate) -> bool:
        """Tell a column of a few values, each for many rows, from positions."""
        if axis.column is None:
            return False
        each, n_rows = self._by_group(axis.values), len(axis.values)
        is_few = axis.count**2 < n_rows * len(each) and collapses(axis.count, n_rows)
        is_constant = axis.count == len(each) < n_rows
        return is_constant or (is_few and all(map(is_monotonic, each)))

    def resolve(self, positions: Any) -> tuple[list[int], int | None]:
        """Return the columns that pass through, and the one with the positions."""
        if positions is None:
            axis = self.choose()
            axis = axis if axis and self._check_repeats(axis) else None
        elif self.numbers and np.shape(positions) == self.X.shape[:1]:
            axis = next(iter(self._candidate(None, as_index(positions))), None)
        else:
            return self.indices, None
        passed = [k for k in self.indices if not self._is_signal(k, axis)]
        column = axis.column if axis else None
        if positions is None and column is None and self.X.shape[0]:
            self._warn_of_flawed_axes()
        return passed, column

    def _check_repeats(self, axis: Candidate) -> bool:
        """Warn if many readings share a position, and tell whether it is to be used."""
        n_rows, is_label = len(axis.values), self.is_a_label(axis)
        is_constant = is_label and axis.count == len(self._by_group(axis.values))
        if collapses(axis.count, n_rows) and not is_constant:
            subject, own = (
                ("The index" + f" {axis.name!r}" * bool(axis.name), "X.index")
                if axis.column is None
                else (f"Column {axis.name!r}", repr(axis.name))
            )
            effect = (
                "the rows are taken as evenly spaced instead"
                if is_label
                else "those at one position get one baseline"
            )
            warn(
                f"{subject} has only {axis.count:,} positions for {n_rows:,} readings, "
                f"so {effect}. Pass finer positions=, such as range(len(X)); groups= "
                f"if there are several series; or positions={own} for replicates."
            )
        return not is_label

    def _is_signal(self, k: int, axis: Candidate | None) -> bool:
        """Tell a drifting signal, whose steps are noisy, from another scale."""
        name = self.names[k]
        if k in self.times or not _hints_at_axis(name) or is_surely_an_axis(name):
            return False
        values, is_axis = self.numbers[k], axis is None or axis.column == k
        along = np.arange(len(values)) if is_axis else axis.values  # type: ignore[union-attr]
        roughness = _roughness(self._by_group(values), self._by_group(along))
        if roughness > _ROUGH and not is_axis:
            return True
        # Depths may be uneven, but a spectrometer steps evenly.
        is_uneven = roughness > _ROUGH and SPECTRAL.search(name)
        if is_uneven if is_axis else roughness > _STRAIGHT:
            warn(
                f"Column {name!r} is named like an axis and runs one way, so it is not "
                f"detrended. If it is a signal, rename it or pass it alone; if it "
                f"holds the positions, confirm with positions={name!r}."
            )
        return False

    def _warn_of_flawed_axes(self) -> None:
        """A missing or misplaced value keeps a column from being taken for an axis."""
        signals = [k for k in self.free if k not in self.indices]
        suspects = [k for k in signals if _hints_at_axis(self.names[k])]
        for k in suspects if len(suspects) <= _MOST_AXES else ():
            name, steps = self.names[k], np.diff(self._floats(k))
            is_long = len(signals) > 1 and len(steps) >= _FEWEST_ROWS
            nearly = abs(np.nansum(np.sign(steps))) > _NEARLY_ALL * len(steps)
            if (is_long and nearly) or name.lower() in _SURELY_POSITIONS:
                warn(
                    f"Column {name!r} is detrended like the others. If it holds the "
                    f"positions, pass positions={name!r}."
                )


def _count_distinct(values: ndarray) -> int:
    is_rising = (values[1:] > values[:-1]).all()  # as most are, which saves a sort
    return len(values if is_rising else np.unique(values))


def _roughness(values: list[ndarray], along: list[ndarray]) -> float:
    """Return how much the slope usually changes from one step to the next."""
    rises, runs = (np.concatenate([*map(np.diff, one)]) for one in (values, along))
    moves = (abs(runs) > 0) & (rises != 0)
    if moves.sum() < max(len(moves) / 2, 2):  # a coarser copy of the axis
        return 0.0
    slopes = rises[moves] / runs[moves]
    return float(np.median(abs(np.diff(slopes) / slopes[1:])))


def time_columns(frame: Any) -> list[int]:
    def is_time(k: int, kind: Any) -> bool:
        if hasattr(kind, "is_temporal"):  # polars
            return kind.is_temporal()
        if kind.kind == "O" and is_time_index(pd.Index(frame.iloc[:1, k])):
            return is_time_index(pd.Index(frame.iloc[:, k]))  # dates, periods, cftime
        return kind.kind in "mM"

    return [k for k, kind in enumerate(frame.dtypes) if is_time(k, kind)]
