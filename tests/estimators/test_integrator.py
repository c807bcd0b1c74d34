"""Named windows, from flattened runs to a calibration line."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sklearn_qtf import BaselineDetrender, PeakIntegrator, SignalDetector

X = np.linspace(100, 120, 401)
AMOUNTS = np.arange(1.0, 7)
WINDOWS = {"b": (112, 116), "001": (104, 108)}


def runs(x=X):
    """Peaks whose areas are the amount, at 106, and twice that, at 114."""
    first, second = np.exp(-0.5 * ((x - np.c_[[106, 114]]) / 0.3) ** 2)
    shape = (first + 2 * second) / (0.3 * np.sqrt(2 * np.pi))
    return pd.DataFrame(np.outer(AMOUNTS, shape), columns=x)


@pytest.mark.parametrize("measure", ["area", "height"])
def test_estimator_checks(measure):
    model = PeakIntegrator({"a": (0, 1)}, measure=measure)
    estimator_checks.check_estimator(model, on_skip=None)
    with warnings.catch_warnings():  # these checks mix frames and arrays on purpose
        warnings.filterwarnings("ignore", "X (has|does not have valid) feature names")
        for check in (
            estimator_checks.check_dataframe_column_names_consistency,
            estimator_checks.check_set_output_transform_pandas,
            estimator_checks.check_transformer_get_feature_names_out,
            estimator_checks.check_transformer_get_feature_names_out_pandas,
        ):
            check("PeakIntegrator", model)


@pytest.mark.parametrize(
    "x",
    [
        X,
        X[::-1],
        100 + 20 * np.linspace(0, 1, 401) ** 1.5,
        np.random.default_rng(0).permutation(np.r_[X, X[::3]]),
    ],
    ids=["rising", "falling", "uneven", "shuffled and repeated"],
)
def test_areas_are_true_on_any_axis(x):
    model = PeakIntegrator(WINDOWS).set_output(transform="pandas")
    areas = model.fit_transform(runs(x))
    assert list(areas) == ["b", "001"]
    assert_allclose(areas, np.outer(AMOUNTS, [2, 1]), rtol=1e-4)
    assert_array_equal(model.fit_transform(runs(x).to_numpy(), positions=x), areas)
    stored = pickle.loads(pickle.dumps(model))
    assert_array_equal(stored.transform(runs(x).to_numpy()), areas)


def test_times_give_seconds_and_a_dip_keeps_its_sign():
    times = pd.date_range("2024-01-01", periods=5, freq="min")
    flat = pd.DataFrame([[9, 1, 3, 0, 9], [9, 1, -3, 0, 9]], columns=times)
    model = PeakIntegrator({"a": ("2024-01-01 00:03", "2024-01-01 00:01")})
    assert_allclose(model.fit_transform(flat).ravel(), [240, -120])
    model.set_params(measure="height")
    assert_allclose(model.fit_transform(flat).ravel(), [3, -3])


def test_the_limits_of_an_event_give_its_area():
    rng = np.random.default_rng(0)
    flat = runs(X + rng.uniform(-0.02, 0.02, 401)).tail(1) + rng.normal(0, 0.02, 401)
    events = SignalDetector(rule="noise").fit(flat.T).events(flat.T)
    windows = dict(zip("ab", events[["area_start", "area_end"]].values, strict=True))
    assert_allclose(PeakIntegrator(windows).fit_transform(flat)[0], events["area"])


@pytest.mark.parametrize("measure", ["area", "height"])
def test_a_window_that_lacks_readings_gives_nan(measure):
    model, flat = PeakIntegrator(WINDOWS, measure=measure), runs()
    flat.iloc[2, 120] = flat.iloc[3, 0] = np.nan
    assert np.argwhere(np.isnan(model.fit_transform(flat))).tolist() == [[2, 1]]
    with pytest.warns(UserWarning, match="'b'.* gap"):
        found = model.fit_transform(runs(X[(X < 114) | (X > 117)]))
    assert np.isnan(found[:, 0]).all() and not np.isnan(found[:, 1]).any()


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        ({}, "must be a dict"),
        ([(104, 108)], "must be a dict"),
        ({"a": 104}, "'a' must be"),
        ({"a": (104, np.nan)}, "missing value"),
        ({"a": ("noon", "dusk")}, "must be numbers"),
        ({"a": (104, 104)}, "'a'.* is empty"),
        ({"a": (104.01, 104.02)}, "'a'.* is empty"),
        ({"a": (4, 8)}, "'a'.* outside the positions, which run from 100.0 to 120.0"),
        ({"a": (118, 125)}, "outside"),
        ({1: (104, 108), "1": (104, 108)}, "Two windows"),
    ],
)
def test_bad_windows(windows, message):
    with pytest.raises(ValueError, match=message):
        PeakIntegrator(windows).fit(runs())


def test_lost_or_changed_positions_are_noticed():
    with pytest.raises(ValueError, match="set_output"):
        PeakIntegrator(WINDOWS).fit(np.ones((2, 50)))
    with pytest.warns(UserWarning, match="set_output"):
        PeakIntegrator({"a": (7.4, 8.6)}).fit(np.ones((2, 50)))
    with pytest.raises(ValueError, match="differ from those seen in fit"):
        PeakIntegrator(WINDOWS).fit(runs()).transform(runs(X + 1))


def test_a_search_finds_the_window_of_a_calibration_line():
    raw = runs() + X / 10 + np.random.default_rng(0).normal(0, 0.01, (6, 401))
    line = make_pipeline(
        BaselineDetrender(axis=1, lam=1e4, order=1, recenter=True),
        PeakIntegrator(WINDOWS),
        LinearRegression(),
    ).set_output(transform="pandas")
    grid = {"peakintegrator__windows": [{"a": (101, 103)}, {"a": (104, 108)}]}
    search = GridSearchCV(line, grid, cv=2).fit(raw, AMOUNTS)
    assert search.best_index_ == 1
    assert_allclose(search.predict(raw), AMOUNTS, rtol=0.02)
