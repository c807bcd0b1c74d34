"""Long tables, in which the rows with one id form a series of their own."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._baseline.layout import Layout, lay_out
from .positions import as_numbers, is_time_index
from .tables import Table


def with_groups(table: Table, groups: Any) -> Table:
    """Give each row the id in `groups`, or else that in the levels of a MultiIndex."""
    index, ids = table.index, None
    if groups is not None:
        ids = as_ids(groups, len(table.values))
    # Joining or sorting a table leaves row numbers that restart or jump about.
    is_numbered = ids is not None
    if isinstance(index, pd.MultiIndex):
        is_numbered = index.has_duplicates
        index, ids = split_levels(index, ids)
    is_numbered &= index is not None and is_row_numbers(index)
    return replace(table, index=index, groups=ids, is_numbered=is_numbered)


def is_row_numbers(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu"


def split_levels(index: pd.MultiIndex, ids: pd.Index | None) -> tuple[pd.Index, Any]:
    """Return the positions, and `ids` or else the other levels."""
    level = position_level(index)
    if ids is None:
        ids = index.droplevel(level) if index.nlevels > 1 else None
    elif index.nlevels > 1:
        pairs = pd.MultiIndex.from_arrays([ids.factorize()[0], index.codes[level]])
        if pairs.nunique() == ids.nunique():  # that level only repeats the ids
            others = index.droplevel(level).to_frame(index=False)
            return split_levels(pd.MultiIndex.from_frame(others), ids)
    return index.get_level_values(level), ids


def position_level(index: pd.MultiIndex) -> int:
    """Return the last level of times, else the last of numbers, else the last."""
    levels = list(enumerate(index.levels))[::-1]
    times = [k for k, level in levels if is_time_index(level)]
    numbers = [k for k, level in levels if as_numbers(level) is not None]
    return [*times, *numbers, index.nlevels - 1][0]


def as_ids(groups: Any, n: int) -> pd.Index:
    if isinstance(groups, pd.DataFrame) or np.ndim(groups) == 2:
        if isinstance(groups, list):  # of tuples
            groups = pd.MultiIndex.from_tuples(map(tuple, groups)).to_frame(index=False)
        if not isinstance(groups, pd.DataFrame):
            groups = pd.DataFrame(np.asarray(groups))
        is_many = groups.shape[1] > 1
        groups = pd.MultiIndex.from_frame(groups) if is_many else groups.iloc[:, 0]
    if np.ndim(groups) != 1 or len(groups) != n:
        got = f"{len(groups)}" if np.ndim(groups) else repr(groups)
        raise ValueError(f"groups must hold an id for each of the {n} rows; got {got}.")
    if isinstance(groups, pd.MultiIndex):
        return groups
    keeps_type = isinstance(groups, pd.Series | pd.Index | list)
    return pd.Index(groups if keeps_type else np.asarray(groups))


def split_rows(
    ids: pd.Index, positions: ndarray | None
) -> tuple[pd.Index, list[Layout]]:
    """Return the sorted ids, and layouts whose sorters hold rows of the whole table."""
    if isinstance(ids, pd.MultiIndex):
        unknown = np.logical_or.reduce([codes < 0 for codes in ids.codes])
    else:
        unknown = ids.isna()
    if unknown.any():
        raise ValueError(
            f"groups has no id for row {unknown.argmax()}. Give such rows one, or drop "
            "them."
        )
    codes, keys = ids.factorize(sort=True)
    keys = pd.Index(np.asarray(keys)) if isinstance(keys, pd.CategoricalIndex) else keys
    members = np.split(
        np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1]
    )
    layouts: list[Layout] = []
    for rows in members:
        own = Layout() if positions is None else lay_out(positions[rows])
        layouts.append(replace(own, sorter=own.arrange(rows)))
    return keys.set_names(ids.names), layouts
