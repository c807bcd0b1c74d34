"""Tell signal from noise in detrended series."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.stats import median_abs_deviation
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._series.events import find_events
from .._series.positions import resolve_positions, to_length
from .._series.scalars import check_number, check_option
from .._series.tables import axis_labels, describe_column
from .._solver import find_wild
from .features import check_table

_RULES = ("quantile", "mad", "std", "absolute")


class SignalDetector(BaseEstimator):
    """Flag the readings of detrended series that rise above a threshold.

    Each column is a series with its own threshold. Missing readings do not count
    towards the threshold and are never signal. To detect dips, negate the data.

    Parameters
    ----------
    threshold : float, default=0.95
        The setting of the `rule`. The higher it is, the fewer readings are flagged.
    rule : {"quantile", "mad", "std", "absolute"}, default="quantile"
        How `fit` sets the level above which a reading is signal:

        - "quantile": the `threshold` quantile of the series. This flags a fixed share
          of the training readings, whether or not they hold any signal.
        - "mad": the median plus `threshold` median absolute deviations. The deviation
          is not rescaled: for Gaussian noise, 4.45 of them are 3 standard deviations.
        - "std": the mean plus `threshold` sample standard deviations. Peaks inflate
          both, so fit on a stretch that is known to be quiet.
        - "absolute": `threshold` itself, in the units of the data.

    Attributes
    ----------
    threshold_ : ndarray of shape (n_series,)
        The level of each series, in the units of the data. NaN for a series that had
        no readings to learn it from.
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

    def __init__(self, threshold: float = 0.95, *, rule: str = "quantile") -> None:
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
        table = check_table(self, X, reset=True).values
        self.threshold_ = np.array(
            [_level(series, self.rule, threshold) for series in table.T]
        )
        for column in np.flatnonzero(np.isnan(self.threshold_)):
            warnings.warn(
                f"{describe_column(X, int(column))} has no readings, so its threshold "
                "is NaN and it will never be flagged.",
                stacklevel=2,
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
        check_is_fitted(self)
        return check_table(self, X, reset=False).values > self.threshold_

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
        check_is_fitted(self)
        table = check_table(self, X, reset=False).values
        located = resolve_positions(positions, axis_labels(X, 0), len(table))
        gap = (
            None if max_gap is None else to_length(max_gap, located.is_time, "max_gap")
        )
        by_series = [
            find_events(series, level, located, gap)
            for series, level in zip(table.T, self.threshold_, strict=True)
        ]
        names = axis_labels(X, 1)
        if names is None:
            names = pd.RangeIndex(table.shape[1])
        events = pd.concat(by_series, ignore_index=True)
        events.insert(0, "series", names.repeat([len(part) for part in by_series]))
        return events

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _checked_threshold(self) -> float:
        rule = check_option(self.rule, "rule", _RULES)
        name = f"threshold (with rule={rule!r})"
        if rule == "quantile":
            return check_number(self.threshold, name, low=0, high=1, closed="neither")
        return check_number(
            self.threshold, name, low=-np.inf if rule == "absolute" else 0
        )


def _level(series: NDArray[np.float64], rule: str, threshold: float) -> float:
    if rule == "absolute":
        return threshold
    observed = series[~np.isnan(series)]
    if len(observed) == 0:
        return np.nan
    wild = find_wild(observed)
    ordinary = observed if wild is None else observed[~wild.flags]
    counted = ordinary if wild is None or rule == "std" else wild.tame(observed)
    level, median = _estimate(counted, rule, threshold), np.median(counted)
    # On flat or quantised data most of what a detrender leaves is its rounding.
    rounding = 1e-8 * np.ptp(observed if _is_rounding(ordinary) else ordinary)
    return float(median + rounding) if abs(level - median) < rounding else level


def _is_rounding(values: NDArray[np.float64]) -> bool:
    """Tell what is left of nearly equal numbers, by being tiny with few digits."""
    digits = np.ldexp(np.frexp(values)[0], 20)
    return bool(abs(values).max() < 1e-4 and (digits == digits.round()).all())


def _estimate(observed: NDArray[np.float64], rule: str, threshold: float) -> float:
    if rule == "quantile":
        return float(np.quantile(observed, threshold))
    median = np.median(observed)
    if rule == "mad":
        return float(median + threshold * median_abs_deviation(observed))
    # Centring first keeps rounding from putting a constant series above its own mean.
    centered = observed - median
    sd = centered.std(ddof=1) if len(observed) > 1 else 0.0
    return float(median + centered.mean() + threshold * sd)
