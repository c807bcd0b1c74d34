"""Warnings, which only this layer and those above it give."""

import inspect
import os
import warnings
from pathlib import Path

import sklearn
from sklearn.exceptions import ConvergenceWarning

from .._baseline.reweighting import ReweightedSolution
from .._baseline.selection.search import Selection
from .._baseline.windows.solver import WindowedSolution
from .._solver import Solution

# scikit-learn wraps `transform`, and a Pipeline stands between it and its caller.
_LIBRARIES = (
    f"{Path(__file__).parents[1]}{os.sep}",
    f"{Path(sklearn.__file__).parent}{os.sep}",
)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the line of the caller's own code."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unconverged(subject: str, fit: Solution) -> None:
    """Say how far `fit` fell short, and what to change."""
    warn(f"{subject} did not converge{_shortfall(fit)}", ConvergenceWarning)


def _shortfall(fit: Solution) -> str:
    if fit.swamped:
        return (
            ": the trend follows readings so far from the rest, such as fill values, "
            "that no digits are left for the others. Replace them with NaN."
        )
    if isinstance(fit, ReweightedSolution):
        return (
            f" in {fit.n_iter} fits: a relative gap of {fit.gap:.2g} remains between "
            "the baseline and readings under it. Raise max_iter."
        )
    detail, remedy = f"{fit.n_iter} iterations", "tol"
    if isinstance(fit, WindowedSolution) and len(fit.residuals):
        primal, dual = fit.residuals[-1]
        detail = (
            f"{fit.n_iter} rounds, with primal residual {primal:.2g}, dual residual "
            f"{dual:.2g}"
        )
        remedy = "overlap, eps_abs or eps_rel"
    return (
        f": it stopped after {detail} and a relative gap of {fit.gap:.2g}. This is the "
        f"best trend found. Raise max_iter, or raise {remedy}."
    )


def warn_about(selection: Selection, subject: str) -> None:
    if selection.at_grid_end.any():
        warn(
            f"{subject}: the best lam, {selection.lam[selection.at_grid_end][0]:g}, is "
            "at an end of lam_grid. Widen the grid, or leave it at None."
        )
    if not selection.converged:
        warn(
            f"{subject}: some fits in the search for lam did not converge, so the "
            "choice may be off. Raise max_iter, or raise tol.",
            ConvergenceWarning,
        )
