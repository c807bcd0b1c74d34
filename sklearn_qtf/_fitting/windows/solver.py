"""A solver for series of any length, whose working memory is set by its windows."""

from dataclasses import dataclass, field, fields, replace
from itertools import pairwise

import numpy as np
from numpy import ndarray

from ..._solver import (
    Problem,
    Solution,
    Solver,
    count_knots,
    end_to_end,
    jumps_of,
    piece,
    solve_in_pieces,
    solve_tamed,
    spans_of,
    total_loss,
)
from ..parallel import Runner
from ..selection.scale import Bulk, bulk_of
from .consensus import Consensus, Rule
from .plan import AUTO_SIZE, knot_spacing, plan_windows
from .seams import close_seams

_LARGEST_GAP = 1e-3
_LEAST_OVERLAP_IN_LENGTHS = 3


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
        return n > (self.size or AUTO_SIZE)

    def __call__(self, problem: Problem) -> WindowedSolution:
        if problem.breaks is None:
            return solve_tamed(self._solve, problem)
        fits, spans = solve_in_pieces(self, problem), spans_of(problem)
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
            return self._whole(problem)
        overlap = int(windows[0, 1] - windows[1, 0])
        if overlap >= _LEAST_OVERLAP_IN_LENGTHS * knot_spacing(problem):
            fit = self._in_windows(problem, windows)
            # Running out of rounds under the caller's own limits is for them to hear.
            limited = self.solver.max_iter or self.rule != Rule(self.rule.gamma)
            if fit.gap <= _LARGEST_GAP if fit.converged else limited:
                return fit
            del fit
        size = None if self.size is None else 2 * self.size
        return replace(self, size=size, overlap=2 * overlap)._solve(problem)

    def _whole(self, problem: Problem) -> WindowedSolution:
        fit = self.solver(problem)
        return WindowedSolution(
            **{item.name: getattr(fit, item.name) for item in fields(fit)},
            windows=np.array([[0, problem.n]]),
            residuals=np.empty((0, 2)),
        )

    def _in_windows(self, problem: Problem, windows: ndarray) -> WindowedSolution:
        bulk = bulk_of(problem)
        if abs(bulk.centre) > 1e4 * bulk.spread:  # lam would magnify the pins' rounding
            fit = self._in_windows(replace(problem, y=problem.y - bulk.centre), windows)
            return replace(fit, trend=fit.trend + bulk.centre)
        problem = replace(problem, spread=bulk.spread)
        solver = replace(self.solver, max_iter=None)  # which here limits the rounds
        state = Consensus(problem, windows, bulk, solver, self.runner)
        met = state.run(self.rule)
        trend, knots = state.trend, state.knots
        closed = close_seams(problem, windows, trend, knots, solver, self.runner)
        loss, penalty, tame_loss = _costs(problem, windows, trend, bulk)
        excess = max((loss + penalty).sum() - state.lower_bound(), 0.0)
        # A wild reading's loss would make any excess look small.
        objective = max((tame_loss + penalty).sum(), 1e-7 * trend.size * bulk.spread)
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


def _costs(
    problem: Problem, windows: ndarray, trend: ndarray, bulk: Bulk
) -> tuple[ndarray, ndarray, ndarray]:
    """Add up the loss, the penalty and the loss of clipped readings, window by window.

    On the way it mends crossings that come from rounding.
    """
    loss, tame_loss, variation = np.zeros((3, trend.shape[1]))
    edges = np.r_[windows[:, 0], problem.n]
    for start, stop in pairwise(edges):
        values = trend[start:stop]
        if problem.non_crossing:
            np.maximum.accumulate(values, axis=1, out=values)
        part = piece(problem, start, stop)
        loss += total_loss(part, values)
        tame_loss += total_loss(replace(part, y=part.y.clip(*bulk.fences)), values)
        reach = min(stop + problem.order + 1, problem.n)
        longer = piece(problem, start, reach)
        jumps = abs(jumps_of(trend[start:reach], longer.positions(), problem.order))
        rounding = 2**problem.order * np.spacing(4 * abs(values).max())
        prices = 1.0 if longer.jump_weights is None else longer.jump_weights[:, None]
        variation += (prices * jumps).sum(axis=0, where=jumps > rounding)
    return loss, problem.lam * variation, tame_loss
