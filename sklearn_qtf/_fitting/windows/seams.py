"""Turn the blend of two windows across their overlap into one piecewise polynomial."""

from dataclasses import replace

import numpy as np
from numpy import ndarray

from ..._solver import Problem, Solver, piece
from ..parallel import Runner


def close_seams(
    problem: Problem,
    windows: ndarray,
    trend: ndarray,
    knots: ndarray,
    solver: Solver,
    runner: Runner,
) -> bool:
    """Solve each overlap again, with a margin whose outer ends stay put.

    Updates `trend` and `knots`, and tells whether every solve converged.
    """
    overlap, stride = windows[0, 1] - windows[1, 0], np.diff(windows[:, 0]).min()
    margin = min(overlap, stride - (overlap + 1) // 2)
    spans = np.column_stack([windows[1:, 0] - margin, windows[:-1, 1] + margin])
    spans = spans.clip(0, problem.n)
    converged = True
    for batch in (
        spans[::2],
        spans[1::2],
    ):  # neighbours may meet; the next but one cannot
        tasks = ((solver.fresh(), _pinned(problem, trend, *span)) for span in batch)
        fits = runner.map(Solver.__call__, tasks, len(batch))
        for (start, stop), fit in zip(batch, fits, strict=True):
            free = ~_pins(problem, start, stop)
            trend[start:stop][free] = fit.trend[free]
            # Beside the pins, tiny jumps take up what is left of the disagreement.
            # They are no feature of the data, so there the windows' knots stand.
            inner = slice(margin // 2, len(fit.knots) - margin // 2)
            knots[start : start + len(fit.knots)][inner] = fit.knots[inner]
            converged &= fit.converged
    return converged


def _pins(problem: Problem, start: int, stop: int) -> ndarray:
    """Flag the order + 1 positions at each end, unless the series ends there too."""
    pins, K = np.zeros(stop - start, bool), problem.order + 1
    pins[:K], pins[-K:] = start > 0, stop < problem.n
    return pins


def _pinned(problem: Problem, trend: ndarray, start: int, stop: int) -> Problem:
    """Pin the ends exactly, with readings too heavy for the penalty to move."""
    part, pins = piece(problem, start, stop), _pins(problem, start, stop)
    node = part.nodes()
    y = np.where(pins[node, None], trend[start:stop][node], part.y[:, None])
    near = np.convolve(pins, np.ones(2 * part.order + 3), "same")[1 : part.n] > 0
    step = min(np.diff(part.positions())[near].min(initial=1.0), 1.0)
    heavy = 4 * part.lam.sum() * (2 / step) ** part.order / part.tails.min()
    first = np.r_[True, np.diff(node) > 0]
    weights = 1.0 if part.weights is None else part.weights
    return replace(part, y=y, weights=np.where(pins[node], heavy * first, weights))
