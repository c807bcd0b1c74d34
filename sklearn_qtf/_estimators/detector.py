"""Tell signal from noise in detrended series."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._docstrings import with_shared_passages
from .._events.levels import Fitted, Rule
from .._legacy import upgrade_detector
from .._series.detection import (
    check_request,
    check_rule,
    event_table,
    fit_series,
    flag_signal,
)
from .._series.fitted.record import known_groups
from .._series.fitted.training_data import digest_of
from .._series.input.axes import guess_axis
from .._series.input.groups import with_groups
from .._series.input.roles import Metadata, interpret, passed_by, signals_of
from .._series.input.series_set import SeriesSet, gather_series
from .._series.input.tables import is_data_array
from .._series.live.alarm import Alarm
from .._series.live.rows import as_rows, refuse_shuffled_numbers
from .._series.messages import warn
from .._series.scalars import check_option
from .features import check_table


class SignalDetector(BaseEstimator):
    """Flag the readings of detrended series that go beyond a threshold.

    Each column, or row, is a series with its own threshold. Missing readings do not
    count towards the threshold and are never signal.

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
          measured around each reading of the data at hand. It is the one to use for
          finding events: see :doc:`/noise`.
        - "mad": the median plus `threshold` median absolute deviations. The deviation
          is not rescaled: for Gaussian noise, 4.45 of them are 3 standard deviations.
        - "std": the mean plus `threshold` sample standard deviations. Peaks inflate
          both, so fit on a stretch that is known to be quiet.
        - "absolute": `threshold` itself, in the units of the data.
    direction : {"up", "down", "both"}, default="up"
        Whether signal is peaks, dips or either. For dips each rule is mirrored, so
        "absolute" flags what is below ``-threshold``. With "both", "quantile" flags
        half of its share on each side.
    axis : {0, 1}, default=0
        With 1, each row is a series, such as a spectrum. Its level then comes from its
        own readings in every call.

    Attributes
    ----------
    threshold_ : ndarray of shape (n_series,)
        The level of each series, in the units of the data. NaN for a series that had
        no readings to learn it from. Under "noise" it is the median of the local
        levels, and serves only for series too short to have their own. It is the
        level of the dips for ``direction="down"``, and otherwise that of the peaks.
    lower_threshold_ : ndarray of shape (n_series,)
        Likewise the level of the dips; only for ``direction="both"``.
    groups_ : Index or None
        The sorted ids; `threshold_` then runs through the columns of each in turn. An
        id that is new in a later call gets a level from its own readings.
    n_features_in_ : int
        Number of series seen in `fit`.
    feature_names_in_ : ndarray of shape (n_series,)
        Their names, if X had column names that are all strings.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_qtf import SignalDetector
    >>> detrended = pd.DataFrame({"a": [0.1, -0.1, 2.0, 3.0, 0.0, None, 0.1]})
    >>> detector = SignalDetector(rule="noise").fit(detrended)
    >>> detector.predict(detrended).ravel()
    array([False, False,  True,  True, False, False, False])
    >>> detector.events(detrended)[["series", "start", "end", "height", "area"]]
      series  start  end  height  area
    0      a      2    3     3.0   5.0
    """

    def __init__(
        self,
        threshold: float | None = None,
        *,
        rule: str = "quantile",
        direction: str = "up",
        axis: int = 0,
    ) -> None:
        self.threshold = threshold
        self.rule = rule
        self.direction = direction
        self.axis = axis

    @with_shared_passages
    def fit(self, X: ArrayLike, y: Any = None, groups: Any = None) -> Self:
        """Learn the threshold of each series.

        Parameters
        ----------
        %(detrended)s
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted detector.
        """
        rule = check_rule(self.rule, self.threshold, self.direction)
        axis, X = int(check_option(self.axis, "axis", (0, 1))), _as_table(X, self.axis)
        table = check_table(self, X, reset=True)
        _, given, self._roles = interpret(X, axis, Metadata(groups=groups))
        table = table.passing(passed_by(self._roles))
        if axis == 0:
            table = with_groups(table, given.groups)
            _warn_of_spectra_in_rows(
                X if hasattr(X, "shape") else table.values, self._roles
            )
        series = gather_series(table, axis, given.positions, None)
        self._rule, self._axis, self._step = rule, axis, float(series.steps[0])
        self._alarm: Alarm | None = None
        self._ids = None if groups is None else (digest_of(table, 0), table.groups)
        self.groups_ = series.groups
        fitted = [fit_series(series, i, rule) for i in range(len(series))]
        levels = np.array([one.levels for one in fitted])
        self._noise = np.array([one[1:] for one in fitted])
        self.threshold_ = levels[:, 0]
        self.__dict__.pop("lower_threshold_", None)
        if rule.direction == "both":
            self.lower_threshold_ = levels[:, 1]
        if (empty := np.flatnonzero(np.isnan(self.threshold_))).size:
            warn(
                f"{series.describe(empty.tolist())} of X: no readings, so the "
                "threshold is NaN and nothing there will be flagged."
            )
        return self

    @with_shared_passages
    def predict(self, X: ArrayLike, groups: Any = None) -> NDArray[np.bool_]:
        """Flag the readings that are strictly beyond their series' threshold.

        Parameters
        ----------
        %(detrended)s

        Returns
        -------
        ndarray of bool, of the shape of X
            True for signal; False for noise and for missing readings.
        """
        series, fitted = self._read(X, None, groups)
        flags = np.zeros(series.values.shape, bool)
        for i, one in enumerate(fitted):
            where = series.channel(i), series.rows(i)
            levels = (one or fit_series(series, i, self._rule)).levels
            flags[where] = flag_signal(series.values[where], levels, self._rule)
        table = series.as_table(flags[..., None], False)
        return table.ravel() if getattr(X, "ndim", 2) == 1 else table

    @with_shared_passages
    def fit_predict(
        self, X: ArrayLike, y: Any = None, groups: Any = None
    ) -> NDArray[np.bool_]:
        """Learn the thresholds from X and flag its readings.

        Parameters
        ----------
        %(detrended)s
        y : None
            Ignored.

        Returns
        -------
        ndarray of bool, of the shape of X
            True for signal; False for noise and for missing readings.
        """
        return self.fit(X, groups=groups).predict(X, groups)

    @with_shared_passages
    def events(
        self,
        X: ArrayLike,
        *,
        groups: Any = None,
        positions: ArrayLike | None = None,
        max_gap: float | str | pd.Timedelta | None = None,
        split: bool = False,
        min_height: float | None = None,
        min_width: float | str | pd.Timedelta | None = None,
    ) -> pd.DataFrame:
        """List the unbroken runs of signal.

        A run ends at a position with no flagged reading, or at a gap in the positions.
        Given `max_gap`, missing readings count as a gap, like rows that are not there.
        Under ``rule="noise"`` they always do, and an event goes on until the series is
        back at the centre of the noise. Peaks and dips are never one event.

        Parameters
        ----------
        %(detrended)s
        positions : array-like of shape (n_readings,), optional
            Numbers or times, in any order and possibly repeated. By default the index
            of X if it holds times or monotonic numbers, else 0, 1, 2, ...
        max_gap : float, str or Timedelta, optional
            The longest step between two readings that an event may span, in the units
            of the positions or as a duration such as "5min". By default ten times the
            usual step there. It does not join events: :func:`merge_events` does.
        split : bool, default=False
            Whether to part fused peaks, at each valley that is deeper than the noise
            could make it. A shoulder without a valley stays with its peak.
        min_height : float, optional
            The least height, or depth, in the units of the readings.
        min_width : float, str or Timedelta, optional
            The least `width`. With `split`, a part that is too low or too narrow stays
            with the neighbour from which the higher valley parts it.

        Returns
        -------
        DataFrame
            One row per event, by series and then by position, with the columns:

            - ``group``: the id, if there are groups.
            - ``series``: the name or number of the column, or with ``axis=1`` the row.
            - ``start``, ``end``: the first and last flagged positions, or a valley.
            - ``peak_position``, ``height``: the highest reading, measured from zero;
              for a dip, the lowest.
            - ``area``: the sum of each reading times the stretch of axis it stands
              for, halfway to each neighbour, in seconds for times. Readings that share
              a position are averaged. A gap or an end counts as one median step.
              Under ``rule="noise"`` the sum takes in the flanks beyond ``start`` and
              ``end``, down to the centre of the noise. A dip's area is negative.
            - ``width``: the full width at half height, interpolated between positions,
              in seconds for times. If a valley, a gap or an end hides one flank, it is
              twice the other's half; if both are hidden, NaN.
            - ``area_start``, ``area_end``: the first and last positions in ``area``.
            - ``snr``: the size of ``height`` over the standard deviation of the noise
              beside it. NaN if neither X nor the fit had 48 readings.

        Notes
        -----
        After a Pipeline, call ``pipeline[-1].events(pipeline[:-1].transform(X))``.
        ``pipeline.set_output(transform="pandas")`` keeps the index and the names.
        """
        series, fitted = self._read(X, positions, groups)
        request = check_request(series.is_time, max_gap, split, min_height, min_width)
        return event_table(series, fitted, self._rule, request)

    def update(self, X: ArrayLike, positions: ArrayLike | None = None) -> pd.DataFrame:
        """Take the next flattened rows, and return the events that have now ended.

        Only the level learned in `fit` is used, so nothing looks ahead, and how the
        rows are divided among the calls makes no difference. See :doc:`/live`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_series)
            Rows later than any so far, as :meth:`OnlineDetrender.update` returns them;
            there may be none. If they are refused, the detector is as it was.
        positions : array-like of shape (n_rows,), optional
            By default the index of X. Rows without positions are counted from 0.

        Returns
        -------
        DataFrame
            As from `events`, in the order in which they ended. An event of over 10,000
            readings has no ``width``, since they are not all kept.
        """
        alarm = self._live()
        if np.shape(X)[:1] == (0,):
            index = getattr(X, "index", None)  # so that the columns have their types
            if isinstance(index, pd.Index):
                alarm = replace(alarm, labels=pd.Series(index, []))
            return replace(alarm, pending={}).ongoing(self._fitted(), self._rule)
        series, _ = self._read(as_rows(X, self.n_features_in_), positions, None)
        if series.groups is not None:
            raise ValueError("update takes no groups. Give each sensor a column.")
        if series.is_count and series.located().labels.dtype.kind in "iuf":
            refuse_shuffled_numbers(series.located().labels)
        self._alarm, ended = replace(alarm, names=series.names).fed(
            series.values, series.located(), self._fitted(), self._rule
        )
        return ended

    def ongoing(self) -> pd.DataFrame:
        """Return the events that `update` has opened and not yet closed.

        Returns
        -------
        DataFrame
            As from `update`, measured as far as they have come. They stay open.
        """
        return self._live().ongoing(self._fitted(), self._rule)

    def flush(self) -> pd.DataFrame:
        """Close the events that are still open, and return them.

        Returns
        -------
        DataFrame
            As from `update`, which may go on afterwards.
        """
        ended, self._alarm = self.ongoing(), replace(self._live(), pending={})
        return ended

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_rule" in state:  # as data that names no private class
            alarm = self._alarm and vars(self._alarm)
            state |= {"_rule": tuple(self._rule), "_alarm": alarm}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgrade_detector(state)
        if "_rule" in state:
            alarm = state["_alarm"] and Alarm(**state["_alarm"])
            state |= {"_rule": Rule(*state["_rule"]), "_alarm": alarm}
        super().__setstate__(state)

    def _fitted(self) -> list[Fitted]:
        levels = self.threshold_[:, None]
        if self._rule.direction == "both":
            levels = np.column_stack([self.threshold_, self.lower_threshold_])
        return [Fitted(a, *b) for a, b in zip(levels, self._noise, strict=True)]

    def _live(self) -> Alarm:
        check_is_fitted(self)
        if self._axis or self.groups_ is not None:
            raise ValueError(
                "update and flush follow one series in each column, so they need a fit "
                "with axis=0 and without groups."
            )
        names = getattr(self, "feature_names_in_", range(self.n_features_in_))
        names = pd.Index(names).delete(passed_by(self._roles))
        return self._alarm or Alarm(names, self._step)

    def _read(
        self, X: Any, positions: Any, groups: Any
    ) -> tuple[SeriesSet, list[Fitted | None]]:
        """Return the series of X, and what was learned of each that the fit knew."""
        check_is_fitted(self)
        axis, X = self._axis, _as_table(X, self._axis)
        table = check_table(self, X, reset=False).passing(passed_by(self._roles))
        given = Metadata(positions, None, groups)
        positions, _, groups, _ = interpret(X, axis, given, self._roles).metadata
        if axis:
            series = gather_series(table, 1, positions, None)
            return series, [None] * len(series)
        if groups is None and self._ids and self._ids[0] == digest_of(table, 0):
            groups = self._ids[1]
        series = gather_series(with_groups(table, groups), 0, positions, None)
        fitted, count = self._fitted(), len(series.values)
        return series, [
            fitted[group * count + k] if group >= 0 else None
            for group in known_groups(self.groups_, series)
            for k in range(count)
        ]


def _as_table(X: Any, axis: Any) -> Any:
    """Take one labelled series, as `detrend` returns it, for a table."""
    if is_data_array(X) and X.ndim == 1:
        X = X.to_series()
    if hasattr(type(X), "to_frame"):
        return X.to_frame().T if axis == 1 else X.to_frame()
    if getattr(X, "ndim", 2) == 1:
        raise ValueError(
            f"X must be a table; got shape {X.shape}. Reshape your data with "
            "X[:, None], or give the raw readings to sklearn_qtf.find_events."
        )
    return X


def _warn_of_spectra_in_rows(X: Any, roles: Any) -> None:
    signals, has_axis = signals_of(X, roles), "axes" in roles
    if X.shape[0] > 1 and guess_axis(X, signals, has_axis) == (1, False):
        warn(
            "Each row of X looks like a series, such as a spectrum, but the detector "
            "reads down the columns. Pass axis=1 for rows."
        )
