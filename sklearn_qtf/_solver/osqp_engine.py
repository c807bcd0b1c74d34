"""The OSQP engine: first-order iterations in chain form, with or without a finish."""

import ctypes
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import osqp
from numpy import ndarray

from . import interior_point
from .certificate import NEAR_BOUND, certify
from .chain import Chain, Point
from .scaled import Iterate, Scaled

_DEFAULT_TOL = 1e-6  # when the interior point finishes the solve
_DEFAULT_TOL_ALONE = 1e-3  # first-order iterations gain further digits very slowly
_DEFAULT_MAX_ITER = 20_000  # OSQP need only find where knots can be
_DEFAULT_MAX_ITER_ALONE = 100_000  # it must also find their sizes
_BURST = 1000  # iterations between attempts to finish
_BARRED = 1e3  # multiplies lam where OSQP allows no knot, to keep those jumps zero
_SETTINGS = {
    "verbose": False,
    "scaling": 0,  # OSQP's equilibration would undo the chain's own
    "rho": 1.0,
    "adaptive_rho": False,  # one factorisation then serves every call
    "eps_abs": 1e-5,
    "eps_rel": 1e-5,
    "eps_prim_inf": 1e-30,  # the problem is always feasible and bounded
    "eps_dual_inf": 1e-30,
}


class OSQPEngine:
    """Solves a run of problems, keeping its factorisation and last iterate.

    Both carry over while only lam, the readings or the anchor change. Pickling keeps
    the iterate and drops the factorisation, which changes no later result.
    """

    def __init__(self) -> None:
        self._chain: Chain | None = None
        self._start: tuple[ndarray, ndarray] | None = None
        self._osqp: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_osqp": None}

    def solve(
        self, problem: Scaled, tol: float | None, max_iter: int | None
    ) -> Iterate:
        """Iterate until the exact fit on OSQP's support is optimal for all jumps.

        OSQP soon finds where knots can be, but would take millions of iterations to
        tell a knot from its neighbour, and its own polishing never succeeds here.
        """
        tol, max_iter = tol or _DEFAULT_TOL, max_iter or _DEFAULT_MAX_ITER
        self.load(problem)
        support = np.zeros((problem.n_jumps, len(problem.quantiles)), bool)
        n_iter = 0
        while True:
            point, used = self.iterate(min(_BURST, max_iter - n_iter))
            n_iter += max(used, 1)
            support |= abs(point.duals.T) > NEAR_BOUND
            result = _finish(problem, support, tol if tol < 1e-9 else None)
            converged = result.converged and result.gap <= tol
            if converged or n_iter >= max_iter:
                return replace(result, n_iter=n_iter, converged=converged)
            support |= abs(result.duals) > NEAR_BOUND

    def solve_alone(
        self, problem: Scaled, tol: float | None, max_iter: int | None
    ) -> Iterate:
        """Iterate until OSQP's own answer is proved to be within `tol` of optimal."""
        tol, max_iter = tol or _DEFAULT_TOL_ALONE, max_iter or _DEFAULT_MAX_ITER_ALONE
        self.load(problem)
        assert self._chain is not None
        self._osqp.update_settings(eps_abs=1e-14, eps_rel=1e-14)  # the gap decides
        n_iter, best = 0, None
        while True:
            burst = min(max(_BURST, n_iter // 4), max_iter - n_iter)
            point, used = self.iterate(burst)
            n_iter += max(used, 1)
            result = certify(self._chain, point)
            best = result if best is None or result.gap <= best.gap else best
            if best.gap <= tol or n_iter >= max_iter or used < burst:
                return replace(best, n_iter=n_iter, converged=best.gap <= tol)

    def load(self, problem: Scaled) -> None:
        """Make `problem` the one to iterate on."""
        lengths = 1.4 * problem.typical_length
        if self._chain is not None and _can_reuse(self._chain, problem, lengths):
            lengths = self._chain.lengths
        else:
            self._osqp = self._start = None
        self._chain = Chain(problem, lengths)
        q, lower, upper = self._chain.vectors()
        if self._osqp is None:
            P, A = self._chain.matrices()
            self._osqp = osqp.OSQP()
            self._osqp.setup(P, q, A, lower, upper, **_SETTINGS)
        else:
            self._osqp.update(q=q, l=lower, u=upper)

    def iterate(self, max_iter: int) -> tuple[Point, int]:
        """Run OSQP alone; return its iterate and the iterations taken."""
        assert self._chain is not None
        if self._start is not None:
            self._osqp.warm_start(*self._start)
        self._osqp.update_settings(max_iter=max_iter)
        with _handler_kept():
            result = self._osqp.solve(raise_error=False)
        if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:
            raise KeyboardInterrupt
        self._start = np.nan_to_num(result.x), np.nan_to_num(result.y)
        return self._chain.read(*self._start), int(result.info.iter)


def _can_reuse(chain: Chain, problem: Scaled, lengths: ndarray) -> bool:
    """Tell whether the matrices of `chain` also suit `problem`."""
    same = all(
        np.array_equal(getattr(chain.problem, name), getattr(problem, name))
        for name in ("order", "quantiles", "x", "node", "pull", "background")
    )
    same = same and len(chain.problem.weights) == len(problem.weights)
    return same and bool(abs(np.log2(lengths / chain.lengths)).max() <= 1)


def _finish(problem: Scaled, support: ndarray, tol: float | None) -> Iterate:
    """Solve exactly with jumps only on `support`, and bound the gap of the whole."""
    factor = np.where(support, 1.0, _BARRED)
    barred = replace(problem, jump_weights=problem.weighted(factor.T))
    result = interior_point.solve(barred, tol, None)
    duals = result.duals * factor
    # Dividing all duals by the worst excess makes them feasible for the whole problem.
    excess = abs(duals).max(initial=1.0)
    return replace(result, duals=duals, gap=1 - (1 - result.gap) / excess)


# Unlike `signal.signal`, these work on any thread.
_getsig = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
    ("PyOS_getsig", ctypes.pythonapi)
)
_setsig = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)
_lock = threading.Lock()
_saved: list[int | None] = []  # the first handler, once for each solve under way


@contextmanager
def _handler_kept() -> Iterator[None]:
    """Keep Ctrl-C working after OSQP has run on several threads.

    Each of its solves swaps the process's handler for its own and back. When solves
    overlap, the last to end may put back another's, and Python never hears it again.
    """
    with _lock:
        _saved.append(_saved[0] if _saved else _getsig(signal.SIGINT))
    try:
        yield
    finally:
        with _lock:
            handler = _saved.pop()
            if not _saved:
                _setsig(signal.SIGINT, handler)
