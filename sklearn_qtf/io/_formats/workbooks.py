"""Excel and OpenDocument workbooks."""

import re
import zipfile
from dataclasses import replace
from datetime import timedelta
from functools import cache
from io import BytesIO
from typing import Any

import numpy as np

from .._request import Options, Report, shorten
from .._sheet.columns import Sheet
from .._text.delimited import read_text
from .sheets import choose
from .worker import stop_clock

_WORKSHEET = re.compile(r"xl/worksheets/[^/]*\.xml")
_CELL_ADDRESS = rb'<(?:\w+:)?c (?:[^>]*? )?r="([A-Z]{1,3})(\d{1,7})"'
_FILLED = re.compile(_CELL_ADDRESS + rb"[^>]*+(?<!/)>")
_CELL = re.compile(_FILLED.pattern + rb".*?</(?:\w+:)?c>", re.DOTALL)
# The stream of an encrypted XLSX or XLSB, or the FILEPASS record of an XLS.
_LOCKED = re.compile(
    "EncryptedPackage".encode("utf-16-le")
    + rb"|\x09\x08\x10\0\0\x06\x05\0.{12}(?:\x86\0\0\0)?/\0",
    re.DOTALL,
)
_FAR = 1000  # empty rows or columns: cells beyond so many are not part of the table
_MOST_STRAYS = 20  # such cells that are left out: more may be a second table


def read_workbook(content: bytes, options: Options, report: Report) -> Sheet:
    """A worksheet may have titles and remarks too, so it is read as text would be."""
    from python_calamine import CalamineWorkbook

    if _is_locked(content):
        raise ValueError("It is protected by a password. Save a copy without one.")
    if content.startswith(b"PK"):
        content = _trim_sheets(content, options, report)
    book = CalamineWorkbook.from_filelike(BytesIO(content))
    names, chosen, table = book.sheet_names, 0, options.table
    if len(names) > 1 or table in names:
        compared = names if table is None else []
        sizes = [_count_numbers(_rows(book, name, options)) for name in compared]
        chosen, table = choose(names, sizes, options, report), None
    rows = _rows(book, names[chosen], options)
    stop_clock()
    text = "".join("\t".join(map(_as_text, row)) + "\n" for row in rows)
    as_text = replace(options, sep="\t", table=table)
    found = read_text((text or "\n").encode(), as_text, report)
    found.facts |= {"sep": None, "sheet": names[chosen]}
    return found


def _is_locked(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return bool(_LOCKED.search(content))
    archive = zipfile.ZipFile(BytesIO(content))
    manifest = zipfile.Path(archive, "META-INF/manifest.xml")  # of an ODS
    return manifest.exists() and b"encryption-data" in manifest.read_bytes()


def _rows(book: Any, name: str, options: Options) -> list[list]:
    from python_calamine import SheetTypeEnum

    kind = book.sheets_metadata[book.sheet_names.index(name)].typ
    if kind != SheetTypeEnum.WorkSheet:
        return []  # a chart, say, which the library fails on
    sheet = book.get_sheet_by_name(name)
    options.limit_table(sheet.total_height, sheet.total_width)
    rows = sheet.to_python(skip_empty_area=False)
    return [row if row.count("") < len(row) else [] for row in rows]


def _count_numbers(rows: list[list]) -> int:
    """Estimate it. Numbers may be stored as text, so digits count too."""
    stride = len(rows) // 200 + 1
    cells = (str(cell) for row in rows[::stride] for cell in row)
    return stride * sum(bool(re.match(r" *[-+]?[.,]?\d", cell)) for cell in cells)


def _trim_sheets(content: bytes, options: Options, report: Report) -> bytes:
    """Drop distant cells: the library allocates a sheet's whole rectangle."""
    archive = zipfile.ZipFile(BytesIO(content))
    unpacked = sum(one.file_size for one in archive.infolist())
    options.limit(unpacked, "bytes once unpacked")
    trimmed = {
        name: xml
        for name in filter(_WORKSHEET.fullmatch, archive.namelist())
        if (xml := _without_strays(archive.read(name), options, report))
    }
    if not trimmed:
        return content
    with zipfile.ZipFile(buffer := BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, trimmed.get(name) or archive.read(name))
    return buffer.getvalue()


def _without_strays(xml: bytes, options: Options, report: Report) -> bytes | None:
    """Return a sheet without the few cells far beyond the rest, if it has such."""
    cells = (match.groups() for match in _FILLED.finditer(xml))
    coordinates = np.fromiter(((_number(c), int(r)) for c, r in cells), (int, 2))
    if not len(coordinates):
        return None
    is_stray = _lies_far(coordinates[:, 0]) | _lies_far(coordinates[:, 1])
    width, height = coordinates[~is_stray].max(axis=0, initial=0).tolist()
    options.limit_table(height, width)
    strays, names = {(c, r) for c, r in coordinates[is_stray].tolist()}, []
    if not strays:
        return None

    def kept(cell: re.Match[bytes]) -> bytes:
        if (_number(cell[1]), int(cell[2])) not in strays:
            return cell[0]
        names.append((cell[1] + cell[2]).decode())
        return b""

    xml = _CELL.sub(kept, re.sub(rb"<(?:\w+:)?dimension [^>]*/>", b"", xml, count=1))
    report.warn(f"Left out what lies far beyond the table, in {shorten(names, 3)}.")
    return xml


@cache
def _number(letters: bytes) -> int:
    return sum((code - 64) * 26**k for k, code in enumerate(letters[::-1]))


def _lies_far(coordinates: np.ndarray) -> np.ndarray:
    last = np.sort(coordinates)[-_MOST_STRAYS - 1 :]
    return coordinates > last[:-1][np.diff(last) > _FAR].min(initial=last[-1])


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = re.sub(r"[\t\r\n]", " ", str(cell))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
