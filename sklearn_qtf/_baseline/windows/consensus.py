"""Consensus ADMM over overlapping windows (Brantley, Guinness and Chi, Algorithm 1).

Across an overlap, one window's share of the loss, the penalty and the quadratic term
fades out as the next one's fades in. The shares sum to one, so the windowed problem has
the optimum of the whole. Shares of one half would too, but their steps call for
multipliers as large as lam, and ADMM then stalls.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from ..._solver import Problem, Solution, Solver, piece
from ..parallel import Runner
from ..selection.scale import Bulk

_DEFAULT_GAMMA = 1.0  # the step of ADMM, for data of standard deviation 1
_OVER_RELAXATION = 1.5  # Boyd et al. (2011), section 3.4.3


@dataclass(frozen=True)
class Rule:
    """The step and the stopping rule, for data of mean 0 and standard deviation 1."""

    gamma: float | None = None
    eps_abs: float = 1e-3
    eps_rel: float = 1e-3
    max_rounds: int = 100


class Consensus:
    """The state of the iteration. Beyond the result, it holds only the overlaps."""

    def __init__(
        self,
        problem: Problem,
        windows: ndarray,
        bulk: Bulk,
        solver: Solver,
        runner: Runner,
    ) -> None:
        self.problem, self.windows, self.runner = problem, windows, runner
        self.solver, self.solvers = solver, [solver.fresh() for _ in windows]
        self.centre, self.scale = bulk.centre, bulk.spread
        width, J = windows[0, 1] - windows[1, 0], len(problem.quantiles)
        # Never quite zero, so that every jump keeps a penalty.
        angles = np.pi / 2 * (np.arange(width) + 0.5) / width
        rising = 0.001 + 0.998 * np.sin(angles) ** 2
        self.fade = np.array([1 - rising, rising])  # of the earlier and later window
        self.trend = np.empty((problem.n, J))
        self.knots = np.zeros((problem.n_jumps, J), bool)
        self.sides = np.empty((len(windows) - 1, 2, width, J))  # each window's values
        self.multipliers = np.zeros_like(self.sides)  # over gamma
        self.costs, self.norms = np.empty((2, len(windows)))
        self.residuals: list[tuple[float, float]] = []
        self.curvature = 0.0
        self.solved = True

    def run(self, rule: Rule) -> bool:
        """Iterate, leaving the consensus in `trend`; tell whether the rule was met."""
        gamma = rule.gamma or _DEFAULT_GAMMA
        self.curvature = gamma * self.problem.mean_weight / self.scale
        self._solve_windows(None)
        proposed = self.sides
        agreed, met = self._average(proposed), False
        for _ in self.runner.show(range(rule.max_rounds), None, "Rounds"):
            self.multipliers += proposed - agreed
            self.anchors = agreed - self.multipliers
            self._solve_windows(self.anchors)
            proposed = agreed + _OVER_RELAXATION * (self.sides - agreed)
            previous, agreed = agreed, self._average(proposed)
            primal = self._norm(self.sides - agreed)
            dual = gamma * self._norm(agreed - previous)
            self.residuals.append((primal, dual))
            floor = rule.eps_abs * np.sqrt(self.trend.size)
            met = primal < floor + rule.eps_rel * self.norms.max()
            met &= dual < floor + rule.eps_rel * gamma * self._norm(self.multipliers)
            if met:
                break
        for values, overlap in zip(agreed, self._overlaps(), strict=True):
            self.trend[overlap] = values[0]
        return bool(met)

    def close_seams(self) -> bool:
        """Turn each blend of two windows into one piecewise polynomial.

        It solves the overlap again, with a margin whose outer ends stay put, and tells
        whether every solve converged.
        """
        problem, trend, windows = self.problem, self.trend, self.windows
        overlap, stride = self.fade.shape[1], np.diff(windows[:, 0]).min()
        margin = min(overlap, stride - (overlap + 1) // 2)
        spans = np.column_stack([windows[1:, 0] - margin, windows[:-1, 1] + margin])
        spans, converged = spans.clip(0, problem.n), True
        for batch in spans[::2], spans[1::2]:  # only neighbours can meet
            tasks = ((self.solver.fresh(), _pinned(problem, trend, *s)) for s in batch)
            fits = self.runner.map(Solver.__call__, tasks, len(batch))
            for (start, stop), fit in zip(batch, fits, strict=True):
                free = ~_pins(problem, start, stop)
                trend[start:stop][free] = fit.trend[free]
                # Beside the pins, tiny jumps take up what is left of the disagreement.
                # They are no feature of the data, so there the windows' knots stand.
                inner = slice(margin // 2, len(fit.knots) - margin // 2)
                self.knots[start : start + len(fit.knots)][inner] = fit.knots[inner]
                converged &= fit.converged
        return converged

    def lower_bound(self) -> float:
        """Estimate the least objective from the windows' tangents at `trend`.

        It is a true bound once the dual residual vanishes.
        """
        final = np.array([self.trend[overlap] for overlap in self._overlaps()])[:, None]
        slopes = 2 * self.curvature * self.fade[..., None] * (self.anchors - self.sides)
        return float(self.costs.sum() + (slopes * (final - self.sides)).sum())

    def _overlaps(self) -> list[slice]:
        return list(map(slice, self.windows[1:, 0], self.windows[:-1, 1]))

    def _average(self, sides: ndarray) -> ndarray:
        # The multipliers' weighted sum is always zero, so they drop out of equation 7.
        return (self.fade[..., None] * sides).sum(axis=1, keepdims=True)

    def _norm(self, values: ndarray) -> float:
        return float(np.sqrt((2 * self.fade[..., None] * values**2).sum()) / self.scale)

    def _solve_windows(self, anchors: ndarray | None) -> None:
        count, width = len(self.windows), self.fade.shape[1]
        tasks = ((self.solvers[w], self._subproblem(w, anchors)) for w in range(count))
        self.solved = True
        results = self.runner.map(_solve_window, tasks, count, label="Windows")
        for w, (solver, fit) in enumerate(results):
            start, stop = self.windows[w]
            self.trend[start:stop] = fit.trend
            self.knots[start : start + len(fit.knots)] = fit.knots
            if w > 0:
                self.sides[w - 1, 1] = fit.trend[:width]
            if w < count - 1:
                self.sides[w, 0] = fit.trend[-width:]
            self.solvers[w], self.costs[w] = solver, fit.objective
            self.norms[w] = np.sqrt(((fit.trend - self.centre) ** 2).sum()) / self.scale
            self.solved &= fit.converged

    def _subproblem(self, w: int, anchors: ndarray | None) -> Problem:
        part, width = piece(self.problem, *self.windows[w]), self.fade.shape[1]
        share, pull = np.ones(part.n), np.zeros(part.n)
        anchor = np.full((part.n, len(part.quantiles)), self.centre)
        for seam, side, where in (w - 1, 1, slice(width)), (w, 0, slice(-width, None)):
            if 0 <= seam < len(self.sides):
                share[where] = self.fade[side]
                pull[where] = 2 * self.curvature * self.fade[side]
                anchor[where] = self.centre if anchors is None else anchors[seam, side]
        weights = part.at_readings(share) * part.reading_weights()
        part = replace(part, weights=weights, jump_weights=self._jump_shares(w, part))
        return part if anchors is None else replace(part, pull=pull, anchor=anchor)

    def _jump_shares(self, w: int, part: Problem) -> ndarray:
        """Fade the jumps that two windows hold; one that reaches further has one."""
        K, shares = part.order + 1, np.ones(part.n_jumps)
        fade = (self.fade[:, :-K] + self.fade[:, K:]) / 2
        if w > 0:
            shares[: fade.shape[1]] = fade[1]
        if w < len(self.sides):
            shares[-fade.shape[1] :] = fade[0]
        return shares if part.jump_weights is None else shares * part.jump_weights


def _solve_window(solver: Solver, problem: Problem) -> tuple[Solver, Solution]:
    """Return the solver too: on a cluster, its warm start comes back with it."""
    return solver, solver(problem)


def _pins(problem: Problem, start: int, stop: int) -> ndarray:
    """Flag the order + 1 positions at each end, unless the series ends there too."""
    pins, K = np.zeros(stop - start, bool), problem.order + 1
    pins[:K], pins[-K:] = start > 0, stop < problem.n
    return pins


def _pinned(problem: Problem, trend: ndarray, start: int, stop: int) -> Problem:
    """Pin the ends exactly, with readings too heavy for the penalty to move."""
    part, pins = piece(problem, start, stop), _pins(problem, start, stop)
    node = part.nodes()
    y = np.where(pins[node, None], trend[start:stop][node], part.y[:, None])
    near = np.convolve(pins, np.ones(2 * part.order + 3), "same")[1 : part.n] > 0
    step = min(np.diff(part.positions())[near].min(initial=1.0), 1.0)
    heavy = 4 * part.lam.sum() * (2 / step) ** part.order / part.tails.min()
    first = np.r_[True, np.diff(node) > 0]
    weights = np.where(pins[node], heavy * first, part.reading_weights())
    return replace(part, y=y, weights=weights)
