"""Rows that arrive in order, and leave once their baseline is final."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._baseline.live import READING, Tracker
from ..._baseline.parallel import Runner
from ..input.positions import measure_from
from ..input.series_set import SeriesSet
from ..messages import warn_unconverged

_PLUME = 4  # median deviations: an end that stands higher is on a plume, not in noise


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a stream, in order."""

    values: ndarray  # of each series, and then of each column that passes through
    x: ndarray
    labels: pd.Index

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, part: slice) -> "Rows":
        return Rows(
            self.values[:, part].copy(),
            self.x[part].copy(),
            self.labels[part].copy(deep=True),
        )

    def __add__(self, other: "Rows") -> "Rows":
        if not len(self):
            return other
        labels = self.labels.append(other.labels)
        return Rows(
            np.hstack([self.values, other.values]), np.r_[self.x, other.x], labels
        )


@dataclass(frozen=True, eq=False)
class Stream:
    """All that is remembered of the rows so far. Each step makes a new one."""

    origin: Any  # of the times, or None for numbers
    readings: list[ndarray]  # the latest of each series
    waiting: Rows  # for their lookahead
    count: int = 0
    last: float = -np.inf
    fits: list[dict] = field(default_factory=list)  # a cache: results do not need it

    @classmethod
    def empty(cls, n_series: int, origin: Any) -> "Stream":
        waiting = Rows(np.empty((n_series, 0)), np.empty(0), pd.Index([]))
        return cls(origin, [np.empty(0, READING)] * n_series, waiting)

    def before(self, x: float) -> "Stream":
        """Forget the readings from x on, so that others can follow."""
        return replace(
            self, readings=[one[one["x"] < x] for one in self.readings], fits=[]
        )

    def locate(self, series: SeriesSet, step: float) -> ndarray:
        """Return where the rows lie, in order; without positions they follow on."""
        if series.is_count:
            start = self.last + step if np.isfinite(self.last) else 0.0
            return start + step * np.arange(series.values.shape[1])
        return measure_from(self.origin, series.located().labels)[series.rows(0)]

    def fed(self, series: SeriesSet, x: ndarray, trackers: list[Tracker]) -> "Stream":
        """Take in rows, which then wait."""
        order, readings = series.rows(0), []
        for i, tracker in enumerate(trackers):
            new = np.zeros(len(x), READING)
            new["x"], new["y"] = x, series.values[i, order]
            new["row"] = self.count + np.arange(len(x))
            new["weight"] = 1.0 if series.weights is None else series.weights[i, order]
            counted = ~np.isnan(new["y"]) & (new["weight"] > 0)
            readings.append(tracker.extended(self.readings[i], new[counted]))
        labels = (
            pd.RangeIndex(self.count, self.count + len(x))
            if series.positions is None
            else series.positions.labels[order]
        )
        values = np.vstack([series.values, *series.passed.values()])
        waiting = self.waiting + Rows(values[:, order], x, labels)
        return replace(
            self,
            readings=readings,
            waiting=waiting,
            count=self.count + len(x),
            last=x[-1],
        )

    def lacks_a_past(self, trackers: list[Tracker]) -> bool:
        """Tell whether the waiting rows follow a gap, and are too few for a trend."""
        first = self.count - len(self.waiting)
        return any(
            len(self.waiting) < min(tracker.reach, first)
            and not one["run"][one["row"] >= first][:1].all()
            for tracker, one in zip(trackers, self.readings, strict=True)
        )

    def n_final(self, tracker: Tracker) -> int:
        """Count the waiting rows whose lookahead has come."""
        if tracker.by_rows:
            return max(len(self.waiting) - int(tracker.lookahead), 0)
        return int(np.count_nonzero(self.waiting.x + tracker.lookahead <= self.last))

    def released(
        self, count: int, trackers: list[Tracker], names: SeriesSet, runner: Runner
    ) -> tuple["Stream", Rows, ndarray]:
        """Return the stream without its first rows, those rows and their baselines."""
        first, rows = self.count - len(self.waiting), self.waiting[:count]
        fits = [dict(one) for one in self.fits] or [{} for _ in trackers]
        tasks = [
            (*one, first, rows.x)
            for one in zip(trackers, self.readings, fits, strict=True)
        ]
        baselines = np.empty((len(trackers), count))
        for i, (values, fits[i], failed) in enumerate(
            runner.map(_baselines, tasks, len(tasks))
        ):
            baselines[i] = values
            if failed is not None:
                warn_unconverged(names.describe([i]), failed)
        return replace(self, fits=fits).without(count, trackers), rows, baselines

    def without(self, count: int, trackers: list[Tracker]) -> "Stream":
        """Drop the first waiting rows, and the readings that only they needed."""
        first = self.count - len(self.waiting) + count
        readings = [
            tracker.trimmed(one, int(np.searchsorted(one["row"], first)))
            for tracker, one in zip(trackers, self.readings, strict=True)
        ]
        return replace(self, readings=readings, waiting=self.waiting[count:])

    def as_plain(self) -> dict[str, Any]:
        return vars(self) | {"waiting": dict(vars(self.waiting)), "fits": []}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Stream":
        return replace(cls(**plain), waiting=Rows(**plain["waiting"]))


def _baselines(
    tracker: Tracker, readings: ndarray, fits: dict, first: int, x: ndarray
) -> tuple:
    """Return the baseline of the rows from row `first`, which lie at x.

    A row that did not count takes the fit of the last that did; before any, NaN.
    """
    targets = np.searchsorted(readings["row"], first + np.arange(len(x)), "right") - 1
    values, failed, known = np.full(len(x), np.nan), None, targets >= 0
    if known.any():
        values[known], failed = tracker.baselines(
            readings, targets[known], x[known], fits
        )
    return values, fits, failed


def without_open_plumes(series: SeriesSet, quantile: float) -> SeriesSet:
    """Cut a history that starts or ends on a plume back to a low reading.

    A plume that an end cuts off would pass for steep drift, and ask for a supple trend.
    """
    values, rows = series.values.copy(), series.rows(0)
    if series.weights is not None:
        values[series.weights == 0] = np.nan
    for y in values:
        known = rows[~np.isnan(y[rows])]
        margin = len(known) // 20
        for inwards in (known[:margin], known[::-1][:margin]) if margin else ():
            heights = y[inwards] / (4 if quantile <= 0.5 else -4)  # cannot overflow
            heights -= np.median(heights)
            if heights[0] > _PLUME * np.median(abs(heights)):
                y[inwards[: heights.argmin()]] = np.nan
    return replace(series, values=values)
