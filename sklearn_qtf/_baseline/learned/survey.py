"""Show a series to the network, in stretches if it is long."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._solver import Problem, Solver, bending_length, with_outliers_clipped
from ..parallel import Runner
from ..profile import LARGEST_TAIL, Profile, profile_of
from ..selection.peak_floor import lam_for_width
from . import ladder
from .network import Verdict, judge

_FEWEST_READINGS = 24
_LONGEST, _USUAL_BIN = 8192, 4  # beyond that, means of a few readings are looked at
_SHARED = 1 / 8  # of a stretch, with the next
_PEAK = 8.0  # standard deviations of the noise, over a trend along its lower edge
_READINGS_AT_ONCE = 2048  # of short series: their ladders still fit in the cache


@dataclass(frozen=True, eq=False)
class View:
    """What the ladder of one stretch showed, and the network made of it."""

    part: slice  # of the profile
    widths: ndarray  # of the rungs, in values of the profile
    verdict: Verdict
    n_knots: ndarray
    height: ndarray  # of the tallest peak left, in noise
    depth: ndarray  # of the lowest reading under the trend, in noise
    trends: ndarray  # (rungs, places), in noise
    left: ndarray  # likewise what each leaves, in the units of the readings
    converged: bool
    key: bytes  # of the stretch

    @property
    def size(self) -> int:
        return self.part.stop - self.part.start

    def nearest(self, width: float | ndarray, order: int) -> Any:
        """Return the rung of that order for a width, or one for each of several."""
        rungs = rungs_of(order)
        ratios = self.widths[rungs] / np.asarray(width)[..., None]
        return rungs[abs(np.log(ratios)).argmin(axis=-1)]


@dataclass(frozen=True, eq=False)
class Survey:
    """The views that cover a series."""

    profile: Profile
    views: list[View]

    def lam_for(self, width: float | ndarray, tails: ndarray, order: int) -> ndarray:
        """Return each quantile's lam that keeps peaks so many values wide."""
        lam = lam_for_width(np.asarray(width)[..., None], tails, order)
        return lam * self.profile.mass * self.profile.step**order

    def width_at(self, lam: float, tail: float, order: int) -> float:
        return bending_length(lam, self.lam_for(1.0, np.array([tail]), order)[0], order)


@cache
def rungs_of(order: int) -> ndarray:
    """Cubic pieces are judged by the parabolic ones that keep the same peaks."""
    return np.flatnonzero(min(order, 2) == ladder.ORDERS)


def can_survey(problem: Problem) -> bool:
    """Tell whether the simulations say anything about this problem."""
    return problem.order > 0 and int(problem.supported.sum()) >= _FEWEST_READINGS


class _Stretch(NamedTuple):
    """A part of a profile, in means of `binned` values."""

    part: slice
    y: ndarray
    x: ndarray | None
    binned: int
    quantile: float

    @property
    def kind(self) -> tuple:
        """Stretches of one kind can be climbed and described together."""
        x = None if self.x is None else sha256(self.x.tobytes()).digest()
        return len(self.y), x, self.binned, self.quantile

    @property
    def key(self) -> bytes:
        return sha256(self.y.tobytes()).digest() + repr((self.part, self.kind)).encode()


@dataclass(frozen=True, eq=False)
class Viewer:
    """Views stretches, except those that were `seen` by an earlier fit."""

    solver: Solver
    runner: Runner
    seen: tuple[View, ...] = ()

    def __call__(self, stretches: list[_Stretch]) -> list[View]:
        views, kinds = {one.key: one for one in self.seen}, defaultdict(list)
        keys = [one.key for one in stretches]
        for key, one in zip(keys, stretches, strict=True):
            if key not in views:
                kinds[one.kind].append(one)
        tasks = []
        for (n, *_), alike in kinds.items():
            size = max(_READINGS_AT_ONCE // n, 1)
            starts = range(0, len(alike), size)
            tasks += [(alike[k : k + size], self.solver) for k in starts]
        found = self.runner.map(_views, tasks, len(tasks), "Choosing lam")
        if tasks:  # or an empty bar would be drawn
            views |= {one.key: one for one in chain.from_iterable(found)}
        return [views[key] for key in keys]


def is_short(problem: Problem) -> bool:
    return problem.n <= _LONGEST


def survey_short(problems: list[Problem], j: int, view: Viewer) -> list[Survey]:
    """Survey series that are one stretch each, all in one go."""
    shown = [_as_shown(problem, j) for problem in problems]
    views = view([_stretches(*one, 1)[0] for one in shown])
    return [Survey(one[0], [v]) for one, v in zip(shown, views, strict=True)]


def survey(problem: Problem, j: int, view: Viewer) -> Survey:
    """Survey a series in stretches, which grow until they show its peaks."""
    profile, y, quantile = _as_shown(problem, j)
    binned = min(-(-len(y) // _LONGEST), _USUAL_BIN)
    while True:
        views = view(_stretches(profile, y, quantile, binned))
        if len(views) == 1 or _show_peaks(views, binned):
            return Survey(profile, views)
        binned = min(-(-len(y) // _LONGEST), 4 * binned)


def _as_shown(problem: Problem, j: int) -> tuple[Profile, ndarray, float]:
    """Look at the series as trend j must: from under its peaks, or amid both signs."""
    profile = profile_of(with_outliers_clipped(problem), problem.quantiles[j])
    quantile = 0.05 if problem.tails[j] <= LARGEST_TAIL else 0.5
    return profile, _levelled(profile, problem.breaks), quantile


def _show_peaks(views: list[View], binned: int) -> bool:
    """Stretches that are each one smooth curve may be parts of one broad peak."""
    best = [(one, one.verdict.plain.argmin()) for one in views]
    widths, heights = np.transpose([(v.widths[k], v.height[k]) for v, k in best])
    return np.median(widths) < binned * _LONGEST / 16 and heights.max() > _PEAK


def _levelled(profile: Profile, breaks: ndarray | None) -> ndarray:
    """Join the pieces as if nothing broke, and take out lone spikes."""
    y = profile.y.copy()
    for start in profile.starts(breaks):
        before = np.median(y[max(start - 5, 0) : start])
        y[start:] -= np.median(y[start : start + 5]) - before
    # A cosmic ray or a glitch says nothing of how wide the peaks are.
    mirrored = np.concatenate([y[1:2], y, y[-2:-1]])
    sides = mirrored[:-2], mirrored[2:]
    calm = np.minimum(np.maximum(y, np.minimum(*sides)), np.maximum(*sides))
    return np.where(y - calm > 2 * np.ptp(calm), calm, y)


def _stretches(
    profile: Profile, y: ndarray, quantile: float, binned: int
) -> list[_Stretch]:
    n, x, found = len(y), profile.x, []
    count = max(int(np.ceil((n / binned / _LONGEST - _SHARED) / (1 - _SHARED))), 1)
    size = int(n / (count - (count - 1) * _SHARED))
    for k in range(count):
        part = slice(start := k * (n - size) // max(count - 1, 1), start + size)
        at = None if x is None else _bin(x[part], binned) / binned
        found.append(_Stretch(part, _bin(y[part], binned), at, binned, quantile))
    return found


def _views(alike: list[_Stretch], solver: Solver) -> list[View]:
    _, _, x, binned, quantile = alike[0]
    ys, units = zip(*(ladder.in_noise(one.y) for one in alike), strict=True)
    y = np.array(ys) - ladder.median(ys, 1)[:, None]
    rungs = ladder.climb(y, x, quantile, solver)
    inputs = ladder.as_inputs(*ladder.describe(rungs, min(binned, _USUAL_BIN)))
    left = y[:, None] - rungs.trends
    fields: tuple[Any, ...] = (
        # One at a time, the network's cells stay in the cache.
        map(judge, *inputs),
        rungs.n_knots,
        left.max(axis=-1),
        -left.min(axis=-1),
        ladder.by_place(rungs.trends).mean(axis=-2),
        np.reshape(units, (-1, 1, 1)) * ladder.by_place(left).mean(axis=-2),
        rungs.converged.tolist(),
        [one.key for one in alike],
    )
    return [
        View(one.part, binned * rungs.widths, *own)
        for one, *own in zip(alike, *fields, strict=True)
    ]


def _bin(values: ndarray, size: int) -> ndarray:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
