"""The arguments and attributes of a fit in windows."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._baseline.windows.consensus import Rule
from ..._baseline.windows.solver import WindowedSolver
from ..._solver import Solver
from ..input.positions import to_length
from ..scalars import check_number

InSteps = Callable[[Any, str], float]  # converts a named length or duration


@dataclass(frozen=True)
class Windowing:
    """The window arguments as given; durations need the positions to make sense."""

    window_size: Any
    overlap: Any
    gamma: Any = "auto"
    eps_abs: Any = Rule.eps_abs
    eps_rel: Any = Rule.eps_rel

    def solver(self, in_steps: InSteps, solver: Solver, order: int) -> WindowedSolver:
        size = _count(self.window_size, "window_size", in_steps)
        overlap = _count(self.overlap, "overlap", in_steps)
        _check_geometry(size, overlap, order)
        gamma = None
        if not _is_auto(self.gamma):
            gamma = check_number(self.gamma, "gamma", low=0, closed="neither")
        rule = Rule(
            gamma,
            check_number(self.eps_abs, "eps_abs", low=0),
            check_number(self.eps_rel, "eps_rel", low=0),
            solver.max_iter or Rule.max_rounds,
        )
        return WindowedSolver(solver, size, overlap, rule)

    @staticmethod
    def report(fits: list[Any]) -> dict[str, Any]:
        """Return the attributes that describe the fit which took the most rounds."""
        windows, residuals = np.empty((0, 2), int), np.empty((0, 2))
        if fits:
            slowest = max(fits, key=lambda fit: len(fit.residuals))
            windows, residuals = slowest.windows, slowest.residuals
        return {
            "windows_": windows,
            "primal_residuals_": residuals[:, 0],
            "dual_residuals_": residuals[:, 1],
        }


def check_idle_overlap(overlap: Any) -> None:
    """Without windows it has no use, but nonsense is still refused."""
    _count(overlap, "overlap", lambda value, name: to_length(value, True, name))


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _count(value: Any, name: str, in_steps: InSteps) -> int | None:
    if _is_auto(value):
        return None
    if isinstance(value, Real) and not isinstance(value, np.timedelta64):
        return check_number(value, name, low=0, integer=True)
    return round(in_steps(value, name))


def _check_geometry(size: int | None, overlap: int | None, order: int) -> None:
    least = 2 * (order + 1)
    if overlap is not None and overlap < least:
        raise ValueError(
            f"overlap must span at least {least} positions to join pieces of order "
            f"{order}; got {overlap}. Raise it, or leave it at 'auto'."
        )
    if size is not None and size < 3 * least and overlap is None:
        raise ValueError(
            f"window_size must span at least {3 * least} positions; got {size}. Raise "
            "it, or leave it at 'auto'."
        )
    if size is not None and overlap is not None and 2 * overlap > size:
        raise ValueError(
            f"overlap ({overlap} positions) must be at most half of window_size "
            f"({size}). Lower overlap or raise window_size."
        )
