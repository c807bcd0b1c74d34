"""What is decided once for a whole stack: which rows are sampled, and the repairs."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import ndarray

from .._solver import Problem
from .faults.repairs import Repair, Repaired, runs_of

SAMPLE_ROWS = 16  # that the choice rests on, so its cost does not grow with the stack
_KEY_COLUMNS = 256  # enough to rank the rows by their spread
_ROWS_AT_ONCE = 4096  # which bounds the memory of ranking them
_STEP_SHARE = 0.3  # of the rows must show a step; in some it is too small to see


def row_keys(values: ndarray) -> ndarray:
    """Return two numbers a row to sort by: its spread, and one that breaks ties."""
    keys = np.empty((len(values), 2))
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = values[start : start + _ROWS_AT_ONCE]
        part = np.array(rows[:, :: rows.shape[1] // _KEY_COLUMNS + 1], order="C")
        part = part.clip(-1e150, 1e150)
        part = np.nan_to_num(part - np.fmin.reduce(part, axis=1)[:, None])
        varies = np.fmin.reduce(rows, axis=1) < np.fmax.reduce(rows, axis=1)
        keys[start : start + len(rows), 0] = np.where(varies, part.std(axis=1), -1)
        ramp = np.sqrt(np.arange(part.shape[1]))
        keys[start : start + len(rows), 1] = (part * ramp).sum(axis=1)
    return keys


def sample_of(keys: ndarray) -> ndarray:
    """Pick rows from faint to strong, whatever their order; blanks only if all are.

    Each stands for an equal share of the stack, so a few outliers are passed over.
    """
    order = np.lexsort(keys.T[::-1])
    if len(varied := order[keys[order, 0] >= 0]):
        order = varied
    count = min(len(order), SAMPLE_ROWS)
    return order[((np.arange(count) + 0.5) * len(order) / max(count, 1)).astype(int)]


@dataclass(frozen=True, eq=False)
class Plan:
    """Where the baseline of every row may step or bend, and what it is to pass over."""

    repairs: list[Repair]
    breaks: ndarray
    hidden: ndarray  # the positions that are left out of the fit
    jump_weights: ndarray | None = None

    @property
    def is_empty(self) -> bool:
        return not self.repairs and self.jump_weights is None

    def as_plain(self) -> dict[str, Any]:
        return vars(self) | {"repairs": list(map(tuple, self.repairs))}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Plan":
        return replace(cls(**plain), repairs=[Repair(*one) for one in plain["repairs"]])

    def apply(self, problem: Problem) -> Problem:
        if self.is_empty:
            return problem
        y, breaks = problem.y, problem.breaks
        if len(self.hidden):
            left = np.where(np.isin(problem.nodes(), self.hidden), np.nan, y)
            y = left if (problem.observed & ~np.isnan(left)).any() else y
        if len(self.breaks):
            breaks = self.breaks if breaks is None else np.union1d(breaks, self.breaks)
        return replace(problem, y=y, breaks=breaks, jump_weights=self.jump_weights)

    def with_bends(self, relaxed: list[Problem]) -> "Plan":
        """Bend where most of these rows would."""
        ones = np.ones(relaxed[0].n_jumps)
        each = [ones if p.jump_weights is None else p.jump_weights for p in relaxed]
        weights = np.sort(each, axis=0)[len(each) // 2]
        return replace(self, jump_weights=weights if (weights < 1).any() else None)


def shared_faults(repaired: list[Repaired]) -> Plan:
    """Keep the faults that the rows have in common, which are the instrument's."""
    found = [repair for one in repaired for repair in one.repairs]
    steps = Counter(one.last for one in found if one.kind == "step")
    breaks: list[int] = []
    for at in sorted(steps, key=lambda at: (-steps[at], at)):
        votes = sum(steps[at + by] for by in (-1, 0, 1))
        is_common = votes >= max(_STEP_SHARE * len(repaired), min(len(repaired), 2))
        if is_common and all(abs(at - other) > 2 for other in breaks):
            breaks.append(at)
    repairs, hidden = [Repair("step", at - 1, at) for at in breaks], []
    for kind in "dead end", "dropout", "flat top":
        votes_at = np.zeros(n := repaired[0].problem.n, int)
        for one in found:
            votes_at[one.first : one.last + 1] += one.kind == kind
        runs = runs_of(kind, positions := np.flatnonzero(2 * votes_at > len(repaired)))
        repairs += runs
        if kind == "dead end":
            breaks += [at for run in runs for at in (run.first, run.last + 1) if at % n]
        else:
            hidden += positions.tolist()
    return Plan(repairs, np.unique(np.array(breaks, int)), np.array(hidden, int))
