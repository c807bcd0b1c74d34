"""The level above which a reading of a flattened series is signal."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._noise import (
    SD_PER_MAD,
    Noise,
    measure_noise,
    middle,
    quantum_of,
    running_mean,
    runs_in,
    runs_reaching,
    sampling_of,
)
from .._solver import find_outliers

SIGNS = {"up": (1,), "down": (-1,), "both": (1, -1)}
_FEWEST_FOR_LOCAL = 48  # readings; fewer are judged by the level that `fit` learned
# Small counts have a longer upper tail than normal noise. Adding this many counts to
# their standard deviation keeps false flags as rare at any rate.
_TAIL_OF_COUNTS = 0.3
# The threshold for running means is this much higher, since their noise is less well
# known and includes the baseline's error.
_MARGIN_FOR_MEANS = 1.25
# In a very clean record, the baseline's own error is larger than the noise. It is taken
# to be this share of the second tallest peak; the tallest may be a solvent's.
_BASELINE_ERROR = 2e-4
_MOST_ERROR = 10.0  # standard deviations of the noise, so that plain peaks are kept
_ERROR_AT_AN_END = 6.0  # times as much, since a trend has nothing to rest on there
_END = 0.05  # the share of the series over which that factor fades
_ERROR_OF_ROUNDING = 0.2  # units; averaging does not remove it


class Rule(NamedTuple):
    """The checked arguments of a detector."""

    name: str
    threshold: float
    direction: str = "up"

    @property
    def signs(self) -> tuple[int, ...]:
        return SIGNS[self.direction]


class Side(NamedTuple):
    """Readings turned so that their events point up, and how they are judged."""

    y: ndarray
    flags: ndarray  # of the readings that are signal
    raised: ndarray  # and of those over which an event goes on
    level: ndarray  # a single reading above this is signal
    centre: ndarray  # of the noise


class Fitted(NamedTuple):
    """What `fit` learns of one series, for readings that are too few to tell."""

    levels: ndarray  # for each sign
    centre: float  # of the noise
    sd: float


def noise_in(y: ndarray, rule: Rule, usual_sd: float = np.nan) -> Noise:
    """Measure the noise of readings without NaN, turned as the rule's first side is."""
    if len(y) < _FEWEST_FOR_LOCAL:  # too few to tell noise from signal
        zeros = np.zeros(len(y))
        return Noise(zeros, zeros + usual_sd, zeros > 0, 0.0, 1, zeros)
    clipped, ordinary, quantum = _clipped(rule.signs[0] * y)
    sampling = sampling_of(clipped, quantum)
    return measure_noise(
        clipped,
        rule.direction == "both",
        least=_rounding(y, ordinary),
        quantum=quantum if sampling.hold == 1 else 0.0,
        sampling=sampling,
    )


def fit_levels(y: ndarray, rule: Rule) -> Fitted:
    """Learn the one level of a series without NaN, or the median of its local ones."""
    centre, sd, signs = np.nan, np.nan, np.array(rule.signs)
    if len(y) >= _FEWEST_FOR_LOCAL:
        noise = noise_in(y, rule)
        centre, sd = signs[0] * middle(noise.centre), middle(noise.sd)
    if rule.name == "absolute":
        levels = [rule.threshold] * len(signs)
    elif is_local(y, rule):
        levels = [middle(side.level) for side in judge(y, signs, rule, noise)]
    else:
        share = (1 + rule.threshold) / 2 if len(signs) > 1 else rule.threshold
        threshold = share if rule.name == "quantile" else rule.threshold
        levels = [
            _fixed_level(sign * y, rule.name, threshold) if len(y) else np.nan
            for sign in signs
        ]
    return Fitted(signs * np.array(levels, float), centre, sd)


def is_local(y: ndarray, rule: Rule) -> bool:
    """Tell whether readings without NaN set their own levels."""
    return rule.name == "noise" and len(y) >= _FEWEST_FOR_LOCAL


def judge(
    y: ndarray, levels: ndarray, rule: Rule, noise: Noise | None = None
) -> list[Side]:
    """Judge readings without NaN for each sign, by their noise or by fitted levels."""
    if not is_local(y, rule):
        pairs = zip(rule.signs, levels, strict=True)
        return [
            at_fixed_levels(sign * y, sign * one, sign * one) for sign, one in pairs
        ]
    noise = noise or noise_in(y, rule)
    centre = rule.signs[0] * noise.centre
    error = _baseline_error(y - centre, noise, rule)
    return [
        _above_noise(sign * y, sign * centre, noise, error, rule.threshold)
        for sign in rule.signs
    ]


def at_fixed_levels(y: ndarray, level: float, centre: float) -> Side:
    return Side(y, y > level, y > centre, *np.outer([level, centre], np.ones(len(y))))


def _baseline_error(heights: ndarray, noise: Noise, rule: Rule) -> ndarray:
    """Return the least standard deviation to allow for, at each reading."""
    heights = abs(heights) if rule.direction == "both" else rule.signs[0] * heights
    starts = runs_in(~noise.quiet)[:, 0]
    second = np.sort(np.maximum.reduceat(heights, starts))[-2] if len(starts) > 1 else 0
    error = np.minimum(_BASELINE_ERROR * second, _MOST_ERROR * noise.sd)
    inside = 0.5 - abs(np.linspace(-0.5, 0.5, len(heights)))
    error *= np.interp(inside, [0, _END], [_ERROR_AT_AN_END, 1])
    return np.maximum(error, _ERROR_OF_ROUNDING * noise.quantum)


def _above_noise(
    y: ndarray, centre: ndarray, noise: Noise, error: ndarray, threshold: float
) -> Side:
    """Flag single readings, then the means of ever more of those that are left."""
    sd = noise.sd + _TAIL_OF_COUNTS * noise.quantum
    margin, heights = threshold * np.maximum(sd, error), y - centre
    # Areas are measured from zero, so a flank ends there even if the centre is lower.
    flags, raised = heights > margin, (heights > 0) & ((y > 0) | (centre + margin <= 0))
    standard = heights.clip(-margin, margin) / sd
    for half, share in noise.scales:
        means = running_mean(np.where(runs_reaching(raised, flags), 0, standard), half)
        found = means > threshold * np.maximum(_MARGIN_FOR_MEANS * share, error / sd)
        raised |= runs_reaching(means > share, found)
        # A mean that borders on an event holds its flank, and is no new one.
        flags |= found & ~runs_reaching(raised, flags)
    return Side(y, flags, raised, centre + margin, centre)


def _fixed_level(y: ndarray, rule: str, threshold: float) -> float:
    """Return one level for readings without NaN, in their order."""
    clipped, ordinary, quantum = _clipped(y)
    counted = ordinary if rule == "std" else clipped
    level, median = _estimate(counted, rule, threshold, quantum), np.median(counted)
    rounding = _rounding(y, ordinary)
    return float(median + rounding) if abs(level - median) < rounding else level


def _clipped(y: ndarray) -> tuple[ndarray, ndarray, float]:
    """Return y with gross outliers clipped, y without them, and its quantum."""
    quantum, outliers = quantum_of(y.clip(-1e100, 1e100)), find_outliers(y)
    # Beside a long constant stretch, all noise looks like outliers. But it takes many
    # different values, and a fill code does not.
    if outliers is None or 10 * len(np.unique(y[outliers.flags])) > max(len(y), 100):
        return y, y, quantum
    # Where a baseline meets most readings exactly, even one quantum looks like one.
    outliers = outliers._replace(reach=max(outliers.reach, 1e3 * quantum))
    clipped = outliers.clipped(y)
    return clipped, y[clipped == y], quantum


def _estimate(y: ndarray, rule: str, threshold: float, quantum: float) -> float:
    median = np.median(y)
    # Centring first keeps rounding from putting a constant series above its own mean.
    centred = y - median
    if rule == "std":
        sd = centred.std(ddof=1) if len(y) > 1 else 0.0
        return float(median + centred.mean() + threshold * sd)
    if rule == "quantile":
        level = float(np.quantile(y, threshold))
        # Readings that tie but for the baseline's rounding are flagged all or none.
        return float(y[y <= level + 1e-6 * quantum].max(initial=level))
    spread = np.median(abs(centred))
    if spread < quantum / 2:  # most readings tie: the median says nothing of the rest
        clipped = centred.clip(-3 * quantum, 3 * quantum)
        spread = max(spread, quantum / 4, 0.6745 * np.sqrt(np.mean(clipped**2)))
    if rule == "noise":
        spread = SD_PER_MAD * spread
    return float(median + threshold * spread)


def _rounding(y: ndarray, ordinary: ndarray) -> float:
    """Return the size of a detrender's rounding, which on flat data is all there is."""
    # What is left of nearly equal numbers is tiny with few digits; then all counts.
    digits = np.ldexp(np.frexp(ordinary)[0], 20)
    is_flat = abs(ordinary).max() < 1e-4 and (digits == digits.round()).all()
    return float(1e-8 * np.ptp(y if is_flat else ordinary))
