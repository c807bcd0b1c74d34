"""``--plot``, a figure of the first few fits, and ``--report``, a page of many.

The page needs no other file. Its pictures are SVG, so that hundreds take a moment and
need no plotting library.
"""

from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy import ndarray

from .fitted import Fitted
from .messages import Log

_MOST_PLOTTED = 6
_MOST_PICTURES = 60  # of one file
_WIDTH, _HEIGHT = 400, 150
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Baselines</title>
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 14px system-ui, sans-serif; margin: 1em; overflow-wrap: anywhere }
main, .fits { display: grid; gap: 10px;
  grid-template-columns: repeat(auto-fill, minmax(min(320px, 100%%), 1fr)) }
section { border: 1px solid #ccc; padding: 8px; min-width: 0 }
section:has(figure + figure) { grid-column: 1 / -1 }
h2 { font-size: 1em; margin: 0 0 4px } p { margin: 4px 0 } figure { margin: 0 }
.error { color: #b00020 } .warning { color: #8a5a00 }
details, figcaption, .ends { color: #555; font-size: 12px }
figcaption, .ends { display: flex; justify-content: space-between; gap: 1em }
svg { display: block; width: 100%%; background: #fafafa }
path { fill: none; stroke: #666; stroke-width: 0.7; stroke-linejoin: round }
path + path { stroke: #e8590c; stroke-width: 1.6 }
polyline { fill: none; stroke: currentColor; stroke-dasharray: 4 2 }
.stiffer { color: #1c7ed6 } .suppler { color: #c2255c }
rect { opacity: 0.2 } .anchor { fill: #2f9e44 } .excluded { fill: #666 }
</style>
<h1>Baselines</h1>
<p>%s Readings are grey, and baselines orange. Each dashed line is what the flag in
its colour would give. Anchors are shaded green, and excluded stretches grey.</p>
<main>%s</main>
</html>
"""


def new_figure(path: Path) -> Any:
    from .. import plotting  # noqa: F401  says what to install, if anything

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

    places, frame, groups = fitted.places(), fitted.frame, fitted.model.groups_
    if len(places) > _MOST_PLOTTED:
        log.note(
            f"Plotting {_MOST_PLOTTED} of {len(places)} series; --report shows more."
        )
        places = places[:_MOST_PLOTTED]
    if fitted.in_rows:
        frame = frame.set_axis(fitted.row_names())
    names = frame.index if fitted.in_rows else frame.columns[fitted.signals]
    figure.set_size_inches(11, 4.5 * len(places))
    panels = figure.subplots(2 * len(places), sharex=groups is None).reshape(-1, 2)
    for (group, series), pair in zip(places, panels, strict=True):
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


class Section(NamedTuple):
    kinds: set[str]  # of what was said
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
    said = [
        (kind, f'<p class="{kind}">{escape(text)}</p>') for kind, text in log.entries
    ]
    notes = "".join(html for kind, html in said if kind == "note")
    rest = "".join(html for kind, html in said if kind != "note")
    notes = (
        notes
        and f"<details><summary>How it was read and fitted</summary>{notes}</details>"
    )
    html = f"<section><h2>{escape(name)}</h2>{rest}{drawn}{notes}</section>"
    return Section({kind for kind, _ in said}, html)


def pictures(fitted: Fitted) -> str:
    places = fitted.places()
    chosen = np.linspace(0, len(places) - 1, min(len(places), _MOST_PICTURES))
    curves = fitted.curves([places[round(k)] for k in chosen])
    note = f"<p>{len(chosen)} of {len(places):,} series, evenly spread.</p>"
    figures = "".join(_figure(*one) for one in curves)
    return note * (len(chosen) < len(places)) + f'<div class="fits">{figures}</div>'


def _figure(name: str, curve: pd.DataFrame, stretches: pd.DataFrame) -> str:
    curve = curve[np.isfinite(curve["y"])]
    index, y = curve.index, curve["y"].to_numpy()
    x = _scaled(index.asi8 if index.dtype.kind in "mM" else index.to_numpy(), _WIDTH)
    heights, flags = _HEIGHT - _scaled(curve.to_numpy(), _HEIGHT).T, ""
    paths = "".join(f'<path d="M{_outline(x, one)}"/>' for one in heights[:2])
    for kind, label, one in zip(
        ("stiffer", "suppler"), curve.columns[2:], heights[2:], strict=False
    ):
        paths += f'<polyline class="{kind}" points="{_outline(x, one)}"/>'
        flags += f'<span class="{kind}">--{label.replace("=", " ")}</span>'
    for kind, *ends in stretches.itertuples(index=False):
        left, right = x.take(index.searchsorted(ends), mode="clip")
        size = f'width="{right - left:.1f}" height="{_HEIGHT}"'
        paths += f'<rect class="{kind}" x="{left:.1f}" {size}/>'
    box = f"-2 -2 {_WIDTH + 4} {_HEIGHT + 4}"
    return (
        f"<figure><figcaption><b>{escape(name)}</b>"
        f"<span>{_shown(y.min())} to {_shown(y.max())}</span></figcaption>"
        f'<svg viewBox="{box}" role="img" aria-label="{escape(name)}">{paths}</svg>'
        f'<div class="ends"><span>{_shown(index[0])}</span>{flags}'
        f"<span>{_shown(index[-1])}</span></div></figure>"
    )


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else escape(str(value))


def _scaled(values: ndarray, size: int) -> ndarray:
    values = np.where(np.isfinite(values), values / 2, np.nan)  # halves cannot overflow
    low, high = np.nanmin(values), np.nanmax(values)
    return size * ((values - low) / (high - low) if high > low else 0 * values + 0.5)


def _outline(x: ndarray, y: ndarray) -> str:
    """Join the highest and lowest point of each column of pixels."""
    x, y = x[~np.isnan(y)].round(), y[~np.isnan(y)]
    if not len(y):
        return ""
    starts = np.flatnonzero(np.diff(x, prepend=-1))
    ends = (
        extreme.reduceat(y, starts).tolist() for extreme in (np.minimum, np.maximum)
    )
    points = (
        f"{at:.0f},{low:.1f}" + f" {at:.0f},{high:.1f}" * (high - low > 0.5)
        for at, low, high in zip(x[starts].tolist(), *ends, strict=True)
    )
    return " ".join(points)
