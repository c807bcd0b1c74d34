"""Mehrotra's predictor-corrector iteration, compiled whole."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from . import rows
from .compile import inner, kernel, pasted, vectorised
from .riccati import solve_newton
from .rows import CHANGE, FORCE, WEIGHT

RUNNING, CONVERGED, STOPPED = range(3)
_FIELDS = [
    ("status", "i8"),
    ("n_iter", "i8"),
    ("best_iter", "i8"),
    ("n_extra", "i8"),
] + [(name, "f8") for name in ("primal", "dual", "infeasibility", "gap", "best_cost")]
PROGRESS = np.dtype((np.record, _FIELDS))
_FEASIBLE = 1e-7
# Iterations allowed, past the tolerance, for every jump to show whether it is a knot.
_MOST_EXTRA = 6


def new_progress(count: int) -> ndarray:
    record = np.zeros(count, PROGRESS)
    record["infeasibility"], record["best_cost"] = 1.0, np.inf
    return record


class Workspace(NamedTuple):
    """Every array of one solve, for J trends of n positions and m readings."""

    levels: ndarray  # (J,) the quantiles
    x: ndarray  # (n + K,)
    node: ndarray  # (m,) the position of each reading; empty if they pair off
    trend: ndarray  # (J, n)
    pull: ndarray  # (n,) the quadratic term's curvature; empty if it has none
    anchor: ndarray  # (J, n) and its centre
    readings: ndarray  # (N_FIELDS, J, m)
    jumps: ndarray  # (N_FIELDS, J, n)
    crossings: ndarray  # (N_FIELDS, J - 1, n)
    summed: ndarray  # (2, J, n) weight and force at each position, where needed
    gains: ndarray  # (n, J, S + 1)
    first_factor: ndarray  # (S, S)
    shares: ndarray  # (4, J) of the barrier: p and q of readings, jumps, crossings


@kernel
def iterate(
    trends: Sized,
    orders: Sized,
    work: Workspace,
    record: ndarray,
    total_share: float,
    tol: float,
    smallest_cost: float,
    max_iter: int,
    pause_at: int,
) -> None:
    """Iterate until done, or until iteration `pause_at`, updating ``record[0]``.

    When done, the rows hold the final point and its predictor.
    """
    progress = record[0]
    n_jumps = len(work.gains) - len(orders)
    at_positions = work.summed if work.summed.size else work.readings[WEIGHT:]
    weights = at_positions[0], work.jumps[WEIGHT], work.crossings[WEIGHT]
    forces = at_positions[1], work.jumps[FORCE], work.crossings[FORCE]
    system = work.x, work.gains, work.first_factor, weights, forces

    # As literals, each of these would have its callee compiled anew.
    anew, again = np.bool_(True), np.bool_(False)

    while progress.n_iter < pause_at:
        gap, bound, cost, clipped = advance(
            work, n_jumps, progress.primal, progress.dual
        )
        quadratic = sum_at_positions(work, anew)
        solve_newton(trends, orders, anew, *system)
        spread_to_readings(work)
        primal, dual, linear, product, undecided = probe(work, n_jumps)
        costs = bound + quadratic, cost + quadratic, clipped + quadratic
        judge(progress, gap, costs, product, undecided, tol, smallest_cost, max_iter)
        if progress.status != RUNNING:
            return

        share = centring(gap, primal, dual, linear, product)
        aim(work, n_jumps, share * gap / max(total_share, 1e-300))
        sum_at_positions(work, again)
        solve_newton(trends, orders, again, *system)
        spread_to_readings(work)
        progress.primal, progress.dual = step_lengths(work, n_jumps)
        _add_multiple(work.trend, progress.primal, forces[0])
        progress.infeasibility *= 1.0 - progress.dual
        progress.n_iter += 1


@inner
def judge(
    progress: np.record,
    gap: float,
    costs: tuple,
    product: float,
    undecided: float,
    tol: float,
    smallest_cost: float,
    max_iter: int,
) -> None:
    """Record the gap, and whether to stop.

    The imbalance is the work of the dual's change along the primal's. It is below the
    gap if the duals are feasible and the Newton solve is accurate, so it tests both.
    """
    bound, cost, clipped = costs
    imbalance, finite = abs(product), np.isfinite(gap + product)
    progress.gap = max(cost - (bound - gap), imbalance) / max(cost, smallest_cost)
    small_gap = max(gap, imbalance) <= tol * max(clipped, smallest_cost)
    if finite and cost < progress.best_cost:
        progress.best_cost, progress.best_iter = cost, progress.n_iter
    last = progress.n_iter >= max_iter
    if finite and small_gap and progress.infeasibility <= _FEASIBLE:
        progress.best_cost, progress.best_iter = 0.0, progress.n_iter
        if last or undecided == 0 or progress.n_extra == _MOST_EXTRA:
            progress.status = CONVERGED
        progress.n_extra += 1
    elif last or not finite:
        progress.status = STOPPED


@pasted
def advance(work: Workspace, n_jumps: int, primal: float, dual: float) -> tuple:
    gap = bound = cost = clipped = 0.0
    n, m = work.jumps.shape[2], work.readings.shape[2]
    for j in range(len(work.levels)):
        loss = rows.advance_boxed(work.readings, j, m, work.levels[j], primal, dual)
        penalty = rows.advance_boxed(work.jumps, j, n_jumps, 0.5, primal, dual)
        gap, bound = gap + loss[0] + penalty[0], bound + loss[1] + penalty[1]
        cost, clipped = cost + loss[2] + penalty[2], clipped + loss[3] + penalty[3]
    for j in range(len(work.levels) - 1):
        gap += rows.advance_crossing(work.crossings, j, n, primal, dual)
    return gap, bound, cost, clipped


@pasted
def probe(work: Workspace, n_jumps: int) -> tuple:
    """Add up `rows.probe_boxed` over every kind of row."""
    primal = dual = 1.0
    linear = product = undecided = 0.0
    n, m = work.jumps.shape[2], work.readings.shape[2]
    for j in range(len(work.trend)):
        loss = rows.probe_boxed(work.readings, j, m)
        penalty = rows.probe_boxed(work.jumps, j, n_jumps)
        room = rows.probe_crossing(work.crossings, j - 1, n if j else 0)
        primal = max(primal, max(loss[0], max(penalty[0], room[0])))
        dual = max(dual, max(loss[1], max(penalty[1], room[1])))
        linear += loss[2] + penalty[2] + room[2]
        product += loss[3] + penalty[3] + room[3]
        undecided += penalty[4]
    if work.pull.size:
        primal = dual = max(primal, dual)
    return primal, dual, linear, product, undecided


@inner
def centring(
    gap: float, primal: float, dual: float, linear: float, product: float
) -> float:
    """Return Mehrotra's factor: the cube of the share of the gap that would be left."""
    after = gap - (gap + linear) / primal + linear / dual + product / (primal * dual)
    return min(max(after / max(gap, 1e-300), 0.0), 1.0) ** 3


@pasted
def aim(work: Workspace, n_jumps: int, mu: float) -> None:
    n, m = work.jumps.shape[2], work.readings.shape[2]
    for j in range(len(work.levels)):
        for_p, for_q = mu * work.shares[0, j], mu * work.shares[1, j]
        for_jump = mu * work.shares[2, j]
        rows.aim_boxed(work.readings, j, m, work.levels[j], for_p, for_q)
        rows.aim_boxed(work.jumps, j, n_jumps, 0.5, for_jump, for_jump)
    for j in range(len(work.levels) - 1):
        rows.aim_crossing(work.crossings, j, n, mu * work.shares[3, j])


@pasted
def step_lengths(work: Workspace, n_jumps: int) -> tuple:
    primal = dual = 0.0
    n, m = work.jumps.shape[2], work.readings.shape[2]
    for j in range(len(work.trend)):
        loss = rows.direct_boxed(work.readings, j, m)
        penalty = rows.direct_boxed(work.jumps, j, n_jumps)
        room = rows.direct_crossing(work.crossings, j - 1, n if j else 0)
        primal = max(primal, max(loss[0], max(penalty[0], room[0])))
        dual = max(dual, max(loss[1], max(penalty[1], room[1])))
    if work.pull.size:  # the quadratic term ties the dual residual to the trend
        primal = dual = max(primal, dual)
    return damped(primal), damped(dual)


@inner
def damped(reciprocal: float) -> float:
    """Stop further short of the boundary the shorter the step, to stay centred."""
    longest = 1.0 / max(reciprocal, 0.5)
    return min(1.0, longest * (0.9 + 0.099 * min(longest, 1.0) ** 2))


@vectorised
def sum_at_positions(work: Workspace, with_weights: bool) -> float:
    """Add up the readings and the quadratic term; return that term's value."""
    summed, readings, pull, node = work.summed, work.readings, work.pull, work.node
    value = 0.0
    for j in range(summed.shape[1]):
        for field in range(0 if with_weights else 1, 2):
            paired = readings.shape[2] if node.size == 0 else 0
            for i in range(paired):
                summed[field, j, i] = readings[WEIGHT + field, j, i]
            for i in range(paired, summed.shape[2]):
                summed[field, j, i] = 0.0
            for i in range(node.size):
                summed[field, j, node[i]] += readings[WEIGHT + field, j, i]
        for i in range(pull.size if with_weights else 0):
            summed[0, j, i] += pull[i]
        for i in range(pull.size):
            offset = work.anchor[j, i] - work.trend[j, i]
            summed[1, j, i] += pull[i] * offset
            value += 0.5 * pull[i] * offset * offset
    return value


@vectorised
def spread_to_readings(work: Workspace) -> None:
    summed, readings, node = work.summed, work.readings, work.node
    for j in range(summed.shape[1]):
        for i in range(readings.shape[2] if node.size == 0 else 0):
            readings[CHANGE, j, i] = summed[1, j, i]
        for i in range(node.size):
            readings[CHANGE, j, i] = summed[1, j, node[i]]


@vectorised
def _add_multiple(total: ndarray, factor: float, change: ndarray) -> None:
    for j in range(total.shape[0]):
        for i in range(total.shape[1]):
            total[j, i] += factor * change[j, i]
