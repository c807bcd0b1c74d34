"""What both engines take and return."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    """One trend-filtering problem, on sorted positions in units of the median step.

    Minimise, over trends ``theta[:, j]`` that rise with j if `non_crossing`, the sum of

    - ``weights * loss(y - theta[node, j])`` over the readings that are not NaN,
    - ``lam[j] * jump_weights * |jump|`` over the n - order - 1 jumps,
    - ``pull * (theta[:, j] - anchor[:, j])**2 / 2`` over the positions.

    With a `background`, which needs one quantile, ``(coef - taken) @ background`` comes
    off y as well, and the minimum is over `coef` too.

    The loss is the check loss at ``quantiles[j]``, or half the square if `squared`.
    Fields left at None take no memory, which matters for very long series.
    """

    y: ndarray  # (m,), or (m, J) if each trend has readings of its own
    quantiles: ndarray  # (J,), rising
    lam: ndarray  # (J,)
    order: int
    x: ndarray | None = None  # (n,), rising; None for 0, 1, 2, ...
    node: ndarray | None = None  # (m,), sorted; None for one reading per position
    weights: ndarray | None = None  # (m,)
    non_crossing: bool = True
    squared: bool = False
    jump_weights: ndarray | None = None  # (n - order - 1,) or that by J, positive
    pull: ndarray | None = None  # (n,) the weight of the quadratic term
    anchor: ndarray | None = None  # (n, J) the centre of the quadratic term
    breaks: ndarray | None = None  # rising positions at which the trend starts afresh
    background: ndarray | None = None  # (P, m)
    taken: ndarray | None = None  # (P,) how much of it has come off y already
    spread: float = 0.0  # of the whole series, in case this piece of it is flat

    @property
    def n(self) -> int:
        """The number of distinct positions."""
        return len(self.y) if self.node is None else int(self.node[-1]) + 1

    @property
    def n_jumps(self) -> int:
        return max(self.n - self.order - 1, 0)

    @property
    def tails(self) -> ndarray:
        """How far each quantile is from 0 or 1, whichever is nearer."""
        return np.minimum(self.quantiles, 1 - self.quantiles)

    @property
    def mean_weight(self) -> float:
        weights = self.weights
        return 1.0 if weights is None else float(weights.mean(where=self.observed))

    def reading_weights(self) -> ndarray:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def positions(self) -> ndarray:
        return np.arange(self.n, dtype=float) if self.x is None else self.x

    @cached_property
    def observed(self) -> ndarray:
        """Flags of the readings that count."""
        known = ~np.isnan(self.y if self.y.ndim == 1 else self.y[:, 0])
        return known if self.weights is None else known & (self.weights > 0)

    @cached_property
    def supported(self) -> ndarray:
        """Flags of the positions where a reading or the quadratic term acts."""
        held = self.observed
        if self.node is not None:
            held = np.bincount(self.node[held], minlength=self.n) > 0
        return held if self.pull is None else held | (self.pull > 0)

    def at_readings(self, values: ndarray) -> ndarray:
        """Repeat values given by position for each reading."""
        return values if self.node is None else values[self.node]

    def nodes(self) -> ndarray:
        """Return the position of each reading, by number."""
        return self.at_readings(np.arange(self.n))

    def explained(self, coef: ndarray | None) -> Any:
        """Return how much of each reading the background stands for."""
        if coef is None or self.background is None:
            return 0.0
        return (coef - (0 if self.taken is None else self.taken)) @ self.background

    def less(self, coef: ndarray | None) -> "Problem":
        """Return the same problem, with so much of the background taken off y."""
        if self.background is None:
            return self
        return replace(self, y=self.y - self.explained(coef), taken=coef)

    def with_lam(self, lam: float | ndarray) -> "Problem":
        return replace(self, lam=np.full(len(self.quantiles), lam, dtype=float))

    def only(self, readings: ndarray) -> "Problem":
        """Treat all but the flagged readings as missing."""
        return replace(self, y=np.where(readings, self.y, np.nan))

    def bridged(self, trend: ndarray) -> ndarray:
        """Return trends of shape (n, J) that cross each gap in a straight line."""
        x, held = self.positions(), self.supported
        return np.column_stack([np.interp(x, x[held], one[held]) for one in trend.T])

    def select(self, trends: slice) -> "Problem":
        """Return the problem of some adjacent quantiles."""

        def part(values: ndarray | None) -> ndarray | None:
            return values if values is None or values.ndim == 1 else values[:, trends]

        return replace(
            self,
            y=self.y if self.y.ndim == 1 else self.y[:, trends],
            quantiles=self.quantiles[trends],
            lam=self.lam[trends],
            jump_weights=part(self.jump_weights),
            anchor=part(self.anchor),
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """The trends of a `Problem`, and how well they solve it."""

    trend: ndarray  # (n, J)
    knots: ndarray  # (n_jumps, J) flags: jump i spans positions i to i + order + 1
    n_knots: ndarray  # (J,), less those that a gap in the readings makes redundant
    loss: ndarray  # (J,)
    penalty: ndarray  # (J,), from the jumps: differencing again would add lam * eps
    gap: float  # between the objective and a lower bound, relative
    n_iter: int
    converged: bool
    jumps: ndarray | None = None  # (n_jumps, J); not kept for a windowed series
    swamped: bool = False  # the trend follows outliers so large that digits are lost
    coef: ndarray | None = None  # (P,) of the background

    @property
    def objective(self) -> float:
        """Loss plus penalty, without the quadratic term."""
        return float(self.loss.sum() + self.penalty.sum())


def bending_length(lam: Any, pull: Any, order: Any) -> Any:
    """Return over how many steps a trend bends, if `pull` is tail times weight."""
    return (lam / pull) ** (1 / (order + 1))


def total_loss(problem: Problem, trend: ndarray, centre: float = 0.0) -> ndarray:
    """Return the summed loss of each of the trends ``centre + trend``, (n, J)."""
    residual = (problem.y.T - centre) - problem.at_readings(trend).T
    if problem.squared:
        losses = 0.5 * residual**2
    else:
        losses = residual * (problem.quantiles[:, None] - (residual < 0))
    if problem.weights is not None:
        losses *= problem.weights
    return np.fmax(losses, 0, out=losses).sum(axis=1)  # a missing reading costs nothing


def jumps_of(trend: ndarray, x: ndarray, order: int) -> ndarray:
    """Difference trends of shape (n, J) as the penalty does."""
    for a in range(1, order + 1):
        trend = np.diff(trend, axis=0) * (a / (x[a:] - x[:-a]))[:, None]
    return np.diff(trend, axis=0)


def count_knots(knots: ndarray, supported: ndarray) -> ndarray:
    """Count the knots of each trend, as degrees of freedom.

    Where no reading holds the trend and every jump that touches the position is a
    knot, the trend can slide at no cost until one of them vanishes.
    """
    counts = np.array([np.count_nonzero(column) for column in knots.T])
    K = len(supported) - len(knots)
    loose = ~supported[K : len(knots)]
    if np.count_nonzero(loose):
        loose = np.flatnonzero(loose)
        counts -= np.logical_and.reduce([knots[loose + a] for a in range(K + 1)]).sum(0)
    return counts
