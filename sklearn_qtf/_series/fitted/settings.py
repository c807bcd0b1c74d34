"""Check the arguments that the function and the estimators share."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from ..._baseline.parallel import Runner
from ..._baseline.recentring import adjusted
from ..._baseline.recipe import Adjustment, Refinement
from ..._baseline.reweighting import SirQR
from ..._baseline.selection.criteria import CRITERIA
from ..._baseline.selection.search import AnySolver
from ..._solver import ENGINES, Solver, bytes_needed
from ..scalars import check_flag, check_number, check_option
from .window_settings import InSteps, Windowing

MAX_ORDER = 3  # higher differences are too ill-conditioned to solve
MAX_QUANTILES = 32  # a joint fit's memory grows with the square of their number
_OSQP_MEMORY_FACTOR = 12  # its sparse factors, over the native solver's banded ones
_BYTES_PER_RESULT = 40  # a trend, its jumps and its knots, apart and then joined


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked arguments, with the quantiles in rising order."""

    arguments: Mapping[str, Any]  # a copy of them as given
    quantiles: ndarray
    ranks: ndarray  # where each quantile, as given, stands among the sorted ones
    lam: ndarray  # NaN where it is to be chosen
    order: int
    solver: Solver
    non_crossing: bool = True
    criterion: str = "ebic"
    standardize: bool = True
    lam_grid: ndarray | None = None
    peak_width: Any = None  # its units depend on the positions
    windowing: Windowing | None = None
    reweighting: tuple[float, int] | None = None  # SirQR's threshold and most rounds
    mode: str | None = None  # how the first trend is taken out; None reports them all
    recenter: bool = False
    adjust: Adjustment = adjusted
    needs_whole_series: bool = False  # so that it cannot work on Dask's chunks
    learned: bool = False  # criterion="auto", with `criterion` where it has no evidence
    any_order: bool = False  # order="auto", with `order` where none is chosen
    stiffness: float = 1.0
    robust: bool = False
    plans: bool = False  # a stack's repairs are to be the same for all its rows
    bends: bool = False  # as in `Recipe`
    refine: Refinement | None = None
    breaks: pd.Index | None = None
    anchors: pd.Index | None = None  # the ends of the stretches, in pairs
    exclude: pd.Index | None = None
    bridges: bool = False  # as in `Recipe`

    @property
    def background(self) -> Any:
        return self.arguments.get("background")

    @property
    def has_stretches(self) -> bool:
        return self.anchors is not None or self.exclude is not None

    @property
    def kept(self) -> ndarray:
        """The ranks of the trends that are reported."""
        return self.ranks if self.mode is None else self.ranks[:1]

    def output_names(self, names: Any) -> Any:
        if len(self.kept) == 1:
            return names
        given = self.quantiles[self.ranks]
        return np.array([f"{name}_q{q:.12g}" for name in names for q in given], object)

    def check_length(self, length: int) -> None:
        """Refuse series too long to solve whole."""
        if self.windowing is None:
            self._check_memory(length)

    def solver_for(self, in_steps: InSteps, length: int) -> AnySolver:
        if self.reweighting is not None:
            return SirQR(self.solver, *self.reweighting)
        if self.windowing is None:
            return self.solver
        solver = self.windowing.solver(in_steps, self.solver, self.order)
        self._check_memory(min(solver.size or 0, length))
        return solver

    def _check_memory(self, n: int) -> None:
        J = len(self.quantiles)
        check_memory(n, J, self.order, self.solver, joint=self.non_crossing)


def check_settings(arguments: Mapping[str, Any], **instead: Any) -> Settings:
    """Check a filter's arguments, or others that are to count `instead` of them."""
    given, arguments = copy.deepcopy(dict(arguments)), {**arguments, **instead}
    quantiles = check_quantiles(arguments["quantile"])
    sorter = np.argsort(quantiles)
    return Settings(
        arguments=given,
        quantiles=quantiles[sorter],
        ranks=np.argsort(sorter),
        lam=check_lam(arguments["lam"], len(quantiles))[sorter],
        order=check_order(arguments["order"]),
        non_crossing=check_flag(arguments["non_crossing"], "non_crossing"),
        criterion=check_option(arguments["criterion"], "criterion", CRITERIA),
        standardize=check_flag(arguments["standardize"], "standardize"),
        lam_grid=check_grid(arguments["lam_grid"]),
        peak_width=arguments["peak_width"],
        breaks=check_breaks(arguments.get("breaks")),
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


def check_breaks(value: Any) -> pd.Index | None:
    if value is None or not np.size(value):
        return None
    breaks = pd.Index(value if np.ndim(value) else [value])
    if breaks.hasnans:
        raise ValueError("breaks must be positions; got a missing value.")
    return breaks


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


def check_memory(
    n: int, n_quantiles: int, order: int, solver: Solver, joint: bool = True
) -> None:
    """Refuse a solve that could not fit in this computer's memory."""
    needed = bytes_needed(n, n_quantiles if joint else 1, order)
    needed *= _OSQP_MEMORY_FACTOR if solver.uses_osqp else 1
    needed += 0 if joint else _BYTES_PER_RESULT * n * n_quantiles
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
