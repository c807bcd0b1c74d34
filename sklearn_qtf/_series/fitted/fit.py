"""Fit a set of series: the record for later calls, and a report for the user."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._fitting.parallel import Runner
from ..._fitting.recipe import Outcome
from ..._fitting.selection.search import Selection
from ..input.doubts import (
    warn_if_stacked,
    warn_if_under_a_step,
    warn_of_axis,
    warn_of_strays,
)
from ..input.groups import with_groups
from ..input.series_set import gather_series
from ..input.tables import Table
from .batch import Batch
from .record import Record
from .reports import repairs_table
from .settings import Settings
from .training_data import Metadata, Reference, reference_of


@dataclass(frozen=True, eq=False)
class Learned:
    """A fit of every column, or of a sample of the rows."""

    record: Record
    batch: Batch  # with the lam chosen
    outcomes: dict[int, Outcome]
    unsolved: list[int]

    def trends(self) -> ndarray:
        """Return the trends of all the series, solving those that are left."""
        rest = self.batch.solve(self.unsolved) if self.unsolved else ()
        return self.batch.trends(chain(self.outcomes.items(), rest))

    def report(self) -> dict[str, Any]:
        """Return the public attributes of the fit, by name."""
        settings, lam = self.record.settings, self.record.lam
        n_knots, selections = np.zeros(lam.shape, int), {}
        for row, group in _by_row(self.outcomes, self.record.axis).items():
            counts = [one.fit.n_knots for one in group]
            n_knots[row] = np.median(counts, axis=0) if counts[1:] else counts[0]
            if group[0].selection is not None:
                selections[row] = group[0].selection
        fits = [outcome.fit for outcome in self.outcomes.values()]
        return {
            "axis_": self.record.axis,
            "groups_": self.record.groups,
            "lam_": lam[:, settings.ranks],
            "order_": self.record.orders.copy(),
            "n_knots_": n_knots[:, settings.ranks],
            "selection_results_": selection_table(
                selections, settings.quantiles, settings.ranks
            ),
            "repairs_": repairs_table(self.batch.series, self.outcomes.items()),
            "dual_gap_": max((fit.gap for fit in fits), default=0.0),
            "n_iter_": max((fit.n_iter for fit in fits), default=1),
        } | (settings.windowing.report(fits) if settings.windowing else {})


def pose(
    table: Table, axis: int, settings: Settings, runner: Runner, metadata: Metadata
) -> tuple[Batch, Reference]:
    """Cut training data into series, and note what they are measured in."""
    if axis == 0:
        table = with_groups(table, metadata.groups)
    if settings.arguments["axis"] == "auto":
        warn_of_axis(axis, table.values.shape, table)
    series = gather_series(table, axis, metadata.positions, metadata.weights)
    settings.check_length(
        max(map(series.length, range(0, len(series), len(series.values))))
    )
    warn_of_strays(table) if axis else warn_if_stacked(series)
    if settings.peak_width is not None:
        warn_if_under_a_step(series, settings.peak_width)
    batch = Batch(series, settings, settings.lam[None], runner)
    return batch, reference_of(table, series, metadata)


def learn(batch: Batch, reference: Reference, columns: pd.Index | None) -> Learned:
    series, settings = batch.series, batch.settings
    usable = series.usable()
    outcomes, plan = (
        batch.solve_sample(usable) if series.axis else (dict(batch.solve(usable)), None)
    )
    lam = np.tile(settings.lam, (1 if series.axis else len(series), 1))
    order = np.full(len(lam), settings.order)
    for row, group in _by_row(outcomes, series.axis).items():
        lam[row], order[row] = group[0].problem.lam, group[0].problem.order
    lam.flags.writeable = False
    record = Record(
        settings, series.axis, columns, lam, reference, series.groups, order, plan
    )
    unsolved = [i for i in usable if i not in outcomes]
    return Learned(
        record, replace(batch, lam=lam, order=order, plan=plan), outcomes, unsolved
    )


def _by_row(outcomes: dict[int, Outcome], axis: int) -> dict[int, list[Outcome]]:
    """Group the outcomes by their row of lam: each column's own, or one for all."""
    if axis == 0:
        return {i: [outcome] for i, outcome in outcomes.items()}
    return {0: list(outcomes.values())} if outcomes else {}


def selection_table(
    selections: dict[int, Selection], quantiles: ndarray, ranks: Iterable[int]
) -> dict[str, ndarray]:
    """Lay out the searches of several series as columns, like ``cv_results_``."""
    further = next(
        (list(found.evidence) for found in selections.values() if found.evidence), []
    )
    rows = [
        (
            i,
            quantiles[j],
            lam,
            found.n_knots[g, j],
            found.values[g, j],
            lam == (found.lam if found.chosen is None else found.chosen)[j],
            *(
                found.evidence[name][g] if found.evidence else np.nan
                for name in further
            ),
        )
        for i, found in selections.items()
        for j in ranks
        for g, lam in enumerate(found.tried_for(j))
    ]
    names = "series", "quantile", "lam", "n_knots", "criterion", "selected", *further
    return {name: np.array([row[c] for row in rows]) for c, name in enumerate(names)}
