"""What every transformer of series shares: its record, its output and its tags."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._baseline.parallel import Runner
from .._docstrings import with_shared_passages
from .._legacy import upgrade_transformer
from .._series.fitted.batch import Batch
from .._series.fitted.fit import Learned, learn, pose
from .._series.fitted.record import Record, with_plain_record
from .._series.fitted.settings import Settings, check_runner
from .._series.input.roles import Metadata, Reading, interpret
from .._series.input.series_set import SeriesSet
from .._series.input.tables import axis_labels
from .features import check_table


def _keeping_labels(method: Callable[..., Any]) -> Callable[..., Any]:
    """scikit-learn names a frame's columns with text, and wavelengths are numbers."""

    @wraps(method)
    def labelled(self: "RecordedTransformer", *args: Any, **kwargs: Any) -> Any:
        output = method(self, *args, **kwargs)
        if isinstance(output, pd.DataFrame):
            output.columns = labels_out(self)
        return output

    return labelled


class RecordedTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Base of the transformers whose `fit` turns their arguments into a `Record`.

    A subclass supplies `_check_arguments`. Of the arguments, later calls read only
    `n_jobs` and `verbose`.
    """

    _record: Record
    _unreported: tuple[str, ...] = "repairs_", "order_"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in {"transform", "fit_transform"} & set(vars(cls)):
            if cls.__module__.startswith(__package__):  # a user's may rename columns
                setattr(cls, name, _keeping_labels(getattr(cls, name)))

    def get_feature_names_out(self, input_features: Any = None) -> ndarray:
        """Return the names of the output's columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names for the input's columns; by default those seen in `fit`.

        Returns
        -------
        ndarray of str objects
            The input's labels as text, each followed by its quantile if there are
            several. A pandas output keeps labels that are numbers as numbers.
        """
        names, record = super().get_feature_names_out(input_features), record_of(self)
        if input_features is None and record.columns is not None:
            names = record.columns
        return record.settings.output_names(np.array(list(map(str, names)), object))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_record")

    def __getstate__(self) -> dict[str, Any]:
        return with_plain_record(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A subclass may require arguments, so read the defaults from its signature.
        defaults = {
            name: one.default
            for name, one in signature(type(self)).parameters.items()
            if one.default is not one.empty
        }
        super().__setstate__(
            upgrade_transformer(state, defaults, self._check_arguments)
        )

    @classmethod
    def _check_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        raise NotImplementedError

    def _pose(self, X: Any, metadata: Metadata) -> tuple[Batch, Record]:
        """Forget the last fit, and return the arguments of `learn`."""
        self.__dict__.pop("_record", None)
        settings = settings_of(self)
        metadata = metadata._replace(background=settings.background)
        reading = interpret(X, settings.arguments["axis"], metadata)
        _check_length(X, reading, settings)
        return pose(
            check_table(self, X, reset=True), reading, settings, runner_of(self)
        )

    def _learn(self, batch: Batch, posed: Record) -> Learned:
        """Set the public attributes. It is fitted only once `_record` is set too."""
        batch.warn_of_idle_breaks()
        learned = learn(batch, posed)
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
            0, 1, 2, ... When rows are series, these serve every later call too. This
            and the next two may also name a column of X: see :doc:`/input`.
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

    @with_shared_passages
    def transform(
        self, X: Any, positions: Any = None, weights: Any = None, groups: Any = None
    ) -> Any:
        """Solve for X, with what `fit` learned.

        Parameters
        ----------
        %(later_call)s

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
        return self._fit_transform(X, Metadata(positions, weights, groups))

    def _fit_transform(self, X: Any, metadata: Metadata) -> ndarray:
        learned, trends = self._fit(X, metadata)
        return learned.batch.output(
            learned.trends() if trends is None else trends.copy()
        )

    def _fit(self, X: Any, metadata: Metadata) -> tuple[Learned, ndarray | None]:
        """Set the fitted state; also return the trends, if that took them all."""
        for name in "trend_", "background_coef_":
            self.__dict__.pop(name, None)
        learned, trends = self._learn(*self._pose(X, metadata)), None
        if (background := (series := learned.batch.series).background) is not None:
            self.background_coef_ = np.full((len(series), len(background)), np.nan)
            trends = learned.trends(self.background_coef_)
        if learned.record.axis == 0:
            trends = learned.trends() if trends is None else trends
            self.trend_ = learned.batch.baselines(trends)
        self._record = learned.record
        return learned, trends


class TrendEstimator(SeriesTransformer):
    """Base of the estimators that choose lam and fit quantile trends."""

    @with_shared_passages
    def score(
        self,
        X: Any,
        y: Any = None,
        positions: Any = None,
        weights: Any = None,
        groups: Any = None,
    ) -> float:
        """Return minus the eBIC of the trends that `transform` finds for X, summed.

        Each is charged for its polynomials as well as its knots, so that scores of
        different orders, or with steps repaired, compare fairly.

        Parameters
        ----------
        %(later_call)s
        y : None
            Ignored.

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

    @with_shared_passages
    def baseline(
        self, X: Any, positions: Any = None, weights: Any = None, groups: Any = None
    ) -> Any:
        """Return the baseline that `transform` would take out of X.

        Parameters
        ----------
        %(later_call)s

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            Of the shape of X, and filled in where readings are missing.
        """
        batch = batch_for(self, X, Metadata(positions, weights, groups))
        baselines = batch.baselines(batch.trends())
        return in_container(baselines, X, labels_out(self), self._container())


def in_container(values: ndarray, X: Any, names: Any, container: str) -> Any:
    """Wrap an output as `set_output` does, which covers only `transform`."""
    if container == "polars":
        import polars

        return polars.DataFrame(values, schema=list(map(str, names)), orient="row")
    if container == "pandas":
        return pd.DataFrame(values, axis_labels(X, 0), names, copy=False)
    return values


def labels_out(estimator: RecordedTransformer) -> Any:
    """Return the labels of the output's columns, of the type that those of X had."""
    record = record_of(estimator)
    if record.columns is None or len(record.settings.kept) > 1:
        return estimator.get_feature_names_out()
    return record.columns


def settings_of(estimator: RecordedTransformer) -> Settings:
    """Return the settings of the fit, or else those that a fit would have."""
    if estimator.__sklearn_is_fitted__():
        return estimator._record.settings
    return estimator._check_arguments(estimator.get_params())


def record_of(estimator: RecordedTransformer) -> Record:
    check_is_fitted(estimator)
    return estimator._record


def batch_for(estimator: RecordedTransformer, X: Any, metadata: Metadata) -> Batch:
    """Set up the series of X as the fit's record says, for any later call."""
    record = record_of(estimator)
    metadata = metadata._replace(background=record.settings.background)
    reading = interpret(X, record.axis, metadata, record.roles)
    _check_length(X, reading, record.settings)
    series = record.gather(check_table(estimator, X, reset=False), reading.metadata)
    return record.batch(series, runner_of(estimator))


def fit_transform_as(estimator: Any, X: Any, axis: Any, metadata: Metadata) -> Any:
    """Fit and transform the table from `unwrap`. This changes the estimator."""
    estimator.axis = axis
    if metadata.background is not None:
        estimator.background = metadata.background
    values = estimator._fit_transform(X, metadata)
    if (container := estimator._container()) == "default":
        return values
    return in_container(values, X, labels_out(estimator), container)


def flattened(estimator: Any, X: Any, axis: Any, metadata: Metadata) -> SeriesSet:
    """As `fit_transform_as`, but return the series with their positions and groups."""
    estimator.axis, estimator.background = axis, metadata.background
    batch, posed = estimator._pose(X, metadata)
    batch.warn_of_idle_breaks()
    learned = learn(batch, posed)
    values = learned.trends()[..., 0]
    learned.batch.output(values[..., None])
    return replace(learned.batch.series, values=values)


def _check_length(X: Any, reading: Reading, settings: Settings) -> None:
    """Refuse a series that is too long before anything is copied."""
    is_long = isinstance(axis_labels(X, 0), pd.MultiIndex)
    if hasattr(X, "shape") and reading.metadata.groups is None and not is_long:
        settings.check_length(X.shape[reading.axis])


def runner_of(estimator: RecordedTransformer) -> Runner:
    return check_runner(
        getattr(estimator, "n_jobs", None), getattr(estimator, "verbose", False)
    )
