"""Small summaries of arrays, which the noise, the baseline and the events share."""

import numpy as np
from numpy import ndarray
from scipy.ndimage import uniform_filter1d

SD_PER_MAD = 1.4826  # of normal noise


def middle(values: ndarray) -> float:
    """Return the upper median, several times faster than NumPy's."""
    values = values.copy()
    values.partition(len(values) // 2)
    return values[len(values) // 2]


def running_mean(values: ndarray, half: int) -> ndarray:
    """Average `half` values to each side along the last axis."""
    return uniform_filter1d(values, 2 * half + 1, output=np.empty_like(values))


def runs_reaching(low: ndarray, high: ndarray) -> ndarray:
    """Flag each whole run of `low` flags that holds a `high` one."""
    if not high.any():
        return np.zeros(len(low), bool)
    run = (~low).cumsum()
    reached = np.zeros(run[-1] + 1, bool)
    reached[run[high & low]] = True
    return reached.take(run) & low


def runs_in(flags: ndarray) -> ndarray:
    """Return the start and the stop of each run of flags, a run to a row."""
    padded = np.concatenate(([False], flags, [False]))
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
