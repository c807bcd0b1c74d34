"""Refit an estimator's one curve to new readings at the same positions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn.base import clone

from .._estimators.regressor import TrendFilterRegressor
from .._estimators.trend_base import TrendEstimator
from .._fitting.noise import noise_level
from .._fitting.resampling import Resampler
from .._fitting.selection.regression import relaxed_fit
from .._series.tables import check_vector
from .._solver import Problem, Solution


@dataclass(frozen=True, eq=False)
class Refitter:
    """A problem with lam fixed, how to solve it, and how to report its solutions."""

    problem: Problem  # sorted; may have gaps
    solve: Callable[[Problem], Solution]
    report: Callable[[Problem, Solution], ndarray]
    positions: Any  # of what is reported
    column: int = 0  # the trend of interest
    noise: float | None = None

    def original(self, method: str, block_size: int) -> tuple[ndarray, Resampler]:
        """Return the curve of the data itself, and a resampler around it."""
        problem, seen = self.problem, self.problem.observed
        fit = self.solve(problem)
        resampler = Resampler(
            method,
            problem.y[seen],
            problem.at_readings(fit.trend[:, self.column])[seen],
            np.ones(seen.sum()) if problem.weights is None else problem.weights[seen],
            None if problem.squared else problem.quantiles[self.column],
            noise_level(problem) if self.noise is None else self.noise,
            block_size,
        )
        return self.report(problem, fit), resampler

    def refit(self, y: ndarray, weights: ndarray) -> tuple[ndarray, Solution]:
        """Fit new values of the readings that count."""
        filled = np.zeros((2, len(self.problem.y)))
        filled[:, self.problem.observed] = y, weights
        problem = replace(self.problem, y=filled[0], weights=filled[1])
        fit = self.solve(problem)
        return self.report(problem, fit), fit


def make_refitter(estimator: Any, X: Any, y: Any, weights: Any, at: Any) -> Refitter:
    if isinstance(estimator, TrendFilterRegressor):
        if not hasattr(estimator, "curve_"):
            estimator = clone(estimator).fit(X, y, weights)
        return _of_regressor(estimator, X, y, weights, at)
    if not isinstance(estimator, TrendEstimator):
        raise TypeError(
            "estimator must be a TrendFilterRegressor, a quantile trend filter or a "
            f"BaselineDetrender; got {estimator!r}."
        )
    if at is not None:
        raise ValueError(
            "at needs a regressor: use TrendFilterRegressor(loss='quantile')."
        )
    return _of_filter(estimator, X, y, weights)


def _of_regressor(
    model: TrendFilterRegressor, X: Any, y: Any, weights: Any, at: Any
) -> Refitter:
    sample, solver = model._sample(X, y, weights, reset=False), model._solver()
    at = model._column(X, reset=False) if at is None else at

    def solve(problem: Problem) -> Solution:
        return relaxed_fit(problem, solver.fresh(), model.relax_)

    def report(problem: Problem, fit: Solution) -> ndarray:
        return sample.curve(fit)(at)

    problem = sample.problem.with_lam(model.lam_)
    return Refitter(problem, solve, report, at, noise=model.noise_)


def _of_filter(model: TrendEstimator, X: Any, y: Any, weights: Any) -> Refitter:
    positions = None
    if y is not None:
        positions = X.iloc[:, 0] if isinstance(X, pd.DataFrame) else np.ravel(X)
        X = check_vector(y, "y")[:, None]
    if not hasattr(model, "lam_"):
        model = clone(model).fit(X, positions=positions, weights=weights)
    series = model._read(X, positions, weights)
    if len(series) > 1 or model._n_kept() > 1:
        raise ValueError(
            "bootstrap takes one series and one quantile at a time. Select a single "
            "column of X, and give the estimator a single quantile."
        )
    job = model._job(series)
    layout, ranks = series.layout, job.settings.ranks

    def report(problem: Problem, fit: Solution) -> ndarray:
        return layout.restore(model._kept(problem, fit.trend[:, ranks])[:, 0])

    problem = job.problem(0, model._sorted_lam(job)[0])
    labels = (
        np.arange(problem.n) if series.positions is None else series.positions.labels
    )
    return Refitter(problem, lambda p: job.solver.fresh()(p), report, labels, ranks[0])
