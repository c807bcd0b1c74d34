"""Refuse bare numbers that only look like a table of series."""

import re

import numpy as np
from numpy import ndarray

from .._request import EXPORT, Options
from .._sheet.cells import TEXT, kind_of
from .._sheet.columns import Column, Sheet

_MOST_ROWS, _LONGEST_HEADER = 10_000, 12


def check_is_table(sheet: Sheet, signals: list[Column], options: Options) -> None:
    """Names over the columns, or any word from the caller, settle the matter."""
    is_told = options.layout != "auto" or options.x is not None
    if is_told or 2 * sum(kind_of(c.title) == TEXT for c in signals) > len(signals):
        return
    values = np.array([column.values[:_MOST_ROWS] for column in signals]).T
    values = values[np.isfinite(values).all(axis=1)]
    cause = ""
    if len(sheet.columns) == 1:
        cause = _counted(signals[0].values) or _interleaved(values[:, 0])
    elif len(signals) >= 3 and (_is_wrapped(values) or _are_counted(sheet, signals)):
        cause = f"one series is wrapped over lines, {len(signals)} to each. {EXPORT}"
    if cause:
        raise ValueError(
            f"The file is no table of series: {cause} To read it as it stands, pass "
            "layout='columns'."
        )


def _is_wrapped(values: ndarray) -> bool:
    """Tell whether each row's end runs on into the start of the next.

    In a true table, those two cells are less alike than two in one column.
    """
    if len(values) < 10:
        return False
    ends = values[:, [0, -1]] / (abs(values).max() or 1)
    across, back = abs(ends[1:] - ends[:-1, ::-1]).T
    down = np.diff(ends, axis=0)
    # Peaks show it by the size of the steps, and a slope by their number.
    if np.mean(across**2) * (1 + 12 / np.sqrt(len(ends))) < np.mean(down**2):
        return True
    votes = np.sign(back - across)
    is_sure = votes.sum() > 3.5 * np.sqrt(np.count_nonzero(votes))
    return bool(is_sure and across.mean() < 0.9 * abs(down).mean())


def _are_counted(sheet: Sheet, signals: list[Column]) -> bool:
    """Tell whether the preamble counts all the numbers together as its points."""
    total = sum(column.n_numbers for column in sheet.columns)
    if total != sum(column.n_numbers for column in signals):
        return False
    return bool(re.search(rf"(?i)(?:points|count)\W+{total}\b", sheet.text_above(0)))


def _interleaved(values: ndarray) -> str:
    for period in range(2, min(len(values) // 12, 5)):
        near, far = (abs(values[lag:] - values[:-lag]) for lag in (1, period))
        if 0 < 10 * far.mean() < near.mean():
            return f"{period} quantities take turns in its one column. {EXPORT}"
    return ""


def _counted(values: ndarray) -> str:
    """Look for a count of the readings among the first numbers."""
    head, rest = values[:_LONGEST_HEADER], values[_LONGEST_HEADER:]
    for at, count in enumerate(head if len(rest) >= 12 else ()):
        n_above = len(values) - count
        is_odd = not (rest.min() - np.ptp(rest) <= count <= rest.max() + np.ptp(rest))
        if at < n_above <= _LONGEST_HEADER and count % 1 == 0 and is_odd:
            return (
                f"its first {n_above:.0f} numbers are a header, as {count:.0f} "
                "readings follow. Pass skiprows= to leave them out."
            )
    return ""
