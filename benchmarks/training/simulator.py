"""Random signals with known baselines, after what instruments of many kinds make.

What it draws is the package's whole notion of peak and drift. Sizes are in standard
deviations of the noise, and lengths in readings.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import gaussian_filter1d, grey_opening, uniform_filter1d

from sklearn_qtf.datasets import make_peaks

from .shapes import Shapes, ranged, unit

_BOTH_SIGNS = 0.11  # the share of signals with peaks of both signs, fitted at a median


class Signal(NamedTuple):
    """The readings are the sum of the first three."""

    baseline: ndarray
    peaks: ndarray
    errors: ndarray
    noise: ndarray  # the standard deviation of each error


class Simulated(NamedTuple):
    kind: str
    signal: Signal
    both_signs: bool
    binned: int  # readings of the instrument that each one is the mean of


def simulate(seed: int | list[int]) -> Simulated:
    rng = np.random.default_rng(seed)
    shares = np.array([share for _, share, _ in KINDS])
    kind, _, lengths = KINDS[rng.choice(len(KINDS), p=shares / shares.sum())]
    n = int(np.exp(rng.triangular(*np.log(lengths))))
    binned = 1
    if lengths[2] > 8000 and rng.random() < (0.3 if kind is monitor else 0.03):
        n, binned = int(rng.uniform(4100, 8000)), int(rng.choice([2, 3, 4, 4]))
    draw = Shapes(rng, n * binned, rng.random() < _BOTH_SIGNS)
    baseline, peaks, errors, noise = kind(draw)
    if kind is not paper:
        baseline, peaks = _as_an_analyst_sees_it(draw, baseline, peaks)
    if draw.chance(0.1):  # coarse rounding
        quantum, y = np.median(noise) * draw.scale(0.5, 6), baseline + peaks + errors
        errors = errors + np.round(y / quantum) * quantum - y
        noise = np.hypot(noise, 0.25 * quantum)
    parts = [one.reshape(n, -1).mean(1) for one in (baseline, peaks, errors, noise)]
    parts[3] *= parts[2].std() / (errors.std() + 1e-30)
    return Simulated(kind.__name__, Signal(*parts), draw.both_signs, binned)


def _as_an_analyst_sees_it(
    d: Shapes, baseline: ndarray, peaks: ndarray
) -> tuple[ndarray, ndarray]:
    """No real baseline is quite smooth, and what tails pile up all over is baseline.

    The feet under one cluster of peaks are not: they belong to the peaks.
    """
    if d.chance(0.65):
        rough = d.wander(d.scale(max(5 * d.widest, d.n / 40), d.n), rough=True)
        size = max(abs(peaks).max(), min(np.ptp(baseline), 10 * abs(peaks).max()) / 3)
        baseline = baseline + rough * size * d.scale(5e-4, 0.06)
    window = int(max(4 * d.widest, d.n / 3.5))
    if d.both_signs or window > d.n / 1.5:
        return baseline, peaks
    pedestal = grey_opening(np.maximum(peaks, 0), window, mode="mirror")
    pedestal = uniform_filter1d(uniform_filter1d(pedestal, window // 2), window // 2)
    return baseline + pedestal, peaks - pedestal


def measured(d: Shapes, drift: ndarray, peaks: ndarray) -> Signal:
    """Add noise, which may grow with the light or towards an end of the range."""
    level = np.ones(d.n)
    if d.chance(0.3):
        lit = drift - drift.min() + abs(peaks)
        level = np.sqrt(1 + lit / (np.median(lit) + 1) * d.scale(0.1, 30))
    elif d.chance(0.12):
        level += d.scale(1, 10) * d.either_way(d.decay(1 / 20, 1 / 2))
    level /= np.median(level)
    return Signal(drift, peaks, level * d.noise(), level)


def anything(d: Shapes) -> Signal:
    """Peaks of one family on any drift that is slower than they are."""
    width, height = d.scale(2, d.n / 14), d.scale(5, 3e4)
    peaks = d.any_peaks(d.count(width, 0.015, 0.7), width)
    drift = d.drift(min(max(5 * width, d.n / 50), d.n / 2), width)
    if d.chance(0.06):  # artefacts that point down
        dips = d.peaks(d.rng.integers(1, 3), min(width, d.n / 100 + 1))
        peaks -= dips * d.scale(0.03, 0.5)
    return measured(d, drift * max(height * d.scale(0.003, 15), 1), height * peaks)


def vibrational(d: Shapes) -> Signal:
    """Raman and infrared: crowded bands and a few broad ones, on fluorescence."""
    n, width = d.n, d.scale(max(d.n / 400, 2.5), d.n / 35)
    peaks = d.peaks(d.count(width, 0.04, 0.9), width, lorentzian=d.rng.random())
    if d.chance(0.33):  # water, hydroxyl, amide or glass
        broad = d.scale(min(3 * width, n / 12), n / 8)
        peaks += d.scale(0.1, 2.5) * d.peaks(d.rng.integers(1, 4), broad, 0.08)
    if d.chance(0.15):  # as transmittance, in which strong bands level off
        peaks = unit(np.sign(peaks) * -np.expm1(-d.scale(1, 6) * abs(peaks)))
    drift = d.smooth() + d.scale(0.003, 0.25) * d.wander(d.scale(8 * width, n / 2))
    height = d.scale(8, 5e3)
    drift = d.with_ends(drift, 0.18) * height * d.scale(0.02, 40)
    if d.chance(0.12):  # the wing of the laser's line
        drift += height * d.scale(0.05, 3) * d.either_way(d.decay(1 / 50, 1 / 8))
    return measured(d, drift, height * peaks)


def chromatogram(d: Shapes) -> Signal:
    """Tailing peaks on a gradient, with its humps and troughs, or on column bleed."""
    n, width = d.n, d.scale(max(d.n / 600, 2), d.n / 50)
    peaks = d.peaks(d.count(width, 0.004, 0.4), width, lorentzian=0)
    peaks = d.tailing(peaks, width * d.scale(0.1, 1.2))
    drift, shortest = d.ramps(n / 15), max(n / 30, 6 * width)
    if d.chance(0.5):
        drift += d.scale(0.1, 1.5) * d.wander(d.scale(2 * shortest, n / 2))
        for _ in range(d.rng.integers(3)):
            size = d.rng.choice([-1, 1]) * d.scale(0.3, 4)
            drift += size * d.hump(d.scale(shortest, n / 5))
    elif d.chance(0.5):
        drift = d.edge(d.scale(n / 12, n / 2)) + d.scale(0.05, 2) * d.decay()
    at = d.rng.uniform(0.02, 0.2) * n
    if d.chance(0.25):  # the injection's upset
        span = (d.x - at) / (width * d.scale(1, 3))
        wave = np.sin(span * d.scale(1, 4) + d.rng.uniform(0, 7))
        peaks += d.scale(0.02, 0.5) * wave * np.exp(-np.minimum(span**2, 60))
    elif d.chance(0.15):  # the solvent's front
        front = d.peaks(1, width, 0.45, 0)
        peaks += d.scale(0.3, 5) * d.tailing(
            np.roll(front, int(at) - abs(front).argmax()), 4 * width
        )
    height = d.scale(10, 1e5)
    return measured(d, drift * max(height * d.scale(0.003, 4), 2), height * peaks)


def counts(d: Shapes) -> Signal:
    """X-ray, gamma, mass and plasma lines, on a continuum that spans decades."""
    n, width = d.n, d.scale(2, d.n / 60)
    logs = d.scale(0.5, 7) * d.decay(1 / 20, 2) + d.scale(0.1, 2) * d.wander(n / 2)
    for _ in range(d.rng.choice([0, 0, 1, 3])):  # Compton and absorption edges
        logs -= d.rng.normal(0.5, 0.7) * d.edge(width * d.scale(1, 8))
    level = np.exp(logs - np.median(logs)) * d.scale(0.5, 3e4)
    if d.chance(0.45):  # the detector's threshold, or a plasma's glow
        at = d.scale(n / 100, n / 3)
        level *= 0.002 + d.edge(at * d.scale(0.03, 1), at)
    lines = d.peaks(d.count(width, 0.008, 0.35), width, spread=d.rng.uniform(0.7, 2.3))
    lines = d.tailing(lines[::-1], width * d.scale(0.05, 0.8))[::-1]
    lines *= (level / level.mean()) ** d.rng.uniform(0, 1)
    lines *= (np.sqrt(level.mean()) + 1) * d.scale(10, 2e4)
    level += d.rng.choice([0, d.scale(0.001, 0.05)]) * _below(lines[::-1])[::-1]
    mean = level + abs(lines)
    return Signal(level, lines, d.rng.poisson(mean) - mean, np.sqrt(mean + 0.3))


def _below(peaks: ndarray) -> ndarray:
    """Return the step that scattering or a new heat capacity puts under peaks."""
    return ranged(np.cumsum(abs(peaks))) * abs(peaks).max()


def diffraction(d: Shapes) -> Signal:
    """Sharp reflections on air scatter, and on the halo of what is amorphous."""
    n, width = d.n, d.scale(2.5, d.n / 120)
    level = 1 + d.scale(0.05, 30) * d.decay(1 / 60, 1 / 2) + 0.2 * d.wander(n / 2)
    for _ in range(d.rng.choice([0, 0, 1, 2])):
        level += d.scale(0.1, 5) * d.hump(d.scale(max(n / 9, 15 * width), n / 2))
    level *= d.scale(10, 1e4)
    lines = d.peaks(d.count(width, 0.02, 0.7), width, lorentzian=d.rng.random())
    lines *= np.median(level) * d.scale(0.3, 300)
    mean = level + abs(lines)
    return Signal(level, lines, d.rng.poisson(mean) - mean, np.sqrt(mean))


def resonance(d: Shapes) -> Signal:
    """NMR: very sharp lines and a few broad ones, on a baseline that gently rolls."""
    n, width = d.n, d.scale(1, d.n / 300)
    peaks = d.peaks(d.count(width, 0.004, 0.2), width, 0.05, 1, d.rng.uniform(1, 2))
    for _ in range(d.rng.integers(3)):
        broad = d.scale(4 * width, n / 25)
        peaks += d.scale(0.01, 0.7) * d.peaks(d.rng.integers(1, 3), broad, 0.08)
    height = d.scale(100, 1e5)
    drift = d.wander(d.scale(n / 4, 2 * n)) * height * d.scale(1e-4, 0.1)
    return Signal(drift, height * peaks, d.noise(), np.ones(n))


def wide_peaks(d: Shapes) -> Signal:
    """Calorimetry, photoelectrons, amide bands: a peak or a few fill the window."""
    width, height = d.scale(d.n / 25 + 1, d.n / 3.5), d.scale(15, 3e4)
    peaks = d.any_peaks(d.rng.choice([1, 1, 1, 2, 2, 3, 5]), width, 0.25)
    drift = d.polynomial(1) * d.scale(0.003, 1.5)
    if d.chance(0.45):
        drift += d.smooth() * d.scale(0.005, 0.6)
    if d.chance(0.45):
        drift += _below(peaks) * d.scale(0.01, 0.3) * d.rng.choice([-1, 1])
    return measured(d, height * drift, height * peaks)


def lone_peaks(d: Shapes) -> Signal:
    width, height = d.scale(d.n / 60 + 1, d.n / 7), d.scale(8, 3e4)
    count = d.rng.choice([1, 1, 2, 2, 3, 4])
    peaks = d.any_peaks(count, width, d.rng.choice([0.05, 0.2]))
    drift = d.polynomial(3) * d.scale(0.001, 1.5)
    if d.chance(0.4):
        drift = d.drift(d.scale(d.n / 4, d.n / 2), d.n / 8) * d.scale(0.03, 6)
    if d.chance(0.2):  # sharp lines beside them
        peaks += d.scale(0.3, 4) * d.peaks(d.rng.integers(1, 9), 1 + width / 12)
    return measured(d, height * drift, height * peaks)


def voltammogram(d: Shapes) -> Signal:
    """A smooth, low wave in a bowl whose sides are the solvent's own currents."""
    peaks = d.peaks(d.rng.choice([1, 1, 1, 2, 3]), d.scale(d.n / 20, d.n / 5), 0.25)
    drift = d.scale(0.05, 1) * d.decay(1 / 15, 1 / 2)
    drift += d.scale(0.05, 1) * d.decay(1 / 20, 1 / 3)[::-1]
    drift += d.scale(0.01, 0.5) * d.polynomial(2)
    height = d.scale(15, 1e4)
    return measured(d, ranged(drift) * height * d.scale(0.3, 30), height * peaks)


def pulse_train(d: Shapes) -> Signal:
    period, height = d.scale(max(d.n / 120, 14), d.n / 5), d.scale(6, 2e3)
    drift = d.wander(period * d.scale(3, 40)) * d.scale(0.03, 4)
    return measured(d, height * drift, height * d.pulses(period))


def transients(d: Shapes) -> Signal:
    """Skin conductance, calcium, flares, a room's air: quick up and slow down."""
    fall, height = d.scale(3, d.n / 25), d.scale(8, 1e4)
    events = d.peaks(d.count(fall, 0.02, 0.6), 1 + fall * d.scale(0.05, 1.5), 0.02, 0)
    drift = d.wander(d.scale(8 * fall, 2 * d.n)) + d.scale(0.01, 2) * d.decay(1 / 8)
    if d.chance(0.3):  # each event leaves some of itself behind
        kept = ranged(np.cumsum(events - events.mean()))
        drift += d.scale(0.3, 3) * kept
    drift *= height * d.scale(0.02, 6)
    return measured(d, drift, height * d.tailing(events, fall))


def cycles(d: Shapes) -> Signal:
    """The day's temperature or a star's rotation, under spikes."""
    period = d.scale(14, d.n / 2 if d.chance(0.6) else 60)
    phase = 2 * np.pi * d.x / period + d.rng.uniform(0, 7)
    second = d.rng.uniform(0, 0.35) * np.sin(2 * phase + d.rng.uniform(0, 7))
    cycle = (np.sin(phase) + second) * (1 + d.rng.uniform(0, 0.7) * d.wander(d.n / 2))
    size, width = d.scale(3, 300), d.scale(0.7, period / 10)
    drift = size * (cycle + d.scale(0.01, 3) * d.wander(d.n / 3))
    peaks = d.any_peaks(int(d.scale(1, max(d.n / period, 8))), width)
    return measured(d, drift, max(size * d.scale(0.2, 10), 8) * peaks)


def monitor(d: Shapes) -> Signal:
    """Plumes in noise with a long memory, whose level changes with the weather."""
    n, memory = d.n, d.scale(3, min(150, d.n / 40))
    noise = d.correlated(memory) + d.scale(0.03, 1) * d.rng.normal(size=n)
    noise += d.rng.uniform(0, 0.8) * d.correlated(min(memory * d.scale(2, 8), 150))
    noise = gaussian_filter1d(noise, d.scale(0.2, 3))
    level = np.exp(d.rng.uniform(0, 1.5) * d.wander(d.scale(n / 8, n)))
    width = d.scale(4, min(200, n / 30))
    plumes = d.scale(3, 200) * d.any_peaks(d.count(width, 0.005, 0.3), width)
    pace = d.scale(max(25 * memory, 15 * width, 1000), max(2 * n, 8000))
    drift = d.wander(pace) * d.scale(1, 60) * max(n / pace, 1) ** 0.25
    drift += d.scale(2, 20) * d.wander(d.scale(600, 4000), rough=True)
    return Signal(drift, plumes, level * noise / noise.std(), level)


def paper(d: Shapes) -> Signal:
    """The peaks design of Brantley, Guinness and Chi (2020)."""
    data = make_peaks(d.n, random_state=d.rng)
    errors = data.y - data.baseline - data.signal
    return Signal(4 * data.baseline, 4 * data.signal, 4 * errors, np.ones(d.n))


def blank(d: Shapes) -> Signal:
    drift = d.drift(max(d.n / 4, 8), d.n / 10) * d.scale(0.3, 2000)
    if d.chance(0.25):
        drift = d.decay() * d.scale(10, 2000)
    elif d.chance(0.25):  # one level, and then another
        edge = d.edge(d.scale(4, d.n / 8), d.n * d.rng.uniform(0.1, 0.9))
        drift = (edge + d.scale(0.001, 0.5) * unit(d.smooth())) * d.scale(10, 2000)
    return measured(d, drift, np.zeros(d.n))


# Each kind, its share, and its least, likeliest and greatest length.
KINDS: list[tuple[Callable[[Shapes], Signal], float, tuple[int, int, int]]] = [
    (anything, 24, (50, 900, 8192)),
    (vibrational, 14, (200, 1200, 5000)),
    (chromatogram, 11, (300, 1500, 8192)),
    (counts, 8, (300, 1500, 8192)),
    (diffraction, 4, (600, 2500, 8192)),
    (resonance, 3, (1000, 4000, 8192)),
    (wide_peaks, 8, (30, 250, 4000)),
    (lone_peaks, 7, (30, 500, 8192)),
    (voltammogram, 3.5, (50, 200, 2000)),
    (pulse_train, 2.5, (200, 2000, 8192)),
    (transients, 4, (200, 1200, 8192)),
    (cycles, 4, (150, 1500, 8192)),
    (monitor, 5, (700, 3000, 8192)),
    (paper, 4, (300, 1000, 5000)),
    (blank, 3.5, (24, 400, 8192)),
]
