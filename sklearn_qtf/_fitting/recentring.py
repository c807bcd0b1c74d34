"""Move a baseline that runs along the edge of the noise to its middle."""

from contextlib import nullcontext
from functools import lru_cache, partial
from threading import Lock

import numpy as np
from numpy import ndarray
from scipy.linalg.lapack import dpbsv
from scipy.ndimage import maximum_filter1d

from .._solver import Problem, piece, spans_of
from .noise import (
    LARGEST_TAIL,
    SD_PER_MAD,
    lower_spread,
    middle,
    noise_centre,
    peak_mask,
    roughness,
    roughness_between_peaks,
    running_mean,
    signal_mask,
)
from .profile import FEWEST_READINGS, Profile, profile_of

_BINS_PER_LENGTH = 3
_BANDWIDTH = 0.65  # of the smoother, in the trend's bending lengths
_STAND_IN = 0.1  # the weight of the earlier estimate, under a peak
_ROUNDS = 2
_SKIRT = 0.35  # of a peak's extent, to each side: its tails may lie there unseen
_STIFFER = 1, 1.5, 2.2  # the bandwidths tried for a bridge, over the smoother's
_MISFIT = 2.0  # standard errors, by which a bridge may miss the readings beside it
_DEEPEST = 12.0  # standard deviations of the noise; peaks lift a trend by less
# On short series threads take turns, as they would trade the GIL at each call of NumPy.
_TURN, _SHORT = Lock(), 10_000


def centre_of_noise(
    problem: Problem, j: int, trend: ndarray, released: bool = False
) -> ndarray:
    """Return trend j moved to the mean of the readings that are no peak.

    As 0.2.0 `released` it, that took no account of dips, or of what peaks do to the
    trend and to the measure of the noise.
    """
    if problem.breaks is not None:
        spans = spans_of(problem)
        parts = [
            centre_of_noise(piece(problem, a, b), j, trend[a:b], released)
            for a, b in spans
        ]
        return np.concatenate(parts)
    profile = profile_of(problem, problem.quantiles[j])
    edge = profile.sign * (trend[profile.at] - profile.centre)
    both_signs = problem.tails[j] > LARGEST_TAIL and not released
    if len(profile) < FEWEST_READINGS and both_signs:
        return trend + profile.sign * np.median(profile.y - edge)
    if len(profile) < FEWEST_READINGS:
        return trend + profile.sign * noise_centre(profile.y - edge, problem.tails[j])
    length = profile.length(problem.lam[j], problem.tails[j], problem.order)
    weights = np.ones(len(profile))
    if problem.weights is not None:
        node = problem.nodes()
        weights = np.bincount(node, problem.weights * problem.observed)[profile.at]
        weights /= weights.mean()
    length = min(max(length, 2), len(profile) / 4)
    tail = None if both_signs else problem.tails[j]
    with _TURN if len(profile) < _SHORT else nullcontext():
        lift = _lift(profile, edge, weights, length, tail, released)
    rising = slice(None, None, profile.direction)
    if len(lift) < problem.n:
        x = problem.positions()
        return trend + profile.sign * np.interp(x, x[profile.at[rising]], lift[rising])
    return trend + profile.sign * lift[rising]


def _lift(
    profile: Profile,
    edge: ndarray,
    weights: ndarray,
    length: float,
    tail: float | None,
    released: bool,
) -> ndarray:
    """Mask the peaks, of both signs if there is no `tail`, and smooth what is left."""
    residual = profile.y - edge
    shape = (roughness if released else roughness_between_peaks)(
        residual, profile.noise
    )
    if tail is None:
        lift = np.zeros(len(residual))
    else:
        lift = shape * noise_centre(residual / shape, tail, 0.01)
    mask = peak_mask if released else partial(signal_mask, low_dips=tail is None)
    bins = _Bins(profile, length)
    for _ in range(_ROUNDS):
        standard = (residual - lift) / shape
        quiet = ~mask(standard, max(round(length / 4), 1))
        shares = weights * np.where(quiet, 1.0, _STAND_IN)
        lift = bins.smooth(np.where(quiet, residual, lift), shares)
    # The edge rests on few readings, so it wobbles. Smooth that out too, unless it
    # departs from smoothness by more than the noise can explain.
    wobble = bins.smooth_curve(edge, shares)
    noise = shape * lower_spread(standard if tail else standard[quiet])
    lift = lift + wobble * _fading(bins.nearby_size(wobble) / noise)
    if released or quiet.all():
        return lift
    clear = weights * ~_with_skirts(~quiet)
    change = _bridge(bins, edge + lift, residual - lift, clear, noise)
    # Peaks of one sign can only have raised the trend.
    return lift + (np.minimum(change, noise / 2) if tail else change)


def _fading(sizes: ndarray) -> ndarray:
    """Return about 1 for sizes under 1, and about 0 for larger ones."""
    return np.exp(-np.square(sizes * sizes))


def _with_skirts(peaks: ndarray) -> ndarray:
    padded = np.concatenate([[False], peaks, [False]])
    starts, stops = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).T
    skirts, n = (_SKIRT * (stops - starts)).astype(int), len(peaks)
    opened = np.bincount(np.maximum(starts - skirts, 0), minlength=n)
    closed = np.bincount(stops + skirts, minlength=n)[:n]
    return (opened - closed).cumsum() > 0


def _bridge(
    bins: "_Bins", curve: ndarray, residual: ndarray, clear: ndarray, noise: ndarray
) -> ndarray:
    """Return the change to the stiffest curve that the `clear` readings nearby allow.

    A quantile's trend arches under a group of peaks, up to the valleys between them,
    and so takes most from the smallest.
    """
    weights = np.bincount(bins.index, clear)
    held = np.flatnonzero(weights > 0)
    if len(held) < 6:
        return np.zeros(len(curve))
    values, noise = bins.at_centres(curve - curve.mean()), bins.at_centres(noise)
    totals = np.bincount(bins.index, clear * residual)
    errors = totals[held] / (np.sqrt(weights) * noise)[held]
    scatter = max(SD_PER_MAD * middle(abs(errors)), 1)  # over 1 if noise has a memory
    change, usual = np.zeros(len(values)), np.sqrt(running_mean(weights[held], 1) / 3)
    for stiffer in _STIFFER:
        tried = bins.solve(totals + weights * values, weights, stiffer) - values
        left = running_mean(((totals - weights * tried) / noise)[held], 1)
        misfit = abs(left) / (scatter * usual)
        worst = running_mean(maximum_filter1d(misfit, 7), 1)
        trust = np.interp(bins.centres, held, _fading(worst / _MISFIT))
        tried[: held[0]], tried[held[-1] :] = tried[held[0]], tried[held[-1]]
        trust *= _fading(bins.largest_near(tried) / (_DEEPEST * noise))
        change += trust * (tried - change)
    return bins.spread(change)


class _Bins:
    """A Whittaker smoother on bins much shorter than the curve's bends."""

    def __init__(self, profile: Profile, length: float) -> None:
        x = np.arange(len(profile), dtype=float)
        if profile.x is not None:  # across a long gap, nothing is to be carried
            x = np.r_[0, np.minimum(np.diff(profile.x), 4 * length).cumsum()]
        count = max(int(x[-1] / max(length / _BINS_PER_LENGTH, 1)), 4)
        self.x, self.centres = x * (count / x[-1]), np.arange(count + 1.0)
        self.index = (self.x + 0.5).astype(int)
        self.penalty = _third_differences(count + 1) * (
            len(x) / count * (_BANDWIDTH * length * count / x[-1]) ** 6
        )

    def smooth(self, values: ndarray, weights: ndarray) -> ndarray:
        totals = np.bincount(self.index, weights * values)
        return self.spread(self.solve(totals, np.bincount(self.index, weights)))

    def smooth_curve(self, curve: ndarray, weights: ndarray) -> ndarray:
        """Return the change that smoothing makes to a curve without noise."""
        values = self.at_centres(curve - curve.mean())
        weights = np.bincount(self.index, weights)
        return self.spread(self.solve(weights * values, weights) - values)

    def nearby_size(self, values: ndarray) -> ndarray:
        return self.spread(self.largest_near(self.at_centres(values)))

    def largest_near(self, by_bin: ndarray) -> ndarray:
        largest = maximum_filter1d(abs(by_bin), 4 * _BINS_PER_LENGTH + 1)
        return running_mean(largest, _BINS_PER_LENGTH)

    def at_centres(self, values: ndarray) -> ndarray:
        return np.interp(self.centres, self.x, values)

    def spread(self, by_bin: ndarray) -> ndarray:
        return np.interp(self.x, self.centres, by_bin)

    def solve(self, totals: ndarray, weights: ndarray, stiffer: float = 1) -> ndarray:
        system = np.asfortranarray(self.penalty * stiffer**6)
        system[0] += weights + 1e-9
        _, curve, failed = dpbsv(system, totals, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("Recentring failed. Pass recenter=False.")
        return curve


@lru_cache(8)
def _third_differences(n: int) -> ndarray:
    """Return the lower bands of D'D."""
    stencil, rows = np.array([-1.0, 3, -3, 1]), np.ones(n - 3)
    products = (stencil[: 4 - k] * stencil[k:] for k in range(4))
    return np.array(
        [np.r_[np.convolve(rows, one), np.zeros(k)] for k, one in enumerate(products)]
    )
