"""Measure named windows of flattened runs or spectra."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._events.table import timeline_of
from .._series.input.axes import check_same_columns
from .._series.input.positions import Positions, locate_marks, resolve_positions
from .._series.input.roles import Metadata, interpret, passed_by
from .._series.input.series_set import locate
from .._series.input.stretches import check_stretches, within
from .._series.messages import warn
from .._series.scalars import check_option
from .features import check_table

_NO_POSITIONS = (
    "X has no positions, so its columns are numbered from 0. Pass positions=, or a "
    "DataFrame with the positions as its column labels; in a Pipeline, keep those with "
    'set_output(transform="pandas").'
)


class PeakIntegrator(TransformerMixin, BaseEstimator):
    """Turn each flattened run or spectrum, a row of X, into the areas of named windows.

    A window that holds a missing reading gives NaN in that row. One that reaches into a
    gap in the positions, of over ten usual steps, gives NaN in every row.

    Parameters
    ----------
    windows : dict
        ``{name: (low, high), ...}``, in the units of the positions, or as times. The
        ends may come in either order, and readings at them count. Windows may overlap.
        Each must hold a reading, and pass the ends of the axis by at most one step.
    measure : {"area", "height"}, default="area"
        The area is the sum of each reading times the stretch of axis it stands for, as
        in :meth:`SignalDetector.events`; in seconds for times. The height is the
        highest reading, or the lowest where the area is negative. Both are measured
        from zero, so detrend with ``recenter=True``.

    Attributes
    ----------
    n_features_in_ : int
        Number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had column names that are all strings.

    Notes
    -----
    Call ``set_output(transform="pandas")`` on a Pipeline, so that the positions reach
    this step. In a bare array the windows count columns.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_qtf import PeakIntegrator
    >>> flat = pd.DataFrame([[0, 4, 2, 0, 6, 0]], columns=[1, 1.5, 2, 2.5, 3, 3.5])
    >>> integrator = PeakIntegrator({"glucose": (1, 2.5), "acetate": (2.5, 3.5)})
    >>> integrator.set_output(transform="pandas").fit_transform(flat)
       glucose  acetate
    0      3.0      3.0
    """

    def __init__(self, windows: Mapping[str, Any], *, measure: str = "area") -> None:
        self.windows = windows
        self.measure = measure

    def fit(self, X: ArrayLike, y: Any = None, positions: Any = None) -> Self:
        """Find the columns of each window.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_readings)
            Detrended series, one to a row. NaN marks a missing reading.
        y : None
            Ignored.
        positions : array-like of shape (n_readings,), optional
            Numbers or times, in any order, which serve every later call too. By default
            the column labels if they are such, else 0, 1, 2, ...

        Returns
        -------
        self
            The fitted integrator.
        """
        self.__dict__.pop("_windows", None)
        windows = _checked(self.windows)
        self._measure = check_option(self.measure, "measure", ("area", "height"))
        table = check_table(self, X, reset=True)
        _, given, roles = interpret(X, 1, Metadata(positions))
        self._columns, self._passed = table.columns, passed_by(roles)
        table = table.passing(self._passed)
        located = locate(table, 1, given.positions, any_order=True)
        located = located or resolve_positions(None, None, table.values.shape[1])
        self._windows = {
            name: _readings_in(name, ends, located) for name, ends in windows.items()
        }
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Measure each window in each row.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_readings)
            Detrended series, at the positions of the fit.

        Returns
        -------
        ndarray of shape (n_runs, n_windows), or the frame asked for with `set_output`
            A column for each window, in the order given.
        """
        check_is_fitted(self)
        table = check_table(self, X, reset=False)
        check_same_columns(table.columns, self._columns)
        values, found = table.passing(self._passed).values, []
        for columns, widths in self._windows.values():
            y = values[:, columns]
            area = (y * widths).sum(axis=1)
            height = np.where(area < 0, y.min(axis=1), y.max(axis=1))
            height[np.isnan(area)] = np.nan
            found.append(area if self._measure == "area" else height)
        return np.column_stack(found)

    def get_feature_names_out(self, input_features: Any = None) -> ndarray:
        """Return the names of the windows.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the names seen in `fit`.

        Returns
        -------
        ndarray of str objects
            The names of the output's columns.
        """
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array(list(self._windows), object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_windows")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _checked(windows: Any) -> dict[str, pd.Index]:
    """Return the two ends of each window, by its name as text."""
    if not isinstance(windows, Mapping) or not windows:
        raise ValueError(
            "windows must be a dict of one or more names and their (low, high), such "
            f"as {{'glucose': (14.5, 17)}}; got {windows!r}."
        )
    checked = {}
    for name, pair in windows.items():
        if np.array(pair, object).shape != (2,):
            raise ValueError(f"Window {name!r} must be (low, high); got {pair!r}.")
        if str(name) in checked:
            raise ValueError(f"Two windows are named {str(name)!r}.")
        checked[str(name)] = check_stretches(list(pair), f"Window {name!r}")
    return checked


def _readings_in(
    name: str, ends: pd.Index, located: Positions
) -> tuple[ndarray, ndarray]:
    """Return a window's columns, and the stretch of axis that each stands for."""
    subject = f"Window {name!r}, from {ends[0]} to {ends[1]},"
    advice = _NO_POSITIONS if located.is_count else "Give it in their units."
    low, high = np.sort(locate_marks(ends, located, f"The ends of window {name!r}"))
    order = np.argsort(located.values, kind="stable")
    firsts, x, widths, joined = timeline_of(located.values[order], None)
    if low == high:
        raise ValueError(f"{subject} is empty. Give it two different ends.")
    if low < x[0] - widths[0] or high > x[-1] + widths[-1]:
        first, last = (order if located.is_count else located.labels[order])[[0, -1]]
        raise ValueError(
            f"{subject} reaches outside the positions, which run from {first} to "
            f"{last}. {advice}"
        )
    inside = within(x, np.array([[low, high]]))
    if not inside.any():
        raise ValueError(f"{subject} is empty: no reading lies there. {advice}")
    if located.is_count and (low % 1 or high % 1):
        warn(f"{subject} is taken to count columns. {advice}")
    # Readings that are absent would make the area smaller, just as missing ones would.
    if (~joined & (low < x[1:] - widths[1:]) & (x[:-1] + widths[:-1] < high)).any():
        warn(f"{subject} reaches into a gap in the positions, so it gives NaN.")
        widths = np.full(len(x), np.nan)
    counts = np.diff(firsts, append=len(order))  # readings at one position are averaged
    members = np.repeat(inside, counts)
    return order[members], np.repeat(widths / counts, counts)[members]
