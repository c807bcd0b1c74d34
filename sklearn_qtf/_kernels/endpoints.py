"""The interior-point method's first point, and what is read off its last.

These are compiled, and keep the GIL, because a stack of short spectra would otherwise
spend a quarter of its time here, with threads taking the GIL from each other.
"""

from math import isnan, sqrt

from numpy import ndarray

from .compile import brief, inner
from .mehrotra import Workspace
from .rows import (
    FORCE,
    STEP_Q,
    STEP_U,
    WEIGHT,
    Q,
    S,
    read_jump,
    start_row,
)

_SPREAD = 0.1  # between the starting trends of neighbouring quantiles


@brief
def location_and_spread(y: ndarray, ordered: ndarray, least: float) -> tuple:
    """Return a centre, a scale that ignores the wildest 1%, and the sample's size.

    `ordered` is a sorted sample of y, with any NaN last.
    """
    size = len(ordered)
    while size > 1 and isnan(ordered[size - 1]):
        size -= 1
    centre, trimmed, total = ordered[size // 2], (size + 90) // 100, 0.0
    for i in range(trimmed, size - trimmed):
        total += abs(ordered[i] - centre)
    scale = total / (size - 2 * trimmed)
    for i in range(len(y) if total == 0 else 0):
        scale += 0.0 if isnan(y[i]) else abs(y[i] - centre) / len(y)
    scale = max(scale, least)
    return centre, scale if scale > 0 else 1.0, size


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
    """Start from constant trends, near the central path; return the barrier's total."""
    total, (J, n) = 0.0, work.trend.shape
    for j in range(J):
        tau, flat = work.levels[j], level[j] + _SPREAD * j
        of_p, of_q, of_jump, of_room, lift = shares(tau, lam[j], lengths[j])
        work.shares[0, j], work.shares[1, j] = of_p, of_q
        work.shares[2, j], work.shares[3, j] = of_jump, of_room
        for i in range(len(weights)):
            residual = y[j if len(y) > 1 else 0, i] - flat
            start_row(work.readings, j, i, weights[i], tau, residual, lift)
            total += (of_p + of_q) * weights[i]
        for i in range(n_jumps):
            width = 2 * lam[j] * (jump_weights[j, i] if jump_weights.size else 1.0)
            start_row(work.jumps, j, i, width, 0.5, 0.0, 3 * of_jump)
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
def shares(tau: float, lam: float, length: float) -> tuple:
    """Weigh the barrier's terms: a reading's p and q, a jump, a crossing; and a lift.

    That halves the iterations on long series. Equal weights would centre each reading's
    dual far from zero at an extreme quantile, and would let the many similar jumps
    between two knots outvote the readings. The constants minimise the iterations over
    simulated and measured series of every order.
    """
    of_p, of_q, per_jump = sqrt(2 * tau), sqrt(2 * (1 - tau)), min(8 / length, 1)
    lift = 0.5 * max(of_p / tau, of_q / (1 - tau))
    return of_p, of_q, per_jump / (2 * max(lam, 0.1)), 0.3 * per_jump, lift


@brief
def read_jumps(
    rows: ndarray, rounding: ndarray, jumps: ndarray, duals: ndarray, knots: ndarray
) -> None:
    """Fill in (n_jumps, J) results from rows that hold a predictor."""
    for j in range(jumps.shape[1]):
        for i in range(jumps.shape[0]):
            jumps[i, j], duals[i, j], knot = read_jump(rows, j, i, rounding[j])
            knots[i, j] = knot > 0
