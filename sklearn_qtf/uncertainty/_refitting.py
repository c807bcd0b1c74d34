"""Refit an estimator's one curve to new readings at the same positions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn.base import clone

from .._estimators.base import TrendEstimator, batch_for
from .._estimators.regressor import TrendFilterRegressor, curve_of, recall
from .._fitting.noise import noise_level
from .._fitting.parallel import Runner
from .._fitting.resampling import Resampler
from .._fitting.selection.regression import relaxed
from .._series.input.roles import Metadata
from .._series.input.tables import check_vector
from .._solver import Problem, Solution, Solver, tamed


@dataclass(frozen=True, eq=False)
class Refitter:
    """A problem with lam fixed, how to solve it, and how to report its solutions."""

    problem: Problem  # sorted; may have gaps
    solve: Callable[[list[Problem]], list[Solution]]
    report: Callable[[Problem, Solution], ndarray]
    positions: Any  # of what is reported
    column: int = 0  # the trend of interest
    noise: float | None = None

    def original(self, method: str, block_size: int) -> tuple[ndarray, Resampler]:
        """Return the curve of the data itself, and a resampler around it."""
        problem, seen = self.problem, self.problem.observed
        (fit,) = self.solve([problem])
        n_parameters = fit.n_knots[self.column] + problem.order + 1
        resampler = Resampler(
            method,
            problem.y[seen],
            problem.at_readings(fit.trend[:, self.column])[seen],
            np.ones(seen.sum()) if problem.weights is None else problem.weights[seen],
            None if problem.squared else problem.quantiles[self.column],
            noise_level(problem) if self.noise is None else self.noise,
            block_size,
            n_parameters,
        )
        return self.report(problem, fit), resampler

    def undersmoothed(self) -> ndarray:
        """Return the curve of the data at a lam that leaves much less bias."""
        problem = self.problem.with_lam(self.problem.lam / 8)
        return self.report(problem, self.solve([problem])[0])

    def refit(
        self, samples: list[tuple[ndarray, ndarray]]
    ) -> list[tuple[ndarray, bool]]:
        """Fit new readings and weights; return each curve and whether it converged."""
        problems = []
        for sample in samples:
            filled = np.zeros((2, len(self.problem.y)))
            filled[:, self.problem.observed] = sample
            problems.append(replace(self.problem, y=filled[0], weights=filled[1]))
        pairs = zip(problems, self.solve(problems), strict=True)
        return [(self.report(problem, fit), fit.converged) for problem, fit in pairs]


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
    record, column, sample = recall(model, X, y, weights)
    at = column if at is None else at

    solver = Solver(*record.solver)

    def solve(problems: list[Problem]) -> list[Solution]:
        pairs = zip(problems, solver.many(problems), strict=True)
        return [relaxed(one, solver, fit, record.relax) for one, fit in pairs]

    def report(problem: Problem, fit: Solution) -> ndarray:
        return curve_of(sample, fit, solver.is_exact)(at)

    return Refitter(tamed(sample.problem), solve, report, at, noise=record.noise)


def _of_filter(model: TrendEstimator, X: Any, y: Any, weights: Any) -> Refitter:
    positions = None
    if y is not None:
        positions = X.iloc[:, 0] if isinstance(X, pd.DataFrame) else np.ravel(X)
        X = check_vector(y, "y")[:, None]
    if not hasattr(model, "lam_"):
        model = clone(model).fit(X, positions=positions, weights=weights)
    batch = batch_for(model, X, Metadata(positions, weights))
    series, recipe = batch.series, batch.recipe(0)
    if len(series) > 1 or len(recipe.kept) > 1:
        raise ValueError(
            "bootstrap takes one series and one quantile at a time. Select a single "
            "column of X, and give the estimator a single quantile."
        )

    def report(problem: Problem, fit: Solution) -> ndarray:
        return series.layout(0).restore(recipe.trends(problem, fit)[:, 0])

    problem = tamed(recipe.fit([batch.problem(0)], Runner())[0].problem)
    labels = (
        np.arange(problem.n) if series.positions is None else series.positions.labels
    )
    return Refitter(problem, recipe.solver.many, report, labels, recipe.kept[0])
