"""The Newton system of the interior-point method, solved as a control problem.

The system asks for the changes of trend ``v`` and of jump ``c`` that minimise

    sum of  weight * row**2 / 2 - force * row

over three kinds of row: ``v[j, i]``, ``c[j, i]`` and ``v[j + 1, i] - v[j, i]``.
The state at a position holds S = J * K numbers: the K differences of the J trends,
highest first, so that jumps enter its first J entries and the trends are its last J.
The cost of all later positions is ``|sqrt(d) R state|**2 / 2 - pull @ state``, with R
unit upper triangular. Keeping R and d, never their product, is what lets weights
differ by any factor; this order of the state halves the rotations that R needs.
What a jump leaves of its own state entry, one less its gain, is always computed as
its weight times the inverse total: subtracting would lose the digits that a long gap
in the positions then magnifies.

All of it is traced. Where J and K are known its loops vanish. Otherwise a loop over
`columns` may start left of the diagonal, so R then holds its ones and zeros, and every
row of the scratch memory has padding to its left.
"""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .compile import shared
from .tracer import (
    WIDTH,
    across,
    carried,
    choose,
    columns,
    falling,
    in_registers,
    may,
    rising,
    traced,
    when,
)

# Stands in for "no information yet", so that no rotation divides zero by zero.
_NEGLIGIBLE = 1e-100
_N_VECTORS = 7  # the fields of a `Sweep` from `d` on


class Sweep(NamedTuple):
    """What a sweep carries from one position to the next, and its scratch space."""

    J: Any
    K: Any
    R: Any  # (S, S)
    spare: Any  # (J, S) rows that are yet to be rotated into R
    d: Any
    spare_d: Any
    pull: Any
    state: Any
    spans: Any  # by which each state entry moves the one that it is a difference of
    added: Any  # how much of each row a run of rotations adds to its running sum
    given: Any  # and how much of that sum it gives back to the row


def aligned(
    shape: tuple[int, ...], make: Callable = np.zeros, lead: int = 0
) -> ndarray:
    """Make an array with room before it, whose entry `lead` starts a cache line."""
    memory = make((size := prod(shape)) + 2 * WIDTH)
    start = WIDTH + -(memory.ctypes.data // 8 + lead) % WIDTH
    return memory[start : start + size].reshape(shape)


def new_scratch(J: int, K: int) -> ndarray:
    S = J * K
    lines = -(-S // WIDTH) | 1  # an odd number spreads over the cache
    return aligned((3, S + _N_VECTORS, lines * WIDTH), lead=S)


@shared
def new_sweep(J: int, K: int, scratch: ndarray) -> Sweep:
    S = J * K
    memory = in_registers(scratch, (3, S + _N_VECTORS, S))
    v = memory[2]
    sweep = Sweep(J, K, memory[0], memory[1], v[0], v[1], v[2], v[3], v[4], v[5], v[6])
    for p in rising(0, S):
        sweep.d[p], sweep.pull[p] = _NEGLIGIBLE, 0.0
        _set_row(sweep, p, 0.0)
    return sweep


@shared
def _set_row(sweep: Sweep, p: int, beside_diagonal: float) -> None:
    for q in columns(p, sweep.J * sweep.K):
        sweep.R[p, q] = choose(q == p, 1.0, choose(q == p + 1, beside_diagonal, 0.0))


@shared
def _add_to_pivot(
    sweep: Sweep, d: Any, k: Any, lead: Any, total: Any, inverse: Any
) -> None:
    """Add row k to a pivot's total weight, noting the factors of its rotation."""
    before = total[0]
    sweep.added[k], sweep.given[k] = d[k] * lead, -lead * inverse[0]
    total[0] = before + sweep.added[k] * lead
    inverse[0] = 1.0 / total[0]
    d[k] = d[k] * before * inverse[0]


@shared
def _entry(R: ndarray, p: int, q: int) -> float:
    return R[p, q] if may(q > p) else 1.0 if q == p else 0.0


@shared
def span_of(x: ndarray, i: int, a: int) -> float:
    return (x[i + a] - x[i]) * (1.0 / a)


@shared
def factor_back(
    sweep: Sweep, i: int, x: ndarray, gains: ndarray, weights: tuple
) -> None:
    """Carry the quadratic cost one position back, recording the jumps' gains."""
    J, S = sweep.J, sweep.J * sweep.K
    for j in rising(0, J):
        _eliminate_jump(sweep, i, j, weights[1][j, i], gains)
    _step_back(sweep, i, x)
    _add_position(sweep, i, weights[0], weights[2])
    for p in rising(0, S):
        absorb_spare(sweep, J, p)


@shared
def _eliminate_jump(
    sweep: Sweep, i: int, j: int, weight: float, gains: ndarray
) -> None:
    """Minimise over jump j, recording its gains and, last, its inverse weight."""
    R, d, S = sweep.R, sweep.d, sweep.J * sweep.K
    own = d[j]
    total, inverse = carried(j, weight + own), carried(j, 1.0 / (weight + own))
    d[j] = own * weight * inverse[0]
    for p in falling(0, j):
        _add_to_pivot(sweep, d, p, R[p, j], total, inverse)
    for q in columns(0, S):
        running = carried(j, own * _entry(R, j, q))
        for p in falling(0, j):
            entry = _entry(R, p, q)
            if may(q > p):
                R[p, q] = entry + sweep.given[p] * running[0]
            running[0] = running[0] + sweep.added[p] * entry
        gains[i, j, q] = choose(q < 0, gains[i, j, q], running[0] * inverse[0])
    gains[i, j, S] = inverse[0]
    for p in rising(0, j):
        R[p, j] = -sweep.given[p] * weight


@shared
def _step_back(sweep: Sweep, i: int, x: ndarray) -> None:
    """Write the cost in terms of the state one position earlier.

    That fills J diagonals below the main one, so the rows from J on form a triangle
    J rows higher. They move up, and the first J rows are set aside as spare.
    """
    J, K = sweep.J, sweep.K
    for a in rising(1, K):
        span = span_of(x, i, a)
        for j in rising(0, J):
            sweep.spans[(K - 1 - a) * J + j] = span
    for p in rising(0, J):
        sweep.spare_d[p] = sweep.d[p]
        for q in columns(0, J * K):
            sweep.spare[p, q] = _earlier(sweep, p, q)
    for p in rising(J, J * K):
        sweep.d[p - J] = sweep.d[p]
        for q in columns(p - J, J * K):
            sweep.R[p - J, q] = _earlier(sweep, p, q)


@shared
def _earlier(sweep: Sweep, p: int, q: int) -> float:
    entry = _entry(sweep.R, p, q)
    if may(q + sweep.J < sweep.J * sweep.K):
        return entry + sweep.spans[q] * _entry(sweep.R, p, q + sweep.J)
    return entry


@shared
def _add_position(
    sweep: Sweep, i: int, trend_weight: ndarray, cross_weight: ndarray
) -> None:
    """Fill the last J rows with the factor of this position's tridiagonal cost."""
    J, S = sweep.J, sweep.J * sweep.K
    inherited = carried(J, _NEGLIGIBLE)
    for j in rising(0, J - 1):
        own, cross = trend_weight[j, i] + inherited[0], cross_weight[j, i]
        sweep.d[S - J + j], share = own + cross, cross / (own + cross)
        _set_row(sweep, S - J + j, -share)
        inherited[0] = _NEGLIGIBLE + own * share
    sweep.d[S - 1] = trend_weight[J - 1, i] + inherited[0]
    _set_row(sweep, S - 1, 0.0)


@shared
def absorb_spare(sweep: Sweep, count: int, p: int) -> None:
    """Rotate column p of so many spare rows into row p (square-root-free Givens).

    Row p is kept times its weight, so that a rotation costs two products an entry.
    """
    R, d, spare, spare_d = sweep.R, sweep.d, sweep.spare, sweep.spare_d
    S = sweep.J * sweep.K
    pivot, first = R[p, p], spare[0, p]
    own, other = d[p] * pivot, spare_d[0] * first
    total = carried(count, own * pivot + other * first)
    inverse = carried(count, 1.0 / total[0])
    spare_d[0] = spare_d[0] * d[p] * inverse[0]
    for j in rising(1, count):
        _add_to_pivot(sweep, spare_d, j, spare[j, p], total, inverse)
    d[p] = total[0]
    for q in columns(p + 1, S):
        entry, part = R[p, q], spare[0, q]
        running = carried(count, own * entry + other * part)
        spare[0, q] = pivot * part - first * entry
        for j in rising(1, count):
            part = spare[j, q]
            spare[j, q] = part + sweep.given[j] * running[0]
            running[0] = running[0] + sweep.added[j] * part
        R[p, q] = choose(q > p, running[0] * inverse[0], 0.0)
    R[p, p] = 1.0


@shared
def pull_back(
    sweep: Sweep, i: int, x: ndarray, gains: ndarray, weights: tuple, forces: tuple
) -> None:
    """Carry the linear cost one position back, leaving the open-loop jumps."""
    J, K, S, pull = sweep.J, sweep.K, sweep.J * sweep.K, sweep.pull
    on_trend, on_jump, on_cross = forces
    for j in rising(0, J):
        own, force, inverse = pull[j], on_jump[j, i], gains[i, j, S]
        total = own + force
        for q in columns(0, S):
            if may(q != j):
                pull[q] = pull[q] - gains[i, j, q] * total
        pull[j] = -gains[i, j, j] * force + weights[1][j, i] * inverse * own
        on_jump[j, i] = total * inverse
    for a in falling(1, K):
        span, first = span_of(x, i, a), (K - 1 - a) * J
        for j in rising(0, J):
            pull[first + j] = pull[first + j] + span * pull[first + j + J]
    below = carried(J, 0.0)
    for j in rising(0, J - 1):
        above = on_cross[j, i]
        pull[S - J + j] = pull[S - J + j] + (on_trend[j, i] + below[0] - above)
        below[0] = above
    pull[S - 1] = pull[S - 1] + (on_trend[J - 1, i] + below[0])


@shared
def keep_factor(sweep: Sweep, factor: ndarray) -> None:
    """Store R, with d on its diagonal."""
    S = sweep.J * sweep.K
    for p in rising(0, S):
        factor[p, p] = sweep.d[p]
        for q in rising(p + 1, S):
            factor[p, q] = sweep.R[p, q]


@shared
def first_state(sweep: Sweep, factor: ndarray) -> None:
    """Find the state that minimises the whole cost."""
    S, pull, state = sweep.J * sweep.K, sweep.pull, sweep.state
    for p in rising(0, S):
        for q in rising(p + 1, S):
            pull[q] = pull[q] - factor[p, q] * pull[p]
    for p in falling(0, S):
        state[p] = pull[p] / factor[p, p]
        for q in rising(p + 1, S):
            state[p] = state[p] - factor[p, q] * state[q]


@shared
def step_forward(
    sweep: Sweep, i: int, x: ndarray, gains: ndarray, weights: tuple, changes: tuple
) -> None:
    """Record this position's rows, and move the state on to the next."""
    J, K, S, state = sweep.J, sweep.K, sweep.J * sweep.K, sweep.state
    trend, jump, cross = changes
    for j in rising(0, J):
        trend[j, i] = state[S - J + j]
    for j in rising(1, J):
        cross[j - 1, i] = state[S - J + j] - state[S - J + j - 1]
    for a in rising(1, K):
        span, first = span_of(x, i, a), (K - 1 - a) * J
        for j in rising(0, J):
            state[first + j + J] = state[first + j + J] + span * state[first + j]
    for j in falling(0, J):
        own, change = state[j], carried(S, jump[j, i])
        state[j] = 0.0
        for q in columns(0, S):
            if may(q != j):
                change[0] = change[0] - across(q, gains[i, j, q] * state[q])
        jump[j, i] = change[0] - gains[i, j, j] * own
        state[j] = change[0] + weights[1][j, i] * gains[i, j, S] * own


@traced()
def solve_newton(J: int, K: int, refactor: bool, system: tuple, forces: tuple) -> None:
    """Overwrite `forces` on (trends, jumps, crossings) with the changes they cause.

    With `refactor`, first compute `gains` (n, J, S + 1) and `first_factor` (S, S)
    from `weights`; otherwise reuse them. `x` runs K positions past the series.
    """
    x, gains, first_factor, scratch, weights = system
    sweep, n = new_sweep(J, K, scratch), gains.shape[0]
    for _ in when(refactor):
        for i in falling(0, n):
            factor_back(sweep, i, x, gains, weights)
            pull_back(sweep, i, x, gains, weights, forces)
        keep_factor(sweep, first_factor)
    for i in falling(0, choose(refactor, 0, n)):
        pull_back(sweep, i, x, gains, weights, forces)
    first_state(sweep, first_factor)
    for i in rising(0, n):
        step_forward(sweep, i, x, gains, weights, forces)
