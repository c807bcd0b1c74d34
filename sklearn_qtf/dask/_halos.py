"""Chunks of a long series: one lam for them all, and the halos that join them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from .._series.fitted.record import Record
from .._series.input.positions import is_time_index, resolve_positions
from .._series.input.series_set import has_labels
from .._series.input.tables import as_floats, axis_labels
from .._series.messages import warn

# The influence of a reading fades about threefold with each knot that lies between.
_HALO_IN_LENGTHS, _LEAST_IN_LENGTHS = 48, 8
_LEAST_ROWS = 100
_STEPS_KEPT = 201


@dataclass(frozen=True, eq=False)
class Pace:
    """lam as the whole series would have it, in its median step."""

    lam: ndarray  # (n_columns, J)
    step: float | None
    order: ndarray  # (n_columns,)
    tails: ndarray

    def lam_for(self, step: float) -> ndarray:
        """Return the same penalty for a chunk that counts in steps of its own."""
        if np.isnan(step) or self.step is None:
            return self.lam
        return self.lam * (self.step / step) ** self.order[:, None]

    def head(self, rows: Any, overlap: int | None) -> Any:
        """Return as many of the first rows as the chunk before them needs."""
        return take_rows(rows, slice(self._needed(rows, overlap, 1))).copy()

    def tail(self, rows: Any, overlap: int | None) -> Any:
        start = max(len(rows) - self._needed(rows, overlap, -1), 0)
        return take_rows(rows, slice(start, None)).copy()

    def pad(
        self, chunk: Any, before: list, after: list, overlap: int | None, ends: tuple
    ) -> tuple[Any, int]:
        """Return the chunk between its halos, and the row at which it starts.

        `ends` tells on which sides there is nothing beyond the edges given.
        """
        empty = take_rows(chunk, slice(0))
        edges = join_rows([empty, *before]), join_rows([empty, *after])
        halos = self.tail(edges[0], overlap), self.head(edges[1], overlap)
        live = ~np.isnan(as_floats(chunk, "data")).all(axis=0)
        for halo, edge, is_end in zip(halos, edges, ends, strict=True):
            whole = is_end and len(halo) == len(edge) and len(halo) != overlap
            if (
                not whole
                and (self._lengths(halo).sum(0) < _LEAST_IN_LENGTHS)[live].any()
            ):
                warn(
                    f"A halo of {len(halo)} rows holds too few readings for this lam, "
                    "so the chunks may not join. Make the chunks and overlap longer."
                )
        return join_rows([halos[0], chunk, halos[1]]), len(halos[0])

    def _needed(self, rows: Any, overlap: int | None, direction: int) -> int:
        if overlap is not None:
            return overlap
        reached = self._lengths(rows)[::direction].cumsum(axis=0).min(axis=1)
        return max(int(np.searchsorted(reached, _HALO_IN_LENGTHS)) + 1, _LEAST_ROWS)

    def _lengths(self, rows: Any) -> ndarray:
        """Return what share of the trend's bending length each reading spans."""
        stiffness = (self.lam / self.tails).max(axis=1)
        x = _positions(axis_labels(rows, 0))
        if x is not None and self.step is not None:
            steps = np.maximum(abs(np.gradient(x)) / self.step, 1e-3)
            stiffness = stiffness / steps[:, None] ** self.order
        share = np.maximum(stiffness, 1) ** (-1 / (self.order + 1))
        return share * ~np.isnan(as_floats(rows, "data"))


def count_steps(index: pd.Index) -> tuple[ndarray, int, bool]:
    """Summarise a chunk's steps by evenly spread order statistics, and their number."""
    x = _positions(index)
    steps = np.sort(np.diff(np.unique([] if x is None else x)))
    places = np.linspace(0, len(steps) - 1, min(len(steps), _STEPS_KEPT))
    return steps[places.round().astype(int)], len(steps), is_time_index(index)


def pace_of(record: Record, counts: list[tuple], fitted_to_a_chunk: bool) -> Pace:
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
    tails = np.minimum(settings.quantiles, 1 - settings.quantiles)
    return Pace(record.lam * factor, step, record.orders, tails)


def _positions(index: pd.Index | None) -> ndarray | None:
    if index is None or len(index) < 2 or not has_labels(index):
        return None
    located = resolve_positions(None, index, len(index))
    return None if located.is_count else located.values


def take_rows(rows: Any, which: Any) -> Any:
    return getattr(rows, "iloc", rows)[which]


def join_rows(parts: list[Any]) -> Any:
    parts = [part for part in parts if len(part)] or parts[:1]
    is_frame = isinstance(parts[0], pd.DataFrame)
    return pd.concat(parts) if is_frame else np.concatenate(parts)
