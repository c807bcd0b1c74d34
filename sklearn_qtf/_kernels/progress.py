"""The decisions of Mehrotra's method: when to stop, where to aim and how far to go.

A record holds one solve's progress by field, or that of several in its lanes.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from .compile import shared
from .tracer import choose, larger, smaller

RUNNING, CONVERGED, STOPPED = 0.0, 1.0, 2.0  # the values of the field STATUS
N_FIELDS = 10
STATUS, N_ITER, BEST_ITER, BEST_COST, N_EXTRA = range(5)
PRIMAL, DUAL = 5, 6  # the lengths of the pending step
INFEASIBILITY = 7  # the share of the first dual residual that is left
GAP = 8  # the relative duality gap
BARRIER = 9  # the total of the barrier's weights
_FEASIBLE = 1e-7  # the most INFEASIBILITY at which the gap is trusted
SHORTEST = 0.9  # of the way to the boundary that a short step goes
FURTHEST = 0.999  # of the way to the boundary that any step goes
# Iterations allowed, past the tolerance, for every jump to show whether it is a knot.
_MOST_EXTRA = 6.0


def new_records(count: int) -> ndarray:
    records = np.zeros((count, N_FIELDS))
    records[:, INFEASIBILITY], records[:, BEST_COST] = 1.0, np.inf
    return records


@shared
def check_convergence(record: Any, costs: tuple, probed: tuple, limits: tuple) -> Any:
    """Record the gap, and return whether to go on. A finished record stays as it is.

    `costs` and `probed` are the totals of `rows.advance_row` and `rows.probe_row`.
    The imbalance is the inner product of the dual and primal steps. It is below the
    gap if the duals are feasible and the Newton solve is accurate, so it tests both.
    """
    gap, bound, cost, clipped = costs
    tol, smallest_cost, max_iter = limits
    imbalance, runs = abs(probed[3]), record[STATUS] == RUNNING
    finite = abs(gap + imbalance) < np.inf
    relative = larger(imbalance, cost - (bound - gap)) / larger(smallest_cost, cost)
    small = larger(gap, imbalance) <= tol * larger(clipped, smallest_cost)
    met = runs & finite & small & (record[INFEASIBILITY] <= _FEASIBLE)
    best = met | (runs & finite & (cost < record[BEST_COST]))
    last = record[N_ITER] >= max_iter
    decided = last | (probed[4] == 0.0) | (record[N_EXTRA] == _MOST_EXTRA)
    if_met = choose(decided, CONVERGED, RUNNING)
    otherwise = choose(finite, choose(last, STOPPED, RUNNING), STOPPED)
    record[GAP] = choose(runs, relative, record[GAP])
    record[BEST_COST] = choose(met, 0.0, choose(best, cost, record[BEST_COST]))
    record[BEST_ITER] = choose(best, record[N_ITER], record[BEST_ITER])
    record[N_EXTRA] = record[N_EXTRA] + choose(met, 1.0, 0.0)
    record[STATUS] = choose(met, if_met, choose(runs, otherwise, record[STATUS]))
    return record[STATUS] == RUNNING


@shared
def target(record: Any, gap: Any, probed: tuple) -> Any:
    """Return the corrector's mu, by the cube of the share of the gap that remains."""
    primal, dual = 1.0 + probed[0], larger(probed[1], 1.0)
    linear, product = probed[2], probed[3]
    after = gap - (gap + linear) / primal + linear / dual + product / (primal * dual)
    share = smaller(larger(after / larger(gap, 1e-300), 0.0), 1.0)
    return share * share * share * gap / larger(record[BARRIER], 1e-300)


@shared
def set_step_lengths(record: Any, primal: Any, dual: Any) -> None:
    """Set the lengths of the pending step."""
    runs = record[STATUS] == RUNNING
    record[PRIMAL] = choose(runs, primal, 0.0)
    record[DUAL] = choose(runs, dual, 0.0)
    record[INFEASIBILITY] = record[INFEASIBILITY] * (1.0 - record[DUAL])
    record[N_ITER] = record[N_ITER] + choose(runs, 1.0, 0.0)


@shared
def damped(reciprocal: Any, shortest: Any) -> Any:
    """Return a step's length, given the reciprocal of the longest.

    To stay centred, a short step goes only the `shortest` share of that way.
    """
    longest = 1.0 / larger(reciprocal, 0.5)
    within = smaller(longest, 1.0)
    return smaller(1.0, longest * (shortest + (FURTHEST - shortest) * within * within))
