"""Find a series' faults, change its problem to allow for them, and list them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._noise import hold_length, one_per_hold
from ..._solver import Problem, find_outliers
from ..profile import FEWEST_READINGS, LARGEST_TAIL, Profile, profile_of
from .dropouts import are_dips, fill_codes, pits, plateaus, undershoots
from .steps import Box, find_steps, is_flat_top

_LONGEST_HORIZON = 2000  # values: a level that lasts this long is new, in any series
_SHORTEST_DEAD_END = 4  # fill codes at an end of the series; fewer are a dropout
_ROUNDS_OF_DIPS = 3  # a deep dip hides the lesser ones


class Repair(NamedTuple):
    kind: str
    first: int  # positions of the problem
    last: int


class Repaired(NamedTuple):
    problem: Problem
    repairs: list[Repair]
    dips: bool = False  # the pits that were bridged may be the signal, as transits are


def repair_faults(
    problem: Problem,
    j: int,
    peak_width: float | None,
    follow_dead_ends: bool,
) -> Repaired:
    """Leave out what is no measurement, and break trend j where its level jumps.

    Near the median, dips are signal as peaks are.
    """
    quantile, repairs = problem.quantiles[j], []
    if (outliers := find_outliers(problem.y)) is not None:
        flags = outliers.flags & problem.observed
        if 2 * flags.sum() < problem.observed.sum():
            repairs += runs_of("dropout", np.unique(problem.nodes()[flags]))
            # One outlier among the peaks is as harmless as any spike.
            spikes = (problem.y - outliers.centre) * (0.5 - quantile) > 0
            spikes &= np.convolve(outliers.flags, np.ones(3), "same") == 1
            problem = replace(problem, y=outliers.clipped(problem.y))
            problem = problem.only(~outliers.flags | spikes)
    problem = _without_repeats(problem)
    profile = profile_of(problem, quantile)
    if len(profile) < FEWEST_READINGS:
        return Repaired(problem, repairs)
    signs = (1, -1) if problem.tails[j] > LARGEST_TAIL else (1,)
    left_out, dead, dips = _dropouts(profile, follow_dead_ends, signs)
    kept = ~(left_out | dead)
    steps, flat_tops, plumes = _steps_and_flat_tops(profile, kept, peak_width, signs)
    given = [] if problem.breaks is None else problem.breaks.tolist()
    found = [s for s in steps if not any(s.first < at <= s.last for at in given)]
    breaks = [one.last for one in found]
    if dead.any():
        changes = np.flatnonzero(np.diff(dead))
        breaks += list(np.maximum(profile.at[changes], profile.at[changes + 1]))
    kinds = {"dead end": dead, "dropout": left_out, "flat top": flat_tops}
    for kind, flags in kinds.items():
        if flags.any():
            found += runs_of(kind, np.sort(profile.at[flags]), np.sort(profile.at))
    hidden = profile.at[left_out | flat_tops | plumes]
    if 0 < len(hidden) < len(profile):
        problem = problem.only(~np.isin(problem.nodes(), hidden))
    if breaks:
        problem = replace(problem, breaks=np.unique([*given, *breaks]))
    return Repaired(problem, repairs + found, dips)


def _without_repeats(problem: Problem) -> Problem:
    """Keep one of each run of held (repeated) readings, with their total weight.

    Bursts of quick reports are thinned alike, or they would outnumber the background.
    """
    known = np.flatnonzero(problem.observed)
    if (hold := hold_length(problem.y[known])) == 1:
        return problem
    kept = np.zeros(len(problem.y), bool)
    kept[known[one_per_hold(len(known), hold)]] = True
    return replace(problem.only(kept), weights=hold * problem.reading_weights())


def _dropouts(
    profile: Profile, follow_dead_ends: bool, signs: tuple[int, ...]
) -> tuple[ndarray, ndarray, bool]:
    """Flag what to leave out and the dead ends; tell if the pits may be the signal."""
    y = profile.y
    codes, dead = fill_codes(y), np.zeros(len(y), bool)
    if follow_dead_ends and codes.any():
        for values, flags in (y, dead), (y[::-1], dead[::-1]):
            run = int((values != values[0]).argmax())
            is_low_code = codes[y == values[0]].any() and values[0] < y[~codes].min()
            flags[:run] = run >= _SHORTEST_DEAD_END and is_low_code
    if -1 in signs:
        return codes & ~dead, dead, False
    left_out, (_, y, x, noise) = codes & ~dead, _kept_values(profile, ~codes)
    left_out[~codes] = in_pit = pits(y, x, noise, max(len(profile) // 10, 3))
    rest = y[~in_pit]
    for _ in range(_ROUNDS_OF_DIPS):
        left_out[~(left_out | codes)] = found = undershoots(rest, noise)
        if not found.any():
            break
        rest = rest[~found]
    return left_out, dead, are_dips(y, in_pit)


def _kept_values(
    profile: Profile, kept: ndarray
) -> tuple[ndarray, ndarray, ndarray, float]:
    """Return the kept values' index, values and positions, and their noise.

    The noise has a floor: a very clean record is full of flaws too slight to matter.
    """
    index = np.flatnonzero(kept)
    y = profile.y if len(index) == len(kept) else profile.y[index]
    sample = np.sort(y[:: len(y) // 2000 + 1])
    spread = sample[-1 - len(sample) // 200] - sample[len(sample) // 200]
    x = index if profile.x is None else profile.x[index]
    return index, y, x, max(profile.noise, spread / 1000)


def _steps_and_flat_tops(
    profile: Profile, kept: ndarray, peak_width: float | None, signs: tuple[int, ...]
) -> tuple[list[Repair], ndarray, ndarray]:
    """Look among the values that are `kept`; flag flat tops and plumes among all."""
    index, y, x, noise = _kept_values(profile, kept)
    flat_tops, plumes = np.zeros((2, len(kept)), bool)
    steps, boxes, slow = find_steps(y, x, noise, _horizon(profile, peak_width), signs)
    for plume in slow:
        plumes[index[plume]] = True
    abrupt = [Box(one, sign) for sign in signs for one in plateaus(sign * y, x, noise)]
    abrupt.sort(key=lambda box: box.where.stop - box.where.start)
    flat_tops[index] = _flat_tops(y, x, boxes + abrupt)
    sides = [index[[k - 1, k]] for k in steps]
    found = [
        Repair("step", *sorted(profile.at[k])) for k in sides if not flat_tops[k].any()
    ]
    return found, flat_tops, plumes


def _flat_tops(y: ndarray, x: ndarray, boxes: list[Box]) -> ndarray:
    """Flag the boxes that are flat, but not the ground between two earlier ones."""
    signs, turned = np.zeros(len(y), int), {1: y, -1: -y}
    for where, sign in boxes:
        around = signs[max(where.start - 3, 0) : where.stop + 3]
        if -sign not in around and is_flat_top(turned[sign], x, where):
            signs[where] = sign
    return signs != 0


def _horizon(profile: Profile, peak_width: float | None) -> int:
    """Return for how many values a new level must hold not to be a peak."""
    usual = min(max(len(profile) // 20, 8), _LONGEST_HORIZON)
    return max(round(3 * (peak_width or 0) / profile.step), usual)


def runs_of(
    kind: str, positions: ndarray, among: ndarray | None = None
) -> list[Repair]:
    """List the runs of rising positions that are neighbours, `among` others or all."""
    ranks = positions if among is None else np.searchsorted(among, positions)
    parts = np.split(positions, np.flatnonzero(np.diff(ranks) > 1) + 1)
    return [Repair(kind, int(part[0]), int(part[-1])) for part in parts if len(part)]
