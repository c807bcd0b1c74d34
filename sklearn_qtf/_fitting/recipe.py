"""Everything that is done to one series: choose lam, solve, and finish the trend."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._solver import Problem, Solution, tamed
from .chooser import Chooser
from .faults.repairs import Mended, Repair, mend, runs_of
from .local_noise import noise_centre
from .parallel import Runner
from .recentring import centre_of_noise
from .released import bends as released
from .selection.criteria import bind_criterion
from .selection.search import AnySolver, Search, Selection
from .stacks import Plan, shared_faults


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

    chooser: Chooser
    solver: AnySolver
    kept: ndarray  # which of the rising quantiles to report, in the caller's order
    recenter: str | None = None  # "local", or "constant" as release 0.1.0 did
    robust: bool = False
    bends: str | None = None  # "surveyed", or "released" as 0.2.0 found them
    follow_dead_ends: bool = True
    plan: Plan | None = None  # a stack's repairs, in place of each row's own

    @property
    def search(self) -> Search:
        return self.chooser.search

    def fit(self, problems: list[Problem], runner: Runner) -> list[Outcome]:
        """Solve each problem at its lam, or choose it one if that is NaN."""
        mended = [self._mend(problem) for problem in problems]
        return self._finish([self._with_lam([one], runner)[0] for one in mended])

    def fit_alike(self, problems: list[Problem], runner: Runner) -> list[Outcome]:
        """Choose one lam for all the problems, and solve them at it."""
        mended = [self._mend(problem) for problem in problems]
        return self._finish(self._with_lam(mended, runner))

    def fit_planned(
        self, problems: list[Problem], runner: Runner
    ) -> tuple[list[Outcome], Plan]:
        """Choose one set of repairs for all the problems too."""
        mended = [self._mend(problem) for problem in problems]
        plan = shared_faults(mended)
        # A row's own faults are not repaired, but neither do they sway the choice.
        own = [
            one._replace(
                problem=replace(one.problem, breaks=plan.apply(one.problem).breaks)
            )
            for one in mended
        ]
        posed = self._with_lam(own, runner)
        plan, selection = (
            plan.with_bends([one.problem for one in posed]),
            posed[0].selection,
        )
        assert selection is not None
        fits = replace(self, plan=plan).fit(
            list(map(selection.apply, problems)), runner
        )
        return [one._replace(selection=selection) for one in fits], plan

    def judge(self, problems: list[Problem], name: str) -> list[tuple[float, Solution]]:
        """Return a criterion summed over the kept quantiles, and the fit it judged."""
        repaired = problems
        if self.robust or self.plan or any(np.isnan(one.lam[0]) for one in problems):
            repaired = [one.problem for one in self.fit(problems, Runner())]
        standardize, judged = self.search.standardize, []
        criteria = [bind_criterion(name, tamed(one), standardize) for one in repaired]
        fits = self.solver.many([criterion.training for criterion in criteria])
        for given, criterion, fit in zip(problems, criteria, fits, strict=True):
            # Each step that was found begins another polynomial.
            pieces = 1 + _count_breaks(criterion.training) - _count_breaks(given)
            values = criterion(fit) + pieces * criterion.cost_of_order()
            judged.append((float(values[self.kept].sum()), fit))
        return judged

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
        if self.plan is not None:
            return Mended(self.plan.apply(problem), None, self.plan.repairs)
        if not self.robust:
            return Mended(problem, None, [])
        width = self.search.peak_width
        return mend(problem, self.kept[0], width, self.follow_dead_ends)

    def _with_lam(self, mended: list[Mended], runner: Runner) -> list[_Posed]:
        """Choose lam if it is open, and where each trend may bend."""
        problems, chooser = [one.problem for one in mended], self.chooser
        is_open = math.isnan(problems[0].lam[0])
        bends = self.bends == "surveyed" and self.plan is None
        selection, fits, surveys = None, None, {}
        if bends or (is_open and chooser.learned):
            surveys = chooser.surveys(problems, runner)
        if is_open:
            selection, fits = chooser.choose(
                problems, surveys, self.bends is not None, self.solver.fresh(), runner
            )
            if chooser.learned and 2 * sum(one.dips for one in mended) > len(mended):
                selection = replace(selection, upside_down=True)
            problems = list(map(selection.apply, problems))
        for i, one in surveys.items() if bends else ():
            problems[i], fits = chooser.eased(problems[i], one), None
        return [
            _Posed(problem, one, selection, fits[i] if fits else None)
            for i, (problem, one) in enumerate(zip(problems, mended, strict=True))
        ]

    def _finish(self, posed: list[_Posed]) -> list[Outcome]:
        problems, j = [one.problem for one in posed], self.kept[0]
        solved = iter(self.solver.many([one.problem for one in posed if not one.fit]))
        fits = [one.fit or next(solved) for one in posed]
        if self.bends == "released" and self.search.peak_width is None:
            profiles = [one.mended.profile for one in posed]
            problems, fits = released.ease(
                problems, profiles, fits, j, self.solver.many
            )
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


def _count_breaks(problem: Problem) -> int:
    return 0 if problem.breaks is None else len(problem.breaks)


def _bends(problem: Problem) -> list[Repair]:
    if problem.jump_weights is None:
        return []
    runs = runs_of("bend", np.flatnonzero(problem.jump_weights < 1))
    return [run._replace(last=run.last + problem.order + 1) for run in runs]
