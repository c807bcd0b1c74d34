"""Pose a problem around its faults, and list what was done."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from ..._solver import Problem, find_wild
from ..profile import Profile, profile_of
from .dropouts import fill_codes, pits, plateaus, undershoots
from .steps import find_steps

_FEWEST_READINGS = 24
_LONGEST_HORIZON = 2000
_SHORTEST_DEAD_END = 4


class Repair(NamedTuple):
    kind: str
    first: int  # positions of the problem
    last: int


class Mended(NamedTuple):
    problem: Problem
    profile: Profile | None  # of that problem, if it was looked at
    repairs: list[Repair]


def mend(
    problem: Problem, j: int, peak_width: float | None, follow_dead_ends: bool
) -> Mended:
    """Leave out what is no measurement, and break trend j where its level jumps."""
    quantile, repairs = problem.quantiles[j], []
    if (wild := find_wild(problem.y)) is not None:
        flags = wild.flags & problem.observed
        if 2 * flags.sum() < problem.observed.sum():
            repairs += runs_of("dropout", np.unique(problem.nodes()[flags]))
            problem = replace(problem, y=np.where(wild.flags, np.nan, problem.y))
    profile = profile_of(problem, quantile)
    if len(profile) < _FEWEST_READINGS:
        return Mended(problem, profile, repairs)
    left_out, dead = _dropouts(profile, follow_dead_ends)
    steps, flat_tops = _steps_and_flat_tops(profile, ~(left_out | dead), peak_width)
    found = [one for one in steps if not _is_given(one, problem.breaks)]
    breaks = [one.last for one in found]
    if dead.any():
        changes = np.flatnonzero(np.diff(dead))
        breaks += list(np.maximum(profile.at[changes], profile.at[changes + 1]))
    for kind, flags in (
        ("dead end", dead),
        ("dropout", left_out),
        ("flat top", flat_tops),
    ):
        if flags.any():
            found += runs_of(kind, np.sort(profile.at[flags]), np.sort(profile.at))
    if (hidden := profile.at[left_out | flat_tops]).size:
        gone = np.isin(problem.nodes(), hidden)
        problem = replace(problem, y=np.where(gone, np.nan, problem.y))
        profile = profile_of(problem, quantile)
    if breaks:
        given = () if problem.breaks is None else problem.breaks
        problem = replace(problem, breaks=np.unique([*given, *breaks]))
    return Mended(problem, profile, repairs + found)


def _dropouts(profile: Profile, follow_dead_ends: bool) -> tuple[ndarray, ndarray]:
    """Flag the values to leave out, and the ends that are to be their own piece."""
    y = profile.y
    codes, dead = fill_codes(y), np.zeros(len(y), bool)
    if follow_dead_ends and codes.any():
        for values, flags in (y, dead), (y[::-1], dead[::-1]):
            run = int((values != values[0]).argmax())
            is_low_code = codes[y == values[0]].any() and values[0] < y[~codes].min()
            flags[:run] = run >= _SHORTEST_DEAD_END and is_low_code
    left_out = codes & ~dead
    left_out[~codes] = pits(y[~codes], profile.noise, max(len(y) // 10, 3))
    kept = ~(left_out | dead)
    left_out[kept] = undershoots(y[kept], profile.noise)
    return left_out, dead


def _steps_and_flat_tops(
    profile: Profile, kept: ndarray, peak_width: float | None
) -> tuple[list[Repair], ndarray]:
    """Look among the values that are `kept`; flag the flat tops among all."""
    index, flat_tops = np.flatnonzero(kept), np.zeros(len(profile), bool)
    y, x = profile.y[index], None if profile.x is None else profile.x[index]
    steps, boxes = find_steps(y, x, profile.noise, _horizon(profile, peak_width))
    for box in boxes + plateaus(y, profile.noise):
        flat_tops[index[box]] = True
    sides = [index[[k - 1, k]] for k in steps]
    found = [
        Repair("step", *sorted(profile.at[k])) for k in sides if not flat_tops[k].any()
    ]
    return found, flat_tops


def _horizon(profile: Profile, peak_width: float | None) -> int:
    """Return for how many values a new level must hold not to be a peak."""
    usual = min(max(len(profile) // 20, 8), _LONGEST_HORIZON)
    return (
        usual
        if peak_width is None
        else max(round(3 * peak_width / profile.step), usual)
    )


def _is_given(step: Repair, breaks: ndarray | None) -> bool:
    return breaks is not None and bool(
        ((step.first < breaks) & (breaks <= step.last)).any()
    )


def runs_of(
    kind: str, positions: ndarray, among: ndarray | None = None
) -> list[Repair]:
    """List the runs of rising positions that are neighbours, `among` others or all."""
    ranks = positions if among is None else np.searchsorted(among, positions)
    parts = np.split(positions, np.flatnonzero(np.diff(ranks) > 1) + 1)
    return [Repair(kind, int(part[0]), int(part[-1])) for part in parts if len(part)]
