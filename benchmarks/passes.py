"""Where an iteration of the interior point spends its time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np

from sklearn_qtf._kernels.riccati import solve_newton
from sklearn_qtf._kernels.rows import FORCE, WEIGHT
from sklearn_qtf._kernels.tracer import sizes
from sklearn_qtf._solver import Problem, Solver, interior_point
from sklearn_qtf._solver.scaled import rescale

from .cases import ONE, THREE, peaks
from .measure import best_time


@numba.njit
def _sweep(trends: tuple, orders: tuple, work: Any, refactor: bool) -> None:
    weights = work.readings[WEIGHT], work.jumps[WEIGHT], work.crossings[WEIGHT]
    forces = work.readings[FORCE], work.jumps[FORCE], work.crossings[FORCE]
    system = work.x, work.gains, work.first_factor, weights, forces
    solve_newton(trends, orders, refactor, *system)


def profile() -> Iterator[dict]:
    """Time the two sweeps by themselves, in nanoseconds per point and iteration."""
    for quantiles in ONE, THREE:
        for n in 10**4, 10**6:
            y, J = peaks(n), len(quantiles)
            problem = Problem(y, np.array(quantiles), np.full(J, 2000.0), 2)
            seconds, fit = best_time(partial(Solver(), problem), 1)
            work = interior_point._allocate(rescale(problem))
            for rows in work.readings, work.jumps, work.crossings:
                rows[WEIGHT], rows[FORCE] = 1.0, 0.0
            _sweep(*sizes(J, 2), work, True)
            factor, again = (
                best_time(partial(_sweep, *sizes(J, 2), work, refactor), 0.5)[0]
                for refactor in (True, False)
            )
            rest = seconds / (fit.n_iter + 1) - factor - again
            yield {
                "quantiles": J,
                "n": f"{n:,}",
                "factor and solve": round(1e9 * factor / n),
                "solve again": round(1e9 * again / n),
                "everything else": round(1e9 * rest / n),
            }
