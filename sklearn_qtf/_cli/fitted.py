"""Files, read, detrended and measured."""

import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import BaselineDetrender, PeakIntegrator, SignalDetector
from .._estimators.base import batch_for, record_of
from .._series.fitted.alternatives import alternatives_to
from .._series.fitted.reports import stretches_table
from .._series.input.finest import collapses
from .._series.input.layout_warnings import SEEMS_STACKED
from .._series.input.roles import Metadata, signals_of
from .._series.messages import warn
from ..io import read_series
from ..io._sheet.columns import distinct_names
from .arguments import DETRENDER, READER, number_or_text
from .messages import Log, describe_file, describe_fit, escaped_path, label_of


@dataclass(frozen=True, eq=False)
class Fitted:
    frame: pd.DataFrame
    model: Any
    metadata: dict[str, Any]  # the positions and groups, for any call of the model
    detrended: pd.DataFrame
    recentred: "Fitted | None" = None  # a second fit, if the tables need one
    is_transposed: bool = False  # the file's columns have become rows of a stack

    @property
    def measured(self) -> "Fitted":
        """The fit from which events and areas are measured."""
        return self.recentred or self

    @property
    def in_rows(self) -> bool:
        return self.model.axis == 1

    @property
    def signals(self) -> list[int]:
        """The indices of the columns that are detrended."""
        return signals_of(self.frame, record_of(self.model).roles).tolist()

    def row_names(self) -> list[str]:
        """Name spectra in rows, alike for their events and their plots."""
        return distinct_names(map(label_of, self.frame.index))

    def table(self, with_baseline: bool) -> pd.DataFrame:
        """Return the output, in which no name occurs twice."""
        table = self.detrended.T if self.is_transposed else self.detrended
        if self.in_rows and not self.is_transposed:
            table = table.rename(columns=lambda x: repr(float(x)).removesuffix(".0"))
        if with_baseline:
            trend = np.asarray(
                self.model.baseline(self.frame) if self.in_rows else self.model.trend_
            )
            trend = trend.T if self.is_transposed else trend
            baselines = pd.DataFrame(trend, table.index, table.columns)
            baselines = baselines.iloc[:, slice(None) if self.in_rows else self.signals]
            table = pd.concat([table, baselines.add_suffix("_baseline")], axis=1)
        levels = [name or "" for name in table.index.names]
        return table.set_axis(
            distinct_names([*levels, *table.columns])[len(levels) :], axis=1
        )

    def _heights(self, args: Namespace) -> pd.DataFrame:
        """Measure heights from the baseline, and downwards under a high quantile."""
        heights = self.detrended.iloc[:, self.signals] - (self.model.mode == "divide")
        if self.model.quantile > 0.5 and args.direction is None:
            heights = -heights
        if self.in_rows:
            heights = heights.T.set_axis(self.row_names(), axis=1)
        return heights.reset_index(drop=True)

    def events(self, args: Namespace) -> pd.DataFrame:
        heights = self._heights(args).dropna(axis=1, how="all")
        rule = args.rule or ("noise" if args.threshold is None else "mad")
        two_sided = self.model.quantile == 0.5 and (args.threshold or 0) >= 0
        direction = args.direction or ("both" if two_sided else "up")
        detector = SignalDetector(args.threshold, rule=rule, direction=direction)
        detector.fit(heights, groups=self.metadata.get("groups"))
        limits = {"min_height": args.min_height, "min_width": args.min_width}
        return detector.events(heights, split=args.split, **limits, **self.metadata)

    def areas(self, args: Namespace) -> pd.DataFrame:
        """Return a row for each series, and a column for each window."""
        windows = {name: [*map(number_or_text, ends)] for name, *ends in args.window}
        _warn_of_local_times(windows, self.metadata["positions"])
        groups, parts = self.model.groups_, []
        for k, part in self._by_group(self._heights(args)):
            ids = {} if groups is None else {"group": label_of(groups[k])}
            positions = self.metadata["positions"][part.index]
            try:
                areas = PeakIntegrator(windows).fit_transform(
                    part.to_numpy().T, positions=positions
                )
            except ValueError as error:
                raise ValueError(": ".join([*ids.values(), str(error)])) from error
            columns = dict(zip(windows, areas.T, strict=True))
            parts.append(pd.DataFrame(ids | {"series": part.columns} | columns))
        return pd.concat(parts, ignore_index=True)

    def part(self, rows: slice, frame: pd.DataFrame, is_transposed: bool) -> "Fitted":
        """Return the share of one file, `frame`, in the fit of a stack."""
        return replace(
            self,
            frame=frame,
            detrended=self.detrended.iloc[rows].set_axis(frame.index),
            recentred=self.recentred
            and self.recentred.part(rows, frame, is_transposed),
            is_transposed=is_transposed,
        )

    def series_keys(self) -> list[tuple[int, int]]:
        """List the group's and the series' number of each series with readings."""
        flags = self._by_group(self._readings().notna()).any().to_numpy()
        return [(group, series) for group, series in np.argwhere(flags).tolist()]

    def varies(self) -> np.ndarray:
        """Flag the series that are not constant, by group and by series."""
        return (self._by_group(self._readings()).nunique() > 1).to_numpy()

    def curves(
        self, keys: list[tuple[int, int]]
    ) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
        """Yield each series' name, its readings and baselines, and its stretches."""
        every = batch_for(self.model, self.frame, Metadata(**self.metadata))
        groups = self.model.groups_
        for group, k in keys:
            batch = every.one(group * len(every.series.values) + k)
            one, baseline = batch.series, batch.trends()[0, :, 0]
            lines = {"y": one.values[0], "baseline": baseline}
            labels, name = one.located().labels, label_of(one.names[0])
            curve = pd.DataFrame(lines | alternatives_to(batch, baseline), labels)
            name = name if groups is None else f"{label_of(groups[group])}: {name}"
            yield name, curve.sort_index(kind="stable"), stretches_table(batch, labels)

    def _readings(self) -> pd.DataFrame:
        table = self.frame.iloc[:, self.signals]
        return table.T if self.in_rows else table

    def _by_group(self, table: pd.DataFrame) -> Any:
        if (groups := self.model.groups_) is None:
            return table.groupby(np.zeros(len(table)))
        return table.groupby(groups.get_indexer(self.metadata["groups"]))


def fit_file(
    source: str, args: Namespace, log: Log, alone: bool, piped: BinaryIO | None = None
) -> Fitted:
    """`alone` says that the file may have all the cores, and a progress bar."""
    return _fit(*_read(source, args, log, piped), args, log, alone)


def fit_together(
    sources: list[Path], args: Namespace, log: Log, logs: list[Log]
) -> list[Fitted]:
    """Fit the series of all files as one stack. A bad file would change it for all."""
    frames, transposed = [], []
    for source, own in zip(sources, logs, strict=True):
        own.take_warnings()
        try:
            frame, in_rows = _read(str(source), args, own)
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from error
        if frame.index.nlevels > 1 and not in_rows:
            raise ValueError(f"--together takes no long tables, and {source} is one.")
        frames.append(frame if in_rows else frame.T)
        transposed.append(not in_rows)
    log.take_warnings()
    _check_shared_positions(sources, [frame.columns for frame in frames])
    names = [
        f"{escaped_path(source)}: {label_of(name)}"
        for source, frame in zip(sources, frames, strict=True)
        for name in frame.index
    ]
    stack = pd.DataFrame(np.vstack(frames), names, frames[0].columns)
    whole = _fit(stack, True, args, log, alone=True)
    stops = np.cumsum([len(frame) for frame in frames])
    return [
        whole.part(slice(stop - len(frame), stop), frame, is_transposed)
        for stop, frame, is_transposed in zip(stops, frames, transposed, strict=True)
    ]


def _check_shared_positions(sources: list[Path], positions: list[pd.Index]) -> None:
    """Name the first file that differs from most."""
    keys = [hash(tuple(one)) for one in positions]
    k = keys.index(Counter(keys).most_common(1)[0][0])
    usual = positions[k]
    for source, own in zip(sources, positions, strict=True):
        pairs = zip(own, usual, strict=False)
        if len(own) != len(usual):
            found = f"{len(own):,} positions where {sources[k]} has {len(usual):,}"
        elif pair := next(((a, b) for a, b in pairs if a != b), None):
            found = f"the position {pair[0]} where {sources[k]} has {pair[1]}"
        else:
            continue
        raise ValueError(
            f"--together needs files that share their positions, but {source} has "
            f"{found}. Without it, each file is fitted on its own."
        )


def _read(
    source: str, args: Namespace, log: Log, piped: BinaryIO | None = None
) -> tuple[pd.DataFrame, bool]:
    """Return the readings, and whether the series lie in rows."""
    layout = {None: "auto", 0: "columns", 1: "rows"}[args.axis]
    reading, covariates = _given(args, READER), _covariates(args)
    if covariates and "columns" in args:
        reading["columns"] = list(dict.fromkeys([*args.columns, *covariates]))
    frame = read_series(piped or source, layout=layout, **reading)
    describe_file("standard input" if source == "-" else source, frame, log)
    in_rows = frame.attrs.get("layout") == "rows"
    if not in_rows and collapses(len(frame.index.unique()), len(frame)):
        log.muted.add(SEEMS_STACKED)  # the reader has said so, or --x has confirmed it
    frame.attrs = {}  # pandas would copy them at every step
    return frame, in_rows


def _fit(
    frame: pd.DataFrame, in_rows: bool, args: Namespace, log: Log, alone: bool
) -> Fitted:
    settings, index = _given(args, DETRENDER), frame.index
    blanks, covariates = background_files(args), _covariates(args)
    # Passed explicitly, the positions count even where they repeat or double back.
    metadata = {"positions": frame.columns if in_rows else index.get_level_values(-1)}
    if index.nlevels > 1 and not in_rows:
        metadata["groups"] = index.droplevel(-1)
    if covariates and (blanks or args.together):
        takes = "only files with --together" if args.together else "files or columns"
        raise ValueError(f"--background takes {takes}, and {covariates[0]} is no file.")
    if blanks:
        settings["background"] = [
            one for path in blanks for one in _read_blank(path, args)
        ]
    settings["n_jobs"] = settings.get("n_jobs", -1) if alone else 1
    verbose = alone and sys.stderr.isatty()
    model = BaselineDetrender(axis=int(in_rows), verbose=verbose, **settings)
    model.set_output(transform="pandas")
    fitted = Fitted(frame, model, metadata, model.fit_transform(frame, **metadata))
    describe_fit(model, frame.columns[fitted.signals], log)
    if model.recenter or not (args.events or args.areas):
        return fitted
    # Above a baseline at the bottom of the noise, every height and area is too large.
    model = clone(model).set_params(recenter=True)
    recentred = Fitted(frame, model, metadata, model.fit_transform(frame, **metadata))
    return replace(fitted, recentred=recentred)


def _covariates(args: Namespace) -> list[str]:
    blanks = background_files(args)
    return [one for one in getattr(args, "background", ()) if Path(one) not in blanks]


def background_files(args: Namespace) -> list[Path]:
    """Whatever --background names that is no file is taken for a column."""
    return [
        Path(name) for name in getattr(args, "background", ()) if os.path.isfile(name)
    ]


def _read_blank(path: Path, args: Namespace) -> list[pd.Series]:
    """A blank comes from the same instrument, so it is read with the same options."""
    try:
        frame = read_series(path, **_given(args, READER))
    except ValueError as error:
        raise ValueError(f"--background {path}: {error}") from error
    frame = frame.T if frame.attrs.get("layout") == "rows" else frame
    return [record for _, record in frame.items()]


def _given(args: Namespace, options: dict) -> dict[str, Any]:
    given = {name: value for name, value in vars(args).items() if name in options}
    for name in "columns", "by":
        if len(given.get(name, ())) == 1:  # which may list several, with commas
            given[name] = given[name][0]
    return given


def _warn_of_local_times(windows: dict[str, list], positions: Any) -> None:
    """A file's times with offsets are read as UTC, where a bare time may miss them."""
    if str(getattr(positions.dtype, "tz", None)) != "UTC":
        return
    ends = (end for pair in windows.values() for end in pair if isinstance(end, str))
    if any(pd.to_datetime(end, errors="coerce").tzinfo is None for end in ends):
        warn(
            "--window has a time without an offset, which is taken as UTC. Add the "
            "file's offset, as in '2024-01-01 00:30+01:00', or Z to confirm."
        )
