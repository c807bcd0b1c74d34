"""What `robust` found, in the caller's own positions."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._fitting.recipe import Outcome
from .series_set import SeriesSet


def repairs_table(
    series: SeriesSet, outcomes: Iterable[tuple[int, Outcome]]
) -> pd.DataFrame:
    found = [(i, *one) for i, outcome in outcomes for one in outcome.repairs]
    found.sort(key=lambda row: (row[0], row[2]))
    which, kinds, firsts, lasts = ([row[c] for row in found] for c in range(4))
    located, length = series.positions, series.values.shape[1]
    labels = pd.RangeIndex(length) if located is None else located.labels
    first, last = (
        series.layout.readings_at(np.array(at, int)) for at in (firsts, lasts)
    )
    return pd.DataFrame(
        {
            "series": series.names[which],
            "kind": kinds,
            "start": labels[first],
            "end": labels[last],
        }
    )
