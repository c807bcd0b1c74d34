"""The interior-point method's work on each row of the linear programme.

A *boxed* row (a reading or a jump) has residual ``p - q`` and costs
``width * (level * p + (1 - level) * q)``. Its dual lies in a box of that width, at
distances ``t`` from the top and ``s`` from the bottom. The method drives ``t * p`` and
``s * q`` to zero, keeping them near ``mu * width * (share_p, share_q)``. A *crossing*
row has only ``q``, the room between two trends, and its multiplier ``s``.

Every function takes the rows of one kind as ``rows[field, j, i]``, and works on row
``i`` of trend ``j``.
"""

from typing import Any

from .compile import shared
from .tracer import choose, larger, smaller

S, T, P, Q, WEIGHT, FORCE, STEP_P, STEP_Q = range(8)
N_FIELDS = 8
CHANGE = FORCE  # the Newton solve replaces the force on a row by the change of its fit
STEP_U = WEIGHT  # the dual's step overwrites the weight, which is then not needed
# Residuals count up to this size when judging convergence, so that one outlier
# cannot loosen the tolerance for all the others.
_LARGEST_RESIDUAL = 100.0
_TINY = 1e-300  # leaves a row of width zero a negligible weight, without a branch


@shared
def start_row(
    rows: Any, j: int, i: Any, width: Any, level: Any, residual: Any, lift: Any
) -> None:
    """Give a boxed row a zero dual and no pending step."""
    rows[S, j, i], rows[T, j, i] = (1.0 - level) * width, level * width
    rows[P, j, i] = larger(residual, 0.0) + lift
    rows[Q, j, i] = larger(-residual, 0.0) + lift
    rows[STEP_U, j, i] = rows[STEP_P, j, i] = rows[STEP_Q, j, i] = 0.0


@shared
def read_jump(rows: Any, j: int, i: Any, rounding: Any) -> tuple:
    """Return a jump, its dual as a fraction of the bound, and if it is a knot.

    A knot is a jump whose dual the predictor sends to its bound. That test compares
    no magnitudes, so it holds for any lam and any units. Only the jumps with which an
    exact polynomial follows the `rounding` of its readings are told by their size.
    """
    s, t, jump = rows[S, j, i], rows[T, j, i], rows[Q, j, i] - rows[P, j, i]
    du = -rows[WEIGHT, j, i] * (jump + rows[CHANGE, j, i])
    bound = larger(du - 0.5 * t, -du - 0.5 * s) > 0.0
    return jump, (t - s) / (s + t), bound & (abs(jump) > rounding)


@shared
def advance_row(rows: Any, j: int, i: Any, level: Any, primal: Any, dual: Any) -> tuple:
    """Take a step and set up the next predictor.

    Return the gap, the cost at (p, q), the true cost, and the latter with an
    outlier's residual clipped.
    """
    du = dual * rows[STEP_U, j, i]
    s, t = rows[S, j, i] + du, rows[T, j, i] - du
    p = rows[P, j, i] + primal * rows[STEP_P, j, i]
    q = rows[Q, j, i] + primal * rows[STEP_Q, j, i]
    rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i] = s, t, p, q
    weight = (s * t + _TINY) / (p * s + (q * t + 1e100 * _TINY))
    rows[WEIGHT, j, i] = weight
    rows[FORCE, j, i] = weight * (p - q) + (level * s - (1.0 - level) * t)
    loss = larger(level * (p - q), (1.0 - level) * (q - p))
    clipped = smaller(loss, _LARGEST_RESIDUAL * smaller(level, 1.0 - level))
    bound = level * p + (1.0 - level) * q
    return s * q + t * p, (s + t) * bound, (s + t) * loss, (s + t) * clipped


@shared
def probe_row(rows: Any, j: int, i: Any) -> tuple:
    """Measure the predictor.

    Return how far it opens and closes the dual's box, the two terms that give the gap
    after any step, and 1 if it leaves the row neither at nor off a bound.
    """
    s, t = rows[S, j, i], rows[T, j, i]
    residual = rows[P, j, i] - rows[Q, j, i]
    du = rows[WEIGHT, j, i] * (residual - rows[CHANGE, j, i])
    ratio = du / (s * t + _TINY)
    closing = larger(ratio * s, -ratio * t)  # the fraction of t, or of s, used up
    opening = larger(-ratio * s, ratio * t)
    undecided = choose(abs(closing - 0.5) < 0.4, 1.0, 0.0)
    return opening, closing, -du * residual, du * rows[CHANGE, j, i], undecided


@shared
def aim_row(
    rows: Any, j: int, i: Any, level: Any, target_p: Any, target_q: Any, boost: Any
) -> None:
    """Set up Mehrotra's corrector from the predictor's change.

    `boost` multiplies the second-order term, and is 1 in the textbook.
    """
    s, t, p, q = rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i]
    weight, inverse = rows[WEIGHT, j, i], 1.0 / (s * t + _TINY)
    du = weight * (p - q - rows[CHANGE, j, i])
    over_s, over_t = t * inverse, s * inverse
    boosted = boost * du
    aim_q = (target_q * (s + t) + q * boosted * (1.0 + du * over_s)) * over_s - q
    aim_p = (target_p * (s + t) - p * boosted * (1.0 - du * over_t)) * over_t - p
    rows[STEP_Q, j, i], rows[STEP_P, j, i] = aim_q, aim_p
    rows[FORCE, j, i] = weight * (aim_q - aim_p) + (level * s - (1.0 - level) * t)


@shared
def direct_row(rows: Any, j: int, i: Any) -> tuple:
    """Store the corrector's step; return the reciprocals of its longest lengths."""
    s, t, p, q = rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i]
    aim_q, aim_p = rows[STEP_Q, j, i], rows[STEP_P, j, i]
    du = rows[WEIGHT, j, i] * (aim_q - aim_p - rows[CHANGE, j, i])
    ratio = du / (s * t + _TINY)
    dq, dp = aim_q - q * (ratio * t), aim_p + p * (ratio * s)
    rows[STEP_U, j, i], rows[STEP_Q, j, i], rows[STEP_P, j, i] = du, dq, dp
    return -smaller(dq * p, dp * q) / (p * q), larger(ratio * s, -ratio * t)


@shared
def advance_crossing(rows: Any, j: int, i: Any, primal: Any, dual: Any) -> tuple:
    """Take a step, set up the next predictor and return the gap."""
    s = rows[S, j, i] + dual * rows[STEP_U, j, i]
    q = rows[Q, j, i] + primal * rows[STEP_Q, j, i]
    rows[S, j, i], rows[Q, j, i] = s, q
    rows[WEIGHT, j, i], rows[FORCE, j, i] = s / q, 0.0
    return (s * q,)


@shared
def probe_crossing(rows: Any, j: int, i: Any) -> tuple:
    """As `probe_row`."""
    s, q, dq = rows[S, j, i], rows[Q, j, i], rows[CHANGE, j, i]
    closing = 1.0 + dq / q
    return -closing, closing, -s * (q + dq), -s * closing * dq


@shared
def aim_crossing(rows: Any, j: int, i: Any, target: Any) -> None:
    """As `aim_row`."""
    s, q, dq = rows[S, j, i], rows[Q, j, i], rows[CHANGE, j, i]
    force = (target + (s + rows[WEIGHT, j, i] * dq) * dq) / q
    rows[STEP_P, j, i], rows[FORCE, j, i] = force - s, force


@shared
def direct_crossing(rows: Any, j: int, i: Any) -> tuple:
    """As `direct_row`."""
    s, q, dq = rows[S, j, i], rows[Q, j, i], rows[CHANGE, j, i]
    du = rows[STEP_P, j, i] - rows[WEIGHT, j, i] * dq
    rows[STEP_U, j, i], rows[STEP_Q, j, i] = du, dq
    inverse = 1.0 / (s * q)
    return -dq * s * inverse, -du * q * inverse
