"""What a table is taken to mean, and what a call remembers."""

import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_qtf import (
    BaselineDetrender,
    OnlineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    detrend,
)
from sklearn_qtf.datasets import make_peaks, make_spectra
from sklearn_qtf.model_selection import FullSeriesSplit, ebic_scorer

Y = make_peaks(600, random_state=0).y
MINUTES = np.cumsum(np.random.default_rng(0).choice([0.1, 0.3], 600))
RUN = pd.DataFrame({"Time (min)": MINUTES, "uv": Y + 5 * (np.arange(600) == 99)})
LONG = pd.DataFrame({"site": np.tile([0, 1], 300), "v": Y + np.tile([0, 20], 300)})


def short_spectra(n_points):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, n_points)
    slopes = rng.normal(size=(60, 2)) @ [np.ones(n_points), t]
    return (
        5 * slopes
        + np.exp(-(((t - 0.5) / 0.06) ** 2))
        + rng.normal(0, 0.02, slopes.shape)
    )


@pytest.mark.parametrize("index", [np.arange(600) % 200, np.arange(600) * 7 % 600])
def test_row_numbers_are_not_the_positions_of_a_long_table(index):
    expected = detrend(LONG, groups="site", lam=50)
    assert_array_equal(detrend(LONG.set_axis(index), groups="site", lam=50), expected)


def test_a_data_array_is_saved_as_it_was_returned(tmp_path):
    packed = xr.DataArray(Y + 1000, dims="t", name="v")
    packed.encoding.update(
        dtype="int16", scale_factor=0.002, add_offset=1e3, _FillValue=-1
    )
    flat = detrend(packed, lam=50)
    flat.to_netcdf(tmp_path / "flat.nc", engine="scipy")
    assert_array_equal(xr.load_dataarray(tmp_path / "flat.nc", engine="scipy"), flat)


def test_a_search_uses_groups_or_names_the_cure():
    def search(model):
        grid = {"lam": [10, 100]}
        found = GridSearchCV(model, grid, scoring=ebic_scorer, cv=FullSeriesSplit())
        return found.fit(LONG[["v"]], groups=LONG["site"]).best_estimator_

    with pytest.raises(ValueError, match=r"MultiIndex.*enable_metadata_routing"):
        search(BaselineDetrender())
    with sklearn.config_context(enable_metadata_routing=True):
        best = search(BaselineDetrender().set_fit_request(groups=True))
    assert best.groups_.tolist() == [0, 1]


@pytest.mark.parametrize("n_points", [12, 32])
def test_short_spectra_are_told_by_their_labels_or_warned_of(n_points):
    X, model = short_spectra(n_points), BaselineDetrender(lam=5)
    assert (
        model.fit(pd.DataFrame(X, columns=np.linspace(400, 700, n_points))).axis_ == 1
    )
    assert model.fit(X, positions=np.arange(n_points)).axis_ == 1
    with pytest.warns(UserWarning, match="or else axis=1"):
        model.fit(X)


def test_sensors_labelled_by_their_depth_stay_columns():
    depths = np.arange(5.0, 55, 5)
    drift = np.sin(np.arange(600) / 100)[:, None] - depths
    frame = pd.DataFrame(drift + np.random.default_rng(0).normal(0, 0.05, drift.shape))
    assert BaselineDetrender(lam=50).fit(frame.set_axis(depths, axis=1)).axis_ == 0


def test_a_column_that_is_an_axis_passes_through_every_estimator():
    indexed = RUN.set_index("Time (min)")
    for model in (
        BaselineDetrender(lam=50),
        QuantileTrendFilter(lam=50),
        OnlineDetrender(lam=50),
    ):
        expected = np.c_[MINUTES, model.fit_transform(indexed)]
        assert_array_equal(model.fit_transform(RUN), expected)
        assert model.lam_.shape == (1, 1)
    assert_array_equal(model.fit(RUN[:300]).update(RUN[300:]), expected[300:])
    assert not BaselineDetrender(lam=50).fit(RUN).baseline(RUN)[:, 0].any()
    flat, detector = detrend(RUN, lam=50), SignalDetector(rule="noise")
    assert not detector.fit_predict(flat)[:, 0].any()
    events = detector.events(flat)
    flat = flat.set_index("Time (min)")
    pd.testing.assert_frame_equal(events, detector.fit(flat).events(flat))
    assert len(events)


def test_a_name_alone_does_not_make_a_column_an_axis():
    table = pd.DataFrame({"T": Y, "x": Y[::-1]})
    assert_array_equal(detrend(table, lam=50), detrend(table.to_numpy(), lam=50))
    with pytest.warns(UserWarning, match="pass positions='time'"):
        detrend(table.rename(columns={"x": "time"}), lam=50)


def test_a_temperature_is_no_axis_and_a_flawed_axis_is_warned_of():
    warming = RUN.set_axis(["T", "uv"], axis=1)
    assert_array_equal(detrend(warming, lam=50), detrend(RUN.to_numpy(), lam=50))
    with pytest.warns(UserWarning, match=r"pass positions='Time \(min\)'"):
        detrend(RUN.reindex(range(601)), lam=50)


def test_numbered_sensors_stay_columns():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 10)))
    assert BaselineDetrender(lam=9).fit(frame.add_prefix("10")).axis_ == 0


def test_labelled_weights_are_lined_up():
    series = pd.Series(Y, pd.Index(MINUTES, name="t"))
    weights = pd.Series(np.arange(600) >= 100, series.index, float)
    expected = detrend(series, weights=weights.to_numpy(), lam=50)
    for data, turned in (
        (series, weights[::-1]),
        (series.to_xarray(), weights[::-1].to_xarray()),
    ):
        assert_array_equal(detrend(data, weights=turned, lam=50), expected)
    found = BaselineDetrender(lam=50).fit_transform(
        series.to_frame(), weights=weights[::-1]
    )
    assert_array_equal(found[:, 0], expected)


def test_weights_may_be_a_coordinate_of_two_dimensions():
    X = make_spectra(4, n_points=100, random_state=0).spectra
    weights = np.random.default_rng(0).random(X.shape)
    array = xr.DataArray(X, {"w": (("shift", "spot"), weights.T)}, ("spot", "shift"))
    expected = detrend(X, weights=weights, lam=5)
    for data in array, array.chunk(spot=2):
        assert_array_equal(detrend(data, weights="w", lam=5), expected)


def test_the_score_and_lam_describe_the_repaired_fit():
    X = (Y + 15 * (np.arange(600) >= 300))[:, None]
    model = BaselineDetrender().fit(X)
    assert "step" in model.repairs_["kind"].tolist()
    same = {"lam": model.lam_[0, 0], "order": model.order_[0]}
    again = BaselineDetrender(robust=True, **same).fit(X)
    assert_allclose(again.trend_, model.trend_, atol=1e-6)
    assert model.score(X) == pytest.approx(again.score(X))
    assert model.score(X) > BaselineDetrender(**same).fit(X).score(X) + 50
    supported = BaselineDetrender(support_quantiles=[0.5], lam=50).fit(X)
    assert supported.score(X) == pytest.approx(
        BaselineDetrender(lam=50).fit(X).score(X), 0.05
    )


def test_a_stream_keeps_its_history_whatever_comes_next():
    y = np.round(20 + 0.6 * np.random.default_rng(1).normal(size=(700, 1)))
    y[0], y[600], y[601:640] = 20, 20, 50
    model = OnlineDetrender(lam=2e4).fit(y[:600])
    assert model.transform(y[600:])[30].item() > 28
    assert model.update(y[600:])[30].item() > 28


def test_row_numbers_that_start_again_follow_the_history():
    table = RUN[["uv"]]
    model, rest = (
        OnlineDetrender(lam=100).fit(table[:400]),
        table[400:].reset_index(drop=True),
    )
    assert_array_equal(
        model.transform(rest.drop(100))[:100], model.transform(rest)[:100]
    )


def test_a_live_reading_without_weight_is_detrended_but_does_not_count():
    y, weights = Y[:, None].copy(), np.ones(600)
    y[450], weights[450] = 99, 0
    model = OnlineDetrender(lam=100).fit(y[:400])
    flat = model.transform(y[400:], weights=weights[400:])
    assert flat[50].item() == pytest.approx(99 - (y[449] - flat[49]).item(), abs=0.2)
    missing = model.transform(np.where(weights[:, None], y, np.nan)[400:])
    assert_array_equal(np.delete(flat, 50), np.delete(missing, 50))
    one_by_one = [model.update(y[[k]], weights=weights[[k]]) for k in range(400, 460)]
    assert_array_equal(np.vstack(one_by_one), flat[:60])


def test_readings_without_weight_do_not_sway_a_live_lam():
    weights = 1.0 * (np.arange(600) >= 3)
    spoiled, missing = (np.where(weights, Y, fill)[:, None] for fill in (99, np.nan))
    found = OnlineDetrender().fit(spoiled, weights=weights).lam_
    assert_allclose(found, OnlineDetrender().fit(missing).lam_)


def test_idle_arguments_are_still_checked():
    for name in "overlap", "peak_width", "criterion", "lam_grid":
        with pytest.raises((TypeError, ValueError), match=name):
            detrend(Y, lam=10, **{name: "banana"})
    with pytest.warns(UserWarning, match="breaks holds 5000, outside"):
        detrend(Y, lam=10, breaks=[300, 5000])


def test_feature_names_are_text_and_a_frame_keeps_its_wavelengths():
    frame = pd.DataFrame(short_spectra(40), columns=np.linspace(400, 790, 40))
    model = BaselineDetrender(lam=9).set_output(transform="pandas")
    pd.testing.assert_index_equal(model.fit_transform(frame).columns, frame.columns)
    names = make_pipeline(model, StandardScaler()).fit(frame).get_feature_names_out()
    assert names.dtype == object and names[:2].tolist() == ["400.0", "410.0"]


def test_habits_from_other_libraries_are_answered():
    with pytest.raises(TypeError, match=r"detrend\(y, positions=x\)"):
        detrend(MINUTES, Y)
    with pytest.raises(TypeError, match=r"data - detrend\(data\)"):
        detrend(Y, return_baseline=True)


def test_transmittance_is_warned_of():
    spectrum = pd.Series(100 - Y, name="Transmittance (%)")
    with pytest.warns(UserWarning, match="quantile=0.95"):
        detrend(spectrum, lam=50)
    assert detrend(spectrum, lam=50, quantile=0.95).name == spectrum.name


def test_astropy_times_are_positions():
    times = Time(59000 + MINUTES / 1440, format="mjd")
    expected = detrend(Y, positions=MINUTES, lam=50)
    assert_allclose(detrend(Y, positions=times, lam=50), expected, atol=1e-5)
    assert_allclose(detrend(Y, positions=times - times[0], lam=50), expected, atol=1e-5)
