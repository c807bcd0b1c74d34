"""Where the windows lie, and the piece of a problem that each one holds."""

from math import ceil

import numpy as np
from numpy import ndarray

from ..._solver import Problem

AUTO_SIZE = 50_000
_OVERLAP_IN_LENGTHS = 16


def plan_windows(problem: Problem, size: int | None, overlap: int | None) -> ndarray:
    """Return the (start, stop) of each window; None asks for a default."""
    n = problem.n
    if overlap is None:
        wanted = max(round(_OVERLAP_IN_LENGTHS * knot_spacing(problem)), 100)
        overlap = wanted if size is None else min(wanted, size // 3)
    if size is None:
        count = max(ceil((n - overlap) / max(AUTO_SIZE, 5 * overlap)), 1)
        if count > 1:
            count += count % 2  # cores come in even numbers
        size = overlap + ceil((n - overlap) / count)
    if n <= size:
        return np.array([[0, n]])
    starts = np.arange(size - overlap, n - overlap, size - overlap)
    # Two windows can only agree where there are readings; elsewhere they merge.
    held = problem.supported
    enough = max(0.25 * overlap * held.mean(), problem.order + 2)
    starts = starts[[held[start : start + overlap].sum() >= enough for start in starts]]
    return np.column_stack([np.r_[0, starts], np.r_[starts + overlap, n]])


def knot_spacing(problem: Problem) -> float:
    """Return the scale, in positions, over which the stiffest trend bends."""
    observed = problem.observed
    weights = problem.weights
    mass = observed.sum() if weights is None else weights.sum(where=observed)
    reach = (problem.lam / problem.tails).max() * problem.n / mass
    return float(min(reach ** (1 / (problem.order + 1)), problem.n))
