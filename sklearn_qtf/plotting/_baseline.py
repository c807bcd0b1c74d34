"""One series with its baselines, and what is left without them."""

from itertools import cycle
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from numpy import ndarray

from .._series.input.roles import Metadata
from ._series_view import inspect_series, panels

_BUCKETS = 4000  # more than a screen has pixels across
_SPAN_COLOURS = {
    "step": "C4",
    "dropout": "C5",
    "dead end": "C7",
    "flat top": "C8",
    "bend": "C9",
    "anchor": "C2",
    "excluded": "0.5",
}


class BaselineDisplay:
    """A series with its baselines, knots and band, above the detrended signal.

    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    positions : array-like of shape (n,)
        Numbers or times, in any order.
    data : array-like of shape (n,)
        The readings.
    baselines : dict
        An array of shape (n,) for each label.
    detrended : array-like of shape (n,), optional
        Drawn in a second panel.
    knots : array-like of bool, of shape (n,), optional
        The readings at which the first baseline has a knot.
    events : DataFrame, optional
        From :meth:`~sklearn_qtf.SignalDetector.events`; shaded in the last panel.
    band : pair of array-like of shape (n,), optional
        From :meth:`~sklearn_qtf.uncertainty.BootstrapEnsemble.band`.
    repairs : DataFrame, optional
        From :meth:`~sklearn_qtf.BaselineDetrender.repairs`; marked in the first panel.
    name : str, optional
        Labels the vertical axis.
    alternatives : dict, optional
        Like `baselines`, but drawn dashed.
    stretches : DataFrame, optional
        The ``kind``, "anchor" or "excluded", and the ``start`` and ``end`` of each.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        One for each panel.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(
        self,
        *,
        positions: Any,
        data: Any,
        baselines: dict[str, Any],
        detrended: Any = None,
        knots: Any = None,
        events: pd.DataFrame | None = None,
        band: Any = None,
        repairs: pd.DataFrame | None = None,
        name: Any = None,
        alternatives: dict[str, Any] | None = None,
        stretches: pd.DataFrame | None = None,
    ) -> None:
        self.positions = positions
        self.data = data
        self.baselines = baselines
        self.detrended = detrended
        self.knots = knots
        self.events = events
        self.band = band
        self.repairs = repairs
        self.name = name
        self.alternatives = alternatives
        self.stretches = stretches

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        series: Any = 0,
        group: Any = 0,
        positions: Any = None,
        weights: Any = None,
        groups: Any = None,
        events: pd.DataFrame | None = None,
        band: Any = None,
        alternatives: bool = False,
        ax: Any = None,
    ) -> Self:
        """Solve one series of X with a fitted estimator, and draw it.

        Parameters
        ----------
        estimator : fitted detrender or quantile trend filter
            A detrender gets the second panel.
        X : array-like of shape (n_rows, n_columns)
            As for ``transform``.
        series : label or int, default=0
            The column to draw, or the row if rows are series.
        group : label or int, default=0
            The id to draw, in a long table.
        positions, weights, groups : array-like, optional
            As for ``transform``.
        events, band : optional
            As for the class. The events of other series are left out.
        alternatives : bool, default=False
            Also draw a stiffer and a suppler baseline, each labelled with the
            ``stiffness`` that gives it, or else with its ``lam``.
        ax : matplotlib Axes or a pair of them, optional
            Where to draw. With only one, there is no second panel.

        Returns
        -------
        BaselineDisplay
            The display, already drawn.
        """
        metadata = Metadata(positions, weights, groups)
        view = inspect_series(estimator, X, series, group, metadata, alternatives)
        group = view.pop("group")
        if events is not None:
            events = events[events["series"] == view["name"]]
            if group is not None:
                events = events[[one == group for one in events["group"]]]
        if group is not None:
            view["name"] = f"{view['name']} ({group})"
        return cls(**view, events=events, band=band).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, as in :meth:`from_estimator`, and return the display."""
        count = 1 if self.detrended is None else 2
        self.axes_ = panels(ax, count, (10, 1.5 + 2 * count))
        self.figure_ = self.axes_[0].figure
        index = pd.Index(self.positions)
        order = index.argsort(kind="stable")
        x = _drawable(index)[order]
        self._draw_fit(self.axes_[0], x, order)
        if self.detrended is not None and len(self.axes_) > 1:
            detrended = _floats(self.detrended)[order]
            _draw_line(self.axes_[1], x, detrended, color="C0", lw=0.6)
            self.axes_[1].set_ylabel("detrended")
        if self.events is not None and len(self.events):
            _shade(self.axes_[-1], self.events, color="C3", lw=0.5, label="events")
        self._label_positions(self.axes_[-1], index)
        return self

    def _draw_fit(self, ax: Axes, x: ndarray, order: ndarray) -> None:
        _draw_line(ax, x, _floats(self.data)[order], color="0.6", lw=0.6, label="data")
        baselines = [_floats(values)[order] for values in self.baselines.values()]
        for k, label in enumerate(self.baselines):
            _draw_line(ax, x, baselines[k], color=f"C{k + 1}", lw=1.5, label=label)
        others = (self.alternatives or {}).items()
        for (label, values), colour in zip(others, cycle(["C0", "C6"])):
            style: dict[str, Any] = {
                "color": colour,
                "lw": 1,
                "ls": "--",
                "label": label,
            }
            _draw_line(ax, x, _floats(values)[order], **style)
        if self.band is not None:
            low, high = (_floats(edge)[order] for edge in self.band)
            kept = np.union1d(_extremes(low), _extremes(high))
            style = {"color": "C1", "alpha": 0.3, "lw": 0, "zorder": 2}
            ax.fill_between(x[kept], low[kept], high[kept], label="band", **style)
        if self.knots is not None and (at := np.asarray(self.knots)[order]).any():
            ax.plot(x[at], baselines[0][at], "k.", ms=3, label="knots")
        for table in self.repairs, self.stretches:
            for kind, spans in () if table is None else table.groupby("kind"):
                _shade(ax, spans, color=_SPAN_COLOURS[kind], lw=1, label=kind)
        ax.set_ylabel("" if self.name is None else str(self.name), parse_math=False)
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, frameon=False)

    def _label_positions(self, ax: Axes, index: pd.Index) -> None:
        label = "" if index.name is None else str(index.name)
        if isinstance(index, pd.DatetimeIndex):
            locator = dates.AutoDateLocator(tz=index.tz)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(locator, tz=index.tz)
            )
        elif isinstance(index, pd.TimedeltaIndex):
            label += " (seconds)"
        ax.set_xlabel(label, parse_math=False)


def _shade(ax: Axes, spans: pd.DataFrame, **style: Any) -> None:
    start, end = (_drawable(pd.Index(spans[edge])) for edge in ("start", "end"))
    bars = list(zip(start, end - start, strict=True))
    ax.broken_barh(
        bars, (0, 1), transform=ax.get_xaxis_transform(), alpha=0.25, **style
    )


def _floats(values: Any) -> ndarray:
    return np.asarray(values, float)


def _drawable(index: pd.Index) -> ndarray:
    if isinstance(index, pd.DatetimeIndex):
        return (index if index.tz is None else index.tz_convert(None)).to_numpy()
    is_duration = isinstance(index, pd.TimedeltaIndex)
    return _floats(index.total_seconds() if is_duration else index)


def _draw_line(ax: Axes, x: ndarray, y: ndarray, **style: Any) -> None:
    kept = _extremes(y)
    ax.plot(x[kept], y[kept], **style)


def _extremes(y: ndarray) -> ndarray:
    """Index the lowest and highest value of each short run, so that spikes survive."""
    size = len(y) // _BUCKETS + 1
    runs = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    low = np.nan_to_num(runs, nan=np.inf).argmin(axis=1)
    high = np.nan_to_num(runs, nan=-np.inf).argmax(axis=1)
    starts = np.arange(len(runs)) * size
    return np.unique(np.r_[0, starts + low, starts + high, len(y) - 1])
