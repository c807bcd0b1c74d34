"""``sklearn-qtf detrend``, for one file or a batch."""

import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from .. import merge_events
from ..io._formats.recognition import read_bytes
from ..io._request import MAX_BYTES
from .fitted import Fitted, background_files, fit_file, fit_together
from .messages import EXPECTED, Log, escaped_path
from .output import (
    check_piped,
    check_table_name,
    check_targets,
    identity,
    redirected_to,
    write_all,
    write_measurements,
    write_table,
)
from .pictures import (
    Section,
    draw,
    is_report,
    new_figure,
    pictures,
    section,
    write_report,
)
from .workers import in_order


def run_detrend(args: Namespace, log: Log) -> int:
    _check_flags(args)
    if _is_batch(args):
        return _run_batch(args, log)
    if args.together:
        raise ValueError("--together needs several files, and a folder for -o.")
    source, output = args.files[0], None if args.output == "-" else Path(args.output)
    wanted = output, args.events, args.areas, args.plot, args.report
    targets = [path for path in wanted if path]
    check_targets([Path(source), *background_files(args)], targets)
    check_table_name(output)
    figure = new_figure(args.plot) if args.plot else None
    piped = _piped(source, args, targets)
    fitted = fit_file(source, args, log, alone=True, piped=piped)
    table = fitted.table(args.with_baseline)
    writers: dict[Path, Callable] = (
        {output: partial(write_table, table)} if output else {}
    )
    events, measurements = _measure(fitted, args, log)
    writers |= {
        path: partial(write_measurements, one) for path, one in measurements.items()
    }
    if events is not None:
        merged = f", merged into {len(measurements[args.events]):,}"
        log.note(f"Found {len(events):,} events{merged * (args.merge is not None)}.")
    _note_recentring(args, log)
    if figure is not None:
        draw(figure, fitted.measured, events, log)
        writers[args.plot] = figure.savefig
    if args.report:
        writers[args.report] = partial(
            write_report, [section(source, log, pictures(fitted.measured, events))]
        )
    write_all(writers)
    if output is None:
        write_table(table, None)
    if targets:
        log.note(f"Wrote {', '.join(map(str, targets))}.")
    return 0


def _measure(
    fitted: Fitted, args: Namespace, log: Log
) -> tuple[pd.DataFrame | None, dict[Path, pd.DataFrame]]:
    """Return the events before any merging, and the tables to write, by their path."""
    events, measurements = None, {}
    if args.events:
        events = measurements[args.events] = fitted.measured.events(args)
    if args.merge is not None:
        measurements[args.events] = merge_events(events, gap=args.merge)
    if args.areas:
        areas = measurements[args.areas] = fitted.measured.areas(args)
        for name, *_ in args.window:
            if count := areas[name].isna().sum():
                lack = f"lacks readings in {count:,} series, whose area is left empty"
                log.add("warning", f"Window {name!r} {lack}.")
    return events, measurements


def _note_recentring(args: Namespace, log: Log) -> None:
    if (args.events or args.areas) and "recenter" not in args:
        log.note(
            "Heights and areas are measured from the centre of the noise. Add "
            "--recenter to have the same in -o."
        )


def _piped(source: str, args: Namespace, targets: list[Path]) -> BytesIO | None:
    """Take in standard input, or a pipe such as `<(cat in.csv)`, and check it."""
    if source != "-" and not Path(source).is_fifo():
        return None
    file = sys.stdin.buffer if source == "-" else source
    content = read_bytes(file, getattr(args, "max_bytes", MAX_BYTES))
    check_piped(content, targets)
    return BytesIO(content)


def _is_batch(args: Namespace) -> bool:
    """A pattern may match just one file, so a folder as output also means a batch."""
    source, output = args.files[0], args.output
    if len(args.files) > 1 or os.path.isdir(source) or output.endswith(("/", os.sep)):
        return True
    is_elsewhere = os.path.realpath(output) != os.path.realpath(Path(source).parent)
    return output != "-" and os.path.isdir(output) and is_elsewhere


def _check_flags(args: Namespace) -> None:
    check_table_name(args.events)
    check_table_name(args.areas)
    for name in "threshold", "split", "direction", "min_height", "min_width", "merge":
        value, flag = getattr(args, name), "--" + name.replace("_", "-")
        if value is not None and value is not False and not args.events:
            raise ValueError(f"{flag} needs --events.")
        if name != "threshold" and str(value).startswith("-"):
            raise ValueError(f"{flag} must not be negative; got {value}.")
    if bool(args.areas) != bool(args.window):
        raise ValueError("--areas and --window NAME LOW HIGH need each other.")
    taken = ["file", "group", "series"]
    for name, *_ in args.window or ():
        if name in taken or not name:
            raise ValueError(f"--window needs a name of its own; got {name!r}.")
        taken.append(name)
    if args.threshold is None and args.rule == "absolute":
        raise ValueError(f"--rule {args.rule} needs --threshold.")
    if "overlap" in args and "window_size" not in args:
        raise ValueError("--overlap needs --window-size.")


@dataclass(eq=False)
class _Result:
    log: Log
    table: pd.DataFrame | None = None
    measurements: dict[Path, pd.DataFrame] = field(default_factory=dict)
    pictures: str = ""


def _run_batch(args: Namespace, log: Log) -> int:
    """Several files into a folder. One that fails does not stop the rest."""
    folder = Path(args.output)
    extras = [path for path in (args.events, args.areas, args.report) if path]
    sources = _sources(args, log)
    targets = [folder / name for name in _output_names(sources)]
    _prepare(args, folder, sources, [*targets, *extras])
    sections: list[Section] = []
    measurements: dict[Path, dict[str, pd.DataFrame]] = {}
    n_failed, quiet = 0, not sys.stderr.isatty()
    results = tqdm(
        _results(args, sources, log), "Files", len(sources), leave=False, disable=quiet
    )
    for source, target, result in zip(sources, targets, results, strict=True):
        written = _write(result, target)
        for kind, text in result.log.entries:
            log.add(kind, text, f"{source}: ")
        if args.report:
            sections.append(section(escaped_path(source), result.log, result.pictures))
        n_failed += not written
        for path, table in result.measurements.items() if written else ():
            measurements.setdefault(path, {})[escaped_path(source)] = table
    _write_extras(args, measurements, sections)
    _note_recentring(args, log)
    log.note(
        f"Wrote {len(sources) - n_failed:,} of {len(sources):,} files to {folder}."
    )
    if n_failed:
        log.add("error", f"{n_failed:,} of {len(sources):,} files failed.")
    return int(n_failed > 0)


def _sources(args: Namespace, log: Log) -> list[Path]:
    if "-" in (*args.files, args.output):
        raise ValueError("- serves one file only. For several, give -o a folder.")
    sources, passed = [], []
    for path in map(Path, args.files):
        if not os.path.isdir(path):
            sources.append(path)
            continue
        if identity(path) == identity(Path(args.output)):
            raise ValueError(f"{args.output} is also the input. Choose another folder.")
        own = {identity(Path(args.output))}
        if args.report and is_report(args.report):  # of an earlier run
            own.add(identity(args.report))
        logs = {
            redirected_to(sys.stdout),
            redirected_to(sys.stderr),
        }  # as `> folder/log` makes
        for member in sorted(path.iterdir()):
            if member.name.startswith(".") or identity(member) in own:
                continue
            if identity(member) in logs and not member.stat().st_size:
                continue
            if os.path.isfile(member) or not os.path.exists(member):
                sources.append(member)
            else:
                passed.append(member)
    check_targets(sources, [])  # before a message can be written into an input
    for member in passed:
        log.note(f"Passed over {member}, which is no plain file.")
    if not sources:
        raise ValueError(f"Found no files in {', '.join(args.files)}.")
    return list(dict.fromkeys(sources))


def _output_names(sources: list[Path]) -> list[str]:
    """Name each result after its file. Where stems clash, endings and numbers stay."""
    plain = [Path(path.name.removesuffix(".gz") or "file") for path in sources]
    stems = Counter(path.stem.casefold() for path in plain)
    names: dict[str, str] = {}
    for path in plain:
        stem = path.stem if stems[path.stem.casefold()] == 1 else path.name
        suffix = ".parquet" if path.suffix.lower() == ".parquet" else ".csv"
        stem = stem.removesuffix(suffix)
        name, count = stem + suffix, 1
        while name.casefold() in names:
            name = f"{stem}-{(count := count + 1)}{suffix}"
        names[name.casefold()] = name
    return list(names.values())


def _prepare(
    args: Namespace, folder: Path, sources: list[Path], targets: list[Path]
) -> None:
    if args.plot:
        raise ValueError("--plot draws one file. For several, use --report.")
    if not os.path.isdir(folder) and (
        folder.suffix in (".csv", ".tsv", ".gz", ".parquet") or os.path.lexists(folder)
    ):
        raise ValueError(f"Several files need a folder for -o; got {folder}.")
    check_targets(sources + background_files(args), targets, to_be_made=folder)
    folder.mkdir(exist_ok=True)


def _results(args: Namespace, sources: list[Path], log: Log) -> Iterator[_Result]:
    if not args.together:
        return in_order(partial(_work, args), sources, getattr(args, "n_jobs", -1))
    logs = [Log() for _ in sources]
    fits = fit_together(sources, args, log, logs)
    return (_result(args, own, one) for one, own in zip(fits, logs, strict=True))


def _work(args: Namespace, source: Path, alone: bool) -> _Result:
    return _result(args, Log(), source, alone)


def _result(
    args: Namespace, log: Log, file: Path | Fitted, alone: bool = True
) -> _Result:
    log.take_warnings()
    try:
        fitted = (
            fit_file(str(file), args, log, alone) if isinstance(file, Path) else file
        )
        events, measurements = _measure(fitted, args, log)
        drawn = pictures(fitted.measured, events) if args.report else ""
        return _Result(log, fitted.table(args.with_baseline), measurements, drawn)
    except Exception as error:  # even a bug must not stop the other files
        log.add("error", error if isinstance(error, EXPECTED) else repr(error))
        return _Result(log)


def _write(result: _Result, target: Path) -> bool:
    """Only the main thread writes, since only it receives a signal to stop."""
    if result.table is None:
        return False
    try:
        write_all({target: partial(write_table, result.table)})
    except EXPECTED as error:
        result.log.add("error", error)
        return False
    return True


def _write_extras(args: Namespace, measurements: dict, sections: list[Section]) -> None:
    writers: dict[Path, Callable] = {}
    for path, tables in measurements.items():
        table = pd.concat(tables, names=["file"]).reset_index("file")
        writers[path] = partial(write_measurements, table)
    if args.report:
        writers[args.report] = partial(write_report, sections)
    write_all(writers)
