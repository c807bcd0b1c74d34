"""The interior-point engine: set up the compiled iteration and read off its result."""

from typing import Any

import numpy as np

from .._kernels import border, endpoints, mehrotra, progress, riccati, rows
from .._kernels.mehrotra import Workspace
from .._kernels.tracer import compiles, constant
from .scaled import Iterate, Scaled

DEFAULT_TOL = 1e-9  # small enough to tell knots from the jumps beside them
_DEFAULT_TOL_SQUARED = 1e-12  # there the trend's error is the square root of the gap
DEFAULT_MAX_ITER = 300  # several times what a hard problem takes
# Compiled code cannot be interrupted, so it returns after about this much work.
WORK_BETWEEN_PAUSES = 50_000_000
# Past this many state entries, straight-line code takes too long to compile.
_LARGEST_UNROLLED_STATE = 12


def solve(
    problem: Scaled, tol: float | None, max_iter: int | None, unroll: bool = True
) -> Iterate:
    """Solve to a relative duality gap of `tol`, or return the best iterate.

    With `unroll`, a small problem gets a kernel for its own size.
    """
    tol = tol or (DEFAULT_TOL if problem.y.size else _DEFAULT_TOL_SQUARED)
    max_iter = max_iter or DEFAULT_MAX_ITER
    work, coef = _run(problem, tol, max_iter, unroll)
    n_iter, best_iter = map(int, work.record[[progress.N_ITER, progress.BEST_ITER]])
    if best_iter < n_iter:
        # Rare, and the iteration repeats exactly: cheaper than keeping copies.
        del work
        work, coef = _run(problem, tol, best_iter, unroll)
    shape = problem.n_jumps, len(problem.quantiles)
    results = np.empty(shape), np.empty(shape), np.empty(shape, bool)
    rounding = 1e-12 / problem.typical_length**problem.order
    _call(endpoints.read_jumps, work.jumps, rounding, results)
    converged = bool(work.record[progress.STATUS] == progress.CONVERGED)
    gap = float(work.record[progress.GAP])
    return Iterate(work.trend.T, *results, gap, n_iter, converged, coef)


def bytes_needed(n: int, n_trends: int, order: int) -> int:
    """Roughly the peak memory of a joint solve."""
    per_point = 3 * rows.N_FIELDS + n_trends * (order + 1) + 10
    return 8 * per_point * n * n_trends


def _run(
    problem: Scaled, tol: float, max_iter: int, unroll: bool
) -> tuple[Workspace, Any]:
    work, iterate, coef = _allocate(problem), mehrotra.iterate, None
    first: tuple = ()
    if problem.background is not None:
        columns = border.new_border(problem.background, len(problem.x))
        iterate, first, coef = border.iterate, (columns,), columns.coef
    jump_weights = problem.weighted(np.ones((1, 1)))
    given = problem.y, problem.weights, problem.lam, jump_weights, problem.level
    alike = (np.require(one, float, ["C", "W"]) for one in given)  # one signature
    _call(endpoints.start, work, (*alike, problem.typical_length))
    # The second limit is the least cost that a gap is relative to: less is rounding.
    limits = float(tol), 1e-7 * work.trend.size, float(max_iter)
    J, K = len(problem.quantiles), problem.order + 1
    unroll = unroll and J * K <= _LARGEST_UNROLLED_STATE
    stride = WORK_BETWEEN_PAUSES // (work.gains.size * J) + 1
    while work.record[progress.STATUS] == progress.RUNNING:
        sizes = map(constant, (J, K)) if unroll else (J, K)
        with np.errstate(all="ignore"):  # as it is when compiled
            pause_at = int(work.record[progress.N_ITER]) + stride
            compiles(iterate, *first, *sizes, work, limits, pause_at)
    return work, coef


def _call(kernel: Any, *arguments: Any) -> None:
    with np.errstate(all="ignore"):
        if not compiles(kernel, *arguments):
            kernel(*arguments)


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
        n_jumps=problem.n_jumps,
        crossings=np.empty((rows.N_FIELDS, J - 1, n)),
        summed=np.empty((2, 0 if paired else J, n)),
        gains=riccati.aligned((n, J, J * K + 1)),
        first_factor=np.empty((J * K, J * K)),
        scratch=riccati.new_scratch(J, K),
        shares=np.empty((4, J)),
        record=progress.new_records(1)[0],
    )
