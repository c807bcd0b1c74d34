"""Let a trend bend more where the drift is too quick for it: corners and steep ends."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import grey_opening, label

from ..._solver import Problem
from .ladder import ORDERS, PLACES
from .survey import Survey, View, rungs_of

# In the log of the error about a place: what a bend must gain, and what is a tie.
_LEAST_GAIN, _TIE = 0.6, 0.15
_GRADE = 0.5  # how fast the width of the peaks kept grows with the distance from a bend
_TAILS = 3  # of a peak, in its widths to each side
_SUPPLER = 0.5  # than the rung, since its stiff surroundings hold a bend back


def eased_rungs(xp: Any, local: Any, gain: float) -> Any:
    """Return, for each rung and place, itself or a suppler rung that is far better."""
    orders = (_eased(xp, local, rungs_of(order), gain) for order in (2, 1))
    return xp.concatenate(list(orders), -2)


def _eased(xp: Any, local: Any, rungs: ndarray, gain: float) -> Any:
    errors, own = local[..., rungs, :], rungs[:, None]
    least = xp.minimum.accumulate(errors, axis=-2)
    best = xp.maximum.accumulate(own * (errors <= least + _TIE), axis=-2)
    return xp.where(errors - least > gain, best, own)


def widths_by_place(view: View, width: float, order: int, spared: float = 0) -> ndarray:
    """Return the width of peak to keep at each place. Peaks `spared` wide stay."""
    rung, rungs = view.nearest(width, order), rungs_of(order)
    taken = _eased(np, view.verdict.local, rungs[rungs <= rung], _LEAST_GAIN)[-1]
    if taken.min() == rung:
        return np.full(PLACES, width)
    widths = np.where(taken < rung, _SUPPLER * view.widths[taken], width)
    widths = _graded(view, widths, rung)
    runs, count = label((widths < width) & (spared > 0))
    size = 2 * int(_TAILS * spared / view.size * PLACES) + 3
    for run in (runs == k + 1 for k in range(count)):
        supple = view.trends[taken[run].min()]
        hump = supple - grey_opening(supple, size, mode="nearest")
        if hump[run].max() > (supple - view.trends[rung])[run].max() / 2:
            widths[run] = width
    return widths


def _graded(view: View, widths: ndarray, rung: int) -> ndarray:
    """Stiffen gradually away from a bend, where that does no harm.

    Beside a sheer change of stiffness the trend sags, as it does at a free end.
    """
    places, local = np.arange(PLACES), view.verdict.local
    distances = abs(places[:, None] - places) * view.size / PLACES
    graded = (widths + _GRADE * distances).min(axis=1)
    nearest = view.nearest(graded, ORDERS[rung])
    return np.where(local[nearest, places] <= local[rung] + _TIE, graded, widths)


def ease(
    problem: Problem, found: Survey, j: int, stiffness: float, spared: float
) -> Problem:
    """Lighten the penalty of trend j's problem where the survey `found` asks for it."""
    profile, k = found.profile, problem.order
    width = found.width_at(problem.lam[j] / stiffness, problem.tails[j], k)
    if not width:
        return problem
    widths = np.zeros(len(profile))
    for view in found.views:
        own = widths_by_place(view, width, k, spared / profile.step)
        own = own[((np.arange(view.size) + 0.5) * (PLACES / view.size)).astype(int)]
        widths[view.part] = np.maximum(widths[view.part], own)  # both must agree
    if widths.min() >= width:
        return problem
    factors = np.ones(problem.n)
    factors[profile.at] = np.minimum(widths / width, 1) ** (k + 1)
    return replace(
        problem, jump_weights=sliding_window_view(factors, k + 2).min(axis=1)
    )
