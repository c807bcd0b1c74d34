"""``criterion="auto"``: the trend that the network expects nearest the baseline."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.special import expit

from ..selection.search import Selection
from .assessment import AssessedStretch, Assessment, candidates_of
from .candidate_grid import ORDERS, SEGMENTS, median
from .network import Prediction
from .relaxation import widths_by_segment

# These six are differences in the log of the predicted error.
_TEMPERATURE = 0.06  # of the soft minimum over the widths, which averages near ties
_PRICE_OF_BENDS = 0.15  # the least gain for which the penalty is relaxed anywhere
_PRICE_OF_ORDER_1 = 0.8  # in a stack, as its corners fall elsewhere in every row
_PLAUSIBLE = 0.5  # a candidate this near the best, with far taller peaks, is warned of
_COSTLY_FLOOR = 0.3  # order 1 is penalised if `peak_width` raises its error this much
_OVERRULED_PENALTY = 1.0  # by this much, which hands the choice to order 2
_FEWEST_ROWS = 4  # of a stack, to measure how they scatter
_STEPS_PER_OCTAVE = 6  # widths are rounded, so that rounding errors cannot change them
_NARROWEST = 3.7  # readings; a more flexible trend interpolates them, hiding the noise
_PEAK_LOSS = 0.25  # the probability of losing part of a peak that is warned of
_UPSIDE_DOWN = 0.8  # the probability that peaks point the other way that is warned of


class _Pick(NamedTuple):
    error: float
    order: int
    width: float
    name: str  # the field of `Prediction` that was minimised


def choose(
    assessments: list[Assessment],
    tails: ndarray,
    j: int,
    floors: dict[int, ndarray],
    may_bend: bool,
) -> Selection:
    """Choose one order and lam for the quantile of index j.

    `tails` is each quantile's distance from 0 or 1, and `floors` holds the least lam
    that `peak_width` allows at each order.
    """
    stretches = [stretch for one in assessments for stretch in one.stretches]
    if len(assessments) >= _FEWEST_ROWS and len(stretches) == len(assessments):
        stretches = _charged_for_scatter(assessments)

    def lam_for(width: float | ndarray, order: int) -> ndarray:
        lam = median([one.lam_for(width, tails, order) for one in assessments])
        rounded = [float(f"{value:.10g}") for value in lam.ravel().tolist()]
        return np.reshape(rounded, lam.shape)

    least = {k: assessments[0].width_at(f[j], tails[j], k) for k, f in floors.items()}
    pick = min(_pick(stretches, "error", k, least[k]) for k in floors)
    if may_bend:
        relaxed = min(_pick(stretches, "relaxed_error", k, least[k]) for k in floors)
        _, k, width, _ = relaxed
        widths = (widths_by_segment(one, width, k, least[k]) for one in stretches)
        bends = (one.min() < relaxed.width for one in widths)
        if relaxed.error < pick.error - _PRICE_OF_BENDS and any(bends):
            pick = relaxed
    _, order, width, name = pick
    shown = np.union1d(stretches[0].widths[candidates_of(order)], [width])
    tried, row = lam_for(shown, order), int(np.searchsorted(shown, width))
    tried[row] = np.maximum(tried[row], floors[order])

    def column(values: Callable[[AssessedStretch], ndarray]) -> ndarray:
        return _along(stretches, values, order, shown)

    step = assessments[0].profile.step
    dips = median([expit(one.prediction.dips_logit) for one in stretches])
    return Selection(
        lam=tried[row],
        tried=tried,
        values=np.exp(column(_errors(name)))[:, None].repeat(len(tails), axis=1),
        n_knots=column(lambda v: v.n_knots).round()[:, None].repeat(len(tails), axis=1),
        at_grid_end=np.zeros(len(tails), bool),
        converged=all(stretch.converged for stretch in stretches),
        evidence={
            "height": column(lambda one: one.height),
            "depth": column(lambda one: one.depth),
        },
        order=order,
        floor=floors[order],
        # A given `peak_width` has already said which humps are peaks.
        ambiguous_width=None if least[order] else _hump_width(stretches, pick, step),
        upside_down=bool(dips > _UPSIDE_DOWN),
    )


def _charged_for_scatter(assessments: list[Assessment]) -> list[AssessedStretch]:
    """Add to each candidate's error how much its residuals differ between the rows.

    A drift too slight to matter in one spectrum may dwarf what tells two apart.
    """
    rows = [one.stretches[0] for one in assessments]
    pairs = zip(rows, assessments, strict=True)
    left = np.array([row.residuals[:, :: one.profile.direction] for row, one in pairs])
    left *= np.reshape([one.profile.sign for one in assessments], (-1, 1, 1))
    left /= abs(left).max() or 1
    usual = np.median(left, axis=0)
    gains = (left * usual).sum(axis=2) / ((usual**2).sum(axis=1) + 1e-300)
    apart = left - gains[..., None] * usual
    charge = _log_ratio(apart, left) + _PRICE_OF_ORDER_1 * (ORDERS == 1)

    def charged(p: Prediction) -> Prediction:
        return p._replace(
            error=p.error + charge, relaxed_error=p.relaxed_error + charge
        )

    return [replace(row, prediction=charged(row.prediction)) for row in rows]


def _log_ratio(numerator: ndarray, denominator: ndarray) -> ndarray:
    """Return each candidate's median log ratio of norms over the rows, from 0 up."""
    sizes = (np.linalg.norm(one, axis=2) for one in (numerator, denominator))
    logs = np.log(next(sizes) / (next(sizes) + 1e-300) + 1e-6)
    usual = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    return usual - usual.min()


def _errors(name: str) -> Callable[[AssessedStretch], ndarray]:
    return lambda stretch: getattr(stretch.prediction, name)


def _along(
    stretches: list[AssessedStretch],
    values: Callable[[AssessedStretch], ndarray],
    order: int,
    widths: ndarray,
) -> ndarray:
    """Interpolate each stretch's values between its candidates, and average them."""
    own, at = candidates_of(order), np.log(widths)
    each = [np.interp(at, np.log(s.widths[own]), values(s)[own]) for s in stretches]
    return sum(each[1:], each[0]) / len(each)


def _pick(
    stretches: list[AssessedStretch], name: str, order: int, least: float
) -> _Pick:
    """Take the centre of the lowest valley among the widths from `least` up."""
    widths = stretches[0].widths[candidates_of(order)]
    # Once a fit has no knots, all stiffer ones equal it. Stop at the first such fit, so
    # that a small `stiffness` still changes the result.
    knots = _along(stretches, lambda one: one.n_knots, order, widths)
    widths = widths[: np.flatnonzero(knots).max(initial=-1) + 2]
    best = _along(stretches, _errors(name), order, widths).min()
    widths = np.maximum(widths, least := max(least, _NARROWEST))
    widths = widths[max(np.count_nonzero(widths == least) - 1, 0) :]
    errors = _along(stretches, _errors(name), order, widths)
    excess = errors - errors.min()
    valley = np.cumsum(excess > 4 * _TEMPERATURE)
    weights = np.exp(-excess / _TEMPERATURE) * (valley == valley[errors.argmin()])
    steps = round(_STEPS_PER_OCTAVE * (np.log2(widths) @ weights) / weights.sum())
    is_overruled = order == 1 and errors.min() > best + _COSTLY_FLOOR
    error = errors.min() + _OVERRULED_PENALTY * is_overruled
    return _Pick(error, order, max(2 ** (steps / _STEPS_PER_OCTAVE), least), name)


def _hump_width(
    stretches: list[AssessedStretch], pick: _Pick, step: float
) -> float | None:
    """Return the width of a hump that may be either peak or drift, if there is one."""
    widths = []
    for one in stretches:
        chosen, prediction = one.nearest(pick.width, pick.order), one.prediction
        errors = np.minimum(prediction.error, prediction.relaxed_error)
        is_central = abs(one.residuals.argmax(axis=1) - SEGMENTS / 2) < 0.4 * SEGMENTS
        # Candidates that leave a far taller peak; heights are in sd of the noise.
        taller = errors[is_central & (one.height > 2 * one.height[chosen] + 5)]
        loses_peak = expit(prediction.peak_loss_logit[chosen]) > _PEAK_LOSS
        if loses_peak or (taller < errors.min() + _PLAUSIBLE).any():
            # The hump is what a much more flexible parabolic trend follows, and a much
            # stiffer linear one does not.
            narrowest = widths_by_segment(one, pick.width, pick.order).min()
            flexible = one.trends[one.nearest(narrowest / 3, 2)]
            hump = flexible - one.trends[one.nearest(8 * pick.width, 1)]
            runs = np.cumsum(hump < hump.max() / 2)
            share = np.count_nonzero(runs == runs[hump.argmax()]) / SEGMENTS
            widths.append(share * one.size * step)
    return float(np.median(widths)) if 2 * len(widths) > len(stretches) else None
