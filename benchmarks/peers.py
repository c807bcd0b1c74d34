"""An adapter for each solver: (y, quantiles, lam) in, trends of order 2 out."""

import runpy
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import clarabel
import numpy as np
import piqp
from numpy import ndarray
from scipy import sparse
from scipy.optimize import linprog

from sklearn_qtf import quantile_trend_filter

# quantreg takes one level for all rows, except through the right-hand side of its dual.
_R_PROGRAM = """
suppressMessages(library(quantreg)); a <- commandArgs(TRUE)
y <- scan(a[1], quiet = TRUE); tau <- as.numeric(a[2]); lam <- as.numeric(a[3])
n <- length(y); I <- as(as(n, "matrix.diag.csr"), "matrix.csr")
X <- rbind(I, 2 * lam * diff(I, differences = 3))
rhs <- as.vector(t(X) %*% c(rep(1 - tau, n), rep(0.5, n - 3)))
control <- list(maxiter = 300, warn.mesg = FALSE)
times <- c()
while (sum(times) < 1) times <- c(times, system.time(
  fit <- rq.fit.sfn(X, c(y, rep(0, n - 3)), tau, rhs, control))[["elapsed"]])
cat(sprintf("%.17g", c(min(times), fit$coefficients)), sep = "\\n")
"""


class SelfTimed(tuple):
    """Seconds and trends, from a peer whose start-up must not count."""


def ours(y: ndarray, quantiles: list[float], lam: float) -> ndarray:
    return quantile_trend_filter(y, quantiles, lam=lam).trend


def ours_with_osqp(y: ndarray, quantiles: list[float], lam: float) -> ndarray:
    return quantile_trend_filter(y, quantiles, lam=lam, solver="osqp").trend


def with_piqp(y: ndarray, quantiles: list[float], lam: float) -> ndarray:
    cost, A, low, high = _dual(y, quantiles, lam)
    solver, P = piqp.SparseSolver(), sparse.csc_matrix((len(cost), len(cost)))
    solver.setup(P, cost, A, np.zeros(A.shape[0]), x_l=low, x_u=high)
    solver.solve()
    return solver.result.y.reshape(-1, len(y)).T


def with_highs(y: ndarray, quantiles: list[float], lam: float) -> ndarray:
    cost, A, low, high = _dual(y, quantiles, lam)
    zeros, bounds = np.zeros(A.shape[0]), np.column_stack([low, high])
    result = linprog(cost, A_eq=A, b_eq=zeros, bounds=bounds, method="highs-ipm")
    found = result.eqlin.marginals
    return -(zeros * np.nan if found is None else found).reshape(-1, len(y)).T


def with_clarabel(y: ndarray, quantiles: list[float], lam: float) -> ndarray:
    cost, A, low, high = _dual(y, quantiles, lam)
    eye, capped, n_rows = sparse.eye(len(cost), format="csr"), high < np.inf, A.shape[0]
    rows = sparse.csc_matrix(sparse.vstack([A, -eye, eye[capped]]))
    cones = [
        clarabel.ZeroConeT(n_rows),
        clarabel.NonnegativeConeT(rows.shape[0] - n_rows),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    P, b = sparse.csc_matrix(eye.shape), np.r_[np.zeros(n_rows), -low, high[capped]]
    solution = clarabel.DefaultSolver(P, cost, rows, b, cones, settings).solve()
    return np.reshape(solution.z[:n_rows], (-1, len(y))).T


def with_quantreg(y: ndarray, quantiles: list[float], lam: float) -> SelfTimed:
    with tempfile.TemporaryDirectory() as folder:
        program, data = Path(folder, "fit.R"), Path(folder, "y.txt")
        program.write_text(_R_PROGRAM)
        np.savetxt(data, y)
        command = ["Rscript", program, data, str(quantiles[0]), str(lam)]
        numbers = np.array(subprocess.check_output(command, text=True).split(), float)
    return SelfTimed((numbers[0], numbers[1:, None]))


@cache
def _solve_in(path: Path) -> Callable:
    return runpy.run_path(str(path))["solve"]


def has_quantreg() -> bool:
    try:
        check = subprocess.run(
            ["Rscript", "-e", "library(quantreg)"], capture_output=True
        )
    except FileNotFoundError:
        return False
    return check.returncode == 0


def objective(y: ndarray, quantiles: list[float], lam: float, trend: ndarray) -> float:
    """Judge trends by themselves, after lifting any that cross."""
    trend = np.maximum.accumulate(trend, axis=1)
    residual = y[:, None] - trend
    loss = np.nansum(residual * (np.array(quantiles) - (residual < 0)))
    return float(loss + lam * abs(np.diff(trend, 3, axis=0)).sum())


def _dual(y: ndarray, quantiles: list[float], lam: float) -> tuple:
    """Return the dual linear programme, whose multipliers are the trends."""
    n, J, tau = len(y), len(quantiles), np.repeat(quantiles, len(y))
    D = sparse.diags([-1.0, 3.0, -3.0, 1.0], range(4), (n - 3, n))
    jumps = sparse.kron(sparse.eye(J), D)
    order = sparse.kron(sparse.csr_matrix(np.diff(np.eye(J), axis=0)), sparse.eye(n))
    A = sparse.csc_matrix(sparse.hstack([sparse.eye(n * J), -jumps.T, order.T]))
    bound, room = np.full(jumps.shape[0], float(lam)), np.zeros(order.shape[0])
    cost = np.r_[-np.tile(y, J), 0 * bound, room]
    return cost, A, np.r_[tau - 1, -bound, room], np.r_[tau, bound, room + np.inf]
