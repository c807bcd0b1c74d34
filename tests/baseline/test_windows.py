"""The windowed fit against the whole one."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from oracles import make_problem, objective_of
from sklearn.exceptions import ConvergenceWarning

from sklearn_qtf import BaselineDetrender, WindowedQuantileTrendFilter
from sklearn_qtf._baseline.parallel import Runner
from sklearn_qtf._baseline.selection.scale import bulk_of
from sklearn_qtf._baseline.windows.consensus import Consensus, Rule
from sklearn_qtf._baseline.windows.solver import plan_windows
from sklearn_qtf._solver import Solver
from sklearn_qtf.datasets import make_peaks

Y = make_peaks(3000, random_state=0).y


def windowed(quantile=0.05, **settings):
    settings = {"lam": 600, "window_size": 1200, "overlap": 400, **settings}
    return WindowedQuantileTrendFilter(quantile, **settings)


def assert_matches_whole(model, problem, trend=None):
    whole, trend = Solver()(problem), model.trend_ if trend is None else trend
    assert objective_of(problem, trend) <= whole.objective * 1.001
    assert np.sqrt(np.mean((trend - whole.trend)[problem.supported] ** 2)) < 0.05 * 0.25
    np.testing.assert_allclose(model.n_knots_[0], whole.n_knots, rtol=0.1)
    assert (np.diff(trend) >= 0).all()


def test_the_papers_timing_design():
    y, quantiles = make_peaks(12_000, random_state=0).y, [0.05, 0.1, 0.15]
    model = windowed(quantiles, lam=2400, window_size=3375, overlap=500).fit(y[:, None])
    assert len(model.windows_) == 4
    assert_matches_whole(model, make_problem(y, quantiles, 2400))


@pytest.mark.parametrize("solver", ["interior-point", "osqp"])
def test_admm_alone_reaches_the_stopping_rule_and_the_whole_fit(solver):
    problem = make_problem(Y[:900], 0.1, 60)
    windows = plan_windows(problem, 400, 150)
    state = Consensus(problem, windows, bulk_of(problem), Solver(solver), Runner())
    assert state.run(Rule(eps_abs=1e-4, eps_rel=0, max_rounds=300))
    assert max(state.residuals[-1]) < 1e-4 * np.sqrt(900) < 0.05 * state.residuals[0][0]
    whole = Solver()(problem)
    assert np.sqrt(np.mean((state.trend - whole.trend) ** 2)) < 0.005
    assert state.lower_bound() == pytest.approx(whole.objective, rel=1e-4)


def test_osqp_factorises_no_more_often_for_more_rounds(osqp_setups):
    model = windowed(lam=60, window_size=400, overlap=150, solver="osqp")
    model.fit(Y[:650, None])
    assert model.n_iter_ > 2
    assert len(osqp_setups) == 5  # two windows, alone and then coupled, and one seam


@pytest.mark.parametrize("gap", [slice(700, 2100), slice(0, 1300), slice(1700, 3000)])
def test_a_window_without_readings(gap):
    y = Y.copy()
    y[gap] = np.nan
    model = windowed(window_size=700, overlap=300).fit(y[:, None])
    assert np.isfinite(model.trend_).all() and len(model.windows_) > 2
    assert_matches_whole(model, make_problem(y, 0.05, 600))


@pytest.mark.parametrize(("n", "n_windows"), [(2001, 3), (1201, 2), (1200, 1), (50, 1)])
def test_short_last_windows_and_short_series(n, n_windows):
    model = windowed().fit(Y[:n, None])
    assert len(model.windows_) == n_windows and model.windows_[-1, 1] == n
    assert_matches_whole(model, make_problem(Y[:n], 0.05, 600))


@pytest.mark.parametrize(("order", "lam"), [(0, 1.37), (1, 30), (2, 600), (3, 5000)])
def test_weights_and_uneven_repeated_positions(order, lam):
    rng = np.random.default_rng(order)
    x, node = np.cumsum(rng.uniform(0.5, 1.5, 2000)), np.arange(3000) * 2 // 3
    x, weights = x / np.median(np.diff(x)), rng.uniform(0.5, 2, 3000)
    model = windowed(lam=lam, order=order, window_size=900, overlap=300)
    model.fit(Y[:, None], positions=x[node], weights=weights)
    problem = make_problem(Y, 0.05, lam, order, x=x, node=node, weights=weights)
    trend = model.trend_[np.unique(node, return_index=True)[1]]
    assert len(model.windows_) == 3
    assert objective_of(problem, trend) <= Solver()(problem).objective * 1.001


def test_windows_grow_when_the_trend_is_too_stiff_to_join():
    model = windowed(lam=2e4, window_size=300, overlap=30).fit(Y[:, None])
    problem = make_problem(Y, 0.05, 2e4)
    assert model.windows_[0, 1] > 300
    assert objective_of(problem, model.trend_) <= Solver()(problem).objective * 1.001


def test_durations_and_the_detrender():
    X = pd.DataFrame({"a": Y}, pd.date_range("2024", periods=3000, freq="6s"))
    model = BaselineDetrender(lam=600, window_size="2h", overlap="40min")
    expected = Y[:, None] - windowed().fit_transform(Y[:, None])
    np.testing.assert_array_equal(model.fit_transform(X), expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"overlap": 601}, "at most half of window_size"),
        ({"overlap": 2}, "overlap must span at least 6"),
        ({"overlap": "auto", "window_size": 10}, "window_size must span"),
        ({"window_size": "2h"}, "positions are not times"),
        ({"window_size": 1200.5}, "window_size must be an integer"),
    ],
)
def test_impossible_windows_are_refused(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        windowed(**settings).fit(Y[:, None])


def test_running_out_of_rounds_reports_the_residuals():
    with pytest.warns(ConvergenceWarning, match=r"2 rounds.*primal.*dual residual"):
        model = windowed(max_iter=2, eps_abs=0, eps_rel=0).fit(Y[:, None])
    assert len(model.primal_residuals_) == len(model.dual_residuals_) == 2


def test_memory_grows_with_the_output_and_not_with_the_solver():
    X, peaks = make_peaks(200_000, random_state=0).y[:, None], []
    model = windowed(window_size=5000).fit(X[:10_000])
    for n in 100_000, 200_000:
        tracemalloc.start()
        model.fit(X[:n])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 100_000 < 25  # bytes a point; the output takes 8
