"""Orthonormalise the columns of a background, solve, and convert the answer back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy import ndarray

from .pieces import spans_of
from .problem import Problem, Solution

# A column is collinear with the polynomial and the others if less of it is left.
_RANK_TOLERANCE = 1e-6
_FREE_JUMP = 1e-9  # what a jump across a break costs, in readings


def solve_with_background(
    solve: Callable[[Problem], Solution], problem: Problem
) -> Solution:
    """`solve` gets orthonormal columns, none of which the trend can imitate for free.

    Of the equally good coefficients these are the least, so copies share theirs.
    """
    assert problem.background is not None
    seen, x = problem.observed, problem.positions()
    u = (x - x[0]) / (x[-1] - x[0] or 1) - 0.5
    powers = np.array([u**k if k < 3 else u * u * u for k in range(problem.order + 1)])
    is_one_to_one = len(u) == seen.sum() == len(seen)
    at_seen = powers if is_one_to_one else powers[:, problem.nodes()[seen]]
    columns = problem.background if seen.all() else problem.background[:, seen]
    polynomials, own, to_basis = _orthonormalise(columns, at_seen)
    taken = np.zeros(len(columns)) if problem.taken is None else problem.taken
    if not len(own) or not problem.lam.any():
        fit = solve(replace(problem, background=None, taken=None))
        return replace(fit, coef=taken)
    basis = np.zeros((len(own), len(seen)))
    basis[:, seen] = own
    start = own @ (problem.y[seen] - problem.y[seen][0]) / own.shape[1]
    inner = replace(problem, y=problem.y - start @ basis, background=basis, taken=None)
    inner, free = _without_breaks(inner)
    fit = solve(inner)
    coef = (fit.coef + start) @ to_basis
    trend = fit.trend - (coef @ polynomials @ powers)[:, None]
    fit.knots[free] = False
    n_knots = fit.knots.sum(axis=0) if len(free) else fit.n_knots
    return replace(fit, trend=trend, n_knots=n_knots, coef=coef + taken)


def _orthonormalise(
    columns: ndarray, powers: ndarray
) -> tuple[ndarray, ndarray, ndarray]:
    """Return each column's polynomial, a residual basis, and the map to that basis."""
    rest, polynomials = columns - columns[:, :1], np.zeros((len(columns), len(powers)))
    sizes, inverse = abs(rest).max(axis=1), np.linalg.pinv(powers @ powers.T)
    sizes[sizes <= 1e-12 * abs(columns[:, 0])] = np.inf  # constant, but for rounding
    for _ in range(2):  # the second round corrects the rounding of the first
        polynomials += (change := rest @ powers.T @ inverse)
        rest = rest - change @ powers
    polynomials[:, 0] += columns[:, 0]
    rest /= sizes[:, None]
    squares, axes = np.linalg.eigh(rest @ rest.T / rest.shape[1])
    kept = squares > _RANK_TOLERANCE**2
    to_basis = (axes[:, kept] / np.sqrt(squares[kept])).T
    return polynomials, to_basis @ rest, to_basis / sizes


def _without_breaks(problem: Problem) -> tuple[Problem, ndarray]:
    """The pieces share the coefficients, so join them by jumps that cost nothing."""
    if problem.breaks is None:
        return problem, np.empty(0, int)
    starts = np.array([start for start, _ in spans_of(problem)[1:]], int)
    free = np.ravel(starts[:, None] - np.arange(1, problem.order + 2))
    free = free[(free >= 0) & (free < problem.n_jumps)]
    weights = np.ones(problem.n_jumps)
    if problem.jump_weights is not None:
        weights = problem.jump_weights.ravel().copy()
    weights[free] = _FREE_JUMP * problem.mean_weight / problem.lam[0]
    return replace(problem, jump_weights=weights, breaks=None), free
