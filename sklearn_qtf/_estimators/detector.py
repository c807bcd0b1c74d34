"""Tell signal from noise in detrended series."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._fitting.thresholds import Levels
from .._series.events import find_events, levels_of, usual_level
from .._series.messages import warn
from .._series.positions import to_length
from .._series.scalars import check_number, check_option
from .._series.series_set import SeriesSet, gather_series
from .._series.tables import describe_column
from .features import check_table

THRESHOLDS = {"quantile": 0.95, "noise": 5.0, "mad": 6.0, "std": 3.0, "absolute": 0.95}


class SignalDetector(BaseEstimator):
    """Flag the readings of detrended series that rise above a threshold.

    Each column is a series with its own threshold. Missing readings do not count
    towards the threshold and are never signal. To detect dips, negate the data.

    Parameters
    ----------
    threshold : float, optional
        The setting of the `rule`. The higher it is, the fewer readings are flagged. By
        default 5 for "noise", 6 for "mad", 3 for "std", and otherwise 0.95.
    rule : {"quantile", "noise", "mad", "std", "absolute"}, default="quantile"
        How `fit` sets the level above which a reading is signal:

        - "quantile": the `threshold` quantile of the series. This flags a fixed share
          of the training readings, whether or not they hold any signal.
        - "noise": `threshold` standard deviations of the noise above its centre, both
          measured around each reading of the data at hand. It allows for counts and
          for rounded readings, and is the one to use for finding events.
        - "mad": the median plus `threshold` median absolute deviations. The deviation
          is not rescaled: for Gaussian noise, 4.45 of them are 3 standard deviations.
        - "std": the mean plus `threshold` sample standard deviations. Peaks inflate
          both, so fit on a stretch that is known to be quiet.
        - "absolute": `threshold` itself, in the units of the data.

    Attributes
    ----------
    threshold_ : ndarray of shape (n_series,)
        The level of each series, in the units of the data. NaN for a series that had
        no readings to learn it from. Under "noise" it is the median of the local
        levels, and serves only for series too short to have their own.
    n_features_in_ : int
        Number of series seen in `fit`.
    feature_names_in_ : ndarray of shape (n_series,)
        Their names, if X had column names that are all strings.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_qtf import SignalDetector
    >>> detrended = pd.DataFrame({"a": [0.1, -0.1, 2.0, 3.0, 0.0, None, 0.1]})
    >>> detector = SignalDetector(5, rule="mad").fit(detrended)
    >>> detector.predict(detrended).ravel()
    array([False, False,  True,  True, False, False, False])
    >>> detector.events(detrended)
      series  start  end  peak_position  height  area
    0      a      2    3              3     3.0   5.0
    """

    def __init__(
        self, threshold: float | None = None, *, rule: str = "quantile"
    ) -> None:
        self.threshold = threshold
        self.rule = rule

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn the threshold of each series.

        Parameters
        ----------
        X : array-like of shape (n_readings, n_series)
            Detrended series, in which NaN marks a missing reading.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted detector.
        """
        threshold = self._checked_threshold()
        series = self._read(X, reset=True)
        self._local_threshold = threshold if self.rule == "noise" else None
        self.threshold_ = np.array(
            [usual_level(series, i, self.rule, threshold) for i in range(len(series))]
        )
        for column in np.flatnonzero(np.isnan(self.threshold_)):
            warn(
                f"{describe_column(X, int(column))} has no readings, so its threshold "
                "is NaN and it will never be flagged."
            )
        return self

    def predict(self, X: ArrayLike) -> NDArray[np.bool_]:
        """Flag the readings that are strictly above their series' threshold.

        Parameters
        ----------
        X : array-like of shape (n_readings, n_series)
            Detrended series, of any length.

        Returns
        -------
        ndarray of bool, of shape (n_readings, n_series)
            True for signal; False for noise and for missing readings.
        """
        series = self._read(X)
        levels = [self._levels(series, i).signal for i in range(len(series))]
        return (series.values > levels).T

    def fit_predict(self, X: ArrayLike, y: Any = None) -> NDArray[np.bool_]:
        """Learn the thresholds from X and flag its readings.

        Parameters
        ----------
        X : array-like of shape (n_readings, n_series)
            Detrended series, in which NaN marks a missing reading.
        y : None
            Ignored.

        Returns
        -------
        ndarray of bool, of shape (n_readings, n_series)
            True for signal; False for noise and for missing readings.
        """
        return self.fit(X).predict(X)

    def events(
        self,
        X: ArrayLike,
        *,
        positions: ArrayLike | None = None,
        max_gap: float | str | pd.Timedelta | None = None,
    ) -> pd.DataFrame:
        """List the unbroken runs of signal.

        A run ends at a position with no flagged reading, or at a gap in the positions.
        Given `max_gap`, missing readings count as a gap, like rows that are not there.
        Under ``rule="noise"`` they always do, and an event goes on until the series is
        back at the centre of the noise.

        Parameters
        ----------
        X : array-like of shape (n_readings, n_series)
            Detrended series, of any length.
        positions : array-like of shape (n_readings,), optional
            Numbers or times, in any order and possibly repeated. By default the index
            of X if it holds times or monotonic numbers, else 0, 1, 2, ...
        max_gap : float, str or Timedelta, optional
            The longest step between positions that an event may span, in their units
            or as a duration such as "5min". By default ten times the median step.

        Returns
        -------
        DataFrame
            One row per event, by series and then by position, with the columns:

            - ``series``: the name or number of the column.
            - ``start``, ``end``: the first and last flagged positions.
            - ``peak_position``, ``height``: the highest reading, measured from zero.
            - ``area``: the sum of each reading times the stretch of axis it stands
              for, halfway to each neighbour, in seconds for times. Readings that share
              a position are averaged. A gap or an end counts as one median step.

        Notes
        -----
        After a Pipeline, call ``pipeline[-1].events(pipeline[:-1].transform(X))``.
        ``pipeline.set_output(transform="pandas")`` keeps the index and the names.
        """
        series, length = self._read(X, positions), None
        located = series.located()
        if max_gap is not None:
            length = to_length(max_gap, located.is_time, "max_gap")
        bridged = max_gap is not None or self._local_threshold is not None
        by_series = [
            find_events(values, self._levels(series, i), located, length, bridged)
            for i, values in enumerate(series.values)
        ]
        names = series.names
        events = pd.concat(by_series, ignore_index=True)
        events.insert(0, "series", names.repeat([len(part) for part in by_series]))
        return events

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "threshold_" in state:  # in release 0.1.0 no rule was local
            self.__dict__.setdefault("_local_threshold", None)

    def _checked_threshold(self) -> float:
        rule = check_option(self.rule, "rule", THRESHOLDS)
        name = f"threshold (with rule={rule!r})"
        value = THRESHOLDS[rule] if self.threshold is None else self.threshold
        if rule == "quantile":
            return check_number(value, name, low=0, high=1, closed="neither")
        return check_number(value, name, low=-np.inf if rule == "absolute" else 0)

    def _levels(self, series: SeriesSet, i: int) -> Levels:
        return levels_of(series, i, self.threshold_[i], self._local_threshold)

    def _read(self, X: Any, positions: Any = None, reset: bool = False) -> SeriesSet:
        if not reset:
            check_is_fitted(self)
        return gather_series(check_table(self, X, reset=reset), 0, positions, None)
