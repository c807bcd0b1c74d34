"""Take baselines out of their series."""

import numpy as np
from numpy import ndarray

from .._fitting.local_noise import roughness
from .._fitting.profile import noise_of
from .._solver import tame_values
from .messages import warn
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
    if doubtful := [
        i for i in range(len(series)) if _is_poor_divisor(series, i, baselines[i])
    ]:
        warn(
            f"{series.describe(doubtful)} of X: the baseline is negative, or within "
            "the noise of zero, so dividing by it turns peaks over or blows them up. "
            "Use mode='subtract', or add back the offset that was taken away."
        )
    with np.errstate(over="ignore"):
        return series.values / baselines


def _is_poor_divisor(series: SeriesSet, i: int, baseline: ndarray) -> bool:
    y, baseline = map(series.layout.arrange, (series.values[i], baseline))
    used = ~np.isnan(y) & ~np.isnan(baseline)
    if used.sum() < 8:
        return bool((baseline[used] < 0).any())
    y, baseline = tame_values(y[used]), baseline[used]
    noise = noise_of(y)
    # The local noise is dearer to find, and matters only where the baseline is low.
    low = baseline.min() < 2 * noise
    return bool(low and (baseline < 2 * roughness(y, noise)).any())


def _bulk_size(sizes: ndarray) -> float:
    return float(tame_values(sizes).max(initial=0))
