"""From positions in the caller's order and units to the solver's, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from .._solver import Problem


@dataclass(frozen=True, eq=False)
class Layout:
    """How readings map onto distinct sorted positions, counted in median steps.

    The defaults describe readings at 0, 1, 2, ..., at no cost in memory.
    """

    x: ndarray | None = None  # as in `Problem`
    node: ndarray | None = None  # as in `Problem`
    sorter: ndarray | None = None  # the caller's index of each sorted reading
    step: float = 1.0
    is_point: bool = False  # there is one position, and so no step

    def arrange(self, values: ndarray) -> ndarray:
        """Sort values given for each reading."""
        return values if self.sorter is None else values[self.sorter]

    def pose(
        self, y: ndarray, weights: ndarray | None, tau: float, lam: float, order: int
    ) -> Problem:
        """Return the problem of one quantile, for readings in the caller's order."""
        y, weights = self.arrange(y), None if weights is None else self.arrange(weights)
        return Problem(
            y, np.array([tau]), np.array([lam]), order, self.x, self.node, weights
        )

    def readings_at(self, position: int) -> Any:
        """Return the caller's index of the first reading at a distinct position."""
        first = position if self.node is None else np.searchsorted(self.node, position)
        return first if self.sorter is None else self.sorter[first]

    def restore(self, values: ndarray, into: ndarray | None = None) -> ndarray:
        """Turn values at the distinct positions into one for each of the readings."""
        values = values if self.node is None else values[self.node]
        if self.sorter is None and into is None:
            return values
        restored = np.empty_like(values) if into is None else into
        restored[slice(None) if self.sorter is None else self.sorter] = values
        return restored


def lay_out(positions: ndarray) -> Layout:
    """Sort finite positions, merge repeats, and measure them in median steps."""
    sorter = None
    if (positions[1:] < positions[:-1]).any():
        sorter = np.argsort(positions, kind="stable")
        positions = positions[sorter]
    moves, node = positions[1:] > positions[:-1], None
    if not moves.all():
        node = np.r_[0, np.cumsum(moves)]
        positions = positions[np.r_[True, moves]]
    if len(positions) == 1:
        return Layout(None, node, sorter, is_point=True)
    x, step = _in_steps(positions)
    return Layout(x, node, sorter, step)


def _in_steps(positions: ndarray) -> tuple[ndarray | None, float]:
    """Measure positions in steps; whole ones if only rounding says otherwise."""
    steps = np.diff(positions)
    rounding = 4 * np.spacing(max(abs(positions[0]), abs(positions[-1])))
    span = positions[-1] - positions[0]
    if np.ptp(steps) <= min(rounding, 0.1 * steps[0]):
        return None, float(span / len(steps))
    step = float(np.median(steps))
    whole = np.maximum(np.round(steps / step), 1)
    if (abs(steps - whole * step) <= np.minimum(rounding * whole, 0.1 * step)).all():
        return np.r_[0, np.cumsum(whole)], float(span / whole.sum())
    return (positions - positions[0]) / step, step
