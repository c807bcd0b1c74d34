"""The public reader, which runs the stages in order."""

import io
import os
import warnings
from collections.abc import Iterable
from typing import IO, Any, Literal

import pandas as pd

from ._formats.recognition import read_bytes, read_table
from ._request import MAX_BYTES, Options, Report, one_or_more


def read_series(
    path: str | os.PathLike[str] | IO[Any],
    *,
    x: str | int | Literal[False] | None = None,
    columns: str | int | Iterable[str | int] | None = None,
    by: str | int | Iterable[str | int] | Literal[False] | None = None,
    layout: str = "auto",
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | Literal[False] | None = None,
    skiprows: int = 0,
    skipfooter: int = 0,
    table: int | str | None = None,
    comment: str | None = "#",
    na_values: str | float | Iterable[str | float] = (),
    dayfirst: bool | None = None,
    date_format: str | None = None,
    max_bytes: int | None = MAX_BYTES,
) -> pd.DataFrame:
    r"""Read signals from an instrument's export, indexed by position or time.

    Finds the table among preambles, footers and comments. An option left at None is
    worked out from the file. See :doc:`/files` for how.

    Parameters
    ----------
    path : str, path-like or open file
        Delimited text, Excel, Parquet, JCAMP-DX, FITS, netCDF, MATLAB, or spectra as
        Galactic SPC, Bruker OPUS, Thermo SPA or Renishaw WDF. It may be gzipped.
    x : str, int or False, default=None
        The column of positions or times: its name, or its number from 0. False or
        "none" numbers the rows instead. By default, the first column of dates or
        times, else the first column of numbers if it rises or falls throughout.
    columns : str, int or list of these, default=None
        The signals, by name or number; a string may list several with commas. By
        default, every column of numbers but axes, counters, ids and coordinates.
    by : str, int, list of these or False, default=None
        The columns that tell the series of a long table apart. False or "none" reads
        them as one. With ``layout="rows"``, the columns that label the rows.
    layout : {"auto", "columns", "rows"}, default="auto"
        Whether series run down the columns, or each row is a spectrum.
    sep : str, default=None
        The separator: one character, "tab", "space" for any run of white space, or
        "none" for a single column.
    decimal : {".", ","}, default=None
        The decimal mark. The other of the two may then group thousands.
    encoding : str, default=None
        The text encoding, such as "cp1251".
    header_line : int or False, default=None
        The line with the column names, counted from 1 as in an editor, or False if
        there is none. Unnamed columns are called "column_0", "column_1", ...
    skiprows : int, default=0
        The number of lines to ignore at the start of the file.
    skipfooter : int, default=0
        The number of lines to ignore at the end of the file.
    table : int or str, default=None
        Which of several tables, sheets, variables or blocks to read: its name, or its
        number from 0. "all" joins tables of text that have the same columns; runs
        whose positions start again stay apart unless ``by=False``. By default the
        largest, with a warning; of an OPUS file, the result.
    comment : str or None, default="#"
        What a comment line starts with. None if the file has no comments.
    na_values : str, float or list of these, default=()
        Words or codes such as -999 that mean missing, besides the usual spellings and
        the codes that the file declares.
    dayfirst : bool, default=None
        Whether 6/7/2023 is the 6th of July.
    date_format : str, default=None
        The ``strptime`` format of the positions, such as "%Y%m%d%H%M"; or "excel" for
        a spreadsheet's serial days, or "unix" for seconds since 1970.
    max_bytes : int or None, default=100_000_000
        The most to read, after expanding gzip. A higher value raises the limits on
        lines, columns, time and memory in step, and None lifts them all.

    Returns
    -------
    DataFrame
        One column of floats per signal. Rows keep the file's order, and repeated
        positions are kept. Stacked series are indexed by (group, position). For spectra
        in rows, the columns are the positions and the index holds the labels.
        ``attrs`` tells how the file was read.

    Raises
    ------
    ValueError
        If the file is too large, is no table or holds no series, or if an option
        does not suit it.
    ImportError
        If its format needs the ``formats`` extra.

    Warns
    -----
    UserWarning
        If rows are left out, if text among numbers is read as missing, or if the file
        can be read in several ways. The message names the option that decides.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_qtf.io import read_series
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.txt")
    ...     _ = path.write_text("Run 7\n\nTime;Signal\n0,0;1,5\n0,5;n.a.\n1,0;2,25\n")
    ...     frame = read_series(path)
    >>> frame["Signal"].to_dict()
    {0.0: 1.5, 0.5: nan, 1.0: 2.25}
    >>> frame.attrs["sep"], frame.attrs["decimal"], frame.attrs["header_line"]
    (';', ',', 3)
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    given["na_values"] = frozenset(str(one).strip() for one in one_or_more(na_values))
    for name in "columns", "by":  # an iterator could be neither compared nor sent
        if isinstance(given[name], Iterable) and not isinstance(given[name], str):
            given[name] = tuple(given[name])
    if hasattr(path, "read") and isinstance(path.read(0), str):  # already decoded
        text = path.read(-1 if max_bytes is None else int(max_bytes) + 1)
        path, given["encoding"] = io.BytesIO(text.encode(errors="replace")), None
    options, report = Options(**given), Report()
    frame = read_table(read_bytes(path, max_bytes), options, report)
    for message in report.warnings:
        warnings.warn(message, UserWarning, stacklevel=2)
    return frame
