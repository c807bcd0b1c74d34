"""OSQP's own answer against HiGHS and Clarabel, with the other engine removed."""

import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from oracles import clarabel_trend, highs_optimum, objective_of, random_problem
from sklearn.exceptions import ConvergenceWarning

from sklearn_qtf import (
    BaselineDetrender,
    SirQRDetrender,
    TrendFilterRegressor,
    WindowedQuantileTrendFilter,
    quantile_trend_filter,
)
from sklearn_qtf._solver import Solver, interior_point

T = np.arange(150)
Y = abs(T - 60) / 10 + 0.05 * np.random.default_rng(0).normal(size=150)


@pytest.fixture(autouse=True)
def no_interior_point(monkeypatch):
    monkeypatch.delattr(interior_point, "solve")


def assert_certified(problem, optimum):
    fit = Solver("osqp-only")(problem)
    value = objective_of(problem, fit.trend)
    assert fit.converged and fit.gap <= 1e-3
    assert -1e-7 <= 1 - optimum / value <= fit.gap + 1e-7
    assert not problem.non_crossing or (np.diff(fit.trend) >= 0).all()


@pytest.mark.parametrize("seed", range(20))
def test_the_gap_bounds_the_distance_from_highs(seed):
    """Every order, several quantiles, ties, gaps, weights, uneven and repeated x."""
    problem = random_problem(seed)
    assert_certified(problem, highs_optimum(problem))


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 7])
@pytest.mark.parametrize("squared", [True, False])
def test_quadratic_problems_agree_with_clarabel(seed, squared):
    problem, rng = random_problem(seed, squared), np.random.default_rng(0)
    if not squared:
        anchor = rng.normal(size=(problem.n, len(problem.quantiles)))
        problem = replace(
            problem, pull=3.0 * (rng.random(problem.n) < 0.4), anchor=anchor
        )
    assert_certified(problem, objective_of(problem, clarabel_trend(problem)))


@pytest.mark.parametrize("max_iter", [1, 30, 200])
@pytest.mark.parametrize("seed", range(4))
def test_the_gap_is_true_far_from_the_optimum_too(seed, max_iter):
    problem = random_problem(seed)
    fit = Solver("osqp-only", 1e-9, max_iter)(problem)
    assert not fit.converged
    assert (
        1 - highs_optimum(problem) / objective_of(problem, fit.trend) <= fit.gap + 1e-7
    )


def test_falling_short_warns():
    with pytest.warns(ConvergenceWarning, match="5 iterations and a relative gap"):
        result = quantile_trend_filter(Y, lam=30, solver="osqp-only", max_iter=5)
    assert not result.converged and result.dual_gap > 1e-3


def test_one_bend_is_one_knot():
    exact = abs(T - 60) / 10
    result = quantile_trend_filter(exact, lam=3, order=1, solver="osqp-only")
    assert result.n_knots.tolist() == [1]


@pytest.mark.parametrize(
    "model",
    [
        BaselineDetrender(0.3, lam=3, order=1),
        BaselineDetrender(order=1, criterion="ebic"),
        WindowedQuantileTrendFilter(lam=3, order=1, window_size=100, overlap=40),
        SirQRDetrender(),
    ],
    ids=repr,
)
def test_the_estimators_run_on_it(model):
    trend = model.set_params(solver="osqp-only").fit(Y[:, None]).trend_[:, 0]
    assert np.median(abs(trend - abs(T - 60) / 10)) < 0.12


def test_the_regressor_runs_on_it():
    model = TrendFilterRegressor(1, lam=2, solver="osqp-only").fit(T[:, None], Y)
    assert abs(model.predict(T[:, None]) - abs(T - 60) / 10).max() < 0.06


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.slow
def test_ctrl_c_still_works_after_solves_on_threads():
    script = """if True:
        import numpy as np, os, signal, time
        from sklearn_qtf import QuantileTrendFilter
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X = np.random.default_rng(0).normal(size=(300, 8))
        QuantileTrendFilter(lam=50, solver="osqp", n_jobs=2).fit(X)
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(2)
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "KeyboardInterrupt" in run.stderr
