"""Stretches of a problem, and problems whose trend starts afresh at their breaks."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from .problem import Problem, Solution

_Fit = TypeVar("_Fit", bound=Solution)


def piece(problem: Problem, start: int, stop: int) -> Problem:
    """Return the problem on positions `start` to `stop` alone, without breaks."""
    node, readings = problem.node, slice(start, stop)
    if node is not None:
        readings = slice(*np.searchsorted(node, [start, stop]))
        node = node[readings] - start
    jump_weights = problem.jump_weights
    if jump_weights is not None:
        jump_weights = jump_weights[start : max(stop - problem.order - 1, start)]
    return replace(
        problem,
        y=problem.y[readings],
        x=None if problem.x is None else problem.x[start:stop] - problem.x[start],
        node=node,
        weights=None if problem.weights is None else problem.weights[readings],
        jump_weights=jump_weights,
        breaks=None,
    )


def spans_of(problem: Problem) -> list[tuple[int, int]]:
    """Cut at the breaks, except where that would leave a piece without readings."""
    held = np.flatnonzero(problem.supported)
    breaks = np.empty(0, int) if problem.breaks is None else problem.breaks
    counts, first = np.unique(np.searchsorted(held, breaks), return_index=True)
    kept = breaks[first[(counts > 0) & (counts < len(held))]]
    return list(pairwise([0, *kept.tolist(), problem.n]))


def many_in_pieces(
    many: Callable[[list[Problem]], list[Solution]], problems: list[Problem]
) -> list[Solution]:
    """Solve the pieces of all the problems in one go, so that like ones share lanes."""
    pieces = [
        [one] if one.breaks is None else [piece(one, *span) for span in spans_of(one)]
        for one in problems
    ]
    fits = iter(many([part for parts in pieces for part in parts]))
    found = ([next(fits) for _ in parts] for parts in pieces)
    return [
        own[0] if one.breaks is None else end_to_end(one, own)
        for one, own in zip(problems, found, strict=True)
    ]


def end_to_end(problem: Problem, fits: list[_Fit]) -> _Fit:
    """Join the fits of the pieces. A jump across a break is free, and is no knot."""
    shape = problem.n_jumps, len(problem.quantiles)
    knots, jumps = np.zeros(shape, bool), np.zeros(shape)
    for (start, _), fit in zip(spans_of(problem), fits, strict=True):
        knots[start : start + len(fit.knots)] = fit.knots
        if fit.jumps is not None:
            jumps[start : start + len(fit.knots)] = fit.jumps
    return replace(
        max(fits, key=lambda fit: (not fit.converged, fit.n_iter)),
        trend=np.concatenate([fit.trend for fit in fits]),
        knots=knots,
        jumps=jumps,
        n_knots=np.sum([fit.n_knots for fit in fits], axis=0),
        loss=np.sum([fit.loss for fit in fits], axis=0),
        penalty=np.sum([fit.penalty for fit in fits], axis=0),
        gap=max(fit.gap for fit in fits),
    )
