"""Axes, labels, metadata and the options of the detrenders."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import exponnorm
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    SirQRDetrender,
    quantile_trend_filter,
)
from sklearn_qtf.datasets import make_peaks, make_sensor_network, make_spectra
from sklearn_qtf.metrics import class_averaged_accuracy
from sklearn_qtf.model_selection import lam_grid

Y = make_peaks(600, random_state=3).y
SPECTRA = make_spectra(40, n_points=200, random_state=0).spectra


def gaussian(x, centre, sd):
    return np.exp(-0.5 * ((x - centre) / sd) ** 2)


def test_the_function_returns_the_kind_it_was_given():
    series = pd.Series(Y, np.arange(600) / 2, name="pid")
    one, two = (quantile_trend_filter(series, q, lam=50) for q in (0.1, [0.9, 0.1]))
    assert one.trend.name == "pid" and one.trend.index.equals(series.index)
    assert two.trend.columns.tolist() == [0.9, 0.1]
    assert_allclose(two.trend[0.1], one.trend, atol=1e-6)
    assert quantile_trend_filter(Y, [0.1], lam=50).trend.shape == (600, 1)
    assert one.converged and one.dual_gap < 1e-9 and one.lam.tolist() == [50]


def test_the_function_refuses_a_series_without_readings():
    with pytest.raises(ValueError, match="y has no readings"):
        quantile_trend_filter([np.nan, 1.0], weights=[1, 0])


def test_whole_weights_equal_repeated_readings():
    counts = np.random.default_rng(0).integers(1, 4, 600)
    x = np.repeat(np.arange(600), counts)
    weighted = quantile_trend_filter(Y, 0.1, lam=70, weights=counts)
    repeated = quantile_trend_filter(Y[x], 0.1, lam=70, positions=x)
    assert_allclose(weighted.trend[x], repeated.trend, atol=1e-6)


def test_auto_axis():
    wide = np.random.default_rng(0).normal(size=(40, 33))
    timed = pd.DataFrame(wide, pd.date_range("2024", periods=40))
    model = QuantileTrendFilter(lam=1)
    assert [model.fit(X).axis_ for X in (wide[:, :32], timed, wide[:5])] == [0, 0, 1]
    with pytest.warns(UserWarning, match="Pass axis=1"):
        assert model.fit(wide).axis_ == 1
    with pytest.warns(UserWarning, match="or else axis=1"):
        assert model.fit(wide[:2, :30]).axis_ == 0


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(
    "columns",
    [
        pd.Index(np.geomspace(1, 9, 8)),
        pd.MultiIndex.from_product([["a", "b"], range(4)]),
    ],
)
def test_labels_that_are_not_strings_are_kept_and_checked(axis, columns):
    X = pd.DataFrame(SPECTRA[:8, :8], columns=columns)
    model = BaselineDetrender(lam=1, axis=axis).set_output(transform="pandas")
    pd.testing.assert_index_equal(model.fit_transform(X).columns, columns)
    with pytest.raises(ValueError, match="columns of X differ"):
        model.transform(X.iloc[:, ::-1])


@pytest.mark.parametrize("unit", [1.0, pd.Timedelta("1s")])
def test_column_labels_that_are_positions_may_repeat(unit):
    x = np.repeat(np.arange(100), 2)
    X = pd.DataFrame(SPECTRA[:2], columns=pd.Index(x) * unit)
    model = BaselineDetrender(lam=10)
    expected = model.fit_transform(SPECTRA[:2], positions=x)
    model.set_output(transform="pandas").fit(X, positions=X.columns)
    pd.testing.assert_frame_equal(
        model.transform(X), pd.DataFrame(expected, columns=X.columns)
    )


@pytest.mark.parametrize(("rule", "threshold"), [("mad", 6), ("quantile", 0.9)])
def test_rounding_on_flat_data_is_no_signal(rule, threshold):
    X = np.full((400, 2), 1.1)
    X[100:110, 0] = 5
    pipeline = make_pipeline(BaselineDetrender(), SignalDetector(threshold, rule=rule))
    assert_array_equal(pipeline.fit(X).predict(X), X == 5)


def test_rows_are_solved_as_columns_would_be():
    model = QuantileTrendFilter([0.1, 0.6], lam=30)
    weights = np.random.default_rng(0).uniform(1, 2, (3, 200))
    by_row = clone(model).fit_transform(SPECTRA[:3], weights=weights)
    by_column = model.fit_transform(SPECTRA[:3].T, weights=weights.T)
    assert_array_equal(
        by_row.reshape(3, 200, 2), by_column.reshape(200, 3, 2).swapaxes(0, 1)
    )


def test_a_row_does_not_depend_on_its_neighbours():
    model = BaselineDetrender()
    output = model.fit_transform(SPECTRA)
    assert model.lam_.shape == model.n_knots_.shape == (1, 1)
    assert not hasattr(model, "trend_")
    assert_array_equal(model.transform(SPECTRA[[17, 0]]), output[[17, 0]])


def test_each_column_has_its_own_lam_and_transform_takes_any_length():
    X = np.column_stack([Y, Y + 5 * np.sin(np.arange(600) / 40)])
    model = BaselineDetrender().fit(X)
    assert model.lam_[0] > model.lam_[1]
    expected = quantile_trend_filter(Y[:200], 0.05, lam=model.lam_[0]).trend
    assert_array_equal(model.baseline(X[:200])[:, 0], expected)


def test_a_column_empty_in_fit_gets_a_lam_later():
    with pytest.warns(UserWarning, match="no readings"):
        model = BaselineDetrender().fit(np.column_stack([Y, Y * np.nan]))
    assert np.isnan(model.lam_[1])
    assert_array_equal(*model.transform(np.column_stack([Y, Y])).T)


def test_the_positions_of_rows_outlast_fit():
    x = np.cumsum(np.random.default_rng(0).uniform(0.5, 3, 200))
    model = BaselineDetrender(lam=100)
    expected = model.fit_transform(SPECTRA[:2], positions=x)
    assert_array_equal(model.transform(SPECTRA[:2]), expected)
    frame = pd.DataFrame(SPECTRA[:2], columns=x)
    output = model.set_output(transform="pandas").fit(frame).transform(frame)
    assert_array_equal(output, expected)
    assert output.columns.tolist() == model.baseline(frame).columns.tolist() == list(x)
    assert model.set_output(transform="polars").transform(frame).columns[0] == str(x[0])


@pytest.mark.parametrize("X", [SPECTRA, SPECTRA[:3].T])
def test_fit_transform_solves_each_series_once(X, solves):
    model = BaselineDetrender(lam=100)
    model.fit_transform(X)
    assert len(solves) == X.shape[1 - model.axis_]


def test_metadata_is_routed_through_a_pipeline():
    X, weights = Y[:, None], 1.0 + (np.arange(600) % 3)
    with config_context(enable_metadata_routing=True):
        step = BaselineDetrender(lam=40).set_fit_request(weights=True)
        pipeline = make_pipeline(
            step.set_transform_request(weights=True),
            StandardScaler(with_std=False, with_mean=False),
        )
        routed = pipeline.fit(X, weights=weights).transform(X, weights=weights)
    assert_array_equal(
        routed, BaselineDetrender(lam=40).fit_transform(X, weights=weights)
    )


def test_verbose_draws_on_standard_error(capsys):
    BaselineDetrender(verbose=True).fit(Y[:, None])
    out, err = capsys.readouterr()
    assert out == "" and "100%" in err and "Choosing lam" in err


def test_support_quantiles_are_fitted_jointly():
    model = BaselineDetrender(0.05, support_quantiles=[0.1, 0.01], lam=[30, 40, 20])
    joint = quantile_trend_filter(Y, [0.01, 0.05, 0.1], lam=[20, 30, 40]).trend
    assert_array_equal(model.fit_transform(Y[:, None])[:, 0], Y - joint[:, 1])


def test_dips_are_divided_out_through_a_high_quantile():
    x, rng = np.arange(2000), np.random.default_rng(0)
    transits = 1 - 0.02 * (x % 400 < 12)
    flux = (100 + 5 * np.sin(x / 250)) * (transits + 0.001 * rng.normal(size=2000))
    model = BaselineDetrender(0.95, mode="divide", recenter=True)
    flat = model.fit_transform(flux[:, None])[:, 0]
    assert flat[transits == 1].mean() == pytest.approx(1, abs=1e-4)
    assert flat[transits < 1].mean() == pytest.approx(0.98, abs=5e-4)


@pytest.mark.parametrize("crowded", [False, True])
def test_recentred_quiet_stretches_average_zero(crowded):
    x, rng = np.arange(4000), np.random.default_rng(0)
    peaks = 8.0 * (x % 50 < (30 if crowded else 3))
    y = np.sin(x / 700) + peaks + 0.3 * rng.normal(size=4000)
    output = BaselineDetrender(lam=1e5, recenter=True).fit_transform(y[:, None])
    assert abs(output[peaks == 0].mean()) < 0.02


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("quantile", [0.01, 0.05, 0.2, 0.5, 0.95])
@pytest.mark.parametrize("width", [20, 80])
def test_peak_width_keeps_the_height(order, quantile, width):
    x = np.arange(2000)
    y = np.sign(0.6 - quantile) * gaussian(x, 1000, width / 2.355)
    model = BaselineDetrender(quantile, order=order, peak_width=width / 10)
    assert abs(model.fit_transform(y[:, None], positions=x / 10)[1000]) > 0.985


@pytest.mark.parametrize("shape", ["lorentzian", "tailing"])
def test_peak_width_allows_for_long_tails(shape):
    x = np.arange(-2000, 2000)
    y = 1 / (1 + (x / 30) ** 2) if shape == "lorentzian" else exponnorm.pdf(x / 10, 6)
    width = (y > y.max() / 2).sum()
    detrended = BaselineDetrender(peak_width=width).fit_transform(y[:, None])
    assert detrended.max() > 0.98 * y.max()


def test_peak_width_does_not_mistake_drift_for_tails():
    x = np.arange(4000)
    y = np.sin(x / 100) + 5 * gaussian(x, 2042, 10)
    floor = lam_grid(y[:, None], quantile=0.05, peak_width=24)[0]
    assert floor == pytest.approx(0.30 * 0.05 * 24**3, rel=0.1)


def test_peak_width_as_a_duration():
    X = pd.DataFrame({"a": Y}, pd.date_range("2024", periods=600, freq="2s"))
    timed = BaselineDetrender(peak_width="5min").fit(X)
    assert timed.lam_ == BaselineDetrender(peak_width=150).fit(Y[:, None]).lam_
    options = {"order": timed.order_[0], "peak_width": "1min"}
    assert timed.lam_ >= BaselineDetrender(**options).fit(X).lam_


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize(
    ("slope", "bow", "error"),
    [
        (0.05, 0, 0.03),
        (0, 12, 0.03),
        (0, 20, 0.04),
    ],  # steps cost height on steep slopes
)
def test_sirqr_recovers_narrow_peaks(slope, bow, error, noise):
    x, centres, heights = np.arange(500), [100, 200, 300, 400], [50, 30, 70, 40]
    peaks = gaussian(x[:, None], centres, np.array([2, 4, 3, 4])) @ heights
    baseline = 10 + slope * x + bow * np.sin(np.pi * x / 500)
    y = baseline + peaks + np.random.default_rng(0).uniform(0, noise, 500)
    assert_allclose(
        SirQRDetrender().fit_transform([y])[0, centres], heights, rtol=error
    )


def test_detrending_helps_a_classifier():
    data = make_spectra(120, random_state=0)
    plain = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    models = plain, make_pipeline(BaselineDetrender(axis=1), plain)
    before, after = (
        cross_val_score(m, data.spectra, data.labels, cv=3) for m in models
    )
    assert after.mean() > before.mean() + 0.15


def test_a_pipeline_finds_the_plumes():
    network = make_sensor_network(random_state=0)
    pipeline = make_pipeline(BaselineDetrender(), SignalDetector(6, rule="mad"))
    flags = pipeline.fit(network.readings).predict(network.readings)
    assert not flags[network.readings.isna()].any()
    assert class_averaged_accuracy(network.signal > 0.4, flags[:, 0]) > 0.95
