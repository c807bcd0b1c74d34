"""``sklearn-qtf detrend``."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import BaselineDetrender, SignalDetector
from ..io import read_series
from .arguments import DETRENDER, READER
from .output import as_text, check_targets, write_all, write_table

_MOST_PLOTTED = 6


def run_detrend(args: Namespace) -> None:
    targets = [path for path in (args.output, args.events, args.plot) if path]
    check_targets(args.file, targets)
    _check_flags(args)
    figure = _new_figure(args.plot) if args.plot else None
    frame = read_series(args.file, **_given(args, READER))
    print(_describe(args.file, frame), flush=True)

    settings = {"n_jobs": -1, **_given(args, DETRENDER)}
    model = BaselineDetrender(axis=0, verbose=sys.stderr.isatty(), **settings)
    # Passed outright, the positions count even where they repeat or double back.
    model.set_output(transform="pandas")
    detrended = model.fit_transform(frame, positions=frame.index)
    for name, (lam,), (knots,) in zip(frame, model.lam_, model.n_knots_, strict=True):
        if frame[name].notna().any():
            print(f"  {name}: lam {lam:.10g}, {knots} knots")
    for (name, kind), found in model.repairs_.groupby(["series", "kind"], sort=False):
        print(
            f"  {name}: {len(found)} {kind}(s), the first at {found['start'].iloc[0]}"
        )

    table, events = detrended, None
    if args.with_baseline:
        baselines = pd.DataFrame(model.trend_, frame.index, frame.columns)
        table = pd.concat([detrended, baselines.add_suffix("_baseline")], axis=1)
    writers: dict[Path, Callable] = {args.output: partial(write_table, table)}
    if args.events:
        events = _find_events(args, model, detrended)
        safe = events.assign(series=events["series"].map(as_text))
        writers[args.events] = partial(write_table, safe)
        print(f"Found {len(events):,} events.")
    if figure is not None:
        _draw(figure, model, frame, events)
        writers[args.plot] = figure.savefig
    write_all(writers)
    print(f"Wrote {', '.join(map(str, targets))}.")


def _check_flags(args: Namespace) -> None:
    for table in args.output, args.events:
        if table and table.suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet"):
            raise ValueError(f"{table} would hold CSV text. End its name in .csv.")
    if args.threshold is not None and not args.events:
        raise ValueError("--threshold needs --events.")
    if args.threshold is None and args.rule == "absolute":
        raise ValueError(f"--rule {args.rule} needs --threshold.")
    if "overlap" in args and "window_size" not in args:
        raise ValueError("--overlap needs --window-size.")


def _given(args: Namespace, options: dict) -> dict[str, Any]:
    given = {name: value for name, value in vars(args).items() if name in options}
    if len(given.get("columns", ())) == 1:  # which may list several, with commas
        given["columns"] = given["columns"][0]
    return given


def _describe(path: Path, frame: pd.DataFrame) -> str:
    found = frame.attrs
    header = (
        f"header on line {found['header_line']}"
        if found["header_line"]
        else "no header"
    )
    along = "row number" if frame.index.name is None else repr(frame.index.name)
    return (
        f"Read {path}: {len(frame):,} rows of {frame.shape[1]} signal(s) along "
        f"{along}, {frame.isna().sum().sum():,} missing ({found['encoding']}, "
        f"separator {found['sep']!r}, decimal {found['decimal']!r}, {header})."
    )


def _find_events(args: Namespace, model: Any, detrended: pd.DataFrame) -> pd.DataFrame:
    """Measure heights from the baseline, and downwards for dips."""
    heights = detrended - (model.mode == "divide")
    heights = (heights if model.quantile <= 0.5 else -heights).dropna(axis=1, how="all")
    rule = args.rule or ("noise" if args.threshold is None else "mad")
    detector = SignalDetector(args.threshold, rule=rule)
    return detector.fit(heights).events(heights, positions=heights.index)


def _new_figure(path: Path) -> Any:
    from .. import plotting  # noqa: F401  says what to install, if anything

    # isort: split
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(
            f"--plot must end in .png, .pdf, .svg or the like; got {path}."
        )
    return figure


def _draw(figure: Any, model: Any, frame: pd.DataFrame, events: Any) -> None:
    from ..plotting import BaselineDisplay

    names = frame.columns[frame.notna().any()]
    if len(names) > _MOST_PLOTTED:
        print(
            f"Plotting {_MOST_PLOTTED} of {len(names)} signals; choose with --columns."
        )
        names = names[:_MOST_PLOTTED]
    figure.set_size_inches(11, 4.5 * len(names))
    panels = figure.subplots(2 * len(names), sharex=True).reshape(-1, 2)
    for name, pair in zip(names, panels, strict=True):
        BaselineDisplay.from_estimator(
            model, frame, series=name, positions=frame.index, events=events, ax=pair
        )
