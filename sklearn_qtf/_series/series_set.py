"""The caller's data as a set of series on shared positions."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn.exceptions import ConvergenceWarning

from .._fitting.layout import Layout, lay_out
from .._fitting.parallel import Runner
from .._fitting.windows.solver import WindowedSolution
from .._solver import Problem, Solution
from .positions import Positions, resolve_positions, to_length
from .tables import axis_labels, check_weights

_Result = TypeVar("_Result")
_READINGS_PER_BATCH = 30_000  # enough work to hide what joblib spends on each task


@dataclass(frozen=True, eq=False)
class SeriesSet:
    """Checked readings, with one series to a row, in the caller's order."""

    values: ndarray
    weights: ndarray | None  # of the same shape
    positions: Positions | None  # None for 0, 1, 2, ...
    layout: Layout
    axis: int
    names: pd.Index

    def __len__(self) -> int:
        return len(self.values)

    def problem(self, i: int, **fields: Any) -> Problem:
        """Pose series `i` with the given quantiles, lam, order and so on."""
        layout, weights = self.layout, self.weights
        return Problem(
            y=layout.arrange(self.values[i]),
            x=layout.x,
            node=layout.node,
            weights=None if weights is None else layout.arrange(weights[i]),
            **fields,
        )

    def in_steps(self, length: Any, name: str) -> float:
        """Convert a length in the units of the positions, or a duration."""
        is_time = self.positions is not None and self.positions.is_time
        return to_length(length, is_time, name) / self.layout.step

    def usable(self) -> list[int]:
        """List the series that have readings, and warn about the others."""
        counted = ~np.isnan(self.values)
        if self.weights is not None:
            counted &= self.weights > 0
        usable = counted.any(axis=1)
        if not usable.all():
            warnings.warn(
                f"{self.describe(np.flatnonzero(~usable).tolist())} of X: no readings, "
                "so the result there is NaN.",
                stacklevel=4,
            )
        return np.flatnonzero(usable).tolist()

    def describe(self, indices: Sequence[int]) -> str:
        """Name some series for a message."""
        shown = ", ".join(map(repr, self.names[list(indices[:5])].tolist()))
        more = f" and {len(indices) - 5} more" if len(indices) > 5 else ""
        return f"{('Column', 'Row')[self.axis]}{'s' * (len(indices) > 1)} {shown}{more}"

    def each(
        self,
        task: Callable[..., _Result],
        indices: Sequence[int],
        arguments: Callable[[int], tuple],
        runner: Runner,
    ) -> Iterator[tuple[int, _Result]]:
        """Yield each index with the result of its task."""
        batch = min(_READINGS_PER_BATCH // self.values.shape[1], len(indices) // 8) + 1
        results = runner.map(
            task, map(arguments, indices), len(indices), "Series", batch
        )
        return zip(indices, results, strict=True)


def gather_series(
    X: Any, table: ndarray, axis: int, positions: Any, weights: Any
) -> SeriesSet:
    """Cut `table`, the checked form of X, into the series that run along `axis`."""
    values = table if axis else table.T
    weights = check_weights(weights, table.shape, axis=axis)
    if weights is not None:
        weights = np.broadcast_to(weights if axis else weights.T, values.shape)
    labels, names = axis_labels(X, axis), axis_labels(X, 1 - axis)
    located, layout = None, Layout()
    if positions is not None or has_labels(labels):
        located = resolve_positions(positions, labels, values.shape[1])
        layout = lay_out(located.values)
    names = pd.RangeIndex(len(values)) if names is None else names
    return SeriesSet(values, weights, located, layout, axis, names)


def has_labels(labels: pd.Index | None) -> bool:
    """Tell labels of the caller's own from none, or pandas' default."""
    if isinstance(labels, pd.RangeIndex):
        return (labels.start, labels.step) != (0, 1)
    return labels is not None


def warn_unconverged(subject: str, fit: Solution) -> None:
    """Say how far `fit` fell short, and what to change."""
    detail, remedy = f"{fit.n_iter} iterations", "tol"
    if isinstance(fit, WindowedSolution) and len(fit.residuals):
        primal, dual = fit.residuals[-1]
        detail = (
            f"{fit.n_iter} rounds, with primal residual {primal:.2g}, dual residual "
            f"{dual:.2g}"
        )
        remedy = "overlap, eps_abs or eps_rel"
    warnings.warn(
        f"{subject} did not converge: it stopped after {detail} and a relative gap of "
        f"{fit.gap:.2g}. This is the best trend found. Raise max_iter, or raise "
        f"{remedy}.",
        ConvergenceWarning,
        stacklevel=4,
    )
