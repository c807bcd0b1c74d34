"""Keep a baseline under a group of peaks that have no quiet readings between them.

A quantile's trend arches up to the valleys of such a group, and takes their overlap
from the peaks. An analyst draws one straight line under the whole group.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy import ndarray

from .._noise import Noise, runs_in

_TALL = 8.0  # standard deviations of the noise, for a peak to count
_LOW = 0.02  # of the smaller of two peaks: a reading under that is back at the baseline
_NARROW = 0.2  # peaks are fused if a smaller share between is low (within 7 sd)
_SKIRT = 0.25  # of an outer peak's extent: the arch begins so far outside the group
_HIGHEST_VALLEY = 0.5  # of the smaller peak; a higher pedestal is a hump of the drift


def arches(
    baseline: ndarray, residuals: ndarray, x: ndarray | None, noise: Noise, fewest: int
) -> Iterator[tuple[slice, ndarray]]:
    """Yield each group of `fewest` peaks or more, and the baseline over its chord."""
    n = len(baseline)
    x = np.arange(n) if x is None else x
    peaks = runs_in(~noise.quiet & (residuals > 0))
    if len(peaks) > 1:
        peaks = peaks[np.maximum.reduceat(residuals / noise.sd, peaks[:, 0]) > _TALL]
    tops = [start + int(residuals[start:stop].argmax()) for start, stop in peaks]
    gaps = peaks[1:, 0] - peaks[:-1, 1]
    fused = [
        2 * gap < b - a and _is_valley(residuals[a : b + 1])
        for gap, (a, b) in zip(gaps, pairwise(tops), strict=True)
    ]
    skirts = (_SKIRT * (peaks[:, 1] - peaks[:, 0])).astype(int)
    for first, last in runs_in(np.array(fused, bool)):
        if last + 1 - first < fewest:
            continue
        start = max(peaks[first, 0] - skirts[first], 0)
        stop = min(peaks[last, 1] + skirts[last], n - 1)
        part, ends = slice(start, stop + 1), [start, stop]
        arch = (baseline[part] - np.interp(x[part], x[ends], baseline[ends])).clip(0)
        pedestals = [
            arch[a + residuals[a:b].argmin() - start] / min(residuals[[a, b]])
            for a, b in pairwise(tops[first : last + 1])
        ]
        share = max(np.median(pedestals), arch.max() / residuals[part].max())
        trust = 1 / (1 + (share / _HIGHEST_VALLEY) ** 8)
        yield part, trust * arch


def _is_valley(between: ndarray) -> bool:
    low = between < _LOW * min(between[0], between[-1])
    return bool(np.count_nonzero(low) < _NARROW * len(between))
