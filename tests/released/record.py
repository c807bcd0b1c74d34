"""Write what a release stores and offers, for the tests of later releases.

Run it with that release installed; it fills a folder named after its version.
"""

import gzip
import importlib
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import sklearn_qtf as q
from sklearn_qtf._cli.arguments import make_parser
from sklearn_qtf.datasets import make_sensor_network, make_spectra

MODULES = "", ".dask", ".datasets", ".io", ".metrics", ".model_selection"
MODULES += ".plotting", ".uncertainty"


def signatures():
    """Map each public function and method to its arguments, in order, with kinds."""
    found = {}
    for module in (importlib.import_module(f"sklearn_qtf{name}") for name in MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            members = (
                inspect.getmembers(value, callable) if inspect.isclass(value) else []
            )
            for suffix, call in [("", value), *members]:
                if not suffix.startswith(("_", "set_")):
                    arguments = inspect.signature(call).parameters.values()
                    key = f"{module.__name__}.{name}.{suffix}".rstrip(".")
                    found[key] = [[one.name, one.kind.name] for one in arguments]
    return found


def flags():
    detrend = make_parser()._subparsers._group_actions[0].choices["detrend"]
    return {
        f: list(a.choices or ()) for a in detrend._actions for f in a.option_strings
    }


def fitted_estimators():
    """Yield a name, an estimator, its method, and arguments for that."""
    sensors = make_sensor_network(400, n_sensors=2, random_state=0).readings
    spectra = make_spectra(4, n_points=120, random_state=0).spectra
    x, weights = np.geomspace(1, 9, 120), 1.0 + np.arange(400) % 3
    for name, model in {
        "detrender": q.BaselineDetrender(),
        "recentred": q.BaselineDetrender(support_quantiles=[0.01], recenter=True),
        "in windows": q.BaselineDetrender(lam=9, window_size="4min", mode="divide"),
        "filter": q.QuantileTrendFilter([0.9, 0.1], peak_width="20s"),
        "windowed": q.WindowedQuantileTrendFilter(lam=9, window_size=250),
        "sirqr": q.SirQRDetrender(),
    }.items():
        yield name, model.fit(sensors), "transform", sensors[50:]
    yield "rows", q.BaselineDetrender().fit(spectra, positions=x), "baseline", spectra
    yield "sirqr rows", q.SirQRDetrender().fit(spectra), "transform", spectra
    yield (
        "weighted",
        q.QuantileTrendFilter().fit(sensors, weights=weights),
        "score",
        sensors,
    )
    yield "unfitted", q.BaselineDetrender(), "fit_transform", sensors
    pipeline = make_pipeline(q.BaselineDetrender(), q.SignalDetector(6, rule="mad"))
    yield (
        "pipeline",
        pipeline.set_output(transform="pandas").fit(sensors),
        "predict",
        sensors,
    )
    yield from since_0_2(sensors)
    yield from since_0_3()
    times = sensors.index.to_frame()
    yield (
        "regressor",
        q.TrendFilterRegressor().fit(times, sensors["a"]),
        "predict",
        times,
    )


def since_0_2(sensors):
    """Yield the like for repairs, groups, streams and the local noise."""
    rng, x = np.random.default_rng(0), np.arange(900.0)
    peaks = 80 * np.exp(-0.5 * ((x % 200 - 150) / 4) ** 2)
    faulty = pd.DataFrame(
        {
            "corner": np.interp(x, [0, 650, 680, 900], [0, 100, 10, 10]),
            "edge": 900 * np.exp(-x / 600) / (1 + np.exp((40 - x) / 3)),
            "step": 30.0 * (x > 420) - 50 * (abs(x - 640) < 5),
        }
    ).add(peaks, axis=0)
    faulty += rng.normal(size=faulty.shape)
    yield "repaired", q.BaselineDetrender().fit(faulty), "transform", faulty[5:]
    rows = faulty.to_numpy().T
    yield "repaired rows", q.BaselineDetrender().fit(rows), "transform", rows
    given = q.BaselineDetrender(lam=3e4, robust=True, breaks=[300])
    yield "repaired at a lam", given.fit(faulty), "baseline", faulty
    yield "median", q.BaselineDetrender(0.5).fit(faulty), "transform", faulty
    long = sensors.stack().to_frame("level")
    yield "index of groups", q.BaselineDetrender().fit(long), "transform", long
    plain, ids = long.to_numpy(), long.index.get_level_values(1)
    yield "groups", q.BaselineDetrender().fit(plain, groups=ids), "transform", plain
    live = q.OnlineDetrender(lookahead="5s").fit(sensors[:300])
    live.update(sensors[300:320])
    yield "live", live, "update", sensors[320:]
    history = sensors.to_numpy()[:300]
    yield "replay", q.OnlineDetrender().fit(history), "transform", history
    flat = q.detrend(faulty)
    yield "noise rule", q.SignalDetector(rule="noise").fit(flat), "predict", flat


def since_0_3():
    """Yield the like for stacks, what the user knows, both signs and a classifier."""
    rng, x = np.random.default_rng(0), np.arange(600.0)
    bands = np.exp(-0.5 * ((x[:, None] - [150, 300, 450]) / 5) ** 2)
    drift, classes = 20 * np.sin(x / 200), np.arange(12) % 2
    heights = np.c_[60 + 40 * classes, 90 - 30 * classes, np.full(12, 70)]
    rows = heights @ bands.T + drift + 25 * (x > 380) + rng.normal(size=(12, 600))
    yield "planned rows", q.BaselineDetrender(axis=1).fit(rows), "transform", rows
    steps = q.BaselineDetrender(axis=1, recenter=True), LogisticRegression()
    yield "classifier", make_pipeline(*steps).fit(rows, classes), "predict", rows
    y = (bands @ [80, 50, 60] + drift + rng.normal(size=600))[:, None]
    for name, options in {
        "recentred run": {"recenter": True},
        "anchored": {"anchors": [(0, 100), (200, 260), (340, 400), (500, 599)]},
        "excluded": {"exclude": [(270, 330)], "stiffness": 3},
        "on a blank": {"background": np.sin(x / 200)},
    }.items():
        yield name, q.BaselineDetrender(**options).fit(y), "transform", y
    flat = (bands @ [80, -50, 60] + rng.normal(size=600))[:, None]
    detector = q.SignalDetector(rule="noise", direction="both")
    yield "both signs", detector.fit(flat), "predict", flat


def curves():
    x, y = np.arange(30), np.sin(np.arange(30) / 3)
    zoned = pd.date_range("2024-03-31", periods=30, freq="7min", tz="Europe/Berlin")
    for at in x / 4, zoned, pd.to_timedelta(x - 3, "s"):
        curve = q.TrendFilterRegressor(lam=0.1).fit(pd.DataFrame({"x": at}), y).curve_
        yield curve.to_json(), at, curve(at)


if __name__ == "__main__":
    folder = Path(__file__).parent / q.__version__
    folder.mkdir(exist_ok=True)
    (folder / "api.json").write_text(json.dumps([signatures(), flags()]))
    estimators = {
        name: (pickle.dumps(model), method, X, getattr(model, method)(X))
        for name, model, method, X in fitted_estimators()
    }
    result = pickle.dumps(q.quantile_trend_filter([1, 2, 9, 4, 5], lam=9))
    stored = {"estimators": estimators, "curves": list(curves()), "result": result}
    (folder / "stored.pickle.gz").write_bytes(
        gzip.compress(pickle.dumps(stored), mtime=0)
    )
