"""TrendFilterRegressor and its curve."""

import copy
import json
import pickle
from math import factorial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import clarabel_trend, highs_optimum, make_problem, objective_of
from scipy.interpolate import make_smoothing_spline
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import PredefinedSplit
from sklearn.utils.estimator_checks import check_estimator

from sklearn_qtf import TrendCurve, TrendFilterRegressor, quantile_trend_filter
from sklearn_qtf._estimators.features import check_table
from sklearn_qtf.datasets import make_sharp_features

RNG = np.random.default_rng(0)
x = np.cumsum(RNG.uniform(0.3, 1.7, 120))
X, W = x[:, None], RNG.uniform(0.3, 3, 120)
Y = np.sin(x / 9) + (x > 70) + 0.2 * RNG.normal(size=120) / np.sqrt(W)
STEPS = (x - x[0]) / np.median(np.diff(x))
TUNINGS = [
    {},
    {"criterion": "ebic"},
    {"criterion": "cv", "cv": 5, "one_se": True, "relax": "cv"},
    {"loss": "quantile", "quantile": 0.31},
    {"loss": "quantile", "criterion": "cv", "cv": 3, "quantile": 0.31},
]


@pytest.fixture(params=["interior-point", "osqp"])
def model(request):
    return TrendFilterRegressor(lam=3.1, solver=request.param)


def falling_factorials(t, order):
    """Tibshirani's basis on the positions x, evaluated at t."""
    polynomials = [np.prod(t[:, None] - x[:a], axis=1) for a in range(order + 1)]
    splines = [
        np.prod(t[:, None] - x[j + 1 : j + order + 1], axis=1) * (t > x[j + order])
        for j in range(len(x) - order - 1)
    ]
    return np.column_stack(polynomials + splines)


@pytest.mark.parametrize("order", range(4))
def test_agrees_with_clarabel(model, order):
    expected = clarabel_trend(
        make_problem(Y, 0.5, 3.1, order, x=STEPS, weights=W, squared=True)
    )
    model.set_params(order=order).fit(X, Y, W)
    assert_allclose(model.predict(X), expected[:, 0], atol=1e-6)
    assert model.df_ == len(model.knots_) + order + 1


def test_the_quantile_loss_agrees_with_highs_and_the_filter(model):
    fitted = model.set_params(loss="quantile", quantile=0.2).fit(X, Y, W).predict(X)
    problem = make_problem(Y, 0.2, 3.1, x=STEPS, weights=W)
    assert objective_of(problem, fitted[:, None]) == pytest.approx(
        highs_optimum(problem)
    )
    filtered = quantile_trend_filter(Y, 0.2, lam=3.1, positions=x, weights=W)
    assert_allclose(fitted, filtered.trend, atol=1e-6)


@pytest.mark.parametrize("order", range(4))
def test_predictions_follow_the_falling_factorial_basis(order):
    model, t = (
        TrendFilterRegressor(order, lam=1).fit(X, Y),
        np.linspace(x[0], x[-1], 997),
    )
    beta = np.linalg.solve(falling_factorials(x, order), model.predict(X))
    assert_allclose(
        model.predict(t[:, None]), falling_factorials(t, order) @ beta, atol=1e-6
    )
    is_knot = abs(beta[order + 1 :]) > 1e-7
    assert_array_equal(model.knots_, x[order:-1][is_knot])


@given(st.integers(0, 3), st.integers(0, 4), st.integers(0, 10**6))
def test_derivatives_of_a_polynomial(order, derivative, seed):
    truth = np.polynomial.Polynomial(np.random.default_rng(seed).normal(size=order + 1))
    model = TrendFilterRegressor(order, lam=1).fit(X / 50, truth(x / 50))
    t = np.linspace(0.1, 2, 7)
    expected = truth.deriv(derivative)(t)
    assert_allclose(
        model.predict(t[:, None], derivative), expected, atol=1e-5 * factorial(order)
    )


def test_beyond_the_data_it_follows_the_tangent():
    model = TrendFilterRegressor(lam=1).fit(X, x**2)
    outside = [[x[0] - 5], [x[-1] + 10]]
    assert_allclose(
        model.predict(outside), x[[0, -1]] ** 2 + [-10 * x[0], 20 * x[-1]], 1e-5
    )
    assert_allclose(model.predict(outside, 1), 2 * x[[0, -1]], 1e-5)
    assert_array_equal(model.predict(outside, 2), 0)


def test_a_long_series_stays_accurate():
    t = 2_457_000 + np.arange(100_000) / 48
    y = np.sin(t / 30) + np.random.default_rng(0).normal(size=len(t))
    model = TrendFilterRegressor(3, lam=1e8, loss="quantile").fit(t[:, None], y)
    expected = quantile_trend_filter(y, lam=1e8, order=3).trend
    assert_allclose(model.predict(t[:, None]), expected, atol=1e-6)


@pytest.mark.parametrize("order", range(4))
def test_full_relaxation_is_least_squares_on_the_knots(model, order):
    plain = clone(model.set_params(order=order)).fit(X, Y, W)
    used = np.r_[np.ones(order + 1, bool), np.isin(x[order:-1], plain.knots_)]
    basis = falling_factorials(x, order)[:, used]
    free = basis @ np.linalg.lstsq(basis * W[:, None] ** 0.5, Y * W**0.5, rcond=None)[0]
    for relax in 0, 0.3:
        expected = relax * plain.predict(X) + (1 - relax) * free
        assert_allclose(
            model.set_params(relax=relax).fit(X, Y, W).predict(X), expected, atol=1e-5
        )


def test_cross_validation_relaxes_a_shrunken_step():
    y = (x > 60) + 0.05 * np.random.default_rng(0).normal(size=120)
    assert TrendFilterRegressor(0, lam=10, relax="cv").fit(X, y).relax_ <= 0.2


def test_sure_follows_its_formula_with_inverse_variances():
    weights, grid = W / 0.04, [0.01, 30.0, 1e7]
    model = TrendFilterRegressor(inverse_variance=True, lam_grid=grid).fit(
        X, Y, weights
    )
    risk = (weights @ (Y - model.predict(X)) ** 2 + 2 * model.df_) / 120
    assert model.lam_ == 30
    assert model.selection_results_["criterion"][1] == pytest.approx(risk, rel=1e-6)


@pytest.mark.parametrize("repeats", [1, 5])
def test_the_noise_estimate_ignores_features(repeats):
    rng = np.random.default_rng(0)
    t, weights = (
        np.repeat(rng.uniform(0, 1, 4000), repeats),
        rng.uniform(1, 9, 4000 * repeats),
    )
    y = 50 * np.floor(t * 20) + 0.3 * rng.normal(size=len(t)) / np.sqrt(weights)
    noise = TrendFilterRegressor(lam=1).fit(t[:, None], y, weights).noise_
    assert noise == pytest.approx(0.3, rel=0.04)


def test_a_splitter_can_stand_in_for_the_interleaved_folds():
    folds = PredefinedSplit(np.r_[-1, np.arange(118) % 4, -1][::-1])
    given = TrendFilterRegressor(criterion="cv", cv=folds).fit(X[::-1], Y[::-1])
    dealt = TrendFilterRegressor(criterion="cv", cv=4).fit(X, Y)
    assert_allclose(*(m.selection_results_["criterion"] for m in (given, dealt)))


def test_one_standard_error_smooths_more():
    best = TrendFilterRegressor(criterion="cv").fit(X, Y)
    assert clone(best).set_params(one_se=True).fit(X, Y).lam_ > best.lam_


@pytest.mark.parametrize("tuning", TUNINGS, ids=str)
@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_the_automatic_fit_ignores_units(tuning, factor, shift):
    base = TrendFilterRegressor(**tuning).fit(X, Y, W)
    moved = clone(base).set_params(n_jobs=2).fit(X * 1e-4 - 7, Y * factor + shift, W)
    assert (moved.df_, moved.relax_) == (base.df_, base.relax_)
    assert_allclose(
        (moved.predict(X * 1e-4 - 7) - shift) / factor, base.predict(X), atol=1e-5
    )


def test_it_beats_the_smoothing_spline_on_sharp_features():
    errors = []
    for seed in range(4):
        data = make_sharp_features(random_state=seed)
        ours = TrendFilterRegressor().fit(data.X, data.y).predict(data.X)
        spline = make_smoothing_spline(data.X[:, 0] * 1000, data.y)(data.X[:, 0] * 1000)
        errors.append(np.mean((np.array([ours, spline]) - data.curve) ** 2, axis=1))
    assert np.divide(*np.mean(errors, axis=0)) < 0.8


def test_order_repeats_and_missing_readings(model):
    expected = model.fit(X, Y, np.r_[np.full(60, 2), 0, np.ones(59)]).predict(X)
    rows = np.random.default_rng(0).permutation(np.r_[:120, :60])
    assert_allclose(
        model.fit(X[rows], np.where(rows == 60, np.nan, Y[rows])).predict(X),
        expected,
        atol=1e-6,
    )


@pytest.mark.parametrize("kind", ["zoned", "numpy", "timedelta"])
def test_times_as_positions(kind):
    times = pd.date_range("2024-03-31", periods=120, freq="2min", tz="Europe/Berlin")
    T = {
        "zoned": pd.DataFrame({"t": times}),
        "numpy": times.tz_convert(None).to_numpy()[:, None],
        "timedelta": pd.DataFrame({"t": times - times[5]}),
    }[kind]
    plain = TrendFilterRegressor().fit(np.arange(120)[:, None], Y)
    timed = TrendFilterRegressor().fit(T, Y)
    assert_allclose(timed.predict(T[40:]), plain.predict(np.arange(40, 120)[:, None]))
    assert_allclose(
        120 * timed.predict(T, 1), plain.predict(np.arange(120)[:, None], 1)
    )
    loaded = TrendCurve.from_json(timed.curve_.to_json())
    assert_array_equal(loaded(timed.knots_), timed.curve_(timed.knots_))
    with pytest.raises(ValueError, match="must be times"):
        loaded([1.0])


@pytest.mark.parametrize("tuning", TUNINGS, ids=str)
@pytest.mark.parametrize("y", [Y[:1], Y[:2], Y[:3], np.full(120, 4.2), x**2])
def test_short_constant_and_polynomial_series_are_met(tuning, y):
    model = TrendFilterRegressor(**tuning).fit(X[: len(y)], y)
    assert_allclose(model.predict(X[: len(y)]), y, atol=1e-6)
    assert len(model.knots_) == 0


def test_the_extremes_of_lam_and_of_spacing(model):
    assert_allclose(model.set_params(lam=0).fit(X, Y).predict(X), Y, atol=1e-12)
    parabola = np.polynomial.Polynomial.fit(x, Y, 2)(x)
    assert_allclose(
        model.set_params(lam=1e16).fit(X, Y).predict(X), parabola, atol=1e-8
    )
    far = np.r_[np.arange(60), 1e6, 2e6 + np.arange(59)]
    fitted = model.set_params(lam=3).fit(far[:, None], Y).predict(far[:, None])
    problem = make_problem(Y, 0.5, 3, x=far, squared=True)
    optimum = objective_of(problem, clarabel_trend(problem))
    assert objective_of(problem, fitted[:, None]) <= optimum * (1 + 1e-6)


def test_other_dtypes_copies_and_silence(model, capfd):
    counts, t = np.round(Y * 50 + 200), np.arange(120.0)[:, None]
    expected = model.fit(t, counts).predict(t)
    for kind in "uint16", "float32", ">f8":
        assert_array_equal(
            model.fit(t.astype(kind), counts.astype(kind)).predict(t), expected
        )
    for twin in pickle.loads(pickle.dumps(model)), copy.deepcopy(model):
        assert_array_equal(twin.predict(t.tolist()), expected)
    assert capfd.readouterr() == ("", "")


def test_the_iteration_limit_warns(model):
    with pytest.warns(ConvergenceWarning, match="gap.*max_iter"):
        assert np.isfinite(model.set_params(max_iter=1).fit(X, Y).predict(X)).all()


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({}, (np.c_[x, x], Y), "one column of positions; got 2"),
        ({}, (np.where(X > 9, np.nan, X), Y), "X contains NaN"),
        ({}, (pd.DataFrame({"site": ["a", "b"]}), [1, 2]), "'site'.*text"),
        ({}, (X, Y * np.inf), "y contains infinity"),
        ({}, (X, Y[1:]), "y must have length 120"),
        ({}, (X, Y, -W), "sample_weight must not be negative"),
        ({}, (np.broadcast_to(0.0, (10**12, 1)), Y), "memory"),
        ({"inverse_variance": True}, (X, Y), "needs sample_weight"),
        ({"loss": "quantile", "criterion": "sure"}, (X, Y), "needs squared error"),
        ({"one_se": True}, (X, Y), "needs criterion='cv'"),
        ({"relax": 2}, (X, Y), "relax must be"),
        ({"cv": 1, "criterion": "cv"}, (X, Y), "cv must be"),
        ({"lam": -1}, (X, Y), "lam must be"),
    ],
)
def test_bad_input_is_refused_by_name(settings, data, message):
    with pytest.raises(ValueError, match=message):
        TrendFilterRegressor(**settings).fit(*data)


def test_a_saved_curve_is_small_and_predicts_the_same(tmp_path):
    t = np.linspace(0, 10, 5000)
    y = np.sin(t) + np.random.default_rng(0).normal(size=5000)
    model, path = TrendFilterRegressor().fit(t[:, None], y), tmp_path / "curve.json"
    model.curve_.save(path)
    assert_array_equal(TrendCurve.load(path)(t * 1.1), model.predict(t[:, None] * 1.1))
    assert path.stat().st_size < y.nbytes / 10


VERSION_1 = {
    "format": "sklearn_qtf.TrendCurve",
    "version": 1,
    "breaks": [0, 2, 5],
    "coefficients": [[1, 0, 1], [5, 4, -1]],
    "origin": None,
}


def test_version_1_files_keep_their_meaning():
    curve = TrendCurve.from_json(json.dumps(VERSION_1))
    assert curve([-1, 1, 2, 3, 6]).tolist() == [1, 2, 5, 8, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({**VERSION_1, "version": 2}), "Upgrade"),
        (json.dumps({**VERSION_1, "breaks": [0, 5]}), "breaks must rise"),
        (json.dumps({**VERSION_1, "breaks": [0, 2, np.inf]}), "not finite"),
        ("[" * 100_000, "Cannot read"),
        (json.dumps({**VERSION_1, "breaks": [0, 2, 10**400]}), "too large"),
        (json.dumps({**VERSION_1, "origin": "now"}), "origin must be"),
        (json.dumps({**VERSION_1, "origin": ["P"]}), "origin must be"),
        ("{}", "lacks 'format'"),
        ('{"format": "sk', "Cannot read"),
    ],
    ids=lambda value: value[:20],
)
def test_damaged_or_newer_files_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        TrendCurve.from_json(text)


class OnFirstColumn(TrendFilterRegressor):
    """scikit-learn's checks pass several columns; this hands on only the first."""

    def _column(self, X, reset):
        table = check_table(self, X, reset=reset).values
        if np.isnan(table).any():
            raise ValueError("X contains NaN.")
        return TrendFilterRegressor()._column(table[:, :1], reset=True)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # their signal is in another column
        return tags


def test_scikit_learns_checks():
    check_estimator(OnFirstColumn(lam=1.0), on_skip=None)
    repeats = "repeating a row, unlike weighting it, tells the search about the noise"
    expected = {"check_sample_weight_equivalence_on_dense_data": repeats}
    check_estimator(OnFirstColumn(), expected_failed_checks=expected, on_skip=None)
