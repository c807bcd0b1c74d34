"""Chunks of a long series: one lam for them all, and the halos that join them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from .._series.fitted.record import Record
from .._series.input.positions import Positions
from .._series.input.roles import Metadata, interpret
from .._series.input.series_set import locate
from .._series.input.tables import Table, as_floats, axis_labels, take
from .._series.messages import warn
from .._solver import bending_length
from ._chunks import as_input, join_rows

# The influence of a reading fades about threefold with each knot that lies between.
_HALO_IN_LENGTHS = 48  # bending lengths, or about 16 knots
_LEAST_IN_LENGTHS = 8  # a shorter halo may leave a visible seam, and gets a warning
_LEAST_ROWS = 100  # of a halo, however supple the trend
_STEPS_KEPT = 201  # of each chunk: enough to find the median step of the whole series


@dataclass(frozen=True, eq=False)
class HaloPlan:
    """The halos and the lam of each chunk, from the whole series' lam and step."""

    record: Record
    lam: ndarray  # (n_columns, J)
    step: float | None
    overlap: int | None

    def lam_for(self, step: float) -> ndarray:
        """Return the same penalty for a chunk that counts in steps of its own."""
        if np.isnan(step) or self.step is None:
            return self.lam
        return self.lam * (self.step / step) ** self.record.orders[:, None]

    def head(self, rows: Any) -> Any:
        """Return as many of the first rows as the chunk before them needs."""
        return take(rows, slice(self._needed(rows, 1))).copy()

    def tail(self, rows: Any) -> Any:
        return take(
            rows, slice(max(len(rows) - self._needed(rows, -1), 0), None)
        ).copy()

    def pad(
        self, chunk: Any, before: list, after: list, ends: tuple
    ) -> tuple[Any, int]:
        """Return the chunk between its halos, and the row at which it starts.

        `ends` tells on which sides there is nothing beyond the edges given.
        """
        empty = take(chunk, slice(0))
        edges = join_rows([empty, *before]), join_rows([empty, *after])
        halos = self.tail(edges[0]), self.head(edges[1])
        live = self._lengths(chunk).any(axis=0)
        for halo, edge, is_end in zip(halos, edges, ends, strict=True):
            whole = is_end and len(halo) == len(edge) and len(halo) != self.overlap
            is_short = self._lengths(halo).sum(0) < _LEAST_IN_LENGTHS
            if not whole and is_short[live].any():
                warn(
                    f"A halo of {len(halo)} rows holds too few readings for this lam, "
                    "so the chunks may not join. Make the chunks and overlap longer."
                )
        return as_input(join_rows([halos[0], chunk, halos[1]])), len(halos[0])

    def _needed(self, rows: Any, direction: int) -> int:
        if self.overlap is not None:
            return self.overlap
        reached = self._lengths(rows)[::direction].cumsum(axis=0).min(axis=1)
        return max(int(np.searchsorted(reached, _HALO_IN_LENGTHS)) + 1, _LEAST_ROWS)

    def _lengths(self, rows: Any) -> ndarray:
        """Return what share of the trend's bending length each reading spans."""
        quantiles, order = self.record.settings.quantiles, self.record.orders
        tails = np.minimum(quantiles, 1 - quantiles)
        values, located = _read(rows, self.record)
        lam = self.lam[None]
        if located is not None and self.step is not None:
            steps = np.maximum(abs(np.gradient(located.values)) / self.step, 1e-3)
            lam = lam / steps[:, None, None] ** order[:, None]
        lengths = bending_length(lam, tails, order[:, None]).max(axis=2)
        return ~np.isnan(values) / np.maximum(lengths, 1)


def count_steps(rows: Any, record: Record) -> tuple[ndarray, int, bool]:
    """Summarise a chunk's steps by evenly spread order statistics, and their number."""
    located = _read(rows, record)[1]
    steps = np.sort(np.diff(np.unique([] if located is None else located.values)))
    ranks = np.linspace(0, len(steps) - 1, min(len(steps), _STEPS_KEPT))
    is_time = bool(located and located.is_time)
    return steps[ranks.round().astype(int)], len(steps), is_time


def plan_halos(
    record: Record, counts: list[tuple], fitted_to_a_chunk: bool, overlap: int | None
) -> HaloPlan:
    if np.isnan(record.lam).any():
        raise ValueError(
            "No lam was chosen for a series without readings in the fitted chunk. Give "
            "lam as a number, or fit the estimator to a stretch that has them."
        )
    settings, step, factor = record.settings, None, 1.0
    if counts := [count for count in counts if count[1]]:
        steps = np.concatenate([kept for kept, _, _ in counts])
        shares = np.concatenate([np.full(len(k), n / len(k)) for k, n, _ in counts])
        order = np.argsort(steps)
        reached = shares[order].cumsum()
        step = float(steps[order[np.searchsorted(reached, reached[-1] / 2)]])
        # A lam that the user gave counts the steps of all the data.
        if not fitted_to_a_chunk or np.isnan(settings.lam).any():
            factor = record.reference.lam_factor(
                step, counts[0][2], record.orders[:, None]
            )
    return HaloPlan(record, record.lam * factor, step, overlap)


def _read(rows: Any, record: Record) -> tuple[ndarray, Positions | None]:
    """Return a chunk's readings, and their positions if it has any."""
    reading = interpret(X := as_input(rows), 0, Metadata(), record.roles)
    table = Table(as_floats(X, "data"), axis_labels(X, 0), None).passing(reading.passed)
    located = locate(table, 0, reading.metadata.positions) if len(X) > 1 else None
    return table.values, None if located is None or located.is_count else located
