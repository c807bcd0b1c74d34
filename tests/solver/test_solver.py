"""The solver core against HiGHS, Clarabel and the optimality conditions."""

import pickle
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    clarabel_trend,
    difference_operator,
    highs_optimum,
    make_problem,
    objective_of,
    random_problem,
)

from sklearn_qtf._solver import Solver, interior_point, stack
from sklearn_qtf.datasets import make_peaks

ENGINES = ["interior-point", "osqp"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(40))
def test_check_loss_agrees_with_highs(seed, engine):
    problem = random_problem(seed)
    fit, optimum = Solver(engine)(problem), highs_optimum(problem)
    assert fit.converged
    assert fit.objective == pytest.approx(optimum, rel=1e-6)
    assert objective_of(problem, fit.trend) == pytest.approx(optimum, rel=1e-6)
    assert not problem.non_crossing or (np.diff(fit.trend) >= 0).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(24))
def test_squared_loss_agrees_with_clarabel(seed, engine):
    problem = random_problem(seed, squared=True)
    fit, expected = Solver(engine)(problem), clarabel_trend(problem)
    assert fit.converged
    assert fit.objective == pytest.approx(objective_of(problem, expected), rel=1e-6)
    assert abs(fit.trend - expected)[problem.supported].max() < 1e-5


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(12))
def test_quadratic_term_agrees_with_clarabel(seed, engine):
    problem, rng = random_problem(seed, squared=seed % 3 == 0), np.random.default_rng(0)
    anchor = rng.normal(size=(problem.n, len(problem.quantiles)))
    problem = replace(problem, pull=3.0 * (rng.random(problem.n) < 0.4), anchor=anchor)
    expected = objective_of(problem, clarabel_trend(problem))
    fit = Solver(engine)(problem)
    assert objective_of(problem, fit.trend) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("count", "order", "top"),
    [(7, 2, 100), (19, 2, 0.2), (19, 1, 9), (9, 3, 30), (8, 0, 5)],
)
def test_many_quantiles_are_coupled_where_they_cross(count, order, top):
    rng = np.random.default_rng(count)
    y, x = rng.normal(size=61), np.cumsum(rng.uniform(0.5, 1.5, 61))
    lam = rng.permutation(np.geomspace(0.1, top, count))
    problem = make_problem(y, np.linspace(0.2, 0.8, count), lam, order, x=x)
    fit, optimum = Solver()(problem), pytest.approx(highs_optimum(problem), rel=1e-7)
    assert fit.objective == optimum and objective_of(problem, fit.trend) == optimum
    assert fit.objective > Solver()(replace(problem, non_crossing=False)).objective


def test_a_crowd_of_quantiles_is_not_coupled_whole(monkeypatch):
    sizes, solve = [], interior_point.solve

    def counted(scaled, *limits):
        sizes.append(len(scaled.quantiles))
        return solve(scaled, *limits)

    monkeypatch.setattr(interior_point, "solve", counted)
    y = make_peaks(2000, random_state=0).y
    fit = Solver()(make_problem(y, np.arange(1, 20) / 20, 10_000))
    assert fit.converged and 1 < max(sizes) < 10


@pytest.mark.parametrize("at", range(5, 11))
def test_a_long_gap_in_the_middle_costs_no_digits(at, monkeypatch):
    x = np.arange(16.0) + 5e5 * (np.arange(16) >= at)
    rows = np.random.default_rng(at).normal(size=(20, 16))
    problems = [make_problem(y, 0.3, 30, 3, x=x) for y in rows]
    folded = [Solver()(problem).objective for problem in problems]
    monkeypatch.setattr(stack, "suits", lambda problem: False)
    whole = [Solver()(problem).objective for problem in problems]
    np.testing.assert_allclose(folded, whole, rtol=1e-7)


@given(
    st.integers(0, 10**6), st.floats(0.02, 0.98), st.floats(-1, 5), st.integers(0, 3)
)
def test_the_trend_splits_the_readings_at_the_quantile(seed, tau, log_lam, order):
    y = np.random.default_rng(seed).standard_t(2, 150)
    residual = y - Solver()(make_problem(y, tau, 10**log_lam, order)).trend[:, 0]
    assert (
        (residual < -1e-6).sum() <= tau * 150 + 1e-9 <= (residual < 1e-6).sum() + 2e-9
    )


@given(st.integers(0, 10**6), st.floats(-6, 6), st.integers(0, 3))
def test_the_optimum_is_unmoved_by_units_mirrors_and_polynomials(seed, log_unit, order):
    y = np.random.default_rng(seed).normal(size=80)
    polynomial = 5 * np.linspace(-1, 2, 80) ** order
    base = Solver()(make_problem(y, 0.2, 7.3, order))
    moved = Solver()(
        make_problem(-(10**log_unit) * (y + polynomial)[::-1], 0.8, 7.3, order)
    )
    assert moved.objective == pytest.approx(10**log_unit * base.objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_knots_are_the_nonzero_differences(seed):
    rng = np.random.default_rng(seed)
    x, order = np.cumsum(rng.uniform(0.5, 1.5, 200)), 1 + seed % 3
    fit = Solver()(
        make_problem(np.sin(x / 9) + rng.normal(size=200), 0.3, 5, order, x=x)
    )
    differences = difference_operator(x, order) @ fit.trend
    np.testing.assert_allclose(fit.jumps, differences, atol=1e-11)
    np.testing.assert_array_equal(fit.knots, abs(differences) > 1e-7)


def test_a_step_across_a_gap_is_one_knot():
    y = np.r_[np.zeros(20), np.full(15, np.nan), np.ones(20)]
    assert Solver()(make_problem(y, 0.5, 1, order=0)).n_knots == [1]


@pytest.mark.parametrize("lam", [1e3, 1e5, 1e7])
def test_knot_counts_on_tied_data_ignore_rounding(lam):
    y = np.round(make_peaks(8000, random_state=0).y * 8)
    runs = [(y, None), (y * 1e-9, None), (y * 3.7 + 100, None), (y, 1e-10), (y, 1e-7)]
    counts = {Solver(tol=tol)(make_problem(v, 0.05, lam)).n_knots[0] for v, tol in runs}
    assert len(counts) == 1


def _exact_optimum(x, y, tau, lam, order):
    """Try every vertex of a tiny problem in rational arithmetic."""
    n, x = len(x), [Fraction(v) for v in x]
    identity = D = np.array([[Fraction(i == j) for j in range(n)] for i in range(n)])
    for a in range(order + 1):
        spans = [(x[i + a] - x[i]) / a if a else 1 for i in range(n - a)]
        D = np.diff(D / np.array(spans, object)[:, None], axis=0)
    rows, b = np.vstack([identity, D]), np.array([*map(Fraction, y), *[0] * len(D)])
    best = np.inf
    for chosen in map(list, combinations(range(len(rows)), n)):
        M = np.column_stack([rows[chosen], b[chosen]])
        for c in range(n):
            if (pivot := next((r for r in range(c, n) if M[r, c]), None)) is None:
                break
            M[[c, pivot]] = M[[pivot, c]]
            M[c] = M[c] / M[c, c]
            M = np.array([M[r] - (r != c) * M[r, c] * M[c] for r in range(n)])
        else:
            r = (b - rows @ M[:, n]).astype(float)
            best = min(best, r[:n] @ (tau - (r[:n] < 0)) + lam * abs(r[n:]).sum())
    return best


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("order", [1, 2, 3])
def test_steps_that_differ_a_millionfold_reach_the_exact_optimum(order, engine):
    x = np.array([0, 1, 2, 1e6, 2e6, 2e6 + 1, 2e6 + 2])
    y = np.random.default_rng(order).normal(size=7)
    fit = Solver(engine)(make_problem(y, 0.3, 0.7, order, x=x))
    assert fit.converged
    assert fit.objective == pytest.approx(
        _exact_optimum(x, y, 0.3, 0.7, order), rel=1e-6
    )


def test_more_iterations_never_give_a_worse_trend():
    problem = make_problem(make_peaks(500, random_state=0).y, [0.05, 0.1], 100)
    fits = [Solver(max_iter=limit)(problem) for limit in range(1, 12)]
    optimum = Solver()(problem).objective
    assert not any(fit.converged for fit in fits)
    assert (np.diff([fit.objective for fit in fits]) <= 1e-9).all()
    assert fits[-1].gap >= 1 - optimum / fits[-1].objective > 0


def test_pausing_for_interrupts_changes_nothing(monkeypatch):
    problem = random_problem(2)
    expected = Solver()(problem).trend
    monkeypatch.setattr(interior_point, "WORK_BETWEEN_PAUSES", 1)
    np.testing.assert_array_equal(Solver()(problem).trend, expected)


def test_osqp_keeps_its_factorisation_along_a_path(osqp_setups):
    problem, solver = (
        make_problem(make_peaks(400, random_state=0).y, 0.1),
        Solver("osqp"),
    )
    for lam in 50, 100, 200:
        fit, exact = solver(problem.with_lam(lam)), Solver()(problem.with_lam(lam))
        assert fit.objective == pytest.approx(exact.objective, rel=1e-6)
    assert len(osqp_setups) == 1


def test_a_pickled_osqp_solver_carries_on_identically():
    problem, solver = random_problem(6), Solver("osqp")
    solver(problem)
    copy, following = (
        pickle.loads(pickle.dumps(solver)),
        problem.with_lam(problem.lam * 2),
    )
    np.testing.assert_array_equal(copy(following).trend, solver(following).trend)
