"""Solve several series of one quantile side by side, from readings to results.

The arithmetic is that of `mehrotra`. Only the order differs: each row is worked on as a
sweep passes it, so an iteration reads the state four times in all. No number ever
passes from one series to another.
"""

from collections.abc import Callable
from operator import add
from typing import Any, NamedTuple

from numpy import ndarray

from . import progress, rows
from .compile import kernel
from .emit import Array, Number
from .progress import BARRIER, DUAL, PRIMAL, damped
from .rows import CHANGE
from .sweeps import JUMP, READING, TREND, System
from .tracer import choose, larger, rising, traced, when

# The fields of a series' record, after those of `progress`.
N_FIELDS = progress.N_FIELDS + 18
_FIELDS = range(progress.N_FIELDS, N_FIELDS)
# The problem: its mean weight is UNIT, and its first, constant trend is FLAT.
QUANTILE, LAM, UNIT, ROUNDING, CENTRE, SCALE, FLAT = _FIELDS[:7]
# The parameters of the iteration: see `_solver.tuning`.
OF_P, OF_Q, OF_JUMP, LIFT, CENTRING, BOOST, SHORT_PRIMAL, SHORT_DUAL = _FIELDS[7:15]
# The results: the loss, the summed size of the jumps, and how many rows are zero.
LOSS, BENDING, N_HELD = _FIELDS[15:]


class Batch(NamedTuple):
    """The arrays for `count` series. Their last column stands for no position."""

    work: ndarray  # see `sweeps`
    x: ndarray  # (steps + K, 2, count) of both halves
    factor: ndarray  # (K, K, count)
    record: ndarray  # (N_FIELDS, count)
    y: ndarray  # (count, n + 1)
    widths: ndarray  # (count, 2, n + 1) of readings and jumps
    trends: ndarray  # (count, n + 1), and likewise the other results
    jumps: ndarray
    knots: ndarray


@kernel
def iterate(
    count: Any, K: Any, batch: Batch, limits: tuple, rounds: int, fresh: bool
) -> None:
    """Make up to `rounds` iterations in every lane that runs.

    It starts the lanes if they are `fresh`, and reads them off at the end.
    """
    if fresh:
        _start(count, K, batch)
    for _ in range(rounds):
        if not _iteration(count, K, batch, limits):
            _read(count, K, batch)
            return


def _views(count: int, K: int, batch: Any) -> tuple[System, Array]:
    system = System(count, K, batch.work, batch.x, batch.factor)
    return system, batch.record.in_lanes(count, [N_FIELDS])


def _pair(of_reading: Any, of_jump: Any) -> Number:
    """Give each series' numbers to both of its halves."""
    of_jump = of_reading.beside(of_jump).halves()[1]
    return of_reading.beside(of_reading).beside(of_jump.beside(of_jump))


def _accumulate(totals: Array, values: tuple, n_maxima: int) -> None:
    """Add `values` to the totals; of the first few, keep the largest instead."""
    for k, value in enumerate(values):
        totals[k] = larger(totals[k], value) if k < n_maxima else totals[k] + value


def _by_kind(total: Number, combine: Callable = add) -> list[Number]:
    """Return each series' total over its readings, and that over its jumps."""
    return [combine(*kind.halves()) for kind in total.halves()]


def _totals(totals: Array, n_maxima: int) -> list[Number]:
    ways = [larger if k < n_maxima else add for k in range(totals.size)]
    return [combine(*_by_kind(totals[k], combine)) for k, combine in enumerate(ways)]


def _indices(system: System, batch: Any, i: Number) -> list[list[tuple]]:
    """For readings and for jumps, return the series and the column of each lane."""
    K, n, count = system.K, batch.y.shape[1] - 1, system.pairs[i, 0].count // 4
    fold = n - system.n
    reading = choose((i >= K) & (i < fold + K), fold + K - 1 - i, n)
    jump = choose(i < fold, fold - 1 - i, n)
    return [
        [(series, at) for at in (fold + i, left) for series in range(count)]
        for left in (reading, jump)
    ]


def _joined(lanes: list[Number]) -> Number:
    half = len(lanes) // 2
    return _joined(lanes[:half]).beside(_joined(lanes[half:])) if half else lanes[0]


def _load_inputs(system: System, batch: Any, i: Number) -> tuple[Number, Number]:
    """Return the readings at step i, and the weights of both kinds of row."""
    indices = _indices(system, batch, i)
    widths = [
        batch.widths[j, kind, at] for kind in (READING, JUMP) for j, at in indices[kind]
    ]
    return _joined([batch.y[at] for at in indices[READING]]), _joined(widths)


@traced()
def _start(count: int, K: int, batch: Any) -> None:
    """Start from flat trends."""
    system, record = _views(count, K, batch)
    centre, scale, flat = (record[k].beside(record[k]) for k in (CENTRE, SCALE, FLAT))
    tau, of_p, of_q, of_jump = (record[k] for k in (QUANTILE, OF_P, OF_Q, OF_JUMP))
    lift = record[LIFT] * larger(of_p / tau, of_q / (1.0 - tau))
    level, lift = _pair(tau, 0.5), _pair(lift, 3.0 * of_jump)
    unit, total = _pair(1.0 / record[UNIT], 2.0 * record[LAM]), system.pairs.zeros(1)
    for i in rising(0, system.n):
        y, widths = _load_inputs(system, batch, i)
        residual = ((y - centre) / scale - flat).beside(0.0)
        known = residual == residual
        width, residual = (
            choose(known, widths * unit, 0.0),
            choose(known, residual, 0.0),
        )
        rows.start_row(system.rows, 0, i, width, level, residual, lift)
        system.pairs[i, CHANGE], system.singles[i, TREND] = 0.0, flat
        total[0] += width
    of_readings, of_jumps = _by_kind(total[0])
    record[BARRIER] = (of_p + of_q) * of_readings + 2.0 * of_jump * of_jumps


@traced(1)
def _iteration(count: int, K: int, batch: Any, limits: tuple) -> Any:
    """Return how many series still run."""
    system, record = _views(count, K, batch)
    level = _pair(record[QUANTILE], 0.5)
    costs, probed = _predict(system, record, level)
    runs = progress.check_convergence(record, costs, probed, limits)
    n_running = sum(choose(runs, 1.0, 0.0).lanes(), 0.0)
    for _ in when(n_running > 0.0):
        mu = record[CENTRING] * progress.target(record, costs[0], probed)
        aims = (_pair(mu * record[k], mu * record[OF_JUMP]) for k in (OF_P, OF_Q))
        boost = _pair(record[BOOST], record[BOOST])
        primal, dual = _correct(system, (level, *aims, boost), _pair(runs, runs))
        progress.set_step_lengths(
            record,
            damped(primal, record[SHORT_PRIMAL]),
            damped(dual, record[SHORT_DUAL]),
        )
    return n_running


def _predict(system: System, record: Array, level: Number) -> tuple[list, list]:
    """Take the pending step, factorise, and solve for and measure the predictor."""
    primal, dual = (_pair(record[k], record[k]) for k in (PRIMAL, DUAL))
    length, costs, probed = primal.halves()[READING], *map(system.pairs.zeros, (4, 5))

    def advance(i: Number) -> None:
        change = choose(length > 0.0, system.forces[READING][0, i], 0.0)
        system.singles[i, TREND] += length * change
        _accumulate(costs, rows.advance_row(system.rows, 0, i, level, primal, dual), 0)

    def probe(i: Number) -> None:
        _accumulate(probed, rows.probe_row(system.rows, 0, i), 2)

    system.solve(advance, probe, refactor=True)
    undecided = _by_kind(probed[4])[JUMP]
    return _totals(costs, 0), [*_totals(probed, 2)[:4], undecided]


def _correct(system: System, aims: tuple, runs: Number) -> list[Number]:
    """Solve for the corrector, and return the reciprocals of its longest steps."""
    pairs, totals = system.pairs, system.pairs.zeros(2)

    def direct(i: Number) -> None:
        moves = (pairs[i, rows.S] != 0.0) & runs  # not without width, or when done
        primal, dual = rows.direct_row(system.rows, 0, i)
        _accumulate(totals, (choose(moves, primal, 0.0), dual), 2)
        for field in rows.STEP_U, rows.STEP_P, rows.STEP_Q:
            pairs[i, field] = choose(moves, pairs[i, field], 0.0)

    system.solve(
        lambda i: rows.aim_row(system.rows, 0, i, *aims), direct, refactor=False
    )
    return _totals(totals, 2)


@traced()
def _read(count: int, K: int, batch: Any) -> None:
    """Fill in the results, and add up the loss, the jumps and the rows held at zero."""
    system, record = _views(count, K, batch)
    centre, scale, level = (
        record[k].beside(record[k]) for k in (CENTRE, SCALE, QUANTILE)
    )
    signed = record[SCALE].beside((-1.0) ** K * record[SCALE])
    rounding, total = _pair(record[ROUNDING], record[ROUNDING]), system.pairs.zeros(2)
    for i in rising(0, system.n):
        jump, _, knot = rows.read_jump(system.rows, 0, i, rounding)
        jump, trend = jump.halves()[JUMP] * signed, system.singles[i, TREND] * scale
        y, widths = _load_inputs(system, batch, i)
        of_readings, of_jumps = _indices(system, batch, i)
        for results, indices, found in (
            (batch.trends, of_readings, trend + centre),
            (batch.jumps, of_jumps, jump),
            (batch.knots, of_jumps, knot.halves()[JUMP]),
        ):
            for at, value in zip(indices, found.lanes(), strict=True):
                results[at] = value
        # The loss comes before the centre is added back, which may cost digits.
        residual = (y - centre) - trend
        loss = larger(level * residual, (level - 1.0) * residual)
        total[0] += larger(widths * loss.beside(abs(jump)), 0.0)
        total[1] += choose(knot, 0.0, choose(system.pairs[i, rows.S] > 0.0, 1.0, 0.0))
    record[LOSS], record[BENDING] = _by_kind(total[0])
    record[N_HELD] = add(*_by_kind(total[1]))
