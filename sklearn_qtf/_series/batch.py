"""One call's work: a set of series, the settings and each series' lam."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import TypeVar

import numpy as np
from numpy import ndarray

from .._fitting.parallel import Runner
from .._fitting.recipe import Outcome, Recipe
from .._fitting.selection.search import Search
from .._fitting.windows.solver import WindowedSolver
from .._solver import Problem, Solution, expect
from .messages import warn_about, warn_toss_up, warn_unconverged
from .removal import remove
from .series_set import SeriesSet
from .settings import Settings

_Result = TypeVar("_Result")
_SAMPLE_ROWS = 16


@dataclass(frozen=True, eq=False)
class Batch:
    """Solves, searches and scores series, and gives the warnings that arise."""

    series: SeriesSet
    settings: Settings
    lam: ndarray  # a row for each series or one for all; NaN is still to be chosen
    runner: Runner

    def problem(self, i: int) -> Problem:
        return self.series.problem(
            i,
            quantiles=self.settings.quantiles,
            lam=self.lam[i if len(self.lam) > 1 else 0],
            order=self.settings.order,
            non_crossing=self.settings.non_crossing,
            breaks=self._breaks,
        )

    def one(self, i: int) -> "Batch":
        lam = self.lam[[i if len(self.lam) > 1 else 0]]
        return replace(self, series=self.series.one(i), lam=lam)

    @cached_property
    def recipe(self) -> Recipe:
        settings, width = self.settings, self.settings.peak_width
        if width is not None:
            width = self.series.in_steps(width, "peak_width")
        search = Search(
            settings.criterion, settings.standardize, settings.lam_grid, width
        )
        solver = settings.solver_for(self.series)
        length = self.series.values.shape[1]
        if isinstance(solver, WindowedSolver) and solver.splits(length):
            solver = replace(solver, runner=self.runner)
        return Recipe(
            search,
            solver,
            settings.kept,
            settings.recenter,
            ladder_solver=settings.solver if settings.learned else None,
            robust=settings.robust,
            follow_dead_ends=settings.mode != "divide",  # they are often zero
        )

    def solve(self, indices: list[int]) -> Iterator[tuple[int, Outcome]]:
        """Fit each series at its lam, first choosing any that is NaN."""
        # Bars from several threads would draw over each other.
        inner = Runner(verbose=self.runner.verbose and self.runner.n_jobs in (None, 1))
        failed: dict[int, Solution] = {}
        toss_ups: dict[int, float] = {}
        for i, outcome in self._each(partial(self.recipe.fit, runner=inner), indices):
            if outcome.selection is not None:
                warn_about(outcome.selection, self.series.describe([i]))
                if outcome.selection.rival_width is not None:
                    toss_ups[i] = outcome.selection.rival_width
            if not outcome.fit.converged:
                failed[i] = outcome.fit
            yield i, outcome
        if toss_ups:
            subject = self.series.describe(list(toss_ups))
            warn_toss_up(subject, self.series.length_of(max(toss_ups.values())))
        self._warn_if_any(failed)

    def solve_sample(self, indices: list[int]) -> dict[int, Outcome]:
        """Fit an evenly spread sample of the series, with one lam for them all."""
        places = np.linspace(0, len(indices) - 1, min(len(indices), _SAMPLE_ROWS))
        sample = [indices[round(place)] for place in places]
        if not sample or not np.isnan(self.lam).any():
            return dict(self.solve(sample))
        problems = [self.problem(i) for i in sample]
        expect(self.settings.order, self.series.values.size)
        fits = self.recipe.fit_alike(problems, self._series_runner)
        outcomes = dict(zip(sample, fits, strict=True))
        assert fits[0].selection is not None
        warn_about(fits[0].selection, "The sample of rows")
        if (width := fits[0].selection.rival_width) is not None:
            warn_toss_up("The sample of rows", self.series.length_of(width))
        failed = {i: one.fit for i, one in outcomes.items() if not one.fit.converged}
        self._warn_if_any(failed)
        return outcomes

    def trends(self, outcomes: Iterable[tuple[int, Outcome]] | None = None) -> ndarray:
        """Return (series, length, trends) in the caller's order; by default, solve."""
        series, trends = self.series, None
        shape = (*series.values.shape, len(self.settings.kept))
        for i, outcome in self.solve(series.usable()) if outcomes is None else outcomes:
            values = series.layout.restore(outcome.trends)
            if len(series) == 1:  # a long series is spared a copy
                trends = values[None]
            else:
                trends = np.full(shape, np.nan) if trends is None else trends
                trends[i] = values
        return np.full(shape, np.nan) if trends is None else trends

    def output(self, trends: ndarray) -> ndarray:
        """Return what `transform` does, in the memory of `trends`."""
        if (mode := self.settings.mode) is not None:
            remove(self.series, trends[..., 0], mode)
        return self.series.as_table(trends)

    def criterion(self, name: str) -> float:
        """Sum a criterion over series and quantiles, counting the polynomial too."""
        indices, total, failed = self.series.usable(), 0.0, {}
        for i, (value, fit) in self._each(partial(self.recipe.judge, name), indices):
            total += value
            if not fit.converged:
                failed[i] = fit
        self._warn_if_any(failed)
        return total if indices else np.nan

    @cached_property
    def _breaks(self) -> ndarray | None:
        breaks = self.settings.breaks
        return None if breaks is None else self.series.first_at_or_after(breaks)

    @property
    def _series_runner(self) -> Runner:
        """Where windows are shared out, the series take turns."""
        shared = getattr(self.recipe.solver, "runner", None) is self.runner
        return replace(self.runner, n_jobs=1) if shared else self.runner

    def _each(
        self, task: Callable[[list[Problem]], list[_Result]], indices: list[int]
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each index with its result, from tasks of several problems each."""
        length, runner = self.series.values.shape[1], self._series_runner
        width = self.recipe.solver.width(self.problem(indices[0])) if indices else 1
        size = runner.group_size(len(indices), length, width)
        expect(self.settings.order, len(indices) * length)
        groups = [indices[i : i + size] for i in range(0, len(indices), size)]
        tasks = (([self.problem(i) for i in group],) for group in groups)
        results = chain.from_iterable(runner.map(task, tasks, len(groups)))
        return zip(indices, runner.show(results, len(indices), "Series"), strict=True)

    def _warn_if_any(self, failed: dict[int, Solution]) -> None:
        if failed:
            worst = max(failed.values(), key=lambda fit: fit.gap)
            warn_unconverged(self.series.describe(list(failed)), worst)
