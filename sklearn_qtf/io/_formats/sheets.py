"""What adapters share: choosing a part of a file, and making a sheet of arrays."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._request import MOST_COLUMNS, Options, Report, shorten
from .._sheet.cells import (
    DATE,
    NUMBER,
    TEXT,
    VALUES,
    kind_of,
    parse_numbers,
    without_codes,
)
from .._sheet.columns import Column, Sheet
from .worker import stop_clock


def choose(names: list[str], sizes: list[int], options: Options, report: Report) -> int:
    """Return which part of a file to read: that asked for, or else the largest."""
    listed = shorten([f"{k}: {name!r}" for k, name in enumerate(names)], 12)
    if (table := options.table) is None:
        largest = int(np.argmax(sizes))
        if sum(size > 1 for size in sizes) > 1:
            report.warn(
                f"The file holds {len(names)} tables ({listed}). Read number "
                f"{largest}, {names[largest]!r}; pass table= with a name or number."
            )
        return largest
    if table in names:
        return names.index(str(table))
    if not (str(table).isdecimal() and int(table) < len(names)):
        raise ValueError(f"table must be one of {listed}; got {table!r}.")
    return int(table)


def sheet_of(frame: pd.DataFrame, options: Options) -> Sheet:
    stop_clock()
    options.limit_table(len(frame), frame.shape[1])
    if frame.empty:
        raise ValueError("It holds no readings.")
    columns = [_column_of(str(name), cells, options) for name, cells in frame.items()]
    return Sheet(columns, np.arange(len(frame)) + 1, {})


def sheet_of_spectra(
    x: ArrayLike,
    y: ArrayLike,
    names: tuple[str, str],
    options: Options,
    labels: dict | None = None,
) -> Sheet:
    """Lay one spectrum down a column, and several along rows, after their labels."""
    axis, spectra = np.asarray(x, float), np.atleast_2d(np.asarray(y, float))
    if spectra.shape[1:] != axis.shape or not np.isfinite(axis).all():
        raise LookupError("its positions do not match its readings")
    ids = pd.DataFrame(labels or {"spectrum": range(len(spectra))})
    is_free = options.layout == "auto" and options.x is None and options.columns is None
    is_sorted = abs(np.sign(np.diff(axis)).sum()) > max(0.9 * len(axis), 2)
    fits_rows = is_sorted and len(axis) + ids.shape[1] <= MOST_COLUMNS
    if options.layout == "rows" or (is_free and len(spectra) > 1 and fits_rows):
        frame = pd.concat([ids, pd.DataFrame(spectra, columns=axis)], axis=1)
        sheet, n_ids = sheet_of(frame, options), ids.shape[1]
        sheet.known = {"layout": "rows", "by": range(n_ids)}
        sheet.known["columns"] = range(n_ids, frame.shape[1])
    else:
        titles = [", ".join(map(str, row)) for row in ids.itertuples(index=False)]
        frame = pd.DataFrame(spectra.T, columns=titles if titles[1:] else names[1:])
        frame.insert(0, names[0], axis, allow_duplicates=True)
        sheet = sheet_of_series(frame, options)
    sheet.facts = {"quantities": names}
    return sheet


def sheet_of_series(frame: pd.DataFrame, options: Options) -> Sheet:
    """The first column is known to hold positions, and each of the others a signal."""
    sheet = sheet_of(frame, options)
    signals = range(1, frame.shape[1])
    sheet.known = {"layout": "columns", "x": 0, "by": False, "columns": signals}
    return sheet


def _column_of(name: str, cells: pd.Series, options: Options) -> Column:
    column = Column(name, NUMBER, partial(_as_text, cells), np.empty(0))
    if cells.dtype.kind in "mM":
        column.kind, column.times = DATE, pd.Index(cells.array)
    elif cells.dtype.kind in "iuf":
        column.values = cells.to_numpy(float, na_value=np.nan)
    else:
        kinds = [kind_of(cell) for cell in column.cells[:: len(cells) // 50 + 1]]
        column.kind = max([TEXT, *VALUES], key=kinds.count)
        if not column.is_time:
            column.values, column.unread = parse_numbers(
                column.cells, options.decimal or ".", options.na_values
            )
    column.values = without_codes(column.values, ".", options.na_values)
    return column


def _as_text(cells: pd.Series) -> np.ndarray:
    return np.where(cells.isna(), "", cells.astype(str).to_numpy(object))
