"""Trend filtering as a regressor on one column of positions."""

from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted

from .._baseline.selection.regression import Tuner, interleaved_splits, relaxed
from .._baseline.selection.search import Search, Selection
from .._docstrings import with_shared_passages
from .._noise import noise_level
from .._series.fitted import settings
from .._series.fitted.curves import CurveRecord, Sample
from .._series.fitted.record import with_plain_record
from .._series.fitted.reports import selection_table
from .._series.fitted.training_data import Reference
from .._series.input.positions import as_times
from .._series.input.tables import axis_labels
from .._series.messages import warn_about, warn_unconverged
from .._series.scalars import check_flag, check_number, check_option
from .._solver import Solver, with_outliers_clipped
from .curve import curve_of
from .features import check_table

_LOSSES = ("squared_error", "quantile")


@with_shared_passages
class TrendFilterRegressor(RegressorMixin, BaseEstimator):
    """Fit a piecewise polynomial whose knots adapt to the data.

    It minimises ``0.5 * sum(weights * (y - curve)**2) + lam * sum(abs(jumps))``, or the
    same with the check loss (Tibshirani, 2014; Politsch et al., 2019). Unlike a
    smoothing spline it can be smooth in one place and sharp in another. See
    :doc:`/regression`.

    Parameters
    ----------
    order : {0, 1, 2, 3}, default=2
        The degree of the polynomial pieces.
    lam : "auto" or float, default="auto"
        The weight of the penalty, with positions counted in median steps. Under squared
        error it has the units of ``weights * y``.
    loss : {"squared_error", "quantile"}, default="squared_error"
        Whether to follow the mean or a quantile.
    quantile : float, default=0.5
        The quantile, under that loss.
    criterion : {"auto", "sure", "cv", "ebic"}, default="auto"
        What the automatic lam minimises. "auto" is Stein's unbiased risk estimate under
        squared error, and the eBIC under the quantile loss.
    cv : int, splitter or iterable of splits, default=10
        The folds for ``criterion="cv"`` and ``relax="cv"``. A number deals the sorted
        positions out in turn.
    relax : None, float in [0, 1] or "cv", default=None
        The share of the penalised fit in a blend with the unpenalised fit on the same
        knots: 1, like None, is the plain fit, and 0 undoes all its shrinkage.
    %(solver)s
    inverse_variance : bool, default=False
        Whether `sample_weight` is one over the variance of each reading. If not, the
        noise level is estimated robustly from differences of the readings.
    one_se : bool, default=False
        With ``criterion="cv"``, take the largest lam within one standard error of the
        best.
    lam_grid : array-like of float, optional
        The values to try, all of them. By default they double from a fraction of the
        noise to the lam that leaves one polynomial, and are tried from coarse to fine.
    %(stopping)s
    n_jobs : int, optional
        How many folds to solve at once.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    curve_ : TrendCurve
        The fit in compact form, which can be saved as JSON.
    knots_ : ndarray, or an index of times
        The positions where the pieces meet.
    df_ : int
        The degrees of freedom: the knots, plus ``order + 1``.
    lam_, relax_ : float
        The values used; `relax_` is 1 without relaxation.
    noise_ : float
        The standard deviation of a reading of weight 1.
    selection_results_ : dict of ndarray
        A table of the search, as for :class:`QuantileTrendFilter`.
    dual_gap_ : float
        The relative duality gap of the penalised fit.
    n_iter_ : int
        The solver's iterations.
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of shape (1,)
        The name of the column, if it is a string.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qtf import TrendFilterRegressor
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(-1, 1, 500)
    >>> y = abs(x) + rng.normal(0, 0.02, 500)
    >>> model = TrendFilterRegressor(order=1).fit(x[:, None], y)
    >>> model.predict([[-0.5], [0.5]], derivative=1).round(1).tolist()
    [-1.0, 1.0]
    """

    def __init__(
        self,
        order: int = 2,
        *,
        lam: float | str = "auto",
        loss: str = "squared_error",
        quantile: float = 0.5,
        criterion: str = "auto",
        cv: Any = 10,
        relax: float | str | None = None,
        solver: str = "auto",
        inverse_variance: bool = False,
        one_se: bool = False,
        lam_grid: ArrayLike | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.lam = lam
        self.loss = loss
        self.quantile = quantile
        self.criterion = criterion
        self.cv = cv
        self.relax = relax
        self.solver = solver
        self.inverse_variance = inverse_variance
        self.one_se = one_se
        self.lam_grid = lam_grid
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the curve.

        Parameters
        ----------
        X : array-like of shape (n, 1)
            The positions: numbers or times, in any order and possibly repeated.
        y : array-like of shape (n,)
            The readings. Missing ones are left out.
        sample_weight : array-like of shape (n,), optional
            Multiply the loss of each reading. Zero leaves a reading out.

        Returns
        -------
        self
            The fitted regressor.
        """
        self.__dict__.pop("_record", None)
        criterion, relax, record = self._criterion(), self._relax(), self._draft()
        solver = Solver(*record.solver)
        settings.check_memory(getattr(X, "shape", [0])[0], 1, record.order, solver)
        sample = record.sample(self._column(X, reset=True), y, sample_weight)
        problem = sample.problem
        known_noise = check_flag(self.inverse_variance, "inverse_variance")
        if known_noise and sample_weight is None:
            raise ValueError("inverse_variance=True needs sample_weight in fit.")
        self.noise_ = (
            1.0 if known_noise else noise_level(with_outliers_clipped(problem))
        )
        uses_folds = criterion == "cv" or relax is None
        splits = self._splits(sample, X, y) if uses_folds else []
        runner = settings.check_runner(self.n_jobs, self.verbose)
        tuner = Tuner(
            with_outliers_clipped(problem), solver, runner, self.noise_, splits
        )
        selections = {}
        if np.isnan(problem.lam[0]):
            selections[0] = self._select(tuner, criterion)
            problem = problem.with_lam(selections[0].lam)
        self.relax_ = (
            tuner.choose_relax(with_outliers_clipped(problem))
            if relax is None
            else relax
        )
        fit = relaxed(problem, solver, solver.fresh()(problem), self.relax_)
        if not fit.converged:
            warn_unconverged("The fit", fit)
        self.lam_ = float(problem.lam[0])
        self.curve_ = curve_of(sample, fit, solver.is_exact)
        self.knots_ = self.curve_.knots
        self.df_ = min(int(fit.n_knots[0]) + problem.order + 1, problem.n)
        self.selection_results_ = selection_table(selections, problem.quantiles, [0])
        self.dual_gap_, self.n_iter_ = fit.gap, fit.n_iter
        self._record = self._completed(record, sample.reference)
        return self

    def predict(self, X: Any, derivative: int = 0) -> ndarray:
        """Evaluate the curve. Beyond the data it follows the tangent at the nearer end.

        Parameters
        ----------
        X : array-like of shape (n, 1)
            Any positions, of the kind seen in `fit`.
        derivative : int, default=0
            Which derivative to return: per unit of position, or per second for times.

        Returns
        -------
        ndarray of shape (n,)
            The values.
        """
        check_is_fitted(self, "_record")
        return self.curve_(self._column(X, reset=False), derivative)

    def __getstate__(self) -> dict[str, Any]:
        return with_plain_record(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_record" in state:
            self._record = CurveRecord.from_plain(state["_record"])
        elif "curve_" in state:  # release 0.1.0, which kept neither step nor weights
            self._record = self._completed(self._draft(), Reference())

    def _draft(self) -> CurveRecord:
        solver = settings.check_solver(self.solver, self.tol, self.max_iter)
        return CurveRecord(
            quantile=settings.check_quantile(self.quantile),
            squared=self.loss == "squared_error",
            order=settings.check_order(self.order),
            solver=(solver.engine, solver.tol, solver.max_iter),
            lam=settings.check_lam(self.lam, 1)[0],
        )

    def _completed(self, draft: CurveRecord, reference: Reference) -> CurveRecord:
        record = replace(draft, lam=self.lam_, relax=self.relax_, noise=self.noise_)
        return replace(record, reference=reference)

    def _criterion(self) -> str:
        squared = check_option(self.loss, "loss", _LOSSES) == "squared_error"
        name = check_option(self.criterion, "criterion", ("auto", "sure", "cv", "ebic"))
        if name == "sure" and not squared:
            raise ValueError(
                "criterion='sure' needs squared error. Use 'ebic' or 'cv'."
            )
        if check_flag(self.one_se, "one_se") and name != "cv":
            raise ValueError("one_se=True needs criterion='cv'.")
        return name if name != "auto" else "sure" if squared else "ebic"

    def _relax(self) -> float | None:
        """Return the share of the penalised fit, or None if it is to be chosen."""
        if isinstance(self.relax, str):
            check_option(self.relax, "relax", ("cv", "auto"))
            return None
        share = 1 if self.relax is None else self.relax
        return check_number(share, "relax", low=0, high=1)

    def _splits(self, sample: Sample, X: Any, y: Any) -> list[tuple[ndarray, ndarray]]:
        if isinstance(self.cv, Real):
            n_folds = check_number(self.cv, "cv", low=2, integer=True)
            return interleaved_splits(sample.problem, n_folds)
        splits = [
            (np.isin(sample.rows, train), np.isin(sample.rows, test))
            for train, test in check_cv(self.cv).split(X, y)
        ]
        if not all(train.any() for train, _ in splits):
            raise ValueError(
                "cv leaves a training set without readings. Use an integer."
            )
        return splits

    def _select(self, tuner: Tuner, criterion: str) -> Selection:
        grid = settings.check_grid(self.lam_grid)
        if criterion == "ebic" and not tuner.problem.squared:
            search = Search(grid=grid)
            selection, _ = search([tuner.problem], tuner.solver, tuner.runner)
        else:
            selection = tuner.choose_lam(criterion, grid, self.one_se)
        warn_about(selection, "The search")
        return selection

    def _column(self, X: Any, reset: bool) -> Any:
        """Return the one column of X: an array of numbers, or an index of times."""
        shape, names = getattr(X, "shape", None), axis_labels(X, 1)
        if shape is not None and shape[1:] == (1,) and (times := _times(X)) is not None:
            check_table(self, pd.DataFrame([[0]], columns=names), reset=reset)
            return times
        table = check_table(self, X, reset=reset).values
        if table.shape[1] != 1:
            raise ValueError(
                f"X must be one column of positions; got {table.shape[1]} columns. "
                "Select one, or use QuantileTrendFilter to treat each as a series."
            )
        if np.isnan(table).any():
            raise ValueError("X contains NaN. Drop the rows whose position is unknown.")
        return table[:, 0]


def recall(
    model: TrendFilterRegressor, X: Any, y: Any, weights: Any
) -> tuple[CurveRecord, Any, Sample]:
    """Return the record of a fit, the column of X, and the data posed as it was."""
    column = model._column(X, reset=False)
    return model._record, column, model._record.sample(column, y, weights)


def _times(X: Any) -> pd.Index | None:
    column = X.iloc[:, 0] if isinstance(X, pd.DataFrame) else np.asarray(X).ravel()
    return None if column.dtype.kind in "biufcSU" else as_times(pd.Index(column))
