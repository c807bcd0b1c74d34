"""The problem as a sparse quadratic programme in chain form.

The differences of each trend are variables, tied by first-order equations, so no
ill-conditioned high-order difference matrix appears. Difference a is multiplied by
``length**a``, which makes those variables about as large as the trend; jumps converge
fastest when multiplied by ``length**(order + 0.5)``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse

from .scaled import Scaled

# Keeps OSQP's residuals, which are relative to the largest cost, meaningful.
_LARGEST_COST = 1e6


class Point(NamedTuple):
    """An iterate of the programme, with a row for each trend."""

    trend: ndarray
    jumps: ndarray
    duals: ndarray  # of the jumps, as fractions of their bounds
    readings: ndarray  # their duals, between (quantile - 1) and quantile times weight
    crossing: ndarray  # the net multiplier of the non-crossing constraints
    coef: ndarray | None  # of the background


@dataclass(frozen=True, eq=False)
class Chain:
    """The layout of the programme, for one typical `length` of each trend.

    Each trend has a block of variables: its differences 0 to order, the rising and
    the falling parts of its jumps, and how far it lies above each reading. Its block
    of rows holds the chain's equations, the signs of the last three kinds of
    variable, and the readings. The non-crossing rows come after all the blocks, and
    so do the variables for a background.
    """

    problem: Scaled
    lengths: ndarray  # (J,)

    def matrices(self) -> tuple[sparse.csc_matrix, sparse.csc_matrix]:
        """Return P and A, which depend on neither the readings nor lam."""
        n, J = len(self.problem.x), len(self.lengths)
        blocks = self._blocks
        trend = sparse.eye(n, blocks[0].shape[1])
        crossing = sparse.kron(_difference(J), trend)
        A = sparse.vstack([sparse.block_diag(blocks), crossing])
        curvature = np.zeros((J, blocks[0].shape[1]))
        if self.problem.pull is not None:
            curvature[:, :n] = self.problem.pull
        if (background := self.problem.background) is not None:
            columns = np.pad(
                -background.T, [(A.shape[0] - background.shape[1], 0), (0, 0)]
            )
            A = sparse.hstack([A, columns])
            curvature = np.append(curvature, np.zeros(len(background)))
        P = sparse.csc_matrix(sparse.diags(curvature.ravel()))
        return P, sparse.csc_matrix(A)

    def vectors(self) -> tuple[ndarray, ndarray, ndarray]:
        """Return q, l and u."""
        problem = self.problem
        n, m, J = len(problem.x), len(problem.weights), len(self.lengths)
        at_positions = np.bincount(self.nodes(), problem.weights, n)
        cost = np.zeros((J, self._n_differences))
        cost[:, :n] = -np.outer(problem.quantiles, at_positions)
        if problem.pull is not None:
            cost[:, :n] -= problem.pull * problem.anchor
        per_jump = self.jump_costs()
        cost = np.hstack([cost, per_jump, per_jump, np.tile(problem.weights, (J, 1))])
        n_equations = self._n_differences - problem.order - 1
        lower = np.zeros((J, n_equations + 2 * problem.n_jumps + 2 * m))
        lower[:, lower.shape[1] - m :] = -problem.y
        upper = np.full_like(lower, np.inf)
        upper[:, :n_equations] = 0
        room = np.zeros((J - 1) * n)
        if problem.background is not None:
            cost = np.append(
                cost, -problem.quantiles * (problem.background @ problem.weights)
            )
        return cost.ravel(), np.append(lower, room), np.append(upper, room + np.inf)

    def read(self, primal: ndarray, dual: ndarray) -> Point:
        problem, J = self.problem, len(self.lengths)
        n, n_jumps, start = len(problem.x), problem.n_jumps, self._n_differences
        variables = primal.reshape(J, -1)
        rising, falling = np.hsplit(variables[:, start : start + 2 * n_jumps], 2)
        start -= problem.order + 1
        multipliers, room = np.split(dual, [len(dual) - (J - 1) * n])
        multipliers = multipliers.reshape(J, -1)
        up, down = np.hsplit(multipliers[:, start : start + 2 * n_jumps], 2)
        above = multipliers[:, multipliers.shape[1] - len(problem.weights) :]
        apart = np.pad(np.maximum(-room, 0).reshape(J - 1, n), [(1, 1), (0, 0)])
        return Point(
            trend=variables[:, :n],
            jumps=(rising - falling) * self.jump_units(),
            duals=(up - down) / (2 * self.jump_costs()),
            readings=np.outer(problem.quantiles, problem.weights) + above,
            crossing=apart[:-1] - apart[1:],
            coef=None
            if problem.background is None
            else primal[-len(problem.background) :],
        )

    def equations(self, j: int) -> sparse.spmatrix:
        """Return the chain's equations, on trend j's differences and rising jumps."""
        n_rows = self._n_differences - self.problem.order - 1
        return self._blocks[j][:n_rows, : self._n_differences + self.problem.n_jumps]

    @cached_property
    def _blocks(self) -> list[sparse.csr_matrix]:
        return [self._block(length).tocsr() for length in self.lengths]

    @property
    def _n_differences(self) -> int:
        return sum(len(self.problem.x) - a for a in range(self.problem.order + 1))

    def nodes(self) -> ndarray:
        node = self.problem.node
        return np.arange(len(self.problem.weights)) if node is None else node

    def jump_units(self) -> ndarray:
        return self.lengths[:, None] ** -(self.problem.order + 0.5)

    def jump_costs(self) -> ndarray:
        problem = self.problem
        costs = problem.weighted(problem.lam[:, None] * self.jump_units())
        costs = np.minimum(costs, _LARGEST_COST)
        return np.broadcast_to(costs, (len(self.lengths), problem.n_jumps))

    def _block(self, length: float) -> sparse.spmatrix:
        x, K, n_jumps = self.problem.x, self.problem.order + 1, self.problem.n_jumps
        n, m = len(x), len(self.problem.weights)
        grid: list[list] = [[None] * (K + 3) for _ in range(K + 4)]
        for a in range(K):
            grid[a][a] = _difference(n - a)
            if a:
                spans = (x[a:] - x[:-a]) / a
                grid[a - 1][a] = sparse.diags(-spans / length)
        jumps, above = sparse.eye(n_jumps), sparse.eye(m)
        grid[K - 1][K], grid[K - 1][K + 1] = -jumps / length**0.5, jumps / length**0.5
        grid[K][K] = grid[K + 1][K + 1] = jumps
        grid[K + 2][K + 2] = grid[K + 3][K + 2] = above
        grid[K + 3][0] = -sparse.eye(n, format="csr")[self.nodes()]
        return sparse.bmat(grid)


def _difference(n: int) -> sparse.spmatrix:
    return sparse.csr_matrix(sparse.eye(n, k=1) - sparse.eye(n))[:-1]
