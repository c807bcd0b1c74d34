"""``criterion="auto"``: the trend that the network expects nearest the baseline."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.special import expit

from ..selection.search import Selection
from .easing import widths_by_place
from .ladder import ORDERS, PLACES, median
from .survey import Survey, View, rungs_of

# In the log of the error: ties give way to their middle, and bends must earn this much.
_TEMPERATURE, _PRICE_OF_BENDS = 0.06, 0.15
_FEWEST_ROWS, _PRICE_OF_ORDER_1 = 4, 0.8
_STEPS_PER_OCTAVE = 6  # of the width, so that rounding in the readings has no say
_NARROWEST = 3.7  # a suppler trend meets so many readings that it hides their noise
# What is warned of: such chances of eating a peak or being upside down; and a trend
# that would leave much taller peaks, for no more than this in the log of the error.
_EATS, _UPSIDE_DOWN, _RIVAL = 0.25, 0.8, 0.5
_OVERRULED = 0.3  # a floor that costs this much voids the network's liking for order 1


class _Pick(NamedTuple):
    error: float
    order: int
    width: float
    name: str  # of the verdict that it rests on


def choose(
    surveys: list[Survey],
    tails: ndarray,
    j: int,
    floors: dict[int, ndarray],
    may_bend: bool,
) -> Selection:
    """Choose for all the series by trend j: an order of `floors`, and a lam over it."""
    views = [view for one in surveys for view in one.views]
    if len(surveys) >= _FEWEST_ROWS and len(views) == len(surveys):
        views = _charged_for_scatter(surveys)

    def lam_for(width: float | ndarray, order: int) -> ndarray:
        lam = median([one.lam_for(width, tails, order) for one in surveys])
        rounded = [float(f"{value:.10g}") for value in lam.ravel().tolist()]
        return np.reshape(rounded, lam.shape)

    least = {k: surveys[0].width_at(f[j], tails[j], k) for k, f in floors.items()}
    pick = min(_pick(views, "plain", k, least[k]) for k in floors)
    if may_bend:
        eased = min(_pick(views, "eased", k, least[k]) for k in floors)
        _, k, width, _ = eased
        widths = (widths_by_place(one, width, k, least[k]) for one in views)
        bends = (one.min() < eased.width for one in widths)
        if eased.error < pick.error - _PRICE_OF_BENDS and any(bends):
            pick = eased
    _, order, width, name = pick
    shown = np.union1d(views[0].widths[rungs_of(order)], [width])
    tried, row = lam_for(shown, order), int(np.searchsorted(shown, width))
    tried[row] = np.maximum(tried[row], floors[order])

    def column(values: Callable[[View], ndarray]) -> ndarray:
        return _along(views, values, order, shown)

    return Selection(
        lam=tried[row],
        tried=tried,
        values=np.exp(column(_errors(name)))[:, None].repeat(len(tails), axis=1),
        n_knots=column(lambda v: v.n_knots).round()[:, None].repeat(len(tails), axis=1),
        at_grid_end=np.zeros(len(tails), bool),
        converged=all(view.converged for view in views),
        evidence={
            "height": column(lambda view: view.height),
            "depth": column(lambda view: view.depth),
        },
        order=order,
        floor=floors[order],
        rival_width=None
        if least[order]
        else _rival(views, pick, surveys[0].profile.step),
        upside_down=bool(median([expit(v.verdict.dips) for v in views]) > _UPSIDE_DOWN),
    )


def _charged_for_scatter(surveys: list[Survey]) -> list[View]:
    """Add what only a stack can tell: how unlike each rung leaves its rows.

    A drift too slight to matter in one spectrum may dwarf what tells two apart.
    """
    left = np.array([one.views[0].left[:, :: one.profile.direction] for one in surveys])
    left *= np.reshape([one.profile.sign for one in surveys], (-1, 1, 1))
    left /= abs(left).max() or 1
    usual = np.median(left, axis=0)
    gains = (left * usual).sum(axis=2) / ((usual**2).sum(axis=1) + 1e-300)
    apart = left - gains[..., None] * usual
    # A line's corners fall elsewhere in every row, which 64 places are too few to show.
    charge = _log_ratio(apart, left) + _PRICE_OF_ORDER_1 * (ORDERS == 1)
    return [
        replace(
            view, verdict=v._replace(plain=v.plain + charge, eased=v.eased + charge)
        )
        for view, v in ((one.views[0], one.views[0].verdict) for one in surveys)
    ]


def _log_ratio(above: ndarray, below: ndarray) -> ndarray:
    """Compare sizes over (rows, rungs, places): in a usual row, from the least rung."""
    sizes = (np.linalg.norm(one, axis=2) for one in (above, below))
    logs = np.log(next(sizes) / (next(sizes) + 1e-300) + 1e-6)
    usual = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    return usual - usual.min()


def _errors(name: str) -> Callable[[View], ndarray]:
    return lambda view: getattr(view.verdict, name)


def _along(
    views: list[View], values: Callable[[View], ndarray], order: int, widths: ndarray
) -> ndarray:
    """Return the views' mean value at each of `widths`, between their own rungs."""
    rungs, at = rungs_of(order), np.log(widths)
    each = [np.interp(at, np.log(v.widths[rungs]), values(v)[rungs]) for v in views]
    return sum(each[1:], each[0]) / len(each)


def _pick(views: list[View], name: str, order: int, least: float) -> _Pick:
    """Take the centre of the lowest valley among the widths from `least` up."""
    widths = views[0].widths[rungs_of(order)]
    # Past the first polynomial every rung is that same fit, and `stiffness` would idle.
    knots = _along(views, lambda view: view.n_knots, order, widths)
    widths = widths[: np.flatnonzero(knots).max(initial=-1) + 2]
    best = _along(views, _errors(name), order, widths).min()
    widths = np.maximum(widths, least := max(least, _NARROWEST))
    widths = widths[max(np.count_nonzero(widths == least) - 1, 0) :]
    errors = _along(views, _errors(name), order, widths)
    excess = errors - errors.min()
    valley = np.cumsum(excess > 4 * _TEMPERATURE)
    weights = np.exp(-excess / _TEMPERATURE) * (valley == valley[errors.argmin()])
    steps = round(_STEPS_PER_OCTAVE * (np.log2(widths) @ weights) / weights.sum())
    error = errors.min() + (order == 1 and errors.min() > best + _OVERRULED)
    return _Pick(error, order, max(2 ** (steps / _STEPS_PER_OCTAVE), least), name)


def _rival(views: list[View], pick: _Pick, step: float) -> float | None:
    """Return the width of the hump that may be peak or drift, if there is doubt."""
    widths = []
    for view in views:
        rung, verdict = view.nearest(pick.width, pick.order), view.verdict
        errors = np.minimum(verdict.plain, verdict.eased)
        in_the_middle = abs(view.left.argmax(axis=1) - PLACES / 2) < 0.4 * PLACES
        taller = errors[in_the_middle & (view.height > 2 * view.height[rung] + 5)]
        if expit(verdict.eats[rung]) > _EATS or (taller < errors.min() + _RIVAL).any():
            supple = view.nearest(
                widths_by_place(view, pick.width, pick.order).min() / 3, 2
            )
            hump = view.trends[supple] - view.trends[view.nearest(8 * pick.width, 1)]
            runs = np.cumsum(hump < hump.max() / 2)
            share = np.count_nonzero(runs == runs[hump.argmax()]) / PLACES
            widths.append(share * view.size * step)
    return float(np.median(widths)) if 2 * len(widths) > len(views) else None
