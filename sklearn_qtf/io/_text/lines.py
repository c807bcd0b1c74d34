"""From bytes to lines of UTF-8, without a Python object for each line."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from itertools import filterfalse, islice, pairwise

import charset_normalizer
import numpy as np
import pandas as pd
from numpy import ndarray

from .._request import EXPORT, Options, Report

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
_CYRILLIC_WORD = re.compile(  # with a capital at most, or a unit like "мВ"
    r"(?<![^\W\d_])(?<![¡-¿])(?:[А-ЯЁ]?[а-яёіїє]+|[а-я]?[А-ЯЁ]+)(?![^\W\d_]|[¡-¯±-¿])"  # noqa: RUF001
)
_HANGUL = (
    "시간파장강도흡광온날짜값신호료농측정전압류력습일자번이름데터채널주수투과율세기초분"
    "샘플단위센서결치속량유질의비고평균최대소각거리반사에너지면적높"
)
_BLOCK_BYTES = 1 << 20  # scanned at once, which keeps temporary arrays small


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
            f"The file is not text, nor any open format that is known here. {EXPORT}"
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
    # A lone accent or unit sign is too little to detect from, and is mostly Western.
    if not _NOT_WESTERN.search(sample):
        return "cp1252"
    for encoding in "cp1251", "cp949", "gb18030":
        with suppress(UnicodeDecodeError):
            if _is_everyday(sample.decode(encoding), encoding):
                return encoding
    match = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "cp1252"


def _is_everyday(text: str, encoding: str) -> bool:
    """Tell whether its foreign letters are such as headers in that language have."""
    letters = re.sub(r"[\0-\x7f\W°µ]", "", text)
    if encoding == "cp1251":
        usual = "".join(_CYRILLIC_WORD.findall(text))
    elif encoding == "gb18030":  # the first level of GB 2312
        usual = "".join(c for c in letters if b"\xb0" < c.encode(encoding) < b"\xd8")
    else:  # a little Chinese is also valid Hangul, but of rare syllables
        usual = "".join(re.findall("[가-힣]", letters))
        if len({*usual}) < 12 and 2 * sum(map(_HANGUL.count, usual)) <= len(usual):
            return False
    return len(usual) > 0.9 * len(letters) > 0


class Lines:
    """UTF-8 text whose lines end in LF. They count from 0."""

    def __init__(self, text: bytes, options: Options) -> None:
        self.text, codes = text, np.frombuffer(text, "u1")
        starts, count = [np.zeros(1, int)], 0
        for at in range(0, len(text), _BLOCK_BYTES):
            starts.append(np.flatnonzero(codes[at : at + _BLOCK_BYTES] == 10) + at + 1)
            options.limit(count := count + len(starts[-1]), "lines")
        self.starts: ndarray = np.concatenate(starts)
        self.kept = range(count)[options.skiprows : max(count - options.skipfooter, 0)]

    def __getitem__(self, line: int) -> str:
        start, stop = self.starts.item(line), self.starts.item(line + 1)
        return self.text[start : stop - 1].decode()

    def raw(self, start: int, stop: int) -> memoryview:
        return memoryview(self.text)[self.starts[start] : self.starts[stop]]

    def each(self, start: int, stop: int) -> list[str]:
        return str(self.raw(start, stop), "utf-8").split("\n")[:-1]

    def lengths(self) -> ndarray:
        """Return the bytes in each line that is kept, with its end."""
        return np.diff(self.starts[self.kept.start : self.kept.stop + 1])

    def after(self, line: int, n_bytes: int) -> int:
        """Return the first line that starts so many bytes after this one."""
        return int(np.searchsorted(self.starts, self.starts[line] + n_bytes))

    def outlines(self, start: int, marks: str) -> Iterator[tuple[int, ndarray, list]]:
        """Yield each block's first line, and its lines as codes of distinct outlines.

        An outline is a line with each number cut down to "0". `marks` stay as they are.
        """
        digits = bytes(set(b"0123456789.,+-eE") - set(marks.encode()))
        to_zero = bytes.maketrans(digits, b"0" * len(digits))
        edges = [start]
        while edges[-1] < self.kept.stop:
            edges.append(min(self.after(edges[-1], _BLOCK_BYTES), self.kept.stop))
        for first, stop in pairwise(edges):
            block = bytearray(self.raw(first, stop)).translate(to_zero)
            codes = np.frombuffer(block, "u1")
            is_digit = codes == ord("0")
            codes[1:] += (is_digit[1:] & is_digit[:-1]).view("u1")
            outline = bytes(block).translate(None, b"1")
            line = outline[: outline.index(b"\n") + 1]
            n_lines = stop - first
            if len(outline) == len(line) * n_lines and outline.count(line) == n_lines:
                yield first, np.zeros(n_lines, int), [line[:-1]]
            else:
                each = np.array(outline.split(b"\n")[:-1], object)
                found, distinct = pd.factorize(each)
                yield first, found, distinct.tolist()
