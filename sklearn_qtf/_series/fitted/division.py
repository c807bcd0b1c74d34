"""Take baselines out of their series."""

import numpy as np
from numpy import ndarray

from ..._noise import measure_noise
from ..._solver import clip_outliers
from ..input.series_set import SeriesSet
from ..messages import warn


def remove(series: SeriesSet, baselines: ndarray, mode: str) -> None:
    """Overwrite baselines, shaped like ``series.values``, with the corrected data."""
    if mode == "subtract":
        np.subtract(series.values, baselines, out=baselines)
        return
    faults = [_fault_as_divisor(series, i, baselines) for i in range(len(series))]
    if at_zero := [i for i, fault in enumerate(faults) if fault == "zero"]:
        raise ValueError(
            f"{series.describe(at_zero)} of X: the baseline reaches zero, so "
            "mode='divide' cannot be used. Use mode='subtract'."
        )
    if too_low := [i for i, fault in enumerate(faults) if fault]:
        warn(
            f"{series.describe(too_low)} of X: the baseline is negative, or within "
            "the noise of zero, so dividing by it turns peaks over or blows them up. "
            "Use mode='subtract', or add back the offset that was taken away."
        )
    with np.errstate(over="ignore"):
        np.divide(series.values, baselines, out=baselines)


def _fault_as_divisor(series: SeriesSet, i: int, baselines: ndarray) -> str | None:
    y, baseline = (
        series.layout(i).arrange(one[series.channel(i)])
        for one in (series.values, baselines)
    )
    if not (used := ~np.isnan(y) & ~np.isnan(baseline)).any():
        return None
    y, baseline = clip_outliers(y[used]), baseline[used]
    lowest, rounding = baseline.min(), 1e-9 * abs(y).max()
    if lowest <= rounding and baseline.max() >= -rounding:
        return "zero"
    if lowest < 0 or len(y) < 8:
        return "low" if lowest < 0 else None
    sd = measure_noise(y - baseline, both_signs=True).sd
    return "low" if (baseline < 2 * sd).any() else None
