"""The caller's data as a set of series on shared positions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._baseline.layout import Layout, lay_out
from ..._solver import Problem
from ..messages import warn
from .groups import split_rows
from .positions import Positions, resolve_positions
from .tables import Table, check_weights, has_labels


@dataclass(frozen=True, eq=False)
class SeriesSet:
    """Checked readings, with one channel to a row, in the caller's order.

    A channel is one series, or one for each group; they are numbered group by group.
    """

    values: ndarray
    weights: ndarray | None  # of the same shape
    positions: Positions | None  # None for 0, 1, 2, ...
    layouts: list[Layout]  # of each group, or the only one
    axis: int
    names: pd.Index  # of the channels
    groups: pd.Index | None = None
    passed: dict[int, ndarray] = field(default_factory=dict)  # as in `Table`
    background: ndarray | None = None  # (n_backgrounds, length), for every channel

    def __len__(self) -> int:
        return len(self.values) * len(self.layouts)

    @property
    def is_time(self) -> bool:
        return self.positions is not None and self.positions.is_time

    @property
    def is_count(self) -> bool:
        """Whether nothing gave positions, so that the readings are merely numbered."""
        return self.positions is None or self.positions.is_count

    @cached_property
    def steps(self) -> ndarray:
        """The median step of each group; NaN without positions to measure it in."""
        steps = [np.nan if one.is_point else one.step for one in self.layouts]
        return np.full(len(steps), np.nan) if self.is_count else np.array(steps)

    def layout(self, i: int) -> Layout:
        return self.layouts[i // len(self.values)]

    def length(self, i: int) -> int:
        rows = self.layout(i).sorter
        return self.values.shape[1] if rows is None else len(rows)

    def channel(self, i: int) -> int:
        return i % len(self.values)

    def rows(self, i: int) -> ndarray:
        """Return where along its channel series i lies, by rising position."""
        rows = self.layout(i).sorter
        return np.arange(self.values.shape[1]) if rows is None else rows

    def along(self, i: int) -> ndarray:
        """Return the rising positions of series i's readings."""
        if self.is_count:
            return np.arange(self.length(i), dtype=float)
        return self.located().values[self.rows(i)]

    def counted(self) -> ndarray:
        """Flag the readings that have a value, a weight and a known background."""
        counted = ~np.isnan(self.values)
        counted &= True if self.weights is None else self.weights > 0
        if self.background is not None:
            counted &= ~np.isnan(self.background).any(axis=0)
        return counted

    def problem(self, i: int, **fields: Any) -> Problem:
        """Pose series `i` with the given quantiles, lam, order and so on."""
        layout, weights, channel = self.layout(i), self.weights, self.channel(i)
        y = layout.arrange(self.values[channel])
        if self.background is not None:
            columns = layout.arrange(self.background.T).T
            y = np.where(np.isnan(columns).any(axis=0), np.nan, y)
            fields["background"] = np.nan_to_num(columns)
        return Problem(
            y=y,
            x=layout.x,
            node=layout.node,
            weights=None if weights is None else layout.arrange(weights[channel]),
            **fields,
        )

    def located(self) -> Positions:
        return self.positions or self._row_numbers

    @cached_property
    def _row_numbers(self) -> Positions:
        return resolve_positions(None, None, self.values.shape[1])

    def usable(self) -> list[int]:
        """List the series that have readings, and warn about the others."""
        values, weights = self.values, self.weights
        if self.groups is None and self.background is None:  # this needs no copy
            counted = True if weights is None else weights > 0
            usable = np.fmax.reduce(values, 1, where=counted, initial=-np.inf) > -np.inf
        else:
            counted = self.counted().T
            usable = np.ravel([one.arrange(counted).any(0) for one in self.layouts])
        if not usable.all():
            warn(
                f"{self.describe(np.flatnonzero(~usable).tolist())} of X: no readings, "
                "so the result there is NaN."
            )
        return np.flatnonzero(usable).tolist()

    def identify(self, indices: Sequence[int]) -> dict[str, pd.Index]:
        """Return the columns that name these series in a table of results."""
        groups, channels = np.divmod(np.array(indices, int), len(self.values))
        named = {"series": self.names[channels]}
        if self.groups is None:
            return named
        return {"group": self.groups[groups].to_flat_index()} | named

    def describe(self, indices: Sequence[int]) -> str:
        """Name some series for a message."""
        names = (
            map(repr, part.tolist()) for part in self.identify(indices[:5]).values()
        )
        shown = ", ".join(
            " of group ".join(one[::-1]) for one in zip(*names, strict=True)
        )
        more = f" and {len(indices) - 5} more" if len(indices) > 5 else ""
        return f"{('Column', 'Row')[self.axis]}{'s' * (len(indices) > 1)} {shown}{more}"

    def one(self, i: int) -> "SeriesSet":
        """Return series i alone; that of a group by rising position."""
        channel, located, layout = [self.channel(i)], self.positions, self.layout(i)
        rows = slice(None) if self.groups is None else self.rows(i)
        if self.groups is not None:
            layout = replace(layout, sorter=None)
            located = None if self.is_count else self.located().take(rows)
        pick = np.s_[channel[0] : channel[0] + 1, rows]
        weights = None if self.weights is None else self.weights[pick]
        return SeriesSet(
            self.values[pick],
            weights,
            located,
            [layout],
            self.axis,
            self.names[channel],
            background=None if self.background is None else self.background[:, rows],
        )

    def as_table(self, trends: ndarray, fill: float | None = None) -> ndarray:
        """Lay (channel, length, trends) out like X, a column's trends side by side.

        A column that passes through is as it came, or else all `fill`.
        """
        by_row = trends if self.axis else trends.swapaxes(0, 1)
        for index, values in self.passed.items():
            column = values[:, None] if fill is None else fill
            by_row = np.insert(by_row, index, column, axis=1)
        return by_row.reshape(len(by_row), by_row.shape[1] * by_row.shape[2])


def gather_series(
    table: Table, axis: int, positions: Any, weights: Any, is_part: bool = False
) -> SeriesSet:
    """Cut a table into the series that run along `axis`, or into parts of them."""
    values = table.values if axis else table.values.T
    weights = check_weights(weights, table.values.shape, axis=axis, allow_none=is_part)
    if weights is not None:
        weights = np.broadcast_to(weights if axis else weights.T, values.shape)
    located, names = locate(table, axis, positions), table.labels(1 - axis)
    names = pd.RangeIndex(len(values)) if names is None else names
    x = None if located is None or located.is_count else located.values
    if table.groups is None:
        keys, layouts = None, [Layout() if x is None else lay_out(x)]
    else:
        keys, layouts = split_rows(table.groups, x)
    return SeriesSet(values, weights, located, layouts, axis, names, keys, table.passed)


def locate(
    table: Table, axis: int, positions: Any = None, any_order: bool = False
) -> Positions | None:
    labels, length = table.labels(axis), table.values.shape[axis]
    if positions is None and (labels is None or not has_labels(labels)):
        return None
    if positions is None and table.is_numbered:
        return Positions(np.arange(length, dtype=float), False, labels, True)
    return resolve_positions(
        positions, labels, length, any_order or table.groups is not None
    )
