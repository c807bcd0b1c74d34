"""Check the arguments that the function and the estimators share."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray

from .._fitting.parallel import Runner
from .._fitting.selection.criteria import CRITERIA
from .._solver import ENGINES, Solver, bytes_needed
from .scalars import check_flag, check_number, check_option

MAX_ORDER = 3
MAX_QUANTILES = 32
_OSQP_MEMORY_FACTOR = 12


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked arguments, with the quantiles in rising order."""

    quantiles: ndarray
    ranks: ndarray  # where each quantile, as given, stands among the sorted ones
    lam: ndarray  # NaN where it is to be chosen
    order: int
    non_crossing: bool
    criterion: str
    standardize: bool
    lam_grid: ndarray | None
    peak_width: Any  # its units depend on the positions
    solver: Solver

    def sort(self, by_quantile: ndarray) -> ndarray:
        """Reorder values from the caller's quantiles to the rising ones."""
        return by_quantile[np.argsort(self.ranks)]


def check_settings(arguments: Mapping[str, Any]) -> Settings:
    quantiles = check_quantiles(arguments["quantile"])
    sorter = np.argsort(quantiles)
    return Settings(
        quantiles=quantiles[sorter],
        ranks=np.argsort(sorter),
        lam=check_lam(arguments["lam"], len(quantiles))[sorter],
        order=check_order(arguments["order"]),
        non_crossing=check_flag(arguments["non_crossing"], "non_crossing"),
        criterion=check_option(arguments["criterion"], "criterion", CRITERIA),
        standardize=check_flag(arguments["standardize"], "standardize"),
        lam_grid=check_grid(arguments["lam_grid"]),
        peak_width=arguments["peak_width"],
        solver=check_solver(
            arguments["solver"], arguments["tol"], arguments["max_iter"]
        ),
    )


def check_quantile(value: Any, name: str = "quantile") -> float:
    return check_number(value, name, low=0, high=1, closed="neither")


def check_quantiles(value: Any) -> ndarray:
    items = as_list(value)
    if not 1 <= len(items) <= MAX_QUANTILES:
        raise ValueError(
            f"quantile must hold 1 to {MAX_QUANTILES} values; got {len(items)}. "
            "Fit more in separate batches."
        )
    quantiles = np.array([check_quantile(item) for item in items])
    if len(np.unique(quantiles)) < len(quantiles):
        raise ValueError(f"quantile repeats a value: {quantiles}. Give each one once.")
    return quantiles


def check_lam(value: Any, n_quantiles: int) -> ndarray:
    """Return a lam for each quantile, or NaN for "auto"."""
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"lam must be 'auto' or a number >= 0; got {value!r}.")
        return np.full(n_quantiles, np.nan)
    lam = [check_number(item, "lam", low=0) for item in as_list(value)]
    if len(lam) not in (1, n_quantiles):
        raise ValueError(
            f"lam must be one number, or one per quantile ({n_quantiles}); got "
            f"{len(lam)}. To search among several, pass them as lam_grid."
        )
    return np.full(n_quantiles, lam)


def check_grid(value: Any) -> ndarray | None:
    if value is None:
        return None
    grid = [check_number(item, "lam_grid", low=0) for item in as_list(value)]
    if not grid:
        raise ValueError(
            "lam_grid is empty. Give some values, or None for the default."
        )
    return np.array(grid)


def check_order(value: Any) -> int:
    return check_number(value, "order", low=0, high=MAX_ORDER, integer=True)


def check_solver(engine: Any, tol: Any = None, max_iter: Any = None) -> Solver:
    if tol is not None:
        tol = check_number(tol, "tol", low=0, high=1, closed="neither")
    if max_iter is not None:
        max_iter = check_number(max_iter, "max_iter", low=1, integer=True)
    return Solver(check_option(engine, "solver", ENGINES), tol, max_iter)


def check_runner(n_jobs: Any, verbose: Any) -> Runner:
    if n_jobs is not None:
        n_jobs = check_number(n_jobs, "n_jobs", integer=True)
    return Runner(n_jobs, bool(verbose))


def check_memory(n: int, n_quantiles: int, order: int, solver: Solver) -> None:
    """Refuse a solve that could not fit in this computer's memory."""
    needed = bytes_needed(n, n_quantiles, order)
    needed *= _OSQP_MEMORY_FACTOR if solver.engine == "osqp" else 1
    if needed > (installed := _installed_memory()):
        raise ValueError(
            f"Solving {n:,} readings at once needs about {needed / 1e9:.0f} GB of "
            f"memory, and there are {installed / 1e9:.0f} GB. Solve shorter windows: "
            "use WindowedQuantileTrendFilter, or BaselineDetrender(window_size='auto')."
        )


def as_list(value: Any) -> list:
    """Treat one value as a list of one."""
    return np.ravel(np.array(value, object)).tolist()


def _installed_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say
        return 64e9
