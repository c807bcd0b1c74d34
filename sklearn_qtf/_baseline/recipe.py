"""Everything that is done to one series: choose lam, solve, and finish the trend."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._solver import Problem, Solution, Solver, with_outliers_clipped
from .bridges import between_anchors, bridged, condensed, in_noise
from .faults.dips import off_dips
from .faults.repairs import Mended, Repair, mend, runs_of
from .learned import ladder
from .learned.choice import choose
from .learned.easing import ease
from .learned.survey import (
    Survey,
    View,
    Viewer,
    can_survey,
    is_short,
    survey,
    survey_short,
)
from .parallel import Runner
from .recentring import adjusted
from .selection.criteria import Criterion
from .selection.peak_floor import lam_for_width
from .selection.search import AnySolver, Search, Selection
from .stacks import Plan, shared_faults

# Of the series: the peaks kept by the fit that sizes a background.
_PILOT_WIDTH = 1 / 30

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
    views: tuple[View, ...] = ()  # which another fit of the series may use again


class _Posed(NamedTuple):
    problem: Problem  # with its lam
    repairs: list[Repair]
    selection: Selection | None
    fit: Solution | None  # if the search came across it
    views: tuple[View, ...]


@dataclass(frozen=True, eq=False)
class Chooser:
    """Settles lam and order: by the network if `learned` and able, else by `search`."""

    search: Search
    solver: Solver  # for the ladder
    j: int  # the quantile that matters
    learned: bool = False
    any_order: bool = False
    stiffness: float = 1.0
    by_noise: bool = False  # the readings are baseline, to be met within their noise
    seen: tuple[View, ...] = ()

    def surveys(
        self, problems: dict[int, Problem], runner: Runner
    ) -> dict[int, Survey]:
        """Survey the problems that can be, under the same numbers."""
        solver = self.solver
        solver = replace(solver, tol=ladder.TOL) if solver.is_exact else solver
        view = Viewer(solver, runner, self.seen)
        able = {i: one for i, one in problems.items() if can_survey(one)}
        short = {i: one for i, one in able.items() if is_short(one)}
        found = survey_short(list(short.values()), self.j, view)
        known = dict(zip(short, found, strict=True))
        return {i: known.get(i) or survey(one, self.j, view) for i, one in able.items()}

    def choose(
        self,
        problems: list[Problem],
        surveys: dict[int, Survey],
        may_bend: bool,
        solver: AnySolver,
        runner: Runner,
    ) -> tuple[Selection, list[Solution] | None]:
        """Choose for all the problems; also return their fits, if it came by them."""
        if self.learned and surveys:
            known = [with_outliers_clipped(problems[i]) for i in surveys]
            floors = {
                k: self.search.floor([replace(one, order=k) for one in known], solver)
                for k in ((2, 1) if self.any_order else (known[0].order,))
            }
            found, fits = list(surveys.values()), None
            selection = choose(found, known[0].tails, self.j, floors, may_bend)
        elif self.by_noise:
            search = replace(self.search, standardize=False)
            if search.peak_width is None:  # its floor is measured on every reading
                problems = list(map(condensed, problems))
            selection, fits = (
                search(list(map(in_noise, problems)), solver, runner)[0],
                None,
            )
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
    bends: bool = False  # ease the penalty at corners and steep ends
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
        mended = [self._mend(problem) for problem in problems]
        return self._finish(self._with_lams(mended, runner, 1), problems)

    def fit_alike(self, problems: list[Problem], runner: Runner) -> list[Outcome]:
        """Choose one lam for all the problems, and solve them at it."""
        mended = [self._mend(problem) for problem in problems]
        return self._finish(self._with_lams(mended, runner, len(mended)), problems)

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
        posed = self._with_lams(own, runner, len(own))
        plan = plan.with_bends([one.problem for one in posed])
        selection = posed[0].selection
        assert selection is not None
        problems = list(map(selection.apply, problems))
        fits = replace(self, plan=plan).fit(problems, runner)
        return [
            one._replace(selection=selection, views=first.views)
            for one, first in zip(fits, posed, strict=True)
        ], plan

    def judge(self, problems: list[Problem], name: str) -> list[tuple[float, Solution]]:
        """Return a criterion summed over the kept quantiles, and the fit it judged."""
        repaired = problems
        is_open = any(np.isnan(one.lam[0]) for one in problems)
        if is_open or self.robust or self.plan or self.anchored is not None:
            repaired = [one.problem for one in self.fit(problems, Runner())]
        standardize, judged = self.search.standardize, []
        criteria = [
            Criterion(name, with_outliers_clipped(one), standardize) for one in repaired
        ]
        fits = self.solver.many([criterion.training for criterion in criteria])
        for given, criterion, fit in zip(problems, criteria, fits, strict=True):
            # Each step that was found begins another polynomial.
            pieces = 1 + _count_breaks(criterion.training) - _count_breaks(given)
            values = criterion(fit) + pieces * criterion.cost_of_order()
            judged.append((float(values[self.kept].sum()), fit))
        return judged

    def trends(self, problem: Problem, fit: Solution) -> tuple[ndarray, list[Repair]]:
        """Return what is reported of a fit, and any fused peaks that it is under."""
        every = self.kept.tolist() == list(range(len(problem.quantiles)))
        trends, j = fit.trend if every else fit.trend[:, self.kept], self.kept[0]
        if problem.background is not None:
            problem = replace(problem.less(fit.coef), background=None)
        # Lowering some rows of a stack, and not others, would set them apart.
        fused = self.bends and self.plan is None
        if not (self.recenter or fused):
            return trends, []
        trend, lowered = self.adjust(
            with_outliers_clipped(problem), j, trends[:, 0], self.recenter, fused
        )
        found = runs_of("fused peaks", np.flatnonzero(lowered)) if lowered.any() else []
        return trend[:, None], found

    def _mend(self, problem: Problem) -> Mended:
        """Pose the problem that is to be solved, but for its lam."""
        mended = self._around_faults(problem)
        if self.anchored is None:
            return mended
        anchors = replace(mended.problem.only(self.anchored), quantiles=np.full(1, 0.5))
        return mended._replace(problem=anchors)

    def _around_faults(self, problem: Problem) -> Mended:
        if self.plan is not None:
            return Mended(self.plan.apply(problem), self.plan.repairs)
        if problem.background is not None and (self.robust or np.isnan(problem.lam[0])):
            problem = problem.less(self._pilot(problem).coef)
        if not self.robust:
            return Mended(problem, [])
        width = self.search.peak_width
        return mend(problem, self.kept[0], width, self.follow_dead_ends)

    def _pilot(self, problem: Problem) -> Solution:
        """Faults and lam are judged on what a first fit of the background leaves."""
        width = max(np.ptp(problem.positions()) * _PILOT_WIDTH, 8)
        lam = lam_for_width(width, problem.tails, 2) * problem.mean_weight
        return replace(self.chooser.solver, tol=1e-3)(
            replace(problem, lam=lam, order=2)
        )

    def _with_lams(
        self, mended: list[Mended], runner: Runner, size: int
    ) -> list[_Posed]:
        """Survey the problems together, and settle lam for `size` at a time."""
        chooser, bends = self.chooser, self.bends and self.plan is None
        wanted = {
            i: one.problem
            for i, one in enumerate(mended)
            if bends or (chooser.learned and math.isnan(one.problem.lam[0]))
        }
        surveys, posed = chooser.surveys(wanted, runner), []
        for k in range(0, len(mended), size):
            own = {i: surveys[k + i] for i in range(size) if k + i in surveys}
            posed += self._with_lam(mended[k : k + size], own, runner)
        return posed

    def _with_lam(
        self, mended: list[Mended], surveys: dict[int, Survey], runner: Runner
    ) -> list[_Posed]:
        """Choose lam if it is open, and where each trend may bend."""
        problems, chooser = [one.problem for one in mended], self.chooser
        is_open = math.isnan(problems[0].lam[0])
        bends = self.bends and self.plan is None
        selection, fits = None, None
        if is_open:
            selection, fits = chooser.choose(
                problems, surveys, self.bends, self.solver.fresh(), runner
            )
            if chooser.learned and 2 * sum(one.dips for one in mended) > len(mended):
                selection = replace(selection, upside_down=True)
            problems = list(map(selection.apply, problems))
        for i, one in surveys.items() if bends else ():
            spared, fits = self.search.peak_width or 0, None
            # Under `peak_width`, a small stiffness may have left lam as it was.
            stiffness = max(chooser.stiffness, 1) if spared else chooser.stiffness
            problems[i] = ease(problems[i], one, chooser.j, stiffness, spared)
        views = {i: tuple(one.views) for i, one in surveys.items()}
        return [
            _Posed(
                problem,
                one.repairs,
                selection,
                fits[i] if fits else None,
                views.get(i, ()),
            )
            for i, (problem, one) in enumerate(zip(problems, mended, strict=True))
        ]

    def _finish(self, posed: list[_Posed], given: list[Problem]) -> list[Outcome]:
        problems, j = [one.problem for one in posed], self.kept[0]
        solved = iter(self.solver.many([one.problem for one in posed if not one.fit]))
        fits = [one.fit or next(solved) for one in posed]
        if self.recenter and self.adjust is adjusted:
            problems, fits = off_dips(problems, fits, j, self.solver.many)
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
            posed.views,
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
