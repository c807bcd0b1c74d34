"""The criteria for choosing lam: the only statement of each. Less is better."""

import numpy as np
from numpy import ndarray
from scipy.special import gammaln

from ..._solver import Problem, Solution, total_loss
from .scale import loss_scale

CRITERIA = ("ebic", "bic", "sic", "holdout")
_HOLD_OUT_EVERY = 5  # as in Brantley, Guinness and Chi (2020)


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


class Criterion:
    """A criterion bound to one series: solve `training`, then call this on the fit."""

    def __init__(self, name: str, problem: Problem, standardize: bool) -> None:
        self.name, self.n = name, int(np.count_nonzero(problem.observed))
        self.n_sites = max(int(problem.supported.sum()) - problem.order - 1, 0)
        natural = loss_scale(problem) * problem.mean_weight
        self.unit = natural if standardize else 1.0  # divides the loss
        self.least_loss = 1e-10 * self.n * (natural / self.unit)  # less is rounding
        self.training = problem
        self.held_out: Problem | None = None
        if name == "holdout":
            self.training, self.held_out = _split(problem)

    def __call__(self, fit: Solution) -> ndarray:
        """Return the value for each quantile."""
        loss, tau = fit.loss, self.training.quantiles
        if self.held_out is not None:
            loss = total_loss(self.held_out.less(fit.coef), fit.trend)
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


def _split(problem: Problem) -> tuple[Problem, Problem]:
    """Hold out every fifth position, but not the last: that would be a forecast."""
    held = np.zeros(problem.n, bool)
    inner = np.flatnonzero(problem.supported)[:-1]
    held[inner[_HOLD_OUT_EVERY - 1 :: _HOLD_OUT_EVERY]] = True
    held = problem.at_readings(held)
    return problem.only(~held), problem.only(held)


def rounded(values: ndarray) -> ndarray:
    """Keep seven digits, so that two lam with the same fit tie exactly in any units."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**25), exponent - 25)
