"""``sklearn-qtf detrend``, for one file or a batch."""

import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from ..io._formats.recognition import read_bytes
from ..io._request import MAX_BYTES
from .fitted import background_files, fit_file
from .messages import EXPECTED, Log
from .output import (
    behind,
    check_piped,
    check_table_name,
    check_targets,
    identity,
    write_all,
    write_events,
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
    source, output = args.files[0], None if args.output == "-" else Path(args.output)
    targets = [path for path in (output, args.events, args.plot, args.report) if path]
    check_targets([Path(source), *background_files(args)], targets)
    check_table_name(output)
    figure = new_figure(args.plot) if args.plot else None
    piped = _piped(source, args, targets)
    fitted, events = fit_file(source, args, log, alone=True, piped=piped), None
    table = fitted.table(args.with_baseline)
    writers: dict[Path, Callable] = (
        {output: partial(write_table, table)} if output else {}
    )
    if args.events:
        events = fitted.events(args)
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


def _piped(source: str, args: Namespace, targets: list[Path]) -> BytesIO | None:
    """Take in standard input, or a pipe such as `<(cat in.csv)`, and check it."""
    if source != "-" and not Path(source).is_fifo():
        return None
    file = sys.stdin.buffer if source == "-" else source
    content = read_bytes(file, getattr(args, "max_bytes", MAX_BYTES))
    check_piped(content, targets)
    return BytesIO(content)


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
    if (args.split or args.direction) and not args.events:
        raise ValueError(f"--{'split' if args.split else 'direction'} needs --events.")
    if args.threshold is None and args.rule == "absolute":
        raise ValueError(f"--rule {args.rule} needs --threshold.")
    if "overlap" in args and "window_size" not in args:
        raise ValueError("--overlap needs --window-size.")


@dataclass(eq=False)
class _Result:
    log: Log
    table: pd.DataFrame | None = None
    events: pd.DataFrame | None = None
    pictures: str = ""


def _run_batch(args: Namespace, log: Log) -> int:
    """Several files into a folder. One that fails does not stop the rest."""
    folder, extras = Path(args.output), [p for p in (args.events, args.report) if p]
    sources = _sources(args, log)
    targets = [folder / name for name in _output_names(sources)]
    _prepare(args, folder, sources, [*targets, *extras])
    sections: list[Section] = []
    events, n_failed = {}, 0
    results = in_order(partial(_work, args), sources, getattr(args, "n_jobs", -1))
    results = tqdm(
        results, "Files", len(sources), leave=False, disable=not sys.stderr.isatty()
    )
    for source, target, result in zip(sources, targets, results, strict=True):
        written = _write(result, target)
        for kind, text in result.log.entries:
            log.add(kind, text, f"{source}: ")
        if args.report:
            sections.append(section(str(source), result.log, result.pictures))
        n_failed += not written
        if written and result.events is not None:
            events[str(source)] = result.events
    _write_extras(args, events, sections)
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
        logs = {behind(sys.stdout), behind(sys.stderr)}  # as `> folder/log` makes
        for member in sorted(path.iterdir()):
            if member.name.startswith(".") or identity(member) in own:
                continue
            if identity(member) in logs and not member.stat().st_size:
                continue
            if os.path.isfile(member) or not os.path.exists(member):
                sources.append(member)
            else:
                passed.append(member)
    check_targets(sources, [])  # before anything is said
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


def _work(args: Namespace, source: Path, alone: bool) -> _Result:
    log = Log()
    log.take_warnings()
    try:
        fitted = fit_file(str(source), args, log, alone)
        events = fitted.events(args) if args.events else None
        drawn = pictures(fitted) if args.report else ""
        return _Result(log, fitted.table(args.with_baseline), events, drawn)
    except Exception as error:  # even a fault of ours is to cost only this file
        log.add("error", error if isinstance(error, EXPECTED) else repr(error))
        return _Result(log)


def _write(result: _Result, target: Path) -> bool:
    """Only the main thread writes, since only it hears a signal to stop."""
    if result.table is None:
        return False
    try:
        write_all({target: partial(write_table, result.table)})
    except EXPECTED as error:
        result.log.add("error", error)
        return False
    return True


def _write_extras(args: Namespace, events: dict, sections: list[Section]) -> None:
    writers: dict[Path, Callable] = {}
    if events:
        table = pd.concat(events, names=["file"]).reset_index("file")
        writers[args.events] = partial(write_events, table)
    if args.report:
        writers[args.report] = partial(write_report, sections)
    write_all(writers)
