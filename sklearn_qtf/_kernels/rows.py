"""The interior-point method's work on each row of the linear programme.

A *boxed* row (a reading or a jump) has residual ``p - q`` and costs
``width * (level * p + (1 - level) * q)``. Its dual lies in a box of that width, at
distances ``t`` from the top and ``s`` from the bottom. The method drives ``t * p`` and
``s * q`` to zero, keeping them near ``mu * width * (share_p, share_q)``. A *crossing*
row has only ``q``, the room between two trends, and its multiplier ``s``.

Every function takes the rows of one kind as ``rows[field, j, i]`` and works on the
first ``size`` rows of trend ``j``.
"""

from numpy import ndarray

from .compile import vectorised
from .tracer import larger, smaller

S, T, P, Q, WEIGHT, FORCE, STEP_P, STEP_Q = range(8)
N_FIELDS = 8
CHANGE = FORCE  # the Newton solve replaces the force on a row by the change of its fit
STEP_U = WEIGHT  # the dual's step is known only once the weight has served
# Residuals count up to this size when judging convergence, so that one wild reading
# cannot loosen the tolerance for all the others.
_LARGEST_RESIDUAL = 100.0


@vectorised
def advance_boxed(
    rows: ndarray, j: int, size: int, level: float, primal: float, dual: float
) -> tuple:
    """Take a step and set up the next predictor.

    Return the gap, the cost at (p, q), the true cost, and the latter with wild
    residuals clipped.
    """
    gap = bound = cost = clipped = 0.0
    for i in range(size):
        du = dual * rows[STEP_U, j, i]
        s, t = rows[S, j, i] + du, rows[T, j, i] - du
        p = rows[P, j, i] + primal * rows[STEP_P, j, i]
        q = rows[Q, j, i] + primal * rows[STEP_Q, j, i]
        rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i] = s, t, p, q
        weight = s * t / (p * s + q * t)
        rows[WEIGHT, j, i] = weight
        rows[FORCE, j, i] = weight * (p - q) + (level * s - (1.0 - level) * t)
        gap += s * q + t * p
        bound += (s + t) * (level * p + (1.0 - level) * q)
        loss = larger(level * (p - q), (1.0 - level) * (q - p))
        cost += (s + t) * loss
        clipped += (s + t) * smaller(
            loss, _LARGEST_RESIDUAL * smaller(level, 1.0 - level)
        )
    return gap, bound, cost, clipped


@vectorised
def probe_boxed(rows: ndarray, j: int, size: int) -> tuple:
    """Measure the predictor.

    Return the reciprocals of its longest primal and dual steps, the two sums that
    give the gap after any step, and how many rows it leaves neither at nor off a bound.
    """
    low = high = linear = product = undecided = 0.0
    for i in range(size):
        s, t = rows[S, j, i], rows[T, j, i]
        residual = rows[P, j, i] - rows[Q, j, i]
        du = rows[WEIGHT, j, i] * (residual - rows[CHANGE, j, i])
        ratio = du / (s * t)
        closing = larger(ratio * s, -ratio * t)  # the fraction of t, or of s, used up
        high = larger(high, closing)
        low = smaller(low, smaller(ratio * s, -ratio * t))
        linear -= du * residual
        product += du * rows[CHANGE, j, i]
        undecided += 1.0 if abs(closing - 0.5) < 0.4 else 0.0
    return 1.0 - low, high, linear, product, undecided


@vectorised
def aim_boxed(
    rows: ndarray,
    j: int,
    size: int,
    level: float,
    target_p: float,
    target_q: float,
) -> None:
    """Set up Mehrotra's corrector from the predictor's change."""
    for i in range(size):
        s, t, p, q = rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i]
        weight, inverse = rows[WEIGHT, j, i], 1.0 / (s * t)
        du = weight * (p - q - rows[CHANGE, j, i])
        over_s, over_t = t * inverse, s * inverse
        aim_q = (target_q * (s + t) + q * du * (1.0 + du * over_s)) * over_s - q
        aim_p = (target_p * (s + t) - p * du * (1.0 - du * over_t)) * over_t - p
        rows[STEP_Q, j, i], rows[STEP_P, j, i] = aim_q, aim_p
        rows[FORCE, j, i] = weight * (aim_q - aim_p) + (level * s - (1.0 - level) * t)


@vectorised
def direct_boxed(rows: ndarray, j: int, size: int) -> tuple:
    """Store the corrector's step; return the reciprocals of its longest lengths."""
    primal = dual = 0.0
    for i in range(size):
        s, t, p, q = rows[S, j, i], rows[T, j, i], rows[P, j, i], rows[Q, j, i]
        aim_q, aim_p = rows[STEP_Q, j, i], rows[STEP_P, j, i]
        du = rows[WEIGHT, j, i] * (aim_q - aim_p - rows[CHANGE, j, i])
        ratio = du / (s * t)
        dq, dp = aim_q - q * (ratio * t), aim_p + p * (ratio * s)
        rows[STEP_U, j, i], rows[STEP_Q, j, i], rows[STEP_P, j, i] = du, dq, dp
        dual = larger(dual, larger(ratio * s, -ratio * t))
        primal = larger(primal, -smaller(dq * p, dp * q) / (p * q))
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
