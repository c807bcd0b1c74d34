"""Move a baseline that runs along the edge of the noise to its middle."""

from functools import lru_cache

import numpy as np
from numpy import ndarray
from scipy.linalg.lapack import dpbsv
from scipy.ndimage import maximum_filter1d

from .._solver import Problem, piece, spans_of
from .noise import lower_spread, noise_centre, peak_mask, roughness, running_mean
from .profile import FEWEST_READINGS, Profile, profile_of

_BINS_PER_LENGTH = 3
_BANDWIDTH = 0.65  # of the smoother, in the trend's bending lengths
_STAND_IN = 0.1  # the weight of the earlier estimate, under a peak
_ROUNDS = 2


def centre_of_noise(problem: Problem, j: int, trend: ndarray) -> ndarray:
    """Return trend j moved to the mean of the readings that are no peak."""
    if problem.breaks is not None:
        spans = spans_of(problem)
        parts = [centre_of_noise(piece(problem, a, b), j, trend[a:b]) for a, b in spans]
        return np.concatenate(parts)
    profile = profile_of(problem, problem.quantiles[j])
    edge = profile.sign * (trend[profile.at] - profile.centre)
    if len(profile) < FEWEST_READINGS:
        return trend + profile.sign * noise_centre(profile.y - edge, problem.tails[j])
    length = profile.length(problem.lam[j], problem.tails[j], problem.order)
    weights = np.ones(len(profile))
    if problem.weights is not None:
        node = problem.nodes()
        weights = np.bincount(node, problem.weights * problem.observed)[profile.at]
        weights /= weights.mean()
    length = min(max(length, 2), len(profile) / 4)
    lift = _lift(profile, edge, weights, length, problem.tails[j])
    rising = slice(None, None, profile.direction)
    if len(lift) < problem.n:
        x = problem.positions()
        return trend + profile.sign * np.interp(x, x[profile.at[rising]], lift[rising])
    return trend + profile.sign * lift[rising]


def _lift(
    profile: Profile, edge: ndarray, weights: ndarray, length: float, tail: float
) -> ndarray:
    """Mask the peaks, and smooth what is left by least squares."""
    residual = profile.y - edge
    shape = roughness(residual, profile.noise)
    lift = shape * noise_centre(residual / shape, tail, 0.01)
    bins = _Bins(profile, length)
    for _ in range(_ROUNDS):
        standard = (residual - lift) / shape
        quiet = ~peak_mask(standard, max(round(length / 4), 1))
        shares = weights * np.where(quiet, 1.0, _STAND_IN)
        lift = bins.smooth(np.where(quiet, residual, lift), shares)
    # The edge rests on few readings, so it wobbles. Smooth that out too, unless it
    # departs from smoothness by more than the noise can explain.
    wobble = bins.smooth_curve(edge, shares)
    noise = shape * lower_spread(standard)
    return lift + wobble * np.exp(-((bins.nearby_size(wobble) / noise) ** 4))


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
        return self._spread(self._solve(totals, np.bincount(self.index, weights)))

    def smooth_curve(self, curve: ndarray, weights: ndarray) -> ndarray:
        """Return the change that smoothing makes to a curve without noise."""
        values = np.interp(self.centres, self.x, curve - curve.mean())
        weights = np.bincount(self.index, weights)
        return self._spread(self._solve(weights * values, weights) - values)

    def nearby_size(self, values: ndarray) -> ndarray:
        sizes = abs(np.interp(self.centres, self.x, values))
        largest = maximum_filter1d(sizes, 4 * _BINS_PER_LENGTH + 1)
        return self._spread(running_mean(largest, _BINS_PER_LENGTH))

    def _spread(self, by_bin: ndarray) -> ndarray:
        return np.interp(self.x, self.centres, by_bin)

    def _solve(self, totals: ndarray, weights: ndarray) -> ndarray:
        system = self.penalty.copy("F")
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
