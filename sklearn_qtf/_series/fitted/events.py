"""Find each series' threshold, and group the readings beyond it into events."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import NDArray

from ..._fitting.peak_shapes import full_widths, valleys
from ..._fitting.thresholds import (
    FEWEST_FOR_LOCAL,
    Levels,
    fixed_level,
    local_levels,
    released_levels,
)
from ..input.positions import Positions
from ..input.series_set import SeriesSet

SIGNS = {"up": (1,), "down": (-1,), "both": (1, -1)}
_DEFAULT_GAP_IN_STEPS = 10


@dataclass(frozen=True)
class Timeline:
    """The distinct positions of a series, in rising order."""

    order: NDArray[np.intp]  # sorts the readings
    firsts: NDArray[np.intp]  # where each position begins among the sorted readings
    labels: pd.Index
    x: NDArray[np.float64]
    widths: NDArray[np.float64]  # the stretch of axis that each position stands for
    joined: NDArray[np.bool_]  # whether each step is short enough to lie in one event


def _timeline(
    positions: Positions, kept: NDArray[np.intp], max_gap: float | None
) -> Timeline:
    order = kept[np.argsort(positions.values[kept], kind="stable")]
    distinct, firsts = np.unique(positions.values[order], return_index=True)
    steps = np.diff(distinct)
    usual_step = float(np.median(steps)) if len(steps) else 1.0
    joined = steps <= (max_gap or _DEFAULT_GAP_IN_STEPS * usual_step)
    # A reading beside a gap says nothing about what happened inside it.
    sides = np.r_[usual_step, np.where(joined, steps, usual_step), usual_step]
    widths = (sides[:-1] + sides[1:]) / 2
    labels = positions.labels[order[firsts]]
    return Timeline(order, firsts, labels, distinct, widths, joined)


class Rule(NamedTuple):
    name: str
    threshold: float
    direction: str = "up"
    released: bool = (
        False  # fitted by 0.2.0: dips count as noise, and flanks not at all
    )

    @property
    def signs(self) -> tuple[int, ...]:
        return SIGNS[self.direction]

    def local_levels(self, y: ndarray) -> Levels:
        if self.released:
            return released_levels(y, self.threshold)
        # Among crowded peaks of one sign, the commonest level may be up their sides.
        highest_ground = np.inf if self.direction == "both" else 0.0
        return local_levels(y, self.threshold, highest_ground)


def usual_levels(series: SeriesSet, i: int, rule: Rule) -> list[float]:
    """Return, for each sign, the one level of series i or the median of local ones."""
    y = series.values[series.channel(i), series.rows(i)]
    y = y[~np.isnan(y)]
    return [sign * _usual_level(sign * y, rule) for sign in rule.signs]


def _usual_level(y: ndarray, rule: Rule) -> float:
    if rule.name == "absolute":
        return rule.threshold
    if rule.name == "noise" and len(y) >= FEWEST_FOR_LOCAL:
        return float(np.median(rule.local_levels(y).signal))
    threshold = rule.threshold
    if rule.name == "quantile" and rule.direction == "both":
        threshold = (1 + threshold) / 2
    return fixed_level(y, rule.name, threshold) if len(y) else np.nan


def _sides(y: ndarray, usual: ndarray, rule: Rule) -> list[tuple[ndarray, Levels]]:
    """For each sign, turn the readings so that it points up, and give their levels."""
    sides, known = [], ~np.isnan(y)
    for sign, level in zip(rule.signs, usual, strict=True):
        turned, levels = sign * y, np.full((2, len(y)), sign * level)
        if rule.name == "noise" and known.sum() >= FEWEST_FOR_LOCAL:
            levels[:, known] = rule.local_levels(turned[known])
        sides.append((turned, Levels(*levels)))
    return sides


def flag_signal(y: ndarray, usual: ndarray, rule: Rule) -> NDArray[np.bool_]:
    """Flag the signal among readings that are in order."""
    flags = [turned > levels.signal for turned, levels in _sides(y, usual, rule)]
    return np.logical_or.reduce(flags)


def find_events(
    series: SeriesSet,
    i: int,
    usual: ndarray,
    rule: Rule,
    max_gap: float | None,
    split: bool,
) -> pd.DataFrame:
    """Tabulate the runs of positions that have a reading beyond the signal's level."""
    readings = series.values[series.channel(i), series.rows(i)]
    positions = series.located().take(series.rows(i))
    if positions.is_count and series.groups is not None:
        positions = replace(positions, values=np.arange(len(readings), dtype=float))
    missing, bridged = np.isnan(readings), max_gap is not None or rule.name == "noise"
    dropped = missing & (bridged and not missing.all())
    timeline = _timeline(positions, np.flatnonzero(~dropped), max_gap)
    traces = [_Trace.of(*side, timeline) for side in _sides(readings, usual, rule)]
    quiet = np.logical_and.reduce([one.known & ~one.inside for one in traces])
    found = []
    for sign, trace in zip(rule.signs, traces, strict=True):
        cuts = trace.valleys(quiet) if split else np.empty(0, int)
        found.append(_measure(trace, cuts, sign, timeline, not rule.released))
    columns = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
    order = np.argsort(columns["start"], kind="stable")
    table = {name: column[order] for name, column in columns.items()}
    places = "start", "end", "peak_position"
    return pd.DataFrame(table | {name: timeline.labels[table[name]] for name in places})


@dataclass(frozen=True)
class _Trace:
    """A series at each position of its timeline, with its events pointing up."""

    highest: ndarray
    mean: ndarray
    levels: Levels
    runs: ndarray  # numbers each stretch that stays above the quiet level
    inside: ndarray  # from the first to the last flag of a run

    @classmethod
    def of(cls, readings: ndarray, levels: Levels, timeline: Timeline) -> "_Trace":
        flagged, raised = (
            np.logical_or.reduceat((readings > level)[timeline.order], timeline.firsts)
            for level in levels
        )
        runs = np.cumsum(~(np.r_[False, raised[:-1] & timeline.joined] & raised))
        levels = Levels(*(level[timeline.order[timeline.firsts]] for level in levels))
        highest, mean = _merge_repeats(readings, timeline)
        return cls(highest, mean, levels, runs, _between_flags(flagged, runs))

    @property
    def known(self) -> ndarray:
        return ~np.isnan(self.highest)

    def bounds(self, cuts: ndarray) -> tuple[ndarray, ndarray]:
        """Return the start and the stop of each event, once parted at the cuts."""
        goes_on = self.inside[:-1] & self.inside[1:] & (np.diff(self.runs) == 0)
        goes_on[cuts - 1] = False
        starts = np.flatnonzero(self.inside & ~np.r_[False, goes_on])
        return starts, np.flatnonzero(self.inside & ~np.r_[goes_on, False]) + 1

    def valleys(self, quiet: ndarray) -> ndarray:
        events = np.column_stack(self.bounds(np.empty(0, int)))
        return valleys(self.mean, self.levels.signal, events, quiet)


def _measure(
    trace: _Trace, cuts: ndarray, sign: int, timeline: Timeline, with_flanks: bool
) -> dict[str, ndarray]:
    """Return the columns of the events' table, with positions by their number."""
    starts, stops = trace.bounds(cuts)
    members = np.flatnonzero(trace.inside)
    owner = np.searchsorted(starts, members, "right") - 1
    by_height = members[np.lexsort((-trace.highest[members], owner))]
    tops = by_height[np.searchsorted(members, starts)]
    joined = timeline.joined & trace.known[1:] & trace.known[:-1]
    joined[cuts - 1] = False
    feet = _feet(trace, starts, stops, joined) if with_flanks else (starts, stops)
    areas = np.r_[trace.mean * timeline.widths, 0]
    return {
        "start": starts,
        "end": stops - 1,
        "peak_position": tops,
        "height": sign * trace.highest[tops],
        "area": sign * np.add.reduceat(areas, np.column_stack(feet).ravel())[::2],
        "width": full_widths(trace.mean, timeline.x, tops, starts, joined),
    }


def _feet(
    trace: _Trace, starts: ndarray, stops: ndarray, joined: ndarray
) -> tuple[ndarray, ndarray]:
    """Extend events down their flanks, to the first reading back in the noise.

    That low reading counts too, or the high ones before it would bias the area.
    """
    runs, (signal, quiet) = trace.runs, trace.levels
    is_noise = (trace.mean <= quiet) & (trace.mean > 2 * quiet - signal)
    before, after = np.r_[False, joined], np.r_[joined, False]
    first = np.where(before[starts], np.searchsorted(runs, runs[starts]), starts)
    last = np.searchsorted(runs, runs[starts], "right") - 1
    last = np.where(after[stops - 1], last, stops - 1)
    first -= (before & np.roll(is_noise, 1))[first]
    last += (after & np.roll(is_noise, -1))[last]
    return first, last + 1


def _between_flags(
    flags: NDArray[np.bool_], runs: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """Flag everything from the first to the last flag of each run."""
    before = np.maximum.accumulate(np.where(flags, runs, -1))
    after = np.minimum.accumulate(np.where(flags, runs, len(runs) + 1)[::-1])[::-1]
    return (before == runs) & (after == runs)


def _merge_repeats(
    readings: NDArray[np.float64], timeline: Timeline
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The highest and the mean of the readings observed at each position."""
    ordered = readings[timeline.order]
    counts = np.add.reduceat(~np.isnan(ordered), timeline.firsts)
    totals = np.add.reduceat(np.nan_to_num(ordered), timeline.firsts)
    return np.fmax.reduceat(ordered, timeline.firsts), totals / np.maximum(counts, 1)
