"""One column of positions and its readings, as a regressor poses and remembers them."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn.utils.validation import column_or_1d

from ..._baseline.layout import lay_out
from ..._solver import Problem, find_outliers
from ..input.positions import measure_from
from ..input.tables import as_floats, check_vector, check_weights
from ..messages import warn
from .training_data import Reference


@dataclass(frozen=True, eq=False)
class Sample:
    """The readings that count, posed as a problem, and their distinct positions."""

    problem: Problem
    positions: ndarray  # in the caller's units, or seconds from `origin`
    origin: Any
    rows: ndarray  # the row of X of each reading
    reference: Reference


@dataclass(frozen=True, eq=False)
class CurveRecord:
    """All that it takes to fit a regressor's curve again."""

    quantile: float
    squared: bool
    order: int
    solver: tuple  # the arguments of `Solver`
    lam: float = np.nan
    relax: float = 1.0
    noise: float = 0.0
    reference: Reference | None = None  # None until there is a fit

    def sample(self, column: Any, y: Any, weights: Any) -> Sample:
        """Pose readings at `column`, in the units of the fit if there was one."""
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        y = check_vector(column_or_1d(as_floats(y, "y"), warn=True), "y", len(column))
        origin = column.min() if isinstance(column, pd.Index) else None
        x = measure_from(origin, column)
        digest = hashlib.sha256(np.c_[x, y].data).hexdigest()
        if weights is None:
            weights = self._carried_weights(digest, len(y))
        weights = check_weights(weights, y.shape, "sample_weight")
        counted = self._counted(y, weights)
        layout = lay_out(x[counted])
        is_time, fitted = origin is not None, self.reference or Reference()
        lam = self.lam * fitted.lam_factor(layout.step, is_time, self.order)
        used = None if weights is None else weights[counted]
        problem = layout.pose(y[counted], used, self.quantile, lam, self.order)
        problem = replace(problem, squared=self.squared)
        reference = Reference(np.array([layout.step]), is_time, digest=digest)
        if weights is not None:
            unit = weights[counted].mean(keepdims=True)
            reference = replace(reference, weights=weights.copy(), unit_weights=unit)
        rows = layout.arrange(np.flatnonzero(counted))
        return Sample(problem, np.unique(x[counted]), origin, rows, reference)

    def as_plain(self) -> dict[str, Any]:
        return vars(self) | {"reference": dict(vars(self.reference))}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "CurveRecord":
        return replace(cls(**plain), reference=Reference(**plain["reference"]))

    def _carried_weights(self, digest: str, n: int) -> ndarray | None:
        fitted = self.reference
        if fitted is None or fitted.weights is None or fitted.unit_weights is None:
            return None
        if fitted.digest == digest:
            return fitted.weights
        if np.ptp(fitted.weights):
            warn(
                "fit was given sample_weight, which cannot be carried over to other "
                "readings. Pass it here too; without it these all get its mean."
            )
        return np.full(n, fitted.unit_weights)

    def _counted(self, y: ndarray, weights: ndarray | None) -> ndarray:
        counted = ~np.isnan(y) if weights is None else ~np.isnan(y) & (weights > 0)
        if not counted.any():
            raise ValueError("y has no readings: each is NaN or has zero weight.")
        outliers = find_outliers(np.where(counted, y, np.nan)) if self.squared else None
        if outliers is not None:
            row = int(outliers.flags.argmax())
            raise ValueError(
                f"y is {y[row]:g} at entry {row}, over a million times further from "
                "its median than is typical, which swamps a least-squares fit. "
                "Replace such values with NaN, or use loss='quantile'."
            )
        return counted
