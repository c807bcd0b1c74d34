"""The default on what other instruments make; `stiffness`, `order_`, the warnings."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone

from sklearn_qtf import BaselineDetrender, detrend, quantile_trend_filter
from sklearn_qtf._baseline.learned import assessment, network
from sklearn_qtf._baseline.learned import candidate_grid as grids
from sklearn_qtf._solver import Solver

seeds = pytest.mark.parametrize("seed", range(4))
may_be_ambiguous = pytest.mark.filterwarnings("ignore:.*equally plausible")


def noise(n, seed):
    return np.random.default_rng(seed).normal(size=n)


def bell(x, centre, width):
    return np.exp2(-((2 * (x - centre) / width) ** 2))


def lines(x, centres, width):
    return bell(x[:, None], np.asarray(centres), width).sum(axis=1)


@may_be_ambiguous
@seeds
def test_a_low_smooth_wave_in_a_bowl_is_kept(seed):
    x = np.linspace(0, 1, 240)
    wave = 100 * bell(x, 0.55, 0.12)
    y = 500 * np.exp(-3 * x) + 300 * np.exp(6 * (x - 1)) + wave + noise(240, seed)
    assert abs(detrend(y) - wave).max() < 20


@seeds
@pytest.mark.parametrize("n", [150, 3000, 90_000])
def test_one_wide_peak_gets_a_straight_baseline(n, seed):
    x = np.linspace(0, 1, n)
    peak = 400 * bell(x, 0.45, 0.25)
    model = BaselineDetrender().fit((peak + 60 * x + noise(n, seed))[:, None])
    assert model.order_.tolist() == [1]
    assert abs(model.trend_[:, 0] - 60 * x).max() < 4


@seeds
def test_counts_on_a_steep_continuum_come_out_flat(seed):
    x = np.arange(2500.0)
    level = 40 + 3e4 * (1 + x / 120) ** -3
    peaks = 700 * lines(x, [130, 330, 900, 1300, 2100], 9)
    y = np.random.default_rng(seed).poisson(level + peaks)
    for options in {}, {"peak_width": 9}:
        assert (abs(y - detrend(y, **options) - level) / np.sqrt(level)).max() < 6


@may_be_ambiguous
@pytest.mark.parametrize("seed", range(12))
def test_a_steep_end_is_not_taken_for_the_tail_of_a_peak_of_known_width(seed):
    x = np.arange(2500.0)
    level = 100 + 2e4 * (1 + x / 150) ** -3
    y = np.random.default_rng(seed).poisson(level + 600 * lines(x, [150, 300, 900], 10))
    assert_allclose(detrend(y, peak_width=10), detrend(y), atol=1e-6)


@seeds
def test_a_pulse_wave_keeps_its_pulses(seed):
    x = np.arange(6000.0)
    phase = (x / 310 + 0.2 * np.sin(x / 900)) % 1
    pulses = 80 * (phase / 0.2 * np.exp(1 - phase / 0.2)) ** 2
    y = pulses + 25 * np.sin(x / 1100) + noise(6000, seed)
    assert (detrend(y) - pulses).std() < 3


@seeds
def test_crowded_bands_and_a_broad_one_are_kept(seed):
    x, rng = np.arange(1800.0), np.random.default_rng(seed)
    bands = bell(x[:, None], rng.uniform(100, 750, 30), 16) @ rng.uniform(10, 90, 30)
    bands += 120 * bell(x, 1400, 150)
    y = bands + 90 * np.exp(-x / 1500) + noise(1800, seed)
    assert abs(detrend(y) - bands).max() < 12


@seeds
@pytest.mark.parametrize("last", [6, 15])
def test_a_peak_that_the_end_cuts_short_is_kept(last, seed):
    x = np.arange(800.0)
    y = 80 * lines(x, [300, 800 - last], 36) - x / 70 + noise(800, seed)
    assert detrend(y)[-last] > 72


@seeds
@pytest.mark.parametrize("peaks", [0, 60])
def test_a_quick_drop_between_plateaus_leaves_no_false_peak(peaks, seed):
    x = np.arange(1200.0)
    signal = peaks * lines(x, [150, 350, 900], 20)
    y = 100 * expit((620 - x) / 6) + signal + noise(1200, seed)
    for options in {}, {"peak_width": 20}:
        assert abs(detrend(y, **options) - signal).max() < 10


@seeds
@pytest.mark.parametrize("width", [3, 20, 150])
def test_a_signal_that_points_the_other_way_is_warned_of(width, seed):
    x = np.arange(1000.0)
    centres = [480] if width > 100 else [150, 400, 520, 830]
    peaks = 60 * lines(x, centres, width) + x / 90 + noise(1000, seed)
    with pytest.warns(UserWarning, match=r"like dips.*quantile=0\.95"):
        detrend(-peaks)
    with pytest.warns(UserWarning, match=r"like peaks.*quantile=0\.05"):
        detrend(peaks, quantile=0.95)
    assert_allclose(detrend(-peaks, quantile=0.95), -detrend(peaks), atol=1e-5)


def test_transits_are_warned_of_although_they_are_bridged():
    x = np.arange(3000)
    with pytest.warns(UserWarning, match=r"quantile=0\.95"):
        detrend(np.sin(x / 400) + noise(3000, 0) - 30 * (x % 500 // 6 == 40))


def drifting(n=1500, seed=0):
    x = np.arange(float(n))
    return (
        50 * lines(x, np.arange(100, n, 230), 12) + 20 * np.sin(x / 90) + noise(n, seed)
    )


@pytest.mark.parametrize("options", [{}, {"criterion": "ebic"}, {"peak_width": 4}])
def test_stiffness_multiplies_the_choice(options):
    X = drifting()[:, None]
    fits = [BaselineDetrender(stiffness=s, **options).fit(X) for s in (0.1, 1, 10)]
    assert_allclose([one.lam_ / fits[1].lam_ for one in fits], [[[0.1]], [[1]], [[10]]])
    assert fits[0].n_knots_ > fits[1].n_knots_ > fits[2].n_knots_
    assert all(one.selection_results_["selected"].sum() == 1 for one in fits)
    assert_allclose(fits[2].baseline(X), fits[2].trend_)


def test_bends_do_not_undo_a_stiffness():
    X = drifting()[:, None]
    stiff = BaselineDetrender(stiffness=1e4).fit(X)
    assert stiff.repairs_.empty and stiff.n_knots_ < 3


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "stiff", None])
def test_a_bad_stiffness_is_named(value):
    with pytest.raises((ValueError, TypeError), match="stiffness"):
        BaselineDetrender(stiffness=value).fit(drifting(100)[:, None])


@may_be_ambiguous
@pytest.mark.parametrize(
    ("options", "orders"),
    [
        ({}, [1, 2]),
        ({"order": 2}, [2, 2]),
        ({"order": 1}, [1, 1]),
        ({"order": 3}, [3, 3]),
        ({"lam": 500}, [2, 2]),
        ({"criterion": "bic"}, [2, 2]),
    ],
)
def test_each_column_is_the_exact_trend_at_its_order_and_lam(options, orders):
    wide = 400 * bell(np.arange(1500), 700, 400) + noise(1500, 1)
    X = pd.DataFrame({"wide": wide, "drifting": drifting()}, np.arange(1500) / 10)
    model = BaselineDetrender(robust=False, **options).fit(X)
    assert model.order_.tolist() == orders
    for step in 1, 2:  # on a coarser axis, each order has its own law
        for k, (order, lam) in enumerate(zip(orders, model.lam_[:, 0], strict=True)):
            y, scaled = X.iloc[::step, k], lam / step ** (order + 1)
            exact = quantile_trend_filter(y, 0.05, lam=scaled, order=order).trend
            assert_allclose(model.baseline(X[::step])[:, k], exact, atol=1e-4)


def test_an_order_that_is_no_order_is_named():
    with pytest.raises(ValueError, match="order must be one of 'auto'"):
        BaselineDetrender(order="best").fit(drifting(100)[:, None])


@seeds
def test_cropping_and_binning_keep_a_corners_bend(seed):
    x = np.arange(3000.0)
    y = 900 * expit((x - 400) / 4) * np.exp(-x / 2000) + 2 * noise(3000, seed)
    y += 300 * lines(x, np.arange(800, 2900, 350), 50)
    for one in y, y[100:], y[:-200], y.reshape(-1, 2).mean(axis=1):
        with warnings.catch_warnings(action="ignore"):
            model = clone(BaselineDetrender()).fit(one[:, None])
        assert set(model.repairs_["kind"]) == {"bend"}
        assert abs(np.diff(one - model.trend_[:, 0])).max() < 50


def test_the_weights_name_their_seed_and_the_features_that_are_computed():
    stored = json.loads(network.FILE.read_text())
    grid = grids.fit_grid(noise(50, 0), None, 0.05, Solver())
    features = grids.describe(grid, 1)
    assert stored["features"] == dict(
        zip(network.INPUTS, map(list, features), strict=True)
    )
    assert isinstance(stored["seed"], int)


def test_the_features_do_not_tell_left_from_right():
    y = drifting(640)
    ahead, back = (
        grids.as_inputs(*grids.describe(grids.fit_grid(v, None, 0.05, Solver()), 1))
        for v in (y, y[::-1])
    )
    assert_allclose(ahead[1], back[1][::-1], atol=1e-3)
    assert np.mean(abs(ahead[0] - back[0][:, ::-1])) < 0.01
    assert_array_equal(ahead[0].shape[:2], [len(grids.ROWS), grids.SEGMENTS])


@pytest.mark.parametrize("n", [24, 100, 333])
def test_a_candidate_grid_is_described_alike_alone_and_among_others(n):
    ys = np.array([noise(n, k) + 30 * bell(np.arange(n), 5 * k, 4) for k in range(5)])

    def inputs(y):
        grid = grids.fit_grid(y, None, 0.05, Solver(tol=grids.TOL))
        return grids.as_inputs(*grids.describe(grid, 1))

    for y, *together in zip(ys, *inputs(ys), strict=True):
        for alone, among in zip(inputs(y), together, strict=True):
            assert_array_equal(alone, among)


def test_advice_is_tried_without_another_assessment(monkeypatch):
    x, predicted = np.arange(1000), []

    def predict(*inputs):
        predicted.append(inputs)
        return network.predict(*inputs)

    monkeypatch.setattr(assessment, "predict", predict)
    monkeypatch.setattr(
        "sklearn_qtf._series.fitted.batch.advice_for",
        lambda outcomes, refit, *_: refit(peak_width=15.0) and None,
    )
    detrend(noise(1000, 0) + 50 * lines(x, [200, 700], 10))
    assert len(predicted) == 1


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_progress_counts_the_stretches_of_one_long_series(n_jobs, capsys):
    x = np.arange(40_000)
    y = noise(len(x), 0) + 50 * bell(x % 1000, 500, 20)
    detrend(y, verbose=True, n_jobs=n_jobs)
    shown = capsys.readouterr().err
    assert "Choosing lam" in shown and "0/2" in shown
