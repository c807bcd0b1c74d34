"""Open formats of tables and spectra: Parquet, FITS and JCAMP-DX."""

import re
import threading
import warnings
from contextlib import redirect_stdout
from io import BytesIO, StringIO

import numpy as np
import pandas as pd

from .._request import Options, Report
from .._sheet.columns import Sheet
from .sheets import choose, sheet_of

_AGAIN = "Export it again, or as CSV."
_BRIGHTNESS = re.compile(r"(?:\w+_)?(?:FLUX|RATE|MAG|COUNTS)", re.IGNORECASE)
_printing = threading.Lock()


def read_parquet(content: bytes, options: Options, _: Report) -> Sheet:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(BytesIO(content))
    options.limit_table(file.metadata.num_rows, file.metadata.num_columns)
    frame = file.read().to_pandas()
    is_counted = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    return sheet_of(frame.reset_index(drop=is_counted, allow_duplicates=True), options)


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
        table = tables[choose([t.name for t in tables], sizes, options, report)]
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
    sheet = sheet_of(frame, options)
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
    block = blocks[choose(titles, [len(b["y"]) for b in blocks], options, report)]
    if len(block["x"]) != len(block["y"]) or "Y-Check" in complaints.getvalue():
        raise ValueError(f"Its values fail the format's own checks. {_AGAIN}")
    names = str(block.get("xunits") or "x"), str(block.get("yunits") or "y")
    frame = pd.DataFrame(np.c_[block["x"], block["y"]], columns=names)
    return sheet_of(frame, options)
