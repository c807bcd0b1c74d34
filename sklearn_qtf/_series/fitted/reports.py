"""The tables that tell what a fit tried and found."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._baseline.recipe import Outcome
from ..._baseline.selection.search import Selection
from ..input.series_set import SeriesSet
from ..input.stretches import within
from .batch import Batch


def repairs_table(
    series: SeriesSet, outcomes: Iterable[tuple[int, Outcome]]
) -> pd.DataFrame:
    """List what `robust` found, in the caller's own positions."""
    found: list[tuple] = [
        (i, *one) for i, outcome in outcomes for one in outcome.repairs
    ]
    found.sort(key=lambda row: (row[0], row[2]))
    which, kinds, firsts, lasts = ([row[c] for row in found] for c in range(4))
    ends = [
        series.located().labels[
            [
                series.layout(i).readings_at(at)
                for i, at in zip(which, side, strict=True)
            ]
        ]
        for side in (firsts, lasts)
    ]
    return pd.DataFrame(
        series.identify(which) | {"kind": kinds, "start": ends[0], "end": ends[1]}
    )


def stretches_table(batch: Batch, labels: pd.Index) -> pd.DataFrame:
    """List the first and last reading of each anchor and exclusion in one series."""
    x, ordered, found = batch.series.along(0), labels[batch.series.rows(0)], []
    for kind, spans in zip(("anchor", "excluded"), batch.spans.values(), strict=True):
        inside = (ordered[within(x, span[None])] for span in spans)
        found += [(kind, one[0], one[-1]) for one in inside if len(one)]
    return pd.DataFrame(found, columns=["kind", "start", "end"])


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
