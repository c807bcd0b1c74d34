"""Warn where the default baseline is ambiguous, and advise a setting that was tried."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter

from ..._baseline.humps import Hump, largest_hump
from ..._baseline.profile import LARGEST_TAIL
from ..._baseline.recipe import Outcome
from ..._noise import noise_of
from ..messages import warn

_WIDER = 1.0, 2.0, 4.0  # the values of peak_width that are tried, in widths of the hump
_KEPT = 0.75  # of a hump's height must come out of the baseline, for it to be a peak
_PARTLY_KEPT = 0.4  # of it is worth advising, if the network finds the hump ambiguous
_WRONG_SIDE = 0.1  # of the signal; more on the other side shows that it has both signs

Refit = Callable[..., list[Outcome]]  # fits the same series with some settings changed


class Advice(NamedTuple):
    """The setting that resolves an ambiguous fit, as a refit has confirmed."""

    name: str  # of the setting
    value: float | None  # None if no value helped


def advice_for(
    outcomes: list[Outcome], refit: Refit, j: int, step: float, may_advise_width: bool
) -> Advice | None:
    """Check the fits of one series, or of a stack's sample, that share a selection."""
    selection, problem = outcomes[0].selection, outcomes[0].problem
    assert selection is not None
    # Near the median, peaks may have both signs.
    quantile, is_central = problem.quantiles[j], problem.tails[j] > LARGEST_TAIL
    sign = np.sign(0.5 - quantile)
    # 0.95 is the setting for dips. Another high one may be meant as an envelope.
    if selection.upside_down and not is_central and not 0.5 < quantile < 0.95:
        other = 0.95 if sign > 0 else 0.05
        left = [_wrong_side(one, -sign) for one in refit(quantile=other)]
        if np.median(left) < _WRONG_SIDE:
            return Advice("quantile", other)
    if not may_advise_width:
        return None
    humps = [_hump_of(one, j, (1, -1) if is_central else (sign,)) for one in outcomes]
    n_suspect = sum(one.is_suspect for one in humps if one)
    if (ambiguous := selection.ambiguous_width) is None and 2 * n_suspect <= len(
        outcomes
    ):
        return None
    width = max(ambiguous or 0, np.median([one.width if one else 0 for one in humps]))
    best, most = None, 0.0
    for tried in (float(f"{factor * width * step:.2g}") for factor in _WIDER):
        pairs = zip(humps, outcomes, refit(peak_width=tried), strict=True)
        kept = float(np.median([_share_kept(*one, j) for one in pairs]))
        if kept > _KEPT:
            return Advice("peak_width", tried)
        if kept < 1.05 * most:  # it is as stiff as it gets
            break
        best, most = tried, kept
    return (
        Advice("peak_width", best if most > _PARTLY_KEPT else None)
        if ambiguous
        else None
    )


def warn_with_advice(
    advised: dict[int, Advice], subject: Callable[[list[int]], str], is_time: bool
) -> None:
    """Warn once for all the series that are upside down, and once of humps."""
    if turned := [i for i, one in advised.items() if one.name == "quantile"]:
        quantile: Any = advised[turned[0]].value
        kind, side = ("dips", "under") if quantile > 0.5 else ("peaks", "over")
        warn(
            f"{subject(turned)}: the signal looks like {kind}, and a baseline {side} "
            f"the readings does not measure those. Pass quantile={quantile}."
        )
    if humped := [i for i, one in advised.items() if one.name == "peak_width"]:
        width = max(advised[i].value or 0 for i in humped)
        advice = (
            f"pass peak_width='{width:g}s'" if is_time else f"pass peak_width={width:g}"
        )
        warn(
            f"{subject(humped)}: two very different baselines are about equally "
            "plausible, because a broad hump may be a peak or may be drift. It was "
            "taken for drift, so look at a plot. To keep the hump, "
            f"{advice if width else 'give anchors on both sides of it'}."
        )


def _hump_of(outcome: Outcome, j: int, signs: tuple[float, ...]) -> Hump | None:
    found = (largest_hump(outcome.problem, outcome.fit.trend[:, j], s) for s in signs)
    return max(
        filter(None, found), key=lambda h: (h.is_suspect, h.height), default=None
    )


def _share_kept(hump: Hump | None, before: Outcome, after: Outcome, j: int) -> float:
    if hump is None:
        return 1.0
    fall = before.fit.trend[hump.top, j] - after.fit.trend[hump.top, j]
    return float(hump.sign * fall / hump.height)


def _wrong_side(outcome: Outcome, sign: float) -> float:
    """Return the size of what points against `sign`, over what points with it."""
    problem = outcome.problem
    residuals: ndarray = sign * (problem.y - problem.at_readings(outcome.trends[:, 0]))
    residuals = residuals[problem.observed]
    lowest = median_filter(residuals, 5, mode="mirror").min()
    against = -lowest - 3 * noise_of(residuals)
    return float(against / max(residuals.max(), 1e-300))
