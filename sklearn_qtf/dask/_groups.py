"""Long tables: bring each id's rows together, solve them whole, and put them back."""

from typing import Any

import numpy as np
import pandas as pd

from .._series.input.roles import Metadata
from ._chunks import solved_whole

_ORIGIN = ["_qtf_partition", "_qtf_row", "_qtf_label"]


def by_group(estimator: Any, frame: Any, metadata: Metadata, keys: list[Any]) -> Any:
    """`keys` are the columns that hold the ids."""
    numbered = frame.map_partitions(_number_rows, meta=_number_rows(frame._meta))
    arguments = estimator, metadata._asdict(), keys
    solved = numbered.shuffle(keys).map_partitions(
        _solve, *arguments, meta=_solve(numbered._meta, *arguments)
    )
    parts = [*range(frame.npartitions), frame.npartitions - 1]
    back = solved.set_index(_ORIGIN[0], divisions=parts)
    name = frame._meta.index.name
    return back.map_partitions(
        _restore_rows, name, meta=_restore_rows(back._meta, name), clear_divisions=True
    )


def _number_rows(
    part: pd.DataFrame, partition_info: dict | None = None
) -> pd.DataFrame:
    """Note where each row came from, to put it back after a shuffle."""
    number = max(partition_info["number"], 0) if partition_info else 0
    origin = np.full(len(part), number), np.arange(len(part)), part.index.array
    return part.assign(**dict(zip(_ORIGIN, origin, strict=True)))


def _restore_rows(part: pd.DataFrame, name: Any) -> pd.DataFrame:
    _, row, label = _ORIGIN
    return part.sort_values(row).drop(columns=row).set_index(label).rename_axis(name)


def _solve(part: pd.DataFrame, estimator: Any, metadata: dict, keys: list) -> Any:
    part = part.sort_values(_ORIGIN[:2])
    result = solved_whole(
        estimator, part.drop(columns=_ORIGIN), Metadata(**metadata), keys
    )
    return result.assign(**{name: part[name].array for name in _ORIGIN})
