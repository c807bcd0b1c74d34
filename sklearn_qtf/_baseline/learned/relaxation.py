"""Relax the penalty locally where the drift is too quick: corners and steep ends."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import grey_opening, label

from ..._solver import Problem
from .assessment import AssessedStretch, Assessment, candidates_of
from .candidate_grid import ORDERS, SEGMENTS

_LEAST_GAIN = 0.6  # in the log of a segment's error: a bend must nearly halve it
_TIE = 0.15  # logs of errors that are this close count as equal
_GRADE = 0.5  # how fast the width of the peaks kept grows with the distance from a bend
_TAILS = 3  # widths that a peak's tails reach to each side
_NARROWING = 0.5  # of a candidate's width, since stiff surroundings hold a bend back


def relaxed_candidates(xp: Any, local: Any, gain: float) -> Any:
    """Index each candidate in each segment, or a more flexible one far better there."""
    orders = (_relaxed(xp, local, candidates_of(order), gain) for order in (2, 1))
    return xp.concatenate(list(orders), -2)


def _relaxed(xp: Any, local: Any, candidates: ndarray, gain: float) -> Any:
    errors, own = local[..., candidates, :], candidates[:, None]
    least = xp.minimum.accumulate(errors, axis=-2)
    best = xp.maximum.accumulate(own * (errors <= least + _TIE), axis=-2)
    return xp.where(errors - least > gain, best, own)


def widths_by_segment(
    stretch: AssessedStretch, width: float, order: int, spared: float = 0
) -> ndarray:
    """Return the peak width to keep in each segment, at least `spared` over a peak."""
    candidate, candidates = stretch.nearest(width, order), candidates_of(order)
    local = stretch.prediction.local_error
    taken = _relaxed(np, local, candidates[candidates <= candidate], _LEAST_GAIN)[-1]
    if taken.min() == candidate:
        return np.full(SEGMENTS, width)
    widths = np.where(taken < candidate, _NARROWING * stretch.widths[taken], width)
    widths = _graded(stretch, widths, candidate)
    runs, count = label((widths < width) & (spared > 0))
    size = 2 * int(_TAILS * spared / stretch.size * SEGMENTS) + 3
    for run in (runs == k + 1 for k in range(count)):
        flexible = stretch.trends[taken[run].min()]
        hump = flexible - grey_opening(flexible, size, mode="nearest")
        if hump[run].max() > (flexible - stretch.trends[candidate])[run].max() / 2:
            widths[run] = width
    return widths


def _graded(stretch: AssessedStretch, widths: ndarray, candidate: int) -> ndarray:
    """Stiffen gradually away from a bend, where that does no harm.

    Beside an abrupt change of stiffness the trend sags, as it does at a free end.
    """
    segments, local = np.arange(SEGMENTS), stretch.prediction.local_error
    distances = abs(segments[:, None] - segments) * stretch.size / SEGMENTS
    graded = (widths + _GRADE * distances).min(axis=1)
    nearest = stretch.nearest(graded, ORDERS[candidate])
    return np.where(local[nearest, segments] <= local[candidate] + _TIE, graded, widths)


def relax_penalty(
    problem: Problem, found: Assessment, j: int, stiffness: float, spared: float
) -> Problem:
    """Lower the penalty where the assessment `found` predicts trend j too stiff."""
    profile, k = found.profile, problem.order
    width = found.width_at(problem.lam[j] / stiffness, problem.tails[j], k)
    if not width:
        return problem
    widths = np.zeros(len(profile))
    for stretch in found.stretches:
        own = widths_by_segment(stretch, width, k, spared / profile.step)
        at = ((np.arange(stretch.size) + 0.5) * (SEGMENTS / stretch.size)).astype(int)
        # Where two stretches overlap, the stiffer one wins.
        widths[stretch.part] = np.maximum(widths[stretch.part], own[at])
    if widths.min() >= width:
        return problem
    factors = np.ones(problem.n)
    factors[profile.at] = np.minimum(widths / width, 1) ** (k + 1)
    return replace(
        problem, jump_weights=sliding_window_view(factors, k + 2).min(axis=1)
    )
