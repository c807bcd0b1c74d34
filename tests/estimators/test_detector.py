from itertools import groupby

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

from sklearn_qtf._estimators.detector import SignalDetector
from sklearn_qtf.datasets import make_sensor_network
from sklearn_qtf.metrics import class_averaged_accuracy

LEARNED_RULES = ["quantile", "mad", "std", "noise"]
EVENT_COLUMNS = ["series", "start", "end", "peak_position", "height", "area", "width"]


def events_above_one(readings, **keywords):
    X = readings if hasattr(readings, "columns") else np.array(readings, float)[:, None]
    events = SignalDetector(1, rule="absolute").fit(X).events(X, **keywords)
    # Under a fixed level, the area is summed from the start to the end.
    assert events["area_start"].equals(events["start"])
    assert events["area_end"].equals(events["end"])
    assert list(events)[-3:] == ["area_start", "area_end", "snr"]
    return events.iloc[:, :-3]


@pytest.mark.parametrize("rule", [*LEARNED_RULES, "absolute"])
def test_scikit_learn_checks(rule):
    results = check_estimator(SignalDetector(rule=rule), on_skip=None)
    not_passed = {r["check_name"] for r in results if r["status"] != "passed"}
    assert not_passed <= {"check_array_api_input"}


def test_column_names_are_checked():
    check_dataframe_column_names_consistency("SignalDetector", SignalDetector())


@pytest.mark.parametrize(
    ("rule", "threshold", "level"),
    [
        ("quantile", 0.875, 7),
        ("mad", 2, 3 + 2 * 1),
        ("std", 1, 4 + 12.5**0.5),
        ("absolute", 4, 4),
    ],
)
def test_rules_by_hand(rule, threshold, level):
    X = [[1], [2], [None], [3], [4], [10]]
    detector = SignalDetector(threshold, rule=rule)
    assert detector.fit_predict(X).ravel().tolist() == [False] * 5 + [True]
    assert_allclose(detector.threshold_, [level])


@pytest.mark.parametrize("rule", LEARNED_RULES)
def test_each_series_has_its_own_scale(rule):
    y = np.random.default_rng(0).normal(size=200)
    flags = SignalDetector(0.95, rule=rule).fit_predict(
        np.c_[y, y * 1e-9, y * 1e9, y + 1e9]
    )
    assert flags.any()
    assert (flags == flags[:, :1]).all()


@pytest.mark.parametrize("rule", LEARNED_RULES)
@pytest.mark.parametrize("n", [1, 6, 10])
def test_a_constant_series_has_no_signal(rule, n):
    assert not SignalDetector(0.01, rule=rule).fit_predict(np.full((n, 1), 0.1)).any()


@pytest.mark.parametrize("rule", LEARNED_RULES)
def test_an_empty_series_is_named_and_spares_the_others(rule):
    X = pd.DataFrame({"good": [0, 0, 0, 9.0], "dead": np.nan})
    with pytest.warns(UserWarning, match="'dead'"):
        detector = SignalDetector(0.95, rule=rule).fit(X)
    assert np.isnan(detector.threshold_).tolist() == [False, True]
    assert detector.events(X.fillna(99))["series"].tolist() == ["good"]


def test_events_by_hand():
    times = pd.date_range("2024-03-31 01:58", periods=6, freq="min", tz="Europe/Paris")
    X = pd.DataFrame({"a": [0, 2, 5, 3, 0, 4], "b": [2, None, 3, 0, 0, 0]}, index=times)
    expected = pd.DataFrame(
        {
            "series": list("aabb"),
            "start": times[[1, 5, 0, 2]],
            "end": times[[3, 5, 0, 2]],
            "peak_position": times[[2, 5, 0, 2]],
            "height": [5.0, 4, 2, 3],
            "area": [600.0, 240, 120, 180],
            "width": [120.0, 60, np.nan, 60],
        }
    )
    assert_frame_equal(events_above_one(X), expected)
    assert_frame_equal(events_above_one(X.iloc[[3, 0, 5, 1, 4, 2]]), expected)
    polars_frame = pl.DataFrame(X.to_dict("list"))
    assert_frame_equal(events_above_one(polars_frame, positions=times), expected)


@given(st.lists(st.sampled_from([0, 1, 2, 3, np.nan]), min_size=1, max_size=25))
def test_events_are_the_runs_of_flags(readings):
    expected = []
    for flagged, members in groupby(enumerate(readings), lambda item: item[1] > 1):
        places, run = zip(*members, strict=True)
        if flagged:
            peak = places[run.index(max(run))]
            expected.append([0, places[0], places[-1], peak, max(run), sum(run)])
    events = events_above_one(readings)
    assert list(events) == EVENT_COLUMNS
    assert events.drop(columns="width").to_numpy().tolist() == expected


def test_area_on_a_falling_uneven_axis():
    events = events_above_one([0, 4, 2, 0], positions=[7, 3, 1, 0])
    assert events.to_numpy().tolist() == [[0, 1, 3, 3, 4, 2 * 1.5 + 4 * 3, 4]]


def test_repeated_positions_form_one_event():
    events = events_above_one([0, 0, 6, 2, 4, None, 0], positions=[0, 1, 1, 2, 2, 2, 3])
    assert events.to_numpy().tolist() == [[0, 1, 2, 1, 6, 3 + 3, 2]]


def test_a_gap_ends_an_event_and_adds_no_area():
    readings = [0, 2, 2, 3, 0]
    times = pd.to_timedelta([0, 1, 2, 102, 103], unit="s")
    assert events_above_one(readings, positions=times)["area"].tolist() == [4, 3]
    bridged = events_above_one(readings, positions=times, max_gap="2min")
    assert bridged["area"].tolist() == [2 + (2 + 3) * 50.5]


def test_as_the_last_step_of_a_pipeline():
    data = make_sensor_network(2400, random_state=0)
    detrender = FunctionTransformer(lambda X: X - data.baseline)
    pipeline = make_pipeline(detrender, SignalDetector(6, rule="mad"))
    flags = pipeline.fit_predict(data.readings)
    assert_array_equal(flags, pipeline.predict(data.readings))
    assert not flags[data.readings.isna()].any()
    assert class_averaged_accuracy(data.signal > 0.3, flags[:, 0]) > 0.9
    events = pipeline[-1].events(detrender.transform(data.readings))
    highest = events.loc[events["height"].idxmax(), "peak_position"]
    assert abs(highest - data.signal.idxmax()) < pd.Timedelta("10s")


@pytest.mark.parametrize(
    ("threshold", "rule", "name"),
    [
        (3, "quantile", "threshold"),
        (-1, "mad", "threshold"),
        (np.nan, "absolute", "threshold"),
        (0.5, "iqr", "rule"),
    ],
)
def test_bad_parameters_are_named(threshold, rule, name):
    with pytest.raises(ValueError, match=f"^{name}"):
        SignalDetector(threshold, rule=rule).fit([[1.0]])


def test_events_need_a_fit():
    with pytest.raises(NotFittedError):
        SignalDetector().events([[1.0]])


@pytest.mark.parametrize(("rule", "most"), [("noise", 0), ("mad", 3), ("std", 40)])
def test_each_default_threshold_leaves_pure_noise_alone(rule, most):
    X = np.random.default_rng(0).normal(size=(5000, 4))
    assert SignalDetector(rule=rule).fit_predict(X).sum() <= most


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("memory", [0, 0.9])
def test_the_noise_rule_follows_the_noise(memory, seed):
    x, white = np.arange(20_000), np.random.default_rng(seed).normal(size=20_000)
    sd = np.exp(1.2 * np.sin(x / 2500))
    plumes = 12 * np.exp(-0.5 * ((x % 4000 - 2000) / 15) ** 2)
    X = (sd * (1.6 + plumes + lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)))[
        :, None
    ]
    events = SignalDetector(rule="noise").fit(X).events(X)
    found = abs(events["peak_position"] % 4000 - 2000) < 15
    assert found.sum() == 5 and len(events) <= 6
    assert len(SignalDetector(rule="mad").fit(X).events(X)) > 30


@pytest.mark.parametrize("rate", [0.05, 0.5, 3, 40])
def test_the_noise_rule_is_sound_on_counts(rate):
    X = np.random.default_rng(0).poisson(rate, (4000, 5)).astype(float)
    X[2000] += 6 + 10 * np.sqrt(rate)
    flags = SignalDetector(rule="noise").fit_predict(X)
    assert flags[2000].all() and flags.sum() <= 7


@pytest.mark.parametrize("rule", ["mad", "noise"])
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("width", [1, 8])
def test_a_train_of_equal_peaks_is_not_rounding(rule, noise, width):
    peaks = (np.arange(3000) % 100 - 50) // width == 0
    X = (5 * peaks + noise * np.random.default_rng(0).normal(size=3000))[:, None]
    assert_array_equal(SignalDetector(rule=rule).fit_predict(X)[:, 0], peaks)


def test_a_few_new_readings_are_judged_by_the_usual_level():
    detector = SignalDetector(rule="noise").fit(
        np.random.default_rng(0).normal(size=(900, 1))
    )
    assert detector.threshold_ == pytest.approx(5, abs=0.4)
    assert detector.predict([[4], [6]]).ravel().tolist() == [False, True]
