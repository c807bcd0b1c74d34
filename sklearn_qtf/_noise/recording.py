"""What the logger did to the readings: rounding them, and repeating them."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .statistics import middle, runs_in

_FEWEST_HOLDS = 16  # fewer jumps are steps or flat-topped peaks
_SHORTEST_HOLD = 4  # readings, on average; rounding alone repeats shorter runs
_JUMP = 10  # the least ratio of a jump between holds to the baseline's change in one
_SHORTEST_STALL = 24  # readings without any noise: stuck, saturated or filled in
_STILL = 0.05  # of the usual second difference; less than that is no noise


class Sampling(NamedTuple):
    """The readings that were each measured anew."""

    at: slice | ndarray
    hold: int = 1  # for how many readings each is repeated


EVERY_READING = Sampling(slice(None))


def sampling_of(y: ndarray, quantum: float) -> Sampling:
    """Pass over repeats, whether the logger holds each value or has stalled."""
    if (hold := hold_length(y)) > 1:
        return Sampling(one_per_hold(len(y), hold), hold)
    bends = np.diff(y, 2)
    # Noise bends a series to and fro, which a smooth peak does not.
    turns = np.sign(bends[1:]) * np.sign(bends[:-1]) < 0
    sizes = np.minimum(abs(bends[1:]), abs(bends[:-1]))[turns]
    sizes = sizes[sizes > 1e-6 * np.ptp(y)]
    if 10 * len(sizes) < len(y) or (usual := middle(sizes)) < 2 * quantum:
        return EVERY_READING
    runs, live = runs_in(abs(bends) < _STILL * usual), np.ones(len(y), bool)
    for start, stop in runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_STALL]:
        live[start + 1 : stop + 1] = False
    return Sampling(np.flatnonzero(live))


def rounding_of(y: ndarray) -> float:
    """Return the unit of raw readings that often repeat, or else zero."""
    if 4 * np.count_nonzero(y[1:] == y[:-1]) < len(y):
        return 0.0
    steps = abs(np.diff(y))
    steps = steps[steps > 0]
    # Peaks in a record without noise rise by their whole height, which is no unit.
    is_noisy = len(steps) >= _FEWEST_HOLDS and len(np.unique(y)) > 2
    return float(steps.min()) if is_noisy else 0.0


def quantum_of(y: ndarray) -> float:
    """Return the unit in which flattened readings were counted or rounded, or zero.

    Taking out a smooth baseline leaves the second differences near whole units.
    """
    bends = np.diff(y, 2)
    sizes = np.sort(abs(bends[bends != 0]))
    if len(sizes) < 12:
        return 0.0
    ranks = np.geomspace(1, len(sizes) / 2, 24).astype(int)
    units = sizes[np.unique(np.r_[ranks, len(sizes) - ranks])[::-1], None]
    starts, stops = np.searchsorted(sizes, [units / 3, 4.5 * units])
    near = sizes[(starts + (stops - starts) * (np.arange(48) + 0.5) / 48).astype(int)]
    are_whole = np.cos(2 * np.pi * near / units).mean(axis=1) > 0.85
    for unit in units[are_whole & (stops - starts >= 12)[:, 0], 0]:
        if _is_lattice(bends / unit):
            return float(unit)
    return 0.0


def _is_lattice(bends: ndarray) -> bool:
    """Tell rounded noise from a train of equal peaks, in finer noise or in none."""
    steps = bends.round()
    still = np.where((steps == 0) & (abs(bends) > 1e-6), np.sign(bends), 0)
    pairs = (still[1:] * still[:-1])[(steps[1:] == 0) & (steps[:-1] == 0)]
    if np.count_nonzero(pairs < 0) > 0.55 * len(pairs) + 3:
        return False
    ups, downs = np.count_nonzero(steps == -2), np.count_nonzero(steps == 2)
    if np.count_nonzero(steps[1:] * steps[:-1] < 0) < np.count_nonzero(steps) / 5:
        return False  # the baseline's own curvature, which keeps its sign
    return bool(ups >= 2 and (downs >= 2 or np.mean(steps != 0) > 0.2))


def hold_length(y: ndarray) -> int:
    """Return for how many readings the logger repeats each value; 1 if it does not.

    The readings may have lost a smooth baseline, so a repeat need not be exact.
    """
    steps = abs(np.diff(y))
    if len(steps) < _FEWEST_HOLDS * _SHORTEST_HOLD:
        return 1
    # A jump from one hold to the next dwarfs the steps to both sides of it.
    is_jump = steps[1:-1] > _JUMP * np.maximum(steps[:-2], steps[2:])
    if len(jumps := np.flatnonzero(is_jump) + 1) < _FEWEST_HOLDS:
        return 1
    usual = middle(steps[jumps])
    sizes = np.sort(steps[jumps][steps[jumps] > usual / 3])
    # Rounded readings flicker by one unit, where holds jump by many different amounts.
    flickers = sizes[3 * len(sizes) // 4] < 1.5 * sizes[len(sizes) // 4]
    moves = np.flatnonzero(steps > usual / _JUMP)
    if flickers or len(moves) * _SHORTEST_HOLD > len(steps):
        return 1
    lengths = np.diff(moves)
    return min(int(middle(lengths[lengths > 1])), len(y) // _FEWEST_HOLDS)


def one_per_hold(n: int, hold: int) -> slice:
    """Pick one of every `hold` readings, alike from either end."""
    return slice((n - 1) % hold // 2, n, hold)
