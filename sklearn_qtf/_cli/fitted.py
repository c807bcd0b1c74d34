"""One file, read and detrended."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .. import BaselineDetrender, SignalDetector
from ..io import read_series
from ..io._sheet.columns import distinct_names
from .arguments import DETRENDER, READER
from .messages import Log, describe_file, describe_fit, label_of, name_of


@dataclass(frozen=True, eq=False)
class Fitted:
    frame: pd.DataFrame
    model: Any
    metadata: dict[str, Any]  # the positions and groups, for any call of the model
    detrended: pd.DataFrame

    @property
    def in_rows(self) -> bool:
        return self.model.axis == 1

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
            table = pd.concat([table, baselines.add_suffix("_baseline")], axis=1)
        levels = [name or "" for name in table.index.names]
        return table.set_axis(
            distinct_names([*levels, *table.columns])[len(levels) :], axis=1
        )

    def events(self, rule: str | None, threshold: float | None) -> pd.DataFrame:
        """Measure heights from the baseline, and downwards for dips."""
        heights = self.detrended - (self.model.mode == "divide")
        heights = heights if self.model.quantile <= 0.5 else -heights
        if self.in_rows:
            heights = heights.T.set_axis(self.row_names(), axis=1)
        heights = heights.dropna(axis=1, how="all").reset_index(drop=True)
        rule = rule or ("noise" if threshold is None else "mad")
        detector = SignalDetector(threshold, rule=rule)
        detector.fit(heights, groups=self.metadata.get("groups"))
        return detector.events(heights, **self.metadata)

    def places(self) -> list[tuple[int, int]]:
        """List the series that have readings, by group and by column or row."""
        known = self.frame.notna()
        if self.model.groups_ is None:
            flags = known.any(axis=int(self.in_rows)).to_numpy()[None]
        else:
            flags = known.groupby(self._group_numbers()).any().to_numpy()
        return [(group, series) for group, series in np.argwhere(flags).tolist()]

    def curves(
        self, places: list[tuple[int, int]]
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the name of each of these series, and its readings and baseline."""
        frame, flat, groups = self.frame, self.detrended, self.model.groups_
        frame, flat = (frame.T, flat.T) if self.in_rows else (frame, flat)
        numbers = np.zeros(len(frame)) if groups is None else self._group_numbers()
        for group, k in places:
            rows, label = numbers == group, frame.columns[k]
            y, rest = frame.iloc[rows, k].to_numpy(), flat.iloc[rows, k].to_numpy()
            with np.errstate(all="ignore"):
                baseline = y / rest if self.model.mode == "divide" else y - rest
            curve = pd.DataFrame(
                {"y": y, "baseline": baseline}, self.metadata["positions"][rows]
            )
            name = name_of([label] if groups is None else [groups[group], label])
            yield name, curve.sort_index(kind="stable")

    def _group_numbers(self) -> np.ndarray:
        return self.model.groups_.get_indexer(self.metadata["groups"])


def fit_file(
    source: str, args: Namespace, log: Log, alone: bool, piped: BinaryIO | None = None
) -> Fitted:
    """`alone` says that the file may have all the cores, and a progress bar."""
    layout = {None: "auto", 0: "columns", 1: "rows"}[args.axis]
    frame = read_series(piped or source, layout=layout, **_given(args, READER))
    describe_file("standard input" if source == "-" else source, frame, log)
    in_rows, index = frame.attrs.get("layout") == "rows", frame.index
    frame.attrs = {}  # pandas would copy them at every step
    # Passed outright, the positions count even where they repeat or double back.
    metadata = {"positions": frame.columns if in_rows else index.get_level_values(-1)}
    if index.nlevels > 1 and not in_rows:
        metadata["groups"] = index.droplevel(-1)
    settings = _given(args, DETRENDER)
    settings["n_jobs"] = settings.get("n_jobs", -1) if alone else 1
    verbose = alone and sys.stderr.isatty()
    model = BaselineDetrender(axis=int(in_rows), verbose=verbose, **settings)
    detrended = model.set_output(transform="pandas").fit_transform(frame, **metadata)
    describe_fit(model, frame, log)
    return Fitted(frame, model, metadata, detrended)


def _given(args: Namespace, options: dict) -> dict[str, Any]:
    given = {name: value for name, value in vars(args).items() if name in options}
    for name in "columns", "by":
        if len(given.get(name, ())) == 1:  # which may list several, with commas
            given[name] = given[name][0]
    return given
