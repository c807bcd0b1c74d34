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
    times = sensors.index.to_frame()
    yield (
        "regressor",
        q.TrendFilterRegressor().fit(times, sensors["a"]),
        "predict",
        times,
    )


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
