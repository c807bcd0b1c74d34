"""The caller's data as a set of series on shared positions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .._fitting.layout import Layout, lay_out
from .._solver import Problem
from .messages import warn
from .positions import Positions, locate_breaks, resolve_positions, to_length
from .tables import Table, check_weights


@dataclass(frozen=True, eq=False)
class SeriesSet:
    """Checked readings, with one series to a row, in the caller's order."""

    values: ndarray
    weights: ndarray | None  # of the same shape
    positions: Positions | None  # None for 0, 1, 2, ...
    layout: Layout
    axis: int
    names: pd.Index

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_time(self) -> bool:
        return self.positions is not None and self.positions.is_time

    @property
    def step(self) -> float | None:
        """The median step, if there are positions to measure it in."""
        located = self.positions
        if located is None or located.is_count or not np.ptp(located.values):
            return None
        return self.layout.step

    def problem(self, i: int, **fields: Any) -> Problem:
        """Pose series `i` with the given quantiles, lam, order and so on."""
        layout, weights = self.layout, self.weights
        return Problem(
            y=layout.arrange(self.values[i]),
            x=layout.x,
            node=layout.node,
            weights=None if weights is None else layout.arrange(weights[i]),
            **fields,
        )

    def in_steps(self, length: Any, name: str) -> float:
        """Convert a length in the units of the positions, or a duration."""
        return to_length(length, self.is_time, name) / self.layout.step

    def located(self) -> Positions:
        return self.positions or resolve_positions(None, None, self.values.shape[1])

    def length_of(self, steps: float) -> str:
        """Spell a number of steps as a user would pass it."""
        length = float(f"{steps * self.layout.step:.2g}")
        return f"'{length:g}s'" if self.is_time else f"{length:g}"

    def first_at_or_after(self, breaks: pd.Index) -> ndarray:
        """Return the distinct position, by number, at which each break takes effect."""
        located = self.located()
        return np.unique(
            np.searchsorted(np.unique(located.values), locate_breaks(breaks, located))
        )

    def usable(self) -> list[int]:
        """List the series that have readings, and warn about the others."""
        counted = True if self.weights is None else self.weights > 0
        highest = np.fmax.reduce(self.values, axis=1, where=counted, initial=-np.inf)
        usable = highest > -np.inf
        if not usable.all():
            warn(
                f"{self.describe(np.flatnonzero(~usable).tolist())} of X: no readings, "
                "so the result there is NaN."
            )
        return np.flatnonzero(usable).tolist()

    def describe(self, indices: Sequence[int]) -> str:
        """Name some series for a message."""
        shown = ", ".join(map(repr, self.names[list(indices[:5])].tolist()))
        more = f" and {len(indices) - 5} more" if len(indices) > 5 else ""
        return f"{('Column', 'Row')[self.axis]}{'s' * (len(indices) > 1)} {shown}{more}"

    def one(self, i: int) -> "SeriesSet":
        weights = None if self.weights is None else self.weights[[i]]
        values, names = self.values[[i]], self.names[[i]]
        return replace(self, values=values, weights=weights, names=names)

    def as_table(self, trends: ndarray) -> ndarray:
        """Lay (series, length, trends) out like X, a column's trends side by side."""
        by_row = trends if self.axis else trends.swapaxes(0, 1)
        return by_row.reshape(len(by_row), -1)


def gather_series(table: Table, axis: int, positions: Any, weights: Any) -> SeriesSet:
    """Cut a table into the series that run along `axis`."""
    values = table.values if axis else table.values.T
    weights = check_weights(weights, table.values.shape, axis=axis)
    if weights is not None:
        weights = np.broadcast_to(weights if axis else weights.T, values.shape)
    labels, names = table.labels(axis), table.labels(1 - axis)
    located, layout = None, Layout()
    if positions is not None or has_labels(labels):
        located = resolve_positions(positions, labels, values.shape[1])
        layout = lay_out(located.values)
    names = pd.RangeIndex(len(values)) if names is None else names
    return SeriesSet(values, weights, located, layout, axis, names)


def has_labels(labels: pd.Index | None) -> bool:
    """Tell labels of the caller's own from none, or pandas' default."""
    if isinstance(labels, pd.RangeIndex):
        return (labels.start, labels.step) != (0, 1)
    return labels is not None
