"""Group the flagged readings of a series into events, and measure them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter

from .._noise import Noise
from .._solver import clip_outliers
from .levels import Fitted, Rule, Side, fit_levels, is_local, judge, noise_in
from .parting import valleys
from .widths import full_widths

GAP_IN_STEPS = 10  # a longer step ends an event, unless the caller says otherwise
_STEPS_NEARBY = 5  # their median is the usual step where sampling has slowed
Columns = dict[str, ndarray]


class Timeline(NamedTuple):
    """The distinct positions of a series, in rising order."""

    firsts: ndarray  # where each position begins among the sorted readings
    x: ndarray
    widths: ndarray  # the stretch of axis that each position stands for
    joined: ndarray  # whether each step is short enough to lie in one event


def timeline_of(x: ndarray, max_gap: float | None) -> Timeline:
    """Lay out rising positions, which may repeat."""
    firsts = np.flatnonzero(np.diff(x, prepend=-np.inf))
    steps = np.diff(x := x[firsts])
    if not len(steps):
        return Timeline(firsts, x, np.ones(len(x)), np.empty(0, bool))
    usual = np.full(len(steps), np.median(steps))
    if steps.max() > 2 * usual[0] and len(steps) >= _STEPS_NEARBY:
        usual = np.maximum(usual, median_filter(steps, _STEPS_NEARBY, mode="mirror"))
    joined = steps <= (max_gap or GAP_IN_STEPS * usual)
    # A reading beside a gap says nothing about what happened inside it.
    sides = np.r_[usual[0], np.where(joined, steps, usual), usual[-1]]
    return Timeline(firsts, x, (sides[:-1] + sides[1:]) / 2, joined)


class Request(NamedTuple):
    """Which events are wanted, in the units of the readings and of the positions."""

    max_gap: float | None = None
    split: bool = False
    min_height: float = 0.0
    min_width: float = 0.0


def measure_events(
    y: ndarray, timeline: Timeline, fitted: Fitted | None, rule: Rule, request: Request
) -> Columns:
    """Return the columns of the table of events, with positions as their indices."""
    if np.isnan(y).all():  # an empty table, with the columns' types
        y, fitted = np.zeros(len(y)), fit_levels(y[:0], rule._replace(name="mad"))
    known = ~np.isnan(y)
    if fitted is None and not is_local(y[known], rule):
        fitted = fit_levels(y[known], rule)
    noise = noise_in(y[known], rule, fitted.sd if fitted else np.nan)
    sides = judge(y[known], fitted.levels if fitted else np.empty(0), rule, noise)
    # Each position is judged as its first reading is, or the last known one before.
    at = (known.cumsum() - 1).clip(0)[timeline.firsts]
    noise = replace(noise, sd=noise.sd[at], quiet=noise.quiet[at])
    found = [
        _wanted(_Trace.of(side, known, at, timeline), sign, timeline, noise, request)
        for sign, side in zip(rule.signs, sides, strict=True)
    ]
    columns = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
    order = np.argsort(columns["start"], kind="stable")
    return {name: column[order] for name, column in columns.items()}


def measure_one(side: Side, sign: int, timeline: Timeline, sd: float) -> Columns:
    """Measure the events in a short stretch without NaN or repeated positions."""
    n = len(side.y)
    trace = _Trace.of(side, np.ones(n, bool), timeline.firsts, timeline)
    return _measure(trace, np.empty(0, int), sign, timeline, np.full(n, sd))


def _wanted(
    trace: "_Trace", sign: int, timeline: Timeline, noise: Noise, request: Request
) -> Columns:
    """Join each part that is too small to a neighbour, and drop what still is."""
    cuts = trace.valleys(noise) if request.split else np.empty(0, int)
    is_from_zero = (trace.centre < 0) & (trace.level > 0)  # an area under 0 is no event
    while True:
        found = _measure(trace, cuts, sign, timeline, noise.sd)
        starts, stops = found["start"], found["end"] + 1
        extents = timeline.x[stops - 1] - timeline.x[starts]
        widths = np.where(np.isnan(found["width"]), extents, found["width"])
        small = (abs(found["height"]) < request.min_height) | (
            widths < request.min_width
        )
        small |= (sign * found["area"] <= 0) & is_from_zero[starts]
        # It joins the neighbour from which the higher valley parts it.
        sides = np.column_stack([starts, stops])[small]
        is_cut = np.isin(sides, cuts)
        if not is_cut.any():
            return {name: column[~small] for name, column in found.items()}
        floors = np.where(is_cut, trace.mean.take(sides, mode="clip"), -np.inf)
        cuts = np.setdiff1d(cuts, sides[np.arange(len(sides)), floors.argmax(axis=1)])


@dataclass(frozen=True)
class _Trace:
    """A series at each position of its timeline, with its events pointing up."""

    highest: ndarray
    mean: ndarray
    level: ndarray
    centre: ndarray
    runs: ndarray  # numbers each stretch that stays raised
    inside: ndarray  # from the first to the last flag of a run

    @classmethod
    def of(
        cls, side: Side, known: ndarray, at: ndarray, timeline: Timeline
    ) -> "_Trace":
        y, marks = np.full(len(known), np.nan), np.zeros((2, len(known)), bool)
        y[known], marks[:, known] = side.y, (side.flags, side.raised)
        flagged, raised = np.logical_or.reduceat(marks, timeline.firsts, axis=1)
        runs = np.cumsum(~(np.r_[False, raised[:-1] & timeline.joined] & raised))
        highest, mean = _merge_repeats(y, timeline)
        inside = _between_flags(flagged, runs)
        return cls(highest, mean, side.level[at], side.centre[at], runs, inside)

    @property
    def known(self) -> ndarray:
        return ~np.isnan(self.highest)

    def bounds(self, cuts: ndarray) -> tuple[ndarray, ndarray]:
        """Return the start and the stop of each event, once parted at the cuts."""
        goes_on = self.inside[:-1] & self.inside[1:] & (np.diff(self.runs) == 0)
        goes_on[cuts - 1] = False
        starts = np.flatnonzero(self.inside & ~np.r_[False, goes_on])
        return starts, np.flatnonzero(self.inside & ~np.r_[goes_on, False]) + 1

    def valleys(self, noise: Noise) -> ndarray:
        events = np.column_stack(self.bounds(np.empty(0, int)))
        return valleys(clip_outliers(self.mean), self.level, events, noise)


def _measure(
    trace: _Trace, cuts: ndarray, sign: int, timeline: Timeline, sd: ndarray
) -> Columns:
    """Return the columns of the events' table, with positions as their indices."""
    starts, stops = trace.bounds(cuts)
    members = np.flatnonzero(trace.inside)
    owner = np.searchsorted(starts, members, "right") - 1
    by_height = members[np.lexsort((-trace.highest[members], owner))]
    tops = by_height[np.searchsorted(members, starts)]
    joined = timeline.joined & trace.known[1:] & trace.known[:-1]
    joined[cuts - 1] = False
    feet = _feet(trace, starts, stops, joined)
    areas = np.r_[trace.mean * timeline.widths, 0]
    return {
        "start": starts,
        "end": stops - 1,
        "peak_position": tops,
        "height": sign * trace.highest[tops],
        "area": sign * np.add.reduceat(areas, np.column_stack(feet).ravel())[::2],
        "width": full_widths(
            trace.mean, timeline.x, tops, starts, joined, np.nan_to_num(sd)
        ),
        "area_start": feet[0],
        "area_end": feet[1] - 1,
        "snr": trace.highest[tops] / sd[tops],
    }


def _feet(
    trace: _Trace, starts: ndarray, stops: ndarray, joined: ndarray
) -> tuple[ndarray, ndarray]:
    """Extend events down their flanks, to the first reading back in the noise.

    That low reading counts too, or the high ones before it would bias the area.
    """
    runs, signal, quiet = trace.runs, trace.level, trace.centre
    is_noise = (trace.mean <= quiet) & (trace.mean > 2 * quiet - signal)
    before, after = np.r_[False, joined], np.r_[joined, False]
    first = np.where(before[starts], np.searchsorted(runs, runs[starts]), starts)
    last = np.searchsorted(runs, runs[starts], "right") - 1
    last = np.where(after[stops - 1], last, stops - 1)
    first -= (before & np.roll(is_noise, 1))[first]
    last += (after & np.roll(is_noise, -1))[last]
    return first, last + 1


def _between_flags(flags: ndarray, runs: ndarray) -> ndarray:
    """Flag everything from the first to the last flag of each run."""
    before = np.maximum.accumulate(np.where(flags, runs, -1))
    after = np.minimum.accumulate(np.where(flags, runs, len(runs) + 1)[::-1])[::-1]
    return (before == runs) & (after == runs)


def _merge_repeats(readings: ndarray, timeline: Timeline) -> tuple[ndarray, ndarray]:
    """The highest and the mean of the readings observed at each position."""
    counts = np.add.reduceat(~np.isnan(readings), timeline.firsts)
    totals = np.add.reduceat(np.nan_to_num(readings), timeline.firsts)
    return np.fmax.reduceat(readings, timeline.firsts), totals / np.maximum(counts, 1)
