"""Quantile trend filtering of one series, without an estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import ArrayLike

from ._baseline.parallel import Runner
from ._docstrings import with_shared_passages
from ._series.fitted.batch import Batch
from ._series.fitted.settings import check_settings
from ._series.input.roles import aligned
from ._series.input.series_set import gather_series
from ._series.input.tables import Table, axis_labels, check_vector


@dataclass(frozen=True, eq=False)
class TrendResult:
    """What :func:`quantile_trend_filter` returns, with quantiles in the order given.

    Attributes
    ----------
    trend : ndarray, Series or DataFrame
        Of shape (n,) for one quantile given as a number, else (n, n_quantiles). A
        Series or DataFrame if y is a Series.
    lam, n_knots : ndarray of shape (n_quantiles,)
        The lam and the number of knots of each trend.
    objective : float
        The summed loss plus the penalty.
    dual_gap : float
        How far at most the objective is above its optimum, relative to it.
    n_iter : int
        The solver's iterations.
    converged : bool
        Whether the solver reached its tolerance. If not, there was a warning.
    """

    trend: Any
    lam: ndarray
    n_knots: ndarray
    objective: float
    dual_gap: float
    n_iter: int
    converged: bool


@with_shared_passages
def quantile_trend_filter(
    y: ArrayLike,
    quantile: ArrayLike = 0.5,
    *,
    lam: ArrayLike = "auto",
    order: int = 2,
    positions: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    non_crossing: bool = True,
    solver: str = "auto",
    criterion: str = "ebic",
    lam_grid: ArrayLike | None = None,
    standardize: bool = True,
    peak_width: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
) -> TrendResult:
    """Estimate smooth quantile trends of one series.

    It minimises, over trends that do not cross, the sum over quantiles of
    ``sum(weights * check_loss(y - trend)) + lam * sum(abs(jumps))``. See
    :doc:`/method`.

    Parameters
    ----------
    y : array-like of shape (n,)
        The readings, with NaN for the missing ones.
    quantile : float or array-like of float, default=0.5
        The quantiles to follow, strictly between 0 and 1; at most 32.
    positions : array-like of shape (n,), optional
        Numbers or times, in any order and possibly repeated. By default the index of y
        if it holds times or monotonic numbers, else 0, 1, 2, ...
    weights : array-like of shape (n,), optional
        Multiply the loss of each reading. Zero leaves a reading out.
    %(model)s
    %(solver)s
    %(stopping)s

    Returns
    -------
    TrendResult
        The trends, and how they were found.

    Examples
    --------
    >>> from sklearn_qtf import quantile_trend_filter
    >>> result = quantile_trend_filter([1, 2, 3, 40, 5, 6], 0.25, lam=10, order=1)
    >>> result.trend.round(6).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    """
    data = "y", "positions", "weights"
    settings = check_settings({k: v for k, v in locals().items() if k not in data})
    settings.check_length(getattr(y, "size", 0))
    table = Table(check_vector(y, "y")[:, None], axis_labels(y, 0), None)
    series = gather_series(table, 0, aligned(positions, y, 0), aligned(weights, y, 0))
    batch = Batch(series, settings, settings.lam[None], Runner())
    if not batch.problem(0).observed.any():
        raise ValueError("y has no readings: each value is missing or has zero weight.")
    ((_, outcome),) = batch.solve([0])
    fit, chosen = outcome.fit, outcome.problem.lam
    trend = series.layout(0).restore(outcome.trends)
    return TrendResult(
        trend=_like_input(trend, y, quantile),
        lam=chosen[settings.ranks],
        n_knots=fit.n_knots[settings.ranks],
        objective=fit.objective,
        dual_gap=fit.gap,
        n_iter=fit.n_iter,
        converged=fit.converged,
    )


def _like_input(trend: ndarray, y: Any, quantile: Any) -> Any:
    single = np.ndim(quantile) == 0
    if not isinstance(y, pd.Series):
        return trend[:, 0] if single else trend
    if single:
        return pd.Series(trend[:, 0], y.index, name=y.name)
    return pd.DataFrame(trend, y.index, pd.Index(np.ravel(quantile), name="quantile"))
