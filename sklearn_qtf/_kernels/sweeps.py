"""An iteration for one quantile, with a series in each SIMD lane, as four sweeps.

The arithmetic is that of `rows` and `riccati`, traced. Only the order differs: each row
is worked on as a sweep passes it, so the state of a series is read four times in all.
No number ever passes between lanes.

``work[i, field, kind, lane]`` holds all that belongs to position i. Its two rows, the
reading and the jump, are worked on as one vector, which speeds up a series alone. A
missing reading, or a jump past the last, is a row of width zero and counts for nothing.
"""

from collections.abc import Sized
from typing import Any

from . import riccati, rows
from .emit import Array, Number, counted
from .rows import CHANGE, N_FIELDS, WEIGHT, S
from .tracer import choose, larger, traced

READING, JUMP = 0, 1  # the kinds
# ``dials[dial, kind, lane]``: what a sweep is told, and then what it found.
LEVEL, RUNS, PRIMAL, DUAL, FOR_P, FOR_Q, LIFT, CENTRE, SCALE, FLAT, WIDTH = range(11)
GAP, BOUND, COST, CLIPPED, OPENING, CLOSING, LINEAR, PRODUCT, UNDECIDED = range(11, 20)
N_DIALS = 20
_TREND, _GAINS = 2 * N_FIELDS, 2 * N_FIELDS + 1  # after the rows, as single numbers
_ONE = (None,)  # trend


def n_fields(order: int) -> int:
    """Count the pairs of numbers at a position: rows, trend and gains."""
    return (_GAINS + order + 3) // 2


class _Half:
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
    """The rows at one position, indexed as in `rows`; idle where they have no width."""

    def __init__(self, pairs: Array, i: Number, idle_weight: Any = 0.0) -> None:
        self.pairs, self.idle_weight = pairs, idle_weight
        self.live = pairs[i, S].differs(0.0)

    def __getitem__(self, index: tuple) -> Number:
        return self.pairs[index[2], index[0]]

    def __setitem__(self, index: tuple, value: Any) -> None:
        field, _, i = index
        if field >= WEIGHT:  # the others move only by steps, which are then zero
            value = choose(
                self.live, value, self.idle_weight if field == WEIGHT else 0.0
            )
        self.pairs[i, field] = value

    def count(self, totals: Array, first: int, values: tuple, n_maxima: int) -> None:
        """Add `values` to the totals; of the first few, keep the largest instead."""
        for k, value in enumerate(values):
            total = totals[first + k]
            updated = larger(total, value) if k < n_maxima else total + value
            totals[first + k] = choose(self.live, updated, total)


class _System:
    """The state of every lane, and the steps of a sweep through its Newton system."""

    def __init__(self, lanes: Sized, orders: Sized, work: Array, dials: Array) -> None:
        self.n, self.sizes, L = work.shape[0], (_ONE, orders), len(lanes)
        self.pairs = work.in_lanes(2 * L, [self.n, n_fields(len(orders) - 1)])
        self.singles = work.in_lanes(L, [self.n, 2 * n_fields(len(orders) - 1)])
        self.dials = dials.in_lanes(2 * L, [N_DIALS])
        self.state, self.gains = self.singles.zeros(len(orders)), _Gains(self.singles)
        self.weights = [_Half(self.pairs, WEIGHT, kind) for kind in (READING, JUMP)]
        self.forces = [_Half(self.pairs, CHANGE, kind) for kind in (READING, JUMP)]

    def step(self, step: Any, i: Number, x: Array) -> None:
        arrays = self.state, x, self.gains, self.weights[JUMP], *self.forces, None
        step.plain(*self.sizes, i, *arrays)

    def pair(self, of_reading: float, of_jump: float) -> Number:
        one = self.state[0].alike(self.state[0], of_reading, of_jump)
        return one[1].beside(one[2])


@traced
def start(
    lanes: Sized, orders: Sized, work: Any, dials: Any, y: Any, widths: Any
) -> None:
    """Start from flat trends, given ``y[i, lane]`` and ``widths[i, kind, lane]``."""
    system, L = _System(lanes, orders, work, dials), len(lanes)
    dials, total = system.dials, system.pairs.zeros(1)
    y, widths = y.in_lanes(L, [system.n]), widths.in_lanes(2 * L, [system.n])
    centre, scale, flat = (
        dials[dial].halves()[READING] for dial in (CENTRE, SCALE, FLAT)
    )
    level, lift, unit, zero = dials[LEVEL], dials[LIFT], dials[WIDTH], system.state[0]
    for i in counted(system.n):
        residual = ((y[i] - centre) / scale - flat).beside(zero)
        missing = residual.differs(residual)
        width, residual = (
            choose(missing, 0.0, widths[i] * unit),
            choose(missing, 0.0, residual),
        )
        rows.start_row(_Rows(system.pairs, i), 0, i, width, level, residual, lift)
        system.pairs[i, CHANGE], system.singles[i, _TREND] = 0.0, flat
        total[0] = total[0] + width
    dials[WIDTH] = total[0]


@traced
def predict(
    lanes: Sized, orders: Sized, work: Any, dials: Any, x: Any, factor: Any
) -> None:
    """Take the pending step, factorise, and solve for and measure the predictor."""
    system, K = _System(lanes, orders, work, dials), len(orders)
    pairs, singles, dials, sizes = (
        system.pairs,
        system.singles,
        system.dials,
        system.sizes,
    )
    factor, totals = factor.in_lanes(len(lanes), [K, K]), pairs.zeros(N_DIALS)
    level, primal, dual = dials[LEVEL], dials[PRIMAL], dials[DUAL]
    length, idle_weight = primal.halves()[READING], system.pair(0, 1)  # any will do
    R, spare = singles.zeros(K, K), singles.zeros(K, K)
    d, spare_d, gain = singles.zeros(K), singles.zeros(K), singles.zeros(K)
    riccati.start_factor.plain(*sizes, d)
    for back in counted(system.n):
        i = system.n - 1 - back
        moved = singles[i, _TREND] + length * system.forces[READING][0, i]
        singles[i, _TREND] = choose(length > 0.0, moved, singles[i, _TREND])
        here = _Rows(pairs, i, idle_weight)
        here.count(totals, GAP, rows.advance_row(here, 0, i, level, primal, dual), 0)
        riccati.eliminate_jumps.plain(
            *sizes, i, R, d, gain, system.weights[JUMP], system.gains
        )
        riccati.step_back.plain(*sizes, i, R, d, spare, spare_d, x)
        riccati.add_position.plain(*sizes, i, R, d, system.weights[READING], None)
        riccati.absorb_spare.plain(*sizes, R, d, spare, spare_d)
        system.step(riccati.pull_back, i, x)
    riccati.keep_factor.plain(*sizes, R, d, factor)
    riccati.first_state.plain(*sizes, factor, system.state)
    for i in counted(system.n):
        system.step(riccati.step_forward, i, x)
        here = _Rows(pairs, i)
        here.count(totals, OPENING, rows.probe_row(here, 0, i), 2)
    for dial in range(GAP, N_DIALS):
        dials[dial] = totals[dial]


@traced
def correct(
    lanes: Sized, orders: Sized, work: Any, dials: Any, x: Any, factor: Any
) -> None:
    """Solve for the corrector, and leave the reciprocals of its longest steps."""
    system, K = _System(lanes, orders, work, dials), len(orders)
    pairs, dials, totals = system.pairs, system.dials, system.pairs.zeros(2)
    aims, runs = (dials[LEVEL], dials[FOR_P], dials[FOR_Q]), dials[RUNS] > 0.0
    for back in counted(system.n):
        i = system.n - 1 - back
        rows.aim_row(_Rows(pairs, i), 0, i, *aims)
        system.step(riccati.pull_back, i, x)
    factor = factor.in_lanes(len(lanes), [K, K])
    riccati.first_state.plain(*system.sizes, factor, system.state)
    for i in counted(system.n):
        system.step(riccati.step_forward, i, x)
        here = _Rows(pairs, i)
        here.live = here.live & runs  # a lane that is done takes no step
        here.count(totals, 0, rows.direct_row(here, 0, i), 2)
    dials[PRIMAL], dials[DUAL] = totals[0], totals[1]


@traced
def read(
    lanes: Sized, orders: Sized, work: Any, dials: Any, y: Any, widths: Any, out: Any
) -> None:
    """Fill ``out[i, (trend, jump, knot), lane]``, and add up the loss and the jumps.

    Those sums go to COST. LIFT tells how small a jump is mere rounding.
    """
    system, L = _System(lanes, orders, work, dials), len(lanes)
    dials, total = system.dials, system.pairs.zeros(1)
    y, widths = y.in_lanes(L, [system.n]), widths.in_lanes(2 * L, [system.n])
    out, rounding = out.in_lanes(L, [system.n, 3]), dials[LIFT]
    centre, scale, level = (
        dials[dial].halves()[READING] for dial in (CENTRE, SCALE, LEVEL)
    )
    for i in counted(system.n):
        jump, _, knot = rows.read_jump(_Rows(system.pairs, i), 0, i, rounding)
        jump, trend = jump.halves()[JUMP] * scale, system.singles[i, _TREND] * scale
        out[i, 0], out[i, 1], out[i, 2] = trend + centre, jump, knot.halves()[JUMP]
        # The loss comes before the centre is added back, which may cost digits.
        residual = (y[i] - centre) - trend
        loss = larger(level * residual, (level - 1.0) * residual)
        cost = widths[i] * loss.beside(abs(jump))
        total[0] = total[0] + choose(cost > 0.0, cost, 0.0)
    dials[COST] = total[0]
