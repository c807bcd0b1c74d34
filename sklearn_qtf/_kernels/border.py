"""Mehrotra's iteration for one trend plus a few dense columns in unknown amounts.

Each column, less what the trend can imitate of it under the present weights, is a
direction that the banded system does not see. Made orthogonal to each other too, the
directions are solved for one by one: the Schur complement, without a subtraction that
would lose its digits.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from . import mehrotra
from .compile import kernel, vectorised
from .mehrotra import Workspace
from .progress import N_ITER, PRIMAL
from .riccati import solve_newton
from .rows import CHANGE, FORCE, WEIGHT


class Border(NamedTuple):
    """P columns at m readings, and what a step along each direction changes."""

    columns: ndarray  # (P, m)
    coef: ndarray  # (P,)
    fits: ndarray  # (P, m)
    trends: ndarray  # (P, 1, n)
    jumps: ndarray  # (P, 1, n)
    coefs: ndarray  # (P, P)
    norms: ndarray  # (P,) of the directions, squared, under the weights
    steps: ndarray  # (P,) along them


def new_border(columns: ndarray, n: int) -> Border:
    (P, m), empty = columns.shape, np.empty
    changes = empty((P, m)), empty((P, 1, n)), empty((P, 1, n)), empty((P, P))
    return Border(columns, np.zeros(P), *changes, empty(P), empty(P))


@kernel
def iterate(
    border: Border, J: Any, K: Any, work: Workspace, limits: tuple, pause_at: int
) -> None:
    """As `mehrotra.iterate`."""
    P, n_jumps = len(border.coef), work.n_jumps
    at_positions = work.summed if work.summed.size else work.readings[WEIGHT:]
    weights = at_positions[0], work.jumps[WEIGHT], work.crossings[WEIGHT]
    system = work.x, work.gains, work.first_factor, work.scratch, weights
    cross = work.crossings[FORCE]
    while work.record[N_ITER] < pause_at:
        costs = mehrotra.advance(work)
        for k in range(P + 2):  # the columns, the predictor and the corrector
            if k == 0 or k > P:
                mehrotra.sum_at_positions(work, k == 0)
            if k < P:
                _load(work, border, k)
                forces = border.trends[k], border.jumps[k], cross
            else:
                _find_steps(work, border, n_jumps)
                forces = at_positions[1], work.jumps[FORCE], cross
            solve_newton(J, K, k == 0, system, forces)
            if k < P:
                _make_direction(work, border, k, n_jumps)
                continue
            mehrotra.spread_to_readings(work)
            _take_steps(work, border, n_jumps)
            if k == P and not mehrotra.aim(work, costs, 0.0, limits):
                return
        mehrotra.direct(work)
        _move(work, border, at_positions[1, 0], work.record[PRIMAL])


@vectorised
def _add(total: ndarray, factor: float, change: ndarray, size: int) -> None:
    for i in range(size):
        total[i] += factor * change[i]


@vectorised
def _load(work: Workspace, border: Border, k: int) -> None:
    """Set the forces that make the trend imitate the opposite of column k."""
    force, jumps, node = border.trends[k, 0], border.jumps[k, 0], work.node
    weight, column = work.readings[WEIGHT, 0], border.columns[k]
    for i in range(len(force)):
        force[i] = jumps[i] = 0.0
    for i in range(len(column) if node.size == 0 else 0):
        force[i] = -weight[i] * column[i]
    for i in range(node.size):
        force[node[i]] -= weight[i] * column[i]


@vectorised
def _make_direction(work: Workspace, border: Border, k: int, n_jumps: int) -> None:
    fit, trend, jumps = border.fits[k], border.trends[k, 0], border.jumps[k, 0]
    column, node, P = border.columns[k], work.node, len(border.coef)
    of_readings, of_jumps = work.readings[WEIGHT, 0], work.jumps[WEIGHT, 0]
    for i in range(len(column) if node.size == 0 else 0):
        fit[i] = column[i] + trend[i]
    for i in range(node.size):
        fit[i] = column[i] + trend[node[i]]
    for other in range(P):
        border.coefs[k, other] = other == k
    for other in range(k + 1):
        product, its_fit, its_jumps = 1e-300, border.fits[other], border.jumps[other, 0]
        for i in range(len(fit)):
            product += of_readings[i] * fit[i] * its_fit[i]
        for i in range(n_jumps):
            product += of_jumps[i] * jumps[i] * its_jumps[i]
        border.norms[k] = product
        if other < k:
            share = -product / border.norms[other]
            _add(fit, share, its_fit, len(fit))
            _add(jumps, share, its_jumps, n_jumps)
            _add(trend, share, border.trends[other, 0], len(trend))
            _add(border.coefs[k], share, border.coefs[other], P)


@vectorised
def _find_steps(work: Workspace, border: Border, n_jumps: int) -> None:
    on_readings, on_jumps = work.readings[FORCE, 0], work.jumps[FORCE, 0]
    for k in range(len(border.coef)):
        force, fit, jumps = 0.0, border.fits[k], border.jumps[k, 0]
        for i in range(len(fit)):
            force += on_readings[i] * fit[i]
        for i in range(n_jumps):
            force += on_jumps[i] * jumps[i]
        border.steps[k] = force / border.norms[k]


@vectorised
def _take_steps(work: Workspace, border: Border, n_jumps: int) -> None:
    for k, step in enumerate(border.steps):
        _add(work.readings[CHANGE, 0], step, border.fits[k], border.fits.shape[1])
        _add(work.jumps[CHANGE, 0], step, border.jumps[k, 0], n_jumps)


@vectorised
def _move(work: Workspace, border: Border, change: ndarray, length: float) -> None:
    trend, n = work.trend[0], len(change)
    _add(trend, length, change, n)
    for k, step in enumerate(border.steps):
        _add(border.coef, length * step, border.coefs[k], len(border.coef))
        _add(trend, length * step, border.trends[k, 0], n)
        if work.summed.size == 0:  # `change` is then that of the whole fit
            _add(trend, -length * step, border.fits[k], n)
