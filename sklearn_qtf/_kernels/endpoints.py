"""The interior-point method's first point, and what is read off its last.

These are compiled, and keep the GIL, because a stack of short spectra would otherwise
spend a quarter of its time here, with threads taking the GIL from each other.
"""

from math import sqrt

from numpy import ndarray

from .compile import brief, inner
from .mehrotra import Workspace
from .rows import CHANGE, FORCE, STEP_P, STEP_Q, STEP_U, WEIGHT, P, Q, S, T

_SPREAD = 0.1  # between the starting trends of neighbouring quantiles


@brief
def start(
    work: Workspace,
    y: ndarray,
    weights: ndarray,
    lam: ndarray,
    jump_weights: ndarray,
    level: ndarray,
    lengths: ndarray,
    n_jumps: int,
) -> float:
    """Start from constant trends, near the central path; return the barrier's total.

    The barrier's terms are weighted, which halves the iterations on long series. Equal
    weights would centre each reading's dual far from zero at an extreme quantile, and
    would let the many similar jumps between two knots outvote the readings. The
    constants minimise the iterations over simulated and measured series of every order.
    """
    total, (J, n) = 0.0, work.trend.shape
    for j in range(J):
        tau, flat = work.levels[j], level[j] + _SPREAD * j
        of_p, of_q, per_jump = (
            sqrt(2 * tau),
            sqrt(2 * (1 - tau)),
            min(8 / lengths[j], 1),
        )
        of_jump, of_room = per_jump / (2 * max(lam[j], 0.1)), 0.3 * per_jump
        work.shares[0, j], work.shares[1, j] = of_p, of_q
        work.shares[2, j], work.shares[3, j] = of_jump, of_room
        lift = 0.5 * max(of_p / tau, of_q / (1 - tau))
        for i in range(len(weights)):
            residual = y[j if len(y) > 1 else 0, i] - flat
            _start_row(work.readings, j, i, weights[i], tau, residual, lift)
            total += (of_p + of_q) * weights[i]
        for i in range(n_jumps):
            width = 2 * lam[j] * (jump_weights[j, i] if jump_weights.size else 1.0)
            _start_row(work.jumps, j, i, width, 0.5, 0.0, 3 * of_jump)
            total += 2 * of_jump * width
        for i in range(n_jumps, n):  # these jumps reach no position: any weight will do
            work.jumps[WEIGHT, j, i], work.jumps[FORCE, j, i] = 1.0, 0.0
        for i in range(n):
            work.trend[j, i] = flat
        for i in range(n if j < J - 1 else 0):
            room = level[j + 1] - level[j] + _SPREAD
            work.crossings[Q, j, i], work.crossings[S, j, i] = (
                room,
                0.5 * of_room / room,
            )
            work.crossings[STEP_U, j, i] = work.crossings[STEP_Q, j, i] = 0.0
            total += of_room
    return total


@inner
def _start_row(
    rows: ndarray,
    j: int,
    i: int,
    width: float,
    level: float,
    residual: float,
    lift: float,
) -> None:
    """Give a boxed row a zero dual and no pending step."""
    rows[S, j, i], rows[T, j, i] = (1.0 - level) * width, level * width
    rows[P, j, i], rows[Q, j, i] = max(residual, 0.0) + lift, max(-residual, 0.0) + lift
    rows[STEP_U, j, i] = rows[STEP_P, j, i] = rows[STEP_Q, j, i] = 0.0


@brief
def read_jumps(
    rows: ndarray, rounding: ndarray, jumps: ndarray, duals: ndarray, knots: ndarray
) -> None:
    """Fill in (n_jumps, J) results from rows that hold a predictor.

    A knot is a jump whose dual the predictor sends to its bound. That test compares
    no magnitudes, so it holds for any lam and any units. Only the jumps with which an
    exact polynomial follows the `rounding` of its readings are told by their size.
    """
    for j in range(jumps.shape[1]):
        for i in range(jumps.shape[0]):
            s, t, jump = rows[S, j, i], rows[T, j, i], rows[Q, j, i] - rows[P, j, i]
            du = -rows[WEIGHT, j, i] * (jump + rows[CHANGE, j, i])
            jumps[i, j], duals[i, j] = jump, (t - s) / (s + t)
            knots[i, j] = (du > 0.5 * t or -du > 0.5 * s) and abs(jump) > rounding[j]
