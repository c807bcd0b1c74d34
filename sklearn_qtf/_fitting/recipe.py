"""Everything that is done to one series: choose lam, solve, and finish the trend."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._solver import Problem, Solution, tamed
from .parallel import Runner
from .recentring import noise_centre
from .selection.criteria import bind_criterion
from .selection.search import AnySolver, Search, Selection


class Outcome(NamedTuple):
    """One series' fit. Quantiles rise, except in `trends`."""

    problem: Problem  # as solved, with its lam
    fit: Solution
    trends: ndarray  # (n, kept): what the caller asked for
    selection: Selection | None


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to get from a problem to its trends. It can be sent to another process."""

    search: Search
    solver: AnySolver
    kept: ndarray  # which of the rising quantiles to report, in the caller's order
    recenter: bool = False

    def fit(self, problem: Problem, runner: Runner) -> Outcome:
        """Solve at the problem's lam, or choose one if that is NaN."""
        if np.isnan(problem.lam).any():
            return self.fit_alike([problem], runner)[0]
        return self.outcome(problem, self.solver.fresh()(problem))

    def fit_alike(self, problems: list[Problem], runner: Runner) -> list[Outcome]:
        """Choose one lam for all the problems, and solve them at it."""
        selection, fits = self.search(problems, self.solver.fresh(), runner)
        problems = [problem.with_lam(selection.lam) for problem in problems]
        if fits is None:
            tasks = [(self.solver.fresh(), problem) for problem in problems]
            fits = list(runner.map(type(self.solver).__call__, tasks, len(tasks)))
        pairs = zip(problems, fits, strict=True)
        return [self.outcome(*pair, selection) for pair in pairs]

    def judge(self, name: str, problem: Problem) -> tuple[float, Solution]:
        """Return a criterion summed over the quantiles, and the fit it judged."""
        solver = self.solver.fresh()
        if np.isnan(problem.lam).any():  # the series was empty during `fit`
            problem = problem.with_lam(self.search([problem], solver, Runner())[0].lam)
        criterion = bind_criterion(name, tamed(problem), self.search.standardize)
        fit = solver(criterion.training)
        return float((criterion(fit) + criterion.cost_of_order()).sum()), fit

    def outcome(
        self, problem: Problem, fit: Solution, selection: Selection | None = None
    ) -> Outcome:
        every = np.array_equal(self.kept, np.arange(len(problem.quantiles)))
        trends = fit.trend if every else fit.trend[:, self.kept]
        if self.recenter:
            residuals = tamed(problem).y - problem.at_readings(trends[:, 0])
            quantile = problem.quantiles[self.kept[0]]
            trends = trends + noise_centre(residuals[problem.observed], quantile)
        return Outcome(problem, fit, trends, selection)
