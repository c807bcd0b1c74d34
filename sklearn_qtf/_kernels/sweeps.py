"""The Newton systems of one quantile, with half a series in each SIMD lane.

A sweep is a chain of dependent steps, so a series is folded in the middle, and its two
halves are swept side by side: inwards to where they meet, and out again. The left half
is a mirror image, which the penalty cannot tell from the original. They share the K
positions that the state at the fold describes.

``work[i, field, kind, half, series]`` holds all that belongs to step i from the fold.
Its two rows, the reading and the jump, are worked on as one vector. A missing reading,
or a jump past the last, is a row of width zero and counts for nothing.
"""

from collections.abc import Callable
from typing import Any

from . import riccati
from .emit import Array, Number
from .rows import CHANGE, N_FIELDS, WEIGHT
from .tracer import falling, rising, when

READING, JUMP = 0, 1  # the kinds of row
RIGHT, LEFT = 0, 1  # the halves of a series
TREND = 2 * N_FIELDS  # its index in `System.singles`, after both rows' fields
_GAINS = TREND + 1  # the first of the gains of the Riccati recursion
# Steps between the work on a row and the sweep, so that neither waits for the other.
_LAG = 5


def n_fields(order: int) -> int:
    """Count the pairs of numbers at a position: rows, trend and gains."""
    return (_GAINS + order + 3) // 2


class _Kind:
    """One kind's share of a field, indexed as `riccati` indexes its arrays."""

    def __init__(self, pairs: Array, field: int, kind: int) -> None:
        self.pairs, self.field, self.kind = pairs, field, kind

    def __getitem__(self, index: tuple) -> Number:
        return self.pairs[index[1], self.field].halves()[self.kind]

    def __setitem__(self, index: tuple, value: Number) -> None:
        halves = self.pairs[index[1], self.field].halves()
        halves[self.kind] = value
        self.pairs[index[1], self.field] = halves[0].beside(halves[1])


class _Gains:
    def __init__(self, singles: Array) -> None:
        self.singles = singles

    def __getitem__(self, index: tuple) -> Number:
        return self.singles[index[0], _GAINS + index[2]]

    def __setitem__(self, index: tuple, value: Any) -> None:
        self.singles[index[0], _GAINS + index[2]] = value


class _Rows:
    """Both kinds of row at once, indexed as in `rows`."""

    def __init__(self, pairs: Array) -> None:
        self.pairs = pairs

    def __getitem__(self, index: tuple) -> Number:
        return self.pairs[index[2], index[0]]

    def __setitem__(self, index: tuple, value: Any) -> None:
        self.pairs[index[2], index[0]] = value


class System:
    """The state of every lane, and the steps of a sweep through its Newton system."""

    def __init__(
        self, count: int, K: int, work: Array, x: Array, factor: Array
    ) -> None:
        self.n, self.K, fields = work.shape[0], K, n_fields(K - 1)
        self.pairs = work.in_lanes(4 * count, [self.n, fields])
        self.singles = work.in_lanes(2 * count, [self.n, 2 * fields])
        self.x = x.in_lanes(2 * count, [self.n + K])
        self.factor = factor.in_lanes(count, [K, K])
        self.weights, self.forces = (self._by_kind(field) for field in (WEIGHT, CHANGE))
        self.rows = _Rows(self.pairs)
        self._arrays = self.x, _Gains(self.singles), self.weights

    def solve(self, pose: Callable, use: Callable, refactor: bool) -> None:
        """Call ``pose(i)`` for weights and forces, and ``use(i)`` on the changes."""
        self.sweep = sweep = riccati.new_sweep(1, self.K, self.singles)
        for i in falling(-_LAG, self.n):
            for _ in when(i + _LAG < self.n):
                if refactor:
                    riccati.factor_back(sweep, i + _LAG, *self._arrays)
                riccati.pull_back(sweep, i + _LAG, *self._arrays, self.forces)
            for _ in when(i >= 0):
                pose(i)
        if refactor:
            self._join_factors()
        self._turn()
        for i in rising(0, self.n + _LAG):
            for _ in when(i < self.n):
                riccati.step_forward(sweep, i, *self._arrays, self.forces)
            for _ in when(i >= _LAG):
                use(i - _LAG)

    def _by_kind(self, field: int) -> tuple:
        """One trend has no crossing rows."""
        return _Kind(self.pairs, field, READING), _Kind(self.pairs, field, JUMP), None

    def _join_factors(self) -> None:
        """Add the left half's quadratic cost to that of the right."""
        K, R, mirror = self.K, self.sweep.R, self._mirror()
        whole = riccati.new_sweep(1, K, self.factor)
        for p in range(K):
            whole.d[p], whole.spare_d[p] = self.sweep.d[p].halves()
            for q in range(p + 1, K):
                whole.R[p, q] = R[p, q].halves()[RIGHT]
            row = [0.0] * p + [1.0] + [R[p, q].halves()[LEFT] for q in range(p + 1, K)]
            for q, column in enumerate(zip(*mirror, strict=True)):
                whole.spare[p, q] = _dot(row, column)
        for p in range(K):
            riccati.absorb_spare(whole, K, p)
        riccati.keep_factor(whole, self.factor)

    def _turn(self) -> None:
        """Find the state at the fold, from which both halves go forward."""
        whole, mirror = riccati.new_sweep(1, self.K, self.factor), self._mirror()
        right, left = zip(
            *(self.sweep.pull[p].halves() for p in range(self.K)), strict=True
        )
        for p, column in enumerate(zip(*mirror, strict=True)):
            whole.pull[p] = right[p] + _dot(left, column)
        riccati.first_state(whole, self.factor)
        state = [whole.state[p] for p in range(self.K)]
        for p, row in enumerate(mirror):
            self.sweep.state[p] = state[p].beside(_dot(row, state))

    def _mirror(self) -> list[list]:
        """Return the matrix that takes the right half's first state to the left's.

        Difference a moves on to the last of the shared positions, and changes sign
        if it is odd.
        """
        K, x = self.K, [self.x[i].halves()[RIGHT] for i in range(self.K)]
        matrix: list[list] = [[float(p == q) for q in range(K)] for p in range(K)]
        for i in range(K - 1):
            for a in range(1, K - i):
                span, p = riccati.span_of(x, i, a), K - a
                pairs = zip(matrix[p], matrix[p - 1], strict=True)
                matrix[p] = [own + span * higher for own, higher in pairs]
        return [[(-1.0) ** (K - 1 - p) * one for one in matrix[p]] for p in range(K)]


def _dot(a: Any, b: Any) -> Any:
    return sum((one * other for one, other in zip(a, b, strict=True)), 0.0)
