"""The regressor's error beside a spline, its bands' coverage, and its speed."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.interpolate import make_smoothing_spline
from scipy.signal import lfilter
from scipy.stats import norm

from sklearn_qtf import BaselineDetrender, TrendFilterRegressor
from sklearn_qtf.datasets import make_sharp_features
from sklearn_qtf.uncertainty import bootstrap

from .measure import best_time
from .report import figure_row, hardware, make_parser, save_table

METHODS = ("nonparametric", "parametric", "wild", "block")
KINDS = ("rms", "percentile")
DESIGNS = ("smooth", "sharp features", "correlated noise", "0.1 quantile")


def squared_errors(seed: int) -> list[float]:
    data = make_sharp_features(random_state=seed)
    x = data.X[:, 0] * len(data.y)  # scipy's search for lam suits steps of about 1
    fits = [make_smoothing_spline(x, data.y)(x)]
    for criterion in "sure", "cv":
        model = TrendFilterRegressor(criterion=criterion).fit(data.X, data.y)
        fits.append(model.predict(data.X))
    return [np.mean((fit - data.curve) ** 2) for fit in fits]


def coverage(design: str, seed: int) -> list:
    """Return the coverage and mean width of each method's band, of each kind."""
    data, model = make_sharp_features(500, random_state=seed), TrendFilterRegressor()
    truth = data.curve if design == "sharp features" else np.sin(6 * data.X[:, 0])
    noise, block_size = data.y - data.curve, None
    if design == "correlated noise":
        noise, block_size = lfilter([1], [1, -0.5], noise), 20
        model = TrendFilterRegressor(criterion="ebic")
    y = truth + noise
    if design == "0.1 quantile":
        model, truth = BaselineDetrender(0.1), truth + 0.125 * norm.ppf(0.1)
    settings = {"n_resamples": 200, "block_size": block_size, "random_state": seed}
    fits = [bootstrap(model, data.X, y, method=m, **settings) for m in METHODS]
    bands = (one.band(kind=kind) for kind in KINDS for one in fits)
    return [
        (np.mean((low <= truth) & (truth <= high)), np.mean(high - low))
        for low, high in bands
    ]


def speed(data: Path | None) -> Iterator[dict]:
    big = make_sharp_features(10**6, random_state=0)
    model = TrendFilterRegressor(lam=1e9).fit(big.X[:100], big.y[:100])
    seconds = best_time(partial(model.fit, big.X, big.y))[0]
    yield figure_row(
        "a million points at one lam", seconds, f"{len(model.knots_)} knots"
    )
    small = make_sharp_features(10**4, random_state=0)
    seconds, model = best_time(partial(TrendFilterRegressor().fit, small.X, small.y))
    shrunk = 16 * 10**4 / len(model.curve_.to_json())
    note = f"its JSON is {shrunk:.0f} times smaller than x and y in binary"
    yield figure_row("10,000 points with SURE", seconds, note)
    if data is not None:
        x, y, weights = pd.read_csv(data / "quasar_spectrum.csv").to_numpy().T
        model = TrendFilterRegressor(inverse_variance=True).fit(x[:, None], y, weights)
        settings = {"method": "parametric", "sample_weight": weights}
        seconds = best_time(partial(bootstrap, model, x[:, None], y, **settings))[0]
        yield figure_row("1,000 bootstrap refits of a quasar, 1,289 points", seconds)


def main() -> None:
    parser = make_parser(__doc__, data=True)
    parser.add_argument("--sets", type=int, default=40, help="simulated data sets")
    args, pool = parser.parse_args(), Parallel(-1)
    print(hardware())
    save_table(pd.DataFrame(speed(args.data)), args.out, "regression_speed")
    errors = np.mean(pool(delayed(squared_errors)(s) for s in range(args.sets)), axis=0)
    table = {
        "method": ["smoothing spline, GCV", "trend filter, SURE", "trend filter, CV"],
        "mean squared error": [f"{error:.5f}" for error in errors],
        "of the spline's": [f"{error / errors[0]:.2f}" for error in errors],
    }
    save_table(pd.DataFrame(table), args.out, "regression_error")
    rows = []
    for design in DESIGNS:
        means = np.mean(pool(delayed(coverage)(design, s) for s in range(args.sets)), 0)
        for kind, part in zip(KINDS, np.split(means, len(KINDS)), strict=True):
            rows.append([design, kind, *(f"{c:.0%} ({w:.3f})" for c, w in part)])
    covered = pd.DataFrame(rows, columns=["design", "band", *METHODS])
    save_table(covered, args.out, "regression_coverage")


if __name__ == "__main__":
    main()
