"""The columns of a table in any format: what each holds, and which the user means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._series.input.names import AXIS, CALENDAR, COORDINATE, COUNTER, ID, TALLY
from .._request import Key, Options, one_or_more, shorten
from .cells import CLOCK, DATE, EMPTY

NONE = np.empty(0, np.intp)
# A clock that is reset now and then still marks a column as the positions.
_SHARE_OF_STEPS_ONE_WAY = 0.95


@dataclass(eq=False)
class Column:
    """A column's numbers. Its text is fetched only if it is needed."""

    title: str  # as written; `name` is distinct, and never empty
    kind: str
    read_cells: Callable[[], ndarray]
    values: ndarray  # empty for dates and times
    unread: ndarray = field(default_factory=lambda: NONE)  # the rows that hold text
    decimal: str = "."
    times: pd.Index | None = None  # if the format has a type for them
    caption: str = ""
    is_aside: bool = False  # known from the format to be no signal
    name: str = ""

    @cached_property
    def cells(self) -> ndarray:
        return self.read_cells()

    @cached_property
    def n_numbers(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    @property
    def is_numeric(self) -> bool:
        return self.n_numbers >= max(len(self.unread), 1)

    @property
    def is_time(self) -> bool:
        return self.kind in DATE + CLOCK

    @property
    def is_empty(self) -> bool:
        return self.kind == EMPTY

    @property
    def keys(self) -> ndarray:
        """What tells its rows apart."""
        if self.times is not None:
            return self.times.to_numpy()
        return self.values if self.n_numbers and not len(self.unread) else self.cells

    @property
    def steps(self) -> ndarray:
        return np.diff(self.values[np.isfinite(self.values)])

    @property
    def runs_one_way(self) -> bool:
        steps = self.steps
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        return bool(max(rises, falls) > _SHARE_OF_STEPS_ONE_WAY * (rises + falls))

    @property
    def counts_rows(self) -> bool:
        if not self.n_numbers or (self.values[1:2] - self.values[0] != 1).any():
            return False
        steps = self.steps
        return len(steps) > 0 and np.mean(steps == 1) > _SHARE_OF_STEPS_ONE_WAY

    @property
    def is_whole(self) -> bool:
        return not (np.nan_to_num(self.values) % 1).any()

    @property
    def changes(self) -> bool:
        keys = self.keys
        return bool(keys[0] != keys[-1] or (keys != keys[0]).any())

    @property
    def is_axis(self) -> bool:
        """Whether it is named like positions, and moves one way as they do."""
        is_named = AXIS.search(self.title) and self.n_numbers >= 5
        return bool(is_named and self.runs_one_way and np.mean(self.steps != 0) > 0.5)

    @property
    def is_bookkeeping(self) -> bool:
        """Whether its numbers count the rows, or are ids or coordinates."""
        title = self.title
        is_id = ID.search(title) or TALLY.fullmatch(title)
        if COORDINATE.search(title) or (is_id and self.is_whole):
            return self.n_numbers > 0
        if CALENDAR.search(title):
            return False
        # A few readings may rise by one by chance.
        fewest = 2 if COUNTER.fullmatch(title) else 20
        fewest = 3 if self.name == "column_0" else fewest
        return self.n_numbers >= fewest and self.counts_rows

    @property
    def first_unread(self) -> str:
        return self.cells[self.unread[0]].strip()[:40] if len(self.unread) else ""

    def only(self, kept: ndarray) -> "Column":
        """Return the column with only the rows that are flagged."""
        return replace(
            self,
            read_cells=lambda: self.cells[kept],
            values=self.values[kept] if len(self.values) else self.values,
            unread=np.cumsum(kept)[self.unread[kept[self.unread]]] - 1,
            times=None if self.times is None else self.times[kept],
        )

    def labels(self) -> pd.Index:
        """Return the cells as ids: numbers, unless that would change their spelling."""
        codes, distinct = pd.factorize(self.cells)
        words = pd.Index([cell.strip() for cell in distinct], name=self.name)
        is_code = words.str.match(r"0\d|\d{16}").any()
        if self.n_numbers < len(codes) or is_code:
            return words[codes]
        is_whole = self.is_whole and abs(self.values).max() < 1e15
        return pd.Index(self.values.astype(int if is_whole else float), name=self.name)


@dataclass(eq=False)
class Sheet:
    """Columns of one length, before it is known how series lie in them."""

    columns: list[Column]
    lines: ndarray  # of each row, counted from 1
    facts: dict[str, Any]  # for `attrs`
    text_above: Callable[[int], str] = lambda _: ""  # back to the row before
    blank_lines: Sequence[int] = ()
    known: dict[str, Any] = field(default_factory=dict)  # options the format settles

    def __post_init__(self) -> None:
        names = distinct_names(column.title for column in self.columns)
        taken = set(names)
        for i, (column, name) in enumerate(zip(self.columns, names, strict=True)):
            column.name = name or f"column_{i}"
            while not name and column.name in taken:
                column.name += "_"

    def look_up(self, key: Key, option: str) -> Column:
        """Find a column by its name, or else by its number."""
        if column := self._named(key):
            return column
        is_number = isinstance(key, Integral) or re.fullmatch(r"\s*-?\d+\s*", str(key))
        if is_number and -len(self.columns) <= int(key) < len(self.columns):
            return self.columns[int(key)]
        known = [f"{k}: {column.name!r}" for k, column in enumerate(self.columns)]
        raise ValueError(
            f"{option}={key!r} is not a column. The columns are {shorten(known, 30)}."
        )

    def is_none(self, key: Any) -> bool:
        """Tell whether an option is turned off, and names no column."""
        is_word = isinstance(key, str) and not self._named(key)
        return key is False or (is_word and key.lower() == "none")

    def select_by(self, options: Options) -> list[Column]:
        """Return the columns that `by` names, if it names any."""
        return [] if self.is_none(options.by) else self._select(options.by, "by")

    def select_signals(self, options: Options) -> list[Column]:
        """Return the columns that `columns` names, if it is given."""
        selected = self._select(options.columns, "columns")
        for column in selected:
            if column.is_time or (len(column.unread) and not column.n_numbers):
                raise ValueError(f"Column {column.name!r} holds no numbers.")
        return selected

    def _select(self, keys: Key | Iterable[Key] | None, option: str) -> list[Column]:
        if keys is None:
            return []
        selected: list[Column] = []
        for key in one_or_more(keys):
            is_list = isinstance(key, str) and not self._named(key)
            parts = key.split(",") if is_list else [key]
            selected += [self.look_up(part, option) for part in parts]
        if not selected:
            raise ValueError(f"{option} is empty. Leave it out to have it worked out.")
        return list(dict.fromkeys(selected))

    def _named(self, key: Key) -> Column | None:
        """Find a column by its name, in any letter case if that leaves just one."""
        if not isinstance(key, str):
            return None
        name = unicodedata.normalize("NFC", key.strip())
        matches = [column for column in self.columns if column.name == name] or [
            c for c in self.columns if c.name.casefold() == name.casefold()
        ]
        return matches[0] if len(matches) == 1 else None


@dataclass(eq=False)
class Found:
    """What a layout makes of a sheet."""

    frame: pd.DataFrame
    signals: list[Column]
    labels: list[Column]  # the other columns that the frame uses
    facts: dict[str, Any] = field(default_factory=dict)  # for `attrs`


def distinct_names(names: Iterable[str]) -> list[str]:
    """Number each repeat of a name, as in "a", "a.1". Empty ones stay so."""
    taken: set[str] = set()
    repeats: Counter[str] = Counter()
    result = []
    for stem in names:
        name = stem
        while name and name in taken:
            repeats[stem] += 1
            name = f"{stem}.{repeats[stem]}"
        taken.add(name)
        result.append(name)
    return result
