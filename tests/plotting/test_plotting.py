"""What the displays draw."""

import re
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    SirQRDetrender,
    TrendFilterRegressor,
)
from sklearn_qtf._cli import main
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


def fused_run():
    """Two fused peaks and a lone one, far taller than the drift."""
    x = np.arange(600.0)
    peaks = sum(1000 * np.exp(-0.5 * ((x - at) / 6) ** 2) for at in (200, 222, 400))
    noise = np.random.default_rng(0).normal(size=len(x))
    return pd.DataFrame(
        {"<b>$y_$": 100 + x / 50 + peaks + noise}, pd.Index(x, name="x")
    )


EVENTS = pd.DataFrame(
    [[185, 210, 200, 180, 210], [211, 237, 222, 211, 242], [385, 415, 400, 380, 420]],
    columns=["start", "end", "peak_position", "area_start", "area_end"],
).assign(series="<b>$y_$", height=1000)


def areas(ax):
    return [path.vertices for path in labelled(ax.collections, "areas").get_paths()]


def labelled(artists, label):
    return next(one for one in artists if one.get_label() == label)


@pytest.mark.parametrize(
    ("dropped", "limits"),
    [
        ([], [[180, 210.5], [210.5, 242], [380, 420]]),
        (["area_start", "area_end"], [[185, 210.5], [210.5, 237], [385, 415]]),
    ],
)
def test_areas_cuts_and_apices_lie_where_the_table_says(dropped, limits):
    X = fused_run()[::-1]
    model = BaselineDetrender(lam=1e5).fit(X)
    events = EVENTS.drop(columns=dropped)
    display = BaselineDisplay.from_estimator(model, X, events=events)
    display.figure_.canvas.draw()
    for ax in display.axes_:
        assert [[one[:, 0].min(), one[:, 0].max()] for one in areas(ax)] == limits
        (cut,) = labelled(ax.collections, "cuts").get_segments()
        assert_array_equal(cut[:, 0], 210.5)
        assert_array_equal(labelled(ax.lines, "apices").get_xdata(), [200, 222, 400])
    top, bottom = display.axes_
    assert (
        top.get_ylim()[0] < model.trend_.min() < model.trend_.max() < top.get_ylim()[1]
    )
    assert np.ptp(top.get_ylim()) < 60 and bottom.get_ylim()[1] > 1000


def test_a_ratio_is_shaded_from_the_level_of_its_heights():
    X = fused_run()
    model = BaselineDetrender(lam=1e5, mode="divide").set_output(transform="pandas")
    ratio = model.fit_transform(X).iloc[EVENTS["peak_position"], 0].to_numpy()
    for level in 0, 1:
        events = EVENTS.assign(height=ratio - level)
        display = BaselineDisplay.from_estimator(model, X, events=events)
        assert_allclose(areas(display.axes_[1])[2][-2, 1], level)


def test_a_gap_is_no_cut_and_events_beyond_the_readings_are_left_out():
    x = np.r_[0:10, 500:510]
    events = pd.DataFrame({"start": [5, 500, 900], "end": [9, 504, 910]})
    display = BaselineDisplay(positions=x, data=x + 1, baselines={}, events=events)
    (ax,) = display.plot().axes_
    assert [one[:, 0].max() for one in areas(ax)] == [9, 504]
    assert len(ax.collections) == 1


def test_fused_peaks_are_marked_by_a_strip():
    repairs = pd.DataFrame({"kind": ["fused peaks"], "start": [2], "end": [5]})
    x = np.arange(9)
    display = BaselineDisplay(positions=x, data=x, baselines={}, repairs=repairs).plot()
    (strip,) = labelled(display.axes_[0].collections, "fused peaks").get_paths()
    assert strip.vertices[:, 1].max() < 0.1


def test_the_report_shows_events_and_escapes_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fused_run().to_csv("in.csv")
    flags = "--events e.csv --split --report r.html"
    assert main(f"detrend in.csv -o out.csv {flags}".split()) == 0
    page = (tmp_path / "r.html").read_text()
    assert len(pd.read_csv("e.csv")) == 3 and page.count("<polygon") == 2 * 3
    assert [d.count("M") for d in re.findall('"cuts".*? d="(.*?)"', page)] == [1, 1]
    upper, lower = (
        np.array(re.findall(",(.*?)h0", d), float)
        for d in re.findall('"apices" d="(.*?)"', page)
    )
    # The apices lie above the upper panel, which is given to the baseline.
    assert len(upper) == len(lower) == 3 and upper.max() < 0 < lower.min()
    assert "&lt;b&gt;$y_$" in page and "<b>$y_$" not in page


def test_constant_series_are_passed_over(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    zeros = pd.DataFrame(0.0, np.arange(600.0), list("abcdefg"))
    zeros.join(fused_run()).to_csv("in.csv", index_label="x")
    assert main(["detrend", "in.csv", "-o", "out.csv", "--plot", "p.svg"]) == 0
    assert "Plotting 1 of 8 series" in capsys.readouterr().out
    assert "$y_$" in (tmp_path / "p.svg").read_text()


def test_the_report_needs_no_matplotlib():
    code = "import sys, sklearn_qtf._cli.pictures; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"
