"""Take a file's bytes, tell their format, and hand them to its reader or refuse."""

import gzip
import os
import re
import zlib
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from .._request import EXPORT, Options, Report
from .._sheet.columns import Sheet
from .._text.delimited import read_text
from .._text.lines import as_utf8
from .adapters import ADAPTERS, read_jcamp

_CHUNK_BYTES = 1 << 27
_UNPACK = "Unpack it first."
_REFUSED = {
    rb"\x03(?:13[01]|179|181)\0|\x02(?:3[01]|81|02)\0|\x01[28]\0": (
        "an Agilent ChemStation binary",
        "Export it from ChemStation as CSV or as AIA (ANDI).",
    ),
    rb"\n\n\xfe\xfe": (
        "a Bruker OPUS binary",
        "Export it as JCAMP-DX or a data point table.",
    ),
    rb"WDF1": ("a Renishaw WiRE binary", EXPORT),
    rb"WIT_PR": ("a WITec project", EXPORT),
    rb"Spectral (?:Data|Exte) File\r?\n?\0": ("a Thermo OMNIC binary", EXPORT),
    rb"\x01\xa1F\0i\0n\0n": ("a Thermo RAW binary", EXPORT),
    rb"PEPE": ("a PerkinElmer binary", EXPORT),
    rb"RAW(?:[14]\.0\d\0|[2 ][^\n]{0,3}\0)": ("a Bruker diffraction binary", EXPORT),
    rb"(?s).[KM][\0-\x0e].{0,12}\0": ("a Galactic SPC binary", EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", "Load it with scipy.io.loadmat."),
    rb"\x93NUMPY": ("a NumPy array", "Load it with numpy.load."),
    rb"\x89HDF|CDF\x05": (
        "HDF5 or netCDF-4",
        "Load it with xarray, for sklearn_qtf.detrend.",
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


def read_sheet(content: bytes, options: Options, report: Report) -> Sheet:
    for signature, (name, adapter) in ADAPTERS.items():
        if re.match(signature, content):
            return _adapted(name, adapter, content, options, report)
    for signature, (what, remedy) in _REFUSED.items():
        if re.match(signature, content):
            raise ValueError(f"The file is {what}, not text or an open table. {remedy}")
    text, encoding = as_utf8(content, options.encoding, report)
    is_closed = text[-99:].rstrip().endswith((b">", b"]", b"}"))  # unlike a mere title
    for signature, what in _MARKUP.items():
        if is_closed and re.match(signature, text[:4096]) and not options.skiprows:
            raise ValueError(f"The file is {what}, not a table. {EXPORT}")
    if _is_encoded_jcamp(text):
        return _adapted("JCAMP-DX", read_jcamp, text, options, report)
    sheet = read_text(text, options, report)
    sheet.facts = {"encoding": encoding, **sheet.facts}
    return sheet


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


def _adapted(
    name: str, adapter: Callable, content: bytes, options: Options, report: Report
) -> Sheet:
    try:
        sheet = adapter(content, options, report)
    except ImportError as error:
        raise ImportError(
            f"Reading {name} needs the module {error.name}. In your clone of "
            'sklearn_qtf, run: pip install ".[formats]"'
        ) from error
    except MemoryError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        cause = str(error)
        if type(error) is not ValueError or not cause.endswith("."):
            cause = f"It seems damaged ({cause.rstrip('.')}). {EXPORT}"
        raise ValueError(f"The file cannot be read as {name}. {cause}") from error
    unknown = dict.fromkeys(["encoding", "sep", "header_line", "data_lines"])
    sheet.facts = unknown | sheet.facts | {"format": name}
    return sheet
