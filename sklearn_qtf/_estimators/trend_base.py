"""Fitting, transforming and scoring by quantile trend filtering."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy import ndarray
from sklearn.exceptions import NotFittedError

from .._series.batch import Job, Outcome, selection_table
from .._series.series_set import SeriesSet
from .._series.settings import Settings, check_memory, check_settings
from .._series.window_settings import Windowing
from .._solver import Problem
from .base import SeriesTransformer, as_table


class TrendEstimator(SeriesTransformer):
    """Base of the estimators that choose lam and fit quantile trends."""

    def score(
        self, X: Any, y: Any = None, positions: Any = None, weights: Any = None
    ) -> float:
        """Return minus the eBIC of X at `lam_`, summed over series and quantiles.

        Each trend is charged for its polynomial as well as its knots, so that scores
        of different orders compare fairly.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Series with the columns seen in `fit`, and any number of rows.
        y : None
            Ignored.
        positions, weights : array-like, optional
            As in `fit`. If X is the data given to `fit`, they default to those given
            there, which GridSearchCV does not pass on.

        Returns
        -------
        float
            Greater is better.
        """
        return -self._criterion("ebic", X, positions, weights)

    def _settings(self) -> Settings:
        return check_settings(vars(self))

    def _windowing(self) -> Windowing | None:
        return None

    def _kept(self, problem: Problem, trends: ndarray) -> ndarray:
        """Return what is wanted of a problem's trends, in the order of `quantile`."""
        return trends

    def _n_kept(self) -> int:
        return len(self._settings().quantiles)

    def _check_length(self, length: int) -> None:
        settings = self._settings()
        if self._windowing() is None:
            J = len(settings.quantiles)
            check_memory(length, J, settings.order, settings.solver)

    def _job(self, series: SeriesSet) -> Job:
        settings, windowing, runner = (
            self._settings(),
            self._windowing(),
            self._runner(),
        )
        if windowing is None:
            return Job(series, settings, settings.solver, runner)
        solver = windowing.solver(series, settings)
        if solver.splits(series.values.shape[1]):  # share out windows, not series
            solver, runner = replace(solver, runner=runner), replace(runner, n_jobs=1)
        return Job(series, settings, solver, runner)

    def _read(
        self, X: Any, positions: Any, weights: Any, reset: bool = False
    ) -> SeriesSet:
        series = super()._read(X, positions, weights, reset)
        if reset:
            self._training = None
            if positions is not None or weights is not None:
                located = None if positions is None else series.positions
                self._training = (
                    _digest(series),
                    None if located is None else located.labels.copy(deep=True),
                    None if series.weights is None else np.array(weights, float),
                )
        return series

    def _fit(self, series: SeriesSet, all_series: bool) -> ndarray:
        job, usable = self._job(series), series.usable()
        if series.axis == 0:
            outcomes = dict(job.solve(usable, job.settings.lam))
            self._learn(job, outcomes)
            trends = self._collect(job, outcomes.items())
            self.trend_ = as_table(trends, 0)
            return trends
        self.__dict__.pop("trend_", None)
        outcomes = job.solve_sample(usable)
        self._learn(job, outcomes)
        if not all_series:
            return np.empty(0)
        rest = job.solve(
            [i for i in usable if i not in outcomes], self._sorted_lam(job)
        )
        return self._collect(job, chain(outcomes.items(), rest))

    def _trends(self, series: SeriesSet) -> ndarray:
        job = self._job(series)
        return self._collect(job, job.solve(series.usable(), self._sorted_lam(job)))

    def _criterion(self, name: str, X: Any, positions: Any, weights: Any) -> float:
        series = self._read(X, positions, weights)
        if self._training is not None and self._training[0] == _digest(series):
            positions = self._training[1] if positions is None else positions
            weights = self._training[2] if weights is None else weights
            series = self._read(X, positions, weights)
        job = self._job(series)
        return job.criterion(name, self._sorted_lam(job))

    def _sorted_lam(self, job: Job) -> ndarray:
        if self.lam_.shape[1] != len(job.settings.quantiles):
            raise NotFittedError("The quantiles have changed since fit. Fit again.")
        return job.settings.sort(self.lam_.T).T

    def _collect(self, job: Job, outcomes: Iterable[tuple[int, Outcome]]) -> ndarray:
        series, trends = job.series, None
        shape = (*series.values.shape, self._n_kept())
        rising = (np.diff(job.settings.ranks) > 0).all()
        for i, outcome in outcomes:
            values = outcome.fit.trend
            values = values if rising else values[:, job.settings.ranks]
            kept = self._kept(job.problem(i, outcome.lam), values)
            values = series.layout.restore(kept)
            if len(series) == 1:  # a long series is spared a copy
                trends = values[None]
            else:
                trends = np.full(shape, np.nan) if trends is None else trends
                trends[i] = values
        return np.full(shape, np.nan) if trends is None else trends

    def _learn(self, job: Job, outcomes: dict[int, Outcome]) -> None:
        """Set the fitted attributes: a row for each column, or one for all the rows."""
        settings, by_column = job.settings, job.series.axis == 0
        groups = [list(outcomes.values())]
        if by_column:
            groups = [
                [outcomes[i]] if i in outcomes else [] for i in range(len(job.series))
            ]
        lam = np.tile(settings.lam, (len(groups), 1))
        n_knots, selections = np.zeros(lam.shape, int), {}
        for row, group in enumerate(groups):
            if group:
                lam[row] = group[0].lam
                n_knots[row] = np.median([one.fit.n_knots for one in group], axis=0)
                if group[0].selection is not None:
                    selections[row] = group[0].selection
        self.lam_, self.n_knots_ = lam[:, settings.ranks], n_knots[:, settings.ranks]
        self.selection_results_ = selection_table(
            selections, settings.quantiles, settings.ranks
        )
        fits = [outcome.fit for outcome in outcomes.values()]
        self.dual_gap_ = max((fit.gap for fit in fits), default=0.0)
        if (windowing := self._windowing()) is not None:
            self.__dict__.update(windowing.report(fits))
        self.n_iter_ = max((fit.n_iter for fit in fits), default=1)


def _digest(series: SeriesSet) -> str:
    digest = hashlib.sha256(str(series.values.shape).encode())
    for values in series.values:
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()
