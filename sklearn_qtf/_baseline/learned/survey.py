"""Show a series to the network, in stretches if it is long."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter

from ..._solver import Problem, Solver, bending_length, tamed
from ..profile import LARGEST_TAIL, Profile, profile_of
from ..selection.peak_floor import lam_for_width
from . import ladder
from .network import Verdict, judge

_FEWEST_READINGS = 24
_LONGEST, _USUAL_BIN = 8192, 4  # beyond that, means of a few readings are looked at
_SHARED = 1 / 8  # of a stretch, with the next
_PEAK = 8.0  # standard deviations of the noise, over a trend along its lower edge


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


def rungs_of(order: int) -> ndarray:
    """Cubic pieces are judged by the parabolic ones that keep the same peaks."""
    return np.flatnonzero(min(order, 2) == ladder.ORDERS)


def can_survey(problem: Problem) -> bool:
    """Tell whether the simulations say anything about this problem."""
    return problem.order > 0 and int(problem.supported.sum()) >= _FEWEST_READINGS


def survey(problem: Problem, j: int, solver: Solver) -> Survey:
    """Look at the series as trend j must: from under its peaks, or amid both signs."""
    profile = profile_of(tamed(problem), problem.quantiles[j])
    quantile = 0.05 if problem.tails[j] <= LARGEST_TAIL else 0.5
    y = _levelled(profile, problem.breaks)
    binned = min(-(-len(y) // _LONGEST), _USUAL_BIN)
    while True:
        parts = _stretches(len(y), binned)
        views = [_view(y, profile.x, part, binned, quantile, solver) for part in parts]
        if len(views) == 1 or _show_peaks(views, binned):
            return Survey(profile, views)
        binned = min(-(-len(y) // _LONGEST), 4 * binned)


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
    calm = median_filter(y, 3, mode="mirror")
    return np.where(y - calm > 2 * np.ptp(calm), calm, y)


def _stretches(n: int, binned: int) -> list[slice]:
    count = max(int(np.ceil((n / binned / _LONGEST - _SHARED) / (1 - _SHARED))), 1)
    size = int(n / (count - (count - 1) * _SHARED))
    starts = np.linspace(0, n - size, count).astype(int).tolist()
    return [slice(start, start + size) for start in starts]


def _view(
    y: ndarray,
    x: ndarray | None,
    part: slice,
    binned: int,
    quantile: float,
    solver: Solver,
) -> View:
    y, unit = ladder.in_noise(_bin(y[part], binned))
    x = None if x is None else _bin(x[part], binned) / binned
    rungs = ladder.climb(y - np.median(y), x, quantile, solver)
    inputs = ladder.as_inputs(*ladder.describe(rungs, min(binned, _USUAL_BIN)))
    left = rungs.y - rungs.trends
    return View(
        part,
        binned * rungs.widths,
        judge(*inputs),
        rungs.n_knots,
        left.max(axis=1),
        -left.min(axis=1),
        ladder.by_place(rungs.trends).mean(axis=1),
        unit * ladder.by_place(left).mean(axis=1),
        rungs.converged,
    )


def _bin(values: ndarray, size: int) -> ndarray:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
