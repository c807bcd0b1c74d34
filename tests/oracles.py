"""Independent statements of the problem, solved by HiGHS and Clarabel."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from sklearn_qtf._solver import Problem


def make_problem(y, quantiles=0.5, lam=1.0, order=2, **fields):
    quantiles = np.atleast_1d(np.asarray(quantiles, float))
    lam = np.full(len(quantiles), lam, float)
    return Problem(np.asarray(y, float), quantiles, lam, order, **fields)


def random_problem(seed, squared=False):
    """Draw an order, quantiles, ties, gaps, weights and uneven, repeated positions."""
    rng = np.random.default_rng(seed)
    n, order, J = rng.integers(12, 120), seed % 4, 1 if squared else rng.integers(1, 4)
    x = np.cumsum(rng.uniform(0.2, 2, n)) if rng.random() < 0.6 else None
    node = (
        np.repeat(np.arange(n), rng.integers(1, 4, n)) if rng.random() < 0.4 else None
    )
    where = np.arange(n) if node is None else node
    y = np.sin(where / 9) + rng.standard_t(3, len(where)) / 3
    if rng.random() < 0.4:
        y = np.round(y * 2)
    if rng.random() < 0.5:
        y[rng.random(len(y)) < 0.15] = np.nan
        y[n // 3 : n // 2] = np.nan
    return make_problem(
        y,
        np.sort(rng.choice([0.01, 0.05, 0.1, 0.3, 0.5, 0.9], J, replace=False)),
        10 ** rng.uniform(-1.5, 1 + order, J),
        order,
        x=x,
        node=node,
        weights=rng.exponential(size=len(y)) if rng.random() < 0.5 else None,
        non_crossing=rng.random() < 0.8,
        squared=squared,
    )


def difference_operator(x, order):
    """Tibshirani's operator of order + 1 for uneven positions."""
    D = sparse.eye(len(x), format="csr")
    for a in range(order + 1):
        if a:
            D = sparse.diags(a / (x[a:] - x[:-a])) @ D
        D = sparse.csr_matrix(D)
        D = D[1:] - D[:-1]
    return D


def _parts(problem):
    seen = ~np.isnan(problem.y)
    weights = np.ones(len(seen)) if problem.weights is None else problem.weights
    pick = sparse.eye(problem.n, format="csr")[
        problem.at_readings(np.arange(problem.n))[seen]
    ]
    D = difference_operator(problem.positions(), problem.order)
    return problem.y[seen], weights[seen], pick, D


def objective_of(problem, trend):
    """Evaluate the objective from the trends alone."""
    y, weights, pick, D = _parts(problem)
    residual, tau = y[:, None] - pick @ trend, problem.quantiles
    loss = np.maximum(tau * residual, (tau - 1) * residual)
    loss = residual**2 / 2 if problem.squared else loss
    value = (weights @ loss).sum() + problem.lam @ abs(D @ trend).sum(axis=0)
    if problem.pull is not None:
        value += (problem.pull @ (trend - problem.anchor) ** 2).sum() / 2
    return value


def highs_optimum(problem):
    """Solve the textbook linear programme by the simplex method."""
    y, weights, pick, D = _parts(problem)
    J, rows = len(problem.quantiles), sparse.vstack([pick, D])
    A, ones = sparse.kron(sparse.eye(J), rows), np.ones(D.shape[0])
    pairs = list(zip(problem.quantiles, problem.lam, strict=True))
    above = np.concatenate([np.r_[tau * weights, lam * ones] for tau, lam in pairs])
    below = np.concatenate([np.r_[(1 - t) * weights, lam * ones] for t, lam in pairs])
    slack, n_free = sparse.eye(A.shape[0]), A.shape[1]
    order = _ordering(problem)
    result = linprog(
        np.r_[np.zeros(n_free), above, below],
        A_ub=sparse.hstack(
            [order, sparse.csr_matrix((order.shape[0], 2 * len(above)))]
        ),
        b_ub=np.zeros(order.shape[0]),
        A_eq=sparse.hstack([A, slack, -slack]),
        b_eq=np.tile(np.r_[y, 0 * ones], J),
        bounds=[(None, None)] * n_free + [(0, None)] * (2 * len(above)),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    assert result.status == 0, result.message
    return result.fun


def clarabel_trend(problem):
    """Solve a problem with a quadratic part, in epigraph form."""
    y, weights, pick, D = _parts(problem)
    J, n = len(problem.quantiles), problem.n
    pull = np.zeros(n) if problem.pull is None else problem.pull
    linear = np.zeros((J, n)) if problem.pull is None else -pull * problem.anchor.T
    levels = np.full((J, D.shape[0]), 0.5)
    costs, rows, b = 2 * problem.lam[:, None] + 0 * levels, D, np.zeros(D.shape[0])
    if problem.squared:
        pull, linear = pull + pick.T @ weights, linear - pick.T @ (weights * y)
    else:
        levels = np.hstack([levels, np.repeat(problem.quantiles[:, None], len(y), 1)])
        costs = np.hstack([costs, np.tile(weights, (J, 1))])
        rows, b = sparse.vstack([D, pick]), np.r_[b, y]
    A, b, tau = sparse.kron(sparse.eye(J), rows), np.tile(b, J), levels.ravel()
    slack, order = sparse.eye(len(b)), _ordering(problem)
    G = sparse.bmat(
        [
            [-sparse.diags(tau) @ A, -slack],
            [sparse.diags(1 - tau) @ A, -slack],
            [order, sparse.csr_matrix((order.shape[0], len(b)))],
        ]
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.diags(np.r_[np.tile(pull, J), 0 * b])),
        np.r_[linear.ravel(), costs.ravel()],
        sparse.csc_matrix(G),
        np.r_[-tau * b, (1 - tau) * b, np.zeros(order.shape[0])],
        [clarabel.NonnegativeConeT(G.shape[0])],
        settings,
    ).solve()
    return np.reshape(solution.x[: J * n], (J, n)).T


def _ordering(problem):
    """Rows that are at most zero when the trends do not cross."""
    J = len(problem.quantiles)
    pairs = (np.eye(J) - np.eye(J, k=1))[: J - 1 if problem.non_crossing else 0]
    return sparse.kron(sparse.csr_matrix(pairs), sparse.eye(problem.n), format="csr")
