"""The state of a detector that is fed rows as they arrive."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._events.levels import Fitted, Rule
from ..._events.live import Pending, Watch, advance, measure
from ..._events.table import Columns
from ..detection import POSITIONS
from ..input.positions import Positions, measure_from
from .rows import refuse_late_rows

_Found = list[tuple[float, int, Columns]]  # an event's end, its series and its columns


@dataclass(frozen=True, eq=False)
class Alarm:
    """The open events of some series. Each call that succeeds returns a new one."""

    names: pd.Index
    step: float  # NaN until two rows have come, if `fit` did not know it
    origin: Any = None  # the first time, if the positions are times
    labels: pd.Series = field(default_factory=lambda: pd.Series([], [], int))  # by x
    pending: dict[tuple[int, int], tuple] = field(default_factory=dict)  # plain data

    def fed(
        self, values: ndarray, located: Positions, fitted: list[Fitted], rule: Rule
    ) -> tuple["Alarm", pd.DataFrame]:
        """Take a row of values for each series, and return the events that ended."""
        after, x = self._with_positions(located)
        found: _Found = []
        pending = {}
        for key, watch in after._watches(fitted, rule).items():
            state = Pending(*self.pending.get(key, ()))
            state, ended = advance(state, x, values[key[0]], watch)
            pending[key] = tuple(state)
            found += [(closed, key[0], event) for closed, event in ended]
        table = after._table(found)
        needed = np.concatenate([x[-1:], *(one[0] for one in pending.values())])
        labels = after.labels.loc[np.unique(needed)]
        return replace(after, labels=labels, pending=pending), table

    def ongoing(self, fitted: list[Fitted], rule: Rule) -> pd.DataFrame:
        """Return the events that are still open, as far as they have come."""
        found: _Found = []
        for key, watch in self._watches(fitted, rule).items():
            if len((state := Pending(*self.pending.get(key, ()))).x):
                found.append((0.0, key[0], measure(state, watch)))
        return self._table(found)

    def _with_positions(self, located: Positions) -> tuple["Alarm", ndarray]:
        """Return the alarm with the new rows' labels, and their positions."""
        labels, seen, origin = located.labels, self.labels, self.origin
        last = seen.index[-1] if len(seen) else -np.inf
        if located.is_count and origin is None:  # bare rows go on from the last
            labels = pd.RangeIndex(len(labels)) + (int(last) + 1 if len(seen) else 0)
        elif located.is_time and not len(seen):
            origin = (
                labels[0].to_timestamp() if hasattr(labels[0], "ordinal") else labels[0]
            )
        x = measure_from(origin, labels)
        refuse_late_rows(x, last, labels)
        new = pd.Series(labels, x)
        known, step = pd.concat([seen, new]) if len(seen) else new, self.step
        if np.isnan(step) and len(known) > 1:
            step = known.index[1] - known.index[0]
        return replace(self, step=step, origin=origin, labels=known), x

    def _watches(self, fitted: list[Fitted], rule: Rule) -> dict[Any, Watch]:
        by_noise, step = rule.name == "noise", np.nan_to_num(self.step, nan=1.0)
        watches = {}
        for i, (levels, centre, sd) in enumerate(fitted):
            for sign, level in zip(rule.signs, levels * rule.signs, strict=True):
                end = np.fmin(sign * centre, level) if by_noise else level
                watches[i, sign] = Watch(sign, level, end, sd, float(step), by_noise)
        return watches

    def _table(self, found: _Found) -> pd.DataFrame:
        """List the events in the order in which they ended."""
        found = sorted(found, key=lambda one: one[:2])
        none = measure(Pending(np.zeros(1), np.zeros(1)), Watch(1, 1, 1, 1, 1, True))
        table = {k: np.concatenate([none[k], *(f[2][k] for f in found)]) for k in none}
        owners = [i for _, i, event in found for _ in event["start"]]
        positions = {name: self.labels.loc[table[name]].array for name in POSITIONS}
        return pd.DataFrame({"series": self.names[owners]} | table | positions)
