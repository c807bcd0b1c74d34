"""What every transformer, on both engines, does with awkward and bad input."""

import copy
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import highs_optimum, make_problem, objective_of
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SirQRDetrender,
    WindowedQuantileTrendFilter,
)

N, TAU, LAM = 120, 0.23, 11.3
Y = 3 + np.sin(np.arange(N) / 12) + 0.3 * np.random.default_rng(0).normal(size=N)
TREND_MODELS = {
    "whole": QuantileTrendFilter(TAU, lam=LAM),
    "windowed": WindowedQuantileTrendFilter(TAU, lam=LAM, window_size=80, overlap=40),
    "detrender": BaselineDetrender(TAU, lam=LAM),
}
MODELS = {**TREND_MODELS, "sirqr": SirQRDetrender()}


@pytest.fixture(params=["interior-point", "osqp"])
def solver(request):
    return request.param


@pytest.fixture(params=MODELS)
def model(request, solver):
    return clone(MODELS[request.param]).set_params(solver=solver)


@pytest.fixture(params=TREND_MODELS)
def trend_model(request, solver):
    return clone(TREND_MODELS[request.param]).set_params(solver=solver)


def trend(model, y, **metadata):
    X = y if np.ndim(y) == 2 else np.asarray(y)[:, None]
    return clone(model).fit(X, **metadata).trend_[:, 0]


def assert_optimal(model, fitted, problem):
    slack = 1e-3 if isinstance(model, WindowedQuantileTrendFilter) else 1e-6
    value = objective_of(problem, fitted[:, None])
    assert value == pytest.approx(highs_optimum(problem), rel=slack)


def test_falling_or_shuffled_positions_give_the_sorted_fit(model):
    x = np.cumsum(np.random.default_rng(2).uniform(0.5, 2, N))
    expected = trend(model, Y, positions=x)
    for order in np.arange(N)[::-1], np.random.default_rng(1).permutation(N):
        assert_array_equal(trend(model, Y[order], positions=x[order]), expected[order])


def test_repeated_positions_share_a_value(model):
    node = np.repeat(np.arange(20), 6)
    fitted = trend(model, Y, positions=node).reshape(20, 6)
    assert (fitted == fitted[:, :1]).all()
    if not isinstance(model, SirQRDetrender):
        assert_optimal(model, fitted[:, 0], make_problem(Y, TAU, LAM, node=node))


def test_a_lone_point_in_a_long_gap(model):
    y = Y.copy()
    y[30:60] = y[61:95] = np.nan
    fitted = trend(model, y)
    assert np.isfinite(fitted).all()
    if not isinstance(model, SirQRDetrender):
        assert_optimal(model, fitted, make_problem(y, TAU, LAM))


def test_steps_that_differ_a_millionfold(model):
    x = np.r_[np.arange(60), 1e6, 2e6 + np.arange(59)]
    fitted = trend(model, Y, positions=x)
    assert np.isfinite(fitted).all()
    if not isinstance(model, SirQRDetrender):
        assert_optimal(model, fitted, make_problem(Y, TAU, LAM, x=x))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(2_457_000 + 0.0204 * np.arange(N)),
        pd.date_range("2024-03-31", periods=N, freq="2min", tz="Europe/Berlin"),
        pd.date_range("2024-01-01", periods=N, freq="h", unit="s"),
        pd.date_range("2024-01-01", periods=N, freq="ms", unit="ns"),
        pd.timedelta_range(0, periods=N, freq="s"),
    ],
)
def test_even_positions_in_any_unit_give_the_plain_fit(model, index):
    assert_array_equal(trend(model, pd.DataFrame({"a": Y}, index)), trend(model, Y))


def test_every_spelling_of_missing(model):
    gone = np.isin(np.arange(N), [0, 1, 50, 51, N - 1])
    y = np.where(gone, np.nan, Y)
    expected = trend(model, y)
    assert np.isfinite(expected).all()
    frame = pd.DataFrame({"a": y}, np.arange(N) + 5).astype("Float64")
    for X in frame, np.ma.array(np.where(gone, 1e9, Y), mask=gone)[:, None]:
        assert_array_equal(trend(model, X), expected)
    output = model.set_output(transform="pandas").fit_transform(frame)
    assert output.index.equals(frame.index)
    assert_array_equal(output["a"].isna(), gone & hasattr(model, "baseline"))


def test_an_empty_series_among_good_ones(model):
    X = pd.DataFrame({"good": Y, "dead": np.nan})
    with pytest.warns(UserWarning, match="Column 'dead'"):
        output = model.fit_transform(X)
    assert np.isnan(output[:, 1]).all()
    assert_array_equal(output[:, :1], clone(model).fit_transform(X[["good"]]))


def test_any_array_gives_the_float64_result_and_is_left_alone(model):
    counts = np.round(Y * 100)[:, None]
    frozen, strided = counts.copy(), np.repeat(counts, 2, axis=0)[::2]
    frozen.flags.writeable = False
    expected = model.fit_transform(counts.copy())
    kinds = [counts.astype(kind) for kind in ("uint16", "float32", ">f8", "float64")]
    for X in [*kinds, frozen, strided, counts.tolist()]:
        output = model.fit_transform(X)
        assert output.dtype == np.float64
        assert_array_equal(output, expected)
        assert_array_equal(X, counts)


@pytest.mark.parametrize(
    "y", [np.zeros(N), np.full(N, 4.2), (np.arange(N) - 40.0) ** 2]
)
@pytest.mark.parametrize("lam", [LAM, "auto"])
def test_polynomials_are_their_own_trend(trend_model, y, lam):
    trend_model.set_params(lam=lam).fit(y[:, None])
    assert_allclose(trend_model.trend_[:, 0], y, atol=1e-6)
    assert trend_model.n_knots_ == 0


@pytest.mark.parametrize("y", [np.full(N, 4.2), np.round(Y), np.clip(Y, 2.6, 3.4)])
def test_ties_and_plateaus_converge(model, y):
    fitted = trend(model, y)
    assert (y - fitted > -1e-6).mean() >= 1 - TAU - 0.01


@pytest.mark.parametrize("kept", [[7], [7, 90], [7, 8, 90]])
def test_too_few_readings_are_passed_through(trend_model, kept):
    y = np.full(N, np.nan)
    y[kept] = Y[kept]
    assert_array_equal(trend(trend_model, y)[kept], Y[kept])
    assert_array_equal(trend(trend_model.set_params(lam="auto"), Y[kept]), Y[kept])


def test_sirqr_passes_through_a_single_reading(solver):
    assert_array_equal(trend(SirQRDetrender(solver=solver), [np.nan, 2, np.nan]), 2)


@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_the_fit_moves_with_y(model, factor, shift):
    if not isinstance(model, SirQRDetrender):
        model.set_params(lam="auto")
    base, moved = clone(model).fit(Y[:, None]), model.fit(Y[:, None] * factor + shift)
    assert_allclose((moved.trend_ - shift) / factor, base.trend_, atol=1e-5)
    if not isinstance(model, SirQRDetrender):
        assert (moved.lam_, moved.n_knots_) == (base.lam_, base.n_knots_)


def test_the_size_of_a_spike_is_immaterial(model):
    modest, wild = Y.copy(), Y.copy()
    modest[50], wild[50] = 30, 3e6
    assert_allclose(trend(model, wild), trend(model, modest), atol=1e-5)


def test_lam_zero_gives_the_data(model):
    assert_allclose(trend(model.set_params(lam=0), Y), Y, rtol=1e-15)


def test_huge_lam_gives_the_polynomial_quantile_fit(trend_model):
    powers = np.vander(np.linspace(-1, 1, N), 3)[:, :2]
    expected = QuantileRegressor(quantile=TAU, alpha=0).fit(powers, Y).predict(powers)
    assert_allclose(trend(trend_model.set_params(lam=1e16), Y), expected, atol=1e-6)


def test_huge_lam_gives_sirqr_a_flat_floor(solver):
    assert_allclose(
        trend(SirQRDetrender(lam=1e16, solver=solver), Y), Y.min(), atol=1e-6
    )


@pytest.mark.parametrize("name", ["whole", "windowed"])
def test_quantiles_come_back_in_the_order_given(name, solver):
    model = clone(MODELS[name]).set_params(solver=solver)
    rising = clone(model).set_params(quantile=[0.1, 0.5, 0.8], lam=[3, 5, 9])
    mixed = model.set_params(quantile=[0.5, 0.8, 0.1], lam=[5, 9, 3])
    X = Y[:, None]
    assert_array_equal(mixed.fit(X).transform(X), rising.fit_transform(X)[:, [1, 2, 0]])
    assert_array_equal(mixed.n_knots_, rising.n_knots_[:, [1, 2, 0]])
    assert mixed.lam_.tolist() == [[5, 9, 3]]


def test_set_output_keeps_labels(model):
    X = pd.DataFrame({"a": Y, "b": -Y}, pd.date_range("2024", periods=N, freq="s"))
    output = model.set_output(transform="pandas").fit_transform(X)
    assert output.index.equals(X.index) and output.columns.tolist() == ["a", "b"]
    polar = model.set_output(transform="polars").fit_transform(pl.DataFrame(dict(X)))
    assert polar.columns == ["a", "b"]
    assert_array_equal(polar.to_numpy(), output)


def test_repeats_threads_and_jobs_agree_exactly(model):
    X = np.column_stack([Y, Y[::-1], Y**2])
    expected = model.fit_transform(X)
    assert_array_equal(clone(model).set_params(n_jobs=2).fit_transform(X), expected)
    with ThreadPoolExecutor(4) as pool:
        for output in pool.map(model.transform, [X] * 4):
            assert_array_equal(output, expected)


def test_copies_work_and_hold_nothing_private(model):
    X = Y[:, None]
    expected = model.fit_transform(X, positions=np.arange(N))
    for twin in pickle.loads(pickle.dumps(model)), copy.deepcopy(model):
        assert_array_equal(twin.transform(X), expected)
    stored = pickle.dumps(model.__getstate__())
    assert b"sklearn_qtf" not in stored and b"osqp." not in stored


def test_a_good_fit_is_silent(model, capfd):
    model.fit_transform(Y[:, None])
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_interrupts_a_long_fit(solver):
    size = 30_000 if solver == "osqp" else 2_000_000
    script = f"""if True:
        import numpy as np, signal
        from sklearn_qtf import QuantileTrendFilter
        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = QuantileTrendFilter(lam_grid=10.0 ** np.arange(30), solver={solver!r})
        X = np.random.default_rng(0).normal(size=({size}, 1))
        QuantileTrendFilter(lam=1, solver={solver!r}).fit(X[:50])
        print("ready", flush=True)
        model.fit(X)
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


def test_the_iteration_limit_warns_with_the_gap(model):
    model.set_params(max_iter=1)
    if isinstance(model, WindowedQuantileTrendFilter):
        model.set_params(eps_abs=1e-9, eps_rel=1e-9)
    with pytest.warns(ConvergenceWarning, match=r"gap of \d.*Raise max_iter"):
        assert np.isfinite(model.fit_transform(Y[:, None])).all()


@pytest.mark.parametrize(
    ("X", "metadata", "message"),
    [
        (pd.DataFrame({"a": Y, "b": np.inf}), {}, "'b'.*infinity.*NaN"),
        (pd.DataFrame({"a": Y, "site": "x"}), {}, "'site'.*text"),
        (pd.DataFrame({"t": pd.date_range("2024", periods=3)}), {}, "'t'.*set_index"),
        (Y[:, None], {"positions": np.where(Y > 3, np.nan, Y)}, "NaN.*positions"),
        (Y[:, None], {"positions": Y[1:]}, "positions must have one entry"),
        (Y[:, None], {"weights": Y[1:]}, "weights must have shape"),
        (Y[:, None], {"weights": -Y}, "weights must not be negative"),
        (Y[:, None], {"weights": 0 * Y}, "weights is all zero"),
    ],
)
def test_bad_data_is_refused_by_name(model, X, metadata, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, **metadata)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("quantile", v) for v in (0, 1, np.nan, "low", [0.1, 0.1], [])],
        ("quantile", np.linspace(0.1, 0.9, 33)),
        *[("lam", v) for v in (-1, np.nan, "best", None, [1, 2])],
        *[("order", v) for v in (-1, 1.5, 4)],
        *[("lam_grid", v) for v in ([], [-1, 2])],
        *[("peak_width", v) for v in (0, "5min")],
        *[("axis", v) for v in (2, "rows")],
        ("solver", "gurobi"),
        ("criterion", "aic"),
        ("non_crossing", "no"),
        ("tol", 0),
        ("max_iter", 0),
        ("n_jobs", 1.5),
        ("mode", "ratio"),
        ("support_quantiles", [TAU]),
        ("threshold", -1),
        ("gamma", 0),
        ("eps_abs", -1),
    ],
)
def test_bad_arguments_are_refused_by_name(name, value):
    models = [model for model in MODELS.values() if name in model.get_params()]
    assert models
    for model in models:
        with pytest.raises((ValueError, TypeError), match=name):
            clone(model).set_params(**{name: value}).fit(Y[:, None])


def test_dividing_by_a_baseline_through_zero_is_refused(solver):
    model = BaselineDetrender(lam=LAM, mode="divide", solver=solver)
    with pytest.raises(ValueError, match=r"'b'.*reaches zero.*mode='subtract'"):
        model.fit_transform(pd.DataFrame({"a": Y, "b": Y - 2.5}))


@pytest.mark.parametrize("name", ["whole", "detrender", "sirqr"])
def test_a_series_too_long_for_memory_is_refused_before_it_is_touched(name):
    with pytest.raises(ValueError, match=r"memory.*WindowedQuantileTrendFilter"):
        clone(MODELS[name]).fit(np.broadcast_to(np.float32(0), (10**12, 1)))
