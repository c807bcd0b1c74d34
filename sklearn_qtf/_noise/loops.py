"""Compiled loops over one series, of which the model of the noise is built."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from .._kernels.compile import kernel

_SAMPLE = 400  # values: enough for a quantile that only starts an iteration


def summing(function: Callable) -> Any:
    """Compile a kernel whose sums may be split over SIMD lanes."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


@kernel
def quantile(values: ndarray, share: float) -> float:
    """Return the value of that rank, by a selection that hardly branches."""
    left, rank = values.copy(), int(share * (len(values) - 1) + 0.5)
    while True:
        pivot, n_less, n_more = left[rank], 0, 0
        for i in range(len(left)):
            n_less += left[i] < pivot
            n_more += left[i] > pivot
        if n_less <= rank < len(left) - n_more:
            return pivot
        side, count = -1.0 if rank < n_less else 1.0, np.uintp(0)
        rank -= 0 if rank < n_less else len(left) - n_more
        for i in range(len(left)):
            value = left[count] = left[i]
            count += np.uintp(side * value > side * pivot)
        left = left[:count]


@kernel
def sample(values: ndarray) -> ndarray:
    """Copy a few hundred values from all along a series."""
    if len(values) <= _SAMPLE:
        return values.copy()
    picked = np.empty(_SAMPLE)
    for k in range(_SAMPLE):
        # Uneven strides, so that a periodic signal is not met in one phase.
        picked[k] = values[int((k + (k * 633 & 1023) / 1024) * (len(values) / _SAMPLE))]
    return picked


@kernel
def moving_mean(values: ndarray, half: int) -> ndarray:
    """Average `half` values to each side, counting those past an end as zero."""
    n, total, scale = len(values), 0.0, 1 / (2 * half + 1)
    totals, means = np.zeros(n + 2 * half + 1), np.empty(n)
    running, ahead = totals[half + 1 :], totals[2 * half + 1 :]
    for i in range(n):
        running[i] = total = total + values[i]
    running[n:] = total
    for i in range(n):
        means[i] = (ahead[i] - totals[i]) * scale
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


@summing
def local_mean(values: ndarray, used: ndarray, half: int) -> ndarray:
    """Fit a line to the `used` values about each one, under a triangular window.

    Where hardly any are used, the result tends to the mean of them all.
    """
    n = len(values)
    count = n // max(half // 3, 1) + 1
    totals, weights = np.empty(count), np.empty(count)
    all_totals = all_weights = 0.0
    for k in range(count):
        total = weight = 0.0
        for i in range(np.uintp(edge(k, count, n)), np.uintp(edge(k + 1, count, n))):
            total += values[i] * used[i]
            weight += used[i]
        totals[k], weights[k] = total, weight
        all_totals, all_weights = all_totals + total, all_weights + weight
    overall = all_totals / max(all_weights, 1.0)
    for k in range(count):
        stand_in = 0.05 * max(n / count - weights[k], 0.0)
        totals[k] += stand_in * overall
        weights[k] += stand_in
    reach, means = max(int(1.4 * half * count / n + 0.5), 2), np.empty(count)
    for k in range(count):
        w = wu = wuu = t = tu = 0.0
        for i in range(max(k - reach, 0), min(k + reach + 1, count)):
            u = (i - k) * (1 / (reach + 1))
            weight, total = (1 - abs(u)) * weights[i], (1 - abs(u)) * totals[i]
            w, wu, wuu = w + weight, wu + weight * u, wuu + weight * u * u
            t, tu = t + total, tu + total * u
        wuu += 0.01 * w  # which keeps a slope from running away past the last values
        means[k] = (t * wuu - tu * wu) / (w * wuu - wu * wu)
    return stretched(means, n)


@kernel
def away_from_gaps(flags: ndarray, share: float) -> ndarray:
    """Widen each run of cleared flags by a share of its length, to both sides."""
    narrowed, start, n_before, n_after = flags.copy(), 0, 0, 0
    for i in range(len(flags) + 1):
        if i == len(flags) or flags[i]:
            if margin := int(share * (i - start)) if i > start else 0:
                narrowed[max(start - margin, 0) : i + margin] = False
            start = i + 1
    for i in range(len(flags)):
        n_before, n_after = n_before + flags[i], n_after + narrowed[i]
    return narrowed if 3 * n_after > n_before else flags


@kernel
def clear_runs(flags: ndarray, values: ndarray, foot: float, top: float) -> None:
    """Clear the flags of each run of values beyond `foot` that goes beyond `top`.

    Both are positive for peaks, and negative for dips.
    """
    n, i, sign, n_beyond = len(values), 0, 1.0 if top > 0 else -1.0, 0
    for k in range(n):  # which is quick, and often all that there is to do
        n_beyond += sign * values[k] > sign * top
    while i < n and n_beyond:
        if sign * values[i] > sign * top:
            back = i - 1
            while back >= 0 and sign * values[back] > sign * foot:
                flags[back] = False
                back -= 1
            while i < n and sign * values[i] > sign * foot:
                flags[i] = False
                i += 1
        i += 1


@summing
def spread(values: ndarray, used: ndarray, low: float, high: float) -> float:
    """Return the root mean square of the `used` values between two limits."""
    total = count = 0.0
    for i in range(len(values)):
        counts = used[i] & (values[i] > low) & (values[i] < high)
        total += values[i] * values[i] if counts else 0.0
        count += counts
    return np.sqrt(total / max(count, 1.0))


def _extremes(values: ndarray) -> tuple[float, float]:
    """Return the least and the largest of values without NaN."""
    low = high = values[0]
    for i in range(len(values)):
        low = values[i] if values[i] < low else low
        high = values[i] if values[i] > high else high
    return low, high


extremes = kernel(_extremes, fastmath=True)  # numba's own minimum is not vectorised
