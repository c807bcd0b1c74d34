"""What a fit's lam was measured against, and how that carries over to later calls."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..input.backgrounds import background_of
from ..input.groups import with_groups
from ..input.positions import resolve_positions
from ..input.roles import Metadata
from ..input.series_set import SeriesSet, gather_series, locate
from ..input.tables import Table
from ..messages import warn


@dataclass(frozen=True, eq=False)
class Reference:
    """The units of the training data, and the metadata that a later call may omit.

    Metadata that describes the columns of a stack serves any rows. Any other serves
    only the very readings it came with, which `digest` recognises.
    """

    # The median step of each group, or the only one; NaN if there were no positions.
    steps: ndarray = field(default_factory=lambda: np.full(1, np.nan))
    is_time: bool = False
    from_labels: bool = True  # whether the labels of X are in the unit of `steps`
    positions: pd.Index | None = None
    weights: ndarray | None = None  # in the shape they were given
    unit_weights: ndarray | None = None  # the mean, for each column or for all rows
    groups: pd.Index | None = None  # the id of each row
    digest: str | None = None

    def gather(
        self, table: Table, axis: int, given: Metadata, is_part: bool = False
    ) -> SeriesSet:
        """Cut `table` into series, filling in what was given to the fit."""
        positions, weights, groups, background = given
        known = self.digest is not None and self.digest == digest_of(table, axis)
        if axis == 0:
            table = with_groups(
                table, self.groups if groups is None and known else groups
            )
        if positions is None and self.positions is not None:
            positions = self._positions_for(table, axis, known)
        if weights is None and self.unit_weights is not None:
            weights = self._weights_for(table, axis, known)
        series = gather_series(table, axis, positions, weights, is_part)
        series = replace(series, background=background_of(background, series))
        if positions is None and not (self.from_labels or series.is_time):
            return replace(series, positions=_as_count(series))
        return series

    def lam_factor(self, steps: Any, is_time: bool, order: Any, group: Any = 0) -> Any:
        """Return what keeps a trend as stiff along its axis when the step changes."""
        ratio = self.steps[group] / steps
        changed = (abs(ratio - 1) > 1e-6) & (is_time == self.is_time)
        # The jumps scale with `order` powers of the step, and the summed loss with one.
        return np.where(changed, ratio ** (order + 1), 1.0)

    def check_same_order(self, series: SeriesSet) -> None:
        """Refuse positions that rank a stack's columns otherwise than the fit's."""
        now, n = series.located().values, series.values.shape[1]
        then = resolve_positions(self.positions, None, n).values
        ranks = [np.unique(one, return_inverse=True)[1] for one in (now, then)]
        if not np.array_equal(ranks[0], ranks[1]):
            raise ValueError(
                "These positions put the columns in another order than those given to "
                "fit, so the steps and bends found there do not apply. Fit again."
            )

    def _positions_for(self, table: Table, axis: int, known: bool) -> Any:
        if axis == 1 or (known and not self.from_labels):
            return self.positions
        own = locate(table, axis)
        if own and (own.is_time or (self.from_labels and not own.is_count)):
            return None
        if known:
            return self.positions
        if not _evenly_spaced(self.positions):
            warn(
                "fit had uneven positions, which cannot be carried over to other "
                "readings. Pass positions= here too; without it these are placed by "
                "their index, or evenly."
            )
        return None

    def _weights_for(self, table: Table, axis: int, known: bool) -> ndarray:
        if self.weights is not None:
            if known or (axis == 1 and self.weights.ndim == 1):
                return self.weights
            warn(
                "fit was given weights, which cannot be carried over to other "
                "readings. Pass weights= here too; without it these all get their mean."
            )
        assert self.unit_weights is not None
        return np.broadcast_to(self.unit_weights, table.values.shape)


def reference_of(table: Table, series: SeriesSet, given: Metadata) -> Reference:
    axis, located = series.axis, series.positions
    positions = None
    from_labels = given.positions is None or (
        located is not None and located.labels.equals(table.labels(axis))
    )
    if axis == 1 and series.is_count:
        positions = pd.RangeIndex(table.values.shape[1])
    elif located is not None and (axis == 1 or not from_labels or _is_uneven(series)):
        positions = located.labels.copy(deep=True)
    weights, unit_weights = _weights_to_keep(series)
    needs_digest = weights is not None and (axis == 0 or weights.ndim == 2)
    groups = None if given.groups is None else table.groups.copy(deep=True)  # type: ignore[union-attr]
    needs_digest |= axis == 0 and (positions is not None or groups is not None)
    return Reference(
        steps=series.steps,
        is_time=series.is_time,
        from_labels=from_labels,
        positions=positions,
        weights=weights,
        unit_weights=unit_weights,
        groups=groups,
        digest=digest_of(table, axis) if needs_digest else None,
    )


def digest_of(table: Table, axis: int) -> str:
    series = table.values if axis else table.values.T
    digest = hashlib.sha256(str(series.shape).encode())
    for values in series:
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def _weights_to_keep(series: SeriesSet) -> tuple[ndarray | None, ndarray | None]:
    """Return the weights, unless their means say it all, and those means."""
    weights = series.weights
    if weights is None:
        return None, None
    if weights.strides[0] == 0 or (weights == weights[0]).all():
        weights = weights[:1]
    along = None if series.axis else 1
    means = np.atleast_1d(weights.mean(axis=along, where=weights > 0))
    if not np.ptp(weights, axis=along).any():
        return None, np.atleast_1d(weights.max(axis=along))
    kept = weights[0] if len(weights) == 1 else weights if series.axis else weights.T
    return kept.copy(), means


def _is_uneven(series: SeriesSet) -> bool:
    return any(one.x is not None or one.node is not None for one in series.layouts)


def _evenly_spaced(positions: pd.Index) -> bool:
    steps = np.diff(resolve_positions(positions, None, len(positions)).values)
    return np.allclose(steps, steps[:1], rtol=1e-3, atol=0)


def _as_count(series: SeriesSet) -> Any:
    """Mark labels as saying nothing about the step: the fit's positions were others."""
    return series.positions and replace(series.positions, is_count=True)
