"""Refit a curve to resampled data, and summarise the refits."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from .._series.fitted.settings import check_runner
from .._series.scalars import check_number, check_option
from .._solver import Solver, expect
from ._refitting import METHODS, make_refitter


@dataclass(frozen=True, eq=False)
class BootstrapEnsemble:
    """The curves fitted to bootstrap samples.

    Attributes
    ----------
    positions : array-like of shape (n_positions,)
        Where the curves are evaluated.
    estimate : ndarray of shape (n_positions,)
        The fit to the data itself.
    curves : ndarray of shape (n_resamples, n_positions)
        The fits to the samples.
    bias : ndarray of shape (n_positions,)
        How far smoothing has moved the estimate, judged by a fit at an eighth of lam.
    """

    positions: Any
    estimate: ndarray
    curves: ndarray
    bias: Any = 0.0

    def band(self, level: float = 0.95, kind: str = "rms") -> tuple[ndarray, ndarray]:
        """Return the lower and upper edge of a pointwise band.

        Parameters
        ----------
        level : float, default=0.95
            The share of positions at which it should hold the true curve.
        kind : {"rms", "percentile"}, default="rms"
            "rms" is the estimate plus or minus a normal quantile times its root mean
            square error, from the curves and `bias`. "percentile" holds that share of
            the curves: it shows how much the fit varies, and covers less than it says.

        Returns
        -------
        pair of ndarray of shape (n_positions,)
            The edges.
        """
        if check_option(kind, "kind", ("rms", "percentile")) == "percentile":
            return _central(self.curves, level)
        error = np.sqrt(np.mean((self.curves - self.estimate) ** 2, 0) + self.bias**2)
        half = -ndtri(_tail(level)) * error
        return self.estimate - half, self.estimate + half

    def distribution(self, statistic: Callable[[Any, ndarray], Any]) -> ndarray:
        """Return ``statistic(positions, curve)`` for each of the curves."""
        return np.array([statistic(self.positions, curve) for curve in self.curves])

    def interval(
        self, statistic: Callable[[Any, ndarray], Any], level: float = 0.95
    ) -> tuple[ndarray, ndarray]:
        """Return the percentile interval of ``statistic(positions, curve)``."""
        return _central(self.distribution(statistic), level)


def bootstrap(
    estimator: Any,
    X: Any,
    y: ArrayLike | None = None,
    *,
    method: str = "nonparametric",
    n_resamples: int = 1000,
    sample_weight: ArrayLike | None = None,
    at: ArrayLike | None = None,
    block_size: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> BootstrapEnsemble:
    """Refit a curve to resampled data, with lam held at its value for the data.

    Parameters
    ----------
    estimator : TrendFilterRegressor, QuantileTrendFilter or BaselineDetrender
        With one quantile. A copy is fitted to the data, unless it is fitted already.
    X : array-like of shape (n, 1)
        The positions. For a filter or detrender, if `y` is None: the series.
    y : array-like of shape (n,), optional
        The readings.
    method : {"nonparametric", "parametric", "wild", "block"}, default="nonparametric"
        How to draw a sample:

        - "nonparametric": readings with replacement. For positions that fell at random.
        - "parametric": the fit plus Gaussian noise. For known inverse variances.
        - "wild": the fit plus each residual times a random factor. For fixed positions
          and noise of unknown, changing size.
        - "block": the fit plus runs of residuals. For correlated noise.
    n_resamples : int, default=1000
        The number of refits.
    sample_weight : array-like of shape (n,), optional
        The weights. By default those of the fit, if this is the data it was given.
    at : array-like of shape (n_positions,), optional
        Where to evaluate a regressor's curves. By default at X, in its order.
    block_size : int, optional
        The readings in a run, which should outlast the correlation. By default the cube
        root of n.
    random_state : int or Generator, optional
        Seeds the draws. The result does not depend on `n_jobs`.
    n_jobs : int, optional
        How many refits to run at once.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Returns
    -------
    BootstrapEnsemble
        The curves, with methods for bands and intervals.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qtf import TrendFilterRegressor
    >>> from sklearn_qtf.uncertainty import bootstrap
    >>> x = np.linspace(0, 3, 200)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> fits = bootstrap(TrendFilterRegressor(), x[:, None], y, random_state=0)
    >>> low, high = fits.interval(lambda positions, curve: curve.max())
    >>> bool(0.9 < low < high < 1.1)
    True
    """
    check_option(method, "method", METHODS)
    count = check_number(n_resamples, "n_resamples", low=1, integer=True)
    runner = check_runner(n_jobs, verbose)
    refitter = make_refitter(estimator, X, y, sample_weight, at)
    n = len(refitter.problem.y)
    size = round(n ** (1 / 3)) if block_size is None else block_size
    size = check_number(size, "block_size", low=1, high=n, integer=True)
    estimate, resampler = refitter.original(method, size)
    seeds = np.random.default_rng(random_state).integers(2**63, size=count)
    expect(refitter.problem.order, count * n)
    size = runner.group_size(count, n, Solver().width(refitter.problem))
    curves, failures = np.empty((count, len(estimate))), 0
    refit = partial(refitter.refit, resampler)
    results = runner.map_groups(refit, seeds.tolist(), size)
    for row, (curve, converged) in enumerate(runner.show(results, count, "Refits")):
        curves[row], failures = curve, failures + (not converged)
    if failures:
        message = f"{failures} of {count} refits did not converge. Raise max_iter."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    bias = estimate - refitter.undersmoothed()
    return BootstrapEnsemble(refitter.positions, estimate, curves, bias)


def _tail(level: float) -> float:
    return (1 - check_number(level, "level", low=0, high=1, closed="neither")) / 2


def _central(values: ndarray, level: float) -> tuple[ndarray, ndarray]:
    tail = _tail(level)
    low, high = np.quantile(values, [tail, 1 - tail], axis=0)
    return low, high
