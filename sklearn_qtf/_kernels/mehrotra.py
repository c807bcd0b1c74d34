"""Mehrotra's predictor-corrector iteration, as passes over each kind of row."""

from typing import Any, NamedTuple

from numpy import ndarray

from . import progress, rows
from .compile import kernel, shared
from .progress import DUAL, N_ITER, PRIMAL
from .riccati import solve_newton
from .rows import CHANGE, FORCE, WEIGHT
from .tracer import WIDTH, along, choose, larger, rising, traced, when, zeros


class Workspace(NamedTuple):
    """Every array of one solve, for J trends of n positions and m readings."""

    levels: ndarray  # (J,) the quantiles
    x: ndarray  # (n + K,)
    node: ndarray  # (m,) the position of each reading; empty if they pair off
    trend: ndarray  # (J, n)
    pull: ndarray  # (n,) the quadratic term's curvature; empty if it has none
    anchor: ndarray  # (J, n) and its centre
    readings: ndarray  # (N_FIELDS, J, m)
    jumps: ndarray  # (N_FIELDS, J, n), of which the first `n_jumps` are real
    n_jumps: int
    crossings: ndarray  # (N_FIELDS, J - 1, n)
    summed: ndarray  # (2, J, n) weight and force at each position, where needed
    gains: ndarray  # (n, J, S + 1)
    first_factor: ndarray  # (S, S)
    scratch: ndarray
    shares: ndarray  # (4, J) of the barrier: p and q of readings, jumps, crossings
    record: ndarray  # of `progress`


@kernel
def iterate(J: Any, K: Any, work: Workspace, limits: tuple, pause_at: int) -> None:
    """Iterate until done, or until iteration `pause_at`, updating the record.

    When done, the rows hold the final point and its predictor.
    """
    record = work.record
    while record[N_ITER] < pause_at:
        costs = advance(work)
        for stage in range(2):  # one copy of the solve serves predictor and corrector
            quadratic = _solve(J, K, work, stage == 0)
            if stage == 0 and not aim(work, costs, quadratic, limits):
                return
        direct(work)
        _move(work)


@shared
def _at_positions(work: Workspace, field: int) -> ndarray:
    return choose(
        work.summed.size > 0, work.summed[field - WEIGHT], work.readings[field]
    )


@traced(1)
def _solve(J: int, K: int, work: Workspace, refactor: bool) -> float:
    """Replace the forces on the rows by their changes; return the quadratic term."""
    weights = _at_positions(work, WEIGHT), work.jumps[WEIGHT], work.crossings[WEIGHT]
    forces = _at_positions(work, FORCE), work.jumps[FORCE], work.crossings[FORCE]
    system = work.x, work.gains, work.first_factor, work.scratch, weights
    quadratic = sum_at_positions(work, refactor)
    solve_newton(J, K, refactor, system, forces)
    spread_to_readings(work)
    return quadratic


@traced()
def _move(work: Workspace) -> None:
    length, change = work.record[PRIMAL], _at_positions(work, CHANGE)
    for j in rising(0, work.trend.shape[0]):
        for i in along(work.trend.shape[1]):
            work.trend[j, i] = work.trend[j, i] + length * change[j, i]


@shared
def _boxed(work: Workspace, run: int) -> tuple:
    """Return the rows, trend, size and level of a run: a trend's readings or jumps."""
    J = work.trend.shape[0]
    is_jump = run >= J
    j, size = choose(is_jump, run - J, run), work.readings.shape[2]
    boxed = choose(is_jump, work.jumps, work.readings)
    return (
        boxed,
        j,
        choose(is_jump, work.n_jumps, size),
        choose(is_jump, 0.5, work.levels[j]),
    )


@shared
def _accumulate(totals: ndarray, i: int, values: tuple, n_maxima: int) -> None:
    """Add `values` to the totals; of the first few, keep the largest instead."""
    slot = 0 * i  # index 0, with the vector width of i
    for k, value in enumerate(values):
        total = totals[k, slot]
        totals[k, slot] = larger(total, value) if k < n_maxima else total + value


@shared
def _total(totals: ndarray, k: int, is_maximum: bool = False) -> float:
    total = totals[k, 0]
    for slot in range(1, WIDTH):
        other = totals[k, slot]
        total = larger(total, other) if is_maximum else total + other
    return total


@shared
def _step_limits(work: Workspace, totals: ndarray, offset: float) -> tuple:
    """Return the reciprocals of the longest primal and dual steps.

    A quadratic term ties the dual residual to the trend, so the two are then equal.
    """
    primal, dual = _total(totals, 0, True), _total(totals, 1, True)
    tied, both = work.pull.size > 0, larger(primal + offset, dual)
    return choose(tied, both - offset, primal), choose(tied, both, dual)


@traced(4)
def advance(work: Workspace) -> tuple:
    """Add up `rows.advance_row` over every kind of row."""
    primal, dual = work.record[PRIMAL], work.record[DUAL]
    (J, n), totals = work.trend.shape, zeros(work.trend, (4, WIDTH))
    for run in rising(0, 2 * J):
        boxed, j, size, level = _boxed(work, run)
        for i in along(size):
            _accumulate(
                totals, i, rows.advance_row(boxed, j, i, level, primal, dual), 0
            )
    for j in rising(0, J - 1):
        for i in along(n):
            _accumulate(
                totals, i, rows.advance_crossing(work.crossings, j, i, primal, dual), 0
            )
    return _total(totals, 0), _total(totals, 1), _total(totals, 2), _total(totals, 3)


@shared
def _probe(work: Workspace) -> tuple:
    """Add up `rows.probe_row` over every kind of row."""
    (J, n), totals = work.trend.shape, zeros(work.trend, (5, WIDTH))
    for run in rising(0, 2 * J):
        boxed, j, size, _ = _boxed(work, run)
        for i in along(size):
            a, b, c, d, undecided = rows.probe_row(boxed, j, i)
            _accumulate(totals, i, (a, b, c, d, choose(run >= J, undecided, 0.0)), 2)
    for j in rising(0, J - 1):
        for i in along(n):
            _accumulate(totals, i, rows.probe_crossing(work.crossings, j, i), 2)
    opening, closing = _step_limits(work, totals, 1.0)
    return opening, closing, _total(totals, 2), _total(totals, 3), _total(totals, 4)


@traced(1)
def aim(work: Workspace, costs: tuple, quadratic: float, limits: tuple) -> float:
    """Test for convergence. If the solve goes on, set up the corrector and return 1."""
    gap, bound, cost, clipped = costs
    costs = gap, bound + quadratic, cost + quadratic, clipped + quadratic
    (J, n), probed = work.trend.shape, _probe(work)
    runs = progress.check_convergence(work.record, costs, probed, limits)
    for _ in when(runs):
        mu = progress.target(work.record, gap, probed)
        for run in rising(0, 2 * J):
            boxed, j, size, level = _boxed(work, run)
            for_p = mu * work.shares[choose(run < J, 0, 2), j]
            for_q = mu * work.shares[choose(run < J, 1, 2), j]
            for i in along(size):
                rows.aim_row(boxed, j, i, level, for_p, for_q, 1.0)
        for j in rising(0, J - 1):
            for_room = mu * work.shares[3, j]
            for i in along(n):
                rows.aim_crossing(work.crossings, j, i, for_room)
    return choose(runs, 1.0, 0.0)


@traced()
def direct(work: Workspace) -> None:
    """Store the corrector's step, and set its lengths."""
    (J, n), totals = work.trend.shape, zeros(work.trend, (2, WIDTH))
    for run in rising(0, 2 * J):
        boxed, j, size, _ = _boxed(work, run)
        for i in along(size):
            _accumulate(totals, i, rows.direct_row(boxed, j, i), 2)
    for j in rising(0, J - 1):
        for i in along(n):
            _accumulate(totals, i, rows.direct_crossing(work.crossings, j, i), 2)
    primal, dual = _step_limits(work, totals, 0.0)
    progress.set_step_lengths(
        work.record,
        progress.damped(primal, progress.SHORTEST),
        progress.damped(dual, progress.SHORTEST),
    )


@traced(1)
def sum_at_positions(work: Workspace, with_weights: bool) -> float:
    """Add up the readings and the quadratic term; return that term's value."""
    summed, readings, pull, node = work.summed, work.readings, work.pull, work.node
    paired = choose(node.size == 0, readings.shape[2], 0)
    totals = zeros(work.trend, (1, WIDTH))
    for j in rising(0, summed.shape[1]):
        for field in rising(choose(with_weights, 0, 1), 2):
            total, parts = summed[field, j], readings[WEIGHT + field, j]
            for i in along(paired):
                total[i] = parts[i]
            for i in rising(paired, total.size):
                total[i] = 0.0
            for i in rising(0, node.size):
                total[node[i]] = total[node[i]] + parts[i]
        for i in along(pull.size):
            offset = work.anchor[j, i] - work.trend[j, i]
            summed[0, j, i] = summed[0, j, i] + choose(with_weights, pull[i], 0.0)
            summed[1, j, i] = summed[1, j, i] + pull[i] * offset
            _accumulate(totals, i, (0.5 * pull[i] * offset * offset,), 0)
    return _total(totals, 0)


@traced()
def spread_to_readings(work: Workspace) -> None:
    summed, readings, node = work.summed, work.readings, work.node
    for j in rising(0, summed.shape[1]):
        for i in along(choose(node.size == 0, readings.shape[2], 0)):
            readings[CHANGE, j, i] = summed[1, j, i]
        for i in rising(0, node.size):
            readings[CHANGE, j, i] = summed[1, j, node[i]]
