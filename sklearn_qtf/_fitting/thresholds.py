"""The level above which a reading of a flattened series is signal."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import percentile_filter

from .._solver import find_wild
from .noise import (
    SD_PER_MAD,
    commonest,
    dip_mask,
    lower_spread,
    noise_of,
    peak_mask,
    roughness,
    roughness_between_peaks,
    running_mean,
    runs_reaching,
)

FEWEST_FOR_LOCAL = 48
_ROUNDS = 3
_MOST_SWELLING = 6.0  # of the noise under peaks; counts are truly noisier there
_STAND_IN = 0.02  # the weight of the earlier estimate, under a peak


class Levels(NamedTuple):
    signal: ndarray  # a reading above this is signal
    quiet: ndarray  # and its event lasts until one falls to this


def fixed_level(y: ndarray, rule: str, threshold: float) -> float:
    """Return one level for readings without NaN, in their order."""
    tame, ordinary, quantum = _tamed(y)
    counted = ordinary if rule == "std" else tame
    level, median = _estimate(counted, rule, threshold, quantum), np.median(counted)
    rounding = _rounding(y, ordinary)
    return float(median + rounding) if abs(level - median) < rounding else level


def _tamed(y: ndarray) -> tuple[ndarray, ndarray, float]:
    """Return y with wild readings brought nearer, y without them, and its quantum."""
    quantum, wild = quantum_of(y.clip(-1e100, 1e100)), find_wild(y)
    if wild is None:
        return y, y, quantum
    # Where a baseline meets most readings exactly, one quantum already looks wild.
    wild = wild._replace(reach=max(wild.reach, 1e3 * quantum))
    tame = wild.tame(y)
    return tame, y[tame == y], quantum


def _estimate(y: ndarray, rule: str, threshold: float, quantum: float) -> float:
    median = np.median(y)
    # Centring first keeps rounding from putting a constant series above its own mean.
    centred = y - median
    if rule == "std":
        sd = centred.std(ddof=1) if len(y) > 1 else 0.0
        return float(median + centred.mean() + threshold * sd)
    if rule == "quantile":
        level = float(np.quantile(y, threshold))
        # Readings that tie but for the baseline's rounding are flagged all or none.
        return float(y[y <= level + 1e-6 * quantum].max(initial=level))
    spread = np.median(abs(centred))
    if spread < quantum / 2:  # most readings tie: the median says nothing of the rest
        clipped = centred.clip(-3 * quantum, 3 * quantum)
        spread = max(spread, quantum / 4, 0.6745 * np.sqrt(np.mean(clipped**2)))
    if rule == "noise":
        spread = SD_PER_MAD * spread
    return float(median + threshold * spread)


def _rounding(y: ndarray, ordinary: ndarray) -> float:
    """Return the size of a detrender's rounding, which on flat data is all there is."""
    # What is left of nearly equal numbers is tiny with few digits; then all counts.
    digits = np.ldexp(np.frexp(ordinary)[0], 20)
    is_flat = abs(ordinary).max() < 1e-4 and (digits == digits.round()).all()
    return float(1e-8 * np.ptp(y if is_flat else ordinary))


def quantum_of(y: ndarray) -> float:
    """Return the unit in which the readings were counted or rounded, or else zero.

    Taking out a smooth baseline leaves the second differences near whole units.
    """
    bends = np.diff(y, 2)
    sizes = np.sort(abs(bends[bends != 0]))
    if len(sizes) < 12:
        return 0.0
    ranks = np.geomspace(1, len(sizes) / 2, 24).astype(int)
    for unit in sizes[np.unique(np.r_[ranks, len(sizes) - ranks])[::-1]]:
        near = sizes[slice(*np.searchsorted(sizes, [unit / 3, 4.5 * unit]))]
        whole = len(near) >= 12 and np.cos(2 * np.pi * near / unit).mean() > 0.85
        if whole and _is_lattice(bends / unit):
            return float(unit)
    return 0.0


def _is_lattice(bends: ndarray) -> bool:
    """Tell rounded noise from a train of equal peaks, in finer noise or in none."""
    steps = bends.round()
    still = np.where((steps == 0) & (abs(bends) > 1e-6), np.sign(bends), 0)
    pairs = (still[1:] * still[:-1])[(steps[1:] == 0) & (steps[:-1] == 0)]
    if np.count_nonzero(pairs < 0) > 0.55 * len(pairs) + 3:
        return False
    ups, downs = np.count_nonzero(steps == -2), np.count_nonzero(steps == 2)
    if np.count_nonzero(steps[1:] * steps[:-1] < 0) < np.count_nonzero(steps) / 5:
        return False  # the baseline's own curvature, which keeps its sign
    return bool(ups >= 2 and (downs >= 2 or np.mean(steps != 0) > 0.2))


class _Noisy(NamedTuple):
    y: ndarray  # tamed
    shape: ndarray  # the local size of the quick noise
    least: float  # that the noise can be
    quantum: float

    @classmethod
    def of(cls, y: ndarray) -> "_Noisy":
        tame, ordinary, quantum = _tamed(y)
        least = max(_rounding(y, ordinary), 0.29 * quantum, 1e-300)
        usual = max(noise_of(tame, maybe_rounded=False), least)
        return cls(tame, np.maximum(roughness(tame, usual), least), least, quantum)

    def between_peaks(self, centre: float) -> "_Noisy":
        """Undo what a group of tall, narrow peaks adds to the shape."""
        usual = max(noise_of(self.y, maybe_rounded=False), self.least)
        between = roughness_between_peaks(self.y - centre, usual)
        most = _MOST_SWELLING * np.maximum(between, usual)
        return self._replace(shape=np.minimum(self.shape, most))


def local_levels(y: ndarray, threshold: float, highest_ground: float) -> Levels:
    """Return levels that follow the centre and size of the noise along a series.

    The ground is the commonest level, or `highest_ground` if that is lower. Dips far
    under it are left out, since they would pass for noise and hide the peaks.
    """
    noisy = _Noisy.of(y)
    centre = commonest(noisy.y)
    ground = min(centre, highest_ground)
    kept = np.flatnonzero(~_dips(noisy, centre, ground))
    if FEWEST_FOR_LOCAL <= len(kept) < len(y):
        noisy = _Noisy.of(y[kept])
    else:
        kept = np.arange(len(y))
    levels = _levels_under_peaks(noisy.between_peaks(centre), threshold, ground)
    return Levels(*(np.interp(np.arange(len(y)), kept, one) for one in levels))


def released_levels(y: ndarray, threshold: float) -> Levels:
    """Return the levels of release 0.2.0, which dips and tall peaks could raise."""
    return _levels_under_peaks(_Noisy.of(y), threshold, -np.inf)


def _dips(noisy: _Noisy, centre: float, ground: float) -> ndarray:
    y, shape = noisy.y, np.maximum(noisy.shape, noisy.quantum / 2)
    return runs_reaching(dip_mask((y - centre) / shape), y < ground - 3 * shape)


def _levels_under_peaks(noisy: _Noisy, threshold: float, ground: float) -> Levels:
    y, shape, least, quantum = noisy
    half = min(max(len(y) // 12, 40), 1800)
    centre = _first_centre(y, half, shape, ground)
    sd = shape * max(lower_spread((y - centre) / shape), 1)

    def local_mean(values: ndarray, stand_in: ndarray | float) -> ndarray:
        total = running_mean(np.where(quiet, values, _STAND_IN * stand_in), half)
        return total / running_mean(np.where(quiet, 1.0, _STAND_IN), half)

    for _ in range(_ROUNDS):
        quiet = ~peak_mask((y - centre) / sd, 6) | (y - centre < 2.5 * quantum)
        centre = centre + shape * local_mean((y - centre) / shape, 0.0)
        square = local_mean(((y - centre) / shape) ** 2, (sd / shape) ** 2)
        sd = np.maximum(shape * np.sqrt(np.maximum(square, 0.8)), least)
    # Small counts have a long upper tail: Cornish and Fisher's first correction.
    skew = local_mean(((y - centre) / sd) ** 3, 0.0) + np.sqrt(6 / half)
    lean = (skew * sd).clip(0, quantum) * max(threshold**2 - 1, 0) / 6
    if quantum:  # rounded readings lean too, but never stray two units as counts do
        expected = np.minimum((sd / quantum) ** 4 / 2, 0.05).sum()
        lean *= min(3 * np.sum(quiet & (y - centre > 1.3 * quantum)) / expected, 1)
    return Levels(centre + threshold * sd + lean, centre)


def _first_centre(y: ndarray, half: int, shape: ndarray, ground: float) -> ndarray:
    """Follow the quieter stretches, and never rise far up a broad peak."""
    size = max(half // 8, 1)
    medians = np.median(y[: len(y) // size * size].reshape(-1, size), axis=1)
    lower = running_mean(percentile_filter(medians, 35, 17, mode="reflect"), 2)
    centre = np.interp(np.arange(len(y)), (np.arange(len(lower)) + 0.5) * size, lower)
    sd = shape * max(lower_spread((y - centre) / shape), 1)
    return np.minimum(centre, max(np.quantile(medians, 0.1), ground) + 3 * sd)
