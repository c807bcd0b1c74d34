"""Regions, scans or channels that follow one another."""

import re

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._series.input.names import BLOCK
from .._columns import Sheet
from .._header import distinct_names
from .long import steps_of, usual

_MOST_BLOCKS = 10_000


def name_blocks(sheet: Sheet, index: pd.Index) -> pd.Index | None:
    """Return the name of each row's block, if there are several."""
    gaps = np.flatnonzero(np.diff(sheet.lines) > 1)[:_MOST_BLOCKS] + 1
    is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if is_sorted and not len(gaps):
        return None
    steps = steps_of(index)
    steps = steps / (usual(steps) or 1)
    restarts, starts = np.flatnonzero(steps < 0) + 1, set()
    if np.isin(restarts, gaps).all() or _repeats_itself(index, restarts):
        starts = {*restarts.tolist()}
    if index.dtype.kind in "iuf":
        starts |= {
            k for k in gaps.tolist() if _is_announced(sheet, k, steps[k - 1] > 5)
        }
    edges = [0, *sorted(starts), len(index)]
    if not starts or np.diff(edges).min() < 2:
        return None
    titles = [_title(sheet, row) or str(k + 1) for k, row in enumerate(edges[:-1])]
    return pd.Index(distinct_names(titles), name="block").repeat(np.diff(edges))


def _repeats_itself(index: pd.Index, restarts: ndarray) -> bool:
    return restarts[0] >= 3 and index[restarts[0] :].equals(index[: -restarts[0]])


def _lines_above(sheet: Sheet, row: int) -> list[str]:
    lines = (line.strip('#%" \t,;') for line in sheet.text_above(row).split("\n"))
    return [line for line in lines if line]


def _is_header(sheet: Sheet, line: str) -> bool:
    return all(column.title and column.title in line for column in sheet.columns[:2])


def _is_announced(sheet: Sheet, row: int, jumps: bool) -> bool:
    """Look for a line like "# Region: C 1s", or for a new header before a jump."""
    return any(
        BLOCK.match(line.lstrip("[")) or (jumps and _is_header(sheet, line))
        for line in _lines_above(sheet, row)
    )


def _title(sheet: Sheet, row: int) -> str:
    """Take a section's name in brackets, a named region, or the only line there is."""
    lines = [line for line in _lines_above(sheet, row) if not _is_header(sheet, line)]
    sections = [line[1:-1] for line in lines if re.fullmatch(r"\[.*\]", line)]
    named = [match[1].strip('" ') for match in map(BLOCK.search, lines) if match]
    return next(filter(None, [*sections[-1:], *named, *lines * (len(lines) == 1)]), "")
