"""Group the readings above a threshold into events."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .positions import Positions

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


def find_events(
    readings: NDArray[np.float64],
    threshold: float,
    positions: Positions,
    max_gap: float | None,
) -> pd.DataFrame:
    """Tabulate the runs of positions that have a reading above the threshold."""
    missing = np.isnan(readings)
    dropped = missing & (max_gap is not None and not missing.all())
    timeline = _timeline(positions, np.flatnonzero(~dropped), max_gap)
    highest, mean = _merge_repeats(readings, timeline)
    above = highest > threshold
    continues = np.r_[False, above[:-1] & timeline.joined]
    members = np.flatnonzero(above)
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


def _merge_repeats(
    readings: NDArray[np.float64], timeline: Timeline
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The highest and the mean of the readings observed at each position."""
    ordered = readings[timeline.order]
    counts = np.add.reduceat(~np.isnan(ordered), timeline.firsts)
    totals = np.add.reduceat(np.nan_to_num(ordered), timeline.firsts)
    return np.fmax.reduceat(ordered, timeline.firsts), totals / np.maximum(counts, 1)
