"""What a fit leaves behind: the only state that later calls read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._baseline.parallel import Runner
from ..._baseline.stacks import Plan
from ..input.axes import check_same_columns
from ..input.backgrounds import has_positions
from ..input.roles import Metadata, Roles, passed_by
from ..input.series_set import SeriesSet
from ..input.tables import Table
from ..messages import warn
from .batch import Batch
from .settings import Settings
from .training_data import Reference


@dataclass(frozen=True, eq=False)
class Record:
    """The settings, lam, and what lam was measured against."""

    settings: Settings
    axis: int
    columns: pd.Index | None
    lam: ndarray  # (n_columns or 1, J) by rising quantile; NaN if still to be chosen
    reference: Reference
    groups: pd.Index | None = None  # if any, `lam` has the columns' rows for each
    order: ndarray | None = None  # for each row of `lam`, if not that of the settings
    plan: Plan | None = None
    roles: Roles = field(default_factory=dict)

    @property
    def orders(self) -> ndarray:
        given = np.full(len(self.lam), self.settings.order)
        return given if self.order is None else self.order

    def gather(
        self, table: Table, metadata: Metadata, is_part: bool = False
    ) -> SeriesSet:
        check_same_columns(table.columns, self.columns)
        table = table.passing(passed_by(self.roles))
        series = self.reference.gather(table, self.axis, metadata, is_part)
        is_placed = self.settings.has_stretches or has_positions(metadata.background)
        if is_placed and series.is_count and not np.isnan(self.reference.steps).all():
            raise ValueError(
                "anchors, exclude and background are placed by the positions, which "
                "fit had and this X has not. Pass positions= here too."
            )
        return series

    def batch(self, series: SeriesSet, runner: Runner) -> Batch:
        """Pose `series` with lam converted to their own step."""
        settings, known = self.settings, known_groups(self.groups, series)
        if self.plan is not None and not self.plan.is_empty:
            self.reference.check_same_order(series)
        rows = np.arange(len(self.lam)).reshape(len(self.reference.steps), -1)[known]
        order = np.where(known[:, None] < 0, settings.order, self.orders[rows])
        factors = self.reference.lam_factor(
            series.steps[:, None], series.is_time, order, known[:, None]
        )
        lam = self.lam[rows] * factors[..., None]
        lam[known < 0] = settings.lam  # a new series gets a lam of its own
        return Batch(
            series,
            settings,
            lam.reshape(rows.size, -1),
            runner,
            order.ravel(),
            self.plan,
        )

    def as_plain(self) -> dict[str, Any]:
        """Return what is pickled, which names no private class and so outlasts them."""
        plain = {one.name: getattr(self, one.name) for one in fields(self)}
        arguments, reference = dict(self.settings.arguments), vars(self.reference)
        plan = self.plan and self.plan.as_plain()
        return plain | {
            "settings": arguments,
            "reference": dict(reference),
            "plan": plan,
        }

    @classmethod
    def from_plain(
        cls, plain: dict[str, Any], check: Callable[[Mapping[str, Any]], Settings]
    ) -> "Record":
        settings, reference = check(plain["settings"]), Reference(**plain["reference"])
        plan = Plan.from_plain(plain["plan"]) if plain.get("plan") else None
        return replace(cls(**plain), settings=settings, reference=reference, plan=plan)


def with_plain_record(state: Mapping[str, Any]) -> dict[str, Any]:
    """Copy an estimator's state, with its record as data that names no class."""
    plain = {"_record": state["_record"].as_plain()} if "_record" in state else {}
    return {**state, **plain}


def known_groups(fitted: pd.Index | None, series: SeriesSet) -> ndarray:
    """Return which of the `fitted` groups each group of `series` is, or -1."""
    if fitted is not None and series.groups is not None:
        return fitted.to_flat_index().get_indexer(series.groups.to_flat_index())
    if fitted is not None:
        warn(
            "fit had groups, which cannot be carried over to other readings. Pass "
            "groups= here too; without it X is taken as one new series."
        )
    return np.full(len(series.layouts), 0 if fitted is series.groups else -1)
