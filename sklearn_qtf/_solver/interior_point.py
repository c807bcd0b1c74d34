"""The interior-point engine: set up the compiled iteration and read off its result."""

from functools import partial
from typing import Any

import numpy as np

from .._kernels import border, endpoints, mehrotra, rows
from .._kernels.mehrotra import Workspace
from .._kernels.tracer import compiles, sizes
from .scaled import Iterate, Scaled

DEFAULT_TOL = 1e-9
_DEFAULT_TOL_SQUARED = 1e-12  # there the trend's error is the square root of the gap
DEFAULT_MAX_ITER = 300
# Compiled code cannot be interrupted, so it returns after about this much work.
WORK_BETWEEN_PAUSES = 50_000_000


def solve(problem: Scaled, tol: float | None, max_iter: int | None) -> Iterate:
    """Solve to a relative duality gap of `tol`, or return the best iterate."""
    tol = tol or (DEFAULT_TOL if problem.y.size else _DEFAULT_TOL_SQUARED)
    max_iter = max_iter or DEFAULT_MAX_ITER
    work, coef, progress = _run(problem, tol, max_iter)
    n_iter = int(progress["n_iter"])
    if progress["best_iter"] < n_iter:
        # Rare, and the iteration repeats exactly: cheaper than keeping copies.
        del work
        work, coef, progress = _run(problem, tol, int(progress["best_iter"]))
    shape = problem.n_jumps, len(problem.quantiles)
    jumps, duals, knots = np.empty(shape), np.empty(shape), np.empty(shape, bool)
    rounding = 1e-12 / problem.typical_length**problem.order
    endpoints.read_jumps(work.jumps, rounding, jumps, duals, knots)
    converged = bool(progress["status"] == mehrotra.CONVERGED)
    gap = float(progress["gap"])
    return Iterate(work.trend.T, jumps, duals, knots, gap, n_iter, converged, coef)


def bytes_needed(n: int, n_trends: int, order: int) -> int:
    """Roughly the peak memory of a joint solve."""
    per_point = 3 * rows.N_FIELDS + n_trends * (order + 1) + 10
    return 8 * per_point * n * n_trends


def _run(problem: Scaled, tol: float, max_iter: int) -> tuple[Workspace, Any, np.void]:
    work, iterate, coef = _allocate(problem), mehrotra.iterate, None
    if problem.background is not None:
        columns = border.new_border(problem.background, len(problem.x))
        iterate, coef = partial(border.iterate, columns), columns.coef
    shape = len(problem.quantiles), problem.n_jumps
    jump_weights = np.empty((0, 0))
    if problem.jump_weights is not None:
        jump_weights = np.broadcast_to(problem.jump_weights, shape).copy()
    total_share = endpoints.start(
        work,
        problem.y,
        problem.weights,
        problem.lam,
        jump_weights,
        problem.level,
        problem.typical_length,
        problem.n_jumps,
    )
    record = mehrotra.new_progress(1)
    progress, lengths = record[0], sizes(len(problem.quantiles), problem.order)
    # Below this cost the data is fitted to rounding, and no relative gap exists.
    smallest_cost = 1e-7 * work.trend.size
    stride = WORK_BETWEEN_PAUSES // (work.gains.size * len(work.trend)) + 1
    while progress["status"] == mehrotra.RUNNING:
        pause_at = int(progress["n_iter"]) + stride
        limits = total_share, tol, smallest_cost, max_iter, pause_at
        with np.errstate(all="ignore"):  # as it is when compiled
            if not compiles(iterate, *lengths, work, record, *limits):
                lengths = sizes(len(problem.quantiles), problem.order)
    return work, coef, progress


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
        crossings=np.empty((rows.N_FIELDS, J - 1, n)),
        summed=np.empty((2, 0 if paired else J, n)),
        gains=np.empty((n, J, J * K + 1)),
        first_factor=np.empty((J * K, J * K)),
        shares=np.empty((4, J)),
    )
