"""Find each series' threshold, and group the readings above it into events."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._fitting.thresholds import FEWEST_FOR_LOCAL, Levels, fixed_level, local_levels
from ..input.positions import Positions
from ..input.series_set import SeriesSet

_DEFAULT_GAP_IN_STEPS = 10


@dataclass(frozen=True)
class Timeline:
    """The distinct positions of a series, in rising order."""

    order: NDArray[np.intp]  # sorts the readings
    firsts: NDArray[np.intp]  # where each position begins among the sorted readings
    labels: pd.Index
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
    return Timeline(order, firsts, positions.labels[order[firsts]], widths, joined)


class Rule(NamedTuple):
    name: str
    threshold: float


def usual_level(series: SeriesSet, i: int, rule: Rule) -> float:
    """Return the one level of series i, or the median of its local ones."""
    if rule.name == "absolute":
        return rule.threshold
    y = series.values[series.channel(i), series.rows(i)]
    y = y[~np.isnan(y)]
    if rule.name == "noise" and len(y) >= FEWEST_FOR_LOCAL:
        return float(np.median(local_levels(y, rule.threshold).signal))
    return fixed_level(y, *rule) if len(y) else np.nan


def levels_of(y: NDArray[np.float64], usual: float, rule: Rule) -> Levels:
    """Return the levels at each of the readings, which are in order."""
    levels, known = np.full((2, len(y)), usual), ~np.isnan(y)
    if rule.name == "noise" and known.sum() >= FEWEST_FOR_LOCAL:
        levels[:, known] = local_levels(y[known], rule.threshold)
    return Levels(*levels)


def find_events(
    series: SeriesSet, i: int, usual: float, rule: Rule, max_gap: float | None
) -> pd.DataFrame:
    """Tabulate the runs of positions that have a reading above the signal's level."""
    readings = series.values[series.channel(i), series.rows(i)]
    positions, levels = (
        series.located().take(series.rows(i)),
        levels_of(readings, usual, rule),
    )
    if positions.is_count and series.groups is not None:
        positions = replace(positions, values=np.arange(len(readings), dtype=float))
    missing, bridged = np.isnan(readings), max_gap is not None or rule.name == "noise"
    dropped = missing & (bridged and not missing.all())
    timeline = _timeline(positions, np.flatnonzero(~dropped), max_gap)
    highest, mean = _merge_repeats(readings, timeline)
    flagged, raised = (
        np.logical_or.reduceat((readings > level)[timeline.order], timeline.firsts)
        for level in levels
    )
    continues = np.r_[False, raised[:-1] & timeline.joined]
    above = _between_flags(flagged, np.cumsum(~(continues & raised)))
    members = np.flatnonzero(above)
    continues &= np.r_[False, above[:-1]]
    events = pd.DataFrame(
        {
            "place": members,
            "height": highest[above],
            "area": (mean * timeline.widths)[above],
        },
        index=members,
    ).groupby(np.cumsum(~continues[above]))
    return pd.DataFrame(
        {
            "start": timeline.labels[events["place"].first().to_numpy()],
            "end": timeline.labels[events["place"].last().to_numpy()],
            "peak_position": timeline.labels[events["height"].idxmax().to_numpy(int)],
            "height": events["height"].max().to_numpy(),
            "area": events["area"].sum().to_numpy(),
        }
    )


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
