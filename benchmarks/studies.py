"""Rerun both simulation studies of Brantley, Guinness and Chi (2020)."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy import ndarray
from pybaselines import Baseline
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from sklearn_qtf import QuantileTrendFilter, WindowedQuantileTrendFilter
from sklearn_qtf.datasets import make_peaks, make_quantile_design
from sklearn_qtf.metrics import class_averaged_accuracy

from .report import make_parser
from .studies_report import write_report

CELLS = [("peaks", n) for n in (500, 1000, 2000, 4000)] + [
    (design, n)
    for design in ("gaussian", "beta", "mixed_normal")
    for n in (300, 500, 1000)
]
PEAK_QUANTILES = (0.01, 0.05, 0.1)
DESIGN_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
THRESHOLDS = (0.9, 1.0, 1.1, 1.2)
NOISE = 0.25
PEERS = ("arpls", "airpls", "asls", "fabc", "irsqr")
PEER_GRID = 10.0 ** np.arange(-1, 9)


def our_methods(design: str, n: int) -> dict[str, Callable]:
    """Return a maker of an estimator for each method, given the quantiles."""
    as_published = {"standardize": False, "lam_grid": n ** np.linspace(0, 1.4, 15)}
    published = partial(QuantileTrendFilter, **as_published)
    apart = partial(published, non_crossing=False)
    methods = {
        "default": QuantileTrendFilter,
        "eBIC": published,
        "SIC": partial(published, criterion="sic"),
        "hold-out": partial(published, criterion="holdout"),
        "rqss": partial(apart, criterion="sic", order=1),
    }
    if design != "peaks":  # there the authors gave rqss a grid of its own
        methods["rqss"] = partial(methods["rqss"], lam_grid=np.arange(5, n / 2, n / 25))
    else:
        methods["crossing"] = apart
        methods["crossing, BIC"] = partial(apart, criterion="bic")
        methods["windowed"] = partial(
            WindowedQuantileTrendFilter,
            window_size=round(0.4 * n),
            overlap=n // 10,
            **as_published,
        )
    return methods


def one_data_set(design: str, n: int, seed: int, only: list[str] | None) -> list[dict]:
    """Simulate a series and return a record of each method's error on it."""
    if design == "peaks":
        data, quantiles = make_peaks(n, random_state=seed), PEAK_QUANTILES
        truth = data.baseline[:, None] + NOISE * norm.ppf(quantiles)
    else:
        quantiles = DESIGN_QUANTILES
        data = make_quantile_design(design, n, quantiles=quantiles, random_state=seed)
        truth = data.quantiles
    records = []
    for method, make in our_methods(design, n).items():
        if only and method not in only:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("error", ConvergenceWarning)
            warnings.filterwarnings("ignore", ".*at an end of lam_grid")
            trends = make(quantiles).fit_transform(data.y[:, None])
        for quantile, trend, true in zip(quantiles, trends.T, truth.T, strict=True):
            scores = _scores(data, trend, true)
            records.append({"method": method, "quantile": quantile, **scores})
    if design == "peaks" and not only:
        records += _peer_records(data)
    return [{"design": design, "n": n, "seed": seed, **record} for record in records]


def _scores(data: dict, trend: ndarray, truth: ndarray) -> dict[str, float]:
    error = trend - truth
    scores = {"rmse": np.sqrt(np.mean(error**2)), "shape": error.std()}
    if "signal" in data and (is_signal := data["signal"] > 0.5).any():
        for level in THRESHOLDS:
            flags = data["y"] - trend > level
            scores[f"caa {level}"] = class_averaged_accuracy(is_signal, flags)
    return scores


def _peer_records(data: dict) -> list[dict]:
    fitter, records = Baseline(np.arange(len(data["y"]))), []
    for peer in PEERS:
        for lam in (np.nan, *PEER_GRID):
            options = {} if np.isnan(lam) else {"lam": lam}
            with warnings.catch_warnings(action="ignore"):
                baseline = getattr(fitter, peer)(data["y"], **options)[0]
            shape = (baseline - data["baseline"]).std()
            records.append({"method": peer, "lam": lam, "shape": shape})
    return records


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument(
        "--reference", type=Path, help="folder with paper_rmse.csv and paper_caa.csv"
    )
    parser.add_argument("--sets", type=int, default=100, help="data sets in a cell")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", help="run only these of ours")
    parser.add_argument("--raw", type=Path, help="keep every record in this CSV file")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.sets)
    tasks = [(*cell, seed, args.methods) for cell in CELLS for seed in seeds]
    results = Parallel(args.jobs, return_as="generator")(
        delayed(one_data_set)(*task) for task in tasks
    )
    records = pd.DataFrame(
        [r for part in tqdm(results, total=len(tasks)) for r in part]
    )
    if args.raw:
        records.to_csv(args.raw, index=False)
    write_report(records, args.reference, args.out)


if __name__ == "__main__":
    main()
