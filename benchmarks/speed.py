"""Time the solver against its peers, and on a huge stack, searches and start-up."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy import ndarray
from threadpoolctl import threadpool_limits

from sklearn_qtf import BaselineDetrender, quantile_trend_filter
from sklearn_qtf.datasets import make_spectra

from . import peers
from .cases import ONE, THREE, peaks
from .measure import best_time, best_times, isolated, traced
from .passes import profile
from .report import figure_row, hardware, make_parser, read_day, save_table

_FIRST_FIT = """
from time import perf_counter as now
start = now()
from sklearn_qtf import BaselineDetrender
from sklearn_qtf.datasets import make_peaks
y = make_peaks(1000, random_state=0).y
imported = now()
BaselineDetrender().fit_transform(y[:, None])
print(imported - start, now() - imported)
"""


def against_peers(day: pd.DataFrame | None, limit: float) -> Iterator:
    cases = {
        "10,000 x 1": (peaks(10_000), ONE, 2000),
        "10,000 x 3": (peaks(10_000), THREE, 2000),
        "55,000 x 3": (peaks(55_000), THREE, 11_000),
    }
    if day is not None:
        cases["sensor day"] = (day["c"].to_numpy(), ONE, float(np.exp(12.5)))
    solvers: dict[str, Callable] = {"sklearn_qtf": peers.ours}
    solvers |= {"quantreg": peers.with_quantreg} if peers.has_quantreg() else {}
    solvers |= {"PIQP": peers.with_piqp, "HiGHS": peers.with_highs}
    solvers |= {
        "Clarabel": peers.with_clarabel,
        "our OSQP engine": peers.ours_with_osqp,
    }
    for case, (y, quantiles, lam) in cases.items():
        optimum = quantile_trend_filter(y, quantiles, lam=lam).objective
        for name, solver in solvers.items():
            if name == "quantreg" and len(quantiles) > 1:
                continue
            run = isolated(_warmed_up, solver, y, quantiles, lam, limit=limit)
            seconds, trend = run.seconds, run.result
            if isinstance(trend, peers.SelfTimed):
                seconds, trend = trend
            if name == "sklearn_qtf":
                our_seconds = seconds
            over, excess = "over ", "cut off"
            if trend is not None:
                distance = peers.objective(y, quantiles, lam, trend) / optimum - 1
                over, excess = "", _verdict(distance)
            yield {
                "case": case,
                "solver": name,
                "seconds": f"{over}{seconds:.3g}",
                "times ours": f"{over}{seconds / our_seconds:.3g}",
                "memory, MB": round(run.added_bytes / 1e6),
                "above the optimum": excess,
            }


def _verdict(distance: float) -> str:
    if np.isnan(distance):
        return "failed"
    return f"{distance:.0e}" + " (stopped short)" * bool(distance > 1e-4)


def _warmed_up(solver: Callable, y: ndarray, quantiles: list, lam: float) -> Callable:
    solver(y[:200], quantiles, 10.0)
    return partial(solver, y, quantiles, lam)


def scaling(out: Path) -> Iterator[dict]:
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax, sizes = figure.subplots(), (10**4, 10**5, 10**6)
    for quantiles in ONE, THREE:
        fits = [
            partial(quantile_trend_filter, peaks(n), quantiles, lam=2000) for n in sizes
        ]
        times = best_times(fits, rounds=3, budget=0.5)
        growth = ["", *(f"{ratio:.1f}" for ratio in times[1:] / times[:-1])]
        for n, fit, seconds, ratio in zip(sizes, fits, times, growth, strict=True):
            peak, result = traced(fit)
            yield {
                "quantiles": len(quantiles),
                "n": f"{n:,}",
                "seconds": f"{seconds:.3g}",
                "times the row above": ratio,
                "iterations": result.n_iter,
                "bytes per point and quantile": round(peak / n / len(quantiles)),
            }
        ax.loglog(sizes, times, "o-", label=f"{len(quantiles)} quantile(s)")
    ax.loglog(sizes, np.array(sizes) * 1e-6, "k:", label="a microsecond a point")
    ax.set(xlabel="points", ylabel="seconds")
    ax.legend()
    figure.savefig(out / "speed_scaling.png", dpi=90)


def large_stack() -> Iterator[dict]:
    spectra = make_spectra(1000, n_points=1000, random_state=0).spectra
    run = isolated(_detrending, spectra, limit=600)
    beyond = run.added_bytes - 100 * spectra.nbytes
    note = f"{beyond / 1e6:.0f} MB beyond input and output"
    yield figure_row("100,000 spectra of 1,000 points on defaults", run.seconds, note)


def _detrending(spectra: ndarray) -> Callable:
    X, model = np.tile(spectra, (100, 1)), BaselineDetrender(axis=1)
    model.fit_transform(spectra)
    return lambda: model.fit_transform(X).shape


def searches(day: pd.DataFrame | None) -> Iterator[dict]:
    cases = [("10,000 x 1", peaks(10_000), ONE), ("10,000 x 3", peaks(10_000), THREE)]
    cases += [] if day is None else [("sensor c", day["c"], ONE)]
    for case, y, quantiles in cases:
        search, result = best_time(partial(quantile_trend_filter, y, quantiles))
        fit = best_time(partial(quantile_trend_filter, y, quantiles, lam=result.lam))[0]
        yield figure_row(f"automatic lam, {case}", search, f"{search / fit:.1f} fits")
    if day is None:
        return
    # Forwards and backwards in turn, so that no step lies between the days.
    ten = np.vstack([day.to_numpy()[:: (-1) ** k] for k in range(10)])
    runs = [({}, day), ({"criterion": "ebic"}, day), ({}, ten)]
    calls = [partial(BaselineDetrender(**one).fit_transform, X) for one, X in runs]
    auto, ebic, long = best_times(calls, 2, 0.1)
    yield figure_row(
        "the three-sensor day on defaults", auto, f"{auto / ebic:.2f} times the eBIC's"
    )
    yield figure_row("ten such days", long, f"{long / auto:.1f} times one")


def start_up() -> Iterator[dict]:
    with tempfile.TemporaryDirectory() as cache:
        for what, repeats in ("after installing", 1), ("once compiled", 5):
            runs = [_in_a_new_process(cache) for _ in range(repeats)]
            importing, fitting = min(runs, key=sum)
            job, note = f"import and first fit {what}", f"{fitting:.2g} s to fit"
            yield figure_row(job, importing + fitting, note)
    command = [sys.executable, "-m", "sklearn_qtf", "--help"]
    seconds = best_time(partial(subprocess.check_output, command), 1)[0]
    yield figure_row("sklearn-qtf --help", seconds)


def _in_a_new_process(cache: str) -> list[float]:
    command = [sys.executable, "-c", _FIRST_FIT]
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def osqp_alone() -> Iterator[dict]:
    for n, quantiles in (1000, THREE), (10_000, ONE):
        fit = partial(quantile_trend_filter, peaks(n), quantiles, lam=n / 5)
        seconds, alone = best_time(partial(fit, solver="osqp-only"))
        distance = alone.objective / fit().objective - 1
        note = f"{distance:.0e} from the optimum in {alone.n_iter:,} iterations"
        yield figure_row(f"osqp-only, {n:,} x {len(quantiles)}", seconds, note)


def main() -> None:
    parser = make_parser(__doc__, data=True)
    parser.add_argument("--limit", type=float, default=35, help="seconds for a peer")
    parts = ["peers", "scaling", "jobs", "profile"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    day = read_day(args.data)
    print(hardware())
    args.out.mkdir(parents=True, exist_ok=True)
    tables = {
        "peers": lambda: against_peers(day, args.limit),
        "scaling": lambda: scaling(args.out),
        "jobs": lambda: [
            *large_stack(),
            *searches(day),
            *start_up(),
            *osqp_alone(),
        ],
        "profile": profile,
    }
    with threadpool_limits(1):
        for quantiles in ONE, THREE:
            peers.ours(peaks(200), quantiles, 10)
        for part in args.only:
            save_table(pd.DataFrame(tables[part]()), args.out, f"speed_{part}")


if __name__ == "__main__":
    main()
