"""Time the jobs that users wait for, each against a reference in the same run."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pentapy  # noqa: F401  (without it, arpls takes 1.8 times as long)
from llvmlite.binding import get_host_cpu_features
from pybaselines import Baseline
from threadpoolctl import threadpool_limits

from sklearn_qtf import BaselineDetrender, quantile_trend_filter
from sklearn_qtf.datasets import make_sensor_network, make_spectra

from . import peers
from .cases import ONE, THREE, peaks
from .measure import best_times
from .report import hardware, make_parser, save_table

_HERE = Path(__file__).parents[1]
_NINETEEN = [k / 20 for k in range(1, 20)]
_FIRST_FIT = """
from time import perf_counter as now
from sklearn_qtf import quantile_trend_filter
from sklearn_qtf.datasets import make_peaks
y = make_peaks(1000, random_state=0).y
times = []
for _ in range(2):
    start = now()
    quantile_trend_filter(y, {}, order={}, lam=200)
    times.append(now() - start)
print(times[0] - times[1])
"""
_COMPILE_ALL = """
import sklearn_qtf._cli.detrend
from sklearn_qtf import detrend
from sklearn_qtf.datasets import make_spectra
X = make_spectra(1500, n_points=1000, random_state=0).spectra
for order in 1, 2:
    detrend(X[0], order=order, lam=400), detrend(X, axis=1, order=order, lam=400)
"""
_SHORT_SERIES = """
import timeit, warnings, numpy as np, sklearn_qtf as q
from sklearn_qtf.datasets import make_peaks
warnings.simplefilter("ignore")
y = make_peaks(2000, random_state=0).y[:, None]
long = np.concatenate([make_peaks(100, random_state=k).y for k in range(200)])
def two_objects(y):
    flat = q.detrend(y, recenter=True)
    return q.SignalDetector(rule="noise").fit(flat).events(flat, split=True)
events = getattr(q, "find_events", two_objects)
print(min(timeit.repeat(lambda: events(y), number=1, repeat=60)))
ids = np.repeat(np.arange(200), 100)
print(min(timeit.repeat(lambda: q.detrend(long, groups=ids), number=1, repeat=4)))
"""
_STACK = "1,000 spectra of 2,000 points"


def row(job: str, seconds: float, reference: str = "", theirs: float = 0) -> dict:
    way = "fast" if seconds <= theirs else "long"
    ratio = max(seconds, theirs) / (min(seconds, theirs) or np.nan)
    return {
        "job": job,
        "seconds": f"{seconds:.3g}",
        "against": f"{reference}, {theirs:.3g} s" if theirs else "",
        "ratio": f"{ratio:.3g} times as {way}" if theirs else "",
    }


def many_quantiles() -> Iterator[dict]:
    y = peaks(5000)
    quantile_trend_filter(y[:200], _NINETEEN, lam=1)
    for lam in 100_000, 1000, 100:
        fit = partial(quantile_trend_filter, y, lam=lam)
        crossed = np.diff(fit(_NINETEEN, non_crossing=False).trend) < 0
        calls = [partial(fit, _NINETEEN), lambda fit=fit: list(map(fit, _NINETEEN))]
        joint, apart = best_times(calls, 2, 0.2)
        job = f"19 quantiles of 5,000 points at lam {lam:,}"
        job += f" (apart, they cross at {crossed.any(axis=1).mean():.0%} of them)"
        yield row(job, joint, "19 separate fits", apart)


def one_series() -> Iterator[dict]:
    solvers = peers.ours, peers.with_piqp
    calls = [partial(solver, peaks(10_000), ONE, 2000) for solver in solvers]
    ours, piqp = best_times(calls, 5, 0.2)
    yield row("one quantile of 10,000 points", ours, "PIQP", piqp)


def two_cores() -> Iterator[dict]:
    """Show the most that a second thread can gain on this machine."""
    fit = partial(peers.ours, peaks(2000), THREE)

    def share(count: int) -> None:
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(fit, [400] * 40))

    one, two = best_times([partial(share, 1), partial(share, 2)], 4, 0.1)
    yield row("40 fits of three quantiles on two threads", two, "one", one)


def stacks(n_cases: int | None = None) -> Iterator[dict]:
    X, peer = make_spectra(1000, n_points=2000, random_state=0).spectra, Baseline()
    jobs = {
        f"{_STACK} at a given lam": {"lam": 400},
        "the stack on defaults": {},
        "the stack with recenter=True": {"recenter": True},
    }
    calls = {
        (job, count): BaselineDetrender(n_jobs=count, **options).fit_transform
        for job, options in list(jobs.items())[:n_cases]
        for count in (1, 2)
    }
    calls = {key: partial(call, X) for key, call in calls.items()}
    *times, arpls = best_times(
        [*calls.values(), lambda: list(map(peer.arpls, X))], 4, 0.1
    )
    seconds = dict(zip(calls, times, strict=True))
    for (job, count), own in seconds.items():
        if count == 1:
            yield row(job, own, "arpls with pentapy", arpls)
        else:
            yield row("the same on two threads", own, "one", seconds[job, 1])


def short_series(older: Path | None) -> Iterator[dict]:
    jobs = (
        "one signal of 2,000 points, to a table of events",
        "200 groups of 100 readings",
    )
    ours = _python(_HERE, "-c", _SHORT_SERIES).split()
    theirs = _python(older, "-c", _SHORT_SERIES).split() if older else "00"
    for job, own, other in zip(jobs, ours, theirs, strict=True):
        yield row(job, float(own), older and _version(older), float(other))


def sensor_days() -> Iterator[dict]:
    days = make_sensor_network(864_000, n_sensors=1, random_state=0).readings
    calls = [partial(BaselineDetrender().fit, one) for one in (days, days[:86_400])]
    with warnings.catch_warnings(action="ignore"):
        ten, one = best_times(calls, 2, 0.1)
    yield row("ten days of a sensor, on defaults", ten, "one day", one)


def without_avx512() -> Iterator[dict]:
    features = get_host_cpu_features().flatten()
    if "+avx512f" not in features:
        return
    script = "import benchmarks.waits as w; print(*next(w.stacks(1)).values(), sep='|')"
    settings = {"NUMBA_CPU_FEATURES": features.replace("+avx512", "-avx512")}
    printed = _python(_HERE, "-c", script, OMP_NUM_THREADS="1", **settings)
    _, *figures = printed.strip().split("|")
    job = f"{_STACK} at a given lam, with AVX-512 turned off"
    yield dict(zip(row("", 1), [job, *figures], strict=True))


def first_fits(older: Path | None) -> Iterator[dict]:
    def compiling(checkout: Path, quantiles: list, order: int = 2) -> float:
        with tempfile.TemporaryDirectory() as cache:
            script = _FIRST_FIT.format(quantiles, order)
            return float(_python(checkout, "-c", script, NUMBA_CACHE_DIR=cache))

    theirs = compiling(older, THREE) if older else 0
    for name, quantiles, order in (
        ("three quantiles", THREE, 2),
        ("three quantiles at order 3", THREE, 3),
        ("19 quantiles", _NINETEEN, 2),
    ):
        seconds = compiling(_HERE, quantiles, order)
        reference = older and f"three in {_version(older)}"
        yield row(f"compiling for the first fit of {name}", seconds, reference, theirs)


def folder(older: Path | None) -> Iterator[dict]:
    X, x = make_spectra(500, n_points=1000, random_state=0).spectra, np.arange(1000)
    with tempfile.TemporaryDirectory() as top:
        (source := Path(top, "in")).mkdir()
        for k, y in enumerate(X.round(4)):
            table = pd.DataFrame({"shift": 200 + 3.0 * x, "intensity": y})
            table.to_csv(source / f"{k:03}.csv", index=False)

        def command(checkout: Path, *arguments: object) -> float:
            start, target = time.perf_counter(), tempfile.mkdtemp(dir=top)
            _python(checkout, "-m", "sklearn_qtf", "detrend", *arguments, "-o", target)
            return time.perf_counter() - start

        def warmed_up(checkout: Path) -> float:
            _python(checkout, "-c", _COMPILE_ALL)
            return command(checkout, source)

        ours, theirs = warmed_up(_HERE), warmed_up(older) if older else 0
        job = "a folder of 500 spectra of 1,000 points, by the command line"
        yield row(job, ours, older and _version(older), theirs)
        yield row("the same for one file", command(_HERE, source / "000.csv"))


def _version(checkout: Path) -> str:
    script = "import sklearn_qtf; print(sklearn_qtf.__version__)"
    return _python(checkout, "-c", script).strip()


def _python(checkout: Path, *arguments: object, **settings: str) -> str:
    """Run Python on the package in a checkout, and return what it printed."""
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(checkout)} | settings
    options = {"capture_output": True, "text": True, "check": True}
    return subprocess.run(command, cwd=checkout, env=environment, **options).stdout


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--older", type=Path, help="a checkout to compare with")
    args = parser.parse_args()
    older = args.older and args.older.resolve()
    print(hardware())
    with threadpool_limits(1), tempfile.TemporaryDirectory() as bytecode:
        # New processes are to find compiled modules, as they do after pip has run.
        if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
            os.environ["PYTHONPYCACHEPREFIX"] = bytecode
            _python(_HERE, "-c", _FIRST_FIT.format(ONE, 2))
        parts = [
            one_series(),
            many_quantiles(),
            two_cores(),
            stacks(),
            short_series(older),
            sensor_days(),
            without_avx512(),
        ]
        rows = [
            one for part in (*parts, first_fits(older), folder(older)) for one in part
        ]
    save_table(pd.DataFrame(rows), args.out, "speed_waits")


if __name__ == "__main__":
    main()
