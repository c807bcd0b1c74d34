"""What every transformer of series shares: axes, positions, names and tags."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._fitting.parallel import Runner
from .._series.positions import is_time_index
from .._series.scalars import check_option
from .._series.series_set import SeriesSet, gather_series, has_labels
from .._series.settings import check_runner
from .._series.tables import axis_labels, check_table

_MOST_SENSORS = 32


class SeriesTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Base of the transformers whose columns, or rows, are series.

    A subclass supplies `_check_length`, `_fit`, `_trends` and `_output`. Trends travel
    as an array of shape (n_series, length, n_trends).
    """

    axis: int | str
    n_jobs: int | None
    verbose: bool
    _columns: Any
    _positions: pd.Index | ndarray | None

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
            along the series if they are times or strictly monotonic numbers, else
            0, 1, 2, ... When rows are series, these serve every later call too.
        weights : array-like of shape (length,) or that of X, optional
            Multiply the loss of each reading. Zero leaves a reading out.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(self._read(X, positions, weights, reset=True), all_series=False)
        return self

    def transform(self, X: Any, positions: Any = None, weights: Any = None) -> Any:
        """Solve for X, with what `fit` learned.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Series with the columns seen in `fit`, and any number of rows.
        positions, weights : array-like, optional
            As in `fit`.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            One row for each row of X.
        """
        series = self._read(X, positions, weights)
        return as_table(self._output(series, self._trends(series)), series.axis)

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
        series = self._read(X, positions, weights, reset=True)
        trends = self._fit(series, all_series=True)
        return as_table(self._output(series, trends), series.axis)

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
        names = super().get_feature_names_out(input_features)
        if input_features is None and self._columns is not None:
            wanted = getattr(self, "_sklearn_output_config", {}).get("transform")
            wanted = wanted or get_config()["transform_output"]
            names = self._columns.to_numpy(dtype=object, copy=True)
            if wanted == "polars":
                names = np.array([str(name) for name in names], object)
            elif wanted == "pandas" and not hasattr(self, "feature_names_in_"):
                names = self._columns  # an array would lose their type and levels
        return self._output_names(names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_iter_")

    def _check_length(self, length: int) -> None:
        """Check the arguments, and refuse series too long to solve."""
        raise NotImplementedError

    def _fit(self, series: SeriesSet, all_series: bool) -> ndarray:
        """Set the fitted attributes; the trends returned are whole if `all_series`."""
        raise NotImplementedError

    def _trends(self, series: SeriesSet) -> ndarray:
        raise NotImplementedError

    def _output(self, series: SeriesSet, trends: ndarray) -> ndarray:
        raise NotImplementedError

    def _output_names(self, names: ndarray) -> ndarray:
        return names

    def _runner(self) -> Runner:
        return check_runner(self.n_jobs, self.verbose)

    def _read(
        self, X: Any, positions: Any, weights: Any, reset: bool = False
    ) -> SeriesSet:
        if reset:
            self.__dict__.pop("n_iter_", None)  # a refit that fails leaves it unfitted
            check_option(self.axis, "axis", ("auto", 0, 1))
        else:
            check_is_fitted(self)
        if len(shape := getattr(X, "shape", ())) == 2:  # before anything is copied
            self._check_length(shape[self._axis_for(X, shape) if reset else self.axis_])
        table = check_table(self, X, reset=reset)
        if reset:
            self._settle_axis(X, table.shape)
        else:
            self._check_columns(axis_labels(X, 1))
            positions = self._positions if positions is None else positions
        self._check_length(table.shape[self.axis_])
        series = gather_series(X, table, self.axis_, positions, weights)
        if reset:
            self._columns = axis_labels(X, 1)
            self._positions = _to_keep(series) if self.axis_ == 1 else None
        return series

    def _check_columns(self, columns: pd.Index | None) -> None:
        """Compare labels that are not strings, which scikit-learn passes over."""
        both = columns, self._columns
        if all(map(has_labels, both)) and not self._columns.equals(columns):
            raise ValueError(
                "The columns of X differ from those seen in fit. Put them in the same "
                "order, resample the spectra to the same positions, or fit again."
            )

    def _axis_for(self, X: Any, shape: tuple[int, ...]) -> int:
        if self.axis != "auto":
            return int(self.axis)
        return int(shape[1] > _MOST_SENSORS and not is_time_index(axis_labels(X, 0)))

    def _settle_axis(self, X: Any, shape: tuple[int, ...]) -> None:
        self.axis_: int = self._axis_for(X, shape)
        axis, (n_rows, n_columns) = self.axis_, shape
        # Down so few rows the trend is the data, and nothing would be left of it.
        doubtful = n_rows > n_columns if axis else n_rows <= 4 and n_columns >= 12
        if self.axis == "auto" and doubtful:
            warnings.warn(
                f"X has {n_rows} rows and {n_columns} columns, and each "
                f"{('column', 'row')[axis]} is taken as a series. Pass axis={axis} to "
                f"confirm, or else axis={1 - axis}.",
                stacklevel=5,
            )


class Detrender(SeriesTransformer):
    """A transformer that takes a baseline out of each series."""

    _give_baseline = False

    def baseline(self, X: Any, positions: Any = None, weights: Any = None) -> Any:
        """Return the baseline that `transform` would take out of X.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            Series with the columns seen in `fit`, and any number of rows.
        positions, weights : array-like, optional
            As in `fit`.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            Of the shape of X, and filled in where readings are missing.
        """
        twin = copy.copy(self)  # `set_output` dresses nothing but `transform`
        twin._give_baseline = True
        return twin.transform(X, positions=positions, weights=weights)

    def _output(self, series: SeriesSet, trends: ndarray) -> ndarray:
        if self._give_baseline:
            return trends
        return self._remove(series, trends[..., 0])[..., None]

    def _remove(self, series: SeriesSet, baselines: ndarray) -> ndarray:
        return series.values - baselines


def as_table(trends: ndarray, axis: int) -> ndarray:
    """Lay trends out like X, with those of one column side by side."""
    by_row = trends if axis else trends.swapaxes(0, 1)
    return by_row.reshape(len(by_row), -1)


def _to_keep(series: SeriesSet) -> pd.Index | ndarray:
    """Return positions that will resolve again to those of `series`."""
    located = series.positions
    if located is None:
        return pd.RangeIndex(series.values.shape[1])
    return located.labels.copy(deep=True) if located.is_time else located.values.copy()
