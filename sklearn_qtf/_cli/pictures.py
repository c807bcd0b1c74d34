"""``--plot``, a figure of a few fits, and ``--report``, a page of many.

The page needs no other file. Its pictures are SVG, so that hundreds take a moment and
need no plotting library.
"""

from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray

from ..plotting._geometry import (
    Marks,
    at,
    cut_width,
    events_of,
    extremes,
    marks_of,
    near_baseline,
    outline,
)
from .fitted import Fitted
from .messages import Log

_MOST_PLOTTED = 6  # series in a --plot: more make the figure too tall to read
_MOST_PICTURES = 60  # of one file in a --report, which keeps the page small
_WIDTH = 800  # of a picture, in SVG units of about a pixel
_HEIGHT = 240  # of the panel with the baseline
_LOWER = 140  # the height of the panel under it, which shows the peaks whole
_BETWEEN = 16  # keeps the marks of the two panels apart
_OVERRUN = 40  # panel heights: a peak that is capped there looks no different
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Baselines</title>
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 14px system-ui, sans-serif; margin: 1em; overflow-wrap: anywhere }
main, .fits { display: grid; gap: 10px;
  grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%%), 1fr)) }
section { border: 1px solid #ccc; padding: 8px; min-width: 0 }
section:has(figure + figure) { grid-column: 1 / -1 }
h2 { font-size: 1em; margin: 0 0 4px } p { margin: 4px 0 }
figure { margin: 0; max-width: 1100px }
.error { color: #b00020 } .warning { color: #8a5a00 }
details, figcaption, .ends { color: #555; font-size: 12px }
figcaption, .ends { display: flex; justify-content: space-between; gap: 1em }
svg { display: block; width: 100%%; background: #fafafa }
svg * { vector-effect: non-scaling-stroke }
path { fill: none; stroke: #666; stroke-width: 0.7; stroke-linejoin: round }
.baseline { stroke: #e8590c; stroke-width: 1.6 } .cuts { stroke: #000; }
.apices { stroke: #d62728; stroke-width: 4; stroke-linecap: round }
polygon { fill: #1f77b4; opacity: 0.45 } polygon:nth-of-type(even) { fill: #2ca02c }
.lower { fill: #fafafa; stroke: #ccc; opacity: 1 }
polyline { fill: none; stroke: currentColor; stroke-dasharray: 4 2 }
.stiffer { color: #1c7ed6 } .suppler { color: #c2255c }
rect { opacity: 0.2 } .anchor { fill: #2f9e44 } .excluded { fill: #666 }
</style>
<h1>Baselines</h1>
<p>%s Readings are grey, and baselines orange. Each dashed line is what the flag in
its colour would give. Anchors are shaded green, and excluded stretches grey.
The upper panel cuts tall peaks off; the lower shows them whole, less the baseline.
With --events, areas are blue and green in turn, apices red, and cuts black.</p>
<main>%s</main>
</html>
"""


def new_figure(path: Path) -> Any:
    from ..plotting import BaselineDisplay  # noqa: F401  says what to install

    # isort: split
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(
            f"--plot must end in .png, .pdf, .svg or the like; got {path}."
        )
    return figure


def draw(figure: Any, fitted: Fitted, events: Any, log: Log) -> None:
    from ..plotting import BaselineDisplay

    frame, groups = fitted.frame, fitted.model.groups_
    keys, note = _chosen(fitted, _MOST_PLOTTED)
    if note:
        log.note(f"Plotting {note}; --report shows more.")
    names = _names(fitted)
    if fitted.in_rows:
        frame = frame.set_axis(names)
    figure.set_size_inches(11, 4.5 * len(keys))
    panels = figure.subplots(2 * len(keys), sharex=groups is None).reshape(-1, 2)
    for (group, series), pair in zip(keys, panels, strict=True):
        BaselineDisplay.from_estimator(
            fitted.model,
            frame,
            series=names[series],
            group=0 if groups is None else groups[group],
            events=events,
            alternatives=True,
            ax=pair,
            **fitted.metadata,
        )


def _chosen(fitted: Fitted, most: int) -> tuple[list[tuple[int, int]], str]:
    """Pick the series to show, and say how if some are left out."""
    every = fitted.series_keys()
    if len(every) <= most:
        return every, ""
    # A map may be padded with spectra of zeros, which show nothing.
    varies = fitted.varies()
    keys = [key for key in every if varies[key]] or every
    picks = np.linspace(0, len(keys) - 1, min(len(keys), most))
    note = f"{len(picks)} of {len(every):,} series, evenly spread"
    if len(keys) < len(every):
        note += f" over the {len(keys):,} that are not constant"
    return [keys[round(k)] for k in picks], note


class Section(NamedTuple):
    kinds: set[str]  # of its messages: note, warning or error
    html: str


def write_report(sections: list[Section], path: Path) -> None:
    """Put the files that need a look first."""
    ranks = [0 if "error" in k else 1 if "warning" in k else 2 for k, _ in sections]
    failed, warned = ranks.count(0), ranks.count(1)
    summary = f"{len(ranks):,} file(s): {failed:,} failed, {warned:,} with warnings."
    body = "\n".join(sections[k].html for k in np.argsort(ranks, kind="stable"))
    path.write_text(_PAGE % (summary, body), "utf-8", "replace")


def is_report(path: Path) -> bool:
    """Tell a page that `write_report` wrote from a file of the user's."""
    if not path.is_file():
        return False
    with path.open(errors="replace") as file:
        return file.read(80) == _PAGE[:80]


def section(name: str, log: Log, drawn: str) -> Section:
    messages = [
        (kind, f'<p class="{kind}">{escape(text)}</p>') for kind, text in log.entries
    ]
    notes = "".join(html for kind, html in messages if kind == "note")
    rest = "".join(html for kind, html in messages if kind != "note")
    notes = (
        notes
        and f"<details><summary>How it was read and fitted</summary>{notes}</details>"
    )
    html = f"<section><h2>{escape(name)}</h2>{rest}{drawn}{notes}</section>"
    return Section({kind for kind, _ in messages}, html)


def pictures(fitted: Fitted, events: pd.DataFrame | None = None) -> str:
    keys, note = _chosen(fitted, _MOST_PICTURES)
    names, groups = _names(fitted), fitted.model.groups_
    figures = "".join(
        _figure(
            *one, events_of(events, names[k], None if groups is None else groups[g])
        )
        for (g, k), one in zip(keys, fitted.curves(keys), strict=True)
    )
    return (note and f"<p>{note}.</p>") + f'<div class="fits">{figures}</div>'


def _names(fitted: Fitted) -> Any:
    """Name the series as the table of events does."""
    return (
        fitted.row_names() if fitted.in_rows else fitted.frame.columns[fitted.signals]
    )


def _figure(
    name: str, curve: pd.DataFrame, stretches: pd.DataFrame, events: Any
) -> str:
    curve = curve[np.isfinite(curve["y"])]
    index, lines = curve.index, curve.to_numpy().T
    y, residuals = lines[0], lines[0] / 2 - lines[1] / 2  # halves cannot overflow
    x = _scaled(index.asi8 if index.dtype.kind in "mM" else index.to_numpy(), _WIDTH)
    marks = None if events is None else marks_of(events, index, residuals)
    limits = near_baseline(y, [lines[1]])
    upper = _HEIGHT - _scaled(lines, _HEIGHT, limits)
    bottom, rule = _HEIGHT + _BETWEEN + _LOWER, _HEIGHT + _BETWEEN / 2
    lower = bottom - _scaled(np.array([residuals, np.zeros(len(y))]), _LOWER)
    drawn, flags = "", ""
    for kind, *ends in stretches.itertuples(index=False):
        left, right = x.take(index.searchsorted(ends), mode="clip")
        size = f'width="{right - left:.1f}" height="{_HEIGHT}"'
        drawn += f'<rect class="{kind}" x="{left:.1f}" {size}/>'
    for kind, label, one in zip(
        ("stiffer", "suppler"), curve.columns[2:], upper[2:], strict=False
    ):
        drawn += f'<polyline class="{kind}" points="{_outline(x, one)}"/>'
        flags += f'<span class="{kind}">--{label.replace("=", " ")}</span>'
    drawn += _panel(x, upper[0], upper[1], marks)
    # The lower panel's background covers whatever runs out of the upper one.
    drawn += f'<rect class="lower" x="-9" y="{rule}" width="110%" height="100%"/>'
    drawn += _panel(x, lower[0], lower[1], marks)
    about = "" if events is None else f"{len(events):,} event(s); "
    low, high = limits or (y.min(), y.max())
    about += f"{_shown(low)} to {_shown(high)}" + " (zoomed)" * bool(limits)
    box = f"-6 -6 {_WIDTH + 12} {bottom + 12}"
    return (
        f"<figure><figcaption><b>{escape(name)}</b><span>{about}</span></figcaption>"
        f'<svg viewBox="{box}" role="img" aria-label="{escape(name)}">{drawn}</svg>'
        f'<div class="ends"><span>{_shown(index[0])}</span>{flags}'
        f"<span>{_shown(index[-1])}</span></div></figure>"
    )


def _panel(x: ndarray, y: ndarray, floor: ndarray, marks: Marks | None) -> str:
    lines = f'<path d="M{_outline(x, y)}"/>'
    lines += f'<path class="baseline" d="M{_outline(x, floor)}"/>'
    if marks is None:
        return lines
    kept = extremes(y, _WIDTH)
    areas = "".join(
        f'<polygon points="{_points("{},{} ", *outline(one, kept, x, y, floor).T)}"/>'
        for one in marks.limits
    )
    # A cut passes the baseline a little, or a deep valley would leave no line.
    cuts = _points("M{},{}V{}v5", *(at(one, marks.cuts) for one in (x, y, floor)))
    apices = _points("M{},{}h0", x[marks.apices], y[marks.apices])
    return (
        f'<g>{areas}</g><path class="cuts" style="stroke-width: {cut_width(marks):.1f}"'
        f' d="{cuts}"/>{lines}<path class="apices" d="{apices}"/>'
    )


def _points(form: str, *columns: ndarray) -> str:
    rows = np.column_stack(columns).round(1)
    return "".join(form.format(*row) for row in rows[np.isfinite(rows).all(1)].tolist())


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else escape(str(value))


def _scaled(values: ndarray, size: int, limits: Any = None) -> ndarray:
    values = np.where(np.isfinite(values), values / 2, np.nan)  # halves cannot overflow
    low, high = np.nanmin(values), np.nanmax(values)
    if limits:
        low, high = limits[0] / 2, limits[1] / 2
        reach = _OVERRUN * float(high - low)
        values = values.clip(float(low) - reach, float(high) + reach)
    return size * ((values - low) / (high - low) if high > low else 0 * values + 0.5)


def _outline(x: ndarray, y: ndarray) -> str:
    kept = extremes(y, _WIDTH // 2)
    moves = np.diff(y[kept].round(1)) != 0
    kept = kept[np.r_[True, moves] | np.r_[moves, True]]  # a level run needs only ends
    return _points("{},{} ", x[kept], y[kept])
