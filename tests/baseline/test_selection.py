"""The criteria, the built-in search and the scorers."""

from math import comb, log

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    WindowedQuantileTrendFilter,
    metrics,
    model_selection,
    quantile_trend_filter,
)
from sklearn_qtf._baseline.selection.grid import coarse_to_fine, middle_of_valley
from sklearn_qtf.datasets import make_peaks, make_quantile_design
from sklearn_qtf.model_selection import FullSeriesSplit, ebic_scorer, lam_grid

Y = make_peaks(800, random_state=1).y
X = Y[:, None]
GRID = [0.01, *4.0 ** np.arange(12)]


def grid_search(model, grid, scoring=ebic_scorer):
    return GridSearchCV(
        model, grid, scoring=scoring, cv=FullSeriesSplit(), error_score="raise"
    )


def test_the_metrics_follow_their_formulas():
    trend, given = np.full(800, 0.3), {"quantile": 0.8, "n_knots": 7}
    loss = 800 * mean_pinball_loss(Y, trend, alpha=0.8)
    bic = 2 * loss / 0.2 + 7 * log(800)
    assert metrics.check_loss(Y, trend, quantile=0.8) == pytest.approx(loss)
    assert metrics.bic(Y, trend, **given) == pytest.approx(bic)
    assert metrics.bic(3 * Y, 3 * trend, scale=3, **given) == pytest.approx(bic)
    assert metrics.ebic(Y, trend, **given) == pytest.approx(bic + 2 * log(comb(797, 7)))
    assert metrics.sic(Y, trend, **given) == pytest.approx(
        log(loss / 800) + 7 * log(800) / 1600
    )


def test_score_is_minus_the_ebic_with_the_polynomial_counted():
    model = QuantileTrendFilter(0.1, lam=300, standardize=False).fit(X)
    value = metrics.ebic(
        Y, model.trend_[:, 0], quantile=0.1, n_knots=model.n_knots_[0, 0]
    )
    assert model.score(X) == pytest.approx(-value - 3 * log(800), rel=1e-7)


def test_holdout_scores_every_fifth_reading():
    held = np.isin(np.arange(800), np.arange(4, 799, 5))
    trend = quantile_trend_filter(np.where(held, np.nan, Y), 0.1, lam=300).trend
    model = QuantileTrendFilter(0.1, lam=300, standardize=False).fit(X)
    loss = metrics.check_loss(Y[held], trend[held], quantile=0.1)
    assert model_selection.holdout_scorer(model, X) == pytest.approx(-loss, rel=1e-7)


@pytest.mark.filterwarnings("ignore:.*at an end of lam_grid")
@pytest.mark.parametrize("criterion", ["ebic", "bic", "sic", "holdout"])
@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
@pytest.mark.parametrize("kind", [QuantileTrendFilter, BaselineDetrender])
def test_grid_search_picks_the_built_in_lam_in_any_units(criterion, unit, kind):
    expected = kind(0.1, lam_grid=GRID, criterion=criterion).fit(X).lam_[0, 0]
    scorer = getattr(model_selection, f"{criterion}_scorer")
    assert kind(0.1, lam_grid=GRID, criterion=criterion).fit(X * unit).lam_ == expected
    search = grid_search(kind(0.1), {"lam": GRID}, scorer).fit(X * unit)
    assert search.best_params_ == {"lam": expected}


@pytest.mark.parametrize("before", [[], [StandardScaler()], ["passthrough"]])
@pytest.mark.parametrize("after", [[], [SignalDetector()]])
def test_the_scorer_finds_the_step_in_a_pipeline(before, after):
    pipeline = make_pipeline(*before, BaselineDetrender(), *after)
    search = grid_search(pipeline, {"baselinedetrender__lam": GRID}).fit(X)
    expected = BaselineDetrender(lam_grid=GRID).fit(X).lam_[0, 0]
    assert search.best_params_ == {"baselinedetrender__lam": expected}


def test_the_scorer_refuses_other_estimators():
    with pytest.raises(TypeError, match="Pipeline that holds one"):
        ebic_scorer(make_pipeline(StandardScaler()).fit(X), X)


def test_grid_search_scores_with_the_metadata_given_to_fit():
    rng = np.random.default_rng(0)
    order = rng.permutation(800)
    metadata = {"positions": order, "weights": rng.uniform(1, 3, 800)}
    search = grid_search(BaselineDetrender(), {"lam": GRID}).fit(X[order], **metadata)
    built_in = BaselineDetrender(lam_grid=GRID).fit(X[order], **metadata)
    assert search.best_params_["lam"] == built_in.lam_
    assert search.best_score_ == built_in.score(X[order], **metadata)


def test_searching_the_order_does_not_favour_the_highest():
    line = np.linspace(0, 5, 500) + np.random.default_rng(0).normal(size=500)
    search = grid_search(QuantileTrendFilter(lam=1e12), {"order": [3, 2, 1, 0]})
    assert search.fit(line[:, None]).best_params_ == {"order": 1}


def test_equal_fits_tie_whatever_the_units():
    noise = np.random.default_rng(0).normal(size=(300, 1))
    model = QuantileTrendFilter(lam_grid=[1, 1e8, 1e9, 1e10, 1e11])
    assert {model.fit(noise * unit).lam_[0, 0] for unit in (1, 3.7, 1e-9, 1e9)} == {1e8}


def test_each_quantile_takes_its_best_and_they_are_refitted_together():
    model = QuantileTrendFilter([0.01, 0.05, 0.1], lam_grid=GRID).fit(X)
    table = pd.DataFrame(model.selection_results_)
    best = table.loc[table.groupby("quantile")["criterion"].idxmin()]
    assert best["selected"].all() and best["lam"].tolist() == model.lam_[0].tolist()
    refit = quantile_trend_filter(Y, [0.01, 0.05, 0.1], lam=model.lam_[0])
    np.testing.assert_array_equal(model.trend_, refit.trend)


@pytest.mark.parametrize("grid", [[1, 2, 4], [1e5, 2e5]])
def test_a_grid_best_at_its_end_warns(grid):
    with pytest.warns(UserWarning, match="end of lam_grid"):
        BaselineDetrender(lam_grid=grid).fit(X)


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("quantile", [0.05, 0.5])
def test_the_default_grid_ends_at_a_polynomial(order, quantile):
    x = np.sort(np.random.default_rng(order).uniform(0, 1, 400)) ** 2
    y = abs(x - 0.4) ** 0.5 + np.sin(9 * x)
    grid = lam_grid(y[:, None], quantile=quantile, order=order, positions=x)
    fit = quantile_trend_filter(y, quantile, lam=grid[-1], order=order, positions=x)
    assert grid[0] == 1 and fit.n_knots == 0


@given(st.integers(1, 60), st.floats(0, 1), st.floats(0, 1))
def test_coarse_to_fine_finds_the_bottom_of_each_valley(size, first, second):
    truth = (np.arange(size)[:, None] - np.round([first * size, second * size])) ** 2
    values = np.full(truth.shape, np.nan)
    values[size // 2] = truth[size // 2]
    for row in coarse_to_fine(values, np.ones(truth.shape, bool)):
        assert np.isnan(values[row]).all()
        values[row] = truth[row]
    assert np.nanargmin(values, axis=0).tolist() == truth.argmin(axis=0).tolist()


@pytest.mark.parametrize(
    ("values", "n_knots", "margin", "expected"),
    [
        ([900, 0, 3, 2, 4, 1, 900], [9, 8, 7, 6, 5, 4, 3], 50, 3),
        ([900, 0, 3, 2, 4, 1, 900], [9, 8, 7, 6, 5, 4, 3], 0, 1),
        ([900, 0, np.nan, 2, np.nan, 1, 900], [9, 8, 7, 6, 5, 4, 3], 50, 3),
        ([900, 400, 0, 400, 900], [9, 8, 7, 6, 5], 50, 2),
        ([0, 900, 900, 900, 1], [9, 8, 7, 6, 5], 50, 0),  # never the ridge between
        ([9, 5, 0, 0, 0], [2, 1, 0, 0, 0], 50, 2),  # a polynomial that wins stays
        ([5, 0, 5, 5, 5, 5, 5], [2, 1, 0, 0, 0, 0, 0], 50, 1),  # and counts once
    ],
)
def test_the_middle_of_near_ties_is_chosen(values, n_knots, margin, expected):
    assert middle_of_valley(np.array(values), np.array(n_knots), margin) == expected


@pytest.mark.parametrize(
    ("settings", "margin"),
    [({}, 50), ({"standardize": False}, 0), ({"criterion": "bic"}, 0)],
)
def test_only_the_default_search_leaves_the_minimum(settings, margin):
    excess = []
    for seed in range(8):
        data = make_peaks(500, random_state=seed).y[:, None]
        model = QuantileTrendFilter(0.05, **settings).fit(data)
        table = pd.DataFrame(model.selection_results_)
        chosen = table[table["selected"]]
        excess.append(chosen["criterion"].item() - table["criterion"].min())
        refit = quantile_trend_filter(data[:, 0], 0.05, lam=chosen["lam"].item())
        np.testing.assert_array_equal(model.trend_[:, 0], refit.trend)
    assert max(excess) <= margin
    assert (max(excess) > 0) == (not settings)


def test_the_default_search_ties_the_quantiles_only_in_its_last_fit(solves):
    model = QuantileTrendFilter([0.04, 0.05]).fit(X)
    assert [p.non_crossing for p in solves] == [False] * (len(solves) - 1) + [True]
    refit = quantile_trend_filter(Y, [0.04, 0.05], lam=model.lam_[0])
    np.testing.assert_array_equal(model.trend_, refit.trend)


def test_the_default_search_takes_few_fits(solves):
    BaselineDetrender(criterion="ebic").fit(
        make_peaks(10_000, random_state=0).y[:, None]
    )
    assert len(solves) <= 8


def test_the_choice_ignores_the_scale_of_weights_and_one_outlier():
    expected, spiked = quantile_trend_filter(Y, 0.05).lam, Y.copy()
    spiked[Y.argmax()] = 1e6
    assert quantile_trend_filter(spiked, 0.05).lam <= 2 * expected
    assert (
        quantile_trend_filter(Y, 0.05, weights=np.full(800, 50.0)).lam == 50 * expected
    )


def test_the_choice_ignores_the_order_of_repeated_readings():
    x, order = np.arange(800) // 4, np.random.default_rng(0).permutation(800)
    model = QuantileTrendFilter(0.1)
    first = model.fit(X, positions=x).selection_results_["criterion"]
    second = model.fit(X[order], positions=x[order]).selection_results_["criterion"]
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_the_windowed_search_lands_within_a_step_of_the_whole():
    long = make_peaks(6000, random_state=0).y[:, None]
    windowed = WindowedQuantileTrendFilter(0.05, window_size=1900, overlap=500).fit(
        long
    )
    assert abs(np.log2(windowed.lam_ / QuantileTrendFilter(0.05).fit(long).lam_)) <= 1


def test_defaults_come_near_the_published_errors():
    """The bounds are Figures 7 and 8 of the paper, plus room for only 20 series."""
    errors = []
    for seed in range(20):
        peaks = make_peaks(1000, random_state=seed)
        beta = make_quantile_design("beta", 1000, quantiles=[0.5], random_state=seed)
        low = quantile_trend_filter(peaks.y, 0.05).trend - 0.25 * norm.ppf(0.05)
        middle = quantile_trend_filter(beta.y).trend
        errors.append([low - peaks.baseline, middle - beta.quantiles[:, 0]])
    rmse = np.sqrt(np.mean(np.square(errors), axis=2)).mean(axis=0)
    assert (rmse < 1.25 * np.array([0.0924, 0.0192])).all()


def test_a_fit_is_repeated_from_its_lam_and_order():
    first = BaselineDetrender().fit(X)
    again = BaselineDetrender(lam=first.lam_, order=first.order_, robust=True).fit(X)
    np.testing.assert_allclose(again.trend_, first.trend_, atol=1e-6)
    with pytest.raises(ValueError, match=r"same for all the series; got \[1, 2\]"):
        BaselineDetrender(order=np.array([1, 2])).fit(np.c_[Y, Y])


@pytest.mark.filterwarnings("error")
def test_folds_that_cut_a_series_are_warned_of():
    def tune(data, axis, cv):
        model, grid = QuantileTrendFilter(axis=axis), {"lam": [10]}
        return GridSearchCV(model, grid, scoring=ebic_scorer, cv=cv).fit(data)

    with pytest.warns(UserWarning, match="FullSeriesSplit"):
        tune(X, 0, None)
    tune(Y.reshape(4, -1), 1, 2)
    assert np.isfinite(tune(X, 0, FullSeriesSplit()).score(X[:300]))
