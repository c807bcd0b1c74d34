"""No finite reading may spoil the rest, fake a small gap or hang a search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import highs_optimum, make_problem
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    SirQRDetrender,
    TrendFilterRegressor,
    WindowedQuantileTrendFilter,
    quantile_trend_filter,
)
from sklearn_qtf.datasets import make_peaks

Y = make_peaks(1000, random_state=1).y + 20
HUGE = np.finfo(float).max
OUTLIERS = [2.0**32 - 1, 1e20, 9.97e36, HUGE]


def spiked(size, where=(300,)):
    y = Y.copy()
    y[list(where)] = size
    return y[:, None]


@pytest.mark.parametrize("size", OUTLIERS)
@pytest.mark.parametrize(
    "model",
    [
        BaselineDetrender(),
        BaselineDetrender(criterion="ebic"),
        BaselineDetrender(lam=300, recenter=True, mode="divide"),
        QuantileTrendFilter([0.2, 0.3], lam=300),
        QuantileTrendFilter(0.1, lam=300, solver="osqp"),
        WindowedQuantileTrendFilter(0.1, lam=300, window_size=600, overlap=250),
        SirQRDetrender(),
    ],
    ids=repr,
)
def test_a_wild_reading_is_as_a_modest_spike(model, size):
    modest, model = clone(model).fit(spiked(50)), clone(model)
    output = model.fit_transform(spiked(size))
    assert_allclose(model.trend_, modest.trend_, atol=0.02)
    assert np.isfinite(output).all()


@given(st.integers(0, 10**6), st.integers(1, 12), st.floats(8, 308))
def test_any_number_on_either_side_leave_the_optimum(seed, count, exponent):
    rng = np.random.default_rng(seed)
    y, where = rng.normal(size=150), rng.choice(np.arange(20, 130, 4), count, False)
    signs, modest = rng.choice([-1, 1], count), y.copy()
    y[where], modest[where] = signs * 10.0**exponent, signs * 100
    fits = [quantile_trend_filter(v, 0.41, lam=3e3).trend for v in (y, modest)]
    assert_allclose(*fits, atol=1e-5)


def test_the_objective_still_counts_them():
    y = spiked(1e8)[250:350, 0]
    optimum = highs_optimum(make_problem(y, 0.3, 20))
    assert quantile_trend_filter(y, 0.3, lam=20).objective == pytest.approx(
        optimum, 1e-12
    )


def test_a_constant_series_is_not_spoiled():
    y = np.where(np.arange(200) == 70, 1e30, 4.2)
    assert_allclose(quantile_trend_filter(y, 0.1, lam=50).trend, 4.2, atol=1e-6)


def test_a_trend_that_must_follow_them_says_so():
    with pytest.warns(ConvergenceWarning, match="fill values.*Replace them with NaN"):
        model = QuantileTrendFilter(lam=5).fit(spiked(9.97e36, range(300, 400)))
    assert model.dual_gap_ == 1


@pytest.mark.parametrize("size", OUTLIERS)
@pytest.mark.parametrize(
    ("threshold", "rule"), [(6, "mad"), (3, "std"), (0.9, "quantile")]
)
def test_the_other_flags_stay(threshold, rule, size):
    flat, detector = (
        make_peaks(1000, random_state=1),
        SignalDetector(threshold, rule=rule),
    )
    X = (flat.y - flat.baseline)[:, None]
    expected = detector.fit_predict(X)
    X[X.argmax()] = size
    assert (detector.fit_predict(X) != expected).sum() <= 2 < expected.sum()


def test_two_infinities_made_finite_hang_no_search():
    y, x = spiked([HUGE, -HUGE], (300, 600)), np.arange(1000)[:, None]
    modest = spiked([1e3, -1e3], (300, 600))
    model = QuantileTrendFilter()
    assert_array_equal(clone(model).fit(y).lam_, model.fit(modest).lam_)
    for criterion in "ebic", "cv":
        median = TrendFilterRegressor(loss="quantile", criterion=criterion)
        assert abs(median.fit(x, y[:, 0]).predict(x) - 20).max() < 20
    with pytest.raises(ValueError, match=r"entry 300.*Replace such values with NaN"):
        TrendFilterRegressor().fit(x, y[:, 0])
