"""Bootstrap bands against what theory gives for simple fits."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import norm
from sklearn.linear_model import Ridge

from sklearn_qtf import BaselineDetrender, QuantileTrendFilter, TrendFilterRegressor
from sklearn_qtf._solver import Problem
from sklearn_qtf.datasets import make_sharp_features
from sklearn_qtf.uncertainty import bootstrap
from sklearn_qtf.uncertainty._refitting import METHODS, Resampler

N = 400
X = np.linspace(-1, 1, N)[:, None]
NOISE = np.random.default_rng(0).normal(size=N)


@pytest.mark.parametrize("method", METHODS)
def test_a_straight_line_has_the_textbook_band(method):
    line = TrendFilterRegressor(1, lam=1e12)
    fits = bootstrap(line, X, X[:, 0] + NOISE, method=method, at=[0, 1], random_state=0)
    low, high = fits.band(0.95)
    assert_allclose((high - low) / 2, 1.96 * np.sqrt(np.array([1, 4]) / N), rtol=0.17)
    slopes = fits.distribution(lambda positions, curve: curve[1] - curve[0])
    assert slopes.std() == pytest.approx(np.sqrt(3 / N), rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_baseline_has_the_error_of_a_sample_quantile(method):
    y = np.random.default_rng(1).normal(size=2000)
    model = BaselineDetrender(0.2, order=0, lam=1e9)
    fits = bootstrap(model, y[:, None], method=method, n_resamples=300, random_state=0)
    expected = np.sqrt(0.2 * 0.8 / 2000) / norm.pdf(norm.ppf(0.2))
    assert fits.curves[:, 0].std() == pytest.approx(expected, rel=0.3)
    assert abs(fits.curves[:, 0].mean() - fits.estimate[0]) < expected / 2


def test_blocks_see_the_correlation_that_the_wild_bootstrap_misses():
    y = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=3000))
    mean, T = TrendFilterRegressor(0, lam=1e12), np.arange(3000)[:, None]
    settings = {"at": [0], "n_resamples": 300, "block_size": 100, "random_state": 0}
    wild, block = (
        bootstrap(mean, T, y, method=m, **settings) for m in ("wild", "block")
    )
    assert block.curves.std() == pytest.approx(1 / 0.2 / np.sqrt(3000), rel=0.25)
    assert wild.curves.std() < block.curves.std() / 2


def test_known_variances_set_the_parametric_noise():
    mean = TrendFilterRegressor(0, lam=1e12, inverse_variance=True)
    settings = {"sample_weight": np.full(N, 0.01), "at": [0], "random_state": 0}
    fits = bootstrap(mean, X, NOISE, method="parametric", **settings)
    assert fits.curves.std() == pytest.approx(10 / np.sqrt(N), rel=0.1)


def test_the_wild_multiplier_has_mean_0_and_variance_1():
    ones = np.ones(200_000)
    problem = Problem(ones, np.array([0.5]), ones[:1], 0, squared=True)
    fit = SimpleNamespace(trend=np.zeros((len(ones), 1)))
    draws = Resampler("wild", problem, fit, 0, 1, 1)(seed=0).y
    assert_allclose([np.mean(draws**p) for p in (1, 2, 3)], [0, 1, 1], atol=0.02)


def test_seeded_draws_do_not_depend_on_jobs(capsys):
    model, y = TrendFilterRegressor(relax=0.5), np.sin(4 * X[:, 0]) + 0.2 * NOISE
    serial = bootstrap(model, X, y, n_resamples=20, random_state=1)
    shared = bootstrap(
        model, X, y, n_resamples=20, random_state=1, n_jobs=2, verbose=True
    )
    assert_array_equal(serial.curves, shared.curves)
    assert_array_equal(serial.estimate, model.fit(X, y).predict(X))
    assert "20/20" in capsys.readouterr().err


def test_a_baseline_keeps_the_callers_order_gaps_and_options():
    index = pd.date_range("2024", periods=N, freq="s")[::-1]
    frame = pd.DataFrame(
        {"a": np.where(NOISE > 2, np.nan, NOISE + 9 * X[:, 0] ** 3)}, index
    )
    model = BaselineDetrender(support_quantiles=[0.01], recenter=True).fit(frame)
    fits = bootstrap(model, frame, method="block", n_resamples=10, random_state=0)
    assert_array_equal(fits.estimate, model.baseline(frame)[:, 0])
    assert fits.positions.equals(index) and np.isfinite(fits.curves).all()


@pytest.mark.parametrize(
    ("model", "data", "settings", "message"),
    [
        (Ridge(), (X, NOISE), {}, "estimator must be"),
        (TrendFilterRegressor(), (X, NOISE), {"method": "jack"}, "method must be"),
        (TrendFilterRegressor(), (X, NOISE), {"block_size": 0}, "block_size must be"),
        (QuantileTrendFilter([0.1, 0.9]), (X, NOISE), {}, "one quantile at a time"),
        (QuantileTrendFilter(), (np.c_[X, X],), {}, "one series"),
        (QuantileTrendFilter(), (X,), {"at": [0]}, "at needs a regressor"),
    ],
)
def test_bad_requests_are_refused(model, data, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bootstrap(model, *data, **settings)


@pytest.mark.parametrize("design", ["smooth", "sharp"])
def test_the_band_covers_and_the_percentile_band_covers_less(design):
    covered = []
    for seed in range(12):
        data = make_sharp_features(500, random_state=seed)
        truth = data.curve if design == "sharp" else np.sin(6 * data.X[:, 0])
        y, model = truth + data.y - data.curve, TrendFilterRegressor()
        fits = bootstrap(model, data.X, y, n_resamples=60, random_state=seed)
        bands = fits.band(), fits.band(kind="percentile")
        covered.append([np.mean((low <= truth) & (truth <= up)) for low, up in bands])
    default, percentile = np.mean(covered, axis=0)
    assert default > 0.9 and default > percentile + 0.03
    assert_allclose(bands[1], np.quantile(fits.curves, [0.025, 0.975], axis=0))
