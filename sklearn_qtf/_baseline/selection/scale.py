"""The unit in which the information criteria measure the check loss.

The published criteria have none, so their choice depends on the units of y. Two
kinds of series want different units:

- A smooth curve plus white noise wants the noise's own: the reciprocal of its density
  at the quantile, which makes twice the loss a likelihood ratio.
- A series with peaks or correlated noise rewards a rough trend for following them, and
  wants the much larger standard deviation of the whole series.

The lag-one autocorrelation about a stiff curve blends the two. The constants were set
on simulations of the four designs of Brantley, Guinness and Chi (2020).
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from ..._solver import Problem

_BLOCK = 50  # consecutive readings, over which the noise is taken to be steady
_MOST_BLOCKS = 256  # that are sampled, so that a long series costs no more
_STIFF_DEGREE = 8  # of a polynomial that follows drift, but not peaks


def loss_scale(problem: Problem) -> ndarray:
    """Return a scale for each quantile, in the units of y."""
    x, y = _sample(problem)
    y = y - np.median(y)
    y = y.clip(*_fences(y))
    spread, tau = y.std(), problem.quantiles
    if spread == 0:
        return np.ones(len(tau))
    per_spread = 1.2 * np.maximum(0.05 / problem.tails, 1) ** 0.35
    if len(y) < _BLOCK or x[0] == x[-1]:
        return per_spread * spread
    basis = legvander(2 * (x - x[0]) / (x[-1] - x[0]) - 1, _STIFF_DEGREE)
    residual = y - basis @ np.linalg.lstsq(basis.T @ basis, y @ basis, rcond=1e-12)[0]
    if residual.std() < 1e-6 * spread:
        return per_spread * spread
    # Past a point, a larger smooth drift is no reason to follow it less closely.
    for_peaks = per_spread * min(spread, 4 * residual.std())
    correlation = 1 - np.mean(np.diff(residual) ** 2) / (2 * residual.var())
    structure = np.clip(3 * (correlation - 2 / np.sqrt(len(y))), 0, 1)
    return structure * for_peaks + (1 - structure) * _for_white_noise(residual, tau)


class Bulk(NamedTuple):
    """The mean and standard deviation of a series, with outliers clipped."""

    centre: float
    spread: float
    fences: tuple[float, float]


def bulk_of(problem: Problem) -> Bulk:
    y = _sample(problem)[1]
    fences = _fences(y)
    y = y.clip(*fences)
    return Bulk(float(y.mean()), float((y - y[0]).std()) or 1.0, fences)


def _sample(problem: Problem) -> tuple[ndarray, ndarray]:
    """Return positions and readings in evenly spread runs, whatever the length."""
    index = np.flatnonzero(problem.observed)
    if problem.node is not None:
        # Shuffle the readings at each position, so their given order has no effect.
        index = index[np.lexsort((problem.y[index], problem.node[index]))]
        shuffle = np.random.default_rng(0).random(len(index))
        index = index[np.lexsort((shuffle, problem.node[index]))]
    if len(index) > _BLOCK * _MOST_BLOCKS:
        starts = np.linspace(0, len(index) - _BLOCK, _MOST_BLOCKS).astype(int)
        index = index[(starts[:, None] + np.arange(_BLOCK)).ravel()]
    node = index if problem.node is None else problem.node[index]
    return node if problem.x is None else problem.x[node], problem.y[index]


def _fences(y: ndarray) -> tuple[float, float]:
    """Return the limits for outliers: as far outside the bulk as the bulk is wide."""
    skipped = (len(y) + 980) // 1000
    low, high = np.sort(y)[[skipped, -1 - skipped]]
    return (2 * low - high, 2 * high - low) if high > low else (-np.inf, np.inf)


def _for_white_noise(residual: ndarray, tau: ndarray) -> ndarray:
    # The spread near each quantile, as the sd of a Gaussian with the same spread.
    blocks = residual[: len(residual) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    band = np.clip(tau, 0.12, 0.88) + np.array([[-0.1], [0.1]])
    low, high = np.quantile(blocks, band, axis=1, method="normal_unbiased")
    sd = (high - low) / (ndtri(band[1]) - ndtri(band[0]))[:, None]
    sd = np.exp(np.log(np.maximum(sd, 0.05 * residual.std())).mean(axis=1))  # ties
    gaussian_sparsity = 2 * np.maximum(tau, 1 - tau) * np.exp(ndtri(tau) ** 2 / 2)
    # The eBIC charges some four times what the least error would; 0.31 undoes that.
    return 0.31 * sd * gaussian_sparsity**0.95
