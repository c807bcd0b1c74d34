"""The lines of a text, and their outlines, without a Python object for each."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy import ndarray

from ._options import Options

_BLOCK_BYTES = 1 << 20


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
            if (
                len(outline)
                == len(line) * (stop - first)
                == len(line) * outline.count(line)
            ):
                yield first, np.zeros(stop - first, int), [line[:-1]]
            else:
                found, distinct = pd.factorize(
                    np.array(outline.split(b"\n")[:-1], object)
                )
                yield first, found, distinct.tolist()
