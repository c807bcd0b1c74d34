"""How far the middle of the noise lies from a baseline that runs along its edge."""

import numpy as np
from numpy import ndarray

_WIDTH = 2.5 * 1.4826  # two and a half standard deviations, in median deviations


def noise_centre(residuals: ndarray, quantile: float) -> float:
    """Return the mean of the peak-free residuals, taking the noise to be symmetric.

    The noise is measured on the side away from the peaks, so peaks may cover most of
    the series.
    """
    if quantile > 0.5:
        return -noise_centre(-residuals, 1 - quantile)
    ordered = np.sort(residuals)
    centre = ordered[int(max(quantile, 0.2) * len(ordered))]
    for _ in range(100):
        n_below = np.searchsorted(ordered, centre, side="right")
        reach = _WIDTH * (centre - ordered[n_below // 2])
        start = np.searchsorted(ordered, centre - reach)
        stop = np.searchsorted(ordered, centre + reach, side="right")
        previous, centre = centre, ordered[start:stop].mean()
        if abs(centre - previous) <= 1e-4 * reach or reach == 0:
            break
    return float(centre)
