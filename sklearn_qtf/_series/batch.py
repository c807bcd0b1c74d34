"""One call's work: a set of series, the settings, and the solver to use."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from sklearn.exceptions import ConvergenceWarning

from .._fitting.parallel import Runner
from .._fitting.selection.criteria import bind_criterion
from .._fitting.selection.search import AnySolver, Search, Selection
from .._solver import Problem, Solution
from .series_set import SeriesSet, warn_unconverged
from .settings import Settings

_SAMPLE_ROWS = 16


class Outcome(NamedTuple):
    """One series' fit, by rising quantile."""

    lam: ndarray
    fit: Solution
    selection: Selection | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """Solves, searches and scores series, and gives the warnings that arise."""

    series: SeriesSet
    settings: Settings
    solver: AnySolver
    runner: Runner  # over the series

    def problem(self, i: int, lam: ndarray) -> Problem:
        return self.series.problem(
            i,
            quantiles=self.settings.quantiles,
            lam=lam,
            order=self.settings.order,
            non_crossing=self.settings.non_crossing,
        )

    def search(self) -> Search:
        settings, width = self.settings, self.settings.peak_width
        if width is not None:
            width = self.series.in_steps(width, "peak_width")
        return Search(
            settings.criterion, settings.standardize, settings.lam_grid, width
        )

    def solve(self, indices: list[int], lam: ndarray) -> Iterator[tuple[int, Outcome]]:
        """Fit each series at its row of `lam`, first choosing any that is NaN."""
        search, lam = self.search(), self._for_each_series(lam)
        # Bars from several threads would draw over each other.
        inner = Runner(verbose=self.runner.verbose and self.runner.n_jobs in (None, 1))

        def arguments(i: int) -> tuple:
            return self.problem(i, lam[i]), search, self.solver.fresh(), inner

        failed: dict[int, Solution] = {}
        for i, outcome in self.series.each(_fit, indices, arguments, self.runner):
            if outcome.selection is not None:
                warn_about(outcome.selection, self.series.describe([i]))
            if not outcome.fit.converged:
                failed[i] = outcome.fit
            yield i, outcome
        self._warn_if_any(failed)

    def solve_sample(self, indices: list[int]) -> dict[int, Outcome]:
        """Fit an evenly spread sample of the series, with one lam for them all."""
        places = np.linspace(0, len(indices) - 1, min(len(indices), _SAMPLE_ROWS))
        sample, lam = [indices[round(place)] for place in places], self.settings.lam
        if not sample or not np.isnan(lam).any():
            return dict(self.solve(sample, lam))
        problems = [self.problem(i, lam) for i in sample]
        selection, fits = self.search()(problems, self.solver, self.runner)
        warn_about(selection, "The sample of rows")
        if fits is None or not selection.converged:
            fits = [outcome.fit for _, outcome in self.solve(sample, selection.lam)]
        outcomes = (Outcome(selection.lam, fit, selection) for fit in fits)
        return dict(zip(sample, outcomes, strict=True))

    def criterion(self, name: str, lam: ndarray) -> float:
        """Sum a criterion over series and quantiles, counting the polynomial too."""
        indices, lam = self.series.usable(), self._for_each_series(lam)
        search, standardize = self.search(), self.settings.standardize

        def arguments(i: int) -> tuple:
            return (
                self.problem(i, lam[i]),
                name,
                standardize,
                search,
                self.solver.fresh(),
            )

        total, failed = 0.0, {}
        for i, (value, fit) in self.series.each(
            _judge, indices, arguments, self.runner
        ):
            total += value
            if not fit.converged:
                failed[i] = fit
        self._warn_if_any(failed)
        return total if indices else np.nan

    def _for_each_series(self, lam: ndarray) -> ndarray:
        return np.broadcast_to(lam, (len(self.series), len(self.settings.quantiles)))

    def _warn_if_any(self, failed: dict[int, Solution]) -> None:
        if failed:
            worst = max(failed.values(), key=lambda fit: fit.gap)
            warn_unconverged(self.series.describe(list(failed)), worst)


def _fit(
    problem: Problem, search: Search, solver: AnySolver, runner: Runner
) -> Outcome:
    if not np.isnan(problem.lam).any():
        return Outcome(problem.lam, solver(problem))
    selection, fits = search([problem], solver, runner)
    fit = fits[0] if fits else solver(problem.with_lam(selection.lam))
    return Outcome(selection.lam, fit, selection)


def _judge(
    problem: Problem, name: str, standardize: bool, search: Search, solver: AnySolver
) -> tuple[float, Solution]:
    if np.isnan(problem.lam).any():  # the series was empty during `fit`
        problem = replace(problem, lam=search([problem], solver, Runner())[0].lam)
    criterion = bind_criterion(name, problem, standardize)
    fit = solver(criterion.training)
    return float((criterion(fit) + criterion.cost_of_order()).sum()), fit


def warn_about(selection: Selection, subject: str) -> None:
    if selection.at_grid_end.any():
        warnings.warn(
            f"{subject}: the best lam, {selection.lam[selection.at_grid_end][0]:g}, is "
            "at an end of lam_grid. Widen the grid, or leave it at None.",
            stacklevel=5,
        )
    if not selection.converged:
        warnings.warn(
            f"{subject}: some fits in the search for lam did not converge, so the "
            "choice may be off. Raise max_iter, or raise tol.",
            ConvergenceWarning,
            stacklevel=5,
        )


def selection_table(
    selections: dict[int, Selection], quantiles: ndarray, ranks: Iterable[int]
) -> dict[str, ndarray]:
    """Lay out the searches of several series as columns, like ``cv_results_``."""
    rows = [
        (
            i,
            quantiles[j],
            lam,
            found.n_knots[g, j],
            found.values[g, j],
            lam == found.lam[j],
        )
        for i, found in selections.items()
        for j in ranks
        for g, lam in enumerate(found.tried)
    ]
    names = "series", "quantile", "lam", "n_knots", "criterion", "selected"
    return {name: np.array([row[c] for row in rows]) for c, name in enumerate(names)}
