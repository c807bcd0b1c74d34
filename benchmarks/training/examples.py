"""Training examples: a simulated signal's features, and each candidate's errors."""

import numpy as np
from numpy import ndarray

from sklearn_qtf._baseline.learned import candidate_grid as grids
from sklearn_qtf._solver import Solver, expect

from .simulator import Signal, simulate

_UPSIDE_DOWN = 0.07  # the share of signals that are inverted, to learn to warn of dips
_GAPPED = 0.06  # the share with missing stretches, to learn uneven positions


def example(seed: list[int]) -> dict[str, ndarray]:
    """Return the network's inputs, and each candidate's true errors by segment."""
    for order in 1, 2:
        expect(order, 10**9)
    _, signal, both_signs, binned = simulate(seed)
    rng, x = np.random.default_rng([*seed, 1]), None
    if len(signal.peaks) > 100 and rng.random() < _GAPPED:
        x = _with_gaps(len(signal.peaks), rng)
        signal, x = Signal(*(part[x] for part in signal)), x.astype(float)
    plain_peaks = (signal.peaks > 6 * signal.noise).any() and not both_signs
    dips = bool(plain_peaks and rng.random() < _UPSIDE_DOWN)
    y = signal.baseline + signal.peaks + signal.errors
    centre = np.median(y)
    y, unit = grids.in_noise_units((centre - y) if dips else (y - centre))
    grid = grids.fit_grid(y, x, 0.5 if both_signs else 0.05, Solver(tol=grids.TOL))
    inputs = grids.as_inputs(*grids.describe(grid, binned))
    miss = grid.trends * unit + centre - signal.baseline
    if not both_signs:  # anywhere in the lower edge of the noise will do
        edge = np.median(grids.by_segment(miss / signal.noise).mean(axis=1), axis=1)
        miss -= edge.clip(-1.7, -0.5)[:, None] * signal.noise
    found = dict(zip(("candidates", "segments"), inputs, strict=True))
    found |= _errors(miss, signal) | {"dips": np.array(dips)}
    return {name: values.clip(-3e4, 3e4).astype("f2") for name, values in found.items()}


def _with_gaps(n: int, rng: np.random.Generator) -> ndarray:
    kept = np.ones(n, bool)
    for start in rng.integers(n, size=rng.integers(1, 4)):
        kept[start : start + int(n * rng.uniform(0.01, 0.15))] = False
    return np.flatnonzero(kept)


def _errors(miss: ndarray, signal: Signal) -> dict[str, ndarray]:
    """Measure how far each trend misses the baseline, as an analyst would mind it."""
    miss, noise = grids.by_segment(miss), grids.by_segment(signal.noise)
    peaks = grids.by_segment(signal.peaks)
    usual, height = np.median(noise), abs(peaks).max()
    cost = (miss**2).mean(axis=1)
    cost += 0.01 * usual**2 + (4e-4 * height) ** 2  # too small to see
    least, tallest = cost.mean(axis=1).min(), max(height, 10 * usual)
    lost = np.minimum(miss * np.sign(peaks) - 2 * noise, abs(peaks)).max(axis=1)
    left = abs(miss.mean(axis=1)) - 2 * noise.mean(axis=0) - abs(peaks).mean(axis=0)
    return {
        "cost": np.log(cost / least),
        "over": (np.maximum(miss, 0) ** 2).mean(axis=1) / cost,
        "noise": np.log((noise**2).mean(axis=0) / least),
        "lost": lost / tallest,
        "left": left / max(height, 30 * usual),
    }
