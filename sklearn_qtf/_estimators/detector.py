"""Tell signal from noise in detrended series."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._docstrings import with_shared_passages
from .._events.levels import SIGNS, Rule
from .._legacy import upgrade_detector
from .._series.detection import event_table, flag_signal, usual_levels
from .._series.fitted.record import known_groups
from .._series.fitted.training_data import digest_of
from .._series.input.groups import with_groups
from .._series.input.positions import to_length
from .._series.input.roles import Metadata, interpret, passed_by
from .._series.input.series_set import SeriesSet, gather_series
from .._series.messages import warn
from .._series.scalars import check_flag, check_number, check_option
from .features import check_table

THRESHOLDS = {"quantile": 0.95, "noise": 5.0, "mad": 6.0, "std": 3.0, "absolute": 0.95}


class SignalDetector(BaseEstimator):
    """Flag the readings of detrended series that go beyond a threshold.

    Each column is a series with its own threshold. Missing readings do not count
    towards the threshold and are never signal.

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
    direction : {"up", "down", "both"}, default="up"
        Whether signal is peaks, dips or either. For dips each rule is mirrored, so
        "absolute" flags what is below ``-threshold``. With "both", "quantile" flags
        half of its share on each side.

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
    >>> detector.events(detrended)
      series  start  end  peak_position  height  area     width
    0      a      2    3              3     3.0   5.0  1.738095
    """

    def __init__(
        self,
        threshold: float | None = None,
        *,
        rule: str = "quantile",
        direction: str = "up",
    ) -> None:
        self.threshold = threshold
        self.rule = rule
        self.direction = direction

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
        rule = self._checked_rule()
        table = check_table(self, X, reset=True)
        _, given, self._roles = interpret(X, 0, Metadata(groups=groups))
        table = with_groups(table.passing(passed_by(self._roles)), given.groups)
        series = gather_series(table, 0, given.positions, None)
        self._rule = rule
        self._ids = None if groups is None else (digest_of(table, 0), table.groups)
        self.groups_ = series.groups
        levels = np.array([usual_levels(series, i, rule) for i in range(len(series))])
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
        ndarray of bool, of shape (n_readings, n_series)
            True for signal; False for noise and for missing readings.
        """
        series, usual = self._read(X, None, groups)
        flags = np.zeros(series.values.shape, bool)
        for i, level in enumerate(usual):
            where = series.channel(i), series.rows(i)
            flags[where] = flag_signal(series.values[where], level, self._rule)
        return series.as_table(flags[..., None], False)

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
        ndarray of bool, of shape (n_readings, n_series)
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
            The longest step between positions that an event may span, in their units
            or as a duration such as "5min". By default ten times the median step.
        split : bool, default=False
            Whether to part fused peaks, at each valley that is deeper than the noise
            could make it. A shoulder without a valley stays with its peak.

        Returns
        -------
        DataFrame
            One row per event, by series and then by position, with the columns:

            - ``group``: the id, if there are groups.
            - ``series``: the name or number of the column.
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

        Notes
        -----
        After a Pipeline, call ``pipeline[-1].events(pipeline[:-1].transform(X))``.
        ``pipeline.set_output(transform="pandas")`` keeps the index and the names.
        """
        split = check_flag(split, "split")
        series, usual = self._read(X, positions, groups)
        gap = None if max_gap is None else to_length(max_gap, series.is_time, "max_gap")
        parts = [
            event_table(series, i, level, self._rule, gap, split)
            for i, level in enumerate(usual)
        ]
        named = series.identify(np.repeat(range(len(parts)), list(map(len, parts))))  # type: ignore[arg-type]
        return pd.concat(
            [pd.DataFrame(named), pd.concat(parts, ignore_index=True)], axis=1
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return state | ({"_rule": tuple(self._rule)} if "_rule" in state else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgrade_detector(state)
        rule = {"_rule": Rule(*state["_rule"])} if "_rule" in state else {}
        super().__setstate__(state | rule)

    def _checked_rule(self) -> Rule:
        rule = check_option(self.rule, "rule", THRESHOLDS)
        direction = check_option(self.direction, "direction", SIGNS)
        name = f"threshold (with rule={rule!r})"
        value = THRESHOLDS[rule] if self.threshold is None else self.threshold
        if rule == "quantile":
            value = check_number(value, name, low=0, high=1, closed="neither")
        else:
            value = check_number(value, name, low=-np.inf if rule == "absolute" else 0)
        if value < 0 and direction != "up":
            raise ValueError(
                f"threshold is a distance from zero with direction={direction!r}; got "
                f"{value:g}. For dips below {value:g}, pass {-value:g}."
            )
        return Rule(rule, value, direction)

    def _read(self, X: Any, positions: Any, groups: Any) -> tuple[SeriesSet, ndarray]:
        """Return the series of X, and the levels learned for each, by sign."""
        check_is_fitted(self)
        table = check_table(self, X, reset=False).passing(passed_by(self._roles))
        given = Metadata(positions, None, groups)
        positions, _, groups, _ = interpret(X, 0, given, self._roles).metadata
        if groups is None and self._ids and self._ids[0] == digest_of(table, 0):
            groups = self._ids[1]
        series = gather_series(with_groups(table, groups), 0, positions, None)
        known = known_groups(self.groups_, series)
        levels = self.threshold_[:, None]
        if self._rule.direction == "both":
            levels = np.column_stack([self.threshold_, self.lower_threshold_])
        n_signs = levels.shape[1]
        usual = levels.reshape(-1, len(series.values), n_signs)[known]
        usual = usual.reshape(-1, n_signs)
        for i in np.flatnonzero(np.repeat(known < 0, len(series.values))):
            usual[i] = usual_levels(series, int(i), self._rule)
        return series, usual
