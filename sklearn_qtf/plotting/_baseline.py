"""One series with its baselines, and what is left without them."""

from itertools import cycle
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy import ndarray

from .._series.input.roles import Metadata
from ._geometry import (
    Marks,
    at,
    cut_width,
    events_of,
    extremes,
    marks_of,
    near_baseline,
    outline,
)
from ._series_view import inspect_series, panels

_SPAN_COLOURS = {
    "step": "C4",
    "dropout": "C5",
    "dead end": "C7",
    "flat top": "C8",
    "bend": "C9",
    "fused peaks": "indigo",
    "anchor": "C2",
    "excluded": "0.5",
}
_STRIP = 0.03  # of a panel's height: marks fused peaks without hiding their areas
_AREA_COLOURS = ["C0", "C2"]  # in turn, so that neighbours differ


class BaselineDisplay:
    """A series with its baselines, knots and band, above the detrended signal.

    Make one with :meth:`from_estimator`. If tall peaks would flatten the baseline, the
    first panel cuts them off and the second shows them whole.
    ``display.axes_[0].autoscale()`` undoes that.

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
        From :meth:`~sklearn_qtf.SignalDetector.events`. Each area is shaded from
        ``area_start`` to ``area_end``, or else from ``start`` to ``end``. Dots mark
        the apices, and vertical lines the cuts between fused peaks.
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
        events = events_of(events, view["name"], group)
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
        top, y = self.axes_[0], _floats(self.data)[order]
        baselines = [_floats(values)[order] for values in self.baselines.values()]
        self._draw_fit(top, x, order)
        floor = baselines[0] if baselines else np.zeros(len(y))
        marks = None
        if self.events is not None and len(self.events):
            marks = marks_of(self.events, index[order], y - floor)
            _draw_events(top, marks, x, y, floor)
        if self.detrended is not None and len(self.axes_) > 1:
            _draw_detrended(self.axes_[1], marks, x, _floats(self.detrended)[order])
            _zoom(top, near_baseline(y, baselines))
        legend = top.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=9,
            frameon=False,
            fontsize="small",
            columnspacing=1,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        self._label_positions(self.axes_[-1], index)
        return self

    def _draw_fit(self, ax: Axes, x: ndarray, order: ndarray) -> None:
        _draw_line(ax, x, _floats(self.data)[order], color="0.6", lw=0.6, label="data")
        baselines = [_floats(values)[order] for values in self.baselines.values()]
        for k, label in enumerate(self.baselines):
            _draw_line(ax, x, baselines[k], color=f"C{k + 1}", lw=1.5, label=label)
        others = (self.alternatives or {}).items()
        for (label, values), colour in zip(others, cycle(["C0", "C6"])):
            y = _floats(values)[order]
            _draw_line(ax, x, y, color=colour, lw=1, ls="--", label=label)
        if self.band is not None:
            low, high = (_floats(edge)[order] for edge in self.band)
            kept = np.union1d(extremes(low), extremes(high))
            style: dict[str, Any] = {"color": "C1", "alpha": 0.3, "lw": 0, "zorder": 2}
            ax.fill_between(x[kept], low[kept], high[kept], label="band", **style)
        if self.knots is not None and (knots := np.asarray(self.knots)[order]).any():
            ax.plot(x[knots], baselines[0][knots], "k.", ms=3, label="knots")
        for table in self.repairs, self.stretches:
            for kind, spans in () if table is None else table.groupby("kind"):
                _shade(ax, spans, kind)
        ax.set_ylabel("" if self.name is None else str(self.name), parse_math=False)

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


def _draw_detrended(ax: Axes, marks: Marks | None, x: ndarray, y: ndarray) -> None:
    _draw_line(ax, x, y, color="0.3", lw=0.6)
    ax.set_ylabel("detrended")
    if marks is not None:
        # The heights of a ratio may have been measured from 1.
        tops, heights = y[marks.apices], abs(marks.heights)
        misses = [np.nansum(abs(abs(tops - level) - heights)) for level in (0, 1)]
        _draw_events(ax, marks, x, y, np.full(len(y), np.argmin(misses)))


def _draw_events(
    ax: Axes, marks: Marks, x: ndarray, y: ndarray, floor: ndarray
) -> None:
    x, kept = _floats(ax.convert_xunits(x)), extremes(y)
    areas = [outline(limits, kept, x, y, floor) for limits in marks.limits]
    style: dict[str, Any] = {"facecolors": _AREA_COLOURS, "alpha": 0.45, "lw": 0}
    ax.add_collection(PolyCollection(areas, label="areas", **style))
    if len(marks.cuts):
        cuts_x, lows, highs = (at(values, marks.cuts) for values in (x, floor, y))
        width = cut_width(marks)
        ax.vlines(cuts_x, lows, highs, color="k", lw=width, zorder=1.5, label="cuts")
        # A valley that reaches the baseline leaves a line of no length.
        ax.plot(cuts_x, lows, "k|", ms=7, mew=width, zorder=1.5)
    if len(marks.apices):
        ax.plot(x[marks.apices], y[marks.apices], "C3o", ms=2.5, label="apices")


def _zoom(ax: Axes, limits: tuple[float, float] | None) -> None:
    if limits is not None:
        margin = ax.margins()[1] * (limits[1] - limits[0])  # type: ignore[index]
        ax.set_ylim(limits[0] - margin, limits[1] + margin)
        ax.set_ylabel(f"{ax.get_ylabel()}\n(near the baseline)".strip())


def _shade(ax: Axes, spans: pd.DataFrame, kind: str) -> None:
    start, end = (_drawable(pd.Index(spans[edge])) for edge in ("start", "end"))
    height, alpha = (_STRIP, 0.8) if kind == "fused peaks" else (1, 0.25)
    ax.broken_barh(
        list(zip(start, end - start, strict=True)),
        (0, height),
        transform=ax.get_xaxis_transform(),
        color=_SPAN_COLOURS[kind],
        alpha=alpha,
        lw=1,
        label=kind,
    )


def _floats(values: Any) -> ndarray:
    return np.asarray(values, float)


def _drawable(index: pd.Index) -> ndarray:
    if isinstance(index, pd.DatetimeIndex):
        return (index if index.tz is None else index.tz_convert(None)).to_numpy()
    is_duration = isinstance(index, pd.TimedeltaIndex)
    return _floats(index.total_seconds() if is_duration else index)


def _draw_line(ax: Axes, x: ndarray, y: ndarray, **style: Any) -> None:
    kept = extremes(y)
    ax.plot(x[kept], y[kept], **style)
