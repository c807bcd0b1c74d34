"""A problem as the engines see it: centred, scaled, and without missing readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from .._kernels.endpoints import location_and_spread
from .problem import Problem, bending_length

_SAMPLE_SIZE = 4096  # readings: enough for a centre and a scale, and quick to sort
# Far past any lam that still allows a knot, yet its square is far from overflow.
LARGEST_LAM = 1e40


@dataclass(frozen=True, eq=False)
class Scaled:
    """Check-loss readings of spread about 1 and weight about 1, plus a quadratic term.

    Squared loss is folded into the quadratic term, and then there are no readings.
    """

    x: ndarray  # (n,)
    y: ndarray  # (1 or J, m)
    weights: ndarray  # (m,)
    node: ndarray | None  # (m,)
    quantiles: ndarray  # (J,)
    lam: ndarray  # (J,), positive
    jump_weights: ndarray | None  # broadcasts to (J, n_jumps)
    order: int
    pull: ndarray | None  # (n,)
    anchor: ndarray | None  # (J, n)
    level: ndarray  # (J,), the best constant trends, roughly
    centre: float
    scale: float
    largest_lam: float  # in the original units; a larger lam is read as this
    background: ndarray | None = None  # (P, m)

    def weighted(self, by_jump: ndarray) -> ndarray:
        """Multiply values of shape (J, n_jumps) by the jumps' weights."""
        return by_jump if self.jump_weights is None else by_jump * self.jump_weights

    @property
    def n_jumps(self) -> int:
        return len(self.x) - self.order - 1

    @cached_property
    def typical_length(self) -> ndarray:
        """Roughly how many positions lie between knots, for each trend."""
        tail = np.minimum(self.quantiles, 1 - self.quantiles)
        length = bending_length(self.lam, tail, self.order)
        return np.minimum(np.maximum(length, 1), len(self.x))


@dataclass(frozen=True, eq=False)
class Iterate:
    """An engine's answer, in the units of a `Scaled` problem."""

    trend: ndarray  # (n, J)
    jumps: ndarray  # (n_jumps, J)
    duals: ndarray  # (n_jumps, J), as fractions of their bounds
    knots: ndarray  # (n_jumps, J)
    gap: float
    n_iter: int
    converged: bool
    coef: ndarray | None = None  # (P,)


def rescale(problem: Problem) -> Scaled:
    """Return the same problem with readings and weights scaled to about 1."""
    y, weights, node = _counted_readings(problem)
    assert problem.pull is None or problem.anchor is not None
    known = y[0] if y.size or problem.anchor is None else problem.anchor[:, 0]
    sample, least = sorted_sample(known), least_scale(problem)
    # The scale ignores the outer 1%.
    centre, scale, _ = location_and_spread(np.array(known), sample, least)
    level = (sample[(problem.quantiles * len(sample)).astype(int)] - centre) / scale
    y = np.subtract(y, centre, order="C") / scale
    typical = 1.0 if problem.weights is None else typical_weight(weights)
    weights = weights / typical
    unit = typical * scale ** (2 if problem.squared else 1)  # of the objective
    pull = anchor = None
    if problem.pull is not None and problem.anchor is not None:
        pull = problem.pull * (scale**2 / unit)
        anchor = np.ascontiguousarray((problem.anchor.T - centre) / scale)
    if problem.squared:
        pull, anchor = _fold_squares(problem, y, weights, node, pull, anchor)
        y, weights, node = np.empty((1, 0)), np.empty(0), None
    lam = np.minimum(problem.lam * (scale / unit), LARGEST_LAM)
    if not lam.all():
        lam[lam == 0] = _vanishing_lam(problem)
    background = problem.background
    if background is not None:
        background = np.compress(problem.observed, background, axis=1)
    return Scaled(
        x=problem.positions(),
        y=y,
        weights=weights,
        node=node,
        quantiles=problem.quantiles,
        lam=lam,
        jump_weights=None if problem.jump_weights is None else problem.jump_weights.T,
        order=problem.order,
        pull=pull,
        anchor=anchor,
        level=level,
        centre=centre,
        scale=scale,
        largest_lam=LARGEST_LAM * unit / scale,
        background=background,
    )


def _counted_readings(problem: Problem) -> tuple[ndarray, ndarray, ndarray | None]:
    y, node = np.atleast_2d(problem.y.T), problem.node
    weights, counted = problem.reading_weights(), problem.observed
    if counted.all():
        return y, weights, node
    node = np.flatnonzero(counted) if node is None else node[counted]
    return y[:, counted], weights[counted], node


def sorted_sample(values: ndarray) -> ndarray:
    return np.sort(values[..., :: values.shape[-1] // _SAMPLE_SIZE + 1])


def least_scale(problem: Problem) -> float:
    return 1e-3 * problem.spread


def typical_weight(weights: ndarray) -> float:
    """Return the mean weight, leaving out the few huge ones that pin a trend."""
    sample = sorted_sample(weights)
    kept = sample[: len(sample) - min(16, len(sample) // 2)]
    return float(kept.mean()) if kept.size else 1.0


def _fold_squares(
    problem: Problem,
    y: ndarray,
    weights: ndarray,
    node: ndarray | None,
    pull: ndarray | None,
    anchor: ndarray | None,
) -> tuple[ndarray, ndarray]:
    node = np.arange(problem.n) if node is None else node
    total = np.bincount(node, weights, problem.n)
    moment = np.array([np.bincount(node, weights * row, problem.n) for row in y])
    if pull is not None:
        total, moment = total + pull, moment + pull * anchor
    return total, moment / np.where(total > 0, total, 1.0)


def _vanishing_lam(problem: Problem) -> float:
    """Stand in for lam = 0: too small to leave the data, enough to bridge its gaps."""
    step = 1.0 if problem.x is None else np.diff(problem.x).min(initial=1.0)
    lightest = 1.0
    if problem.weights is not None and problem.observed.any():
        weights = problem.weights[problem.observed]
        lightest = weights.min() / weights.mean()
    margin = 1e-9 if problem.squared else 1e-3
    return margin * problem.tails.min() * lightest * (step / 2) ** problem.order
