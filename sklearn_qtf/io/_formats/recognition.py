"""Take a file's bytes, tell their format, and hand them to its reader or refuse."""

import gzip
import os
import re
import zlib
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._layouts.choice import arrange
from .._request import EXPORT, MAX_BYTES, Options, Report
from .._text.delimited import read_text
from .._text.lines import as_utf8
from . import matlab, netcdf, tables, vendors
from .counted import read_counted
from .workbooks import read_workbook
from .worker import Budget, Overrun, call_apart


class Format(NamedTuple):
    """An adapter makes a sheet of a file's bytes, and imports its library to do so."""

    name: str
    adapter: Callable
    modules: str = ""  # given if a damaged file could hang or crash them


_HDF5 = rb"\x89HDF\r\n\x1a\n"
# Tried in order on the start of a file.
ADAPTERS = {
    rb"PAR1[^\t-\r -~]": Format("Parquet", tables.read_parquet),
    rb"SIMPLE  = ": Format("FITS", tables.read_fits),
    rb"(?s)PK\x03\x04.*xl/workbook\.xml": (Format("Excel", read_workbook)),
    rb"(?s)PK\x03\x04.*(?:xl/workbook|opendocument\.spreadsheet)"
    rb"|\xd0\xcf\x11\xe0.*(?i:b\0o\0o\0k\0\0|e\0d\0P\0a\0c\0k\0a\0g\0e\0\0)": (
        Format("Excel", read_workbook, "python_calamine")
    ),
    rb"(?s)CDF[\x01\x02].{0,65536}(?:ordinate_values|total_intensity)\0": (
        Format("ANDI netCDF", netcdf.read_andi, "scipy.io")
    ),
    rb"CDF[\x01\x02]": Format("netCDF", netcdf.read_netcdf, "xarray"),
    rb"(?s)%b.*(?:_NCProperties|DIMENSION_SCALE)" % _HDF5: (
        Format("netCDF-4", netcdf.read_netcdf, "xarray h5netcdf h5py")
    ),
    rb"MATLAB 7\.3 MAT": Format("MATLAB", matlab.read_matlab_hdf5, "h5py"),
    rb"(?s)MATLAB \d\.\d MAT|.{124}(?:\0\x01IM|\x01\0MI)"
    rb"|[\0\n]\0{3}.{3}\0.{3}\0{5}[\x02-@]\0{3}[A-Za-z]\w*\0": (  # level 4
        Format("MATLAB", matlab.read_matlab, "scipy.io")
    ),
    rb"\n\n\xfe\xfe": Format("Bruker OPUS", vendors.read_opus, "brukeropus"),
    rb"WDF1.\0": Format("Renishaw WDF", vendors.read_wdf, "renishawWiRE"),
    rb"Spectral Data File\r?\n?\0": (
        Format("Thermo OMNIC", vendors.read_omnic, "spectrochempy_omnic requests")
    ),
    rb"(?s).K[\0-\x0e].{23}\0\0": Format("Galactic SPC", vendors.read_spc, "spc_io"),
}
_JCAMP = Format("JCAMP-DX", tables.read_jcamp)  # recognised after decoding
_UNKNOWN = dict.fromkeys(["encoding", "sep", "header_line", "data_lines"])
_CHUNK_BYTES = 1 << 27  # above the default size limit, so most files take one read
_UNPACK = "Unpack it first."
_REFUSED = {
    rb"\x03(?:13[01]|179|181)\0|\x02(?:3[01]|81|02)\0|\x01[28]\0": (
        "an Agilent ChemStation binary",
        "Export it from ChemStation as CSV or as AIA (ANDI).",
    ),
    rb"WIT_PR": ("a WITec project", EXPORT),
    rb"Spectral Exte File": ("a Thermo OMNIC series", "Split it into SPA files."),
    rb"\xd0\xcf\x11\xe0": (
        "a compound document but no Excel workbook (as Shimadzu and JASCO write)",
        EXPORT,
    ),
    rb"\x01\xa1F\0i\0n\0n": ("a Thermo RAW binary", EXPORT),
    rb"PEPE": ("a PerkinElmer binary", EXPORT),
    rb"RAW(?:[14]\.0\d\0|[2 ][^\n]{0,3}\0)": ("a Bruker diffraction binary", EXPORT),
    rb"(?s).M.(?:\0|\xff.{12}[\0-\x08\x0b-\x1e\xff])|.L[\0-\x0e].{21}\0\0": (
        "a Galactic SPC binary of the old or the big-endian kind",
        "Save it in the new SPC format, or export it as CSV.",
    ),
    rb"\x93NUMPY": ("a NumPy array", "Load it with numpy.load."),
    rb"\x89HDF|CDF\x05": (
        "plain HDF5 or netCDF-5",
        "Load it with h5py or xarray, for sklearn_qtf.detrend.",
    ),
    rb"SQLite format": ("a database", EXPORT),
    rb"%PDF": ("a PDF document", EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*": ("a picture", EXPORT),
    rb"PK\x03\x04": ("a ZIP archive", _UNPACK),
    rb"(?s)BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar": (
        "an archive",
        _UNPACK,
    ),
}
_MARKUP = {
    rb"\s*<(?:\?xml|!(?i:doctype)|(?i:html)|[\w:]+ [\w:]+=)": "XML or HTML",
    rb"\s*<([\w:]+)>(?:[^\n]*</\1>|\s*<\w)": "XML",
    rb'\s*(?:\{\s*"|\[\s*[\[{]|\[\s*-?[\d.]+\s*,)': "JSON",
    rb"\{\\rtf": "a formatted document",
}

# These mix readings with other numbers, in an order that only the format explains.
_REFUSED_TEXT = {
    rb"\s*VAMAS Surface": "VAMAS",
    rb"(?ms)(?:#.*?\n|\s)*+data_.*^\s*(?:loop_|_\w+ )": "CIF",
    rb"(?m)(?:.*\n){0,40}BANK +\d+ +\d+ +\d+ (?!.*FXY)": "GSAS raw",
    rb"SampleIdent,": "Philips UDF",
}


def read_bytes(file: Any, max_bytes: int | None) -> bytes:
    """Return the content of a path or binary file, expanded if it is gzip data."""
    if isinstance(file, str | os.PathLike):
        with Path(file).expanduser().open("rb") as stream:
            return read_bytes(stream, max_bytes)
    content = _read_within(file, max_bytes)
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return _read_within(gzip.GzipFile(fileobj=BytesIO(content)), max_bytes)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"The gzip data is damaged: {error}.") from error


def _read_within(stream: Any, max_bytes: int | None) -> bytes:
    chunks = []
    while chunk := stream.read(_CHUNK_BYTES):
        chunks.append(chunk)
        if max_bytes is not None and sum(map(len, chunks)) > max_bytes:
            raise ValueError(
                f"The file holds more than max_bytes={max_bytes:,} bytes. Raise the "
                "limit, or load it with dask.dataframe.read_csv and use "
                "sklearn_qtf.dask.detrend."
            )
    return b"".join(chunks)


def read_table(content: bytes, options: Options, report: Report) -> pd.DataFrame:
    for signature, known in ADAPTERS.items():
        if re.match(signature, content):
            return _read_format(known, content, options, report)
    for signature, (what, remedy) in _REFUSED.items():
        if re.match(signature, content):
            raise ValueError(
                f"The file is {what}, not text or a format read here. {remedy}"
            )
    text, encoding = as_utf8(content, options.encoding, report)
    if not options.skiprows:
        _check_is_table(text)
    if _is_encoded_jcamp(text):
        return _read_format(_JCAMP, text, options, report)
    sheet = read_counted(text, options) or read_text(text, options, report)
    sheet.facts = _UNKNOWN | {"encoding": encoding} | sheet.facts
    return arrange(sheet, options, report)


def _check_is_table(text: bytes) -> None:
    is_closed = text[-99:].rstrip().endswith((b">", b"]", b"}"))  # unlike a mere title
    for signature, what in _MARKUP.items():
        if is_closed and re.match(signature, text[:4096]):
            raise ValueError(f"The file is {what}, not a table. {EXPORT}")
    for signature, what in _REFUSED_TEXT.items():
        if re.match(signature, text[:8192]):
            raise ValueError(
                f"The file is in the {what} format, which is not read here. {EXPORT} "
                "If it holds a plain table, skiprows= leads to that."
            )


def _is_encoded_jcamp(text: bytes) -> bool:
    """One pair to a line, without factors, is a plain table under comments."""
    if not re.match(rb"\s*(?:##|\$\$)", text):
        return False
    packed = rb"(?mi)^ *##(?:XYDATA *= *\(X\+\+|NTUPLES *=|BLOCKS *=)"
    factor = rb"(?mi)^ *##[XY]FACTOR *=(?! *1(?:\.0*)?\s)"
    pairs = (
        rb"(?mi)^ *##(?:XYDATA|XYPOINTS|PEAK ?TABLE) *=.*\n(?:[ ,;\t]*[-+.\dE]++){4}"
    )
    return any(re.search(sign, text) for sign in (packed, factor, pairs))


def _read_format(
    known: Format, content: bytes, options: Options, report: Report
) -> pd.DataFrame:
    if not known.modules:
        return _adapted(known, content, options, report)[0]
    for module in known.modules.split():
        if not find_spec(module):
            raise _missing(known, module)
    call_apart(_import, (known,), None)  # which is not to count against the file
    try:
        frame, reported = call_apart(
            _adapted, (known, content, options, report), _budget(content, options)
        )
    except (Overrun, MemoryError):
        stray = " or has a stray cell far from its table" * (known.name == "Excel")
        raise ValueError(
            f"The file cannot be read as {known.name}. Its reader crashed, or took far "
            "more time or memory than a file of this size needs, so it seems "
            f"damaged{stray}. If it is sound, pass a max_bytes= above {MAX_BYTES:,}, "
            "which allows more."
        ) from None
    report.warnings = reported.warnings
    if content.endswith(bytes(max(len(content) // 10, 512))) and not frame.iat[-1, -1]:
        report.warn("The file and its readings end in zeros, as after a failed copy.")
    return frame


def _budget(content: bytes, options: Options) -> Budget | None:
    if options.max_bytes is None:
        return None
    scale, size = max(options.max_bytes / MAX_BYTES, 1), len(content)
    return Budget(scale * (3 + size / 4e6), int(scale * (400e6 + 12 * size)))


def _import(known: Format) -> None:
    for module in known.modules.split():
        try:
            import_module(module)
        except ImportError as error:
            raise _missing(known, error.name) from error


def _missing(known: Format, module: str | None) -> ImportError:
    return ImportError(
        f"Reading {known.name} needs the module {module}. In your clone of "
        'sklearn_qtf, run: pip install ".[formats]"'
    )


def _adapted(
    known: Format, content: bytes, options: Options, report: Report
) -> tuple[pd.DataFrame, Report]:
    try:
        sheet = known.adapter(content, options, report)
    except ImportError as error:
        raise _missing(known, error.name) from error
    except MemoryError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        cause = str(error)
        if type(error) is not ValueError or not cause.endswith("."):
            cause = f"It seems damaged ({cause.rstrip('.')[:200]}). {EXPORT}"
        raise ValueError(f"The file cannot be read as {known.name}. {cause}") from error
    sheet.facts = _UNKNOWN | sheet.facts | {"format": known.name}
    return arrange(sheet, options, report), report
