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

from .._fitting.parallel import Runner
from .._series.fitted.batch import Batch
from .._series.fitted.fit import Learned, learn, pose
from .._series.fitted.record import Record
from .._series.fitted.settings import Settings, check_runner
from .._series.fitted.training_data import Metadata, Reference
from .._series.input.axes import choose_axis
from .._series.input.tables import axis_labels
from .features import check_table
from .pickles import restore_transformer, with_plain_record


class RecordedTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Base of the transformers whose `fit` turns their arguments into a `Record`.

    A subclass supplies `_check_arguments`. Of the arguments, later calls read only
    `n_jobs` and `verbose`.
    """

    _record: Record
    _unreported: tuple[str, ...] = "repairs_", "order_"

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
        return with_plain_record(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = type(self)().get_params()
        super().__setstate__(
            restore_transformer(state, defaults, self._check_arguments)
        )

    @classmethod
    def _check_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        raise NotImplementedError

    def _pose(self, X: Any, metadata: Metadata) -> tuple[Batch, Reference, Any]:
        """Forget the last fit, and return the arguments of `learn`."""
        self.__dict__.pop("_record", None)
        settings, grouped = settings_of(self), metadata.groups is not None
        axis, shape = settings.arguments["axis"], tuple(getattr(X, "shape", ()))
        if len(shape) == 2 and not _is_long(X, metadata):  # before anything is copied
            settings.check_length(shape[choose_axis(axis, X, shape[1])])
        table = check_table(self, X, reset=True)
        axis = choose_axis(axis, X, table.values.shape[1], grouped)
        return *pose(table, axis, settings, runner_of(self), metadata), table.columns

    def _learn(self, batch: Batch, reference: Reference, columns: Any) -> Learned:
        """Set the public attributes. It is fitted only once `_record` is set too."""
        learned = learn(batch, reference, columns)
        for name, value in learned.report().items():
            if name not in self._unreported:
                setattr(self, name, value)
        return learned

    def _container(self) -> str:
        wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
        return wanted or get_config()["transform_output"]


class SeriesTransformer(RecordedTransformer):
    """Base of the transformers that solve each column, or row, whole."""

    axis: int | str

    def fit(
        self,
        X: Any,
        y: Any = None,
        positions: Any = None,
        weights: Any = None,
        groups: Any = None,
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
        groups : array-like of shape (n_rows,), optional
            An id for each row of a long table. The rows with one id, in any order, form
            a series with its own positions and lam. A MultiIndex needs none: its level
            of times, or else its last of numbers, gives the positions, and the others
            the ids.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, Metadata(positions, weights, groups))
        return self

    def transform(
        self, X: Any, positions: Any = None, weights: Any = None, groups: Any = None
    ) -> Any:
        """Solve for X, with what `fit` learned.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Series with the columns seen in `fit`, and any number of rows.
        positions, weights, groups : array-like, optional
            As in `fit`. They default to those given there if X is the same data, or if
            they describe the columns of a stack.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            One row for each row of X.
        """
        batch = batch_for(self, X, Metadata(positions, weights, groups))
        return batch.output(batch.trends())

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        positions: Any = None,
        weights: Any = None,
        groups: Any = None,
    ) -> Any:
        """Fit to X and transform it, solving each series only once.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The series.
        y : None
            Ignored.
        positions, weights, groups : array-like, optional
            As in `fit`.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            As from `transform`.
        """
        learned, trends = self._fit(X, Metadata(positions, weights, groups))
        return learned.batch.output(
            learned.trends() if trends is None else trends.copy()
        )

    def _fit(self, X: Any, metadata: Metadata) -> tuple[Learned, ndarray | None]:
        """Set the fitted state; also return the trends, if that took them all."""
        self.__dict__.pop("trend_", None)
        learned, trends = self._learn(*self._pose(X, metadata)), None
        if learned.record.axis == 0:
            trends = learned.trends()
            self.trend_ = learned.batch.series.as_table(trends)
        self._record = learned.record
        return learned, trends


class TrendEstimator(SeriesTransformer):
    """Base of the estimators that choose lam and fit quantile trends."""

    def score(
        self,
        X: Any,
        y: Any = None,
        positions: Any = None,
        weights: Any = None,
        groups: Any = None,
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
        positions, weights, groups : array-like, optional
            As in `transform`.

        Returns
        -------
        float
            Greater is better.
        """
        return -batch_for(self, X, Metadata(positions, weights, groups)).criterion(
            "ebic"
        )


class Detrender(SeriesTransformer):
    """A transformer that takes a baseline out of each series."""

    def baseline(
        self, X: Any, positions: Any = None, weights: Any = None, groups: Any = None
    ) -> Any:
        """Return the baseline that `transform` would take out of X.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Series with the columns seen in `fit`, and any number of rows.
        positions, weights, groups : array-like, optional
            As in `transform`.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            Of the shape of X, and filled in where readings are missing.
        """
        batch = batch_for(self, X, Metadata(positions, weights, groups))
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


def settings_of(estimator: RecordedTransformer) -> Settings:
    """Return the settings of the fit, or else those that a fit would have."""
    if estimator.__sklearn_is_fitted__():
        return estimator._record.settings
    return estimator._check_arguments(estimator.get_params())


def record_of(estimator: RecordedTransformer) -> Record:
    check_is_fitted(estimator)
    return estimator._record


def batch_for(estimator: RecordedTransformer, X: Any, metadata: Metadata) -> Batch:
    """Pose the series of X as the fit's record says, for any later call."""
    record, shape = record_of(estimator), tuple(getattr(X, "shape", ()))
    if len(shape) == 2 and not _is_long(X, metadata):  # before anything is copied
        record.settings.check_length(shape[record.axis])
    series = record.gather(check_table(estimator, X, reset=False), metadata)
    return record.batch(series, runner_of(estimator))


def _is_long(X: Any, metadata: Metadata) -> bool:
    return metadata.groups is not None or isinstance(axis_labels(X, 0), pd.MultiIndex)


def runner_of(estimator: RecordedTransformer) -> Runner:
    return check_runner(
        getattr(estimator, "n_jobs", None), getattr(estimator, "verbose", False)
    )
