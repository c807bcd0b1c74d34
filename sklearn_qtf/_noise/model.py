"""The one model of the noise, which recentring, thresholds, parting and widths read.

It starts from the floor of the scatter, and a few times over sets aside the peaks and
measures what is left. The size comes from the side that peaks do not enter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from .._kernels.compile import kernel
from .floor import noise_floor
from .loops import (
    away_from_gaps,
    clear_runs,
    edge,
    extremes,
    local_mean,
    moving_mean,
    quantile,
    sample,
    spread,
    stretched,
    summing,
)
from .recording import EVERY_READING, Sampling
from .statistics import SD_PER_MAD, middle

_ROUNDS = 3  # more would let the centre creep up a dense signal
# The next five are in standard deviations of the noise.
_PEAK = 3.5  # a run that reaches this high is set aside; noise seldom does
_FOOT = 0.5  # such a run begins and ends here, so that its flanks go with it
_DIP = 6.0  # among upward peaks, only this deep a dip is set aside
_HIGHEST_CENTRE = 2.5  # over the baseline, which even at quantile 0.01 is only 2.3 low
_LARGEST_STEP = 6.0  # a larger step between quiet readings counts as this large
_SKIRT = 0.35  # of a peak's extent, to each side: its tails may lie there unseen
_HALVES = 1, 4, 13, 40  # readings to each side, in the running means
_MEANS_FOR_A_SCALE = 16  # so many must fit in a series, to tell their noise
_STEADY = 150  # readings to each side, over which the size of the noise is averaged
_SCATTER = 0.1  # the relative error of that average; smaller changes are ignored
_SUDDEN = 1.5  # the most that the size may fall over that many readings
_FINEST = 1e-6  # of the range of a series: anything less is the solver's tolerance
_SD_PER_QUANTUM = 0.29  # of the error of rounding, which is uniform


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of a flat series, at each of its readings."""

    centre: ndarray
    sd: ndarray  # with any slow wander
    quiet: ndarray  # flags of the readings that are in no peak and no dip
    quantum: float  # the unit of rounded readings or counts, or else zero
    hold: int  # for how many readings each value is repeated
    standard: ndarray  # (y - centre) / sd, one of each hold, and zero in plain peaks

    @cached_property
    def scales(self) -> list[tuple[int, float]]:
        """Half widths of running means, each with their noise as a share of `sd`."""
        known = self.standard != 0
        return [
            (half * self.hold, _means_and_noise(self.standard, known, half)[1])
            for half in _HALVES
            if _MEANS_FOR_A_SCALE * (2 * half + 1) <= len(self.standard)
        ]

    @cached_property
    def quick_share(self) -> float:
        """The share of `sd` that comes and goes within a few readings."""
        lag = _HALVES[1]
        parts = (
            self.standard[2 * lag :],
            self.standard[lag:-lag],
            self.standard[: -2 * lag],
        )
        if len(self.standard) <= 2 * lag or not (known := np.all(parts, axis=0)).any():
            return 1.0
        bends = abs(parts[0] - 2 * parts[1] + parts[2])[known]
        return SD_PER_MAD * middle(bends) / np.sqrt(6)


def measure_noise(
    y: ndarray,
    both_signs: bool = False,
    *,
    reach: float | None = None,
    least: float = 0.0,
    quantum: float = 0.0,
    sampling: Sampling = EVERY_READING,
) -> Noise:
    """Measure the noise of a flat series without NaN; peaks point up or both ways.

    The centre is averaged over `reach` readings to each side, and the standard
    deviation is never under `least`.
    """
    n, (at, hold) = len(y), sampling
    half = int(max((reach or n / 12) / hold, 20))
    least = float(max(least, _SD_PER_QUANTUM * quantum))
    values = np.ascontiguousarray(y[at], float)
    *found, standard = _measure(values, bool(both_signs), half, least, float(quantum))
    if len(values) < n:
        found = [np.interp(np.arange(n), np.arange(n)[at], one) for one in found]
        found[2] = (found[2] > 0.5) & (abs(y - found[0]) < _DIP * found[1])
    centre, sd, quiet = found
    return Noise(centre, sd, quiet, quantum, hold, standard)


@kernel
def _measure(
    readings: ndarray, both_signs: bool, half: int, least: float, quantum: float
) -> tuple[ndarray, ndarray, ndarray, ndarray]:
    """Return the fields `centre`, `sd`, `quiet` and `standard` of the noise.

    The standard deviation is ``shape * size``: `shape` follows the quick scatter along
    the series, and `size` is one factor for the slower noise, never under `wander`.
    Until the end, `ratios` and `centre` are in units of `shape`.
    """
    n, ground = len(readings), _ground(readings, both_signs)
    # In units of the range, no power of the noise overflows or vanishes.
    low, high = extremes(readings)
    unit = max(high - low, least, 1e-300)
    y, ratios, z = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        y[i] = (readings[i] - ground) * (1 / unit)
    least, quantum = max(least / unit, _FINEST), quantum / unit
    shape, wander = noise_floor(y, least)
    for i in range(n):
        ratios[i] = y[i] / shape[i]
    centre = np.full(n, 0.0 if both_signs else _first_centre(ratios, wander))
    quiet, size, limit = np.zeros(n, np.bool_), wander, _HIGHEST_CENTRE * wander
    for round_ in range(_ROUNDS):
        for i in range(n):
            z[i] = ratios[i] - centre[i]
        size, quiet = _size(z, quiet, both_signs, wander)
        _set_aside_peaks(z, quiet, size, shape, quantum)
        if round_:
            _set_aside_faint_peaks(z, quiet, both_signs)
        if round_ == _ROUNDS - 2:
            _reshape(shape, ratios, y, quiet, least)
        centre = local_mean(ratios, away_from_gaps(quiet, _SKIRT), half)
        for i in range(n):
            centre[i] = min(max(centre[i], -limit), limit)
    for i in range(n):
        centre[i] = ground + unit * shape[i] * centre[i]
        shape[i] *= unit * size
    return centre, shape, quiet, z


@kernel
def _ground(y: ndarray, both_signs: bool) -> float:
    """Return zero, where a detrender leaves the ground, if the readings allow it."""
    values = sample(y)
    low, median = quantile(values, 0.05), quantile(values, 0.5)
    if both_signs:
        return 0.0 if low <= 0 <= quantile(values, 0.95) else median
    return min(max(0.0, low), median)


@summing
def _first_centre(ratios: ndarray, wander: float) -> float:
    """Average the readings near the ground, which may be the noise's lower edge."""
    total = count = 0.0
    for i in range(len(ratios)):
        is_near = abs(ratios[i]) < _PEAK * wander
        total += ratios[i] if is_near else 0.0
        count += is_near
    return max(total / max(count, 1.0), 0.0)


@kernel
def _size(
    z: ndarray, was_quiet: ndarray, both_signs: bool, wander: float
) -> tuple[float, ndarray]:
    """Return the standard deviation of z, and flags that leave out what inflates it."""
    depths, count = sample(z), 0
    for value in depths:
        depths[count] = abs(value)
        count += both_signs or value < 0
    # The lower quartile of normal depths is 0.319, and wide dips hardly move it.
    rough = max(quantile(depths[:count], 0.25) / 0.319 if count else 0.0, wander)
    used = np.ones(len(z), np.bool_)
    clear_runs(used, z, -_FOOT * rough, -(_PEAK if both_signs else _DIP) * rough)
    if both_signs:
        clear_runs(used, z, _FOOT * rough, _PEAK * rough)
    size = max(spread(z, used, -np.inf, np.inf if both_signs else 0.0), wander)
    # Counts and other skewed noise are wider above the centre.
    return max(size, spread(z, was_quiet, 0.0, _PEAK * size)), used


@kernel
def _set_aside_peaks(
    z: ndarray, quiet: ndarray, size: float, shape: ndarray, quantum: float
) -> None:
    """Clear the flags of the plain peaks; make z standard, and zero where not quiet."""
    scale = 1 / size
    for i in range(len(z)):
        z[i] *= scale
    clear_runs(
        quiet,
        z,
        _FOOT,
        _PEAK + (quantum * scale / extremes(shape)[0] if quantum else 0),
    )
    for i in range(len(z)):
        z[i] *= quiet[i]


@kernel
def _set_aside_faint_peaks(z: ndarray, quiet: ndarray, both_signs: bool) -> None:
    """Averaging uncovers peaks that are low but broad."""
    rest = z.copy()
    for half in _HALVES[1:3]:
        if _MEANS_FOR_A_SCALE * (2 * half + 1) <= len(z):
            means, sd = _means_and_noise(rest, quiet, half)
            clear_runs(quiet, means, _FOOT * sd, _PEAK * sd)
            if both_signs:
                clear_runs(quiet, means, -_FOOT * sd, -_PEAK * sd)
            for i in range(len(z)):
                rest[i] *= quiet[i]


@kernel
def _means_and_noise(z: ndarray, used: ndarray, half: int) -> tuple[ndarray, float]:
    """Return running means, and their noise, which any memory raises."""
    means = moving_mean(z, half)
    white = 1 / np.sqrt(2 * half + 1)
    lower = max(spread(means, used, -np.inf, 0.0), white)
    # A supple trend follows slow noise down, and leaves more of it above.
    upper = spread(means, used, 0.0, _PEAK * lower) if lower > 1.5 * white else 0.0
    return means, max(lower, upper)


@summing
def _reshape(
    shape: ndarray, ratios: ndarray, y: ndarray, quiet: ndarray, least: float
) -> None:
    """Correct the floor by the steps between quiet readings, which are many more."""
    n = len(y)
    squares, pairs = np.zeros(n), np.zeros(n, np.bool_)
    total = n_pairs = 0.0
    for i in range(1, n):
        pairs[i] = quiet[i] & quiet[i - 1]
        squares[i] = pairs[i] * ((y[i] - y[i - 1]) / shape[i]) ** 2 / 2
        total, n_pairs = total + squares[i], n_pairs + pairs[i]
    if n_pairs < _STEADY / 3 or total == 0:
        return
    usual = total / n_pairs
    for i in range(n):
        squares[i] = min(squares[i] * (1 / usual), _LARGEST_STEP**2)
    factors = local_mean(squares, pairs, max(_STEADY, n // 40))
    # Small steps may mean that the floor was too high, or only that noise has a memory.
    overall, count = min(max(usual, 0.25), 1.0), n // (_STEADY // 5) + 1
    logs = np.empty(count)
    for k in range(count):
        i = edge(2 * k + 1, 2 * count, n - 1)
        logs[k] = np.log(max(shape[i] * np.sqrt(abs(factors[i]) * overall), least))
    # Follow only the changes that are too large to be the estimate's own scatter.
    slow = local_mean(logs, np.ones(count, np.bool_), 40)
    steady, widened = np.empty(count), np.empty(count)
    for k in range(count):
        steady[k] = np.exp(logs[k] - min(max(logs[k] - slow[k], -_SCATTER), _SCATTER))
    # Averaging blurs a sudden rise of the noise, so let it reach a little further.
    for k in range(count):
        nearby = extremes(steady[max(k - 5, 0) : k + 6])[1]
        widened[k] = max(steady[k], nearby / _SUDDEN)
    sizes = stretched(widened, n)
    for i in range(n):
        shape[i], ratios[i] = sizes[i], y[i] / sizes[i]
