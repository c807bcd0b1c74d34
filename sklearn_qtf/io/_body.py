"""The cells of a table, as pandas parses them."""

import io
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ._cells import EMPTY, NUMBER
from ._lines import Lines
from ._rows import ONE_COLUMN, WHITESPACE, Row
from ._table import Table

# Before 3.1 the default converter may miss the last bit.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_BYTES_PER_THREAD, _MOST_THREADS = 1 << 22, 4
_MOST_TYPED = 100  # columns; to be told types, pandas takes a moment for each


class Body:
    """The rows as regular text: runs as they stand, and the others rewritten."""

    def __init__(self, table: Table, lines: Lines, sep: str) -> None:
        self.sep = sep if sep.isascii() and sep != ONE_COLUMN else "\x1f"
        self.n_rows, self._texts = table.n_rows, dict[int, ndarray]()
        runs = [len(row.kinds) for row in table.rows if row.n_rows > 1]
        width, glue = max([table.width, *runs]), f'"{self.sep}"'

        def spelled(row: Row) -> Any:
            if row.n_rows > 1:
                return lines.raw(row.line - 1, row.last_line)
            cells = [cell.strip().replace('"', '""') for cell in row.cells[:width]]
            return f'"{glue.join(cells)}"\n'.encode()

        self._names = spelled(Row(0, list(map(str, range(width))), ""))
        self._parts = [spelled(row) for row in table.rows]
        # Skipping spaces is slow, and matters only before a quote or a word.
        firsts = (lines[row.line - 1] for row in table.rows if row.n_rows > 1)
        self._is_padded = b'"' in lines.text or any(
            f"{sep} " in f"{sep}{line}" for line in firsts
        )

    def numbers(self, kinds: list[str], marks: list[str], missing: set) -> dict:
        """Return the columns that pandas takes for numbers; keep the others' text."""
        pairs = list(zip(kinds, marks, strict=True))
        usual = max(".,", key=lambda mark: pairs.count((NUMBER, mark)))
        worded = [i for i, kind in enumerate(kinds) if kind not in NUMBER + EMPTY]
        types = {str(i): object for i in worded if len(kinds) <= _MOST_TYPED}
        found = self._parse(decimal=usual, na_values=missing, dtype=types or None)
        for i in worded:
            if pd.api.types.infer_dtype(found[i], skipna=False) == "string":
                self._texts[i] = found[i]
        numeric = [
            i
            for i, mark in enumerate(marks)
            if mark == usual and found[i].dtype == float
        ]
        self._fetch(sorted({*range(len(kinds))} - {*numeric}))
        return {i: found[i] for i in numeric}

    def cells(self, i: int) -> ndarray:
        """Return a column as it is written."""
        self._fetch([i])
        return self._texts[i]

    def _fetch(self, wanted: list[int]) -> None:
        if new := [i for i in wanted if i not in self._texts]:
            self._texts |= self._parse(usecols=new, dtype=object, na_filter=False)

    def _parse(self, **settings: Any) -> dict[int, ndarray]:
        """Return columns of floats or objects. A long text is shared among threads."""
        settings |= {"float_precision": "round_trip"} if _OLD_PANDAS else {}
        ends = np.cumsum([len(part) for part in self._parts])
        count = min(
            ends[-1] // _BYTES_PER_THREAD + 1, os.cpu_count() or 1, _MOST_THREADS
        )
        cuts = {0, *ends.searchsorted(np.arange(count) * ends[-1] / count), len(ends)}
        shares = [self._parts[a:b] for a, b in pairwise(sorted(cuts))]
        parse = partial(self._parse_share, settings)
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            if len(shares) == 1:
                found = parse(shares[0])
            else:
                with ThreadPoolExecutor(len(shares)) as pool:
                    parts = list(pool.map(parse, shares))
                found = {i: np.concatenate([p[i] for p in parts]) for i in parts[0]}
        if len(next(iter(found.values()))) != self.n_rows:
            raise ValueError("A quote in the table is never closed. Mend or remove it.")
        return found

    def _parse_share(self, settings: dict, parts: list) -> dict[int, ndarray]:
        frame = pd.read_csv(
            io.BufferedReader(_Joined([self._names, *parts])),
            sep=r"\s+" if self.sep == WHITESPACE else self.sep,
            index_col=False,
            skipinitialspace=self._is_padded,
            skip_blank_lines=False,
            keep_default_na=False,
            **settings,
        )
        found: dict[int, ndarray] = {}
        numeric = np.array([kind.kind in "iuf" for kind in frame.dtypes])
        for flags, kind in (numeric, float), (~numeric, object):
            if flags.any():
                part = frame if flags.all() else frame.loc[:, flags]
                found.update(zip(map(int, part), part.to_numpy(kind).T, strict=True))
        return found


class _Joined(io.RawIOBase):
    """Several stretches of bytes as one file, without a copy of them all."""

    def __init__(self, parts: list) -> None:
        self._parts, self._rest = iter(parts), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._parts, b""))
        count = min(len(buffer), len(rest))
        buffer[:count], self._rest = rest[:count], rest[count:]
        return count
