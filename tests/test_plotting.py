"""What the displays draw."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_array_equal

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    SirQRDetrender,
    TrendFilterRegressor,
)
from sklearn_qtf.datasets import make_sensor_network, make_spectra
from sklearn_qtf.plotting import BaselineDisplay, SelectionDisplay

matplotlib.use("Agg")
SENSORS = make_sensor_network(1500, random_state=0).readings


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


@pytest.mark.parametrize(
    "index",
    [
        SENSORS.index,
        SENSORS.index.tz_localize("Asia/Tokyo"),
        SENSORS.index - SENSORS.index[0],
        np.arange(1500) / 2,
    ],
)
def test_a_detrender_is_drawn_with_knots_events_and_a_band(index):
    X = SENSORS.set_axis(index)
    model = BaselineDetrender(lam=3000).set_output(transform="pandas")
    detrended = model.fit_transform(X)
    events = SignalDetector(8, rule="mad").fit(detrended).events(detrended)
    baseline = model.trend_[:, 1]
    display = BaselineDisplay.from_estimator(
        model, X, series="b", events=events, band=(baseline - 1, baseline + 1)
    )
    display.figure_.canvas.draw()
    top, bottom = display.axes_
    assert_array_equal(lines(top)["baseline"], baseline)
    assert len(lines(top)["knots"]) == model.n_knots_[1, 0]
    assert_array_equal(bottom.lines[0].get_ydata(), detrended["b"])
    assert len(bottom.collections[0].get_paths()) == (events["series"] == "b").sum() > 0
    assert top.collections[0].get_label() == "band"


def test_a_filter_gets_one_panel_with_each_quantile():
    model = QuantileTrendFilter([0.9, 0.1], lam=100).fit(SENSORS)
    (ax,) = BaselineDisplay.from_estimator(model, SENSORS, series=2).axes_
    assert_array_equal(lines(ax)["quantile 0.1"], model.trend_[:, 5])


@pytest.mark.parametrize("model", [BaselineDetrender(), SirQRDetrender()])
def test_a_row_is_drawn_in_the_order_of_its_positions(model):
    spectra = pd.DataFrame(
        make_spectra(4, random_state=0).spectra, columns=-np.arange(500)
    )
    display = BaselineDisplay.from_estimator(model.fit(spectra), spectra, series=3)
    assert_array_equal(
        lines(display.axes_[0])["baseline"], model.baseline(spectra)[3, ::-1]
    )


def test_a_day_is_thinned_with_its_spikes_and_gaps_intact():
    y = np.random.default_rng(0).normal(size=86_401)
    y[[12_345, 86_400]], y[40_000:41_000] = (50, -60), np.nan
    display = BaselineDisplay(positions=np.arange(len(y)), data=y, baselines={}).plot()
    drawn = lines(display.axes_[0])["data"]
    assert len(drawn) <= 8002 and np.isnan(drawn).any()
    assert (np.nanmax(drawn), np.nanmin(drawn)) == (50, -60)


def test_the_choice_is_marked_on_the_path():
    model = QuantileTrendFilter([0.1, 0.5]).fit(SENSORS)
    criterion, knots = SelectionDisplay.from_estimator(model, series="c").axes_
    assert [line.get_xdata()[0] for line in criterion.lines[1::2]] == list(
        model.lam_[2]
    )
    assert knots.get_ylabel() == "knots"
    regressor = TrendFilterRegressor().fit(np.arange(1500)[:, None], SENSORS["a"])
    marker = SelectionDisplay.from_estimator(regressor).axes_[0].lines[1]
    assert marker.get_xdata()[0] == regressor.lam_


def test_bad_requests_are_refused():
    model = BaselineDetrender(lam=10).fit(SENSORS)
    with pytest.raises(ValueError, match="lam='auto'"):
        SelectionDisplay.from_estimator(model)
    with pytest.raises(ValueError, match="series must name or number"):
        BaselineDisplay.from_estimator(model, SENSORS, series="z")


def test_repairs_are_shaded_and_the_reasons_for_lam_drawn():
    X = SENSORS.copy()
    X.iloc[700:, 0] += 5
    X.iloc[200:220, 0] = -999
    model = BaselineDetrender().fit(X)
    top, _ = BaselineDisplay.from_estimator(model, X).axes_
    assert [bars.get_label() for bars in top.collections] == ["dropout", "step"]
    panels = SelectionDisplay.from_estimator(model).axes_
    assert [ax.lines[1].get_xdata()[0] for ax in panels] == [model.lam_[0, 0]] * 4
