"""SirQR: selective iteratively reweighted quantile regression (Liu et al., 2014)."""

from dataclasses import dataclass, replace

import numpy as np

from .._solver import Problem, Solution, Solver, find_outliers, solve_clipped

_PENALTY_WEIGHT = 1e-4  # the first weight of every row, which the penalty's rows keep
_STOP = 1e-5  # of the spread: the mean depth under the fit that counts as none
_LARGEST_EXPONENT = 10.0  # of a weight, so that the solver can still resolve the others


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
        return solve_clipped(lambda clipped: self._reweight([clipped])[0], problem)

    def width(self, problem: Problem) -> int:
        return self.solver.width(problem)

    def many(self, problems: list[Problem]) -> list[Solution]:
        if any(self.width(one) == 1 or find_outliers(one.y) for one in problems):
            return [self.fresh()(problem) for problem in problems]
        return self._reweight(problems)

    def _reweight(self, problems: list[Problem]) -> list[Solution]:
        """Take the problems through their rounds together, to solve them in batches."""
        pending, fits = dict(enumerate(problems)), {}
        spreads = [_spread(one.y[one.observed]) for one in problems]
        for t in range(1, self.max_rounds + 1):
            posed = list(pending.values())
            # A problem alone keeps its solver, and with OSQP its factorisation.
            found = self.solver.many(posed) if posed[1:] else map(self.solver, posed)
            for i, fit in zip(list(pending), found, strict=True):
                # Across a gap all monotone paths tie, so take the straight one.
                fit = replace(fit, trend=pending[i].bridged(fit.trend))
                fits[i], pending[i] = self._round(problems[i], fit, spreads[i], t)
                if fits[i].gap < _STOP:
                    del pending[i]
        return [fits[i] for i in range(len(problems))]

    def _round(
        self, problem: Problem, fit: Solution, spread: float, t: int
    ) -> tuple[Solution, Problem]:
        """Judge the fit of round t, and pose the next."""
        observed = problem.observed
        residual = (problem.y - problem.at_readings(fit.trend[:, 0])) / spread
        low = observed & (residual < self.threshold)
        depth = abs(residual[low].sum())
        gap = depth / observed.sum()
        fit = replace(fit, n_iter=t, gap=gap, converged=fit.converged and gap < _STOP)
        if gap >= _STOP:
            boost = np.exp(np.minimum(t * abs(residual) / depth, _LARGEST_EXPONENT))
            # The paper's 1e-10 for the other readings is below any solver's tolerance.
            weights = np.where(low, boost * problem.reading_weights(), 0.0)
            problem = replace(
                problem, lam=problem.lam * _PENALTY_WEIGHT, weights=weights
            )
        return ReweightedSolution(**vars(fit)), problem


def _spread(y: np.ndarray) -> float:
    low, high = np.quantile(y, [0.05, 0.95])
    return float(high - low or np.ptp(y) or 1.0)
