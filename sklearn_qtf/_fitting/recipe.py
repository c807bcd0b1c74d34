"""Everything that is done to one series: choose lam, solve, and finish the trend."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._solver import Problem, Solution, Solver, tamed
from .faults.mend import Mended, Repair, mend, runs_of
from .learned.bends import ease
from .learned.choice import choose_lam, has_evidence
from .local_noise import noise_centre
from .parallel import Runner
from .recentring import centre_of_noise
from .selection.criteria import bind_criterion
from .selection.search import AnySolver, Search, Selection


class Outcome(NamedTuple):
    """One series' fit. Quantiles rise, except in `trends`."""

    problem: Problem  # as solved: with its lam, and repaired
    fit: Solution
    trends: ndarray  # (n, kept): what the caller asked for
    selection: Selection | None
    repairs: list[Repair]


class _Posed(NamedTuple):
    problem: Problem  # with its lam
    mended: Mended
    selection: Selection | None
    fit: Solution | None  # if the search came across it


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to get from problems to their trends. It can be sent to another process."""

    search: Search
    solver: AnySolver
    kept: ndarray  # which of the rising quantiles to report, in the caller's order
    recenter: str | None = None  # "local", or "constant" as release 0.1.0 did
    ladder_solver: Solver | None = None  # for criterion="auto", before the search
    robust: bool = False
    follow_dead_ends: bool = True

    def fit(self, problems: list[Problem], runner: Runner) -> list[Outcome]:
        """Solve each problem at its lam, or choose it one if that is NaN."""
        mended = [self._mend(problem) for problem in problems]
        return self._finish([self._with_lam([one], runner)[0] for one in mended])

    def fit_alike(self, problems: list[Problem], runner: Runner) -> list[Outcome]:
        """Choose one lam for all the problems, and solve them at it."""
        mended = [self._mend(problem) for problem in problems]
        return self._finish(self._with_lam(mended, runner))

    def judge(self, problems: list[Problem], name: str) -> list[tuple[float, Solution]]:
        """Return a criterion summed over the quantiles, and the fit it judged."""
        criteria = []
        for problem in problems:
            if np.isnan(problem.lam[0]):  # the series was empty during `fit`
                problem = problem.with_lam(self._choose([problem], Runner())[0].lam)
            criteria.append(
                bind_criterion(name, tamed(problem), self.search.standardize)
            )
        fits = self.solver.many([criterion.training for criterion in criteria])
        return [
            (float((criterion(fit) + criterion.cost_of_order()).sum()), fit)
            for criterion, fit in zip(criteria, fits, strict=True)
        ]

    def trends(self, problem: Problem, fit: Solution) -> ndarray:
        """Return what is reported of a fit."""
        every = self.kept.tolist() == list(range(len(problem.quantiles)))
        trends, j = fit.trend if every else fit.trend[:, self.kept], self.kept[0]
        if self.recenter == "local":
            return centre_of_noise(tamed(problem), j, trends[:, 0])[:, None]
        if self.recenter == "constant":
            residuals = tamed(problem).y - problem.at_readings(trends[:, 0])
            return trends + noise_centre(
                residuals[problem.observed], problem.quantiles[j]
            )
        return trends

    def _mend(self, problem: Problem) -> Mended:
        if not self.robust:
            return Mended(problem, None, [])
        width = self.search.peak_width
        return mend(problem, self.kept[0], width, self.follow_dead_ends)

    def _choose(
        self, problems: list[Problem], runner: Runner
    ) -> tuple[Selection, list[Solution] | None]:
        j, solver = self.kept[0], self.solver.fresh()
        known = [one for one in problems if has_evidence(one, j)]
        if self.ladder_solver is None or not known:
            return self.search(problems, solver, runner)
        known = [tamed(one) for one in known]
        floor = self.search.floor(known, solver)
        return choose_lam(known, j, floor, self.ladder_solver, runner), None

    def _with_lam(self, mended: list[Mended], runner: Runner) -> list[_Posed]:
        if not math.isnan(mended[0].problem.lam[0]):
            return [_Posed(one.problem, one, None, None) for one in mended]
        selection, fits = self._choose([one.problem for one in mended], runner)
        return [
            _Posed(
                one.problem.with_lam(selection.lam),
                one,
                selection,
                fits[i] if fits else None,
            )
            for i, one in enumerate(mended)
        ]

    def _finish(self, posed: list[_Posed]) -> list[Outcome]:
        problems, mended = [one.problem for one in posed], [one.mended for one in posed]
        solved = iter(self.solver.many([one.problem for one in posed if not one.fit]))
        fits, j = [one.fit or next(solved) for one in posed], self.kept[0]
        if self.robust and self.search.peak_width is None:  # else lam has a floor
            profiles = [
                m.profile if has_evidence(m.problem, j) else None for m in mended
            ]
            problems, fits = ease(problems, profiles, fits, j, self.solver.many)
        return [
            Outcome(
                problem,
                fit,
                self.trends(problem, fit),
                one.selection,
                one.mended.repairs + _bends(problem),
            )
            for problem, fit, one in zip(problems, fits, posed, strict=True)
        ]


def _bends(problem: Problem) -> list[Repair]:
    if problem.jump_weights is None:
        return []
    runs = runs_of("bend", np.flatnonzero(problem.jump_weights < 1))
    return [run._replace(last=run.last + problem.order + 1) for run in runs]
