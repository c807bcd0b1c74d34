"""The interior point for one quantile, on several problems at once in SIMD lanes.

A problem solved alone takes the same code with one lane, and gives the same bits.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_features
from numpy import ndarray

from .._kernels import lanes, progress, sweeps, tracer
from .._kernels.compile import is_compiled
from .._kernels.endpoints import location_and_spread
from .._kernels.riccati import aligned
from . import interior_point, tuning
from .outliers import may_have_outliers
from .problem import Problem, Solution, bending_length, count_knots
from .scaled import LARGEST_LAM, least_scale, sorted_sample, typical_weight

_MOST_BYTES = 40e6  # of a batch: further from the cache, lanes only wait on memory
_READINGS_AT_ONCE = 60_000  # set up by the same calls of NumPy
# Compiling for several lanes takes a second or two, which this much work repays.
_READINGS_TO_REPAY = 200_000
_waiting: dict[int, float] = defaultdict(float)  # readings so far, by order


@cache
def lane_count() -> int:
    """Return how many series share the lanes of the processor numba compiles for."""
    features = getattr(numba.config, "CPU_FEATURES", None)
    if features is None:
        try:
            features = get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    named = features.split(",")
    return 4 if "+avx512f" in named else 2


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
    for group in _groups(problems):
        padded = group + group[-1:] * (-len(group) % lane_count())
        found = solve([problems[i] for i in padded], tol, max_iter, unscreened=True)
        for i, fit in zip(group, found, strict=False):
            fits[i] = fit
    return fits


def _groups(problems: list[Problem]) -> Iterator[list[int]]:
    """Yield like problems, to be set up together and solved a batch at a time."""
    alike = defaultdict(list)
    for i, problem in enumerate(problems):
        if suits(problem):
            x = None if problem.x is None else problem.x.tobytes()
            alike[problem.n, problem.order, x].append(i)
    for (n, order, _), members in alike.items():
        count = width(n, order)
        if len(members) % count == 1:  # which is quicker alone
            members.pop()
        if count > 1 and members and _is_worth_compiling(order, n * len(members)):
            size = count * (_READINGS_AT_ONCE // (n * count) + 1)
            yield from (members[i : i + size] for i in range(0, len(members), size))


def width(n: int, order: int) -> int:
    """Return how many problems of this size are best solved at once."""
    count = lane_count()
    return count if 16 * n * count * sweeps.n_fields(order) <= _MOST_BYTES else 1


def expect(order: int, readings: int) -> None:
    """Announce a job, so that a large one uses lanes from its start."""
    if readings >= _READINGS_TO_REPAY:
        _waiting[order] = np.inf


def _is_worth_compiling(order: int, readings: int) -> bool:
    if _waiting[order] == 0:
        plane, block = np.empty((1, 1)), np.empty((1, 1, 1))
        batch = lanes.Batch(
            plane, block, block, plane, plane, block, plane, plane, plane > 0
        )
        sizes = map(tracer.constant, (lane_count(), order + 1))
        if is_compiled(lanes.iterate, *sizes, batch, (0.0,) * 3, 0, True):
            _waiting[order] = np.inf
    _waiting[order] += readings
    return _waiting[order] >= _READINGS_TO_REPAY


def solve(
    problems: list[Problem],
    tol: float | None,
    max_iter: int | None,
    unscreened: bool = False,
) -> list[Solution | None]:
    """Solve one problem, or whole batches of problems on the same positions.

    None stands for one that needs more care: it did not converge, is constant, or is
    `unscreened` and may hold outliers.
    """
    if (tol or 0) > interior_point.DEFAULT_TOL:
        return _solve(problems, tol, max_iter, unscreened, tuning.for_loose)[0]
    fits, doubtful = _solve(problems, tol, max_iter, unscreened, tuning.for_exact)
    if doubtful:
        again = [problems[i] for i in doubtful]
        again += again[-1:] * (-len(again) % min(len(problems), lane_count()))
        found = _solve(again, tol, max_iter, unscreened, tuning.conservative)[0]
        for i, fit in zip(doubtful, found, strict=False):
            fits[i] = fit
    return fits


def _solve(
    problems: list[Problem],
    tol: float | None,
    max_iter: int | None,
    unscreened: bool,
    parameters: Callable,
) -> tuple[list[Solution | None], list[int]]:
    """Also list the aggressive fits with too few zero rows to be a unique optimum."""
    first, count = problems[0], min(len(problems), lane_count())
    y, widths, records = _inputs(problems, unscreened, parameters)
    results = np.empty_like(y), np.empty_like(y), np.empty(y.shape, bool)
    limits = (
        float(tol or interior_point.DEFAULT_TOL),
        1e-7 * first.n,
        float(max_iter or interior_point.DEFAULT_MAX_ITER),
    )
    rounds = interior_point.WORK_BETWEEN_PAUSES // (4 * count * first.n) + 1
    sizes = tracer.constant(count), tracer.constant(first.order + 1)
    space = _workspace(first, count)
    for part in (slice(i, i + count) for i in range(0, len(problems), count)):
        record, fresh = records[part].T.copy(), True
        batch = lanes.Batch(
            *space, record, *(one[part] for one in (y, widths, *results))
        )
        while progress.RUNNING in record[progress.STATUS].tolist():
            arguments = *sizes, batch, limits, rounds, fresh
            if not (tracer.available and tracer.compiles(lanes.iterate, *arguments)):
                return [None] * len(problems), []
            fresh = False
        records[part] = record.T
    gapped = np.isnan(y[:, :-1]).any(axis=1).tolist()
    fits = list(_solutions(problems, records, gapped, *results))
    doubtful = (records[:, lanes.N_HELD] < first.n) & (records[:, lanes.BOOST] > 1)
    return fits, [i for i in np.flatnonzero(doubtful).tolist() if fits[i]]


def _solutions(
    problems: list[Problem],
    records: ndarray,
    gapped: list[bool],
    trends: ndarray,
    jumps: ndarray,
    knots: ndarray,
) -> Iterator[Solution | None]:
    n, n_jumps = problems[0].n, problems[0].n_jumps
    trends = trends[:, :n, None]
    jumps, knots = jumps[:, :n_jumps, None], knots[:, :n_jumps, None]
    counts = np.array([[np.count_nonzero(one)] for one in knots])  # quicker than axis=
    losses = records[:, [lanes.LOSS]]
    penalties = records[:, [lanes.BENDING, lanes.LAM, lanes.UNIT]].prod(axis=1)[:, None]
    fields = [progress.STATUS, progress.N_ITER, progress.BEST_ITER, progress.GAP]
    for j, (status, n_iter, best_iter, gap) in enumerate(records[:, fields].tolist()):
        if status != progress.CONVERGED or best_iter != n_iter:
            yield None
            continue
        count = count_knots(knots[j], problems[j].supported) if gapped[j] else counts[j]
        found = trends[j], knots[j], count, losses[j], penalties[j]
        yield Solution(*found, gap, max(int(n_iter), 1), True, jumps[j])


def _inputs(
    problems: list[Problem], unscreened: bool, parameters: Callable
) -> tuple[ndarray, ndarray, ndarray]:
    """Return the readings, the weights of both kinds of row, and the records."""
    n, n_jumps = problems[0].n, problems[0].n_jumps
    y, widths = np.empty((len(problems), n + 1)), np.ones((len(problems), 2, n + 1))
    y[:, n], widths[:, sweeps.JUMP, n_jumps:] = np.nan, 0
    for j, one in enumerate(problems):
        y[j, :n] = one.y.ravel()
        if one.weights is not None:
            widths[j, sweeps.READING, :n], y[j, :n][~one.observed] = one.weights, np.nan
        if one.jump_weights is not None:
            widths[j, sweeps.JUMP, :n_jumps] = one.jump_weights.ravel()
    ordered = sorted_sample(y[:, :n])
    for j in np.flatnonzero(np.isnan(ordered[:, ordered.shape[1] // 2])).tolist():
        # Gaps that recur at the sample's own stride may have left it no reading.
        known = y[j, ~np.isnan(y[j])]
        known = np.sort(known[:: len(known) // (ordered.shape[1] + 1) + 1])
        ordered[j, : len(known)], ordered[j, len(known) :] = known, np.nan
    low, high = ordered[:, 0], ordered[:, -1]
    if ordered.shape[1] < n or np.isnan(high).any():  # those are not the extremes
        low, high = np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)
    special = low == high
    if unscreened:
        special |= may_have_outliers(low, high, ordered)
    records = progress.new_records(len(problems))
    records[special, progress.STATUS] = progress.STOPPED
    given = [
        _record_fields(*one, parameters)
        for one in zip(problems, y[:, :n], ordered, strict=True)
    ]
    return y, widths, np.hstack([records, given, np.zeros((len(y), 3))])


def _record_fields(
    problem: Problem, y: ndarray, ordered: ndarray, parameters: Callable
) -> tuple:
    """Return the fields of a record from `lanes.QUANTILE` to `lanes.SHORT_DUAL`."""
    weights, order, tau = problem.weights, problem.order, float(problem.quantiles[0])
    unit = 1.0 if weights is None else typical_weight(weights[problem.observed])
    lam = min(float(problem.lam[0]) / unit, LARGEST_LAM)
    length = min(max(bending_length(lam, min(tau, 1 - tau), order), 1.0), len(y))
    centre, scale, size = location_and_spread(y, ordered, least_scale(problem))
    flat = (float(ordered[int(tau * size)]) - centre) / scale
    constants = parameters(problem, lam, length)
    return tau, lam, unit, 1e-12 / length**order, centre, scale, flat, *constants


def _workspace(problem: Problem, count: int) -> tuple[ndarray, ndarray, ndarray]:
    """Return the first three arrays of a batch, which the next may use again."""
    x, K = problem.positions(), problem.order + 1
    # Joining the halves across a long gap would cost digits.
    middle = (len(x) - K) // 2
    fold = min(range(middle, -1, -1)[: K + 1], key=lambda i: x[i + K - 1] - x[i])
    steps = len(x) - fold
    halves = np.empty((steps + K, 2, count))
    for half, own in (sweeps.RIGHT, x[fold:]), (sweeps.LEFT, -x[fold + K - 1 :: -1]):
        halves[: len(own), half] = own[:, None]
        halves[len(own) :, half] = (
            own[-1] + np.arange(1, steps + K + 1 - len(own))[:, None]
        )
    work = aligned((steps, 4 * count * sweeps.n_fields(problem.order)), np.empty)
    return work, halves, np.empty((K, K, count))
