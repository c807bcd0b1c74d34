"""The interior-point engine: set up the compiled iteration and read off its result."""

import numpy as np
from numpy import ndarray

from .._kernels import mehrotra, rows
from .._kernels.compile import sizes
from .._kernels.mehrotra import Workspace
from .scaled import Iterate, Scaled

_DEFAULT_TOL = 1e-9
_DEFAULT_TOL_SQUARED = 1e-12  # there the trend's error is the square root of the gap
_DEFAULT_MAX_ITER = 300
# Compiled code cannot be interrupted, so it returns after about this much work.
_WORK_BETWEEN_PAUSES = 50_000_000


def solve(problem: Scaled, tol: float | None, max_iter: int | None) -> Iterate:
    """Solve to a relative duality gap of `tol`, or return the best iterate."""
    tol = tol or (_DEFAULT_TOL if problem.y.size else _DEFAULT_TOL_SQUARED)
    max_iter = max_iter or _DEFAULT_MAX_ITER
    work, progress = _run(problem, tol, max_iter)
    n_iter = int(progress["n_iter"])
    if progress["best_iter"] < n_iter:
        # Rare, and the iteration repeats exactly: cheaper than keeping copies.
        del work
        work, progress = _run(problem, tol, int(progress["best_iter"]))
    shape = problem.n_jumps, len(problem.quantiles)
    jumps, duals, knots = np.empty(shape), np.empty(shape), np.empty(shape, bool)
    rows.read_jumps(work.jumps, jumps, duals, knots)
    # An exact polynomial still has jumps, which follow the rounding of its readings.
    knots &= abs(jumps) > 1e-12 / problem.typical_length() ** problem.order
    converged = bool(progress["status"] == mehrotra.CONVERGED)
    gap = float(progress["gap"])
    return Iterate(work.trend.T, jumps, duals, knots, gap, n_iter, converged)


def bytes_needed(n: int, n_trends: int, order: int) -> int:
    """Roughly the peak memory of a joint solve."""
    per_point = 3 * rows.N_FIELDS + n_trends * (order + 1) + 10
    return 8 * per_point * n * n_trends


def _run(problem: Scaled, tol: float, max_iter: int) -> tuple[Workspace, np.void]:
    work = _allocate(problem)
    total_share = _start(problem, work)
    record = np.zeros(1, mehrotra.PROGRESS)
    progress = record[0]
    progress["infeasibility"], progress["best_cost"] = 1.0, np.inf
    shape = sizes(len(problem.quantiles), problem.order)
    # Below this cost the data is fitted to rounding, and no relative gap exists.
    smallest_cost = 1e-7 * work.trend.size
    stride = _WORK_BETWEEN_PAUSES // (work.gains.size * len(work.trend)) + 1
    while progress["status"] == mehrotra.RUNNING:
        pause_at = int(progress["n_iter"]) + stride
        mehrotra.iterate(
            *shape, work, record, total_share, tol, smallest_cost, max_iter, pause_at
        )
    return work, progress


def _allocate(problem: Scaled) -> Workspace:
    n, m = len(problem.x), len(problem.weights)
    J, K = len(problem.quantiles), problem.order + 1
    paired = problem.node is None and problem.pull is None
    return Workspace(
        levels=np.array(problem.quantiles),
        x=np.concatenate([problem.x, problem.x[-1] + np.arange(1, K + 1)]),
        node=np.array(() if problem.node is None else problem.node, np.uint32),
        trend=np.empty((J, n)),
        pull=np.empty(0) if problem.pull is None else problem.pull,
        anchor=np.empty((0, 0)) if problem.anchor is None else problem.anchor,
        readings=np.empty((rows.N_FIELDS, J, m)),
        jumps=np.empty((rows.N_FIELDS, J, n)),
        crossings=np.zeros((rows.N_FIELDS, J - 1, n)),
        summed=np.empty((2, 0 if paired else J, n)),
        gains=np.empty((n, J, J * K + 1)),
        first_factor=np.empty((J * K, J * K)),
        shares=np.empty((4, J)),
    )


def _start(problem: Scaled, work: Workspace) -> float:
    """Start from constant trends, near the central path; return the barrier's total."""
    n, m, n_jumps = len(problem.x), len(problem.weights), problem.n_jumps
    J = len(problem.quantiles)
    work.shares[:] = shares = _barrier_shares(problem)
    level = problem.level + 0.1 * np.arange(J)
    work.trend[:] = level[:, None]
    work.readings[rows.S] = problem.weights
    widths = work.jumps[rows.S, :, :n_jumps]
    widths[:] = 2 * problem.lam[:, None] * problem.jump_weights
    total = shares[:2].sum() * problem.weights.sum() + 2 * shares[2] @ widths.sum(1)
    residuals, flat = problem.y - level[:, None], np.zeros(n_jumps)
    for j, tau in enumerate(problem.quantiles):
        lift = 0.5 * max(shares[0, j] / tau, shares[1, j] / (1 - tau))
        rows.start_boxed(work.readings, j, m, tau, lift, residuals[j])
        rows.start_boxed(work.jumps, j, n_jumps, 0.5, 3 * shares[2, j], flat)
    # The last jumps reach no position; any positive weight keeps them at zero.
    work.jumps[rows.WEIGHT, :, n_jumps:], work.jumps[rows.FORCE, :, n_jumps:] = 1.0, 0.0
    if J > 1:
        room = np.diff(level)
        work.crossings[rows.Q] = room[:, None]
        work.crossings[rows.S] = (0.5 * shares[3, :-1] / room)[:, None]
    return float(total + n * shares[3, :-1].sum())


def _barrier_shares(problem: Scaled) -> ndarray:
    """Weigh the barrier's terms, which about halves the iterations on long series.

    Equal weights would centre each reading's dual far from zero at an extreme
    quantile, and would let the many nearly identical jumps between two knots
    outvote the readings. The constants here and in `_start` minimise the iterations
    over simulated and measured series of every order; none is sharply tuned.
    """
    tau = problem.quantiles
    per_jump = np.minimum(8 / problem.typical_length(), 1.0)
    per_width = per_jump / (2 * np.maximum(problem.lam, 0.1))
    of_readings = np.sqrt(2 * tau), np.sqrt(2 * (1 - tau))
    return np.array([*of_readings, per_width, 0.3 * per_jump])
