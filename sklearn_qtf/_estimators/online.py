"""Take the baseline out of readings as they arrive."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy import ndarray

from .._baseline.layout import Layout
from .._baseline.live import Tracker
from .._docstrings import with_shared_passages
from .._legacy import upgrade_stream
from .._series.fitted.record import Record
from .._series.fitted.settings import Settings, check_quantile, check_settings
from .._series.input.groups import is_row_numbers
from .._series.input.positions import as_times, to_length
from .._series.input.roles import Metadata, interpret, passed_by
from .._series.input.series_set import SeriesSet
from .._series.input.tables import axis_labels, has_labels
from .._series.live.rows import as_rows, refuse_late_rows, refuse_shuffled_numbers
from .._series.live.stream import Stream, without_open_plumes
from .._series.messages import warn
from .._series.scalars import check_flag, check_number
from .._solver import bending_length
from .base import RecordedTransformer, in_container, labels_out, record_of, runner_of
from .features import check_table

# Arguments of `check_settings` that this estimator does not offer.
_FIXED = {
    "non_crossing": True,
    "criterion": "ebic",
    "standardize": True,
    "lam_grid": None,
}
_STREAMS = "_history", "_stream"  # the attributes that are pickled as plain data
_OPENING = 256  # first rows of the history, by which `transform` recognises it


@with_shared_passages
class OnlineDetrender(RecordedTransformer):
    """Remove the baseline of live readings, without looking into their future.

    Each column is a series. An output uses readings up to `lookahead` after it and none
    later. `update` takes rows as they arrive, and `transform` replays the very same
    computation. See :doc:`/live`.

    Parameters
    ----------
    quantile : float, default=0.05
        The share of the readings that lie under the baseline. High for dips.
    lookahead : int, str or Timedelta, default=0
        For how many rows, or how long, an output waits. Waiting makes it more accurate.
    lam : "auto" or float, default="auto"
        The stiffness, as for :class:`BaselineDetrender`. "auto" chooses it in `fit`.
    peak_width : float, str or Timedelta, optional
        The width of the broadest plume to keep: a floor under the automatic lam.
    recenter : bool, default=False
        Move the baseline from the edge of the noise to its middle.
    order : {0, 1, 2, 3}, default=2
        The degree of the polynomial pieces.
    %(solver)s
    tol : float, optional
        The relative duality gap to reach, as for :class:`BaselineDetrender`.
    max_iter : int, optional
        The most iterations of one solve.
    n_jobs : int, optional
        How many series to work on at once. The result does not depend on it.

    Attributes
    ----------
    lam_, n_knots_ : ndarray of shape (n_series, 1)
        The lam of each column, and the knots of its trend over the history.
    selection_results_ : dict of ndarray
        A table of the search, as for :class:`BaselineDetrender`.
    n_iter_ : int
        The most iterations that a fit of the history took.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_columns,)
        Their names, if they are all strings.

    Examples
    --------
    >>> from sklearn_qtf import OnlineDetrender
    >>> from sklearn_qtf.datasets import make_sensor_network
    >>> sensors = make_sensor_network(random_state=0).readings
    >>> live = OnlineDetrender(lookahead="10s").fit(sensors[:3600])
    >>> live.update(sensors[3600:3660]).shape, live.flush().shape
    ((50, 3), (10, 3))
    """

    _unreported = "repairs_", "order_", "groups_", "axis_", "dual_gap_"

    def __init__(
        self,
        quantile: float = 0.05,
        *,
        lookahead: Any = 0,
        lam: float | str = "auto",
        peak_width: Any = None,
        recenter: bool = False,
        order: int = 2,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.quantile = quantile
        self.lookahead = lookahead
        self.lam = lam
        self.peak_width = peak_width
        self.recenter = recenter
        self.order = order
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any = None, positions: Any = None, weights: Any = None
    ) -> Self:
        """Choose lam from a history, and start a stream at its end.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_series)
            The history. NaN marks a missing reading.
        y : None
            Ignored.
        positions, weights : array-like, optional
            As for :class:`BaselineDetrender`. By default an index gives the positions.

        Returns
        -------
        self
            The fitted estimator.
        """
        _refuse_long_tables(X)
        batch, posed = self._pose(X, Metadata(positions, weights))
        series, quantile = batch.series, batch.settings.quantiles[0]
        settled = replace(batch, series=without_open_plumes(series, quantile))
        record = self._learn(settled, posed).record
        if np.isnan(record.lam).any():
            raise ValueError(
                f"{series.describe(np.flatnonzero(np.isnan(record.lam)).tolist())} of "
                "X: no lam can be chosen without readings. Drop it, or give lam."
            )
        trackers = _trackers(record)
        origin = as_times(series.located().labels).min() if series.is_time else None  # type: ignore[union-attr]
        stream = Stream.empty(len(series), origin)
        x = stream.locate(series, trackers[0].step)
        self._history = stream.fed(series, x, trackers).without(len(x), trackers)
        self._opening = series.values[:, :_OPENING].copy()
        self._stream: Stream | None = None
        self._record = record
        return self

    def transform(self, X: Any, positions: Any = None, weights: Any = None) -> Any:
        """Replay X as a stream, without disturbing the one that `update` feeds.

        Rows that follow the history given to `fit` continue from it. Rows without
        positions, or whose row numbers start again, follow it too, unless X is that
        history itself, or begins like it. Nothing is remembered between calls, so live
        rows belong in `update`; a few rows far from the history get a warning.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_series)
            Readings with the columns seen in `fit`.
        positions, weights : array-like, optional
            As in `fit`.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            X without its baseline, in the order given.
        """
        series, trackers = self._read(X, positions, weights), _trackers(self._record)
        stream, is_history = self._history, self._is_history(series.values)
        if series.is_count and is_history:
            stream = Stream.empty(len(series), stream.origin)
        x = stream.locate(series, trackers[0].step)
        stream = stream.before(x[0]).fed(series, x, trackers)
        if not is_history and stream.lacks_a_past(trackers):
            warn(
                f"These {len(x)} rows do not follow on from the history, and are too "
                "few for a baseline of their own: a plume would pass for it. transform "
                "and predict forget each call. Pass live rows to update, which "
                "remembers them, or replay a longer stretch."
            )
        _, rows, baselines = stream.released(len(x), trackers, series, runner_of(self))
        output = np.empty(series.values.shape)
        output[:, series.rows(0)] = rows.values[: len(series)] - baselines
        return series.as_table(output[..., None])

    def fit_transform(
        self, X: Any, y: Any = None, positions: Any = None, weights: Any = None
    ) -> Any:
        """Fit to X and replay it from its start. An automatic lam has seen all of X.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_series)
            The history.
        y : None
            Ignored.
        positions, weights : array-like, optional
            As in `fit`.

        Returns
        -------
        ndarray, or the frame asked for with `set_output`
            As from `transform`.
        """
        return self.fit(X, y, positions, weights).transform(X, positions, weights)

    def update(self, X: Any, positions: Any = None, weights: Any = None) -> Any:
        """Take the next rows, and return those whose lookahead has now come.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_series)
            Rows at rising positions, later than any so far; there may be none, and one
            may be one-dimensional. If they are refused, the stream is as it was.
        positions, weights : array-like, optional
            As in `fit`.

        Returns
        -------
        DataFrame or ndarray
            The rows that have become final, without their baseline. It is a frame if
            the history was one or `set_output` asks for one.
        """
        trackers = _trackers(record_of(self))
        if np.shape(X)[:1] == (0,):
            return self._release(self._stream or self._history, 0, trackers)
        series = self._read(X := as_rows(X, self.n_features_in_), positions, weights)
        if positions is None:
            refuse_shuffled_numbers(axis_labels(X, 0))
        stream = self._stream or self._history
        x = stream.locate(series, trackers[0].step)
        as_given = x[np.argsort(series.rows(0))]
        refuse_late_rows(as_given, stream.last, series.located().labels)
        stream = stream.fed(series, x, trackers)
        return self._release(stream, stream.n_final(trackers[0]), trackers)

    def flush(self) -> Any:
        """Return the rows that still wait, from the readings there are.

        Returns
        -------
        DataFrame or ndarray
            As from `update`, which may go on afterwards.
        """
        trackers, stream = _trackers(record_of(self)), self._stream or self._history
        return self._release(stream, len(stream.waiting), trackers)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {
            key: state[key].as_plain() for key in _STREAMS if state.get(key)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        streams: dict[str, Any] = {
            key: Stream.from_plain(state[key]) for key in _STREAMS if state.get(key)
        }
        super().__setstate__(upgrade_stream(state) | streams)

    @classmethod
    def _check_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        check_flag(arguments["recenter"], "recenter")
        quantile = check_quantile(arguments["quantile"])
        settings = check_settings({**arguments, "axis": 0}, quantile=quantile, **_FIXED)
        # Faults in the history are not to sway the choice of lam.
        robust = bool(np.isnan(settings.lam[0]))
        return replace(settings, mode="subtract", learned=True, robust=robust)

    def _read(self, X: Any, positions: Any, weights: Any) -> SeriesSet:
        _refuse_long_tables(X)
        record = record_of(self)
        table, reference = check_table(self, X, reset=False), record.reference
        given = interpret(X, 0, Metadata(positions, weights), record.roles).metadata
        index = table.index if given.positions is None else None
        is_counted = np.isnan(reference.steps[0])
        if _is_numbers(index) and reference.from_labels and not is_counted:
            given = given._replace(positions=index)  # so that late rows are noticed
        series = record.gather(table, given, is_part=True)
        has_row_numbers = is_counted and _is_numbers(index)
        if has_row_numbers and _starts_again(index, self._history.last):
            series = replace(series, positions=replace(series.located(), is_count=True))
        return replace(series, layouts=[Layout()]) if series.is_count else series

    def _is_history(self, values: ndarray) -> bool:
        """scikit-learn asks that ``fit(X).transform(X)`` be ``fit_transform(X)``."""
        opening = self._opening[:, : max(values.shape[1], _OPENING // 8)]
        return np.array_equal(values[:, : opening.shape[1]], opening, True)

    def _release(self, stream: Stream, count: int, trackers: list[Tracker]) -> Any:
        names, waiting = pd.Index(labels_out(self)), stream.waiting.values
        passed = passed_by(self._record.roles)
        signals = SeriesSet(waiting, None, None, [Layout()], 0, names.delete(passed))
        after, rows, baselines = stream.released(
            count, trackers, signals, runner_of(self)
        )
        self._stream = None if stream is self._history else after
        # In `rows.values`, the columns that pass through follow the series.
        flat = rows.values[: len(trackers)] - baselines
        others = rows.values[len(trackers) :]
        table = replace(signals, passed=dict(zip(passed, others, strict=True)))
        values = table.as_table(flat[..., None])
        container = self._container()
        if container == "default" and self._record.columns is not None:
            container = "pandas"  # the index tells which rows these are
        return in_container(values, pd.DataFrame(index=rows.labels), names, container)


def _is_numbers(index: Any) -> bool:
    return has_labels(index) and index.dtype.kind in "iuf"


def _starts_again(index: Any, last: float) -> bool:
    """Tell row numbers that were reset, and perhaps thinned, from a later slice."""
    goes_back = index[0] <= last and not isinstance(index, pd.RangeIndex)
    return is_row_numbers(index) and (index[0] == 0 or goes_back)


def _trackers(record: Record) -> list[Tracker]:
    settings, reference = record.settings, record.reference
    (quantile,), order = settings.quantiles, settings.order
    lookahead = settings.arguments["lookahead"]
    by_rows = isinstance(lookahead, Integral | float) and not isinstance(
        lookahead, np.timedelta64
    )
    if by_rows:
        lookahead = check_number(lookahead, "lookahead", low=0, integer=True)
    else:
        lookahead = to_length(lookahead, reference.is_time, "lookahead")
    units = 1.0 if reference.unit_weights is None else reference.unit_weights
    lengths = bending_length(
        record.lam[:, 0] / units, min(quantile, 1 - quantile), order
    )
    step = float(np.nan_to_num(reference.steps[0], nan=1.0))
    shared = settings.solver, settings.arguments["recenter"], lookahead, by_rows
    pairs = zip(record.lam[:, 0], lengths, strict=True)
    return [
        Tracker(quantile, lam, order, step, length, *shared) for lam, length in pairs
    ]


def _refuse_long_tables(X: Any) -> None:
    if isinstance(axis_labels(X, 0), pd.MultiIndex):
        raise ValueError(
            "OnlineDetrender takes no groups. Give each sensor a column, with "
            "X.unstack(), or an estimator of its own."
        )
