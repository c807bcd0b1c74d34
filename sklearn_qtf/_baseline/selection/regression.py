"""Tuning and relaxing the fit of one curve, under either loss."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy import ndarray

from ..._solver import Problem, Solution, Solver, total_loss
from ..parallel import Runner
from .criteria import log_placements, rounded
from .grid import coarse_to_fine, default_grid, powers_of_two
from .search import Selection, Trials

_RELAXATIONS = np.linspace(1, 0, 11)  # falling, so that ties keep more of the penalty


@dataclass(frozen=True, eq=False)
class Tuner:
    """Chooses lam by SURE, a Gaussian eBIC or cross-validation, and the relaxation."""

    problem: Problem
    solver: Solver
    runner: Runner
    noise: float  # the standard deviation at weight 1
    splits: list[tuple[ndarray, ndarray]]  # flags of training and test readings

    def choose_lam(
        self, criterion: str, given: ndarray | None, one_se: bool
    ) -> Selection:
        grid = self._default_grid() if given is None else np.unique(given)
        trials, errors = Trials(grid, 1), np.empty(len(grid))
        values = trials.values

        def evaluate(row: int) -> float:
            if np.isnan(values[row]):
                scores, fits = self._scores(criterion, self.problem.with_lam(grid[row]))
                trials.enter(row, rounded(scores.mean()), fits)
                errors[row] = scores.std() / np.sqrt(max(len(scores) - 1, 1))
            return float(values[row, 0])

        # Sharp features can put a second valley far from the first, so scan it all.
        scan = range(0, len(grid), 4 if given is None else 1)
        rows = chain(scan, coarse_to_fine(values, np.ones(values.shape, bool)))
        for row in self.runner.show(rows, None, "Choosing lam"):
            evaluate(row)
        best = int(np.nanargmin(values))
        limit = values[best, 0] + errors[best]
        while one_se and best + 1 < len(grid) and evaluate(best + 1) <= limit:
            best += 1
        return trials.selection(np.array([best]), given)

    def choose_relax(self, problem: Problem) -> float:
        """Cross-validate the share of the penalised fit in the blend."""
        folds = self._folds(problem)
        tasks = [(self.solver.fresh(), *fold) for fold in folds]
        losses = np.sum(list(self.runner.map(_blend_losses, tasks, len(tasks))), axis=0)
        return float(_RELAXATIONS[rounded(losses).argmin()]) if folds else 1.0

    def _default_grid(self) -> ndarray:
        problem = self.problem
        if not problem.squared:
            return default_grid(problem)
        weight, y = problem.mean_weight, problem.y
        least = self._floored_noise() * np.sqrt(weight) / 8
        pull = weight * abs(y - np.median(y)).sum()
        return least * powers_of_two(problem, pull / least)

    def _floored_noise(self) -> float:
        y, weight = self.problem.y, self.problem.mean_weight
        return max(self.noise, 1e-7 * np.sqrt(weight) * np.std(y - y[0])) or 1.0

    def _scores(
        self, criterion: str, problem: Problem
    ) -> tuple[ndarray, list[Solution]]:
        n, variance = len(problem.y), self._floored_noise() ** 2
        if criterion == "cv" and (folds := self._folds(problem)):
            trainings, width = [fold[0] for fold in folds], self.solver.width(problem)
            fits = list(self.runner.map_groups(self.solver.many, trainings, width))
            pairs = zip(folds, fits, strict=True)
            losses = np.array(
                [total_loss(test, fit.trend)[0] for (_, test), fit in pairs]
            )
            exact = 1e-4 * variance * n / len(folds)  # below this, fits tie
            return np.maximum(losses, exact if problem.squared else 0), fits
        fit = self.solver(problem)
        deviance = np.maximum(2 * fit.loss / variance, 1e-3)
        if criterion == "ebic":
            ways = log_placements(fit.n_knots, problem.n_jumps)
            return deviance + fit.n_knots * np.log(n) + 2 * ways, [fit]
        return (deviance + 2 * (fit.n_knots + problem.order + 1)) / n, [fit]

    def _folds(self, problem: Problem) -> list[tuple[Problem, Problem]]:
        """Return each fold's training and test problem."""
        # The loss is a sum, so fewer readings call for less penalty.
        folds = []
        for train, test in self.splits:
            lighter = problem.with_lam(problem.lam * train.mean())
            folds.append((lighter.only(train), problem.only(test)))
        return folds


def interleaved_splits(problem: Problem, n_folds: int) -> list[tuple[ndarray, ndarray]]:
    """Deal the positions out in turn; the two ends always stay in training."""
    inner = np.arange(problem.n - 2) % n_folds
    fold_of = problem.at_readings(np.r_[-1, inner, -1][: problem.n])
    return [
        (fold_of != fold, fold_of == fold) for fold in range(min(n_folds, len(inner)))
    ]


def relaxed(problem: Problem, solver: Solver, fit: Solution, relax: float) -> Solution:
    """Blend `relax` of the penalised fit with an unpenalised one on its knots."""
    if relax == 1:
        return fit
    free = _on_knots(problem, solver, fit)
    trend = relax * fit.trend + (1 - relax) * free.trend
    return replace(fit, trend=trend, converged=fit.converged and free.converged)


def _on_knots(problem: Problem, solver: Solver, fit: Solution) -> Solution:
    if not fit.knots.any():
        return fit
    # The duals are about as large as lam, so this frees the knots and forbids others.
    return solver.fresh()(replace(problem, jump_weights=np.where(fit.knots, 1e-8, 1e4)))


def _blend_losses(solver: Solver, training: Problem, test: Problem) -> list[float]:
    fit = solver(training)
    free = _on_knots(training, solver, fit).trend
    return [total_loss(test, r * fit.trend + (1 - r) * free)[0] for r in _RELAXATIONS]
