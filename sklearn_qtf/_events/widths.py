"""The full width of peaks at half their height. All peaks point up."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._solver import clip_outliers

_CREST = 0.8  # of a peak's height
_STEADY = 200  # a height over its noise, beyond which a width needs no averaging


def full_widths(
    y: ndarray, x: ndarray, tops: ndarray, firsts: ndarray, joined: ndarray, sd: ndarray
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
    noise = sd[tops] / np.maximum(y[tops], sd[tops] + 1e-300)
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


def _first_after(indices: ndarray, flags: ndarray) -> ndarray:
    """Return the first flag after each index, or else the number of flags."""
    flagged = np.r_[np.flatnonzero(flags), len(flags)]
    return flagged[np.searchsorted(flagged, indices, "right")]


def _means(y: ndarray, spans: ndarray, joined: ndarray) -> ndarray:
    """Average so many values to each side of each, or as many as are joined to it."""
    if not len(at := np.flatnonzero(spans)):
        return y
    means = y.copy()
    bounds = np.r_[0, np.flatnonzero(~joined) + 1, len(y)]
    part = np.searchsorted(bounds, at, "right")
    room = np.minimum(at - bounds[part - 1], bounds[part] - 1 - at)
    reach = np.minimum(spans[at], room)
    totals = np.r_[0, clip_outliers(y).cumsum()]
    means[at] = (totals[at + reach + 1] - totals[at - reach]) / (2 * reach + 1)
    return means
