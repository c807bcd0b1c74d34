"""Where fused peaks part. All peaks point up."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import convolve1d
from scipy.signal import find_peaks

from .._noise import Noise, middle, running_mean

_MARGIN = 1.5  # standard deviations, beyond the range that noise is expected to span
_FLOOR = 4.0  # standard deviations, within which readings are a valley's floor
_SLOW_PER_QUICK = 4.0  # sd over its quick part, at most: slow wander makes no valley
_MOST_MEMORY = 2.0  # the noise on a peak over its roughness
_PLAIN_VALLEY = 0.75  # of the lower top: so deep a valley is always real
_ROUGHNESS_WINDOW = 21  # readings; one stray value in it can dig no valley


class _Smoothed(NamedTuple):
    """A series at one scale, with the noise beside its peaks and that on them."""

    y: ndarray
    level: ndarray
    sd: ndarray
    on_peak: ndarray
    plain: ndarray  # the depth of a valley that is real however rough the peak


def valleys(y: ndarray, level: ndarray, events: ndarray, noise: Noise) -> ndarray:
    """Return where each later peak of the events begins; a peak must exceed `level`.

    `events` has a start and a stop in each row. Valleys are sought among single
    readings, and then in ever longer running means of the parts.
    """
    sd = np.nan_to_num(noise.sd) * min(_SLOW_PER_QUICK * noise.quick_share, 1)
    sd = np.maximum(sd, np.fmin(noise.sd, noise.quantum / 2))
    rough = _roughness(y, 1)
    # Noise with a memory is smoother than its size, on a peak as it is beside it.
    ratios = rough[noise.quiet] / sd[noise.quiet].clip(1e-300)
    memory = np.clip(1 / (middle(ratios) + 1e-9) if len(ratios) else 1, 1, _MOST_MEMORY)
    # Small counts scatter by their square root, which may be most of their size.
    counting = _FLOOR * np.sqrt(noise.quantum) * np.sqrt(y.clip(0))
    cuts: list[int] = []
    pieces = [slice(start, stop) for start, stop in events if stop - start > 2]
    for half, share in (0, 1), *noise.scales:
        means, parted = running_mean(y, half), []
        plain = np.maximum(_PLAIN_VALLEY * means, share * counting)
        on_peak = memory * share * rough
        if half == 1:  # readings that come in equal pairs are rough, unlike their means
            on_peak = np.minimum(on_peak, memory * _roughness(means, 3))
        smooth = means, level, share * sd, np.maximum(share * sd, on_peak), plain
        # A mean near the end of a piece takes in its neighbour, which may be taller.
        for piece in (one for one in pieces if one.stop - one.start > 4 * half):
            inner = slice(piece.start + half, piece.stop - half)
            found = _valleys(_Smoothed(*(one[inner] for one in smooth)), 2 * half + 1)
            cuts += (found := [inner.start + at for at in found])
            parted += [slice(*at) for at in pairwise([piece.start, *found, piece.stop])]
        pieces = parted
    return np.array(cuts, int)


def _roughness(y: ndarray, lag: int) -> ndarray:
    """Measure noise that grows with the signal, as that of counts does.

    Sixth differences serve, since even a narrow peak barely enters them.
    """
    if len(y) < lag * _ROUGHNESS_WINDOW:
        return np.zeros(len(y)) if lag == 1 else np.full(len(y), np.inf)
    changes = y / (unit := abs(y).max() or 1.0)
    for _ in range(6):
        changes = changes[lag:] - changes[:-lag]
    squares = np.pad(changes, 3 * lag, "reflect") ** 2 / 924
    window = np.full(_ROUGHNESS_WINDOW, 1 / _ROUGHNESS_WINDOW)
    return unit * np.sqrt(convolve1d(squares, window))


def _valleys(piece: _Smoothed, span: int) -> list[int]:
    """Part the tops that stand further above their valleys than noise would."""
    y, level, sd, on_peak, plain = piece
    depth = 2 * np.sqrt(2 * np.log(len(y) / span + 2)) + _MARGIN
    rounding = 1e-6 * abs(y).max()
    if np.ptp(y) <= max(depth * sd.min(), rounding):
        return []
    # Of equal tops only the first is to count as the highest.
    ranked = np.r_[-np.inf, y - rounding * np.linspace(0, 1, len(y)), -np.inf]
    least = np.minimum(depth * on_peak, plain)
    least = np.r_[0, np.maximum(least, np.maximum(depth * sd, 2 * rounding)), 0]
    tops = find_peaks(ranked, height=np.r_[0, level, 0], prominence=least)[0] - 1
    cuts = []
    for left, right in pairwise(tops.tolist()):
        between, lower = y[left : right + 1], left if y[left] < y[right] else right
        valley = left + between.argmin()
        if y[lower] - y[valley] > min(depth * on_peak[valley], plain[lower]):
            floor = (y[valley] + _FLOOR * sd[valley] + rounding - between).clip(0)
            cuts.append(left + int(floor @ np.arange(len(floor)) / floor.sum() + 0.5))
    return [cut for cut in cuts if cut]
