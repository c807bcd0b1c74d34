"""The interior-point method's first point, and what is read off its last.

These are compiled, and keep the GIL, because a stack of short spectra would otherwise
spend a quarter of its time here, with threads taking the GIL from each other.
"""

from typing import Any

from numpy import ndarray

from .compile import brief, shared
from .mehrotra import Workspace
from .progress import BARRIER
from .rows import FORCE, STEP_Q, STEP_U, WEIGHT, Q, S, read_jump, start_row
from .tracer import choose, larger, rising, root, smaller, traced

_SPREAD = 0.1  # between the starting trends of neighbouring quantiles


@brief
def location_and_spread(y: ndarray, ordered: ndarray, least: float) -> tuple:
    """Return a centre, a scale that ignores the outer 1%, and the sample's size.

    `ordered` is a sorted sample of y, with any NaN last.
    """
    size = len(ordered)
    while size > 1 and ordered[size - 1] != ordered[size - 1]:
        size -= 1
    centre, trimmed, total = ordered[size // 2], (size + 90) // 100, 0.0
    for i in range(trimmed, size - trimmed):
        total += abs(ordered[i] - centre)
    scale = total / (size - 2 * trimmed)
    for i in range(len(y) if total == 0 else 0):
        scale += abs(y[i] - centre) / len(y) if y[i] == y[i] else 0.0
    scale = least if least > scale else scale
    return centre, scale if scale > 0 else 1.0, size


@brief
def start(work: Workspace, given: tuple) -> None:
    """Start from constant trends, near the central path."""
    _start(work, given)


@traced()
def _start(work: Workspace, given: tuple) -> None:
    y, weights, lam, jump_weights, level, lengths = given
    (J, n), record = work.trend.shape, work.record
    for j in rising(0, J):
        tau, flat = work.levels[j], level[j] + _SPREAD * j
        of_p, of_q, of_jump, of_room, lift = shares(tau, lam[j], lengths[j])
        work.shares[0, j], work.shares[1, j] = of_p, of_q
        work.shares[2, j], work.shares[3, j] = of_jump, of_room
        for i in rising(0, weights.size):
            residual = y[smaller(j, y.shape[0] - 1), i] - flat
            start_row(work.readings, j, i, weights[i], tau, residual, lift)
            record[BARRIER] += (of_p + of_q) * weights[i]
        own = jump_weights[smaller(j, jump_weights.shape[0] - 1)]
        for i in rising(0, work.n_jumps):
            width = 2.0 * lam[j] * own[smaller(i, own.size - 1)]
            start_row(work.jumps, j, i, width, 0.5, 0.0, 3.0 * of_jump)
            record[BARRIER] += 2.0 * of_jump * width
        for i in rising(work.n_jumps, n):  # these reach no position: any weight will do
            work.jumps[WEIGHT, j, i], work.jumps[FORCE, j, i] = 1.0, 0.0
        for i in rising(0, n):
            work.trend[j, i] = flat
        for i in rising(0, choose(j < J - 1, n, 0)):
            room = level[j + 1] - level[j] + _SPREAD
            work.crossings[Q, j, i] = room
            work.crossings[S, j, i] = 0.5 * of_room / room
            work.crossings[STEP_U, j, i] = work.crossings[STEP_Q, j, i] = 0.0
            record[BARRIER] += of_room


@shared
def shares(tau: Any, lam: Any, length: Any) -> tuple:
    """Return the barrier's weights on a reading's p and q, a jump and a crossing.

    A fifth number is how far from zero p and q start. Unequal weights halve the
    iterations on long series. Equal ones would centre each reading's dual far from
    zero at an extreme quantile, and the many similar jumps between two knots would
    outweigh the readings. The constants minimise the iterations over simulated and
    measured series of every order.
    """
    of_p, of_q = root(2.0 * tau), root(2.0 * (1.0 - tau))
    per_jump = smaller(8.0 / length, 1.0)
    lift = 0.5 * larger(of_p / tau, of_q / (1.0 - tau))
    return of_p, of_q, per_jump / (2.0 * larger(lam, 0.1)), 0.3 * per_jump, lift


@brief
def read_jumps(rows: ndarray, rounding: ndarray, results: tuple) -> None:
    """Fill in (n_jumps, J) jumps, duals and knots from rows that hold a predictor."""
    _read_jumps(rows, rounding, results)


@traced()
def _read_jumps(rows: ndarray, rounding: ndarray, results: tuple) -> None:
    jumps, duals, knots = results
    for j in rising(0, jumps.shape[1]):
        for i in rising(0, jumps.shape[0]):
            jumps[i, j], duals[i, j], knots[i, j] = read_jump(rows, j, i, rounding[j])
