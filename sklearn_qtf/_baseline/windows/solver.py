"""A solver for series of any length, whose working memory is set by its windows."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil

import numpy as np
from numpy import ndarray

from ..._solver import (
    Problem,
    Solution,
    Solver,
    bending_length,
    count_knots,
    end_to_end,
    jumps_of,
    piece,
    solve_clipped,
    spans_of,
    total_loss,
)
from ..parallel import Runner
from ..selection.scale import Bulk, bulk_of
from .consensus import Consensus, Rule

_AUTO_SIZE = 50_000  # positions in a default window, which sets the working memory
_LARGEST_GAP = 1e-3  # relative; past that, the series is solved in larger windows
_OVERLAP_IN_LENGTHS = 16  # knot spacings, over which the effect of an end dies away
_LEAST_OVERLAP_IN_LENGTHS = 3  # with fewer, windows are too stiff to agree


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowedSolution(Solution):
    """With several windows, `n_iter` counts rounds and `gap` is an estimate."""

    windows: ndarray  # (n_windows, 2): start and stop among the distinct positions
    residuals: ndarray  # (n_rounds, 2): primal and dual


@dataclass(frozen=True, eq=False)
class WindowedSolver:
    """Solves a `Problem` by consensus ADMM, then closes the seams."""

    solver: Solver = field(default_factory=Solver)
    size: int | None = None
    overlap: int | None = None
    rule: Rule = field(default_factory=Rule)
    runner: Runner = field(default_factory=Runner)

    def fresh(self) -> "WindowedSolver":
        return replace(self, solver=self.solver.fresh())

    def splits(self, n: int) -> bool:
        """Tell whether a series of `n` positions is likely to need several windows."""
        return n > (self.size or _AUTO_SIZE)

    def __call__(self, problem: Problem) -> WindowedSolution:
        if problem.breaks is None:
            return solve_clipped(self._solve, problem)
        spans = spans_of(problem)
        fits = [self(piece(problem, *span)) for span in spans]
        windows = [fit.windows + span[0] for fit, span in zip(fits, spans, strict=True)]
        return replace(end_to_end(problem, fits), windows=np.concatenate(windows))

    def width(self, problem: Problem) -> int:
        return 1

    def many(self, problems: list[Problem]) -> list[Solution]:
        return [self.fresh()(problem) for problem in problems]

    def _solve(self, problem: Problem) -> WindowedSolution:
        """Solve in the windows asked for; double them if the trend is too stiff."""
        windows = plan_windows(problem, self.size, self.overlap)
        if len(windows) == 1 or not problem.lam.any():
            whole, no_rounds = np.array([[0, problem.n]]), np.empty((0, 2))
            fields = vars(self.solver(problem))
            return WindowedSolution(**fields, windows=whole, residuals=no_rounds)
        overlap = int(windows[0, 1] - windows[1, 0])
        if overlap >= _LEAST_OVERLAP_IN_LENGTHS * _knot_spacing(problem):
            fit = self._in_windows(problem, windows)
            # If the caller's own limits stopped it, return it to be warned of.
            limited = self.solver.max_iter or self.rule != Rule(self.rule.gamma)
            if fit.gap <= _LARGEST_GAP if fit.converged else limited:
                return fit
            del fit
        size = None if self.size is None else 2 * self.size
        return replace(self, size=size, overlap=2 * overlap)._solve(problem)

    def _in_windows(self, problem: Problem, windows: ndarray) -> WindowedSolution:
        bulk = bulk_of(problem)
        if abs(bulk.centre) > 1e4 * bulk.spread:  # lam would magnify the pins' rounding
            fit = self._in_windows(replace(problem, y=problem.y - bulk.centre), windows)
            return replace(fit, trend=fit.trend + bulk.centre)
        problem = replace(problem, spread=bulk.spread)
        solver = replace(self.solver, max_iter=None)  # which here limits the rounds
        state = Consensus(problem, windows, bulk, solver, self.runner)
        met, closed = state.run(self.rule), state.close_seams()
        trend, knots = state.trend, state.knots
        loss, penalty, clipped_loss = _costs(problem, windows, trend, bulk)
        excess = max((loss + penalty).sum() - state.lower_bound(), 0.0)
        # An outlier's loss would make any excess look small.
        objective = max((clipped_loss + penalty).sum(), 1e-7 * trend.size * bulk.spread)
        return WindowedSolution(
            trend=trend,
            knots=knots,
            n_knots=count_knots(knots, problem.supported),
            loss=loss,
            penalty=penalty,
            gap=float(excess / objective),
            n_iter=len(state.residuals),
            converged=met and state.solved and closed,
            windows=windows,
            residuals=np.array(state.residuals),
        )


def plan_windows(problem: Problem, size: int | None, overlap: int | None) -> ndarray:
    """Return the (start, stop) of each window; None asks for a default."""
    n = problem.n
    if overlap is None:
        wanted = max(round(_OVERLAP_IN_LENGTHS * _knot_spacing(problem)), 100)
        overlap = wanted if size is None else min(wanted, size // 3)
    if size is None:
        count = max(ceil((n - overlap) / max(_AUTO_SIZE, 5 * overlap)), 1)
        if count > 1:
            count += count % 2  # cores come in even numbers
        size = overlap + ceil((n - overlap) / count)
    if n <= size:
        return np.array([[0, n]])
    starts = np.arange(size - overlap, n - overlap, size - overlap)
    # Two windows can only agree where there are readings; elsewhere they merge.
    held = problem.supported
    enough = max(0.25 * overlap * held.mean(), problem.order + 2)
    starts = starts[[held[start : start + overlap].sum() >= enough for start in starts]]
    return np.column_stack([np.r_[0, starts], np.r_[starts + overlap, n]])


def _knot_spacing(problem: Problem) -> float:
    """Return the scale, in positions, over which the stiffest trend bends."""
    mass = problem.mean_weight * problem.observed.sum() / problem.n
    lengths = bending_length(problem.lam, mass * problem.tails, problem.order)
    return float(min(lengths.max(), problem.n))


def _costs(
    problem: Problem, windows: ndarray, trend: ndarray, bulk: Bulk
) -> tuple[ndarray, ndarray, ndarray]:
    """Add up the loss, the penalty and the loss of clipped readings, window by window.

    It also removes from `trend` the crossings that come from rounding.
    """
    loss, clipped_loss, variation = np.zeros((3, trend.shape[1]))
    edges = np.r_[windows[:, 0], problem.n]
    for start, stop in pairwise(edges):
        values = trend[start:stop]
        if problem.non_crossing:
            np.maximum.accumulate(values, axis=1, out=values)
        part = piece(problem, start, stop)
        loss += total_loss(part, values)
        clipped_loss += total_loss(replace(part, y=part.y.clip(*bulk.fences)), values)
        reach = min(stop + problem.order + 1, problem.n)
        longer = piece(problem, start, reach)
        jumps = abs(jumps_of(trend[start:reach], longer.positions(), problem.order))
        rounding = 2**problem.order * np.spacing(4 * abs(values).max())
        prices = 1.0 if longer.jump_weights is None else longer.jump_weights[:, None]
        variation += (prices * jumps).sum(axis=0, where=jumps > rounding)
    return loss, problem.lam * variation, clipped_loss
