"""Formats that a library reads. Each adapter makes a sheet of a file's bytes.

It imports its library when it is called. The caller words any error that this raises.
"""

import re
import threading
import warnings
import zipfile
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import replace
from datetime import timedelta
from functools import partial
from io import BytesIO, StringIO
from typing import Any

import numpy as np
import pandas as pd

from .._request import Options, Report, shorten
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
from .._text.delimited import read_text

_AGAIN = "Export it again, or as CSV."
_BRIGHTNESS = re.compile(r"(?:\w+_)?(?:FLUX|RATE|MAG|COUNTS)", re.IGNORECASE)
_WORKSHEET = re.compile(r"xl/worksheets/[^/]*\.xml")
_printing = threading.Lock()


def read_parquet(content: bytes, options: Options, _: Report) -> Sheet:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(BytesIO(content))
    options.limit_table(file.metadata.num_rows, file.metadata.num_columns)
    frame = file.read().to_pandas()
    is_counted = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    return _sheet_of(frame.reset_index(drop=is_counted, allow_duplicates=True), options)


def read_andi(content: bytes, options: Options, _: Report) -> Sheet:
    from scipy.io import netcdf_file

    file = netcdf_file(BytesIO(content))
    found = {name: np.array(one.data) for name, one in file.variables.items()}
    if "total_intensity" in found:  # of a mass spectrometer
        x, y, unit = found["scan_acquisition_time"], found["total_intensity"], b"TIC"
    elif "ordinate_values" in found:
        y, unit = found["ordinate_values"], getattr(file, "detector_unit", b"")
        x = found.get("raw_data_retention", np.empty(0))
        if not x.size:  # single precision holds what was meant as a short decimal
            step = float(str(found["actual_sampling_interval"][()]))
            x = float(found.get("actual_delay_time", 0)) + step * np.arange(len(y))
    else:
        raise ValueError("It holds no chromatogram. Load it with xarray instead.")
    name = unit.decode(errors="replace").strip() or "signal"
    frame = pd.DataFrame({"time": x.astype(float), name: y.astype(float)})
    return _sheet_of(frame, options)


def read_fits(content: bytes, options: Options, report: Report) -> Sheet:
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    # It warns of flaws in headers. One that matters also ends in an error.
    quiet = warnings.catch_warnings(action="ignore", category=AstropyWarning)
    with quiet, fits.open(BytesIO(content)) as file:
        tables = [
            one for one in file if isinstance(one, fits.BinTableHDU | fits.TableHDU)
        ]
        if not tables:
            raise ValueError("It holds no table. Load an image with astropy instead.")
        sizes = [one.header["NAXIS2"] for one in tables]
        table = tables[_choose([t.name for t in tables], sizes, options, report)]
        # Some spectra are one row, with an array in each cell.
        arrays = {name: np.squeeze(table.data[name]) for name in table.columns.names}
        length = max(len(a) if a.ndim == 1 else 0 for a in arrays.values())
        native = {
            k: a.astype(a.dtype.newbyteorder("="))
            for k, a in arrays.items()
            if a.shape == (length,)
        }
        for column in table.columns:
            if isinstance(column.null, int) and column.name in native:
                values = native[column.name]
                native[column.name] = np.where(values == column.null, np.nan, values)
        frame = pd.DataFrame(native).reindex(columns=list(arrays))
    sheet = _sheet_of(frame, options)
    has_brightness = any(map(_BRIGHTNESS.fullmatch, native))
    for column in sheet.columns:  # beside errors, centroids and flags
        is_other = has_brightness and not _BRIGHTNESS.fullmatch(column.name)
        column.is_aside = is_other or column.name not in native
    return sheet


def read_jcamp(text: bytes, options: Options, report: Report) -> Sheet:
    import jcamp

    if re.search(rb"(?mi)^ *##NTUPLES", text):
        raise ValueError("NTUPLES are not supported. Export it as XYDATA or as CSV.")
    lines = [line.partition("$$")[0].strip() for line in text.decode().split("\n")]
    try:
        with _printing, redirect_stdout(StringIO()) as complaints:
            found = jcamp.read([line + "\n" for line in lines])
    except KeyError as error:
        label = str(error.args[0]).upper()
        raise ValueError(
            f"It lacks ##{label}=, so its positions are unknown. {_AGAIN}"
        ) from error
    blocks = [b for b in found.get("children", [found]) if len(b["y"])] or [found]
    titles = [str(block.get("title", "")) for block in blocks]
    block = blocks[_choose(titles, [len(b["y"]) for b in blocks], options, report)]
    if len(block["x"]) != len(block["y"]) or "Y-Check" in complaints.getvalue():
        raise ValueError(f"Its values fail the format's own checks. {_AGAIN}")
    names = str(block.get("xunits") or "x"), str(block.get("yunits") or "y")
    frame = pd.DataFrame(np.c_[block["x"], block["y"]], columns=names)
    return _sheet_of(frame, options)


def read_workbook(content: bytes, options: Options, report: Report) -> Sheet:
    """A worksheet may have titles and remarks too, so it is read as text would be."""
    from python_calamine import CalamineWorkbook

    if content.startswith(b"PK"):
        _limit_archive(zipfile.ZipFile(BytesIO(content)), options)
    book = CalamineWorkbook.from_filelike(BytesIO(content))
    sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    chosen, table = 0, options.table
    if len(sheets) > 1 or table in book.sheet_names:
        sizes = [sheet.height for sheet in sheets]
        chosen, table = _choose(book.sheet_names, sizes, options, report), None
    options.limit_table(sheets[chosen].total_height, sheets[chosen].total_width)
    rows = sheets[chosen].to_python(skip_empty_area=False)
    text = "".join("\t".join(map(_spelled, row)) + "\n" for row in rows)
    as_text = replace(options, sep="\t", table=table)
    found = read_text((text or "\n").encode(), as_text, report)
    found.facts |= {"sep": None, "sheet": book.sheet_names[chosen]}
    return found


# Tried in order on the start of a file. JCAMP-DX is text, and is told once decoded.
_WORKBOOK = rb"(?s)PK\x03\x04.*(?:xl/workbook|opendocument\.spreadsheet)"
ADAPTERS: dict[bytes, tuple[str, Callable]] = {
    rb"PAR1[^\t-\r -~]": ("Parquet", read_parquet),
    rb"CDF[\x01\x02]": ("ANDI netCDF", read_andi),
    rb"SIMPLE  = ": ("FITS", read_fits),
    _WORKBOOK + rb"|\xd0\xcf\x11\xe0": ("Excel", read_workbook),
}


def _limit_archive(archive: zipfile.ZipFile, options: Options) -> None:
    """A sheet is laid out whole in memory, however few of its cells are filled."""
    unpacked = sum(one.file_size for one in archive.infolist())
    options.limit(unpacked, "bytes once unpacked")
    for name in filter(_WORKSHEET.fullmatch, archive.namelist()):
        with archive.open(name) as sheet:
            end = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)', sheet.read(2000))
        if end:
            width = sum((c - 64) * 26**k for k, c in enumerate(end[1][::-1]))
            options.limit_table(int(end[2]), width)


def _spelled(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = re.sub(r"[\t\r\n]", " ", str(cell))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _choose(
    names: list[str], sizes: list[int], options: Options, report: Report
) -> int:
    """Return which part of a file to read: that asked for, or else the longest."""
    listed = shorten([f"{k}: {name!r}" for k, name in enumerate(names)], 8)
    if (table := options.table) is None:
        longest = int(np.argmax(sizes))
        if sum(size > 1 for size in sizes) > 1:
            report.warn(
                f"The file holds {len(names)} tables ({listed}). Read the longest, "
                f"number {longest}; pass table= with a name or number."
            )
        return longest
    if table in names:
        return names.index(str(table))
    if not (str(table).isdecimal() and int(table) < len(names)):
        raise ValueError(f"table must be one of {listed}; got {table!r}.")
    return int(table)


def _sheet_of(frame: pd.DataFrame, options: Options) -> Sheet:
    options.limit_table(len(frame), frame.shape[1])
    if frame.empty:
        raise ValueError("It holds no readings.")
    columns = [_column_of(str(name), cells, options) for name, cells in frame.items()]
    return Sheet(columns, np.arange(len(frame)) + 1, {})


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
