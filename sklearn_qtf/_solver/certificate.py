"""Turn OSQP's iterate into a trend and a true bound on how far it is from optimal.

ADMM meets its constraints only in the limit, and lam magnifies what is missing. So both
sides are projected, by sparse least squares, onto the equations of the chain: the trend
to get an objective, and the duals to get a lower bound. Nothing else is optimised here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse.linalg import splu

from .chain import Chain, Point
from .scaled import Iterate, Scaled

NEAR_BOUND = 0.98  # of its bound: a jump whose dual is this large may be a knot
_LEAST_BEND = 0.01  # of the largest bend: smaller ones are ADMM's error, not knots
_STIFF = 1e10  # the weight of a jump that is to stay zero
# How far each successive projection may move a dual that lies at its bound.
_SLACKS = 10.0 ** -np.arange(1, 7)


def certify(chain: Chain, point: Point) -> Iterate:
    """Return the trend nearest OSQP's that bends only where it allows, and its gap."""
    problem = chain.problem
    parts = [_Trend(chain, point, j) for j in range(len(problem.quantiles))]
    trend, jumps = map(np.array, zip(*(part.primal() for part in parts), strict=True))
    for j in range(1, len(trend)):  # a shift, unlike a maximum, adds no jump
        trend[j] += max((trend[j - 1] - trend[j]).max(), 0.0)
    cost = sum(map(_Trend.cost, parts, trend, jumps))
    bound = _best_bound([part.dual() for part in parts])
    gap = max(cost - bound, 0.0) / max(cost, 1e-7 * trend.size)
    knots = np.array(list(map(_knots, jumps, point.duals)))
    return Iterate(
        trend.T, jumps.T, point.duals.T, knots.T, float(gap), 0, False, point.coef
    )


@dataclass(frozen=True, eq=False)
class _Trend:
    """One quantile's share of the iterate."""

    chain: Chain
    point: Point
    j: int

    @property
    def problem(self) -> Scaled:
        return self.chain.problem

    @property
    def y(self) -> ndarray:
        y, coef = self.problem.y[min(self.j, len(self.problem.y) - 1)], self.point.coef
        return y if coef is None else y - coef @ self.problem.background

    @property
    def penalties(self) -> ndarray:
        """What a unit of each jump costs."""
        problem = self.problem
        lam = problem.lam[:, None] * np.ones(problem.n_jumps)
        return problem.weighted(lam)[self.j]

    def primal(self) -> tuple[ndarray, ndarray]:
        """Take the better of two projections, which trust OSQP's jumps less or more."""
        point, j, unit = self.point, self.j, self.chain.jump_units()[self.j]
        free = abs(point.duals[j]) > NEAR_BOUND
        wanted = np.where(point.jumps[j] * point.duals[j] > 0, point.jumps[j], 0) / unit
        ones, results = np.ones(len(self.problem.x)), []
        for stiffness in 1e-3, 1.0:
            weights = np.where(free, stiffness, _STIFF)
            forces = weights * wanted * free
            trend, jumps = self._nearest(ones, weights)(point.trend[j], forces)
            results.append((trend, np.where(free, jumps, 0) * unit))
        return min(results, key=lambda result: self.cost(*result))

    def cost(self, trend: ndarray, jumps: ndarray) -> float:
        problem = self.problem
        residual = self.y - trend[self.chain.nodes()]
        loss = problem.weights @ (
            residual * (problem.quantiles[self.j] - (residual < 0))
        )
        if problem.pull is not None and problem.anchor is not None:
            loss += problem.pull @ (trend - problem.anchor[self.j]) ** 2 / 2
        return float(loss + self.penalties @ abs(jumps))

    def dual(self) -> tuple[float, float, float]:
        """Project the duals with shrinking slack; return the best bound's terms."""
        problem, j, n = self.problem, self.j, len(self.problem.x)
        nodes, tau = self.chain.nodes(), problem.quantiles[j]
        high, low = tau * problem.weights, (tau - 1) * problem.weights
        penalties = self.penalties * self.chain.jump_units()[j]
        pull = np.zeros(n) if problem.pull is None else problem.pull
        anchor = np.zeros(n) if problem.anchor is None else problem.anchor[j]
        u, pull_dual = self.point.readings[j], pull * (anchor - self.point.trend[j])
        v, candidates = self.point.duals[j] * self.chain.jump_costs()[j], []
        for slack in _SLACKS:
            u, v = u.clip(low, high), v.clip(-penalties, penalties)
            of_u = (np.minimum(high - u, u - low) + slack * np.minimum(high, -low)) ** 2
            of_v = np.minimum(penalties - abs(v) + slack * penalties, 1e6) ** 2
            of_pull_dual = slack * pull
            force = np.bincount(nodes, u, n) + pull_dual + self.point.crossing[j]
            weights = np.bincount(nodes, of_u, n) + of_pull_dual
            nearest = self._nearest(weights, of_v)
            trend, jumps = nearest(force, -v)
            u, v = u - of_u * trend[nodes], v + of_v * jumps
            if problem.background is not None:
                u, v = self._balanced(nearest, u, v, of_u, of_v)
            pull_dual = pull_dual - of_pull_dual * trend
            excess = np.r_[1, u / high, u / low, abs(v) / penalties].max()
            quadratic = (pull_dual[pull > 0] ** 2 / pull[pull > 0]).sum() / 2
            candidates.append((u @ self.y + pull_dual @ anchor, quadratic, excess))
        return max(candidates, key=lambda one: _best_bound([one]))

    def _balanced(
        self, nearest: Callable, u: ndarray, v: ndarray, of_u: ndarray, of_v: ndarray
    ) -> tuple[ndarray, ndarray]:
        """Make the duals orthogonal to the background, within the chain's equations."""
        columns, n = self.problem.background, len(self.problem.x)
        nodes = self.chain.nodes()
        assert columns is not None
        fits = [nearest(np.bincount(nodes, of_u * one, n), 0 * v) for one in columns]
        trends, jumps = map(np.array, zip(*fits, strict=True))
        moves = of_u * (columns - trends[:, nodes])
        steps = np.linalg.lstsq(columns @ moves.T, columns @ u, rcond=None)[0]
        return u - steps @ moves, v - of_v * (steps @ jumps)

    def _nearest(self, weights: ndarray, of_jumps: ndarray) -> Callable:
        """Return what minimises ``weight * z**2 / 2 - force * z`` over the chain."""
        equations, n = self.chain.equations(self.j), len(weights)
        between = np.zeros(equations.shape[1] - n - len(of_jumps))
        curvature = sparse.diags(np.r_[weights, between, of_jumps])
        system = sparse.bmat([[curvature, equations.T], [equations, None]], "csc")
        factor = splu(system)

        def solve(on_trend: ndarray, on_jumps: ndarray) -> tuple[ndarray, ndarray]:
            right = np.r_[on_trend, between, on_jumps, np.zeros(equations.shape[0])]
            z = factor.solve(right)
            z += factor.solve(right - system @ z)
            return z[:n], z[n + len(between) : equations.shape[1]]

        return solve


def _best_bound(duals: list[tuple[float, float, float]]) -> float:
    """Shrink all the duals alike until they are feasible, and evaluate them.

    Each is its linear term, its quadratic term, and its worst ratio to a bound.
    """
    linear, quadratic, excess = np.array(duals).T
    bound = linear.sum() / excess.max() - quadratic.sum() / excess.max() ** 2
    return float(bound) if bound > 0 else 0.0  # no objective is negative


def _knots(jumps: ndarray, duals: ndarray) -> ndarray:
    """Flag the largest jump of each bend, which ADMM smears over its neighbours."""
    sizes = np.maximum(jumps * np.sign(duals), 0)
    sizes[sizes < 1e-12] = 0
    bend = np.cumsum(np.diff(np.sign(duals) * (sizes > 0), prepend=0) != 0)
    totals = np.bincount(bend, sizes)
    order = np.lexsort((-sizes, bend))
    knots = np.zeros(len(jumps), bool)
    knots[order[np.diff(bend[order], prepend=-1) > 0]] = True
    return knots & (totals[bend] > _LEAST_BEND * totals.max(initial=0))
