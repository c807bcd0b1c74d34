"""One call's work: a set of series, the settings and each series' lam."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, groupby
from typing import Any, TypeVar

import numpy as np
from numpy import ndarray

from ..._baseline.learned.assessment import AssessedStretch
from ..._baseline.parallel import Runner
from ..._baseline.recipe import Chooser, Outcome, Recipe
from ..._baseline.selection.search import Search
from ..._baseline.stacks import Plan, row_keys, sample_of
from ..._baseline.windows.solver import WindowedSolver
from ..._solver import Problem, Solution, expect
from ..input.layout_warnings import warn_if_too_short
from ..input.positions import locate_marks, to_length
from ..input.series_set import SeriesSet
from ..input.stretches import spans_in, within
from ..messages import warn, warn_about, warn_unconverged
from .ambiguity import Advice, advice_for, warn_with_advice
from .division import remove
from .settings import Settings

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Batch:
    """Solves, searches and scores series, and gives the warnings that arise."""

    series: SeriesSet
    settings: Settings
    lam: ndarray  # a row for each series or one for all; NaN is still to be chosen
    runner: Runner
    order: ndarray | None = None  # for each row of lam, if not that of the settings
    plan: Plan | None = None
    seen: tuple[AssessedStretch, ...] = ()  # assessed by an earlier fit of these series
    _recipes: dict[Any, Recipe] = field(default_factory=dict, init=False)

    def problem(self, i: int) -> Problem:
        row = i if len(self.lam) > 1 else 0
        problem = self.series.problem(
            i,
            quantiles=self.settings.quantiles,
            lam=self.lam[row],
            order=self.settings.order if self.order is None else int(self.order[row]),
            non_crossing=self.settings.non_crossing,
            breaks=self._breaks(i),
        )
        excluded = self._flags(i, "exclude")
        return problem if excluded is None else problem.only(~excluded)

    def usable(self) -> list[int]:
        """List the series that have readings to fit, and warn about the others."""
        usable = self.series.usable()
        if not self.settings.has_stretches:
            return usable
        anchored = (self._flags(i, "anchors") for i in usable)
        empty = [
            i
            for i, flags in zip(usable, anchored, strict=True)
            if not self.problem(i).observed.any(where=True if flags is None else flags)
        ]
        if empty:
            has_anchors = self.settings.anchors is not None
            where = "in the anchors" if has_anchors else "outside exclude"
            message = f"{self.series.describe(empty)} of X: no readings {where}"
            if empty == usable:
                raise ValueError(f"{message}, so no baseline can be fitted.")
            warn(f"{message}, so the result there is NaN.")
        return sorted(set(usable) - set(empty))

    def one(self, i: int) -> "Batch":
        posed = self.problem(i)
        lam, order = posed.lam[None], np.array([posed.order])
        return replace(self, series=self.series.one(i), lam=lam, order=order)

    def recipe(self, i: int) -> Recipe:
        """Return how to fit series i, which the series of one group have in common."""
        settings, step = self.settings, self.series.layout(i).step
        key = step if settings.peak_width is not None or settings.windowing else 0.0
        key = i // len(self.series.values) if settings.has_stretches else key
        if key not in self._recipes:
            self._recipes[key] = self._recipe_for(i)
        return self._recipes[key]

    def _recipe_for(self, i: int) -> Recipe:
        step, length = self.series.layout(i).step, self.series.length(i)

        def in_steps(value: Any, name: str) -> float:
            return to_length(value, self.series.is_time, name) / step

        settings, width = self.settings, self.settings.peak_width
        width = None if width is None else in_steps(width, "peak_width")
        search = Search(
            settings.criterion, settings.standardize, settings.lam_grid, width
        )
        solver = settings.solver_for(in_steps, length)
        if isinstance(solver, WindowedSolver) and solver.splits(length):
            solver = replace(solver, runner=self.runner)
        by_noise = settings.anchors is not None and settings.standardize
        choices = settings.learned, settings.any_order, settings.stiffness, by_noise
        return Recipe(
            Chooser(search, settings.solver, settings.kept[0], *choices, self.seen),
            solver,
            settings.kept,
            settings.recenter,
            settings.adjust,
            robust=settings.robust,
            bends=settings.bends,
            refine=settings.refine,
            follow_dead_ends=settings.mode != "divide",  # they are often zero
            plan=self.plan,
            anchored=self._flags(i, "anchors"),
            bridges=settings.bridges,
            excluded=self._flags(i, "exclude"),
        )

    def solve(self, indices: list[int]) -> Iterator[tuple[int, Outcome]]:
        """Fit each series at its lam, first choosing any that is NaN."""
        # Bars from several threads would draw over each other.
        inner = Runner(verbose=self.runner.verbose and self.runner.n_jobs in (None, 1))
        inner = self._series_runner if len(indices) == 1 else inner
        failed: dict[int, Solution] = {}
        advised: dict[int, Advice] = {}
        for i, outcome in self._each(partial(Recipe.fit, runner=inner), indices):
            if outcome.selection is not None:
                warn_about(outcome.selection, self.series.describe([i]))
                if advice := self._advice([i], [outcome]):
                    advised[i] = advice
            if not outcome.fit.converged:
                failed[i] = outcome.fit
            yield i, outcome._replace(stretches=())  # to save their memory
        warn_with_advice(advised, self.series.describe, self.series.is_time)
        self._warn_if_any(failed)

    def solve_sample(
        self, indices: list[int]
    ) -> tuple[dict[int, Outcome], Plan | None]:
        """Fit a sample of the rows, with one lam and perhaps one plan for them all."""
        keys = row_keys(self.series.values)[indices]
        sample, plan = [indices[k] for k in sample_of(keys)], None
        if not sample or not np.isnan(self.lam).any():
            return dict(self.solve(sample)), plan
        for order in {self.settings.order, *(1, 2) * self.settings.learned}:
            expect(order, self.series.values.size)
        fits, plan = self._fit_together(sample)
        outcomes = dict(zip(sample, fits, strict=True))
        assert fits[0].selection is not None
        warn_about(fits[0].selection, "The sample of rows")
        if advice := self._advice(sample, fits):
            warn_with_advice(
                {0: advice}, lambda _: "The sample of rows", self.series.is_time
            )
        failed = {i: one.fit for i, one in outcomes.items() if not one.fit.converged}
        self._warn_if_any(failed)
        return outcomes, plan

    def trends(
        self,
        outcomes: Iterable[tuple[int, Outcome]] | None = None,
        coefs: ndarray | None = None,
    ) -> ndarray:
        """Return (series, length, trends) in the caller's order; by default, solve.

        They include any background, whose coefficients are written to `coefs`.
        """
        series, trends = self.series, None
        shape = (*series.values.shape, len(self.settings.kept))
        for i, outcome in self.solve(self.usable()) if outcomes is None else outcomes:
            if len(series) == 1:  # a long series is spared a copy
                trends = series.layout(i).restore(outcome.trends)[None]
            else:
                trends = np.full(shape, np.nan) if trends is None else trends
                series.layout(i).restore(outcome.trends, trends[series.channel(i)])
            if series.background is not None:
                rows, coef = series.rows(i), outcome.fit.coef
                trends[series.channel(i), rows, 0] += coef @ series.background[:, rows]
                if coefs is not None:
                    coefs[i] = coef
        return np.full(shape, np.nan) if trends is None else trends

    def output(self, trends: ndarray) -> ndarray:
        """Return what `transform` does, in the memory of `trends`."""
        if (mode := self.settings.mode) is not None:
            warn_if_too_short(self.series, self.settings.order)
            remove(self.series, trends[..., 0], mode)
        return self.series.as_table(trends)

    def baselines(self, trends: ndarray) -> ndarray:
        """Lay trends out like X. Nothing is taken out of a column that passes."""
        fill = {"subtract": 0.0, "divide": 1.0, None: None}[self.settings.mode]
        return self.series.as_table(trends, fill)

    def warn_of_idle_breaks(self) -> None:
        if (breaks := self.settings.breaks) is None:
            return
        x, at = self.series.located().values, self._break_positions
        if len(unused := breaks[(at < x.min()) | (at > x.max())]):
            warn(
                f"breaks holds {', '.join(map(str, unused[:5]))}, outside the "
                "positions of X, where it has no effect. Give it in the units of the "
                "positions."
            )

    def criterion(self, name: str) -> float:
        """Sum a criterion over the series and the quantiles that are reported."""
        indices, total, failed = self.usable(), 0.0, {}
        for i, (value, fit) in self._each(partial(Recipe.score, name=name), indices):
            total += value
            if not fit.converged:
                failed[i] = fit
        self._warn_if_any(failed)
        return total if indices else np.nan

    def _breaks(self, i: int) -> ndarray | None:
        """Return the distinct position, by number, at which each break takes effect."""
        if self.settings.breaks is None:
            return None
        x = self.series.along(i)
        return np.unique(np.searchsorted(np.unique(x), self._break_positions))

    @cached_property
    def _break_positions(self) -> ndarray:
        return locate_marks(self.settings.breaks, self.series.located(), "breaks")

    def _flags(self, i: int, name: str) -> ndarray | None:
        """Flag series i's sorted readings in the stretches of that name, if any."""
        if getattr(self.settings, name) is None:
            return None
        return within(self.series.along(i), self.spans[name])

    @cached_property
    def spans(self) -> dict[str, ndarray]:
        names = "anchors", "exclude"
        return {k: spans_in(self.series, getattr(self.settings, k), k) for k in names}

    @property
    def _series_runner(self) -> Runner:
        """Run the series one at a time if their windows already run in parallel."""
        shared = getattr(self.recipe(0).solver, "runner", None) is self.runner
        return replace(self.runner, n_jobs=1) if shared else self.runner

    def _each(
        self, task: Callable[..., list[_Result]], indices: list[int]
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each index with its result, from tasks of several problems each."""
        runner, first = self._series_runner, indices[0] if indices else 0
        length = self.series.values.shape[1] // len(self.series.layouts)
        width = self.recipe(first).solver.width(self.problem(first))
        size = runner.group_size(len(indices), length, width)
        expect(self.problem(first).order, len(indices) * length)
        runs = (list(run) for _, run in groupby(indices, self.recipe))
        parts = [run[k : k + size] for run in runs for k in range(0, len(run), size)]
        tasks = (
            (self.recipe(part[0]), list(map(self.problem, part))) for part in parts
        )
        results = chain.from_iterable(runner.map(task, tasks, len(parts)))
        return zip(indices, runner.show(results, len(indices), "Series"), strict=True)

    def _fit_together(self, indices: list[int]) -> tuple[list[Outcome], Plan | None]:
        """Choose one lam for these series, and for the rows of a stack one plan."""
        problems, recipe = list(map(self.problem, indices)), self.recipe(indices[0])
        if self.settings.plans and self.series.axis:
            return recipe.fit_planned(problems, self._series_runner)
        return recipe.fit_alike(problems, self._series_runner), None

    def _advice(self, indices: list[int], outcomes: list[Outcome]) -> Advice | None:
        """Check the default's choice for these series, and try a better setting."""
        settings, j = self.settings, self.settings.kept[0]

        def refit(quantile: float | None = None, **changes: Any) -> list[Outcome]:
            lam = np.full((1, len(settings.quantiles)), np.nan)
            if quantile is not None:
                lam, only = lam[:, :1], np.zeros(1, int)
                changes |= {"quantiles": np.array([quantile]), "ranks": only}
            seen = tuple(stretch for one in outcomes for stretch in one.stretches)
            trial = replace(settings, recenter=False, **changes)
            batch = Batch(self.series, trial, lam, Runner(), seen=seen)
            return batch._fit_together(indices)[0]

        if not settings.learned:
            return None
        # A given width or stiffness turns the ambiguity warning off.
        may_advise = settings.peak_width is None and settings.stiffness == 1
        step = self.series.layout(indices[0]).step
        return advice_for(outcomes, refit, j, step, may_advise)

    def _warn_if_any(self, failed: dict[int, Solution]) -> None:
        if failed:
            worst = max(failed.values(), key=lambda fit: fit.gap)
            warn_unconverged(self.series.describe(list(failed)), worst)
