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

Only the lengths of ``trends`` and ``orders`` matter, J and K: see `tracer.sizes`.
"""

from collections.abc import Sized

from numpy import ndarray

from .compile import inner
from .tracer import state_matrix, state_vector, unrolled

# Stands in for "no information yet", so that no rotation divides zero by zero.
_NEGLIGIBLE = 1e-100


@unrolled
def eliminate_jumps(
    trends: Sized,
    orders: Sized,
    i: int,
    R: ndarray,
    d: ndarray,
    gain: ndarray,
    jump_weight: ndarray,
    gains: ndarray,
) -> None:
    """Minimise over each jump, recording its gains and, last, its inverse weight."""
    J, S = len(trends), len(trends) * len(orders)
    for j in range(J):
        weight, inverse = jump_weight[j, i], 0.0
        for q in range(S):
            gain[q] = 0.0
        for p in range(j, -1, -1):
            lead = 1.0 if p == j else R[p, j]
            total = weight + d[p] * lead * lead
            left, inverse = jump_weight[j, i] * inverse, 1.0 / total
            keep, take = weight * inverse, d[p] * lead * inverse
            d[p] = d[p] * weight * inverse
            weight, gain[p] = total, take
            for q in range(p + 1, S):
                entry = R[p, q]
                R[p, q] = lead * left if q == j else entry - lead * gain[q]
                gain[q] = keep * gain[q] + take * entry
        for q in range(S):
            gains[i, j, q] = gain[q]
        gains[i, j, S] = inverse


@unrolled
def step_back(
    trends: Sized,
    orders: Sized,
    i: int,
    R: ndarray,
    d: ndarray,
    spare: ndarray,
    spare_d: ndarray,
    x: ndarray,
) -> None:
    """Write the cost in terms of the state one position earlier.

    That fills J diagonals below the main one, so the rows from J on form a triangle
    J places higher. They move up, and the first J rows are set aside as spare.
    """
    J, K = len(trends), len(orders)
    S = J * K
    for p in range(S):
        for q in range(max(p - J, 0), S):
            entry = 0.0 if q < p else 1.0 if q == p else R[p, q]
            if q + J < S:
                a = K - 1 - q // J
                span = (x[i + a] - x[i]) * (1.0 / a)
                entry = entry + (span if q + J == p else span * R[p, q + J])
            if p < J:
                spare[p, q] = entry
            else:
                R[p - J, q] = entry
        if p < J:
            spare_d[p] = d[p]
        else:
            d[p - J] = d[p]


@unrolled
def add_position(
    trends: Sized,
    orders: Sized,
    i: int,
    R: ndarray,
    d: ndarray,
    trend_weight: ndarray,
    cross_weight: ndarray,
) -> None:
    """Fill the last J rows with the factor of this position's tridiagonal cost."""
    J, S = len(trends), len(trends) * len(orders)
    inherited = 0.0
    for j in range(J):
        p = S - J + j
        own = trend_weight[j, i] + _NEGLIGIBLE + inherited
        for q in range(p, S):
            R[p, q] = 1.0 if q == p else 0.0
        d[p] = own
        if j < J - 1:
            d[p] = own + cross_weight[j, i]
            share = cross_weight[j, i] / d[p]
            R[p, p + 1] = 0.0 - share
            inherited = own * share


@unrolled
def absorb_spare(
    trends: Sized,
    orders: Sized,
    R: ndarray,
    d: ndarray,
    spare: ndarray,
    spare_d: ndarray,
) -> None:
    """Rotate the spare rows into the triangle (square-root-free Givens)."""
    J, S = len(trends), len(trends) * len(orders)
    for p in range(S):
        for j in range(J):
            pivot, lead = R[p, p] if j == 0 else 1.0, spare[j, p]
            own, other = d[p] * pivot, spare_d[j] * lead
            total = own * pivot + other * lead
            inverse = 1.0 / total
            keep, take = own * inverse, other * inverse
            spare_d[j] = spare_d[j] * d[p] * inverse
            d[p] = total
            for q in range(p + 1, S):
                entry = R[p, q]
                R[p, q] = keep * entry + take * spare[j, q]
                spare[j, q] = pivot * spare[j, q] - lead * entry


@unrolled
def pull_back(
    trends: Sized,
    orders: Sized,
    i: int,
    pull: ndarray,
    x: ndarray,
    gains: ndarray,
    jump_weight: ndarray,
    trend_force: ndarray,
    jump_force: ndarray,
    cross_force: ndarray,
) -> None:
    """Carry the linear cost one position back, leaving the open-loop jumps."""
    J, K = len(trends), len(orders)
    S = J * K
    for j in range(J):
        total, left = pull[j] + jump_force[j, i], jump_weight[j, i] * gains[i, j, S]
        pull[j] = left * pull[j] - gains[i, j, j] * jump_force[j, i]
        jump_force[j, i] = total * gains[i, j, S]
        for q in range(S):
            if q != j:
                pull[q] = pull[q] - gains[i, j, q] * total
    for q in range(S - J):
        a = K - 1 - q // J
        pull[q] = pull[q] + (x[i + a] - x[i]) * (1.0 / a) * pull[q + J]
    for j in range(J):
        force = trend_force[j, i]
        if j > 0:
            force = force + cross_force[j - 1, i]
        if j < J - 1:
            force = force - cross_force[j, i]
        pull[S - J + j] = pull[S - J + j] + force


@unrolled
def start_factor(trends: Sized, orders: Sized, d: ndarray) -> None:
    for p in range(len(trends) * len(orders)):
        d[p] = _NEGLIGIBLE


@unrolled
def keep_factor(
    trends: Sized, orders: Sized, R: ndarray, d: ndarray, factor: ndarray
) -> None:
    """Store R, with d on its diagonal."""
    S = len(trends) * len(orders)
    for p in range(S):
        for q in range(p, S):
            factor[p, q] = d[p] if q == p else R[p, q]


@unrolled
def first_state(trends: Sized, orders: Sized, R: ndarray, pull: ndarray) -> None:
    """Replace `pull` by the state that minimises the whole cost."""
    S = len(trends) * len(orders)
    for p in range(S):
        for q in range(p + 1, S):
            pull[q] = pull[q] - R[p, q] * pull[p]
    for p in range(S - 1, -1, -1):
        pull[p] = pull[p] / R[p, p]
        for q in range(p + 1, S):
            pull[p] = pull[p] - R[p, q] * pull[q]


@unrolled
def step_forward(
    trends: Sized,
    orders: Sized,
    i: int,
    state: ndarray,
    x: ndarray,
    gains: ndarray,
    jump_weight: ndarray,
    trend: ndarray,
    jump: ndarray,
    cross: ndarray,
) -> None:
    """Record this position's rows, and move the state on to the next."""
    J, K = len(trends), len(orders)
    S = J * K
    for j in range(J):
        trend[j, i] = state[S - J + j]
        if j > 0:
            cross[j - 1, i] = state[S - J + j] - state[S - J + j - 1]
    for q in range(S - J - 1, -1, -1):
        a = K - 1 - q // J
        state[q + J] = state[q + J] + (x[i + a] - x[i]) * (1.0 / a) * state[q]
    for j in range(J - 1, -1, -1):
        change = jump[j, i]
        for q in range(S - 1, -1, -1):
            if q != j:
                change = change - gains[i, j, q] * state[q]
        jump[j, i] = change - gains[i, j, j] * state[j]
        state[j] = change + jump_weight[j, i] * gains[i, j, S] * state[j]


@inner
def solve_newton(
    trends: Sized,
    orders: Sized,
    refactor: bool,
    x: ndarray,
    gains: ndarray,
    first_factor: ndarray,
    weights: tuple,
    forces: tuple,
) -> None:
    """Overwrite `forces` on (trends, jumps, crossings) with the changes they cause.

    With `refactor`, first compute `gains` (n, J, S + 1) and `first_factor` (S, S)
    from `weights`; otherwise reuse them. `x` runs K positions past the series.
    """
    n = len(gains)
    trend, jump, cross = forces
    trend_weight, stiffness, cross_weight = weights
    state = state_vector(trends, orders)
    if refactor:
        R = state_matrix(trends, orders)
        d = state_vector(trends, orders)
        spare = state_matrix(trends, orders)
        spare_d = state_vector(trends, orders)
        gain = state_vector(trends, orders)
        start_factor(trends, orders, d)
        for i in range(n - 1, -1, -1):
            eliminate_jumps(trends, orders, i, R, d, gain, stiffness, gains)
            step_back(trends, orders, i, R, d, spare, spare_d, x)
            add_position(trends, orders, i, R, d, trend_weight, cross_weight)
            absorb_spare(trends, orders, R, d, spare, spare_d)
            pull_back(trends, orders, i, state, x, gains, stiffness, trend, jump, cross)
        keep_factor(trends, orders, R, d, first_factor)
    else:
        for i in range(n - 1, -1, -1):
            pull_back(trends, orders, i, state, x, gains, stiffness, trend, jump, cross)
    first_state(trends, orders, first_factor, state)
    for i in range(n):
        step_forward(trends, orders, i, state, x, gains, stiffness, trend, jump, cross)
