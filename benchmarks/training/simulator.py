"""Random signals with known baselines: spectra, chromatograms and monitoring records.

What it draws is the package's whole notion of peak and drift. Sizes are in standard
deviations of the noise, and lengths in readings.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.special import expit

from sklearn_qtf.datasets import make_peaks


class Signal(NamedTuple):
    y: ndarray
    baseline: ndarray
    noise: ndarray  # its standard deviation at each reading
    binned: int = 1


def simulate(seed: int) -> Signal:
    draw = Draw(seed)
    kinds = {
        draw.spectrum: 0.51,
        draw.lone_peaks: 0.14,
        draw.monitor: 0.15,
        draw.paper: 0.11,
        draw.cycles: 0.04,
        draw.blank: 0.05,
    }
    signal = list(kinds)[draw.rng.choice(len(kinds), p=list(kinds.values()))]()
    if draw.chance(0.1):  # coarse rounding
        quantum = np.median(signal.noise) * draw.scale(0.5, 6)
        signal = signal._replace(y=np.round(signal.y / quantum) * quantum)
    y, baseline, noise = (_bin(part, signal.binned) for part in signal[:3])
    return Signal(y, baseline, noise, signal.binned)


def _bin(values: ndarray, size: int) -> ndarray:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


class Draw:
    """The random choices of one signal."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng([seed, 2020])

    def scale(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(max(low, high)))))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def length(self, shortest: int) -> tuple[int, int]:
        """Return a number of readings, and by how many the package would bin them."""
        if self.chance(0.04):
            binned = int(self.rng.integers(2, 5))
            return binned * int(self.scale(4500, 8000)), binned
        return int(
            self.scale(*(shortest, 8000) if self.chance(0.4) else (400, 4000))
        ), 1

    def spectrum(self) -> Signal:
        n, binned = self.length(60)
        width = self.scale(2, n / 14)
        count = min(1 + self.rng.poisson(self.scale(0.015, 0.7) * n / width), 300)
        height = self.scale(5, 3e4)
        peaks = height * self.peaks(n, count, width)
        shortest = min(max(5 * width, n / 50), n / 2)
        drift = self.drift(n, shortest, width) * max(height * self.scale(0.003, 15), 1)
        if self.chance(
            0.06
        ):  # an injection's upset, or other artefacts that point down
            dips = self.peaks(n, self.rng.integers(1, 3), min(width, n / 100 + 1))
            peaks -= dips * height * self.scale(0.03, 0.5)
        return self.measured(drift, peaks, binned)

    def lone_peaks(self) -> Signal:
        n, binned = self.length(40)
        height = self.scale(8, 3e4)
        peaks = self.peaks(
            n, self.rng.choice([1, 1, 2, 3, 4]), self.scale(n / 40 + 1, n / 5), 0.2
        )
        if self.chance(0.55):
            drift = self.polynomial(n, 3)
            drift *= height * self.scale(0.001, 1.5) / np.ptp(drift)
        else:
            drift = self.drift(n, self.scale(n / 5, n / 2), n / 8)
            drift *= height * self.scale(0.03, 6) / np.ptp(drift)
        return self.measured(drift, height * peaks, binned)

    def blank(self) -> Signal:
        n, binned = self.length(24)
        drift = self.drift(n, max(n / 5, 8), n / 10) * self.scale(0.3, 2000)
        if self.chance(0.3):
            drift = self.decay(n) * self.scale(10, 2000)
        return self.measured(drift, np.zeros(n), binned)

    def cycles(self) -> Signal:
        n, binned = self.length(150)
        period = self.scale(14, n / 2)
        phase = 2 * np.pi * np.arange(n) / period + self.rng.uniform(0, 7)
        cycle = np.sin(phase) + self.rng.uniform(0, 0.2) * np.sin(
            2 * phase + self.rng.uniform(0, 7)
        )
        size = self.scale(3, 300)
        drift = size * (cycle + self.scale(0.01, 3) * self.wander(n, n / 3))
        peaks = self.peaks(n, self.rng.integers(1, 8), self.scale(0.7, period / 10))
        return self.measured(drift, max(size * self.scale(0.2, 10), 8) * peaks, binned)

    def paper(self) -> Signal:
        n = int(self.scale(300, 5000))
        data = make_peaks(n, random_state=self.rng)
        return Signal(4 * data.y, 4 * data.baseline, np.ones(n))

    def monitor(self) -> Signal:
        """Plumes in noise with a long memory, whose level changes with the weather."""
        binned = int(self.rng.choice([1, 1, 1, 2, 4, 4]))
        n = binned * int(self.scale(700 if binned == 1 else 4500, 8000))
        memory = self.scale(3, min(150, n / 40))
        noise = self.correlated(n, memory) + self.scale(0.03, 1) * self.rng.normal(
            size=n
        )
        noise += self.rng.uniform(0, 0.8) * self.correlated(
            n, min(memory * self.scale(2, 8), 150)
        )
        noise = gaussian_filter1d(noise, self.scale(0.2, 3))
        level = np.exp(self.rng.uniform(0, 1.5) * self.wander(n, self.scale(n / 8, n)))
        width = self.scale(4, min(200, n / 30))
        count = min(1 + self.rng.poisson(self.scale(0.005, 0.3) * n / width), 200)
        plumes = self.scale(3, 200) * self.peaks(n, count, width)
        pace = self.scale(max(25 * memory, 15 * width, 1000), max(2 * n, 8000))
        drift = self.wander(n, pace) * self.scale(1, 60) * max(n / pace, 1) ** 0.25
        drift += self.scale(0.5, 8) * self.wander(n, self.scale(1500, 6000), rough=True)
        return Signal(
            drift + plumes + level * noise / noise.std(), drift, level, binned
        )

    def peaks(self, n: int, count: int, width: float, margin: float = 0.02) -> ndarray:
        """Return peaks of which the tallest is 1."""
        rng, low, high = self.rng, margin, 1 - margin
        if self.chance(0.4):
            low, high = rng.uniform(low, 0.45), rng.uniform(0.55, high)
        centres = rng.uniform(low, high, count) * n
        if self.chance(0.4):  # in bands
            centres = rng.choice(centres[: count // 4 + 1], count)
            centres = (centres + 2 * width * rng.normal(size=count)).clip(
                margin * n, n - margin * n
            )
        widths = width * np.exp(rng.uniform(0, 0.65) * rng.normal(size=count))
        widths *= np.exp(rng.choice([0, 1.2]) * rng.normal() * (centres / n - 0.5) / 2)
        widths = widths.clip(0.7, max(n / 7, width))
        heights = np.exp(rng.uniform(0.1, 1.7) * rng.normal(size=count))
        lorentzian = rng.choice([0, 0, rng.random(), rng.random(), 1]) * (
            width < n / 12
        )
        boxes, total = self.chance(0.08), np.zeros(n)
        for centre, one, height in zip(centres, widths, heights, strict=True):
            square = (2 * (np.arange(n) - round(centre)) / one) ** 2
            shape = (1 - lorentzian) * np.exp2(-np.minimum(square, 60)) + lorentzian / (
                1 + square
            )
            total += height * (square <= 1 if boxes else shape)
        if self.chance(0.3) and not boxes:  # tailing
            keep = np.exp(-1 / min(width * self.scale(0.15, 1.5), n / 16))
            total = lfilter([1 - keep], [1, -keep], total)
            slow = keep ** (1 / 3)
            total += rng.choice([0, rng.uniform(0, 0.3)]) * lfilter(
                [1 - slow], [1, -slow], total
            )
        if self.chance(0.04):  # a saturated detector
            total = np.minimum(total, total.max() * rng.uniform(0.3, 0.9))
        return total / total.max()

    def drift(self, n: int, shortest: float, width: float) -> ndarray:
        """Add up a few shapes, each monotone or smooth over `shortest` readings."""
        rng, x = self.rng, np.arange(n)
        shapes = [
            lambda: self.polynomial(n, 5),
            lambda: self.decay(n),
            lambda: self.wander(n, self.scale(shortest, 2 * n)),
            lambda: self.wander(n, self.scale(shortest, 2 * n)),
            lambda: self.hump(
                n,
                self.scale(
                    max(1.5 * shortest, n / 25 if shortest < n / 25 else n / 5), 1.2 * n
                ),
            ),
            lambda: (
                rng.choice([-1, 1])
                * expit((x - rng.uniform(0, n)) / self.scale(width / 3, n / 4))
            ),
            lambda: self.gradient(n, shortest),
        ]
        parts = [
            shapes[i]() for i in rng.integers(len(shapes), size=rng.integers(1, 4))
        ]
        total = sum(
            self.scale(0.1, 1) * part / (np.ptp(part) + 1e-12) for part in parts
        )
        if self.chance(0.12):  # the foot of the laser line, the beam or the solvent
            total = total + self.scale(0.2, 3) * np.exp(
                -x / self.scale(max(n / 80, 2), n / 12)
            )
        if self.chance(0.12):  # a filter's edge, or a detector's threshold
            start = self.scale(n / 300, n / 10)
            edge = expit((x - start) / (start * self.scale(0.02, 0.4)))
            total = (total - total.min() + self.scale(0.1, 2)) * edge
        return total[:: rng.choice([1, -1])]

    def polynomial(self, n: int, degree: int) -> ndarray:
        terms = self.rng.normal(size=self.rng.integers(2, degree + 2))
        return np.polynomial.legendre.legval(np.linspace(-1, 1, n), terms)

    def decay(self, n: int) -> ndarray:
        x = np.arange(n) / self.scale(max(n / 80, 2), n)
        curve = np.exp(-x) if self.chance(0.6) else (1 + x) ** -self.rng.uniform(1, 3)
        return (-curve if self.chance(0.2) else curve)[:: self.rng.choice([1, 1, -1])]

    def hump(self, n: int, width: float) -> ndarray:
        square = (2 * (np.arange(n) - self.rng.uniform(0, n)) / width) ** 2
        return self.rng.choice([1, 1, -1]) * np.exp2(-np.minimum(square, 60))

    def gradient(self, n: int, shortest: float) -> ndarray:
        """Ramps and holds with rounded corners, as when a solvent is changed."""
        corners = np.sort(self.rng.uniform(0, n, self.rng.integers(2, 6)))
        levels = self.rng.normal(size=len(corners))
        corners[2:] += shortest * np.arange(1, len(corners) - 1)
        ramps = np.interp(np.arange(n), corners + np.arange(len(corners)) * 4, levels)
        return gaussian_filter1d(
            ramps, self.scale(0.5, min(n / 40, 60)), mode="nearest"
        )

    def wander(self, n: int, pace: float, rough: bool = False) -> ndarray:
        """A Matern process of range about 1, that turns about once in `pace`."""
        frequencies = np.fft.rfftfreq(size := 2 ** int(np.ceil(np.log2(3 * n))))
        phases = self.rng.normal(size=(len(frequencies), 2)) @ [1, 1j]
        power = 0.9 if rough else self.rng.choice([0.9, 1.25, 1.75, 4])
        shape = (1 + (3 * frequencies * pace) ** 2 / power) ** -power
        curve = np.fft.irfft(phases * shape, size)[:n]
        return (curve - curve.mean()) / np.ptp(curve)

    def correlated(self, n: int, memory: float) -> ndarray:
        keep = np.exp(-1 / memory)
        return lfilter(
            [np.sqrt(1 - keep**2)], [1, -keep], self.rng.normal(size=n + 500)
        )[500:]

    def measured(self, drift: ndarray, peaks: ndarray, binned: int) -> Signal:
        n = len(drift)
        noise, level = self.rng.normal(size=n), np.ones(n)
        if self.chance(0.2):
            noise = self.correlated(n, self.scale(0.5, min(10, n / 60)))
        elif self.chance(0.2):  # smoothed, or interpolated, by the instrument
            noise = gaussian_filter1d(noise, self.scale(0.5, min(3, n / 100)))
        elif self.chance(0.1):
            noise = self.rng.standard_t(4, n)
        if self.chance(0.3):  # counting
            lit = drift - drift.min() + np.maximum(peaks, 0)
            level = np.sqrt(1 + lit / (np.median(lit) + 1) * self.scale(0.1, 30))
            level /= np.median(level)
        y = drift + peaks + level * noise / noise.std()
        return Signal(y, drift, np.minimum(level, 4), binned)
