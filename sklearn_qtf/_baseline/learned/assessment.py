"""Fit the candidates to a series and predict their errors, in stretches if long."""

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
from ..profile import FEWEST_READINGS, LARGEST_TAIL, Profile, profile_of
from ..selection.peak_floor import lam_for_width
from . import candidate_grid as grids
from .network import Prediction, predict

_LONGEST = 8192  # values in a stretch, as in training; longer series are binned or cut
_USUAL_BIN = 4  # the most readings that training averaged into one value
_OVERLAP = 1 / 8  # of a stretch with the next, since a trend is least sure at its ends
_PEAK = 8.0  # standard deviations over the lower edge of the noise, for a clear peak
_READINGS_AT_ONCE = 2048  # of short series, so that their candidates fit in the cache


@dataclass(frozen=True, eq=False)
class AssessedStretch:
    """A summary of the candidates for one stretch, and the network's prediction."""

    part: slice  # of the profile
    widths: ndarray  # of the peaks that each candidate keeps, in values of the profile
    prediction: Prediction
    n_knots: ndarray
    height: ndarray  # of the tallest peak left, in standard deviations of the noise
    depth: ndarray  # of the lowest reading under the trend, likewise
    trends: ndarray  # (candidates, segments), likewise
    residuals: ndarray  # (candidates, segments), in the units of y
    converged: bool
    key: bytes  # identifies the stretch, so that a refit can reuse this

    @property
    def size(self) -> int:
        return self.part.stop - self.part.start

    def nearest(self, width: float | ndarray, order: int) -> Any:
        """Return the index of the candidate of that order nearest to each width."""
        candidates = candidates_of(order)
        ratios = self.widths[candidates] / np.asarray(width)[..., None]
        return candidates[abs(np.log(ratios)).argmin(axis=-1)]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The assessed stretches that cover a series."""

    profile: Profile
    stretches: list[AssessedStretch]

    def lam_for(self, width: float | ndarray, tails: ndarray, order: int) -> ndarray:
        """Return each quantile's lam that keeps peaks so many values wide."""
        lam = lam_for_width(np.asarray(width)[..., None], tails, order)
        return lam * self.profile.mass * self.profile.step**order

    def width_at(self, lam: float, tail: float, order: int) -> float:
        return bending_length(lam, self.lam_for(1.0, np.array([tail]), order)[0], order)


@cache
def candidates_of(order: int) -> ndarray:
    """Return the indices of an order's candidates. Order 3 uses those of order 2."""
    return np.flatnonzero(min(order, 2) == grids.ORDERS)


def can_assess(problem: Problem) -> bool:
    """Tell whether the network was trained on problems of this order and length."""
    return problem.order > 0 and int(problem.supported.sum()) >= FEWEST_READINGS


class _Stretch(NamedTuple):
    """A part of a profile, in means of `binned` values."""

    part: slice
    y: ndarray
    x: ndarray | None
    binned: int
    quantile: float

    @property
    def kind(self) -> tuple:
        """Stretches of one kind can be fitted and described together."""
        x = None if self.x is None else sha256(self.x.tobytes()).digest()
        return len(self.y), x, self.binned, self.quantile

    @property
    def key(self) -> bytes:
        return sha256(self.y.tobytes()).digest() + repr((self.part, self.kind)).encode()


@dataclass(frozen=True, eq=False)
class Assessor:
    """Assesses stretches, and reuses those that an earlier fit has `seen`."""

    solver: Solver
    runner: Runner
    seen: tuple[AssessedStretch, ...] = ()

    def __call__(self, stretches: list[_Stretch]) -> list[AssessedStretch]:
        assessed, kinds = {one.key: one for one in self.seen}, defaultdict(list)
        keys = [one.key for one in stretches]
        for key, one in zip(keys, stretches, strict=True):
            if key not in assessed:
                kinds[one.kind].append(one)
        tasks = []
        for (n, *_), alike in kinds.items():
            size = max(_READINGS_AT_ONCE // n, 1)
            starts = range(0, len(alike), size)
            tasks += [(alike[k : k + size], self.solver) for k in starts]
        found = self.runner.map(_assess_alike, tasks, len(tasks), "Choosing lam")
        if tasks:  # or an empty bar would be drawn
            assessed |= {one.key: one for one in chain.from_iterable(found)}
        return [assessed[key] for key in keys]


def is_short(problem: Problem) -> bool:
    return problem.n <= _LONGEST


def assess_short(
    problems: list[Problem], j: int, assessor: Assessor
) -> list[Assessment]:
    """Assess series of one stretch each, in one batch."""
    prepared = [_prepared(problem, j) for problem in problems]
    assessed = assessor([_stretches(*one, 1)[0] for one in prepared])
    return [Assessment(one[0], [v]) for one, v in zip(prepared, assessed, strict=True)]


def assess(problem: Problem, j: int, assessor: Assessor) -> Assessment:
    """Assess a series in stretches, lengthened until they hold whole peaks."""
    profile, y, quantile = _prepared(problem, j)
    binned = min(-(-len(y) // _LONGEST), _USUAL_BIN)
    while True:
        assessed = assessor(_stretches(profile, y, quantile, binned))
        if len(assessed) == 1 or _show_peaks(assessed, binned):
            return Assessment(profile, assessed)
        binned = min(-(-len(y) // _LONGEST), 4 * binned)


def _prepared(problem: Problem, j: int) -> tuple[Profile, ndarray, float]:
    """Return trend j's profile, its cleaned values, and the candidates' quantile."""
    profile = profile_of(with_outliers_clipped(problem), problem.quantiles[j])
    quantile = 0.05 if problem.tails[j] <= LARGEST_TAIL else 0.5
    return profile, _without_steps(profile, problem.breaks), quantile


def _show_peaks(assessed: list[AssessedStretch], binned: int) -> bool:
    """Stretches that are each one smooth curve may be parts of one broad peak."""
    best = [(one, one.prediction.error.argmin()) for one in assessed]
    widths, heights = np.transpose([(v.widths[k], v.height[k]) for v, k in best])
    return np.median(widths) < binned * _LONGEST / 16 and heights.max() > _PEAK


def _without_steps(profile: Profile, breaks: ndarray | None) -> ndarray:
    """Remove the step at each break, and any spike of a single reading."""
    y = profile.y.copy()
    for start in profile.starts(breaks):
        before = np.median(y[max(start - 5, 0) : start])
        y[start:] -= np.median(y[start : start + 5]) - before
    # A cosmic ray or a glitch says nothing of how wide the peaks are.
    mirrored = np.concatenate([y[1:2], y, y[-2:-1]])
    sides = mirrored[:-2], mirrored[2:]
    despiked = np.minimum(np.maximum(y, np.minimum(*sides)), np.maximum(*sides))
    return np.where(y - despiked > 2 * np.ptp(despiked), despiked, y)


def _stretches(
    profile: Profile, y: ndarray, quantile: float, binned: int
) -> list[_Stretch]:
    n, x, found = len(y), profile.x, []
    count = max(int(np.ceil((n / binned / _LONGEST - _OVERLAP) / (1 - _OVERLAP))), 1)
    size = int(n / (count - (count - 1) * _OVERLAP))
    for k in range(count):
        part = slice(start := k * (n - size) // max(count - 1, 1), start + size)
        at = None if x is None else _bin(x[part], binned) / binned
        found.append(_Stretch(part, _bin(y[part], binned), at, binned, quantile))
    return found


def _assess_alike(alike: list[_Stretch], solver: Solver) -> list[AssessedStretch]:
    _, _, x, binned, quantile = alike[0]
    ys, units = zip(*(grids.in_noise_units(one.y) for one in alike), strict=True)
    y = np.array(ys) - grids.median(ys, 1)[:, None]
    grid = grids.fit_grid(y, x, quantile, solver)
    inputs = grids.as_inputs(*grids.describe(grid, min(binned, _USUAL_BIN)))
    left = y[:, None] - grid.trends
    fields: tuple[Any, ...] = (
        # One series at a time, so that the network's activations stay in the cache.
        map(predict, *inputs),
        grid.n_knots,
        left.max(axis=-1),
        -left.min(axis=-1),
        grids.by_segment(grid.trends).mean(axis=-2),
        np.reshape(units, (-1, 1, 1)) * grids.by_segment(left).mean(axis=-2),
        grid.converged.tolist(),
        [one.key for one in alike],
    )
    return [
        AssessedStretch(one.part, binned * grid.widths, *own)
        for one, *own in zip(alike, *fields, strict=True)
    ]


def _bin(values: ndarray, size: int) -> ndarray:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
