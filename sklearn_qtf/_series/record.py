"""What a fit leaves behind: the only state that later calls read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd
from numpy import ndarray

from .._fitting.parallel import Runner
from .axes import check_same_columns
from .batch import Batch
from .reference import Reference
from .series_set import SeriesSet
from .settings import Settings
from .tables import Table


@dataclass(frozen=True, eq=False)
class Record:
    """The settings, lam, and what lam was measured against."""

    settings: Settings
    axis: int
    columns: pd.Index | None
    lam: ndarray  # (n_columns or 1, J) by rising quantile; NaN if still to be chosen
    reference: Reference

    def gather(self, table: Table, positions: Any, weights: Any) -> SeriesSet:
        check_same_columns(table.columns, self.columns)
        return self.reference.gather(table, self.axis, positions, weights)

    def batch(self, series: SeriesSet, runner: Runner) -> Batch:
        """Pose `series` with lam converted to their own step."""
        order = self.settings.order
        factor = self.reference.lam_factor(series.step, series.is_time, order)
        return Batch(series, self.settings, self.lam * factor, runner)

    def as_plain(self) -> dict[str, Any]:
        """Return what is pickled, which names no private class and so outlasts them."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        arguments, reference = dict(self.settings.arguments), vars(self.reference)
        return plain | {"settings": arguments, "reference": dict(reference)}

    @classmethod
    def from_plain(
        cls, plain: dict[str, Any], check: Callable[[Mapping[str, Any]], Settings]
    ) -> "Record":
        settings, reference = check(plain["settings"]), Reference(**plain["reference"])
        return replace(cls(**plain), settings=settings, reference=reference)
