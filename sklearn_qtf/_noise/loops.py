"""Compiled loops over one series, of which the model of the noise is built."""

import numpy as np
from numpy import ndarray

from .._kernels.compile import kernel

_SAMPLE = 400  # values: enough for a quantile that only starts an iteration


@kernel
def quantile(values: ndarray, share: float) -> float:
    """Return the value of that rank, by Hoare's selection. It reorders `values`."""
    low, high, rank = 0, len(values) - 1, int(share * (len(values) - 1) + 0.5)
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return values[rank]


@kernel
def sample(values: ndarray) -> ndarray:
    """Copy a few hundred values from all along a series."""
    if len(values) <= _SAMPLE:
        return values.copy()
    picked = np.empty(_SAMPLE)
    for k in range(_SAMPLE):
        # Uneven strides, so that a periodic signal is not met in one phase.
        picked[k] = values[int((k + k * 0.618034 % 1) * len(values) / _SAMPLE)]
    return picked


@kernel
def moving_mean(values: ndarray, half: int) -> ndarray:
    """Average `half` values to each side, counting those past an end as zero."""
    n, total, scale = len(values), 0.0, 1 / (2 * half + 1)
    means = np.empty(n)
    for i in range(min(half, n)):
        total += values[i]
    for i in range(n):
        enters = values[i + half] if i + half < n else 0.0
        total += enters - (values[i - half - 1] if i > half else 0.0)
        means[i] = total * scale
    return means


@kernel
def edge(k: int, count: int, n: int) -> int:
    """Return where block k begins, of `count` equal blocks over n values."""
    return int(k * (n / count) + 0.5)


@kernel
def stretched(by_block: ndarray, n: int) -> ndarray:
    """Interpolate between the middles of equal blocks, to give n values."""
    count, values = len(by_block), np.empty(n)
    size, start = n / count, 0
    for k in range(count + 1):
        stop = n if k == count else int((k + 0.5) * size)
        left = by_block[max(k - 1, 0)]
        slope = (by_block[min(k, count - 1)] - left) / size
        left -= slope * ((k - 0.5) * size - 0.5 - start)
        part = values[start:stop]
        for i in range(len(part)):
            part[i] = left + slope * i
        start = stop
    return values


@kernel
def local_mean(values: ndarray, used: ndarray, half: int) -> ndarray:
    """Fit a line to the `used` values about each one, under a triangular window.

    Where hardly any are used, the result tends to the mean of them all.
    """
    n = len(values)
    count = n // max(half // 3, 1) + 1
    totals, weights = np.zeros(count), np.zeros(count)
    for k in range(count):
        total = weight = 0.0
        for i in range(edge(k, count, n), edge(k + 1, count, n)):
            total += values[i] * used[i]
            weight += used[i]
        totals[k], weights[k] = total, weight
    overall = totals.sum() / max(weights.sum(), 1.0)
    for k in range(count):
        stand_in = 0.05 * max(n / count - weights[k], 0.0)
        totals[k] += stand_in * overall
        weights[k] += stand_in
    reach, means = max(int(1.4 * half * count / n + 0.5), 2), np.empty(count)
    for k in range(count):
        w = wu = wuu = t = tu = 0.0
        for i in range(max(k - reach, 0), min(k + reach + 1, count)):
            u = (i - k) / (reach + 1)
            weight, total = (1 - abs(u)) * weights[i], (1 - abs(u)) * totals[i]
            w, wu, wuu = w + weight, wu + weight * u, wuu + weight * u * u
            t, tu = t + total, tu + total * u
        wuu += 0.01 * w  # which keeps a slope from running away past the last values
        means[k] = (t * wuu - tu * wu) / (w * wuu - wu * wu)
    return stretched(means, n)


@kernel
def away_from_gaps(flags: ndarray, share: float) -> ndarray:
    """Widen each run of cleared flags by a share of its length, to both sides."""
    narrowed, start = flags.copy(), 0
    for i in range(len(flags) + 1):
        if i == len(flags) or flags[i]:
            margin = int(share * (i - start))
            for near in range(max(start - margin, 0), min(i + margin, len(flags))):
                narrowed[near] = False
            start = i + 1
    return narrowed if 3 * narrowed.sum() > flags.sum() else flags


@kernel
def clear_runs(flags: ndarray, values: ndarray, foot: float, top: float) -> None:
    """Clear the flags of each run of values beyond `foot` that goes beyond `top`.

    Both are positive for peaks, and negative for dips.
    """
    n, i, sign = len(values), 0, 1.0 if top > 0 else -1.0
    while i < n:
        if sign * values[i] > sign * top:
            back = i - 1
            while back >= 0 and sign * values[back] > sign * foot:
                flags[back] = False
                back -= 1
            while i < n and sign * values[i] > sign * foot:
                flags[i] = False
                i += 1
        i += 1


@kernel
def spread(values: ndarray, used: ndarray, low: float, high: float) -> float:
    """Return the root mean square of the `used` values between two limits."""
    total = count = 0.0
    for i in range(len(values)):
        counts = used[i] & (values[i] > low) & (values[i] < high)
        total += values[i] * values[i] if counts else 0.0
        count += counts
    return np.sqrt(total / max(count, 1.0))
