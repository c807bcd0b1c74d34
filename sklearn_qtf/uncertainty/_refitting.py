"""Draw new readings like the observed ones, and refit an estimator's curve to them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.special import ndtri
from sklearn.base import clone

from .._baseline.parallel import Runner
from .._baseline.selection.regression import relaxed
from .._estimators.base import TrendEstimator, batch_for
from .._estimators.curve import curve_of
from .._estimators.regressor import TrendFilterRegressor, recall
from .._noise import noise_level
from .._series.input.roles import Metadata
from .._series.input.tables import check_vector
from .._solver import Problem, Solution, Solver, with_outliers_clipped

METHODS = ("nonparametric", "parametric", "wild", "block")
_GOLDEN = (1 + np.sqrt(5)) / 2  # gives the two values of Mammen's wild bootstrap


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws problems like one that has been solved. Its gaps stay gaps."""

    method: str
    problem: Problem
    fit: Solution
    j: int  # the trend of interest
    noise: float  # the standard deviation at weight 1
    block_size: int

    def __call__(self, seed: int) -> Problem:
        problem, rng = self.problem, np.random.default_rng(seed)
        seen, drawn = problem.observed, np.zeros((2, len(problem.y)))
        y, weights = problem.y[seen], problem.reading_weights()[seen]
        if self.method == "nonparametric":  # a pair drawn twice weighs double
            n = len(y)
            weights = weights * np.bincount(rng.integers(n, size=n), minlength=n)
        else:
            fitted = problem.at_readings(self.fit.trend[:, self.j])[seen]
            y = fitted + self._errors(y - fitted, np.sqrt(weights), rng)
        drawn[:, seen] = y, weights
        return replace(problem, y=drawn[0], weights=drawn[1])

    def _errors(
        self, residuals: ndarray, root_weights: ndarray, rng: np.random.Generator
    ) -> ndarray:
        n, problem, size = len(residuals), self.problem, self.block_size
        tau = 0.5 if problem.squared else problem.quantiles[self.j]
        if self.method == "parametric":
            return self.noise * (rng.standard_normal(n) - ndtri(tau)) / root_weights
        if self.method == "block":
            starts = rng.integers(n, size=-(-n // size))
            picked = (starts[:, None] + np.arange(size)).ravel()[:n] % n
            # Each parameter of the fit has absorbed about one block's worth of noise.
            n_parameters = self.fit.n_knots[self.j] + problem.order + 1
            left = max(1 - n_parameters * size / n, 0.5)
            return (residuals * root_weights)[picked] / (root_weights * np.sqrt(left))
        if problem.squared:  # Mammen (1993): mean 0, variance 1, skewness 1
            rare = rng.random(n) < (_GOLDEN - 1) / np.sqrt(5)
            return residuals * np.where(rare, _GOLDEN, 1 - _GOLDEN)
        # Feng, He and Hu (2011): it is the quantile of the errors that must stay zero.
        return 2 * abs(residuals) * ((rng.random(n) >= tau) - tau)


@dataclass(frozen=True, eq=False)
class Refitter:
    """A problem with lam fixed, how to solve it, and how to report its solutions."""

    problem: Problem  # sorted; may have gaps
    solve: Callable[[list[Problem]], list[Solution]]
    report: Callable[[Problem, Solution], ndarray]
    positions: Any  # of what is reported
    noise: float
    column: int = 0  # the trend of interest

    def original(self, method: str, block_size: int) -> tuple[ndarray, Resampler]:
        """Return the curve of the data itself, and a resampler around it."""
        problem, (fit,) = self.problem, self.solve([self.problem])
        resampler = Resampler(method, problem, fit, self.column, self.noise, block_size)
        return self.report(problem, fit), resampler

    def undersmoothed(self) -> ndarray:
        """Return the curve of the data at a lam that leaves much less bias."""
        problem = self.problem.with_lam(self.problem.lam / 8)
        return self.report(problem, self.solve([problem])[0])

    def refit(self, draw: Resampler, seeds: list[int]) -> list[tuple[ndarray, bool]]:
        """Fit a sample for each seed; return each curve and whether it converged."""
        problems = list(map(draw, seeds))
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

    return Refitter(
        with_outliers_clipped(sample.problem), solve, report, at, record.noise
    )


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

    if batch.settings.has_stretches or series.background is not None:
        raise ValueError("bootstrap does not support anchors, exclude or background.")

    def report(problem: Problem, fit: Solution) -> ndarray:
        return series.layout(0).restore(recipe.trends(problem, fit)[0][:, 0])

    problem = with_outliers_clipped(recipe.fit([batch.problem(0)], Runner())[0].problem)
    located, noise = series.positions, noise_level(problem)
    labels = np.arange(problem.n) if located is None else located.labels
    return Refitter(problem, recipe.solver.many, report, labels, noise, recipe.kept[0])
