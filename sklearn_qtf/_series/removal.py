"""Take baselines out of their series."""

import numpy as np
from numpy import ndarray

from .._solver import tame_values
from .series_set import SeriesSet


def remove(series: SeriesSet, baselines: ndarray, mode: str) -> ndarray:
    """Subtract or divide out baselines of the shape of ``series.values``."""
    if mode == "subtract":
        return series.values - baselines
    used = ~np.isnan(series.values) & ~np.isnan(baselines)
    low = baselines.min(axis=1, where=used, initial=np.inf)
    high = baselines.max(axis=1, where=used, initial=-np.inf)
    pairs = zip(abs(series.values), used, strict=True)
    # The solver's rounding follows the bulk of the readings, not the wildest.
    rounding = [1e-9 * _bulk_size(values[kept]) for values, kept in pairs]
    if (at_zero := np.flatnonzero((low <= rounding) & (-high <= rounding))).size:
        raise ValueError(
            f"{series.describe(at_zero.tolist())} of X: the baseline reaches zero, "
            "so mode='divide' cannot be used. Use mode='subtract'."
        )
    with np.errstate(over="ignore"):
        return series.values / baselines


def _bulk_size(sizes: ndarray) -> float:
    return float(tame_values(sizes).max(initial=0))
