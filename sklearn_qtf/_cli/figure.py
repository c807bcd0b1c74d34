"""``--plot``: the first few fits."""

from pathlib import Path
from typing import Any

from .fitted import Fitted
from .messages import Log

_MOST_PLOTTED = 6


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
    names = frame.index if fitted.in_rows else frame.columns
    figure.set_size_inches(11, 4.5 * len(places))
    panels = figure.subplots(2 * len(places), sharex=groups is None).reshape(-1, 2)
    for (group, series), pair in zip(places, panels, strict=True):
        BaselineDisplay.from_estimator(
            fitted.model,
            frame,
            series=names[series],
            group=0 if groups is None else groups[group],
            events=events,
            ax=pair,
            **fitted.metadata,
        )
