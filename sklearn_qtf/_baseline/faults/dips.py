"""Lift a trend off the negative peaks that drag it down, such as a solvent's.

A trend near the median is pulled by peaks of both signs, and is freed of both.
"""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from ..._kernels.compile import brief
from ..._noise import measure_noise, noise_of, runs_in, runs_reaching
from ..._noise.loops import extremes, quantile
from ..._solver import Problem, Solution, clip_outliers
from ..profile import FEWEST_READINGS, LARGEST_TAIL, side_of_peaks

_DEEP = 8.0  # standard deviations, which noise alone does not reach
_SHARE = 0.15  # of the readings under a trend; dips that hold fewer hardly move it
# How deep a dip must be in each round, over the height of the lowest quarter of the
# readings. A trend that was lifted off a plain dip may come to rest on lesser ones.
_DEPTHS = 8.0, 2.0, 2.0, 2.0, 2.0


def refit_without_dips(
    problems: list[Problem],
    fits: list[Solution],
    j: int,
    solve: Callable[[list[Problem]], list[Solution]],
) -> tuple[list[Problem], list[Solution]]:
    """Leave out the dips on which each trend j rests, and solve those again."""
    problems, fits, left = list(problems), list(fits), list(range(len(fits)))
    for round_ in range(len(_DEPTHS)):
        found = {i: _dips(problems[i], fits[i], j, round_) for i in left}
        changed = {i: problems[i].only(~v) for i, v in found.items() if v is not None}
        if not (left := list(changed)):
            break
        for i, fit in zip(changed, solve(list(changed.values())), strict=True):
            problems[i], fits[i] = changed[i], fit
    return problems, fits


def _dips(problem: Problem, fit: Solution, j: int, round_: int) -> ndarray | None:
    """Flag the readings that are to be left out next, if there are any."""
    residuals = problem.less(fit.coef).y - problem.at_readings(fit.trend[:, j])
    residuals = residuals if problem.observed.all() else residuals[problem.observed]
    if len(residuals) < FEWEST_READINGS:
        return None
    if problem.tails[j] > LARGEST_TAIL:
        found = _peaks_of_both_signs(residuals) if round_ < 2 else None
    else:
        found = _deep_dips(np.sign(0.5 - problem.quantiles[j]) * residuals, round_)
    if found is None or not found.any():
        return None
    flags = np.zeros(len(problem.y), bool)
    flags[problem.observed] = found
    return flags


def _peaks_of_both_signs(residuals: ndarray) -> ndarray:
    """Flag the clear peaks and dips: each of their readings pulls a median equally."""
    residuals = clip_outliers(residuals)
    residuals = residuals * side_of_peaks(residuals)
    noise = measure_noise(residuals, both_signs=True)
    return runs_reaching(~noise.quiet, abs(residuals) > _DEEP * noise.sd) & _inner(
        noise.quiet
    )


def _inner(quiet: ndarray) -> ndarray:
    """Flag what lies between quiet readings; past the last, a trend would stray."""
    return np.maximum.accumulate(quiet) & np.maximum.accumulate(quiet[::-1])[::-1]


def _deep_dips(residuals: ndarray, round_: int) -> ndarray | None:
    """Flag the deep dips; at first, only if they drag the trend down."""
    lowest, quartile = _lowest_and_quartile(residuals)
    if lowest >= -_DEPTHS[round_] * quartile or quartile <= 0:
        return None
    depth = max(_DEPTHS[round_] * quartile, _DEEP * noise_of(residuals))
    dips, under = runs_reaching(residuals < quartile, residuals < -depth), residuals < 0
    for start, stop in runs_in(dips):
        dips[start:stop] = _stands_alone(residuals, start, stop)
    return (
        dips if (dips & under).sum() > (0 if round_ else _SHARE * under.sum()) else None
    )


@brief
def _lowest_and_quartile(residuals: ndarray) -> tuple[float, float]:
    return extremes(residuals)[0], quantile(residuals, 0.25)


def _stands_alone(residuals: ndarray, start: int, stop: int) -> bool:
    """Tell a dip from a steep end, and from a valley between taller peaks."""
    if start == 0 or stop == len(residuals):
        return False
    reach, depth = stop - start, -residuals[start:stop].min()
    sides = residuals[max(start - reach, 0) : start], residuals[stop : stop + reach]
    # A flexible trend sinks into a dip, leaving it shallower and raising its sides.
    return bool(min(side.max() for side in sides) < 4 * depth)
