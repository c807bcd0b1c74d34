"""Choose lam: a common grid, then the best for each quantile."""

from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Protocol, Self

import numpy as np
from numpy import ndarray

from ..._solver import Problem, Solution, tamed
from ..parallel import Runner
from .criteria import Criterion, bind_criterion
from .grid import (
    above_floor,
    coarse_to_fine,
    default_grid,
    first_row,
    middle_of_valley,
    never_nan,
)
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
    evidence: dict[str, ndarray] = field(
        default_factory=dict
    )  # further columns, (tried,)
    chosen: ndarray | None = None  # the row of `tried` that won, if that is not `lam`
    order: int | None = None  # if that was chosen too
    rival_width: float | None = None  # in steps: of a hump that may be peak or drift
    upside_down: bool = False  # the signal points away from the quantile's side

    def tried_for(self, j: int) -> ndarray:
        return self.tried if self.tried.ndim == 1 else self.tried[:, j]

    def apply(self, problem: Problem) -> Problem:
        return replace(problem, lam=self.lam, order=self.order or problem.order)

    def times(self, stiffness: float) -> "Selection":
        """Multiply the choice. Whoever does so has settled any toss-up."""
        return replace(
            self, lam=self.lam * stiffness, rival_width=None, chosen=self.lam
        )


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
        given, problems = problems, [tamed(problem) for problem in problems]
        untouched = given == problems
        grid, allowed = self.candidates(problems, solver)
        # Trends free to cross choose as well, at a fraction of a joint fit's cost.
        tied = problems[0].non_crossing and allowed.shape[1] > 1
        loosened = tied and self._is_default
        if loosened:
            problems = [replace(p, non_crossing=False) for p in problems]
        reusable = self.criterion != "holdout" and not loosened and untouched
        criteria = [
            bind_criterion(self.criterion, p, self.standardize) for p in problems
        ]
        solvers = [solver.fresh() for _ in problems]
        values, n_knots = np.full((2, *allowed.shape), np.nan)
        whole = self.grid is not None
        first = range(len(grid)) if whole else [first_row(grid, problems[0])]
        known = _Path(criteria, solvers, grid, list(first), runner)
        rows = chain(first, coarse_to_fine(values, allowed))
        kept: dict[int, list[Solution]] = {}
        converged = True
        for row in runner.show(rows, len(grid) if whole else None, "Choosing lam"):
            kept[row] = known.fits(row)
            scores = list(map(Criterion.__call__, criteria, kept[row]))
            values[row] = never_nan(np.sum(scores, axis=0))
            n_knots[row] = np.mean([fit.n_knots for fit in kept[row]], axis=0)
            converged &= all(fit.converged for fit in kept[row])
            winners = self._may_win(values, allowed) if reusable else ()
            kept = {key: fits for key, fits in kept.items() if key in winners}
        tried = ~np.isnan(values[:, 0])
        columns = zip(np.where(allowed, values, np.nan).T, n_knots.T, strict=True)
        best = np.array([middle_of_valley(*pair, self._margin) for pair in columns])
        at_end = at_grid_end(self.grid, grid[best], n_knots[best, np.arange(len(best))])
        selection = Selection(
            grid[best], grid[tried], values[tried], n_knots[tried], at_end, converged
        )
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

    def candidates(
        self, problems: list[Problem], solver: AnySolver
    ) -> tuple[ndarray, ndarray]:
        """Return the rising grid, and which of its values each quantile may take."""
        grid = default_grid(problems[0]) if self.grid is None else np.unique(self.grid)
        floor = self.floor(problems, solver)
        grid = grid if self.peak_width is None else above_floor(grid, floor)
        return grid, grid[:, None] >= floor

    def floor(self, problems: list[Problem], solver: AnySolver) -> ndarray:
        """Return the least lam of each quantile that `peak_width` allows."""
        if self.peak_width is None:
            return np.zeros(len(problems[0].quantiles))
        floors = [peak_floor(p, self.peak_width, solver.fresh()) for p in problems]
        return np.median(floors, axis=0)


def at_grid_end(grid: ndarray | None, lam: ndarray, n_knots: ndarray) -> ndarray:
    """Flag each chosen lam that a wider grid than the one given might improve on."""
    if grid is None or grid.min() == grid.max():
        return np.zeros(len(lam), bool)
    # Nothing lies below zero, and past the last knot every lam gives the same fit.
    return ((lam == grid.min()) & (lam > 0)) | ((lam == grid.max()) & (n_knots > 0))


@dataclass(frozen=True, eq=False)
class _Path:
    """Fits of each series along a grid, solved side by side where the solver can."""

    criteria: list[Criterion]
    solvers: list[AnySolver]  # each keeps what it can from one lam to the next
    grid: ndarray
    foreseen: list[int]  # rows that are sure to be asked for, in order
    runner: Runner
    _ahead: dict[int, list[Solution]] = field(default_factory=dict)

    def fits(self, row: int) -> list[Solution]:
        if row not in self._ahead:
            width, count = (
                self.solvers[0].width(self.criteria[0].training),
                len(self.criteria),
            )
            later = [
                other for other in self.foreseen if other > row and row in self.foreseen
            ]
            rows = [row, *later[: max(width // count - 1, 0)]]
            problems = [
                c.training.with_lam(self.grid[r]) for r in rows for c in self.criteria
            ]
            fits = self._solve(problems, width)
            self._ahead.update(
                {r: fits[k * count : (k + 1) * count] for k, r in enumerate(rows)}
            )
        return self._ahead.pop(row)

    def _solve(self, problems: list[Problem], width: int) -> list[Solution]:
        if width > 1:
            return list(self.runner.map_groups(self.solvers[0].many, problems, width))
        tasks = list(zip(self.solvers, problems, strict=True))
        return list(self.runner.map(type(self.solvers[0]).__call__, tasks, len(tasks)))
