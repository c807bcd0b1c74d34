"""``sklearn-qtf detrend``, for one file or a batch."""

import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .batch import run_batch
from .figure import draw, new_figure
from .fitted import fit_file
from .messages import Log
from .output import (
    check_table_name,
    check_targets,
    write_all,
    write_events,
    write_table,
)
from .report import pictures, section, write_report


def run_detrend(args: Namespace, log: Log) -> int:
    _check_flags(args)
    if _is_batch(args):
        return run_batch(args, log)
    source, output = args.files[0], None if args.output == "-" else Path(args.output)
    targets = [path for path in (output, args.events, args.plot, args.report) if path]
    check_targets([] if source == "-" else [Path(source)], targets)
    check_table_name(output)
    figure = new_figure(args.plot) if args.plot else None
    fitted, events = fit_file(source, args, log, alone=True), None
    table = fitted.table(args.with_baseline)
    writers: dict[Path, Callable] = (
        {output: partial(write_table, table)} if output else {}
    )
    if args.events:
        events = fitted.events(args.rule, args.threshold)
        writers[args.events] = partial(write_events, events)
        log.note(f"Found {len(events):,} events.")
    if figure is not None:
        draw(figure, fitted, events, log)
        writers[args.plot] = figure.savefig
    if args.report:
        writers[args.report] = partial(
            write_report, [section(source, log, pictures(fitted))]
        )
    write_all(writers)
    if output is None:
        write_table(table, None)
    if targets:
        log.note(f"Wrote {', '.join(map(str, targets))}.")
    return 0


def _is_batch(args: Namespace) -> bool:
    """A pattern may match just one file, so a folder for the output tells too."""
    source, output = args.files[0], args.output
    if len(args.files) > 1 or os.path.isdir(source) or output.endswith(("/", os.sep)):
        return True
    is_elsewhere = os.path.realpath(output) != os.path.realpath(Path(source).parent)
    return output != "-" and os.path.isdir(output) and is_elsewhere


def _check_flags(args: Namespace) -> None:
    check_table_name(args.events)
    if args.threshold is not None and not args.events:
        raise ValueError("--threshold needs --events.")
    if args.threshold is None and args.rule == "absolute":
        raise ValueError(f"--rule {args.rule} needs --threshold.")
    if "overlap" in args and "window_size" not in args:
        raise ValueError("--overlap needs --window-size.")
