"""Accuracy, memory and speed of the windowed fit, with the paper's Figure 5."""

from collections.abc import Callable, Iterator
from functools import partial
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy import ndarray
from sklearn.base import clone

from sklearn_qtf import (
    QuantileTrendFilter,
    WindowedQuantileTrendFilter,
    quantile_trend_filter,
)

from .cases import THREE, peaks
from .measure import best_time, isolated, traced
from .peers import objective
from .report import figure_row, hardware, make_parser, read_day, save_table


def column(n: int) -> ndarray:
    return peaks(n)[:, None]


def in_windows(n: int, count: int, **settings: object) -> WindowedQuantileTrendFilter:
    size = 500 + ceil((n - 500) / count)
    return WindowedQuantileTrendFilter(
        THREE, lam=n / 5, window_size=size, overlap=500, **settings
    )


def accuracy(day: pd.DataFrame | None) -> Iterator[dict]:
    cases = {"peaks, 12,000 x 3": (column(12_000), in_windows(12_000, 4), 0.25)}
    for name in [] if day is None else day.columns:
        model = WindowedQuantileTrendFilter([0.05], lam=np.exp(12.5), window_size="4h")
        cases[f"sensor {name}"] = (
            day[[name]],
            model,
            day[name].diff().std() / np.sqrt(2),
        )
    for case, (X, model, noise) in cases.items():
        y, trend = np.ravel(X), model.fit_transform(X)
        whole = quantile_trend_filter(y, model.quantile, lam=model.lam)
        chosen = clone(model).set_params(lam="auto").fit(X).lam_
        steps = np.log2(chosen / QuantileTrendFilter(model.quantile).fit(X).lam_)
        value = objective(y, model.quantile, model.lam, trend)
        distance = np.sqrt(np.mean((trend - whole.trend) ** 2)) / noise
        yield {
            "case": case,
            "windows": len(model.windows_),
            "rounds": model.n_iter_,
            "above the optimum": f"{value / whole.objective - 1:.0e}",
            "RMS distance, of the noise": f"{distance:.2%}",
            "knots": model.n_knots_.sum(),
            "knots of the whole": whole.n_knots.sum(),
            "grid steps between the chosen lam": round(abs(steps).max()),
        }


def _week(n_jobs: int) -> Callable:
    X = column(604_800)
    model = WindowedQuantileTrendFilter(THREE, lam=11_000, n_jobs=n_jobs).fit(X[:500])
    return lambda: model.fit(X).n_iter_


def resources() -> Iterator[dict]:
    one, two = (isolated(_week, jobs, limit=900) for jobs in (1, 2))
    what = "a week at one second, three quantiles"
    yield figure_row(what, one.seconds, f"whole process {one.peak_bytes / 1e6:.0f} MB")
    note = (
        f"{two.peak_bytes / 1e6:.0f} MB; {one.seconds / two.seconds:.2f} times as fast"
    )
    yield figure_row("the same on two cores", two.seconds, note)
    for n in 10**6, 10**7:
        model = WindowedQuantileTrendFilter(0.05, lam=2000, n_jobs=2).fit(column(500))
        fit = partial(model.fit_transform, column(n))
        peak, (seconds, output) = traced(partial(best_time, fit, 0.1))
        note = f"{(peak - output.nbytes) / 1e6:.0f} MB beyond input and output"
        yield figure_row(f"{n:,} points, one quantile, two cores", seconds, note)


def figure_5(out: Path) -> None:
    figure, sizes = (
        Figure(figsize=(6, 4), layout="constrained"),
        range(5000, 55_001, 10_000),
    )
    ax = figure.subplots()
    for count in range(1, 5):
        fits = [partial(in_windows(n, count, n_jobs=2).fit, column(n)) for n in sizes]
        times = [best_time(fit, 0.5)[0] for fit in fits]
        ax.plot(sizes, times, "o-", label=f"{count} window(s)")
    ax.set(xlabel="points", ylabel="seconds on two cores", ylim=0)
    ax.legend()
    figure.savefig(out / "long_series_windows.png", dpi=90)


def main() -> None:
    args = make_parser(__doc__, data=True).parse_args()
    print(hardware())
    save_table(
        pd.DataFrame(accuracy(read_day(args.data))), args.out, "long_series_accuracy"
    )
    save_table(pd.DataFrame(resources()), args.out, "long_series_resources")
    figure_5(args.out)


if __name__ == "__main__":
    main()
