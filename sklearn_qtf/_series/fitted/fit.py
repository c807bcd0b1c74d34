"""Fit a set of series: the record for later calls, and a report for the user."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy import ndarray

from ..._baseline.parallel import Runner
from ..._baseline.recipe import Outcome
from ..input import layout_warnings
from ..input.backgrounds import background_of
from ..input.groups import with_groups
from ..input.roles import Reading
from ..input.series_set import gather_series
from ..input.stretches import check_against
from ..input.tables import Table
from .batch import Batch
from .record import Record
from .reports import repairs_table, selection_table
from .settings import Settings
from .training_data import reference_of


@dataclass(frozen=True, eq=False)
class Learned:
    """A fit of every column, or of a sample of the rows."""

    record: Record
    batch: Batch  # with the lam chosen
    outcomes: dict[int, Outcome]
    unsolved: list[int]

    def trends(self, coefs: ndarray | None = None) -> ndarray:
        """As `Batch.trends`, solving only the series that are left."""
        rest = self.batch.solve(self.unsolved) if self.unsolved else ()
        return self.batch.trends(chain(self.outcomes.items(), rest), coefs)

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
    whole: Table, reading: Reading, settings: Settings, runner: Runner
) -> tuple[Batch, Record]:
    """Cut training data into series, and record all that needs no solving."""
    axis, metadata, roles = reading
    table = whole.passing(reading.passed)
    table = table if axis else with_groups(table, metadata.groups)
    series = gather_series(table, axis, metadata.positions, metadata.weights)
    series = replace(series, background=background_of(metadata.background, series))
    if settings.has_stretches:
        check_against(series, settings.anchors, settings.exclude)
    elif settings.bridges:
        layout_warnings.warn_of_weights_as_anchors(series)
    settings.check_length(
        max(map(series.length, range(0, len(series), len(series.values))))
    )
    if axis:
        layout_warnings.warn_of_strays(table)
    else:
        layout_warnings.warn_if_stacked(series)
    if settings.peak_width is not None:
        layout_warnings.warn_if_under_a_step(series, settings.peak_width)
    if settings.mode is not None and settings.quantiles[settings.kept[0]] < 0.5:
        layout_warnings.warn_of_transmittance(series)
    lam, reference = settings.lam[None], reference_of(table, series, metadata)
    record = Record(
        settings, axis, whole.columns, lam, reference, series.groups, roles=roles
    )
    return Batch(series, settings, lam, runner), record


def learn(batch: Batch, posed: Record) -> Learned:
    series, settings = batch.series, batch.settings
    usable = batch.usable()
    outcomes, plan = (
        batch.solve_sample(usable) if series.axis else (dict(batch.solve(usable)), None)
    )
    lam = np.tile(settings.lam, (1 if series.axis else len(series), 1))
    order = np.full(len(lam), settings.order)
    for row, group in _by_row(outcomes, series.axis).items():
        lam[row], order[row] = group[0].problem.lam, group[0].problem.order
    lam.flags.writeable = False
    record = replace(posed, lam=lam, order=order, plan=plan)
    unsolved = [i for i in usable if i not in outcomes]
    return Learned(
        record, replace(batch, lam=lam, order=order, plan=plan), outcomes, unsolved
    )


def _by_row(outcomes: dict[int, Outcome], axis: int) -> dict[int, list[Outcome]]:
    """Group the outcomes by their row of lam: each column's own, or one for all."""
    if axis == 0:
        return {i: [outcome] for i, outcome in outcomes.items()}
    return {0: list(outcomes.values())} if outcomes else {}
