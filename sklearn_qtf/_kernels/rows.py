"""The interior-point method's work on each row of the linear programme.

A *boxed* row (a reading or a jump) has residual ``p - q`` and costs
``width * (level * p + (1 - level) * q)``. Its dual lies in a box of that width, at
distances ``t`` from the top and ``s`` from the bottom. The method drives ``t * p`` and
``s * q`` to zero, keeping them near ``mu * width * (share_p, share_q)``. A *crossing*
row has only ``q``, the room between two trends, and its multiplier ``s``.

Every function takes the rows of one kind as ``rows[field, j, i]``, and works on row
``i`` of trend ``j`` or on its first ``size`` rows.
"""

from typing import Any

from numpy import ndarray

from .compile import per_row, vectorised
from .tracer import choose, larger, smaller

S, T, P, Q, WEIGHT, FORCE, STEP_P, STEP_Q = range(8)
N_FIELDS = 8
CHANGE = FORCE  # the Newton solve replaces the force on a row by the change of its fit
STEP_U = WEIGHT  # the dual's step is known only once the weight has served
# Residuals count up to this size when judging convergence, so that one wild reading
# cannot loosen the tolerance for all the others.
_LARGEST_RESIDUAL = 100.0


@per_row
def start_row(
    rows: Any, j: int, i: Any, width: Any, level: Any, residual: Any, lift: Any
) -> None:
    """Give a boxed row a zero dual and no pending step."""
    rows[S, j, i], rows[T, j, i] = (1.0 - level) * width, level * width
    rows[P, j, i] = larger(residual, 0.0) + lift
    rows[Q, j, i] = larger(-residual, 0.0) + lift
    rows[STEP_U, j, i] = rows[STEP_P, j, i] = rows[STEP_Q, j, i] = 0.0


@per_row
def read_jump(rows: Any, j: int, i: Any, rounding: Any) -> tuple:
    """Return a jump, its dual as a fraction of the bound, and 1 if it is a knot.

    A knot is a jump whose dual the predictor sends to its bound. That test compares
    no magnitudes, so it holds for any lam and any units. Only the jumps with which an
    exact polynomial follows the `rounding` of its readings are told by their size.
    """
    s, t, jump = rows[S, j, i], rows[T, j, i], rows[Q, j, i] - rows[P, j, i]
    du = -rows[WEIGHT, j, i] * (jump + rows[CHANGE, j, i])
    bound = larger(du - 0.5 * t, -du - 0.5 * s) > 0.0
    return jump, (t - s) / (s + t), choose(bound & (abs(jump) > rounding), 1.0, 0.0)


@per_row
def advance_row(rows: Any, j: int, i: Any, level: Any, primal: Any, dual: Any) -> tuple:
    """Take a step and set up the next predictor.

    Return the gap, the cost at (p, q), the true cost, and the latter with a wild
    residual clipped.
    """
    du = dual * rows[STEP_U, j, i]
    s, t = rows[S, j, i] + du, rows[T, j, i] - du
    p = rows[P, j, i] + primal * rows[STEP_P, j, i]
    q = rows[Q, j, i] + primal * rows[STEP_Q, j, i]
    rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i] = s, t, p, q
    weight = s * t / (p * s + q * t)
    rows[WEIGHT, j, i] = weight
    rows[FORCE, j, i] = weight * (p - q) + (level * s - (1.0 - level) * t)
    loss = larger(level * (p - q), (1.0 - level) * (q - p))
    clipped = smaller(loss, _LARGEST_RESIDUAL * smaller(level, 1.0 - level))
    bound = level * p + (1.0 - level) * q
    return s * q + t * p, (s + t) * bound, (s + t) * loss, (s + t) * clipped


@per_row
def probe_row(rows: Any, j: int, i: Any) -> tuple:
    """Measure the predictor.

    Return how far it opens and closes the dual's box, the two terms that give the gap
    after any step, and 1 if it leaves the row neither at nor off a bound.
    """
    s, t = rows[S, j, i], rows[T, j, i]
    residual = rows[P, j, i] - rows[Q, j, i]
    du = rows[WEIGHT, j, i] * (residual - rows[CHANGE, j, i])
    ratio = du / (s * t)
    closing = larger(ratio * s, -ratio * t)  # the fraction of t, or of s, used up
    opening = larger(-ratio * s, ratio * t)
    undecided = choose(abs(closing - 0.5) < 0.4, 1.0, 0.0)
    return opening, closing, -du * residual, du * rows[CHANGE, j, i], undecided


@per_row
def aim_row(
    rows: Any, j: int, i: Any, level: Any, target_p: Any, target_q: Any
) -> None:
    """Set up Mehrotra's corrector from the predictor's change."""
    s, t, p, q = rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i]
    weight, inverse = rows[WEIGHT, j, i], 1.0 / (s * t)
    du = weight * (p - q - rows[CHANGE, j, i])
    over_s, over_t = t * inverse, s * inverse
    aim_q = (target_q * (s + t) + q * du * (1.0 + du * over_s)) * over_s - q
    aim_p = (target_p * (s + t) - p * du * (1.0 - du * over_t)) * over_t - p
    rows[STEP_Q, j, i], rows[STEP_P, j, i] = aim_q, aim_p
    rows[FORCE, j, i] = weight * (aim_q - aim_p) + (level * s - (1.0 - level) * t)


@per_row
def direct_row(rows: Any, j: int, i: Any) -> tuple:
    """Store the corrector's step; return the reciprocals of its longest lengths."""
    s, t, p, q = rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i]
    aim_q, aim_p = rows[STEP_Q, j, i], rows[STEP_P, j, i]
    du = rows[WEIGHT, j, i] * (aim_q - aim_p - rows[CHANGE, j, i])
    ratio = du / (s * t)
    dq, dp = aim_q - q * (ratio * t), aim_p + p * (ratio * s)
    rows[STEP_U, j, i], rows[STEP_Q, j, i], rows[STEP_P, j, i] = du, dq, dp
    return -smaller(dq * p, dp * q) / (p * q), larger(ratio * s, -ratio * t)


@vectorised
def advance_boxed(
    rows: ndarray, j: int, size: int, level: float, primal: float, dual: float
) -> tuple:
    gap = bound = cost = clipped = 0.0
    for i in range(size):
        a, b, c, d = advance_row(rows, j, i, level, primal, dual)
        gap, bound, cost, clipped = gap + a, bound + b, cost + c, clipped + d
    return gap, bound, cost, clipped


@vectorised
def probe_boxed(rows: ndarray, j: int, size: int) -> tuple:
    """Return the reciprocals of the longest primal and dual steps, and three sums."""
    opening = closing = linear = product = undecided = 0.0
    for i in range(size):
        a, b, c, d, e = probe_row(rows, j, i)
        opening, closing = larger(opening, a), larger(closing, b)
        linear, product, undecided = linear + c, product + d, undecided + e
    return 1.0 + opening, closing, linear, product, undecided


@vectorised
def aim_boxed(
    rows: ndarray, j: int, size: int, level: float, target_p: float, target_q: float
) -> None:
    for i in range(size):
        aim_row(rows, j, i, level, target_p, target_q)


@vectorised
def direct_boxed(rows: ndarray, j: int, size: int) -> tuple:
    primal = dual = 0.0
    for i in range(size):
        a, b = direct_row(rows, j, i)
        primal, dual = larger(primal, a), larger(dual, b)
    return primal, dual


@vectorised
def advance_crossing(
    rows: ndarray, j: int, size: int, primal: float, dual: float
) -> float:
    """Take a step, set up the next predictor and return the gap."""
    gap = 0.0
    for i in range(size):
        s = rows[S, j, i] + dual * rows[STEP_U, j, i]
        q = rows[Q, j, i] + primal * rows[STEP_Q, j, i]
        rows[S, j, i], rows[Q, j, i] = s, q
        rows[WEIGHT, j, i], rows[FORCE, j, i] = s / q, 0.0
        gap += s * q
    return gap


@vectorised
def probe_crossing(rows: ndarray, j: int, size: int) -> tuple:
    """As `probe_boxed`."""
    low = high = linear = product = 0.0
    for i in range(size):
        s, q, dq = rows[S, j, i], rows[Q, j, i], rows[CHANGE, j, i]
        ratio = dq / q
        low, high = smaller(low, ratio), larger(high, 1.0 + ratio)
        linear -= s * (q + dq)
        product -= s * (1.0 + ratio) * dq
    return -low, high, linear, product, 0.0


@vectorised
def aim_crossing(rows: ndarray, j: int, size: int, target: float) -> None:
    """As `aim_boxed`."""
    for i in range(size):
        s, q, dq = rows[S, j, i], rows[Q, j, i], rows[CHANGE, j, i]
        force = (target + (s + rows[WEIGHT, j, i] * dq) * dq) / q
        rows[STEP_P, j, i], rows[FORCE, j, i] = force - s, force


@vectorised
def direct_crossing(rows: ndarray, j: int, size: int) -> tuple:
    """As `direct_boxed`."""
    primal = dual = 0.0
    for i in range(size):
        s, q, dq = rows[S, j, i], rows[Q, j, i], rows[CHANGE, j, i]
        du = rows[STEP_P, j, i] - rows[WEIGHT, j, i] * dq
        rows[STEP_U, j, i], rows[STEP_Q, j, i] = du, dq
        inverse = 1.0 / (s * q)
        primal, dual = (
            larger(primal, -dq * s * inverse),
            larger(dual, -du * q * inverse),
        )
    return primal, dual
