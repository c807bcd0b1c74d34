"""The middle and size of the noise along a flattened series whose peaks point up."""

import numpy as np
from numpy import ndarray
from scipy.ndimage import median_filter

from .profile import middle, running_mean

_BLOCK = 24  # readings, over which the noise is taken to be steady
_SAMPLE = 1500  # readings, enough for a spread
_PEAK, _FOOT = 3.7, 0.5  # standard deviations that a peak reaches, and starts from
_WIDTH = 2.5 * 1.4826  # two and a half standard deviations, in median deviations


def noise_centre(residuals: ndarray, quantile: float, tol: float = 1e-4) -> float:
    """Return the mean of the peak-free residuals, taking the noise to be symmetric.

    The noise is measured on the side away from the peaks, so peaks may cover most of
    the series.
    """
    if quantile > 0.5:
        return -noise_centre(-residuals, 1 - quantile, tol)
    ordered = np.sort(residuals)
    centre = ordered[int(max(quantile, 0.2) * len(ordered))]
    for _ in range(100):
        n_below = ordered.searchsorted(centre, side="right")
        reach = _WIDTH * (centre - ordered[n_below // 2])
        start = ordered.searchsorted(centre - reach)
        stop = ordered.searchsorted(centre + reach, side="right")
        previous, centre = centre, ordered[start:stop].sum() / (stop - start)
        if abs(centre - previous) <= tol * reach or reach == 0:
            break
    return float(centre)


def roughness(values: ndarray, usual: float) -> ndarray:
    """Return the local size of the quick noise, which narrow peaks barely raise."""
    bends = abs(values[4:] - 2 * values[2:-2] + values[:-4])
    count = len(bends) // _BLOCK
    if count < 4:
        return np.full(len(values), usual)
    blocks = np.sort(bends[: count * _BLOCK].reshape(count, -1))
    sizes = 0.8 * blocks[:, : 3 * _BLOCK // 4].mean(axis=1)  # the sd, if it is normal
    reach = min(max(count // 24, 2), 12)
    sizes = running_mean(median_filter(sizes, 2 * reach + 1, mode="reflect"), reach)
    # Follow only the changes that are too large to be the estimate's own scatter.
    logs = np.log(np.maximum(sizes, 0.02 * usual))
    slow, scatter = (
        running_mean(logs, 5 * reach),
        1.5 / np.sqrt(_BLOCK * (2 * reach + 1)),
    )
    sizes = np.exp(logs - (logs - slow).clip(-scatter, scatter))
    # Rounded readings can lie still for long, which is no sign of less noise.
    still = np.mean(blocks[:, _BLOCK // 2] < 0.05 * usual)
    sizes = np.maximum(sizes, usual * (1.0 if still > 0.2 else 0.02))
    return np.interp(
        np.arange(len(values)), (np.arange(count) + 0.5) * _BLOCK + 2, sizes
    )


def lower_spread(centred: ndarray) -> float:
    """Return the standard deviation of centred noise, from the side without peaks."""
    centred = centred[:: len(centred) // _SAMPLE + 1]
    below = centred[centred < 0]
    return max(-1.4826 * middle(below), 1e-3) if len(below) else 1e-3


def runs_reaching(low: ndarray, high: ndarray) -> ndarray:
    """Flag each whole run of `low` flags that holds a `high` one."""
    run = np.cumsum(~low)
    reached = np.zeros(run[-1] + 1, bool)
    reached[run[high & low]] = True
    return reached[run] & low


def peak_mask(standard: ndarray, half: int) -> ndarray:
    """Flag the peaks, down to their feet, in noise of mean 0 and a steady size."""
    masked = standard > _PEAK * max(lower_spread(standard), 1)
    values = np.minimum(standard, 10)
    # Averaging uncovers low peaks. Their own noise tells how well that works.
    for width in sorted({max(half // 3, 1), half}):
        smooth = running_mean(values, width)
        smooth -= min(
            max(middle(smooth[::width]), 0), 0.5
        )  # in case the centre was set too low
        spread = max(lower_spread(smooth[~masked]), 0.8 / np.sqrt(2 * width + 1))
        masked |= runs_reaching(smooth > _FOOT * spread, smooth > _PEAK * spread)
        values = np.where(masked, 0.0, values)
    return masked
