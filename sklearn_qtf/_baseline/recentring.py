"""Move a trend from the edge of the noise to its middle, and under fused peaks."""

import numpy as np
from numpy import ndarray

from .._kernels.compile import brief, kernel
from .._noise import (
    EVERY_READING,
    SD_PER_MAD,
    Noise,
    measure_noise,
    rounding_of,
    sampling_of,
)
from .._noise.loops import edge, extremes, moving_mean, quantile, stretched
from .._solver import Problem, piece, spans_of
from .fused_peaks import arches
from .profile import FEWEST_READINGS, LARGEST_TAIL, profile_of

# A length is the number of readings over which the trend bends.
_REACH = 1.4  # lengths over which the readings outside peaks are averaged
_SWING = 3.0  # lengths of the slowest ups and downs that count as wandering background
_MANY_SWINGS = 40  # lengths it takes to tell those from the arches under peaks
_POINTS_PER_LENGTH = 4  # at which a trend is sampled; it has no finer detail
_PLAIN_ARCH = 3.0  # standard deviations of the noise: a higher arch is reported
_LARGEST_WIGGLE = 1.5  # standard deviations: a larger wiggle is the baseline's own


def adjusted(
    problem: Problem, j: int, trend: ndarray, recenter: bool, fused: bool
) -> tuple[ndarray, ndarray]:
    """Return trend j, if asked recentred, and if asked lowered under `fused` peaks.

    Also flag the positions at which it was lowered by much. Only peaks of one sign
    can be `fused`.
    """
    if problem.breaks is not None:
        parts = [
            adjusted(piece(problem, a, b), j, trend[a:b], recenter, fused)
            for a, b in spans_of(problem)
        ]
        trends, flags = zip(*parts, strict=True)
        return np.concatenate(trends), np.concatenate(flags)
    profile = profile_of(problem, problem.quantiles[j])
    rising, is_whole = slice(None, None, profile.direction), len(profile) == problem.n
    curve = profile.sign * (trend[rising if is_whole else profile.at] - profile.centre)
    tail = float(problem.tails[j])
    length = profile.length(float(problem.lam[j]), tail, problem.order)
    length = float(max(min(length, len(profile) / 4), 2))
    noise = _noise_about(curve, profile.y, length, tail > LARGEST_TAIL)
    change = noise.centre * recenter
    if recenter and len(curve) >= FEWEST_READINGS:
        change += _smoothing(curve + change, noise.sd, length)
    lowered = np.zeros(problem.n, bool)
    if fused:
        residuals = profile.y - curve - noise.centre
        # Beside a sharp bend of the drift, a trend leaves two humps of its own.
        fewest = 2 if problem.jump_weights is None else 3
        for part, arch in arches(curve + change, residuals, profile.x, noise, fewest):
            if is_plain := (arch > _PLAIN_ARCH * noise.sd[part]).any():
                lowered[profile.at[part].min() : profile.at[part].max() + 1] = True
            # Without recentring, the trend stays the exact one unless that does harm.
            change[part] -= arch if recenter or is_plain else 0
    if not is_whole:
        x = problem.positions()
        change = np.interp(x, x[profile.at[rising]], change[rising])[rising]
    return trend + profile.sign * change[rising], lowered


def _noise_about(curve: ndarray, y: ndarray, length: float, both_signs: bool) -> Noise:
    """Measure the noise, which is no less than the trend's own ups and downs.

    A trend that follows a wandering background leaves humps of that size above it.
    """
    least = 0.0
    if len(y) > _MANY_SWINGS * length:
        least = SD_PER_MAD * quantile(abs(_wiggles(curve, _SWING * length)), 0.5)
    quantum = rounding_of(y)
    return measure_noise(
        y - curve,
        both_signs,
        reach=_REACH * length,
        least=least,
        quantum=quantum,
        sampling=sampling_of(y, quantum) if quantum else EVERY_READING,
    )


@brief
def _smoothing(curve: ndarray, sd: ndarray, length: float) -> ndarray:
    """Return the change that takes out the wiggles which the noise has caused.

    A low quantile rests on few readings, so its trend wiggles. A bend that is larger
    than the noise is the baseline's own, and stays.
    """
    wiggles, reach = _wiggles(curve, length), 2 * _POINTS_PER_LENGTH
    count, sizes = len(wiggles), np.empty(len(wiggles))
    for k in range(count):
        low, high = extremes(wiggles[max(k - reach, 0) : k + reach + 1])
        sizes[k] = max(-low, high) / (_LARGEST_WIGGLE * sd[edge(k, count, len(sd))])
    for k in range(count):
        wiggles[k] *= -np.exp(-(sizes[k] ** 4))
    return stretched(wiggles, len(curve))


@kernel
def _wiggles(curve: ndarray, length: float) -> ndarray:
    """Return, for equal blocks, what a smoother that keeps cubics takes off a curve."""
    n = len(curve)
    count = min(max(int(_POINTS_PER_LENGTH * n / length), 4), n)
    half = max(int(length * count / n + 0.5), 1)
    pad = 4 * half
    values = np.empty(count + 2 * pad)
    for k in range(count):
        at = (k + 0.5) * (n / count) - 0.5
        low = min(int(at), n - 2)
        values[pad + k] = curve[low] + (at - low) * (curve[low + 1] - curve[low])
    first, last = pad, pad + count - 1
    for k in range(1, pad + 1):  # mirrored in both axes, which continues a line
        values[first - k] = 2 * values[first] - values[first + k]
        values[last + k] = 2 * values[last] - values[last - k]
    for _ in range(2):
        smooth = moving_mean(moving_mean(values, half), half)
        for k in range(len(values)):
            values[k] -= smooth[k]
    return values[pad : pad + count].copy()
