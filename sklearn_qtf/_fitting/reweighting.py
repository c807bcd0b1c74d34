"""SirQR: selective iteratively reweighted quantile regression (Liu et al., 2014)."""

from dataclasses import dataclass, replace

import numpy as np

from .._solver import Problem, Solution, Solver, solve_tamed

_PENALTY_WEIGHT = 1e-4  # the first weight of every row, which the penalty's rows keep
_STOP = 1e-5
_LARGEST_EXPONENT = 10.0


@dataclass(frozen=True, eq=False)
class ReweightedSolution(Solution):
    """`n_iter` counts the fits, and `gap` is the mean depth of the readings under the
    last one, relative to the spread of the series."""


@dataclass(frozen=True, eq=False)
class SirQR:
    """Refits order 0 to the readings at or under the last fit, until none is under."""

    solver: Solver
    threshold: float
    max_rounds: int

    def fresh(self) -> "SirQR":
        return replace(self, solver=self.solver.fresh())

    def __call__(self, problem: Problem) -> Solution:
        return solve_tamed(self._reweight, problem)

    def many(self, problems: list[Problem]) -> list[Solution]:
        return [self.fresh()(problem) for problem in problems]

    def _reweight(self, problem: Problem) -> Solution:
        observed = problem.observed
        prior = observed * (1.0 if problem.weights is None else problem.weights)
        spread = _spread(problem.y[observed])
        later = problem.with_lam(problem.lam * _PENALTY_WEIGHT)
        for t in range(1, self.max_rounds + 1):
            fit = _bridged(problem, self.solver(problem))
            residual = (problem.y - problem.at_readings(fit.trend[:, 0])) / spread
            low = observed & (residual < self.threshold)
            depth = abs(residual[low].sum())
            gap = depth / observed.sum()
            if gap < _STOP:
                break
            boost = np.exp(np.minimum(t * abs(residual) / depth, _LARGEST_EXPONENT))
            # The paper's 1e-10 for the other readings is below any solver's tolerance.
            problem = replace(later, weights=np.where(low, prior * boost, 0.0))
        fit = replace(fit, n_iter=t, gap=gap, converged=fit.converged and gap < _STOP)
        return ReweightedSolution(**vars(fit))


def _spread(y: np.ndarray) -> float:
    low, high = np.quantile(y, [0.05, 0.95])
    return float(high - low or np.ptp(y) or 1.0)


def _bridged(problem: Problem, fit: Solution) -> Solution:
    """Cross each gap in a straight line, one of the monotone paths that all tie."""
    x, held = problem.positions(), problem.supported
    return replace(fit, trend=np.interp(x, x[held], fit.trend[held, 0])[:, None])
