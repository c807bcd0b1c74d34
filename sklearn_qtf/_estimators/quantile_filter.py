"""Estimators that return quantile trends."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from numpy.typing import ArrayLike

from .._baseline.windows.consensus import Rule
from .._docstrings import with_shared_passages
from .._series.fitted.settings import Settings, check_settings
from .._series.fitted.window_settings import Windowing
from .base import TrendEstimator


@with_shared_passages
class QuantileTrendFilter(TrendEstimator):
    """Estimate smooth quantile trends of time series or spectra.

    For each series it minimises, over trends that do not cross, the sum over quantiles
    of ``sum(weights * check_loss(y - trend)) + lam * sum(abs(jumps))``. The jumps are
    the differences of the trend of order ``order + 1``. See :doc:`/method`.

    `transform` returns the trends. With several quantiles, each column of X gives
    adjacent columns named like ``"a_q0.05"``, in the order of `quantile`.

    Parameters
    ----------
    quantile : float or array-like of float, default=0.5
        The quantiles to follow, strictly between 0 and 1; at most 32.
    %(model)s
    %(breaks)s
    %(axis)s
    %(solver)s
    %(stopping)s
    %(running)s

    Attributes
    ----------
    %(selection_attributes)s
    %(common_attributes)s

    See Also
    --------
    BaselineDetrender : Subtracts the trend of a low quantile.
    WindowedQuantileTrendFilter : The same fit, in bounded memory.

    Examples
    --------
    >>> from sklearn_qtf import QuantileTrendFilter
    >>> from sklearn_qtf.datasets import make_sensor_network
    >>> sensors = make_sensor_network(600, n_sensors=2, random_state=0).readings
    >>> model = QuantileTrendFilter([0.1, 0.9]).set_output(transform="pandas")
    >>> model.fit_transform(sensors).columns.tolist()
    ['a_q0.1', 'a_q0.9', 'b_q0.1', 'b_q0.9']
    """

    def __init__(
        self,
        quantile: ArrayLike = 0.5,
        *,
        lam: ArrayLike = "auto",
        order: int = 2,
        non_crossing: bool = True,
        criterion: str = "ebic",
        lam_grid: ArrayLike | None = None,
        standardize: bool = True,
        peak_width: Any = None,
        breaks: ArrayLike | None = None,
        axis: int | str = "auto",
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.quantile = quantile
        self.lam = lam
        self.order = order
        self.non_crossing = non_crossing
        self.criterion = criterion
        self.lam_grid = lam_grid
        self.standardize = standardize
        self.peak_width = peak_width
        self.breaks = breaks
        self.axis = axis
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def _check_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        return check_settings(arguments)


@with_shared_passages
class WindowedQuantileTrendFilter(QuantileTrendFilter):
    """Estimate quantile trends of very long series, in overlapping windows.

    It solves the problem of :class:`QuantileTrendFilter` to within 0.1%%, by consensus
    ADMM, in memory set by the window and on several cores or machines. It does several
    times the arithmetic, so prefer the whole fit when that has room. See
    :doc:`/long_series`.

    Parameters
    ----------
    quantile : float or array-like of float, default=0.5
        The quantiles to follow, strictly between 0 and 1; at most 32.
    window_size : "auto", int, str or Timedelta, default="auto"
        A count of positions or a duration such as "2h". "auto" is about 50,000, or five
        overlaps if that is more. Windows merge across an overlap without readings, and
        they double if lam makes the trend too stiff to join within the overlap.
    %(overlap)s
    gamma : "auto" or float, default="auto"
        ADMM's step, for data of standard deviation 1. "auto" is 1.
    eps_abs, eps_rel : float, default=1e-3
        The absolute and relative tolerances on ADMM's residuals.
    %(model)s
    %(breaks)s
    %(axis)s
    %(solver)s
    %(stopping)s
    %(running)s

    Attributes
    ----------
    windows_ : ndarray of shape (n_windows, 2)
        Where each window starts and stops among the distinct sorted positions, for the
        series that took the most rounds.
    primal_residuals_, dual_residuals_ : ndarray of shape (n_rounds,)
        ADMM's residuals for that series, in standard deviations of its readings.
    %(selection_attributes)s
    %(common_attributes)s

    Examples
    --------
    >>> from sklearn_qtf import WindowedQuantileTrendFilter
    >>> from sklearn_qtf.datasets import make_peaks
    >>> X = make_peaks(3000, random_state=0).y[:, None]
    >>> model = WindowedQuantileTrendFilter(window_size=1750, overlap=500, lam=600)
    >>> model.fit(X).windows_.tolist()
    [[0, 1750], [1250, 3000]]
    """

    def __init__(
        self,
        quantile: ArrayLike = 0.5,
        *,
        window_size: Any = "auto",
        overlap: Any = "auto",
        gamma: float | str = "auto",
        eps_abs: float = Rule.eps_abs,
        eps_rel: float = Rule.eps_rel,
        lam: ArrayLike = "auto",
        order: int = 2,
        non_crossing: bool = True,
        criterion: str = "ebic",
        lam_grid: ArrayLike | None = None,
        standardize: bool = True,
        peak_width: Any = None,
        breaks: ArrayLike | None = None,
        axis: int | str = "auto",
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            quantile,
            lam=lam,
            order=order,
            non_crossing=non_crossing,
            criterion=criterion,
            lam_grid=lam_grid,
            standardize=standardize,
            peak_width=peak_width,
            breaks=breaks,
            axis=axis,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.window_size = window_size
        self.overlap = overlap
        self.gamma = gamma
        self.eps_abs = eps_abs
        self.eps_rel = eps_rel

    @classmethod
    def _check_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        given = {field.name: arguments[field.name] for field in fields(Windowing)}
        return replace(check_settings(arguments), windowing=Windowing(**given))
