"""A baseline that uses no reading past a horizon: the trend of a trailing window.

It is refitted every few readings, on a schedule that only their count decides. No fit
depends on an earlier one, so the result is the same however the readings arrive.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter, minimum_filter1d

from .._noise import measure_noise, middle
from .._solver import Problem, Solution, Solver, clip_outliers, expect
from .layout import lay_out
from .profile import LARGEST_TAIL

# A row for each reading. `row` counts missing readings too; `run`, those since a gap.
READING = np.dtype(
    [("x", "f8"), ("y", "f8"), ("weight", "f8"), ("row", "i8"), ("run", "i8")]
)
# A length is the number of readings over which the trend bends.
_WINDOW = 12  # lengths that are fitted; older readings hardly move the newest trend
_STRIDE = 1 / 6  # lengths between refits, over which the trend barely changes
_GAP = 3  # lengths without readings, after which the baseline starts afresh
_RECENT = 1.3  # lengths whose quantile steadies the newest end of the trend
_LONGEST_LENGTH = 1500  # readings, which bounds the time and memory of a fit
_AT_ONCE = 64  # fits in one batch, which bounds the memory of a long call
_FLOOR = 3  # lengths that the floor remembers: longer than any plume the trend keeps
_SMOOTH = 9  # readings in the floor's median: it then lies about 1 sd under the noise


class Snapshot(NamedTuple):
    """What is kept of a fit. `centre` and `fall` are signed so that peaks point up."""

    x: ndarray
    baseline: ndarray
    centre: float  # of the noise, from the trend
    fall: float  # the slope at which the whole window fell, or zero


@dataclass(frozen=True, eq=False)
class Tracker:
    """How to follow one series."""

    quantile: float
    lam: float
    order: int
    step: float  # in which lam is counted
    length: float  # the readings over which the trend bends
    solver: Solver
    recenter: bool
    lookahead: float  # in rows, or along x
    by_rows: bool

    @property
    def reach(self) -> int:
        return round(min(max(self.length, 2), _LONGEST_LENGTH))

    @property
    def stride(self) -> int:
        return ceil(_STRIDE * self.reach)

    @property
    def sign(self) -> int:
        return 1 if self.quantile <= 0.5 else -1

    def extended(self, readings: ndarray, new: ndarray) -> ndarray:
        """Append readings, counting for each how many came since a gap."""
        joined, first = np.concatenate([readings, new]), len(readings)
        index = np.arange(len(joined))
        starts = np.r_[True, np.diff(joined["x"]) > _GAP * self.reach * self.step]
        origin = np.where(starts[: len(joined)], index, -np.inf)
        origin[:first] = index[:first] - readings["run"]
        joined["run"] = index - np.maximum.accumulate(origin)
        return joined

    def trimmed(self, readings: ndarray, first_wanted: int) -> ndarray:
        """Drop the readings that no output from index `first_wanted` on can use."""
        if not len(readings):
            return readings
        earliest = min(first_wanted, len(readings) - 1) - self.stride
        return readings[self._start(readings, max(earliest, 0)) :].copy()

    def baselines(
        self, readings: ndarray, targets: ndarray, x: ndarray, memory: dict
    ) -> tuple[ndarray, Solution | None]:
        """Return the baseline at x from the fits of `targets`, and a fit that failed.

        `memory` keeps the latest fit for the next call.
        """
        ends = self._ends(readings, targets)
        values, failed = np.empty(len(targets)), None
        distinct, firsts = np.unique(ends, return_index=True)
        parts = np.split(np.arange(len(targets)), firsts[1:])
        expect(self.order, len(distinct) * _WINDOW * self.reach)
        for k in range(0, len(distinct), _AT_ONCE):
            windows = {
                int(readings["row"][e]): readings[self._start(readings, e) : e + 1]
                for e in distinct[k : k + _AT_ONCE]
            }
            new = [row for row in windows if row not in memory]
            posed = [self._pose(windows[row]) for row in new]
            fits = self.solver.many(posed)
            for row, problem, fit in zip(new, posed, fits, strict=True):
                trend = problem.at_readings(fit.trend[:, 0])
                memory[row] = self._snapshot(windows[row]["x"], problem.y, trend)
                failed = failed if fit.converged else fit
            for row, e, part in zip(windows, distinct[k:], parts[k:], strict=False):
                start, at = self._start(readings, e), targets[part]
                past = readings[start : max(at[-1], e) + 1]
                values[part] = self._read_off(memory[row], past, at - start, x[part])
            for row in list(memory)[:-1]:
                del memory[row]
        return values, failed

    def _ends(self, readings: ndarray, targets: ndarray) -> ndarray:
        """Return the last reading of the newest fit that each target may use."""
        axis, run = readings["row" if self.by_rows else "x"], readings["run"]
        horizon = np.searchsorted(axis, axis[targets] + self.lookahead, "right") - 1
        starts = np.r_[np.flatnonzero(run == 0), len(run)]
        horizon = np.minimum(
            horizon, starts[np.searchsorted(starts, targets, "right")] - 1
        )
        # At the start of a run, refit after every reading.
        count = run[horizon]
        return horizon - np.where(count < self.stride, 0, count % self.stride)

    def _start(self, readings: ndarray, end: int) -> int:
        axis = readings["row" if self.by_rows else "x"]
        served = int(np.searchsorted(axis, axis[end] - self.lookahead))
        return max(served - _WINDOW * self.reach, end - int(readings["run"][end]), 0)

    def _pose(self, window: ndarray) -> Problem:
        layout, y = lay_out(window["x"].copy()), clip_outliers(window["y"].copy())
        weights = None if (window["weight"] == 1).all() else window["weight"].copy()
        ratio = 1.0 if layout.is_point else round(self.step / layout.step, 6)
        lam = self.lam * ratio ** (self.order + 1)
        problem = layout.pose(y, weights, self.quantile, lam, self.order)
        # A few readings cannot tell a bend, or even a slope, from a plume.
        order = min(len(window) // self.reach, 2)
        if order < min(self.order, 2):
            return replace(problem, order=order).with_lam(1e30)
        return problem

    def _snapshot(self, x: ndarray, y: ndarray, trend: ndarray) -> Snapshot:
        """Return the baseline as points, out to where the next fit must take over.

        A trend swings at its free end, and would follow a plume that has just begun. So
        the end gives way to the tangent from a length before it, which is drawn
        towards the recent quantile by no more than the noise.
        """
        anchor = max(len(x) - 1 - self.reach, 0)
        before = max(anchor - self.stride, 0)
        pair = [before, anchor] if anchor > before else [0, -1]
        span = np.ptp(x[pair])
        slope = np.diff(trend[pair])[0] / span if span else 0.0
        residuals = self.sign * (y - trend)
        both_signs = min(self.quantile, 1 - self.quantile) > LARGEST_TAIL
        found = measure_noise(residuals, both_signs)
        centre, noise = middle(found.centre), middle(found.sd)
        recent = np.sort(y[-round(_RECENT * self.reach) :])
        level = recent[round(self.quantile * (len(recent) - 1))]
        tangent = trend[anchor] + slope * (x - x[anchor])
        tangent += np.clip(0.6 * (level - tangent[-1]), -noise, noise)
        share = np.clip(1 - (len(x) - 1 - np.arange(len(x))) / self.reach, 0, 1)
        points = trend + share * (tangent - trend)
        ahead = self.stride * _GAP * self.reach * self.step
        points = np.r_[points, points[-1] + slope * ahead]
        rises, spans = (np.diff(one[:: self.reach]) for one in (self.sign * trend, x))
        slopes = rises[spans > 0] / spans[spans > 0]
        fall = min(max(slopes, default=0.0), 0.0)
        # Only a trend that has lost the readings has their centre under it.
        centre = centre if self.quantile == 0.5 else max(centre, 0.0)
        return Snapshot(np.r_[x, x[-1] + ahead], points, centre, fall)

    def _read_off(
        self, fit: Snapshot, past: ndarray, targets: ndarray, x: ndarray
    ) -> ndarray:
        """Return the baseline at x, no lower than the readings have lately been.

        A trend that has come down a step dives on, and what it leaves looks like a
        plume. But a true plume rises from somewhere.
        """
        baseline = self.sign * np.interp(x, fit.x, fit.baseline)
        if self.quantile != 0.5:  # a median may have peaks on both sides
            y = self.sign * past["y"] - fit.fall * (past["x"] - fit.x[0])
            floor, seen = self._lowest(y) - fit.centre, len(fit.x) - 1
            # A fit that has seen lower readings ahead is right to go down to them.
            floor[:seen] = np.minimum.accumulate(floor[:seen][::-1])[::-1]
            floor = np.minimum(floor, y)[targets]
            baseline = np.maximum(baseline, floor + fit.fall * (x - fit.x[0]))
        return self.sign * (baseline + fit.centre * self.recenter)

    def _lowest(self, y: ndarray) -> ndarray:
        """Return the lowest level of the last few lengths, up to each reading."""
        few, many = min(_SMOOTH, self.stride | 1), _FLOOR * self.reach
        level = median_filter(np.r_[[y[0]] * few, y], few, origin=few // 2)
        lowest = minimum_filter1d(level, many, mode="nearest", origin=(many - 1) // 2)
        # The median lags, so a level that is still falling is carried on.
        with np.errstate(over="ignore"):
            return lowest[few:] + np.minimum(lowest[few:] - lowest[:-few], 0)
