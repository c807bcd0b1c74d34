"""The interior point for one quantile, on several problems at once in SIMD lanes.

A problem solved alone takes the same code with one lane, and gives the same bits.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features
from numpy import ndarray

from .._kernels import lanes, mehrotra, sweeps, tracer
from .._kernels.compile import is_compiled
from . import interior_point
from .problem import Problem, Solution, count_knots
from .scaled import LARGEST_LAM, least_scale, sorted_sample, typical_weight
from .wild_readings import may_be_wild

_MOST_BYTES = 40e6  # of a batch: further from the cache, lanes only wait on memory
_FEWEST = 3  # problems for which lanes beat taking turns
# Compiling the lanes takes as long as solving about this many readings without them.
_READINGS_TO_REPAY = 1_500_000
_waiting: dict[int, float] = defaultdict(float)  # such readings so far, by order


@cache
def lane_count() -> int:
    """Return how many floats fit in a register of the processor numba compiles for."""
    features = getattr(numba.config, "CPU_FEATURES", None)
    if features is None:
        try:
            features = get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    named = features.split(",")
    return 8 if "+avx512f" in named else 4 if "+avx" in named else 2


def suits(problem: Problem) -> bool:
    """Tell whether a problem has one quantile and no repeated position."""
    special = problem.node, problem.pull, problem.breaks, problem.background
    return bool(
        tracer.available
        and len(problem.quantiles) == 1
        and not problem.squared
        and all(field is None for field in special)
        and problem.lam[0] > 0
        and np.count_nonzero(problem.observed) > problem.order + 1
    )


def solve_many(
    problems: list[Problem], tol: float | None, max_iter: int | None
) -> list[Solution | None]:
    """Solve the problems that can share lanes; None stands for each of the others."""
    fits: list[Solution | None] = [None] * len(problems)
    for batch in _batches(problems):
        padded = batch + batch[-1:] * (lane_count() - len(batch))
        found = solve([problems[i] for i in padded], tol, max_iter, unscreened=True)
        for i, fit in zip(batch, found, strict=False):
            fits[i] = fit
    return fits


def _batches(problems: list[Problem]) -> Iterator[list[int]]:
    alike = defaultdict(list)
    for i, problem in enumerate(problems):
        if suits(problem):
            x = None if problem.x is None else problem.x.tobytes()
            alike[problem.n, problem.order, x].append(i)
    for (n, order, _), members in alike.items():
        count, fewest = width(n, order), min(_FEWEST, lane_count())
        if min(count, len(members)) >= fewest and _repays(order, n * len(members)):
            batches = (members[i : i + count] for i in range(0, len(members), count))
            yield from (batch for batch in batches if len(batch) >= fewest)


def width(n: int, order: int) -> int:
    """Return how many problems of this size are best solved at once."""
    count = lane_count()
    return count if 16 * n * count * sweeps.n_fields(order) <= _MOST_BYTES else 1


def expect(order: int, readings: int) -> None:
    """Announce a job, so that a large one uses lanes from its start."""
    if readings >= _READINGS_TO_REPAY:
        _waiting[order] = np.inf


def _repays(order: int, readings: int) -> bool:
    if _waiting[order] == 0:
        blank = np.empty((1, 2, 1))
        arrays = _arrays(order, np.zeros(1), blank, blank[0], blank)
        rest = np.empty(0, lanes.SERIES), mehrotra.new_progress(0), 0.0, 0, 0, True
        if is_compiled(lanes.iterate, *_sizes(lane_count(), order), arrays, *rest):
            _waiting[order] = np.inf
    _waiting[order] += readings
    return _waiting[order] >= _READINGS_TO_REPAY


def _sizes(count: int, order: int) -> tuple[tuple, tuple]:
    return (0,) * count, (0,) * (order + 1)


def solve(
    problems: list[Problem],
    tol: float | None,
    max_iter: int | None,
    unscreened: bool = False,
) -> list[Solution | None]:
    """Solve problems on the same positions, one to a lane.

    None stands for one that needs more care: it did not converge, is constant, or is
    `unscreened` and may hold wild readings.
    """
    first, count = problems[0], len(problems)
    y, widths, series = _stacked(problems)
    ordered, dials = sorted_sample(y), np.zeros((sweeps.N_DIALS, 2, count))
    low, high = np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)
    special = low == high
    if unscreened:
        special |= may_be_wild(low, high, ordered)
    if special.all():
        return [None] * count
    lanes.prepare(first.order, series, dials, y, ordered)
    record = mehrotra.new_progress(count)
    record["status"][special] = mehrotra.STOPPED
    arrays = _arrays(first.order, first.positions(), dials, y, widths)
    limits = (
        tol or interior_point.DEFAULT_TOL,
        max_iter or interior_point.DEFAULT_MAX_ITER,
    )
    rounds, fresh = interior_point.WORK_BETWEEN_PAUSES // (4 * y.size) + 1, True
    arguments = *_sizes(count, first.order), arrays, series, record, *limits, rounds
    while (record["status"] == mehrotra.RUNNING).any():
        if not tracer.compiles(lanes.iterate, *arguments, fresh):
            return [None] * count
        fresh = False
    dials[sweeps.COST, sweeps.JUMP] *= series["lam"] * series["unit_weight"]
    out, gapped = arrays[-1], np.isnan(y).any(axis=1)
    del arrays, arguments  # the results need not be copied beside the solver's state
    return list(_solutions(problems, out, dials[sweeps.COST], record, gapped))


def _solutions(
    problems: list[Problem],
    out: ndarray,
    costs: ndarray,
    record: ndarray,
    gapped: ndarray,
) -> Iterator[Solution | None]:
    n_jumps = problems[0].n_jumps
    trends, jumps = out[:, 0].T.copy()[..., None], out[:n_jumps, 1].T.copy()[..., None]
    knots = np.greater(out[:n_jumps, 2].T, 0, order="C")[..., None]
    counts, (losses, penalties) = np.count_nonzero(knots, axis=1), costs[..., None]
    columns = (
        record[name].tolist() for name in ("status", "n_iter", "best_iter", "gap")
    )
    for j, (status, n_iter, best_iter, gap) in enumerate(zip(*columns, strict=True)):
        if status != mehrotra.CONVERGED or best_iter != n_iter:
            yield None
            continue
        count = count_knots(knots[j], problems[j].supported) if gapped[j] else counts[j]
        found = trends[j], knots[j], count, losses[j], penalties[j]
        yield Solution(*found, gap, max(n_iter, 1), True, jumps[j])


def _stacked(problems: list[Problem]) -> tuple[ndarray, ndarray, ndarray]:
    """Return the readings, the weights of both kinds of row, and the rest by series."""
    y = np.array([one.y.ravel() for one in problems], float)
    widths, n_jumps = np.ones((y.shape[1], 2, len(y))), problems[0].n_jumps
    widths[n_jumps:, sweeps.JUMP], given = 0, []
    for j, one in enumerate(problems):
        unit = 1.0
        if one.weights is not None:
            widths[:, sweeps.READING, j], y[j, ~one.observed] = one.weights, np.nan
            unit = typical_weight(one.weights[one.observed])
        if one.jump_weights is not None:
            widths[:n_jumps, sweeps.JUMP, j] = one.jump_weights.ravel()
        lam = min(float(one.lam[0]) / unit, LARGEST_LAM)
        given.append((one.quantiles[0], lam, unit, least_scale(one), 0, 0, 0, 0))
    return y, widths, np.array(given, lanes.SERIES)


def _arrays(
    order: int, x: ndarray, dials: ndarray, y: ndarray, widths: ndarray
) -> tuple:
    """Return the arrays of `lanes.iterate`; the last will hold its results."""
    count, n = y.shape
    # No register's worth of lanes is to straddle two cache lines.
    memory = np.empty((size := n * sweeps.n_fields(order) * 2 * count) + 8)
    work = memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(n, -1)
    x = np.concatenate([x, x[-1] + np.arange(1, order + 2)])
    factor, out = np.empty((order + 1) ** 2 * count), np.empty((n, 3, count))
    return work, dials, x, factor, np.ascontiguousarray(y.T), widths, out
