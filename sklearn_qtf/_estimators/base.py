"""What every transformer of series shares: its record, its output and its tags."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._series.axes import choose_axis
from .._series.batch import Batch
from .._series.learning import Learned, learn, pose
from .._series.record import Record
from .._series.settings import Settings, check_runner
from .._series.tables import axis_labels
from .features import check_table
from .pickles import restore_transformer


class SeriesTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Base of the transformers whose columns, or rows, are series.

    A subclass supplies `_check_arguments`. `fit` turns the arguments into a `Record`;
    of the arguments, later calls read only `n_jobs` and `verbose`.
    """

    axis: int | str
    n_jobs: int | None
    verbose: bool
    _record: Record
    _unreported: tuple[str, ...] = ("repairs_",)

    def fit(
        self, X: Any, y: Any = None, positions: Any = None, weights: Any = None
    ) -> Any:
        """Settle the axis and learn what later calls need.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The series, as columns or as rows (see `axis`). NaN marks a missing reading.
        y : None
            Ignored.
        positions : array-like of shape (length,), optional
            Numbers or times, in any order and possibly repeated. By default the labels
            along the series if they are times or monotonic numbers, else
            0, 1, 2, ... When rows are series, these serve every later call too.
        weights : array-like of shape (length,) or that of X, optional
            Multiply the loss of each reading. Zero leaves a reading out.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, positions, weights)
        return self

    def transform(self, X: Any, positions: Any = None, weights: Any = None) -> Any:
        """Solve for X, with what `fit` learned.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Series with the columns seen in `fit`, and any number of rows.
        positions, weights : array-like, optional
            As in `fit`. They default to those given there if X is the same data, or if
            they describe the columns of a stack.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            One row for each row of X.
        """
        batch = batch_for(self, X, positions, weights)
        return batch.output(batch.trends())

    def fit_transform(
        self, X: Any, y: Any = None, positions: Any = None, weights: Any = None
    ) -> Any:
        """Fit to X and transform it, solving each series only once.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The series.
        y : None
            Ignored.
        positions, weights : array-like, optional
            As in `fit`.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            As from `transform`.
        """
        learned, trends = self._fit(X, positions, weights)
        return learned.batch.output(
            learned.trends() if trends is None else trends.copy()
        )

    def get_feature_names_out(self, input_features: Any = None) -> ndarray:
        """Return the names of the output's columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names for the input's columns; by default those seen in `fit`.

        Returns
        -------
        ndarray of object
            The input's own labels, also if they are numbers such as wavelengths;
            each followed by its quantile if there are several.
        """
        names, record = super().get_feature_names_out(input_features), record_of(self)
        if input_features is None and record.columns is not None:
            names = record.columns.to_numpy(dtype=object, copy=True)
            if self._container() == "polars":
                names = np.array([str(name) for name in names], object)
            elif self._container() == "pandas" and not hasattr(
                self, "feature_names_in_"
            ):
                names = record.columns  # an array would lose their type and levels
        return record.settings.output_names(names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_record")

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_record" in state:
            state["_record"] = self._record.as_plain()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = type(self)().get_params()
        super().__setstate__(
            restore_transformer(state, defaults, self._check_arguments)
        )

    @classmethod
    def _check_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        raise NotImplementedError

    def _fit(
        self, X: Any, positions: Any, weights: Any
    ) -> tuple[Learned, ndarray | None]:
        """Set the fitted state; also return the trends, if that took them all."""
        for name in "_record", "trend_":  # a refit that fails leaves it unfitted
            self.__dict__.pop(name, None)
        settings = settings_of(self)
        shape: Any = getattr(X, "shape", ())
        if len(shape) == 2:  # before anything is copied
            axis = choose_axis(self.axis, axis_labels(X, 0), shape[1])
            settings.check_length(shape[axis])
        table = check_table(self, X, reset=True)
        runner = check_runner(self.n_jobs, self.verbose)
        batch = pose(table, settings, runner, positions, weights)
        learned, trends = learn(table, batch, positions is not None), None
        for name, value in learned.report().items():
            if name not in self._unreported:
                setattr(self, name, value)
        if learned.record.axis == 0:
            trends = learned.trends()
            self.trend_ = batch.series.as_table(trends)
        self._record = learned.record
        return learned, trends

    def _container(self) -> str:
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        return wanted or get_config()["transform_output"]


class TrendEstimator(SeriesTransformer):
    """Base of the estimators that choose lam and fit quantile trends."""

    def score(
        self, X: Any, y: Any = None, positions: Any = None, weights: Any = None
    ) -> float:
        """Return minus the eBIC of X at `lam_`, summed over series and quantiles.

        Each trend is charged for its polynomial as well as its knots, so that scores
        of different orders compare fairly.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Series with the columns seen in `fit`, and any number of rows.
        y : None
            Ignored.
        positions, weights : array-like, optional
            As in `transform`.

        Returns
        -------
        float
            Greater is better.
        """
        return -batch_for(self, X, positions, weights).criterion("ebic")


class Detrender(SeriesTransformer):
    """A transformer that takes a baseline out of each series."""

    def baseline(self, X: Any, positions: Any = None, weights: Any = None) -> Any:
        """Return the baseline that `transform` would take out of X.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Series with the columns seen in `fit`, and any number of rows.
        positions, weights : array-like, optional
            As in `transform`.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            Of the shape of X, and filled in where readings are missing.
        """
        batch = batch_for(self, X, positions, weights)
        baselines = batch.series.as_table(batch.trends())
        return in_container(
            baselines, X, self.get_feature_names_out(), self._container()
        )


def in_container(values: ndarray, X: Any, names: Any, container: str) -> Any:
    """Dress an output as `set_output` does, which itself serves only `transform`."""
    if container == "polars":
        import polars

        return polars.DataFrame(values, schema=list(names), orient="row")
    if container == "pandas":
        return pd.DataFrame(values, axis_labels(X, 0), names, copy=False)
    return values


def settings_of(estimator: SeriesTransformer) -> Settings:
    """Return the settings of the fit, or else those that a fit would have."""
    if estimator.__sklearn_is_fitted__():
        return estimator._record.settings
    return estimator._check_arguments(estimator.get_params())


def record_of(estimator: SeriesTransformer) -> Record:
    check_is_fitted(estimator)
    return estimator._record


def batch_for(
    estimator: SeriesTransformer, X: Any, positions: Any, weights: Any
) -> Batch:
    """Pose the series of X as the fit's record says, for any later call."""
    record = record_of(estimator)
    if len(shape := getattr(X, "shape", ())) == 2:  # before anything is copied
        record.settings.check_length(shape[record.axis])
    series = record.gather(check_table(estimator, X, reset=False), positions, weights)
    return record.batch(series, check_runner(estimator.n_jobs, estimator.verbose))
