"""Live detrending beside the whole fit and a rolling quantile; and long tables."""

import pickle
import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

from sklearn_qtf import BaselineDetrender, OnlineDetrender, detrend
from sklearn_qtf.datasets import make_peaks, make_sensor_network

from .measure import best_time, best_times
from .report import figure_row, make_parser, read_day, save_table

_PAPERS_LAM = 270_000
_WINDOWS = [f"{seconds}s" for seconds in (30, 60, 120, 200, 300, 600, 1200, 3600)]


def accuracy(day: pd.DataFrame, lam: float | str) -> Iterator[dict]:
    flat = detrend(day, lam=lam)
    noise = 1.4826 * (flat - flat.median()).abs().median()

    def distance(other: pd.DataFrame) -> pd.Series:
        return (other - flat).pow(2).mean() ** 0.5 / noise

    rows = {}
    for wait in 0, "1min", "5min", "15min":
        model = OnlineDetrender(lookahead=wait, lam=lam)
        rows[f"lookahead {wait}"] = distance(model.fit_transform(day))
    rolled = [distance(day - day.rolling(span).quantile(0.05)) for span in _WINDOWS]
    rows["trailing rolling quantile"] = pd.DataFrame(rolled).min()
    for name, row in rows.items():
        yield {"lam": lam, "baseline": name, **row.map("{:.2f}".format)}


def plumes(day: pd.DataFrame) -> Iterator[dict]:
    """Add a plume of 20 sd every two hours, and read each at its top."""
    model, t = OnlineDetrender().fit(day), np.arange(len(day))
    flat = model.transform(day)
    height = 20 * 1.4826 * np.nanmedian(abs(flat - np.nanmedian(flat, 0)), 0)
    for width in 10, 60, 120:
        shape = 0.5 ** ((2 * (t % 7200 - 3600) / width) ** 2)
        raised = model.transform(day + shape[:, None] * height) - flat
        read = raised[3600::7200] / height
        note = f"reads {np.nanmedian(read):.0%}, and {np.nanmin(read):.0%} at least"
        job = f"a plume of 20 sd, {width} s wide at half height"
        yield {"job": job, "seconds": "", "note": note}


def replays(day: pd.DataFrame) -> Iterator[dict]:
    model = OnlineDetrender().fit(day[:7200])
    seconds = best_time(partial(model.transform, day))[0]
    yield figure_row("a day of three sensors through transform", seconds)
    start = time.perf_counter()
    for k in range(7200, 10_800):
        model.update(day[k : k + 1])
    yield figure_row("an update of one row", (time.perf_counter() - start) / 3600)


def month(day: pd.DataFrame) -> Iterator[dict]:
    model, sizes = OnlineDetrender().fit(day), []
    start, values = time.perf_counter(), day.to_numpy()
    for k in range(1, 31):  # forwards and backwards in turn, so that the days join
        times = day.index + pd.Timedelta(seconds=k * len(day))
        readings = pd.DataFrame(values[:: (-1) ** k], times, day.columns)
        for row in range(0, len(day), 3600):
            model.update(readings[row : row + 3600])
        sizes.append((psutil.Process().memory_info().rss, len(pickle.dumps(model))))
    (first, small), (last, large) = np.array(sizes)[[1, -1]] / [1e6, 1e3]
    note = (
        f"days 2 and 30: process {first:.0f} and {last:.0f} MB, "
        f"pickle {small:.0f} and {large:.0f} kB"
    )
    yield figure_row("a month, an hour at a time", time.perf_counter() - start, note)


def groups() -> Iterator[dict]:
    times = pd.date_range("2024", periods=1000, freq="s")
    wide = pd.DataFrame(
        {k: make_peaks(1000, random_state=k).y for k in range(1000)}, times
    )
    long = wide.unstack().to_frame("y").sample(frac=1, random_state=0)
    for name, settings in ("defaults", {}), ("a given lam", {"lam": 200}):
        model = BaselineDetrender(axis=0, **settings)
        with warnings.catch_warnings(action="ignore"):  # of toss-ups
            calls = [partial(model.fit_transform, X) for X in (long, wide)]
            seconds, as_wide = best_times(calls, 2, 0.1)
        note = f"{seconds / as_wide:.2f} times as long as a wide table"
        yield figure_row(f"1,000 shuffled groups of 1,000, {name}", seconds, note)


def main() -> None:
    args = make_parser(__doc__, data=True).parse_args()
    day = read_day(args.data)
    if day is None:
        day = make_sensor_network(86_400, random_state=0).readings
    with threadpool_limits(1):
        rows = [*accuracy(day, "auto"), *accuracy(day, _PAPERS_LAM)]
        save_table(pd.DataFrame(rows), args.out, "live_accuracy")
        jobs = [*plumes(day), *replays(day), *month(day), *groups()]
        print(pd.DataFrame(jobs).to_string(index=False))


if __name__ == "__main__":
    main()
