"""One file, read and detrended."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .. import BaselineDetrender, SignalDetector
from .._estimators.base import batch_for, record_of
from .._series.fitted.alternatives import alternatives_to
from .._series.fitted.reports import stretches_table
from .._series.input.roles import Metadata, signals_of
from ..io import read_series
from ..io._sheet.columns import distinct_names
from .arguments import DETRENDER, READER
from .messages import Log, describe_file, describe_fit, label_of


@dataclass(frozen=True, eq=False)
class Fitted:
    frame: pd.DataFrame
    model: Any
    metadata: dict[str, Any]  # the positions and groups, for any call of the model
    detrended: pd.DataFrame

    @property
    def in_rows(self) -> bool:
        return self.model.axis == 1

    @property
    def signals(self) -> list[int]:
        """The places of the columns that do not merely pass through."""
        return signals_of(self.frame, record_of(self.model).roles).tolist()

    def row_names(self) -> list[str]:
        """Name spectra in rows, alike for their events and their plots."""
        return distinct_names(map(label_of, self.frame.index))

    def table(self, with_baseline: bool) -> pd.DataFrame:
        """Return the output, in which no name occurs twice."""
        table = self.detrended
        if self.in_rows:
            table = table.rename(columns=lambda x: repr(float(x)).removesuffix(".0"))
        if with_baseline:
            trend = (
                self.model.baseline(self.frame) if self.in_rows else self.model.trend_
            )
            baselines = pd.DataFrame(np.asarray(trend), table.index, table.columns)
            baselines = baselines.iloc[:, slice(None) if self.in_rows else self.signals]
            table = pd.concat([table, baselines.add_suffix("_baseline")], axis=1)
        levels = [name or "" for name in table.index.names]
        return table.set_axis(
            distinct_names([*levels, *table.columns])[len(levels) :], axis=1
        )

    def events(self, args: Namespace) -> pd.DataFrame:
        """Measure heights from the baseline, and downwards under a high quantile."""
        heights = self.detrended.iloc[:, self.signals] - (self.model.mode == "divide")
        if self.model.quantile > 0.5 and args.direction is None:
            heights = -heights
        if self.in_rows:
            heights = heights.T.set_axis(self.row_names(), axis=1)
        heights = heights.dropna(axis=1, how="all").reset_index(drop=True)
        rule = args.rule or ("noise" if args.threshold is None else "mad")
        two_sided = self.model.quantile == 0.5 and (args.threshold or 0) >= 0
        direction = args.direction or ("both" if two_sided else "up")
        detector = SignalDetector(args.threshold, rule=rule, direction=direction)
        detector.fit(heights, groups=self.metadata.get("groups"))
        return detector.events(heights, split=args.split, **self.metadata)

    def places(self) -> list[tuple[int, int]]:
        """List the series that have readings, by group and by column or row."""
        known = self.frame.iloc[:, self.signals].notna()
        if self.model.groups_ is None:
            flags = known.any(axis=int(self.in_rows)).to_numpy()[None]
        else:
            flags = known.groupby(self._group_numbers()).any().to_numpy()
        return [(group, series) for group, series in np.argwhere(flags).tolist()]

    def curves(
        self, places: list[tuple[int, int]]
    ) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
        """Yield each series' name, its readings and baselines, and its stretches."""
        every, groups = (
            batch_for(self.model, self.frame, Metadata(**self.metadata)),
            self.model.groups_,
        )
        for group, k in places:
            batch = every.one(group * len(every.series.values) + k)
            one, baseline = batch.series, batch.trends()[0, :, 0]
            lines = {"y": one.values[0], "baseline": baseline}
            labels, name = one.located().labels, label_of(one.names[0])
            curve = pd.DataFrame(lines | alternatives_to(batch, baseline), labels)
            name = name if groups is None else f"{label_of(groups[group])}: {name}"
            yield name, curve.sort_index(kind="stable"), stretches_table(batch, labels)

    def _group_numbers(self) -> np.ndarray:
        return self.model.groups_.get_indexer(self.metadata["groups"])


def fit_file(
    source: str, args: Namespace, log: Log, alone: bool, piped: BinaryIO | None = None
) -> Fitted:
    """`alone` says that the file may have all the cores, and a progress bar."""
    layout = {None: "auto", 0: "columns", 1: "rows"}[args.axis]
    reading, settings = _given(args, READER), _given(args, DETRENDER)
    blanks = background_files(args)
    covariates = [
        name for name in settings.get("background", ()) if Path(name) not in blanks
    ]
    if covariates and "columns" in args:
        reading["columns"] = list(dict.fromkeys([*args.columns, *covariates]))
    frame = read_series(piped or source, layout=layout, **reading)
    describe_file("standard input" if source == "-" else source, frame, log)
    in_rows, index = frame.attrs.get("layout") == "rows", frame.index
    frame.attrs = {}  # pandas would copy them at every step
    # Passed outright, the positions count even where they repeat or double back.
    metadata = {"positions": frame.columns if in_rows else index.get_level_values(-1)}
    if index.nlevels > 1 and not in_rows:
        metadata["groups"] = index.droplevel(-1)
    if blanks and covariates:
        raise ValueError(
            f"--background takes files or columns, and {covariates[0]} is no file."
        )
    if blanks:
        settings["background"] = [
            one for path in blanks for one in _records(path, args)
        ]
    settings["n_jobs"] = settings.get("n_jobs", -1) if alone else 1
    verbose = alone and sys.stderr.isatty()
    model = BaselineDetrender(axis=int(in_rows), verbose=verbose, **settings)
    detrended = model.set_output(transform="pandas").fit_transform(frame, **metadata)
    fitted = Fitted(frame, model, metadata, detrended)
    describe_fit(model, frame.columns[fitted.signals], log)
    return fitted


def background_files(args: Namespace) -> list[Path]:
    """Whatever --background names that is no file is taken for a column."""
    return [
        Path(name) for name in getattr(args, "background", ()) if os.path.isfile(name)
    ]


def _records(path: Path, args: Namespace) -> list[pd.Series]:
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
