"""The criteria for choosing lam: the only statement of each. Less is better."""

from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray
from scipy.special import gammaln

from ..._solver import Problem, Solution, total_loss
from .scale import loss_scale

CRITERIA = ("ebic", "bic", "sic", "holdout")
_HOLD_OUT_EVERY = 5


def bic(loss: ndarray, n_knots: ndarray, n: int, quantile: ndarray) -> ndarray:
    return 2 * loss / np.minimum(quantile, 1 - quantile) + n_knots * np.log(n)


def ebic(
    loss: ndarray, n_knots: ndarray, n: int, quantile: ndarray, n_sites: int
) -> ndarray:
    return bic(loss, n_knots, n, quantile) + 2 * log_placements(n_knots, n_sites)


def log_placements(n_knots: ndarray, n_sites: int) -> ndarray:
    """Return the log of the number of ways to place the knots on the sites."""
    empty = np.maximum(n_sites - n_knots, 0)
    return gammaln(empty + n_knots + 1) - gammaln(n_knots + 1) - gammaln(empty + 1)


def sic(loss: ndarray, n_knots: ndarray, n: int) -> ndarray:
    return np.log(loss / n) + n_knots * np.log(n) / (2 * n)


@dataclass(frozen=True, eq=False)
class Criterion:
    """A criterion bound to one series: solve `training`, then call this on the fit."""

    name: str
    training: Problem
    held_out: Problem | None
    unit: ndarray  # (J,) divides the loss
    least_loss: ndarray  # (J,) in that unit; anything less is rounding
    n: int
    n_sites: int

    def __call__(self, fit: Solution) -> ndarray:
        """Return the value for each quantile."""
        loss, tau = fit.loss, self.training.quantiles
        if self.held_out is not None:
            loss = total_loss(self.held_out, fit.trend)
        loss = rounded(np.maximum(loss / self.unit, self.least_loss))
        if self.name == "ebic":
            return ebic(loss, fit.n_knots, self.n, tau, self.n_sites)
        if self.name == "bic":
            return bic(loss, fit.n_knots, self.n, tau)
        return sic(loss, fit.n_knots, self.n) if self.name == "sic" else loss

    def cost_of_order(self) -> float:
        """Charge for the polynomial's own parameters, so that orders compare fairly."""
        per_parameter = {"holdout": 0.0, "sic": 0.5 / self.n}.get(self.name, 1.0)
        return float(per_parameter * np.log(self.n) * (self.training.order + 1))


def bind_criterion(name: str, problem: Problem, standardize: bool) -> Criterion:
    n = int(np.count_nonzero(problem.observed))
    n_sites = max(int(np.count_nonzero(problem.supported)) - problem.order - 1, 0)
    natural = loss_scale(problem) * mean_weight(problem)
    unit = natural if standardize else np.ones_like(natural)
    least_loss = 1e-10 * n * (natural / unit)
    training, held_out = _split(problem) if name == "holdout" else (problem, None)
    return Criterion(name, training, held_out, unit, least_loss, n, n_sites)


def mean_weight(problem: Problem) -> float:
    weights = problem.weights
    return 1.0 if weights is None else float(weights.mean(where=problem.observed))


def only(problem: Problem, readings: ndarray) -> Problem:
    """Treat all but the flagged readings as missing."""
    return replace(problem, y=np.where(readings, problem.y, np.nan))


def _split(problem: Problem) -> tuple[Problem, Problem]:
    """Hold out every fifth position, but not the last: that would be a forecast."""
    held = np.zeros(problem.n, bool)
    inner = np.flatnonzero(problem.supported)[:-1]
    held[inner[_HOLD_OUT_EVERY - 1 :: _HOLD_OUT_EVERY]] = True
    held = problem.at_readings(held)
    return only(problem, ~held), only(problem, held)


def rounded(values: ndarray) -> ndarray:
    """Keep seven digits, so that two lam with the same fit tie exactly in any units."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**25), exponent - 25)
