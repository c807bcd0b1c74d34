"""From a file to UTF-8 text: size limit, gzip, encoding and line ends."""

import codecs
import gzip
import re
import zlib
from io import BytesIO
from itertools import filterfalse, islice
from typing import Any

import charset_normalizer

from ._report import Report

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# A header is too little text to tell every code page apart: offer the usual ones.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5"]
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_CONTROL_CHARACTER = re.compile(rb"[\x01-\x08\x0e-\x19]")
_CHUNK_BYTES = 1 << 27


def read_bytes(file: Any, max_bytes: int | None) -> bytes:
    """Return the content of a binary file, expanded if it is gzip data."""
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


def as_utf8(content: bytes, encoding: str | None, report: Report) -> tuple[bytes, str]:
    """Return lines that end in LF, without padding or marks, and the encoding found."""
    encoding = encoding or _marked_encoding(content)
    if encoding is None:
        _check_is_text(content)
    if encoding or not content.isascii():
        text, encoding = _decode(content, encoding, report)
        content = text.replace("\ufeff", "").encode(errors="replace")
    content = content.replace(b"\0", b"").replace(b"\x1a", b"")
    for line_end in (b"\r\r\n", b"\r\n", b"\r"):
        content = content.replace(line_end, b"\n") if b"\r" in content else content
    return content + b"\n" * (content[-1:] != b"\n"), encoding or "utf-8"


def _decode(content: bytes, encoding: str | None, report: Report) -> tuple[str, str]:
    try:
        return content.decode(encoding or "utf-8"), encoding or "utf-8"
    except LookupError as error:
        raise ValueError(f"encoding={encoding!r} is not a known encoding.") from error
    except UnicodeDecodeError as error:
        if encoding is None:
            return _decode_legacy(content, report)
        raise ValueError(
            f"Byte {error.start:,} is not valid {encoding}. Pass another encoding=."
        ) from error


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _check_is_text(content: bytes) -> None:
    head = content[:4096].strip(b"\0")
    # A logger that loses power leaves zeros too, but not within its first line.
    zeros = re.split(rb"[\r\n]", head)[0].strip(b"\0").count(0)
    if len(_CONTROL_CHARACTER.findall(head)) + zeros > max(2, len(head) / 50):
        raise ValueError(
            "The file is not text, nor any open format that is known here. Export it "
            "as CSV from the program that wrote it."
        )


def _decode_legacy(content: bytes, report: Report) -> tuple[str, str]:
    lines = BytesIO(content.replace(b"\r", b"\n"))
    foreign = list(islice(filterfalse(bytes.isascii, lines), 200))
    encoding = _guess_code_page(b"".join(foreign))
    example = foreign[0].decode(encoding, errors="replace").rstrip("\n")[:60]
    report.warn(
        f"The file is not valid UTF-8 and names no encoding. Read it as {encoding}, "
        f"which gives {example!r}; pass encoding= if that is wrong."
    )
    return content.decode(encoding, errors="replace"), encoding


def _guess_code_page(sample: bytes) -> str:
    as_utf8 = sample.decode("utf-8", errors="replace")
    damaged = as_utf8.count("\ufffd")
    if sum(not character.isascii() for character in as_utf8) > 3 * damaged:
        return "utf-8"
    # Statistics cannot place a lone accent or unit sign, and those are mostly Western.
    if not _NOT_WESTERN.search(sample):
        return "cp1252"
    match = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "cp1252"
