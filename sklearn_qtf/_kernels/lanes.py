"""Solve several series of one quantile side by side, from readings to results."""

from collections.abc import Sized

import numpy as np
from numpy import ndarray

from . import sweeps
from .compile import inner, kernel, shared
from .endpoints import location_and_spread, shares
from .mehrotra import RUNNING, centring, damped, judge
from .sweeps import JUMP, READING

# What is known of each series: first what is given, then what is found.
_GIVEN = "quantile", "lam", "unit_weight", "least_scale"
_FOUND = "of_p", "of_q", "of_jump", "rounding"
SERIES = np.dtype((np.record, [(name, "f8") for name in (*_GIVEN, *_FOUND)]))


@kernel
def prepare(
    order: int, series: ndarray, dials: ndarray, y: ndarray, ordered: ndarray
) -> None:
    """Set the dials that scale and start each row of y, from its sorted sample."""
    for j in range(len(series)):
        one, tau = series[j], series[j].quantile
        centre, scale, size = location_and_spread(y[j], ordered[j], one.least_scale)
        length = (one.lam / min(tau, 1 - tau)) ** (1 / (order + 1))
        length = min(max(length, 1.0), float(y.shape[1]))
        one.of_p, one.of_q, one.of_jump, _, lift = shares(tau, one.lam, length)
        one.rounding = 1e-12 / length ** float(order)
        _set(dials, sweeps.CENTRE, j, centre, centre)
        _set(dials, sweeps.SCALE, j, scale, scale)
        _set(dials, sweeps.FLAT, j, (ordered[j, int(tau * size)] - centre) / scale, 0.0)
        _set(dials, sweeps.LEVEL, j, tau, 0.5)
        _set(dials, sweeps.LIFT, j, lift, 3 * one.of_jump)
        _set(dials, sweeps.WIDTH, j, 1 / one.unit_weight, 2 * one.lam)


@kernel
def iterate(
    lanes: Sized,
    orders: Sized,
    arrays: tuple,
    series: ndarray,
    record: ndarray,
    tol: float,
    max_iter: int,
    rounds: int,
    fresh: bool,
) -> None:
    """Make up to `rounds` iterations of `mehrotra.iterate` in every lane that runs.

    It starts the lanes if they are `fresh`, and reads them off once all are done.
    """
    work, dials, x, factor, y, widths, out = arrays
    if fresh:
        sweeps.start(lanes, orders, work, dials, y, widths)
    for _ in range(rounds):
        sweeps.predict(lanes, orders, work, dials, x, factor)
        if not _aim(dials, series, record, tol, 1e-7 * len(work), max_iter):
            sweeps.read(lanes, orders, work, dials, y, widths, out)
            return
        sweeps.correct(lanes, orders, work, dials, x, factor)
        _settle_steps(dials, record)


@inner
def _aim(
    dials: ndarray,
    series: ndarray,
    record: ndarray,
    tol: float,
    smallest_cost: float,
    max_iter: int,
) -> bool:
    """Judge each lane's predictor and aim its corrector: False if all are done."""
    any_runs = False
    for j in range(len(series)):
        one, progress = series[j], record[j]
        gap, product = _sum(dials, sweeps.GAP, j), _sum(dials, sweeps.PRODUCT, j)
        if progress.status == RUNNING:
            bound, cost = _sum(dials, sweeps.BOUND, j), _sum(dials, sweeps.COST, j)
            costs = bound, cost, _sum(dials, sweeps.CLIPPED, j)
            undecided = dials[sweeps.UNDECIDED, JUMP, j]
            judge(
                progress, gap, costs, product, undecided, tol, smallest_cost, max_iter
            )
        primal, dual = _most(dials, sweeps.OPENING, j), _most(dials, sweeps.CLOSING, j)
        share = centring(
            gap, 1 + primal, max(dual, 1.0), _sum(dials, sweeps.LINEAR, j), product
        )
        of_readings = (one.of_p + one.of_q) * dials[sweeps.WIDTH, READING, j]
        mu = (
            share * gap / (of_readings + 2 * one.of_jump * dials[sweeps.WIDTH, JUMP, j])
        )
        runs = 1.0 if progress.status == RUNNING else 0.0
        _set(dials, sweeps.FOR_P, j, mu * one.of_p, mu * one.of_jump)
        _set(dials, sweeps.FOR_Q, j, mu * one.of_q, mu * one.of_jump)
        _set(dials, sweeps.RUNS, j, runs, runs)
        _set(dials, sweeps.LIFT, j, 0.0, one.rounding)
        any_runs |= runs > 0
    return any_runs


@inner
def _settle_steps(dials: ndarray, record: ndarray) -> None:
    for j in range(len(record)):
        progress, primal, dual = record[j], 0.0, 0.0
        if progress.status == RUNNING:
            primal = damped(_most(dials, sweeps.PRIMAL, j))
            dual = damped(_most(dials, sweeps.DUAL, j))
            progress.infeasibility *= 1.0 - dual
            progress.n_iter += 1
        _set(dials, sweeps.PRIMAL, j, primal, primal)
        _set(dials, sweeps.DUAL, j, dual, dual)


@shared
def _set(dials: ndarray, dial: int, j: int, of_reading: float, of_jump: float) -> None:
    dials[dial, READING, j], dials[dial, JUMP, j] = of_reading, of_jump


@shared
def _sum(dials: ndarray, dial: int, j: int) -> float:
    return dials[dial, READING, j] + dials[dial, JUMP, j]


@shared
def _most(dials: ndarray, dial: int, j: int) -> float:
    return max(dials[dial, READING, j], dials[dial, JUMP, j])
