"""Baseline removal by selective iteratively reweighted quantile regression."""

import warnings
from typing import Any

import numpy as np
from numpy import ndarray
from sklearn.exceptions import ConvergenceWarning

from .._docstrings import with_shared_passages
from .._fitting.reweighting import sirqr
from .._series.scalars import check_number
from .._series.series_set import SeriesSet
from .._series.settings import check_memory, check_quantile, check_solver
from .._solver import Solution
from .base import Detrender, as_table


@with_shared_passages
class SirQRDetrender(Detrender):
    """Remove the baseline under narrow peaks by SirQR (Liu et al., 2014).

    It first minimises ``sum(weights * check_loss(y - baseline))`` plus ``lam / 2``
    times the baseline's total variation. It then refits to the readings at or under
    that fit, until none lies under it. The result is a lower envelope that follows
    sharp turns of the baseline but cuts into peaks wider than about ``lam / quantile``
    readings at their foot.

    Parameters
    ----------
    quantile : float, default=0.03
        The quantile of the check loss.
    lam : float, default=1.25
        The paper's lambda. Raise it for wider peaks.
    threshold : float, default=5e-5
        A reading counts as baseline while it lies less than this above the last fit,
        as a fraction of the range of the middle 90%% of the series.
    max_iter : int, default=20
        The most fits of one series.
    %(axis)s
    %(solver)s
    %(running)s

    Attributes
    ----------
    trend_ : ndarray of shape (n_rows, n_columns)
        The baselines of the training data. Only when columns are series.
    %(common_attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qtf import SirQRDetrender
    >>> x = np.arange(500)
    >>> spectrum = 0.01 * x + 50 * np.exp(-0.5 * ((x - 200) / 3) ** 2)
    >>> round(SirQRDetrender().fit_transform([spectrum]).max())
    50
    """

    def __init__(
        self,
        quantile: float = 0.03,
        *,
        lam: float = 1.25,
        threshold: float = 5e-5,
        max_iter: int = 20,
        axis: int | str = "auto",
        solver: str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.quantile = quantile
        self.lam = lam
        self.threshold = threshold
        self.max_iter = max_iter
        self.axis = axis
        self.solver = solver
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_length(self, length: int) -> None:
        check_quantile(self.quantile)
        check_number(self.lam, "lam", low=0)
        check_number(self.threshold, "threshold", low=0, closed="neither")
        check_number(self.max_iter, "max_iter", low=1, integer=True)
        check_memory(length, 1, 0, check_solver(self.solver))

    def _fit(self, series: SeriesSet, all_series: bool) -> ndarray:
        usable = series.usable()
        # Nothing is learned from rows, so one is enough to report on.
        wanted = usable if all_series or series.axis == 0 else usable[:1]
        trends, n_iter = self._solve(series, wanted)
        self.__dict__.pop("trend_", None)
        if series.axis == 0:
            self.trend_ = as_table(trends, 0)
        self.n_iter_ = n_iter
        return trends

    def _trends(self, series: SeriesSet) -> ndarray:
        return self._solve(series, series.usable())[0]

    def _solve(self, series: SeriesSet, indices: list[int]) -> tuple[ndarray, int]:
        def arguments(i: int) -> tuple[Any, ...]:
            # The paper's check loss of lam * difference averages half its size.
            levels, lam = np.array([self.quantile], float), np.array([self.lam / 2])
            problem = series.problem(i, quantiles=levels, lam=lam, order=0)
            return problem, check_solver(self.solver), self.threshold, self.max_iter

        trends, n_iter = np.full((*series.values.shape, 1), np.nan), 1
        failed: dict[int, Solution] = {}
        for i, fit in series.each(sirqr, indices, arguments, self._runner()):
            trends[i], n_iter = (
                series.layout.restore(fit.trend),
                max(n_iter, fit.n_iter),
            )
            if not fit.converged:
                failed[i] = fit
        if failed:
            warnings.warn(
                f"{series.describe(list(failed))} did not converge in {n_iter} fits: a "
                f"relative gap of {max(fit.gap for fit in failed.values()):.2g} "
                "remains between the baseline and readings under it. Raise max_iter.",
                ConvergenceWarning,
                stacklevel=4,
            )
        return trends, n_iter
