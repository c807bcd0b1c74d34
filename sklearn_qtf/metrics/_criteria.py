"""The check loss and the published information criteria, for a trend in hand."""

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from .._baseline.selection import criteria
from .._series.fitted.settings import check_order, check_quantile
from .._series.input.tables import check_vector, check_weights
from .._series.scalars import check_number
from .._solver import Problem, total_loss


def check_loss(
    y: ArrayLike, trend: ArrayLike, *, quantile: float, weights: ArrayLike | None = None
) -> float:
    """Return the summed check loss of a trend, leaving out missing readings.

    Parameters
    ----------
    y, trend : array-like of shape (n,)
        The readings and the trend at them.
    quantile : float
        A reading above the trend costs this times its distance; one below, one less
        this.
    weights : array-like of shape (n,), optional
        Multiply the loss of each reading.

    Returns
    -------
    float
        The sum, not the mean.

    Examples
    --------
    >>> from sklearn_qtf.metrics import check_loss
    >>> check_loss([0, 4, None], [1, 0, 0], quantile=0.25)
    1.75
    """
    return float(_loss_and_count(y, trend, quantile, weights)[0])


def ebic(
    y: ArrayLike,
    trend: ArrayLike,
    *,
    quantile: float,
    n_knots: int,
    order: int = 2,
    scale: float = 1.0,
    weights: ArrayLike | None = None,
) -> float:
    """Return the extended BIC of Brantley, Guinness and Chi (2020). Less is better.

    It is the :func:`bic` plus twice the log of the number of ways to place `n_knots`
    knots on ``n - order - 1`` sites.

    Parameters
    ----------
    y, trend : array-like of shape (n,)
        The readings and the trend at them. Missing readings do not count towards n.
    quantile : float
        The quantile of the trend.
    n_knots : int
        Its knots, as the solver counted them.
    order : int, default=2
        Its order.
    scale : float, default=1.0
        Divides the loss. The default gives the published values, which depend on the
        units of y.
    weights : array-like of shape (n,), optional
        Multiply the loss of each reading.

    Returns
    -------
    float
        The criterion.
    """
    loss, n = _loss_and_count(y, trend, quantile, weights, scale)
    sites = n - check_order(order) - 1
    return float(criteria.ebic(loss, _knots(n_knots), n, np.array(quantile), sites))


def bic(
    y: ArrayLike,
    trend: ArrayLike,
    *,
    quantile: float,
    n_knots: int,
    scale: float = 1.0,
    weights: ArrayLike | None = None,
) -> float:
    """Return ``2 * loss / min(quantile, 1 - quantile) + n_knots * log(n)``.

    The arguments are those of :func:`ebic`.
    """
    loss, n = _loss_and_count(y, trend, quantile, weights, scale)
    return float(criteria.bic(loss, _knots(n_knots), n, np.array(quantile)))


def sic(
    y: ArrayLike,
    trend: ArrayLike,
    *,
    quantile: float,
    n_knots: int,
    weights: ArrayLike | None = None,
) -> float:
    """Return ``log(loss / n) + n_knots * log(n) / (2 * n)``.

    This is the criterion of Koenker, Ng and Portnoy (1994). The arguments are those of
    :func:`ebic`.
    """
    loss, n = _loss_and_count(y, trend, quantile, weights)
    return float(criteria.sic(loss, _knots(n_knots), n)) if loss else -np.inf


def _knots(n_knots: int) -> ndarray:
    return np.array(check_number(n_knots, "n_knots", low=0, integer=True))


def _loss_and_count(
    y: ArrayLike,
    trend: ArrayLike,
    quantile: float,
    weights: ArrayLike | None,
    scale: float = 1.0,
) -> tuple[ndarray, int]:
    readings = check_vector(y, "y")
    fitted = check_vector(trend, "trend", len(readings))
    levels = np.array([check_quantile(quantile)])
    shares = check_weights(weights, fitted.shape)
    problem = Problem(readings, levels, np.zeros(1), 0, weights=shares)
    observed = problem.observed
    if not observed.any() or np.isnan(fitted[observed]).any():
        raise ValueError("y must have readings, and trend a value at each of them.")
    loss = total_loss(problem, fitted[:, None]).sum()
    scale = check_number(scale, "scale", low=0, closed="neither")
    return loss / scale, int(observed.sum())
