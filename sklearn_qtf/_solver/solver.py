"""From problem to solution, whichever the engine."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from . import interior_point, stack
from .background import solve_with_background
from .outliers import solve_clipped
from .pieces import many_in_pieces
from .problem import Problem, Solution, count_knots, jumps_of, total_loss
from .scaled import Iterate, Scaled, rescale

if TYPE_CHECKING:
    from .osqp_engine import OSQPEngine

ENGINES = ("auto", "interior-point", "osqp", "osqp-only")
_LARGEST_FIRST_GROUP = 4  # quantiles: a joint solve costs the cube of their number


@dataclass(frozen=True, eq=False)
class Solver:
    """An engine and its settings: call it on a `Problem`.

    With OSQP it remembers its last factorisation and iterate, so use one solver for
    a run of related problems, and `fresh` for another thread or series.
    """

    engine: str = "auto"  # the interior point, which is faster at every size
    tol: float | None = None
    max_iter: int | None = None
    _memory: dict[tuple, "OSQPEngine"] = field(default_factory=dict, init=False)

    @property
    def uses_osqp(self) -> bool:
        return self.engine.startswith("osqp")

    @property
    def is_exact(self) -> bool:
        """Whether a converged trend bends at its knots and nowhere else."""
        return self.engine != "osqp-only"

    def fresh(self) -> "Solver":
        return replace(self)

    def __call__(self, problem: Problem) -> Solution:
        if problem.background is not None:
            return solve_clipped(
                partial(solve_with_background, self._solve_orthonormal), problem
            )
        if problem.breaks is not None:
            return many_in_pieces(lambda parts: list(map(self, parts)), [problem])[0]
        return solve_clipped(self._solve, problem)

    def width(self, problem: Problem) -> int:
        """Return how many problems like this `many` solves in one go."""
        alike = not self.uses_osqp and stack.suits(
            replace(problem.with_lam(1), breaks=None)
        )
        return stack.width(problem.n, problem.order) if alike else 1

    def many(self, problems: list[Problem]) -> list[Solution]:
        """Solve problems that have nothing to do with each other."""
        if any(problem.background is not None for problem in problems):
            return [self.fresh()(problem) for problem in problems]
        if any(problem.breaks is not None for problem in problems):
            return many_in_pieces(self.many, problems)
        pairs = zip(self._in_lanes(problems), problems, strict=True)
        return [fit or self.fresh()(problem) for fit, problem in pairs]

    def _in_lanes(self, problems: list[Problem]) -> list[Solution | None]:
        if self.uses_osqp:
            return [None] * len(problems)
        return stack.solve_many(problems, self.tol, self.max_iter)

    def _solve_orthonormal(self, problem: Problem) -> Solution:
        return self(problem) if problem.background is None else self._jointly(problem)

    def _solve(self, problem: Problem) -> Solution:
        n_supported = int(np.count_nonzero(problem.supported))
        if n_supported <= problem.order + 1:
            return self._through_the_data(problem, n_supported)
        if not problem.lam.any() and problem.pull is None:
            return self._unpenalised(problem)
        if len(problem.quantiles) == 1:
            return self._jointly(problem)
        return self._in_groups(problem)

    def _in_groups(self, problem: Problem) -> Solution:
        """Fit groups of quantiles apart, and merge groups for as long as any cross."""
        edges, is_crowded = _first_edges(problem)
        solved: dict[tuple[int, int], Solution] = {}
        while True:
            spans = [span for span in pairwise(edges) if span not in solved]
            parts = [problem.select(slice(*span)) for span in spans]
            for span, part, fit in zip(
                spans, parts, self._in_lanes(parts), strict=True
            ):
                # Many close quantiles make groups of too many sizes to compile each.
                unroll = not is_crowded or len(part.quantiles) == 1
                solved[span] = fit or self._jointly(part, unroll)
            solved = {span: solved[span] for span in pairwise(edges)}
            neighbours = zip(edges[1:-1], pairwise(solved.values()), strict=True)
            crossed = [
                edge
                for edge, (low, high) in neighbours
                if problem.non_crossing and (low.trend[:, -1] > high.trend[:, 0]).any()
            ]
            if not crossed:
                return _side_by_side(list(solved.values()))
            edges = [edge for edge in edges if edge not in crossed]

    def _jointly(self, problem: Problem, unroll: bool = True) -> Solution:
        if not self.uses_osqp and stack.suits(problem):
            (fit,) = stack.solve([problem], self.tol, self.max_iter)
            if fit is not None:
                return fit
        scaled = rescale(problem)
        if self.uses_osqp:
            from .osqp_engine import OSQPEngine  # importing OSQP is slow

            engine = self._memory.setdefault(tuple(problem.quantiles), OSQPEngine())
            solve = engine.solve if self.engine == "osqp" else engine.solve_alone
            result = solve(scaled, self.tol, self.max_iter)
        else:
            result = interior_point.solve(scaled, self.tol, self.max_iter, unroll)
        return _in_original_units(problem, scaled, result)

    def _unpenalised(self, problem: Problem) -> Solution:
        """Fit each position by itself, and bridge gaps with straight lines."""
        alone = replace(problem, order=0, jump_weights=None, non_crossing=False)
        fit = self._in_groups(alone)
        trend = problem.bridged(fit.trend)
        trend = np.maximum.accumulate(trend, axis=1)  # only rounding makes them cross
        jumps = jumps_of(trend, problem.positions(), problem.order)
        knots = abs(jumps) > 1e-13 * 2**problem.order * abs(trend).max()
        n_knots = count_knots(knots, problem.supported)
        return replace(fit, trend=trend, jumps=jumps, knots=knots, n_knots=n_knots)

    def _through_the_data(self, problem: Problem, n_supported: int) -> Solution:
        """With too few positions to bend, fit the lowest polynomial that meets them."""
        J = len(problem.quantiles)
        lower = replace(problem, order=n_supported - 1, jump_weights=None)
        fit = self._jointly(lower.with_lam(np.inf))
        jumps = np.zeros((problem.n_jumps, J))
        return replace(
            fit,
            jumps=jumps,
            knots=jumps > 0,
            n_knots=np.zeros(J, int),
            penalty=np.zeros(J),
        )


def _side_by_side(parts: list[Solution]) -> Solution:
    """Join the solutions for successive quantiles."""
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
        for name in ("trend", "jumps", "knots", "n_knots", "loss", "penalty")
    }
    return Solution(
        **joined,
        gap=max(part.gap for part in parts),
        n_iter=max(part.n_iter for part in parts),
        converged=all(part.converged for part in parts),
    )


def _first_edges(problem: Problem) -> tuple[list[int], bool]:
    """Split the quantiles, except between a few so close that they usually cross.

    Also tell whether a long run of them is close. Such a run is split too, since a
    group costs the cube of its size.
    """
    tau = problem.quantiles
    middle = (tau[1:] + tau[:-1]) / 2
    apart = np.diff(tau) > 0.3 * np.sqrt(middle * (1 - middle))
    run = np.cumsum(np.r_[0, apart | (not problem.non_crossing)])
    crowded = np.bincount(run)[run[1:]] > _LARGEST_FIRST_GROUP
    inner = np.flatnonzero(crowded | (np.diff(run) > 0)) + 1
    return [0, *inner.tolist(), len(tau)], bool(crowded.any())


def _in_original_units(problem: Problem, scaled: Scaled, result: Iterate) -> Solution:
    # The loss comes before the centre is added back, which may cost digits.
    trend = result.trend * scaled.scale
    if result.converged and _is_constant(scaled):
        trend[:] = 0
    coef = None if result.coef is None else result.coef * scaled.scale
    loss = total_loss(problem.less(coef), trend, scaled.centre)
    trend += scaled.centre
    jumps = result.jumps * scaled.scale
    supported = problem.supported
    if result.converged and _meets_every_reading(problem, supported):
        observed = problem.observed
        trend[supported] = problem.y.reshape(len(observed), -1)[observed]
        loss[:] = 0
    for j in range(1, trend.shape[1]):  # only rounding makes them cross
        np.maximum(trend[:, j], trend[:, j - 1], out=trend[:, j])
    shares = scaled.weighted(np.abs(jumps.T))
    return Solution(
        trend=trend,
        jumps=jumps,
        knots=result.knots,
        n_knots=count_knots(result.knots, supported),
        loss=loss,
        penalty=np.minimum(problem.lam, scaled.largest_lam) * shares.sum(axis=1),
        gap=result.gap,
        n_iter=max(result.n_iter, 1),
        converged=result.converged,
        coef=coef,
    )


def _is_constant(scaled: Scaled) -> bool:
    return scaled.pull is None and not np.count_nonzero(scaled.y)


def _meets_every_reading(problem: Problem, supported: ndarray) -> bool:
    """Tell whether the trend is the data itself, which can then be copied exactly."""
    n_supported = int(np.count_nonzero(supported))
    free = not problem.lam.any() or n_supported <= problem.order + 1
    return free and problem.pull is None and problem.observed.sum() == n_supported
