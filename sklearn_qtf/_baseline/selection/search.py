"""Choose lam: a common grid, then the best for each quantile."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Protocol, Self

import numpy as np
from numpy import ndarray

from ..._solver import Problem, Solution, with_outliers_clipped
from ..parallel import Runner
from .criteria import Criterion
from .grid import coarse_to_fine, default_grid, first_row, middle_of_valley
from .peak_floor import peak_floor

# The eBIC of two or three knots. On simulations, 40 to 90 do about equally well.
_NEAR_TIE = 50.0


class AnySolver(Protocol):
    """`Solver`, or something that solves the same problems another way."""

    def __call__(self, problem: Problem) -> Solution: ...

    def width(self, problem: Problem) -> int: ...

    def many(self, problems: list[Problem]) -> list[Solution]: ...

    def fresh(self) -> Self: ...


@dataclass(frozen=True, eq=False)
class Selection:
    """What a search tried and found. Tables are (values tried, J)."""

    lam: ndarray  # (J,)
    tried: ndarray  # rising; a single column if the quantiles share it
    values: ndarray  # summed over the series
    n_knots: ndarray  # averaged over the series
    at_grid_end: ndarray  # (J,) whether a wider grid than the user's might do better
    converged: bool
    evidence: dict[str, ndarray] = field(default_factory=dict)  # more columns, (tried,)
    chosen: ndarray | None = None  # the row of `tried` that won, if that is not `lam`
    order: int | None = None  # if that was chosen too
    floor: ndarray | float = 0.0  # the least lam that `peak_width` allows
    ambiguous_width: float | None = (
        None  # in steps: of a hump that may be peak or drift
    )
    upside_down: bool = False  # the signal points away from the quantile's side

    def tried_for(self, j: int) -> ndarray:
        return self.tried if self.tried.ndim == 1 else self.tried[:, j]

    def apply(self, problem: Problem) -> Problem:
        return replace(problem, lam=self.lam, order=self.order or problem.order)

    def times(self, stiffness: float) -> "Selection":
        """Multiply the choice, but keep it over the floor that `peak_width` sets."""
        lam = np.maximum(self.lam * stiffness, self.floor)
        return replace(self, lam=lam, chosen=self.lam)


class Trials:
    """What is known of each lam of a rising grid. Rows not yet tried hold NaN."""

    def __init__(self, grid: ndarray, n_quantiles: int) -> None:
        self.grid, self.converged = grid, True
        self.values, self.n_knots = np.full((2, len(grid), n_quantiles), np.nan)

    def enter(self, row: int, value: ndarray, fits: list[Solution]) -> None:
        self.values[row] = np.fmin(value, 1e300)  # NaN, a failure, is the worst
        self.n_knots[row] = np.mean([fit.n_knots for fit in fits], axis=0)
        self.converged &= all(fit.converged for fit in fits)

    def selection(self, best: ndarray, given: ndarray | None) -> Selection:
        """Take a row for each quantile. `given` is the user's grid, if any."""
        lam, at_end = self.grid[best], np.zeros(len(best), bool)
        if given is not None and given.min() < given.max():
            # Nothing lies below zero, and past the last knot every lam gives one fit.
            bends = self.n_knots[best, np.arange(len(best))] > 0
            at_end = ((lam == given.min()) & (lam > 0)) | ((lam == given.max()) & bends)
        tried = ~np.isnan(self.values[:, 0])
        table = self.grid[tried], self.values[tried], self.n_knots[tried]
        return Selection(lam, *table, at_end, self.converged)


@dataclass(frozen=True, eq=False)
class Search:
    """How to choose lam. A `grid` is tried whole; the default one, coarse to fine."""

    criterion: str = "ebic"
    standardize: bool = True
    grid: ndarray | None = None
    peak_width: float | None = None  # in steps

    def __call__(
        self, problems: list[Problem], solver: AnySolver, runner: Runner
    ) -> tuple[Selection, list[Solution] | None]:
        """Choose one lam per quantile for all `problems`.

        Also return their solutions at it, if the search came across them.
        """
        given, problems = problems, list(map(with_outliers_clipped, problems))
        untouched = given == problems
        floor = self.floor(problems, solver)
        grid, allowed = self.candidates(problems[0], floor)
        # Trends free to cross choose as well, at a fraction of a joint fit's cost.
        tied = problems[0].non_crossing and allowed.shape[1] > 1
        loosened = tied and self._is_default
        if loosened:
            problems = [replace(p, non_crossing=False) for p in problems]
        reusable = self.criterion != "holdout" and not loosened and untouched
        criteria = [Criterion(self.criterion, p, self.standardize) for p in problems]
        trials, whole = Trials(grid, allowed.shape[1]), self.grid is not None
        values, n_knots = trials.values, trials.n_knots
        first = range(len(grid)) if whole else [first_row(grid, problems[0])]
        rows = chain(first, () if whole else coarse_to_fine(values, allowed))
        found = _fits_along(grid, rows, whole, criteria, solver, runner)
        kept: dict[int, list[Solution]] = {}
        count = len(grid) if whole else None
        for row, fits in runner.show(found, count, "Choosing lam"):
            scores = list(map(Criterion.__call__, criteria, fits))
            trials.enter(row, np.sum(scores, axis=0), fits)
            kept[row] = fits
            winners = self._may_win(values, allowed) if reusable else ()
            kept = {key: kept[key] for key in kept if key in winners}
        columns = zip(np.where(allowed, values, np.nan).T, n_knots.T, strict=True)
        best = np.array([middle_of_valley(*pair, self._margin) for pair in columns])
        selection = replace(trials.selection(best, self.grid), floor=floor)
        return selection, kept.get(best[0]) if (best == best[0]).all() else None

    @property
    def _is_default(self) -> bool:
        """Any other search keeps to the paper: joint fits, and the plain minimum."""
        return self.criterion == "ebic" and self.standardize and self.grid is None

    @property
    def _margin(self) -> float:
        return _NEAR_TIE if self._is_default else 0.0

    def _may_win(self, values: ndarray, allowed: ndarray) -> ndarray:
        """Return the rows that every quantile could still take, to spare a refit."""
        values = np.where(allowed & ~np.isnan(values), values, np.inf)
        if self._margin == 0:  # of equal rows, only the first
            near = np.arange(len(values))[:, None] == values.argmin(axis=0)
        else:
            near = values <= values.min(axis=0) + self._margin
        return np.flatnonzero(near.all(axis=1))

    def candidates(self, problem: Problem, floor: ndarray) -> tuple[ndarray, ndarray]:
        """Return the rising grid, and which of its values each quantile may take."""
        grid = default_grid(problem) if self.grid is None else np.unique(self.grid)
        if self.peak_width is not None:  # the floors replace the values below them all
            grid = np.union1d(grid[grid >= floor.min()], floor[floor > grid.min()])
        return grid, grid[:, None] >= floor

    def floor(self, problems: list[Problem], solver: AnySolver) -> ndarray:
        """Return the least lam of each quantile that `peak_width` allows."""
        if self.peak_width is None:
            return np.zeros(len(problems[0].quantiles))
        floors = [peak_floor(p, self.peak_width, solver.fresh()) for p in problems]
        return np.median(floors, axis=0)


def _fits_along(
    grid: ndarray,
    rows: Iterator[int],
    in_batches: bool,
    criteria: list[Criterion],
    solver: AnySolver,
    runner: Runner,
) -> Iterator[tuple[int, list[Solution]]]:
    """Yield each row's fits. If `in_batches`, several rows are solved at once."""
    solvers = [solver.fresh() for _ in criteria]  # each keeps what it can between lams
    width, count = solver.width(criteria[0].training), len(criteria)
    while batch := list(islice(rows, max(width // count, 1) if in_batches else 1)):
        problems = [c.training.with_lam(grid[row]) for row in batch for c in criteria]
        if width > 1:
            fits = list(runner.map_groups(solvers[0].many, problems, width))
        else:
            tasks = zip(solvers, problems, strict=True)
            fits = list(runner.map(type(solver).__call__, tasks, count))
        for k, row in enumerate(batch):
            yield row, fits[k * count : (k + 1) * count]
