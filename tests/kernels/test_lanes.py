"""Series in SIMD lanes: the optimum, to the same bits as alone."""

import os
import subprocess
import sys
from collections import defaultdict

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import highs_optimum, make_problem, objective_of
from sklearn.exceptions import ConvergenceWarning

from sklearn_qtf import BaselineDetrender, QuantileTrendFilter, SirQRDetrender
from sklearn_qtf._kernels import tracer
from sklearn_qtf._kernels.emit import UntraceableError
from sklearn_qtf._solver import Solver, interior_point, stack, tuning
from sklearn_qtf.datasets import make_spectra
from sklearn_qtf.uncertainty import bootstrap

SPECTRA = make_spectra(21, n_points=300, random_state=0).spectra


@pytest.fixture(autouse=True, scope="module")
def lanes_at_any_size():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stack, "_READINGS_TO_REPAY", 0)
        yield


@pytest.fixture
def widths(monkeypatch):
    """A list of how many problems each call of the kernel took."""
    counts, solve = [], stack.solve

    def counted(problems, *args, **options):
        counts.append(len(problems))
        return solve(problems, *args, **options)

    monkeypatch.setattr(stack, "solve", counted)
    return counts


def unlike_problems(seed, order, count=11):
    """Share only the positions: units, quantile, lam, gaps and weights all differ."""
    rng = np.random.default_rng(seed)
    n = rng.integers(20, 90)
    x, problems = np.cumsum(rng.uniform(0.2, 2, n)) if seed % 2 else None, []
    for _ in range(count):
        y = (np.sin(np.arange(n) / 9) + rng.standard_t(3, n)) * 10 ** rng.uniform(-2, 2)
        y[rng.random(n) < rng.choice([0, 0.3])] = np.nan
        weights = rng.integers(0, 5, n) * 1.5 if rng.random() < 0.5 else None
        tau, lam = rng.uniform(0.02, 0.98), 10 ** rng.uniform(-1, 1 + order)
        problems.append(make_problem(y, tau, lam, order, x=x, weights=weights))
    return problems


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("seed", range(2))
def test_each_lane_agrees_with_highs(seed, order, widths):
    problems = unlike_problems(seed, order)
    for problem, fit in zip(problems, Solver().many(problems), strict=True):
        optimum = pytest.approx(highs_optimum(problem), rel=1e-6)
        assert fit.objective == optimum and objective_of(problem, fit.trend) == optimum
    assert widths[0] >= 10


@given(st.integers(0, 10**6), st.integers(0, 3), st.permutations(range(11)))
def test_neither_neighbours_nor_lane_change_a_bit(seed, order, shuffle):
    problems = unlike_problems(seed, order)
    for i, fit in zip(
        shuffle, Solver().many([problems[i] for i in shuffle]), strict=True
    ):
        alone = Solver()(problems[i])
        for name in "trend", "knots", "n_knots", "loss", "penalty", "gap", "n_iter":
            assert_array_equal(getattr(fit, name), getattr(alone, name))


@pytest.mark.parametrize("count", [2, 4])
def test_the_count_of_lanes_changes_no_bit(count, monkeypatch):
    problems = unlike_problems(1, 2)
    monkeypatch.setattr(stack, "lane_count", lambda: count)
    for problem, fit in zip(problems, Solver().many(problems), strict=True):
        assert_array_equal(fit.trend, Solver()(problem).trend)


def test_the_general_kernel_finds_the_same_optimum(monkeypatch):
    problems = unlike_problems(3, 2)
    fits = Solver().many(problems)
    monkeypatch.setattr(stack, "suits", lambda problem: False)
    for fit, general in zip(fits, Solver().many(problems), strict=True):
        assert_allclose(fit.objective, general.objective, rtol=1e-8)
        assert fit.n_knots == general.n_knots


def test_spectra_take_few_iterations():
    X = make_spectra(16, n_points=2000, random_state=1).spectra
    fits = Solver().many([make_problem(y, 0.05, 400, 2) for y in X])
    assert np.mean([fit.n_iter for fit in fits]) < 18


def test_the_pace_does_not_decide_between_optima(monkeypatch):
    X = make_spectra(24, n_points=2000, random_state=5).spectra
    problems = [make_problem(y, 0.5, 300, 2) for y in X]
    assert stack._solve(problems, None, None, False, tuning.for_exact)[1]
    fits = Solver().many(problems)
    monkeypatch.setattr(tuning, "for_exact", tuning.conservative)
    for fit, conservative in zip(fits, Solver().many(problems), strict=True):
        assert_allclose(fit.trend, conservative.trend, atol=1e-6 * np.ptp(fit.trend))


def test_pausing_for_interrupts_changes_nothing(monkeypatch):
    expected = BaselineDetrender(lam=50).fit_transform(SPECTRA)
    monkeypatch.setattr(interior_point, "WORK_BETWEEN_PAUSES", 1)
    assert_array_equal(BaselineDetrender(lam=50).fit_transform(SPECTRA), expected)


def test_odd_rows_spare_their_neighbours_and_warn_for_themselves():
    X, model = SPECTRA.copy(), QuantileTrendFilter(lam=5)
    X[2], X[4, 100], X[5, 100:200] = 7, 1e300, 1e36
    with pytest.warns(ConvergenceWarning, match="^Row 5 did not"):
        trends = model.fit(SPECTRA).transform(X)
    others = np.delete(np.arange(21), [2, 4, 5])
    assert_array_equal(trends[others], model.transform(SPECTRA)[others])
    assert (trends[2] == 7).all() and trends[4].max() < 100


@pytest.mark.parametrize(
    "job",
    [
        lambda: BaselineDetrender(lam=50).fit_transform(SPECTRA[:16]),
        lambda: BaselineDetrender(lam=50).fit_transform(SPECTRA[:16].T),
        lambda: BaselineDetrender().fit_transform(SPECTRA[:16]),
        lambda: QuantileTrendFilter(lam_grid=3.0 ** np.arange(-4, 12)).fit_transform(
            SPECTRA[:1]
        ),
        lambda: SirQRDetrender().fit_transform(SPECTRA[:16]),
        lambda: (
            bootstrap(
                BaselineDetrender(lam=50), SPECTRA[:1].T, n_resamples=32, random_state=0
            ).curves
        ),
    ],
    ids=["rows", "columns", "ladder", "path", "sirqr", "bootstrap"],
)
def test_independent_solves_share_lanes(job, widths, monkeypatch):
    result = job()
    assert sum(count for count in widths if count > 1) > 0.7 * sum(widths)
    monkeypatch.setattr(stack, "lane_count", lambda: 1)
    monkeypatch.setattr(stack, "solve_many", lambda many, *_: [None] * len(many))
    assert_array_equal(job(), result)


def test_a_small_job_does_not_compile_lanes(widths, monkeypatch):
    monkeypatch.setattr(stack, "_READINGS_TO_REPAY", 10_000)
    monkeypatch.setattr(stack, "_waiting", defaultdict(float))
    monkeypatch.setattr(stack, "is_compiled", lambda *_: False)
    BaselineDetrender(lam=50).fit_transform(SPECTRA[:16])
    assert set(widths) == {1}
    BaselineDetrender(lam=50).fit_transform(np.tile(SPECTRA, (2, 1)))
    assert max(widths) > 1


FIT = (
    "print(q.quantile_trend_filter([1, 2, 9, 4, 5, 6], lam=9).trend.round(6).tolist())"
)


@pytest.mark.slow
@pytest.mark.parametrize("broken", [True, False])
def test_it_runs_without_the_tracer_and_without_compiling(broken, tmp_path):
    sabotage = (
        "from sklearn_qtf._kernels import tracer; del tracer._stand_in; " * broken
    )
    setting = (
        {"NUMBA_CACHE_DIR": str(tmp_path)} if broken else {"NUMBA_DISABLE_JIT": "1"}
    )
    command = [
        sys.executable,
        "-W",
        "error",
        "-c",
        f"import sklearn_qtf as q; {sabotage}{FIT}",
    ]
    run = subprocess.run(
        command, env=os.environ | setting, text=True, capture_output=True, check=True
    )
    assert run.stdout == "[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]\n"
    assert run.stderr.count("many times slower") == broken


@pytest.mark.parametrize("error", [TimeoutError, RuntimeError])
def test_what_a_caller_raises_while_compiling_reaches_the_caller(error, monkeypatch):
    monkeypatch.setattr(tracer, "available", True)
    pending = [error("out of time")]

    @tracer.traced()
    def fill(a):
        if pending:  # as a signal handler would
            raise pending.pop()
        a[0] = 1.0

    with pytest.raises(error, match="out of time"):
        tracer.compiles(numba.njit(lambda a: fill(a)), np.zeros(4))
    assert tracer.available


def counts_in_a_variable(a):
    k = 0.0
    for i in tracer.along(a.size):
        k = k + 1.0
        a[i] = k


def keeps_a_variable_past_the_loop(a):
    k = 0.0
    for _ in tracer.when(a[0] > 0.0):
        k = 1.0
    a[1] = k


def branches(a):
    if a[0] > 0.0:
        a[1] = 1.0


@pytest.mark.parametrize(
    "function", [counts_in_a_variable, keeps_a_variable_past_the_loop, branches]
)
def test_code_that_cannot_be_traced_is_an_error(function, monkeypatch):
    monkeypatch.setattr(tracer, "available", True)
    traced = tracer.traced()(function)
    with pytest.raises(UntraceableError, match=r"k must live in an array|not branch"):
        tracer.compiles(numba.njit(lambda a: traced(a)), np.zeros(4))
    assert tracer.available
