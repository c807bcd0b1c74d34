"""What `robust` found, in the caller's own positions."""

from collections.abc import Iterable

import pandas as pd

from ..._fitting.recipe import Outcome
from ..input.series_set import SeriesSet


def repairs_table(
    series: SeriesSet, outcomes: Iterable[tuple[int, Outcome]]
) -> pd.DataFrame:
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
