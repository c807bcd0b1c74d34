"""The parts that simulated signals are made of: peaks, drifts and noise.

Lengths are in readings, and widths are full widths at half height.
"""

import numpy as np
from numpy import ndarray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.special import expit


class Shapes:
    """Random curves of n readings."""

    def __init__(self, rng: np.random.Generator, n: int, both_signs: bool) -> None:
        self.rng, self.n, self.both_signs = rng, n, both_signs
        self.x = np.arange(n, dtype=float)
        self.widest = 1.0  # of the peaks drawn so far

    def scale(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(max(low, high)))))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def count(self, width: float, low: float, high: float) -> int:
        """Return how many peaks cover a share of the series between low and high."""
        return min(1 + self.rng.poisson(self.scale(low, high) * self.n / width), 250)

    def either_way(self, curve: ndarray) -> ndarray:
        return curve[:: self.rng.choice([1, -1])]

    # Peaks. The tallest is 1.

    def centres(self, count: int, width: float, margin: float = 0.02) -> ndarray:
        """Scatter peaks all over, in one region, or in bands."""
        rng, low, high = self.rng, margin, 1 - margin
        if self.chance(0.45):
            low, high = rng.uniform(low, 0.45), rng.uniform(0.55, high)
        centres = rng.uniform(low, high, count) * self.n
        if self.chance(0.4):
            centres = rng.choice(centres[: count // 4 + 1], count)
            centres += self.scale(0.8, 3) * width * rng.normal(size=count)
        centres = centres.clip(margin * self.n, (1 - margin) * self.n)
        if count > 1 and self.chance(0.12):  # the record ends on a peak
            centres[0] = self.n - 1 - width * rng.uniform(0, 0.8)
        return self.n - 1 - centres if self.chance(0.5) else centres

    def peaks(
        self,
        count: int,
        width: float,
        margin: float = 0.02,
        lorentzian: float | None = None,
        spread: float | None = None,
    ) -> ndarray:
        """`spread` is that of the logs of the heights."""
        rng, n, centres = self.rng, self.n, self.centres(count, width, margin)
        widths = width * np.exp(rng.uniform(0, 0.6) * rng.normal(size=count))
        widths *= np.exp(rng.choice([0, 0.6]) * rng.normal() * (centres / n - 0.5))
        widths = widths.clip(0.7, max(n / 7, width))
        self.widest = max(self.widest, widths.max())
        spread = rng.uniform(0.1, 1.7) if spread is None else spread
        heights = np.exp(spread * rng.normal(size=count))
        if self.both_signs:
            heights *= np.where(rng.random(count) < rng.uniform(0.1, 0.9), -1, 1)
        if lorentzian is None:
            lorentzian = rng.choice([0, 0, rng.random(), rng.random(), 1])
            lorentzian *= 1 if width < n / 12 else 0.3
        offsets = (self.x[:, None] - centres.round()).astype("f4")
        square = (offsets * (2 / widths).astype("f4")) ** 2
        shapes = np.exp2(-np.minimum(square, 60)) * (1 - float(lorentzian))
        shapes += float(lorentzian) / (1 + square)
        if self.chance(0.04):  # flat-topped
            shapes = np.exp2(-(np.minimum(square, 4) ** rng.choice([3, 20])))
        elif self.both_signs and self.chance(0.25):  # recorded as a derivative
            shapes = np.gradient(shapes, axis=0)
        return unit(shapes @ heights.astype("f4"))

    def tailing(self, peaks: ndarray, length: float) -> ndarray:
        keep = np.exp(-1 / min(length, self.n / 12))
        self.widest += min(length, self.n / 12)
        peaks, slow = lfilter([1 - keep], [1, -keep], peaks), keep ** (1 / 3)
        share = self.rng.choice([0, self.rng.uniform(0, 0.3)])
        return unit(peaks + share * lfilter([1 - slow], [1, -slow], peaks))

    def any_peaks(self, count: int, width: float, margin: float = 0.02) -> ndarray:
        peaks = self.peaks(count, width, margin)
        if self.chance(0.3):
            peaks = self.either_way(self.tailing(peaks, width * self.scale(0.15, 1.5)))
        if self.chance(0.04):  # a saturated detector
            peaks = unit(np.minimum(peaks, self.rng.uniform(0.3, 0.9)))
        return peaks

    def pulses(self, period: float) -> ndarray:
        """A heartbeat: a quick rise, a slow fall and an echo; or spikes and waves."""
        rng, self.widest = self.rng, period / 2
        pace = np.exp(rng.uniform(0, 0.3) * self.wander(period * self.scale(2, 20)))
        phase = (np.cumsum(pace) / period + rng.random()) % 1
        if self.chance(0.6):
            top = rng.uniform(0.1, 0.3)
            pulse = (phase / top * np.exp(1 - phase / top)) ** rng.uniform(1, 3)
            pulse += rng.uniform(0, 0.5) * _bell(
                phase, top + 0.3, rng.uniform(0.1, 0.4)
            )
            pulse *= 1 - phase**4
        else:
            spike = self.scale(max(0.015, 1.5 / period), 0.06)
            pulse = _bell(phase, 0.3, spike) + 0.15 * _bell(phase, 0.13, 0.08)
            pulse += rng.uniform(0.1, 0.5) * _bell(phase, 0.6, rng.uniform(0.08, 0.2))
            pulse -= rng.uniform(0, 0.3) * _bell(phase, 0.3 + 1.3 * spike, spike)
        return unit(pulse * np.exp(rng.uniform(0, 0.8) * self.wander(4 * period)))

    # Drifts. Their range is about 1.

    def polynomial(self, degree: int) -> ndarray:
        terms = self.rng.normal(size=self.rng.integers(2, degree + 2))
        return ranged(np.polynomial.legendre.legval(2 * self.x / self.n - 1, terms))

    def decay(self, shortest: float = 1 / 80, longest: float = 1) -> ndarray:
        x = self.x / self.scale(max(self.n * shortest, 2), self.n * longest)
        return np.exp(-x) if self.chance(0.6) else (1 + x) ** -self.rng.uniform(1, 3)

    def hump(self, width: float) -> ndarray:
        centre = self.rng.uniform(0, self.n)
        skew = np.exp(self.rng.normal(0, 0.3) * np.tanh((self.x - centre) / width * 3))
        return _bell(self.x, centre, width * skew)

    def edge(self, width: float, at: float | None = None) -> ndarray:
        at = self.rng.uniform(0, self.n) if at is None else at
        return expit((self.x - at) / (width / 4))

    def ramps(self, shortest: float) -> ndarray:
        """Ramps and holds with rounded corners, as when a solvent is changed."""
        corners = np.sort(self.rng.uniform(0, self.n, self.rng.integers(2, 6)))
        corners[2:] += shortest * np.arange(1, len(corners) - 1)
        corners += 4 * np.arange(len(corners))
        ramps = np.interp(self.x, corners, self.rng.normal(size=len(corners)))
        rounding = self.scale(0.5, min(self.n / 40, 60))
        return ranged(gaussian_filter1d(ramps, rounding, mode="nearest"))

    def wander(self, pace: float, rough: bool = False) -> ndarray:
        """A Matern process that turns about once in `pace`."""
        frequencies = np.fft.rfftfreq(size := 2 ** int(np.ceil(np.log2(2 * self.n))))
        phases = self.rng.normal(size=(len(frequencies), 2)) @ [1, 1j]
        power = 0.9 if rough else self.rng.choice([0.9, 1.25, 1.75, 4])
        shape = (1 + (3 * frequencies * pace) ** 2 / power) ** -power
        curve = np.fft.irfft(phases * shape, size)[: self.n]
        return ranged(curve - curve.mean())

    def smooth(self) -> ndarray:
        """Fluorescence, scatter or a cell's own heat: nothing quick."""
        n = self.n
        shapes = [
            lambda: self.polynomial(3),
            lambda: self.either_way(self.decay(1 / 8, 2)),
            lambda: self.hump(self.scale(n / 2.5, 1.5 * n)),
            lambda: self.wander(self.scale(n / 2, 2 * n)),
        ]
        return self._sum_of(shapes, 2)

    def drift(self, shortest: float, width: float) -> ndarray:
        """Add up a few shapes, each monotone or smooth over `shortest` readings."""
        n, sign = self.n, self.rng.choice([1, 1, 1, -1])
        shapes = [
            lambda: self.polynomial(5),
            lambda: sign * self.either_way(self.decay()),
            lambda: self.wander(self.scale(shortest, 2 * n)),
            lambda: self.wander(self.scale(shortest, 2 * n)),
            lambda: sign * self.hump(self.scale(max(2 * shortest, n / 7), 1.2 * n)),
            lambda: self.either_way(self.edge(self.scale(width, n))),
            lambda: self.ramps(shortest),
        ]
        return self.with_ends(self._sum_of(shapes, 3), 0.1)

    def with_ends(self, drift: ndarray, chance: float) -> ndarray:
        """Maybe add the foot of a laser line or a beam, and a filter's edge."""
        n, drift = self.n, self.either_way(drift)
        if self.chance(chance):
            drift = drift + self.scale(0.1, 4) * self.decay(1 / 100, 1 / 10)
        if self.chance(chance):
            at = self.scale(n / 300, n / 5)
            edge = self.edge(min(at, n / 10) * self.scale(0.05, 1.5), at)
            drift = (drift - drift.min() + self.scale(0.1, 2)) * edge
        return self.either_way(drift)

    def _sum_of(self, shapes: list, most: int) -> ndarray:
        chosen = self.rng.integers(len(shapes), size=self.rng.integers(1, most + 1))
        return ranged(sum(self.scale(0.1, 1) * ranged(shapes[i]()) for i in chosen))

    # Noise. Its standard deviation is 1.

    def correlated(self, memory: float) -> ndarray:
        keep, white = np.exp(-1 / memory), self.rng.normal(size=self.n + 500)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], white)[500:]

    def noise(self) -> ndarray:
        noise, n = self.rng.normal(size=self.n), self.n
        if self.chance(0.2):
            noise = self.correlated(self.scale(0.5, min(10, n / 60)))
        elif self.chance(0.25):  # smoothed, or interpolated, by the instrument
            noise = gaussian_filter1d(noise, self.scale(0.5, min(5, n / 80)))
        elif self.chance(0.1):
            noise = self.rng.standard_t(4, n)
        elif self.chance(0.06):  # a pump's ripple, fringes or hum
            period = self.scale(3, n / 25)
            noise += self.scale(1, 5) * np.sin(2 * np.pi * self.x / period)
        return noise / noise.std()


def unit(curve: ndarray) -> ndarray:
    return curve.astype(float) / (abs(curve).max() + 1e-30)


def ranged(curve: ndarray) -> ndarray:
    return curve / (np.ptp(curve) + 1e-12)


def _bell(x: ndarray, centre: float, width: float | ndarray) -> ndarray:
    return np.exp2(-np.minimum((2 * (x - centre) / width) ** 2, 60))
