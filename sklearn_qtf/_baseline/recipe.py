"""Everything that is done to one series: choose lam, solve, and finish the trend."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._solver import Problem, Solution, Solver, with_outliers_clipped
from .bridges import between_anchors, bridged, condensed, in_noise
from .faults.dips import refit_without_dips
from .faults.repairs import Repair, Repaired, repair_faults, runs_of
from .learned import candidate_grid
from .learned.assessment import (
    AssessedStretch,
    Assessment,
    Assessor,
    assess,
    assess_short,
    can_assess,
    is_short,
)
from .learned.choice import choose
from .learned.relaxation import relax_penalty
from .parallel import Runner
from .profile import LARGEST_TAIL
from .recentring import adjusted
from .selection.criteria import Criterion
from .selection.peak_floor import lam_for_width
from .selection.search import AnySolver, Search, Selection
from .stacks import Plan, shared_faults

_PILOT_WIDTH = 1 / 30  # of the series: peaks that a background's first fit must keep

Adjustment = Callable[..., tuple[ndarray, ndarray]]  # as `adjusted`
# Takes problems, their fits, j and a solver; returns the problems and fits to report.
Refinement = Callable[..., tuple[list[Problem], list[Solution]]]


class Outcome(NamedTuple):
    """One series' fit. Quantiles rise, except in `trends`."""

    problem: Problem  # as solved: with its lam, repaired, and less any background
    fit: Solution
    trends: ndarray  # (n, kept): what the caller asked for
    selection: Selection | None
    repairs: list[Repair]
    stretches: tuple[AssessedStretch, ...] = ()  # for a refit to reuse


class _Posed(NamedTuple):
    problem: Problem  # with its lam
    repairs: list[Repair]
    selection: Selection | None
    fit: Solution | None  # if the search has already solved it
    stretches: tuple[AssessedStretch, ...]


@dataclass(frozen=True, eq=False)
class Chooser:
    """Chooses lam and order by the network if `learned`, and else by `search`."""

    search: Search
    solver: Solver  # for the candidate grid
    j: int  # the index of the quantile that the choice is made for
    learned: bool = False
    any_order: bool = False
    stiffness: float = 1.0
    by_noise: bool = False  # the readings are baseline, to be met within their noise
    seen: tuple[AssessedStretch, ...] = ()

    def assess(
        self, problems: dict[int, Problem], runner: Runner
    ) -> dict[int, Assessment]:
        """Assess the problems that the network can handle, under the same keys."""
        solver = self.solver
        solver = replace(solver, tol=candidate_grid.TOL) if solver.is_exact else solver
        assessor = Assessor(solver, runner, self.seen)
        able = {i: one for i, one in problems.items() if can_assess(one)}
        short = {i: one for i, one in able.items() if is_short(one)}
        found = assess_short(list(short.values()), self.j, assessor)
        known = dict(zip(short, found, strict=True))
        return {
            i: known.get(i) or assess(one, self.j, assessor) for i, one in able.items()
        }

    def choose(
        self,
        problems: list[Problem],
        assessments: dict[int, Assessment],
        may_bend: bool,
        solver: AnySolver,
        runner: Runner,
    ) -> tuple[Selection, list[Solution] | None]:
        """Choose for all the problems; also return any fits that the search made."""
        if self.learned and assessments:
            known = [with_outliers_clipped(problems[i]) for i in assessments]
            floors = {
                k: self.search.floor([replace(one, order=k) for one in known], solver)
                for k in ((2, 1) if self.any_order else (known[0].order,))
            }
            found, fits = list(assessments.values()), None
            selection = choose(found, known[0].tails, self.j, floors, may_bend)
        elif self.by_noise:
            search = replace(self.search, standardize=False)
            if search.peak_width is None:  # its floor is measured on every reading
                problems = list(map(condensed, problems))
            problems, fits = list(map(in_noise, problems)), None
            selection = search(problems, solver, runner)[0]
        else:
            selection, fits = self.search(problems, solver, runner)
        if self.stiffness == 1:
            return selection, fits
        return selection.times(self.stiffness), None


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to get from problems to their trends. It can be sent to another process."""

    chooser: Chooser
    solver: AnySolver
    kept: ndarray  # which of the rising quantiles to report, in the caller's order
    recenter: bool = False
    adjust: Adjustment = adjusted
    robust: bool = False
    bends: bool = False  # relax the penalty at corners and steep ends
    refine: Refinement | None = None
    follow_dead_ends: bool = True
    plan: Plan | None = None  # a stack's repairs, in place of each row's own
    anchored: ndarray | None = None  # flags of the readings that are pure baseline
    bridges: bool = False  # redraw the trend across readings that are left out
    excluded: ndarray | None = None  # flags of those that the problems hold as NaN

    @property
    def search(self) -> Search:
        return self.chooser.search

    def fit(self, problems: list[Problem], runner: Runner) -> list[Outcome]:
        """Solve each problem at its lam, or choose it one if that is NaN."""
        repaired = list(map(self._repair, problems))
        return self._finish(self._with_lams(repaired, runner, 1), problems)

    def fit_alike(self, problems: list[Problem], runner: Runner) -> list[Outcome]:
        """Choose one lam for all the problems, and solve them at it."""
        repaired = list(map(self._repair, problems))
        return self._finish(self._with_lams(repaired, runner, len(repaired)), problems)

    def fit_planned(
        self, problems: list[Problem], runner: Runner
    ) -> tuple[list[Outcome], Plan]:
        """Choose one set of repairs for all the problems too."""
        repaired = list(map(self._repair, problems))
        plan = shared_faults(repaired)
        # A row's own faults are not repaired, but are kept out of the choice of lam.
        own = [
            one._replace(
                problem=replace(one.problem, breaks=plan.apply(one.problem).breaks)
            )
            for one in repaired
        ]
        posed = self._with_lams(own, runner, len(own))
        plan = plan.with_bends([one.problem for one in posed])
        selection = posed[0].selection
        assert selection is not None
        problems = list(map(selection.apply, problems))
        fits = replace(self, plan=plan).fit(problems, runner)
        return [
            one._replace(selection=selection, stretches=first.stretches)
            for one, first in zip(fits, posed, strict=True)
        ], plan

    def score(self, problems: list[Problem], name: str) -> list[tuple[float, Solution]]:
        """Return a criterion summed over the kept quantiles, and the fit scored."""
        posed = problems
        must_choose = any(np.isnan(one.lam[0]) for one in problems)
        if must_choose or self.robust or self.plan or self.anchored is not None:
            posed = [one.problem for one in self.fit(problems, Runner())]
        standardize, scored = self.search.standardize, []
        criteria = [
            Criterion(name, with_outliers_clipped(one), standardize) for one in posed
        ]
        fits = self.solver.many([criterion.training for criterion in criteria])
        for given, criterion, fit in zip(problems, criteria, fits, strict=True):
            # Each step that was found begins another polynomial.
            pieces = 1 + _count_breaks(criterion.training) - _count_breaks(given)
            values = criterion(fit) + pieces * criterion.cost_of_order()
            scored.append((float(values[self.kept].sum()), fit))
        return scored

    def trends(self, problem: Problem, fit: Solution) -> tuple[ndarray, list[Repair]]:
        """Return what is reported of a fit, and any fused peaks that it is under."""
        every = self.kept.tolist() == list(range(len(problem.quantiles)))
        trends, j = fit.trend if every else fit.trend[:, self.kept], self.kept[0]
        if problem.background is not None:
            problem = replace(problem.less(fit.coef), background=None)
        # Lowering some rows of a stack, and not others, would set them apart.
        fused = self.bends and self.plan is None and problem.tails[j] <= LARGEST_TAIL
        if not (self.recenter or fused):
            return trends, []
        trend, lowered = self.adjust(
            with_outliers_clipped(problem), j, trends[:, 0], self.recenter, fused
        )
        found = runs_of("fused peaks", np.flatnonzero(lowered)) if lowered.any() else []
        return trend[:, None], found

    def _repair(self, problem: Problem) -> Repaired:
        """Repair the faults, and keep only the anchors if there are any."""
        repaired = self._around_faults(problem)
        if self.anchored is None:
            return repaired
        anchors = repaired.problem.only(self.anchored)
        return repaired._replace(problem=replace(anchors, quantiles=np.full(1, 0.5)))

    def _around_faults(self, problem: Problem) -> Repaired:
        if self.plan is not None:
            return Repaired(self.plan.apply(problem), self.plan.repairs)
        if problem.background is not None and (self.robust or np.isnan(problem.lam[0])):
            problem = problem.less(self._pilot(problem).coef)
        if not self.robust:
            return Repaired(problem, [])
        width = self.search.peak_width
        return repair_faults(problem, self.kept[0], width, self.follow_dead_ends)

    def _pilot(self, problem: Problem) -> Solution:
        """Fit the background roughly, so that faults and lam are found without it."""
        width = max(np.ptp(problem.positions()) * _PILOT_WIDTH, 8)
        lam = lam_for_width(width, problem.tails, 2) * problem.mean_weight
        return replace(self.chooser.solver, tol=1e-3)(
            replace(problem, lam=lam, order=2)
        )

    def _with_lams(
        self, repaired: list[Repaired], runner: Runner, size: int
    ) -> list[_Posed]:
        """Assess the problems together, and choose one lam for `size` at a time."""
        chooser, bends = self.chooser, self.bends and self.plan is None
        wanted = {
            i: one.problem
            for i, one in enumerate(repaired)
            if bends or (chooser.learned and math.isnan(one.problem.lam[0]))
        }
        assessments, posed = chooser.assess(wanted, runner), []
        for k in range(0, len(repaired), size):
            own = {i: assessments[k + i] for i in range(size) if k + i in assessments}
            posed += self._with_lam(repaired[k : k + size], own, runner)
        return posed

    def _with_lam(
        self,
        repaired: list[Repaired],
        assessments: dict[int, Assessment],
        runner: Runner,
    ) -> list[_Posed]:
        """Choose lam if it is NaN, and relax the penalty where a trend must bend."""
        problems, chooser = [one.problem for one in repaired], self.chooser
        must_choose = math.isnan(problems[0].lam[0])
        bends = self.bends and self.plan is None
        selection, fits = None, None
        if must_choose:
            selection, fits = chooser.choose(
                problems, assessments, self.bends, self.solver.fresh(), runner
            )
            n_dips = sum(one.dips for one in repaired)
            if chooser.learned and 2 * n_dips > len(repaired):
                selection = replace(selection, upside_down=True)
            problems = list(map(selection.apply, problems))
        for i, one in assessments.items() if bends else ():
            spared, fits = self.search.peak_width or 0, None
            # Under `peak_width`, a small stiffness may have left lam as it was.
            stiffness = max(chooser.stiffness, 1) if spared else chooser.stiffness
            problems[i] = relax_penalty(problems[i], one, chooser.j, stiffness, spared)
        stretches = {i: tuple(one.stretches) for i, one in assessments.items()}
        return [
            _Posed(
                problem,
                one.repairs,
                selection,
                fits[i] if fits else None,
                stretches.get(i, ()),
            )
            for i, (problem, one) in enumerate(zip(problems, repaired, strict=True))
        ]

    def _finish(self, posed: list[_Posed], given: list[Problem]) -> list[Outcome]:
        problems, j = [one.problem for one in posed], self.kept[0]
        solved = iter(self.solver.many([one.problem for one in posed if not one.fit]))
        fits = [one.fit or next(solved) for one in posed]
        if self.recenter and self.adjust is adjusted:
            problems, fits = refit_without_dips(problems, fits, j, self.solver.many)
        if self.refine is not None:
            problems, fits = self.refine(problems, fits, j, self.solver.many)
        return list(map(self._outcome, problems, given, fits, posed))

    def _outcome(
        self, problem: Problem, whole: Problem, fit: Solution, posed: _Posed
    ) -> Outcome:
        trends, fused = self.trends(problem, fit)
        return Outcome(
            problem.less(fit.coef),
            fit,
            self._bridged(problem, whole, trends, posed.repairs),
            posed.selection,
            posed.repairs + _bends(problem) + fused,
            posed.stretches,
        )

    def _bridged(
        self, problem: Problem, whole: Problem, trends: ndarray, repairs: list[Repair]
    ) -> ndarray:
        if self.anchored is not None:
            at = whole.nodes()
            for one in (one for one in repairs if one.kind == "dropout"):
                whole = whole.only((at < one.first) | (at > one.last))
            return between_anchors(problem, whole, trends[:, 0])[:, None]
        if not self.bridges or (self.excluded is None and whole.weights is None):
            return trends
        left_out = whole.reading_weights() == 0
        left_out |= False if self.excluded is None else self.excluded
        gaps = np.bincount(whole.nodes(), left_out) > 0
        return bridged(problem, trends[:, 0], gaps & ~whole.supported)[:, None]


def _count_breaks(problem: Problem) -> int:
    return 0 if problem.breaks is None else len(problem.breaks)


def _bends(problem: Problem) -> list[Repair]:
    if problem.jump_weights is None:
        return []
    runs = runs_of("bend", np.flatnonzero(problem.jump_weights < 1))
    return [run._replace(last=run.last + problem.order + 1) for run in runs]
