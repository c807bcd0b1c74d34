"""Where fused peaks part, and how wide peaks are. All peaks point up."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from .._solver import tame_values
from .noise import SD_PER_MAD, middle, running_mean
from .thresholds import FEWEST_FOR_LOCAL, quantum_of

_HALVES = 0, 1, 4, 13, 40  # of the running means in which valleys are sought
_MARGIN = 1.5  # standard deviations, beyond the range that noise is expected to span
_FLOOR = 4.0  # standard deviations, within which readings are a valley's floor
_MOST_MEMORY = 4.0  # the noise on a peak, over its quickest part
_CREST = 0.8  # of a peak's height
_STEADY = 200  # a height over its noise, beyond which a width needs no averaging


def valleys(y: ndarray, level: ndarray, events: ndarray, quiet: ndarray) -> ndarray:
    """Return where each later peak of the events begins; a peak must exceed `level`.

    `events` has a start and a stop in each row, and `quiet` flags the noise.
    """
    y = tame_values(y)  # a running mean would carry a wild reading's rounding along
    cuts: list[int] = []
    pieces = [slice(start, stop) for start, stop in events if stop - start > 2]
    for half, noise in _noise_of_means(y, quiet):
        smooth, parted = running_mean(y, half), []
        # A mean near the end of a piece takes in its neighbour, which may be taller.
        for piece in (one for one in pieces if one.stop - one.start > 4 * half):
            inner = slice(piece.start + half, piece.stop - half)
            found = _valleys(smooth[inner], level[inner], noise[inner], 2 * half + 1)
            cuts += (found := [inner.start + at for at in found])
            parted += [slice(*at) for at in pairwise([piece.start, *found, piece.stop])]
        pieces = parted
    return np.array(cuts, int)


def _noise_of_means(y: ndarray, quiet: ndarray) -> Iterator[tuple[int, ndarray]]:
    """Yield the noise of ever longer running means, while there is enough to tell."""
    calm, quick = y[quiet], _quick_noise(y)
    least = 0.29 * quantum_of(y.clip(-1e100, 1e100))
    usual = max(middle(quick[quiet]) if len(calm) else 0.0, 1e-300)
    for half in _HALVES:
        if half and len(calm) < 16 * (2 * half + 1):
            return
        means = running_mean(calm, half) if len(calm) else np.zeros(1)
        spread = SD_PER_MAD * middle(abs(means - middle(means)))
        # Counts are noisier on a peak than beside it, but have the same memory.
        memory = max(min(spread, _MOST_MEMORY * usual) / usual, (2 * half + 1) ** -0.5)
        yield half, np.maximum(memory * quick, max(spread, least))


def _quick_noise(y: ndarray) -> ndarray:
    """Measure by sixth differences, which even a narrow peak barely enters."""
    if len(y) < FEWEST_FOR_LOCAL:
        return np.zeros(len(y))
    sizes = np.pad(abs(np.diff(y, 6)), 3, "reflect") * (SD_PER_MAD / np.sqrt(924))
    return running_mean(median_filter(sizes, 31, mode="reflect"), 8).clip(0)


def _valleys(y: ndarray, level: ndarray, noise: ndarray, span: int) -> list[int]:
    """Part the tops that stand further above their valleys than noise would."""
    depth = 2 * np.sqrt(2 * np.log(len(y) / span + 2)) + _MARGIN
    rounding = 1e-6 * abs(y).max()
    if np.ptp(y) <= max(depth * noise.min(), rounding):
        return []
    # Of equal tops only the first is to count as the highest.
    ranked = np.r_[-np.inf, y - rounding * np.linspace(0, 1, len(y)), -np.inf]
    least = np.r_[0, np.maximum(depth * noise, 2 * rounding), 0]
    tops = find_peaks(ranked, height=np.r_[0, level, 0], prominence=least)[0] - 1
    cuts = []
    for left, right in pairwise(tops.tolist()):
        between = y[left : right + 1]
        lower, valley = left if y[left] < y[right] else right, left + between.argmin()
        sd = max(noise[min(lower, valley) : max(lower, valley) + 1].mean(), rounding)
        if y[lower] - y[valley] > depth * sd:
            floor = (y[valley] + _FLOOR * sd - between).clip(0)
            cuts.append(left + int(floor @ np.arange(len(floor)) / floor.sum() + 0.5))
    return [cut for cut in cuts if cut]


def full_widths(
    y: ndarray, x: ndarray, tops: ndarray, firsts: ndarray, joined: ndarray
) -> ndarray:
    """Return the full width at half height of the peaks that begin at `firsts`.

    A flank is followed as far as the next top, over the steps that are `joined`. If
    it does not fall to half, the other flank counts twice; if neither does, NaN.
    """
    if not len(tops):
        return np.empty(0)
    plain = _Peaks(y, np.arange(len(y)), joined, tops, np.zeros(len(tops), int))
    rough = np.nan_to_num(plain.widths(y[tops]))
    # Noise raises a top and cuts a flank short, so a broad, low peak is averaged.
    noise = _quick_noise(tame_values(y))[tops]
    noise /= np.maximum(y[tops], noise + 1e-300)
    spans = np.minimum(rough / 10, (_STEADY * noise) ** 2 / 2).astype(int)
    owner = (np.searchsorted(firsts, np.arange(len(y)), "right") - 1).clip(0)
    near = abs(np.arange(len(y)) - tops[owner]) <= 3 * spans[owner]
    means = np.where(near, _means(y, spans[owner], joined), -np.inf)
    return _Peaks(y, x, joined, tops, spans).widths(np.maximum.reduceat(means, firsts))


class _Peaks(NamedTuple):
    y: ndarray
    x: ndarray
    joined: ndarray
    tops: ndarray
    spans: ndarray  # how many readings to each side are averaged, for each peak

    def widths(self, heights: ndarray) -> ndarray:
        levels = np.outer([0.5, _CREST], heights)
        y, x, joined, tops, spans = (one[::-1] for one in self)
        mirrored = _Peaks(y, -x, joined, len(y) - 1 - tops, spans)
        left, left_crest = mirrored.flanks(levels[:, ::-1])[:, ::-1]
        right, right_crest = self.flanks(levels)
        # The middle of the crest is a steadier centre than the highest reading.
        shift = np.nan_to_num(right_crest - left_crest) / 2
        doubled = 2 * np.fmax(left + shift, right - shift)
        return np.where(np.isnan(left + right), doubled, left + right)

    def flanks(self, levels: ndarray) -> ndarray:
        """Return how far past each top the readings fall to each level, or NaN."""
        y, x, joined, tops, spans = self
        owner = (np.searchsorted(tops, np.arange(len(y)), "right") - 1).clip(0)
        means = _means(y, spans[owner], joined)
        ends = np.minimum(
            _first_after(tops, np.r_[False, ~joined]), np.r_[tops[1:], len(y)]
        )
        reaches = np.full(levels.shape, np.nan)
        for reach, level in zip(reaches, levels, strict=True):
            excess = means - level[owner]
            low = _first_after(tops, excess <= 0)
            falls = (low < ends) & (level > 0) & (excess[tops] > 0)
            low = low[falls]
            share = excess[low] / (excess[low] - excess[low - 1])
            reach[falls] = x[low] - share * (x[low] - x[low - 1]) - x[tops[falls]]
        return reaches


def _first_after(places: ndarray, flags: ndarray) -> ndarray:
    """Return the first flag after each place, or else the number of flags."""
    flagged = np.r_[np.flatnonzero(flags), len(flags)]
    return flagged[np.searchsorted(flagged, places, "right")]


def _means(y: ndarray, spans: ndarray, joined: ndarray) -> ndarray:
    """Average so many values to each side of each, or as many as are joined to it."""
    at, means = np.flatnonzero(spans), y.copy()
    bounds = np.r_[0, np.flatnonzero(~joined) + 1, len(y)]
    part = np.searchsorted(bounds, at, "right")
    room = np.minimum(at - bounds[part - 1], bounds[part] - 1 - at)
    reach = np.minimum(spans[at], room)
    totals = np.r_[0, tame_values(y).cumsum()]
    means[at] = (totals[at + reach + 1] - totals[at - reach]) / (2 * reach + 1)
    return means
