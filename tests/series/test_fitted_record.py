"""A fitted estimator remembers what its lam was measured against."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    SirQRDetrender,
    TrendFilterRegressor,
    WindowedQuantileTrendFilter,
    quantile_trend_filter,
)
from sklearn_qtf.uncertainty import bootstrap

N = 2000
Y = np.sin(np.arange(N) / 150) + 0.02 * np.random.default_rng(0).normal(size=N)
X = Y[:, None]
MODELS = [
    BaselineDetrender(),
    QuantileTrendFilter([0.8, 0.2], lam=20),
    WindowedQuantileTrendFilter(lam=20, window_size=60, overlap=24),
    SirQRDetrender(),
]


def test_the_unit_of_the_weights_is_remembered():
    model = BaselineDetrender()
    first = model.fit_transform(X, weights=np.full(N, 2500))
    assert_array_equal(model.transform(X), first)
    assert model.transform(X[:900]).std() < 0.03
    pipeline = make_pipeline(BaselineDetrender(), SignalDetector(6, rule="mad"))
    pipeline.fit(X, baselinedetrender__weights=np.full(N, 2500))
    assert pipeline.predict(X).mean() < 0.002


@given(
    st.sampled_from(MODELS),
    st.sampled_from([0, 1]),
    st.sampled_from([None, "even", "uneven", "shuffled", "times"]),
    st.sampled_from([None, "constant", "each position", "each reading"]),
    st.booleans(),
)
def test_fit_then_transform_is_fit_transform(model, axis, places, weighing, labelled):
    rng, model = np.random.default_rng(0), clone(model).set_params(axis=axis)
    data = Y[:1800:10].reshape(2, 90) if axis else Y[:1800:10].reshape(2, 90).T
    x = np.cumsum(rng.uniform(0.2, 3, 90))
    positions = {
        "even": np.arange(90) / 4,
        "uneven": x,
        "shuffled": rng.permutation(x.round()),
        "times": pd.to_timedelta(x, "min"),
    }.get(places)
    weights = {
        "constant": np.full(90, 300.0),
        "each position": rng.uniform(0, 50, 90),
        "each reading": rng.uniform(0, 50, data.shape),
    }.get(weighing)
    if labelled:
        data = pd.DataFrame(data, *(7.0 * np.arange(n) for n in data.shape))
    metadata = {"positions": positions, "weights": weights}
    expected = clone(model).fit_transform(data, **metadata)
    assert_array_equal(model.fit(data, **metadata).transform(data), expected)


def test_weights_of_columns_serve_other_rows():
    rows, weights = Y.reshape(4, 500), np.random.default_rng(0).uniform(0, 900, 500)
    model = BaselineDetrender(axis=1).fit(rows[:2], weights=weights)
    assert_array_equal(model.transform(rows), model.transform(rows, weights=weights))


@pytest.mark.parametrize("name", ["weights", "positions"])
def test_what_cannot_be_carried_over_is_asked_for(name):
    values = 100 * np.cumsum(np.random.default_rng(0).uniform(0.5, 2, N))
    model = BaselineDetrender().fit(X, **{name: values})
    with pytest.warns(UserWarning, match=f"Pass {name}= here too"):
        assert model.transform(X[:900]).std() < 0.05
    assert model.transform(X[:900], **{name: values[:900]}).std() < 0.05


def test_row_numbers_are_not_taken_for_the_unit_of_given_positions():
    frame = pd.DataFrame({"a": Y})
    model = BaselineDetrender(lam=500).fit(frame, positions=np.arange(N) / 1000)
    expected = quantile_trend_filter(Y[700:], 0.05, lam=500).trend
    assert_array_equal(model.baseline(frame[700:])[:, 0], expected)


def timed(step, peak):
    seconds = np.arange(0, 14_400, step)
    noise = 0.02 * np.random.default_rng(step).normal(size=len(seconds))
    y = np.sin(seconds / 3000) + peak * np.exp(-0.5 * ((seconds - 7200) / 120) ** 2)
    return pd.DataFrame({"a": y + noise}, pd.to_datetime(seconds, unit="s"))


def test_stiffness_is_kept_in_time():
    model = BaselineDetrender(peak_width="5min").fit(timed(30, 0))
    assert model.transform(timed(1, 5))[7200] == pytest.approx(5, abs=0.15)


@pytest.mark.parametrize("order", range(4))
def test_another_step_gives_the_same_trend(order):
    model = QuantileTrendFilter(0.3, lam=3 * 8.0**order, order=order).fit(timed(30, 1))
    coarse, fine = model.transform(timed(30, 1)), model.transform(timed(5, 1))
    assert abs(fine[::6] - coarse).std() < 0.012


@pytest.mark.parametrize(
    "change",
    [
        {"order": 0},
        {"quantile": 0.9},
        {"mode": "divide"},
        {"recenter": True},
        {"axis": 1},
    ],
)
def test_new_arguments_wait_for_the_next_fit(change):
    model = BaselineDetrender(lam=300).fit(X + 5)
    before = model.transform(X + 5), model.score(X + 5)
    model.set_params(**change)
    assert_array_equal(model.transform(X + 5), before[0])
    assert model.score(X + 5) == before[1]


def test_editing_an_argument_in_place_changes_nothing():
    model = QuantileTrendFilter([0.1, 0.5], lam=9).fit(X)
    model.quantile.append(0.9)
    assert model.get_feature_names_out().tolist() == ["x0_q0.1", "x0_q0.5"]
    assert_array_equal(model.transform(X), model.trend_)


def test_the_bootstrap_refits_what_was_fitted():
    x, weights = np.arange(N)[:, None], np.random.default_rng(0).uniform(2e3, 3e3, N)
    model = TrendFilterRegressor(inverse_variance=True).fit(x, Y, weights)
    model.set_params(order=0, loss="quantile")
    fits = bootstrap(model, x, Y, method="wild", n_resamples=30, random_state=0)
    assert_array_equal(fits.estimate, model.predict(x))
    (low, high), truth = fits.band(), np.sin(np.arange(N) / 150)
    assert np.mean((low < truth) & (truth < high)) > 0.85
    with pytest.warns(UserWarning, match="sample_weight, which cannot be carried"):
        bootstrap(model, x[:500], Y[:500], n_resamples=1)


def test_an_index_with_a_repeated_label_gives_positions():
    x = np.cumsum(np.random.default_rng(0).uniform(0.2, 3, N))
    x[9] = x[8]
    model = BaselineDetrender(lam=50)
    expected = model.fit_transform(X, positions=x)
    assert_array_equal(model.fit_transform(pd.DataFrame(X, x)), expected)


def test_column_labels_may_differ_by_rounding_only():
    x = np.geomspace(400, 1800, 500)
    frame = pd.DataFrame(Y.reshape(4, 500), columns=x)
    model = BaselineDetrender(lam=50).fit(frame)
    for labels in x * (1 + 1e-14), x.astype("float32"):
        relabelled = frame.set_axis(labels, axis=1)
        assert_array_equal(model.transform(relabelled), model.transform(frame))
    with pytest.raises(
        ValueError, match=r"1 of 500 places: column 0 is 399\.9 and was"
    ):
        model.transform(frame.set_axis(np.r_[399.9, x[1:]], axis=1))


def test_astropy_masks_count_as_numpy_masks():
    masked = pytest.importorskip("astropy.utils.masked")
    gone, model = (np.arange(N) % 7 == 0)[:, None], BaselineDetrender(lam=50)
    expected = model.fit_transform(np.ma.array(X, mask=gone))
    assert_array_equal(model.fit_transform(masked.Masked(X, gone)), expected)


def test_given_max_gap_missing_readings_are_like_rows_that_are_not_there():
    times = pd.date_range("2024", periods=12, freq="s")
    frame = pd.DataFrame({"a": [0, 5, None, 6, 7, None, 8, None, 5, 0, 0, 0]}, times)
    detector = SignalDetector(1, rule="absolute").fit(frame)
    events = detector.events(frame, max_gap="1min")
    assert len(events) == 1
    pd.testing.assert_frame_equal(
        events, detector.events(frame.dropna(), max_gap="1min")
    )


def test_quantiles_free_to_cross_need_the_memory_of_one(monkeypatch):
    """As 32 of a million points do on a computer with 24 GB."""
    monkeypatch.setattr("os.sysconf", lambda name: int(np.sqrt(24_000 * 300)))
    model = QuantileTrendFilter(np.linspace(0.1, 0.9, 32), lam=9, non_crossing=False)
    apart = model.fit_transform(X[:300])
    assert_allclose(apart[:, 0], quantile_trend_filter(Y[:300], 0.1, lam=9).trend)
    with pytest.raises(ValueError, match="memory"):
        model.set_params(non_crossing=True).fit(X[:300])
