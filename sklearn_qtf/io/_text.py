"""From a file to lines of text: size limit, gzip, encoding and line ends."""

import codecs
import gzip
import os
import re
import zlib
from io import BufferedIOBase
from pathlib import Path

import charset_normalizer

from sklearn_qtf.io._report import Report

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
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"%PDF")
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")
_CHUNK_BYTES = 1 << 20


def read_bytes(path: Path, max_bytes: int | None) -> bytes:
    """Return the file's content, expanded if it is gzip data."""
    with path.open("rb") as file:
        _check_size(os.fstat(file.fileno()).st_size, max_bytes)
        if not file.peek(2).startswith(b"\x1f\x8b"):
            return _read_within(file, max_bytes)
        try:
            with gzip.GzipFile(fileobj=file) as expanded:
                return _read_within(expanded, max_bytes)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"The gzip data is damaged: {error}.") from error


def _read_within(stream: BufferedIOBase, max_bytes: int | None) -> bytes:
    content = bytearray()
    while chunk := stream.read(_CHUNK_BYTES):
        content += chunk
        _check_size(len(content), max_bytes)
    return bytes(content)


def _check_size(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise ValueError(
            f"The file holds more than max_bytes={max_bytes:,} bytes of text. Raise "
            "the limit, or load it with dask.dataframe.read_csv and use "
            "sklearn_qtf.dask.detrend."
        )


def decode(content: bytes, encoding: str | None, report: Report) -> tuple[str, str]:
    """Return the text and the name of its encoding."""
    encoding = encoding or _marked_encoding(content)
    if encoding is None:
        _check_is_text(content)
        try:
            return content.decode("utf-8"), "utf-8"
        except UnicodeDecodeError:
            return _decode_legacy(content, report)
    try:
        return content.decode(encoding), encoding
    except LookupError as error:
        raise ValueError(f"encoding={encoding!r} is not a known encoding.") from error
    except UnicodeDecodeError as error:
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
    head = content[:4096].decode("latin-1")
    controls = len(_CONTROL_CHARACTER.findall(head))
    if content.startswith(_OTHER_FORMATS) or controls > max(2, len(head) / 50):
        raise ValueError(
            "The file is not text or gzipped text. Unpack it, or export it as CSV."
        )


def _decode_legacy(content: bytes, report: Report) -> tuple[str, str]:
    foreign = [line for line in content.splitlines() if not line.isascii()]
    sample = b"\n".join(foreign[:200])
    encoding = _guess_code_page(sample)
    example = foreign[0].decode(encoding, errors="replace")[:60]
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


def split_lines(text: str) -> list[str]:
    """Split at any line end, dropping padding, DOS end marks and byte-order marks."""
    for character in "\0\x1a\ufeff":
        text = text.replace(character, "")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.removesuffix("\n").split("\n")
