"""A first measure of the noise: the scatter where a flat series touches its ground.

The ground is the level of the baseline that was taken out, which is zero here. Peaks
and plumes stand clear of it, so their scatter is never taken for noise.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._kernels.compile import kernel
from .loops import edge, extremes, moving_mean, quantile, sample, stretched, summing

_BLOCK = 16  # readings, over which the noise is taken to be steady
_FEWEST_BLOCKS = 40  # a short series has smaller blocks, down to 4 readings
_NEIGHBOURS = 8  # blocks to each side, whose scatter is compared
_CALMEST = 0.3  # the quantile of their scatter that is taken, so as to pass over peaks
# A block on the ground holds turbulent signal if it is both skewed and rough.
_SKEWED = 0.3  # the mean skewness nearby, which is 0 +/- 0.12 for normal noise
_ROUGH = 3.0  # its scatter, over that of the calm blocks
_AT_AN_EDGE = 4.5  # a block's scatter over its calmer half's; noise alone gives less
_FEWEST_SWINGS = 8  # of the slow level; fewer are broad peaks, not a wandering ground
_WANDER_OF_TALLEST = 1 / 40  # of the tallest peak; a larger wander is the signal itself
_PLAIN_MEMORY = 2.0  # the wander that correlated noise has, with or without peaks


class _Blocks(NamedTuple):
    mean: ndarray
    scatter: ndarray
    skewness: ndarray
    on_ground: ndarray


@kernel
def noise_floor(y: ndarray, least: float) -> tuple[ndarray, float]:
    """Return the scatter at each reading, and the factor by which wander widens it."""
    n = len(y)
    size = min(max(n // _FEWEST_BLOCKS, 4), _BLOCK, n)
    blocks = _summarise(y, n // size, least)
    by_block = _calm_scatter(blocks, _without_turbulence(blocks), size)
    floor = stretched(by_block, n)
    lowest, scales = sample(y), sample(floor)
    for i in range(len(lowest)):
        lowest[i] /= scales[i]
    # Narrow peaks may leave no block calm. They cannot crowd the lowest readings, which
    # for normal noise span 1.2 standard deviations between these two quantiles.
    shrink = min(1.25 * (quantile(lowest, 0.25) - quantile(lowest, 0.03)), 1.0)
    for i in range(n):
        floor[i] = max(shrink * floor[i], least)
    for k in range(len(by_block)):
        by_block[k] = max(shrink * by_block[k], least)
    return floor, _wander(blocks, by_block, extremes(y)[1])


@summing
def _summarise(y: ndarray, count: int, least: float) -> _Blocks:
    blocks = _Blocks(
        np.empty(count), np.empty(count), np.empty(count), np.empty(count, np.bool_)
    )
    for k in range(count):
        part = y[edge(k, count, len(y)) : edge(k + 1, count, len(y))]
        mean, scatter = _mean_and_scatter(part)
        cubes, (low, high) = 0.0, extremes(part)
        for i in range(len(part)):
            cubes += (part[i] - mean) ** 3
        blocks.mean[k] = mean
        blocks.skewness[k] = cubes / len(part) / max(scatter, least) ** 3
        blocks.on_ground[k] = low <= least and high >= -least
        # Where a peak begins within a block, the other half still shows the noise.
        for half in part[: len(part) // 2], part[len(part) // 2 :]:
            own = _mean_and_scatter(half)[1] if len(part) >= _BLOCK else scatter
            scatter = own if least < own < scatter / _AT_AN_EDGE else scatter
        blocks.scatter[k] = max(scatter, least)
    return blocks


@summing
def _mean_and_scatter(values: ndarray) -> tuple[float, float]:
    total = squares = 0.0
    for i in range(len(values)):
        total += values[i]
    mean = total / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) ** 2
    return mean, np.sqrt(squares / max(len(values) - 1, 1))


@kernel
def _chosen(values: ndarray, flags: ndarray) -> ndarray:
    """As ``values[flags]``, which is slow to compile."""
    found, count = np.empty(len(values)), 0
    for k in range(len(values)):
        found[count] = values[k]
        count += flags[k]
    return found[:count]


@kernel
def _without_turbulence(blocks: _Blocks) -> ndarray:
    """Flag the blocks on the ground, but not where a trend rides on dense plumes."""
    used = blocks.on_ground.copy()
    if not len(_chosen(blocks.mean, used)):
        used[:] = True
    skewness = moving_mean(_chosen(blocks.skewness, used), _NEIGHBOURS)
    rough, rank = _ROUGH * quantile(_chosen(blocks.scatter, used), 0.1), 0
    for k in range(len(used)):
        if used[k]:
            used[k] = skewness[rank] <= _SKEWED or blocks.scatter[k] <= rough
            rank += 1
    return used


@kernel
def _calm_scatter(blocks: _Blocks, used: ndarray, size: int) -> ndarray:
    """Return a low quantile of the scatter of the nearest `used` blocks, for each."""
    scatter = _chosen(blocks.scatter, used)
    count, window = len(scatter), min(2 * _NEIGHBOURS + 1, len(scatter))
    logs, rank = np.empty(count), int(_CALMEST * (window - 1) + 0.5)
    for k in range(count):
        near = scatter[min(max(k - _NEIGHBOURS, 0), count - window) :][:window]
        found = 0.0
        for i in range(window):  # in so few, counting is quicker than selecting
            n_less = 0
            for other in range(window):
                n_less += near[other] < near[i]
            found = near[i] if (n_less <= rank) & (near[i] > found) else found
        logs[k] = np.log(found)
    logs = moving_mean(logs, _NEIGHBOURS // 2)
    shares = moving_mean(np.ones(count), _NEIGHBOURS // 2)
    # That quantile of the scatter of normal noise lies so far under its true size.
    bias = 0.52 / np.sqrt(2 * max(size - 1, 1)) + 0.5 / size
    floor, rank, last = np.empty(len(used)), 0, -1
    for k in range(len(used)):
        if used[k]:
            floor[k] = np.exp(logs[rank] / shares[rank] + bias)
            before = floor[k if last < 0 else last]
            for i in range(last + 1, k):
                floor[i] = before + (floor[k] - before) * (i - last) / (k - last)
            rank, last = rank + 1, k
    floor[last:] = floor[last]
    return floor


@kernel
def _wander(blocks: _Blocks, floor: ndarray, tallest: float) -> float:
    """Return the spread of the calm blocks' levels over the floor, and at least 1.

    A background that swings slowly up and down is noise, if the signal dwarfs it.
    """
    levels, calm = np.empty(len(floor)), np.empty(len(floor), np.bool_)
    for k in range(len(floor)):
        levels[k] = blocks.mean[k] / floor[k]
        calm[k] = blocks.scatter[k] < _ROUGH * floor[k]
    levels = _chosen(levels, calm)
    if len(levels) < 2 * _FEWEST_SWINGS:
        return 1.0
    swings, is_low = 0, False
    low, high = quantile(levels, 0.25), quantile(levels, 0.75)
    for level in levels:
        swings += is_low and level > high
        is_low = level < low or (is_low and level <= high)
    # The upper half tells how far it swings, unless the lower half lies still: then the
    # rest are peaks on a steady ground. Both spans are in normal standard deviations.
    upper = (quantile(levels, 0.9) - low) / 1.96
    lower = (quantile(levels, 0.5) - quantile(levels, 0.1)) / 1.28
    most = _WANDER_OF_TALLEST * tallest / quantile(floor, 0.5)
    wander = min(upper, 3 * lower, max(most, _PLAIN_MEMORY))
    return max(wander, 1.0) if swings >= _FEWEST_SWINGS else 1.0
