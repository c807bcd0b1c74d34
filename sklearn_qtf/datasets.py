"""Simulated data whose baseline, signal or quantiles are known."""

from string import ascii_lowercase

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.interpolate import BSpline, CubicSpline
from scipy.linalg.lapack import dgeqrf, dormqr
from sklearn.utils import Bunch, check_random_state

from ._series.fitted.settings import check_quantile
from ._series.scalars import check_number, check_option

__all__ = [
    "make_peaks",
    "make_quantile_design",
    "make_sensor_network",
    "make_sharp_features",
    "make_spectra",
]

_Floats = NDArray[np.float64]
_Random = np.random.Generator | np.random.RandomState
_Seed = int | _Random | None

# Beyond nine standard deviations a Gaussian is below the rounding error of its top.
_PEAK_REACH = 9
_MIXTURE_SD = 0.5  # of each component of the paper's "mixed_normal" noise


def make_peaks(n: int, *, random_state: _Seed = None) -> Bunch:
    """Simulate narrow peaks on a drifting baseline.

    This is the peak detection design of Brantley, Guinness and Chi (2020). The
    baseline is a natural cubic spline with Poisson(n / 100) + 1 degrees of freedom and
    exponential coefficients. There are Binomial(n, 0.005) Gaussian peaks, with areas
    from N(20, 4 ** 2) and standard deviations uniform between 2 and 12 samples. The
    noise is Gaussian with standard deviation 0.25. Time and memory are linear in `n`.

    Parameters
    ----------
    n : int
        Length of the series, at least 2.
    random_state : int, Generator or RandomState, optional
        Pass an int for the same data on every call.

    Returns
    -------
    Bunch
        Arrays of shape (n,): ``baseline``, ``signal`` and ``y``, their sum plus noise.

    Examples
    --------
    >>> from sklearn_qtf.datasets import make_peaks
    >>> data = make_peaks(10_000, random_state=0)
    >>> noise = data.y - data.baseline - data.signal
    >>> print(f"{noise.std():.2f}")
    0.25
    """
    check_number(n, "n", low=2, integer=True)
    random = _random_source(random_state)
    degrees_of_freedom = random.poisson(n / 100) + 1
    baseline = _natural_spline(n, random.exponential(size=degrees_of_freedom))
    n_peaks = random.binomial(n, 0.005)
    signal = _gaussian_peaks(
        n,
        centers=np.round(random.uniform(0, n - 2, n_peaks)),
        areas=random.normal(20, 4, n_peaks),
        widths=random.uniform(2, 12, n_peaks),
    )
    y = baseline + signal + random.normal(0, 0.25, n)
    return Bunch(y=y, baseline=baseline, signal=signal)


def make_quantile_design(
    design: str,
    n: int,
    *,
    quantiles: ArrayLike = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99),
    random_state: _Seed = None,
) -> Bunch:
    """Simulate a sine wave plus noise whose distribution changes along the series.

    These are the designs of Racine and Li (2017) as Brantley, Guinness and Chi (2020)
    ran them: ``y = sin(2 pi x) + noise`` at ``x = (i - 0.5) / n`` for i = 1, ..., n.

    Parameters
    ----------
    design : {"gaussian", "beta", "mixed_normal"}
        The noise: Gaussian with standard deviation ``(1 + x ** 2) / 4``;
        ``Beta(1, 11 - 10 x)``; or Gaussian with standard deviation 0.5, around 1 with
        probability ``x`` and around -1 otherwise.
    n : int
        Length of the series.
    quantiles : array-like of shape (J,), default=the paper's seven, 0.01 to 0.99
        Levels of the true quantiles to return, each strictly between 0 and 1.
    random_state : int, Generator or RandomState, optional
        Pass an int for the same data on every call.

    Returns
    -------
    Bunch
        ``y`` of shape (n,) and its true ``quantiles``, of shape (n, J).

    Examples
    --------
    >>> from sklearn_qtf.datasets import make_quantile_design
    >>> data = make_quantile_design("beta", 50_000, quantiles=[0.25], random_state=0)
    >>> print(f"{(data.y < data.quantiles[:, 0]).mean():.2f}")
    0.25
    """
    check_option(design, "design", _NOISE_DESIGNS)
    check_number(n, "n", low=1, integer=True)
    levels = np.atleast_1d(quantiles)
    levels = np.array([check_quantile(level, "quantiles") for level in levels])
    x = (np.arange(n) + 0.5) / n
    wave = np.sin(2 * np.pi * x)
    noise, limits = _NOISE_DESIGNS[design](x, levels, _random_source(random_state))
    return Bunch(y=wave + noise, quantiles=wave[:, None] + limits)


def make_sensor_network(
    n: int = 7200,
    *,
    n_sensors: int = 3,
    missing: float = 0.03,
    random_state: _Seed = None,
) -> Bunch:
    """Simulate co-located air quality sensors that drift apart.

    All sensors see the same short plumes, about one every ten minutes. Each has its
    own gain, noise level and slow drift.

    Parameters
    ----------
    n : int, default=7200
        Number of one-second readings.
    n_sensors : int, default=3
        Number of sensors, at most 26. They are named a, b, c, ...
    missing : float, default=0.03
        Fraction of its readings that sensor b (a, if alone) loses in one dropout.
    random_state : int, Generator or RandomState, optional
        Pass an int for the same data on every call.

    Returns
    -------
    Bunch
        ``readings`` and ``baseline``: DataFrames with a DatetimeIndex and a column per
        sensor. ``signal``: a Series of the shared plumes. ``gain``: a Series with an
        entry per sensor. A reading is ``baseline + gain * signal`` plus noise.

    Examples
    --------
    >>> from sklearn_qtf.datasets import make_sensor_network
    >>> make_sensor_network(random_state=0).readings.count().to_dict()
    {'a': 7200, 'b': 6984, 'c': 7200}
    """
    check_number(n, "n", low=1, integer=True)
    check_number(n_sensors, "n_sensors", low=1, high=len(ascii_lowercase), integer=True)
    check_number(missing, "missing", low=0, high=1, closed="left")
    random = _random_source(random_state)
    signal = _plumes(n, random)
    drift = _smooth_curves(n, n_sensors, 3 + n // 2400, random).T
    baseline = random.uniform(4, 8, n_sensors) + 0.8 * drift
    gain = random.uniform(0.7, 1.3, n_sensors)
    noise = random.normal(0, random.uniform(0.03, 0.08, n_sensors), (n, n_sensors))
    readings = baseline + np.outer(signal, gain) + noise

    n_lost = round(missing * n)
    first_lost = int(random.uniform(0.1, 0.9) * (n - n_lost))
    readings[first_lost : first_lost + n_lost, min(1, n_sensors - 1)] = np.nan

    times = pd.date_range("2024-06-01 12:00", periods=n, freq="s", name="time")
    names = list(ascii_lowercase[:n_sensors])
    return Bunch(
        readings=pd.DataFrame(readings, index=times, columns=names),
        baseline=pd.DataFrame(baseline, index=times, columns=names),
        signal=pd.Series(signal, index=times, name="signal"),
        gain=pd.Series(gain, index=names, name="gain"),
    )


def make_spectra(
    n_spectra: int = 200,
    *,
    n_points: int = 500,
    n_classes: int = 2,
    random_state: _Seed = None,
) -> Bunch:
    """Simulate labelled Raman-like spectra on strong, varied backgrounds.

    All spectra have the same eight peaks; the classes differ modestly in the peaks'
    heights. Each background is a smooth random curve, much larger than the peaks and
    unrelated to the class, so a classifier gains from having it removed.

    Parameters
    ----------
    n_spectra : int, default=200
        Number of spectra.
    n_points : int, default=500
        Points in each spectrum, evenly spaced from 400 to 1800 wavenumbers.
    n_classes : int, default=2
        Number of classes. Their sizes are as equal as possible.
    random_state : int, Generator or RandomState, optional
        Pass an int for the same data on every call.

    Returns
    -------
    Bunch
        ``baseline``, ``signal`` and ``spectra`` (their sum plus noise), of shape
        (n_spectra, n_points); ``labels``, of shape (n_spectra,); and ``positions``,
        of shape (n_points,).

    Examples
    --------
    >>> from sklearn_qtf.datasets import make_spectra
    >>> data = make_spectra(30, n_classes=3, random_state=0)
    >>> data.spectra.shape, sorted(set(data.labels.tolist()))
    ((30, 500), [0, 1, 2])
    """
    check_number(n_spectra, "n_spectra", low=1, integer=True)
    check_number(n_points, "n_points", low=2, integer=True)
    check_number(n_classes, "n_classes", low=1, high=n_spectra, integer=True)
    random = _random_source(random_state)
    positions = np.linspace(400, 1800, n_points)
    labels = random.permutation(np.arange(n_spectra) % n_classes)
    signal = _class_peaks(positions, labels, n_classes, random)
    baseline = _fluorescence(n_points, n_spectra, random)
    return Bunch(
        spectra=baseline + signal + random.normal(0, 0.05, signal.shape),
        labels=labels,
        positions=positions,
        baseline=baseline,
        signal=signal,
    )


def make_sharp_features(n: int = 1000, *, random_state: _Seed = None) -> Bunch:
    """Simulate a smooth curve with two narrow dips and two narrow spikes.

    This follows section 2.2 of Politsch et al. (2019), who do not state the centres or
    widths of the features: here they are at 0.2, 0.4, 0.6 and 0.8, and 0.04 wide.

    Parameters
    ----------
    n : int, default=1000
        Number of readings.
    random_state : int, Generator or RandomState, optional
        Seeds the positions and the noise.

    Returns
    -------
    Bunch
        ``X`` of shape (n, 1), sorted uniform draws from 0 to 1; the true ``curve``;
        and ``y``, which adds Gaussian noise of standard deviation 0.125.

    Examples
    --------
    >>> from sklearn_qtf.datasets import make_sharp_features
    >>> make_sharp_features(200, random_state=0).X.shape
    (200, 1)
    """
    n, random = check_number(n, "n", low=1, integer=True), _random_source(random_state)
    x = np.sort(random.uniform(size=n))
    distance = np.minimum(abs(x[:, None] - [0.2, 0.4, 0.6, 0.8]) / 0.02, 1)
    features = (1 - distance) ** 4 * (4 * distance + 1)  # Wendland's radial function
    cubic = 6 * sum((x - 0.5) ** k for k in (1, 2, 3))
    curve = cubic + features @ [-2.5, 2.5, -2.5, 2.5]
    return Bunch(X=x[:, None], y=curve + random.normal(0, 0.125, n), curve=curve)


def _random_source(random_state: _Seed) -> _Random:
    if isinstance(random_state, np.random.Generator):
        return random_state
    return check_random_state(random_state)


def _natural_spline(n: int, coefficients: _Floats) -> _Floats:
    """Return R's ``ns(x, df) %*% coefficients`` for n evenly spaced x.

    R drops the first cubic B-spline and rotates the rest by the Q of a QR decomposition
    of their curvatures at the two ends. Rotating the coefficients instead gives the
    same curve without forming the basis.
    """
    n_pieces = len(coefficients)
    knots = np.pad(np.arange(n_pieces + 1.0), 3, mode="edge")
    curvatures = np.zeros(n_pieces + 3)  # of the B-splines, at the start
    curvatures[:3] = (6, -12, 6) if n_pieces == 1 else (6, -9, 3)
    mirrors, factors, *_ = dgeqrf(np.c_[curvatures, curvatures[::-1]][1:])
    rotated, *_ = dormqr("L", "N", mirrors, factors, np.r_[0, 0, coefficients], 1)
    return BSpline(knots, np.r_[0, rotated], 3)(np.linspace(0, n_pieces, n))


def _gaussian_peaks(
    n: int, centers: _Floats, areas: _Floats, widths: _Floats
) -> _Floats:
    """Sum Gaussian densities over samples 0 to n - 1, each only where it matters."""
    signal = np.zeros(n)
    for center, area, width in zip(centers, areas, widths, strict=True):
        start = max(0, int(center - _PEAK_REACH * width))
        stop = min(n, int(center + _PEAK_REACH * width) + 1)
        distance = (np.arange(start, stop) - center) / width
        height = area / (width * np.sqrt(2 * np.pi))
        signal[start:stop] += height * np.exp(-0.5 * distance**2)
    return signal


def _gaussian_noise(
    x: _Floats, levels: _Floats, random: _Random
) -> tuple[_Floats, _Floats]:
    sd = (1 + x**2) / 4
    return random.normal(0, sd), np.outer(sd, special.ndtri(levels))


def _beta_noise(
    x: _Floats, levels: _Floats, random: _Random
) -> tuple[_Floats, _Floats]:
    shape = 11 - 10 * x
    return random.beta(1, shape), -np.expm1(np.log1p(-levels) / shape[:, None])


def _mixed_normal_noise(
    x: _Floats, levels: _Floats, random: _Random
) -> tuple[_Floats, _Floats]:
    means = np.where(random.uniform(size=len(x)) < x, 1.0, -1.0)
    return random.normal(means, _MIXTURE_SD), _mixture_quantiles(x[:, None], levels)


def _mixture_quantiles(upper_share: _Floats, levels: _Floats) -> _Floats:
    """Bisect between the two components' quantiles, which bracket the mixture's."""
    guess = _MIXTURE_SD * special.ndtri(levels)
    for step in 0.5 ** np.arange(1, 53):
        lower = special.ndtr((guess + 1) / _MIXTURE_SD)
        upper = special.ndtr((guess - 1) / _MIXTURE_SD)
        probability = (1 - upper_share) * lower + upper_share * upper
        guess = guess + np.where(probability < levels, step, -step)
    return guess


_NOISE_DESIGNS = {
    "gaussian": _gaussian_noise,
    "beta": _beta_noise,
    "mixed_normal": _mixed_normal_noise,
}


def _smooth_curves(n: int, n_curves: int, n_knots: int, random: _Random) -> _Floats:
    """Rows of n points on splines through evenly spaced standard normal values."""
    heights = random.normal(size=(n_curves, n_knots))
    spline = CubicSpline(np.linspace(0, 1, n_knots), heights, axis=1, bc_type="natural")
    return spline(np.linspace(0, 1, n))


def _plumes(n: int, random: _Random) -> _Floats:
    n_plumes = max(1, round(n / 600))
    widths = random.uniform(4, 15, n_plumes)
    heights = 0.4 + random.exponential(1.0, n_plumes)
    areas = heights * widths * np.sqrt(2 * np.pi)
    return _gaussian_peaks(n, random.uniform(0, n - 1, n_plumes), areas, widths)


def _class_peaks(
    positions: _Floats, labels: NDArray[np.int_], n_classes: int, random: _Random
) -> _Floats:
    """Shared Gaussian bands, with heights that vary by class and by spectrum."""
    n_peaks = 8
    centers = np.linspace(520, 1680, n_peaks) + random.uniform(-40, 40, n_peaks)
    widths = random.uniform(6, 12, n_peaks)
    shapes = np.exp(-0.5 * ((positions - centers[:, None]) / widths[:, None]) ** 2)
    # Each band ranks the classes in its own order, so no two classes are alike.
    ranks = np.transpose([random.permutation(n_classes) for _ in range(n_peaks)])
    by_class = random.uniform(0.6, 1.4, n_peaks) * (1 + 0.08 * ranks)
    heights = by_class[labels] * random.normal(1, 0.04, (len(labels), n_peaks))
    return heights @ shapes


def _fluorescence(n_points: int, n_spectra: int, random: _Random) -> _Floats:
    """Positive backgrounds, each with its own strength, slope and undulation."""
    slope = np.outer(random.uniform(-1, 0.3, n_spectra), np.linspace(0, 1, n_points))
    undulation = 0.25 * _smooth_curves(n_points, n_spectra, 7, random)
    return random.uniform(4, 16, (n_spectra, 1)) * np.exp(slope + undulation)
