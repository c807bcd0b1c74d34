"""Anchors, exclusions and backgrounds, from the solver to the command line."""

from dataclasses import replace
from types import SimpleNamespace

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from oracles import difference_operator, objective_of, random_problem
from scipy import sparse
from scipy.optimize import linprog
from sklearn.base import clone

from sklearn_qtf import BaselineDetrender, detrend
from sklearn_qtf._cli import main
from sklearn_qtf._cli.messages import describe_fit
from sklearn_qtf._solver import Solver
from sklearn_qtf.plotting import BaselineDisplay
from sklearn_qtf.uncertainty import bootstrap

X = np.arange(500.0)


def bell(centre, width):
    return np.exp2(-((2 * (X - centre) / width) ** 2))


def noise(seed=0, shape=500):
    return np.random.default_rng(seed).normal(size=shape)


CURVE = 50 - 0.06 * X + 6e-5 * X**2
BAND = 70 * bell(210, 100) + 40 * bell(300, 70)
ANCHORS = [(5, 20), (410, 499)]
BLANK = 40 * bell(150, 30) + 25 * bell(380, 12)
PEAKS = 30 * bell(160, 8) + 20 * bell(300, 8)
RUN = CURVE + 1.4 * BLANK + PEAKS + 0.3 * noise()
TIMES = pd.date_range("2024-06-01", periods=500, freq="min")


def highs_with_background(problem):
    seen, tau = problem.observed, problem.quantiles[0]
    pick = sparse.eye(problem.n, format="csr")[problem.nodes()[seen]]
    D = difference_operator(problem.positions(), problem.order)
    A = sparse.bmat([[pick, problem.background[:, seen].T], [D, None]])
    weights, lam = problem.reading_weights()[seen], np.full(D.shape[0], problem.lam[0])
    slack = sparse.eye(A.shape[0])
    return linprog(
        np.r_[np.zeros(A.shape[1]), tau * weights, lam, (1 - tau) * weights, lam],
        A_eq=sparse.hstack([A, slack, -slack]),
        b_eq=np.r_[problem.y[seen], 0 * lam],
        bounds=[(None, None)] * A.shape[1] + [(0, None)] * (2 * A.shape[0]),
    ).fun


def with_background(seed, count):
    problem = random_problem(seed).select(slice(1))
    columns = noise(seed, (count, len(problem.y))).cumsum(axis=1)
    return replace(problem, y=problem.y + 2 * columns[0], background=columns)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("seed", [2, 6, 10, 14, 18, 22, 1, 5])
def test_the_objective_is_that_of_highs(seed, count):
    problem = with_background(seed, count)
    best = highs_with_background(problem)
    for engine, tol in ("auto", 1e-6), ("osqp", 1e-6), ("osqp-only", 1.1e-3):
        fit = Solver(engine)(problem)
        found = objective_of(problem.less(fit.coef), fit.trend)
        assert fit.converged and found == pytest.approx(best, tol), engine
        assert fit.objective == pytest.approx(found, 1e-5)
        assert found * (1 - fit.gap) <= best * (1 + 1e-6)


def test_a_blank_of_another_strength_and_drift_is_taken_out():
    blank = 0.7 * BLANK + 3 * np.sin(X / 200)
    model = BaselineDetrender(background=blank, recenter=True)
    flat = model.fit_transform(RUN[:, None])[:, 0]
    assert model.background_coef_.tolist() == [[pytest.approx(2, 0.02)]]
    assert (flat - PEAKS).std() < 0.4 < (detrend(RUN - blank, lam=999) - PEAKS).std()
    assert_allclose(model.baseline(RUN[:, None])[:, 0], RUN - flat, atol=1e-6)


def test_each_row_of_a_stack_gets_its_own_strength():
    strengths = np.linspace(0.5, 1.5, 20)[:, None]
    stack = (
        strengths * BLANK + strengths[::-1] * CURVE + PEAKS + 0.3 * noise(0, (20, 500))
    )
    model = BaselineDetrender(background=BLANK)
    flat = model.fit_transform(stack)
    assert_allclose(model.background_coef_, strengths, atol=0.03)
    lazy = detrend(da.from_array(stack, (8, 500)), background=BLANK)
    assert_allclose(lazy.compute(scheduler="sync"), flat)


@pytest.mark.parametrize(
    "idle", [np.zeros(500), np.full(500, 0.1), 3 * X - 7, 2 * BLANK + X]
)
def test_a_background_that_can_be_imitated_changes_nothing(idle):
    expected = detrend(RUN, background=BLANK, lam=500)
    assert_allclose(
        detrend(RUN, background=[BLANK, idle], lam=500), expected, atol=1e-4
    )


def test_the_pieces_around_a_step_share_the_coefficient():
    y = RUN + 40 * (X >= 250)
    y[77] = 9.97e36
    for options in {}, {"lam": 500, "breaks": [250]}:
        model = BaselineDetrender(background=BLANK, **options).fit(y[:, None])
        assert model.background_coef_.item() == pytest.approx(1.4, 0.02)
        assert np.delete(y - model.trend_[:, 0] - PEAKS, 77).std() < 0.4


def test_a_record_with_positions_of_its_own_is_interpolated():
    finer = np.arange(-10, 510, 0.5)
    blank = pd.Series(np.interp(finer, X, BLANK), finer + 1000)[::-1]
    expected = detrend(RUN, background=BLANK, lam=500)
    timed = blank.set_axis(TIMES[0] + pd.to_timedelta(blank.index - 1000, "min"))
    table = blank.rename_axis("Time (min)").reset_index()
    for positions, record in (X + 1000, blank), (TIMES, timed), (X + 1000, table):
        found = detrend(RUN, positions=positions, background=record, lam=500)
        assert_allclose(found, expected, atol=1e-5)


def test_covariates_pass_through_and_cost_only_their_missing_rows():
    table = pd.DataFrame({"temp": BLANK, "voc": RUN, "site": "a"}, TIMES)
    table.iloc[40, 0] = np.nan
    expected = detrend(table["voc"], background=table["temp"], lam=500)
    assert np.flatnonzero(expected.isna()).tolist() == [40]
    options = {"background": "temp", "lam": 500}
    long = pd.concat([table, table.assign(site="b", voc=RUN + BLANK)])
    lazy = detrend(dd.from_pandas(table[["temp", "voc"]], 2), **options)
    for flat in detrend(long, groups="site", **options), lazy.compute(scheduler="sync"):
        assert_allclose(flat["voc"][-500:], expected, atol=1e-5)
        assert_array_equal(flat["temp"][-500:], table["temp"])
    array = xr.DataArray(table["voc"].rename_axis("t")).assign_coords(
        temp=("t", table["temp"])
    )
    assert_allclose(detrend(array, **options), expected)
    model = BaselineDetrender(**options).fit(table[["temp", "voc"]][:450])
    assert_allclose(model.transform(table[["temp", "voc"]])[:, 1], expected)


@pytest.mark.parametrize("seed", range(10))
def test_anchors_keep_the_area_of_a_band_that_fills_the_window(seed):
    flat = detrend(CURVE + BAND + noise(seed), anchors=ANCHORS)
    assert flat.sum() == pytest.approx(BAND.sum(), 0.08)
    assert abs(flat[410:].mean()) < 0.4


def test_anchors_mean_the_same_on_any_axis():
    y = CURVE + BAND + noise()
    expected = detrend(y, anchors=ANCHORS)
    falling = [(-low, -high) for low, high in ANCHORS]
    assert_allclose(detrend(y, positions=-X, anchors=falling), expected, atol=1e-5)
    texts = [(str(TIMES[low]), TIMES[high]) for low, high in ANCHORS]
    assert_allclose(detrend(y, positions=TIMES, anchors=texts), expected, atol=1e-5)
    assert_allclose(detrend([y, y + 5], anchors=ANCHORS)[1], expected, atol=0.3)
    twice = detrend(np.r_[y, -y], groups=np.repeat([0, 1], 500), anchors=ANCHORS)
    assert_allclose(twice[:500], expected, atol=1e-5)
    assert_allclose(detrend(-y, quantile=0.95, anchors=ANCHORS), -expected, atol=1e-5)


def test_a_bridge_does_not_rise_above_the_readings():
    y = 5e-4 * (X - 250) ** 2 + PEAKS + 0.3 * noise()
    flat = detrend(y, anchors=[(0, 8), (491, 499)])
    assert flat.min() > -1.8 and flat[160] > 28


@pytest.mark.parametrize("options", [{}, {"robust": False}, {"lam": 1000}])
@pytest.mark.parametrize("depth", [10, 20000])
def test_a_narrow_dip_does_not_pull_a_bridge_down(options, depth):
    y = CURVE + PEAKS - depth * bell(220, 7) + 0.3 * noise()
    flat = detrend(y, anchors=[(0, 100), (380, 499)], **options)
    assert abs(y - flat - CURVE).max() < 1


def test_a_bridge_follows_a_trough_but_not_the_dip_in_it():
    trough = -20 * bell(250, 200)
    y = trough - 500 * bell(150, 6) + 0.3 * noise()
    baseline = y - detrend(y, anchors=[(0, 8), (491, 499)], robust=False)
    assert (baseline - trough).max() < 2 and baseline.min() > -23


@pytest.mark.parametrize("anchors", [[(0, 20), (479, 499)], [(200, 230)]])
@pytest.mark.parametrize("slope", [0.3, -5])
def test_a_line_does_not_change_what_anchors_leave(slope, anchors):
    y = 5e-4 * (X - 250) ** 2 + PEAKS + noise()
    tilted = detrend(y + slope * X, anchors=anchors)
    assert_allclose(tilted, detrend(y, anchors=anchors), atol=1e-3)


def test_long_anchors_are_searched_in_runs_and_fitted_as_well(monkeypatch):
    x, sizes, solve = np.arange(30000), [], Solver.__call__
    drift = 30 * np.sin(x / 3000) + 50 * (x >= 9001)
    monkeypatch.setattr(
        Solver, "__call__", lambda s, p: sizes.append(p.n) or solve(s, p)
    )
    y, anchors = drift + noise(0, len(x)), [(0, 14000), (15000, 29999)]
    flat = detrend(y, anchors=anchors, breaks=[9001])
    assert (y - flat - drift).std() < 0.08
    assert sum(size for size in sizes if size > 3000) == len(x)  # one whole fit


def test_excluded_readings_are_not_fitted_and_stay_in_the_output():
    y, stretch = CURVE + bell(60, 8) * 20 + noise(), (X >= 150) & (X <= 350)
    flat = detrend(y + BAND * stretch, exclude=(350, 150), recenter=True)
    other = detrend(y - 99 * stretch, exclude=[(150, 350)], recenter=True)
    assert_allclose(flat - BAND * stretch, other + 99 * stretch, atol=1e-9)
    assert abs((flat - BAND)[stretch].mean()) < 1


@pytest.mark.parametrize(
    "options", [{"exclude": (0, 80), "recenter": True}, {"anchors": (80, 499)}]
)
def test_the_slope_goes_on_under_a_solvent_front(options):
    front = 100 * bell(25, 24)
    flat = detrend(0.2 * X + front + noise(), **options)
    assert flat[:80].sum() == pytest.approx(front.sum(), 0.05)


def test_a_dropout_between_anchors_is_no_dip():
    y = CURVE + BAND + noise()
    y[250:256] = 0
    assert abs(y - detrend(y, anchors=ANCHORS) - CURVE).max() < 3


def test_stretches_are_not_placed_on_row_numbers():
    model = BaselineDetrender(exclude=[(450, 470)], lam=9).fit(
        RUN[:, None], positions=X + 400
    )
    with pytest.raises(ValueError, match="Pass positions= here too"):
        model.transform(RUN[:, None] + 1)


def test_a_blank_is_placed_alike_in_any_container():
    run, own = (
        pd.DataFrame({"rt": X + 9, "uv": RUN}),
        {"rt": X[::-1] + 9, "b": BLANK[::-1]},
    )
    array = xr.DataArray(own["b"], {"rt": own["rt"]})
    options = {"positions": "rt", "lam": 500}
    expected = detrend(run, background=BLANK, **options)
    for blank in (
        pl.DataFrame(own),
        [pd.DataFrame(own)],
        [array],
        xr.concat([array] * 2, "k"),
    ):
        assert_allclose(detrend(run, background=blank, **options), expected, atol=1e-5)
    part = run.assign(b=BLANK)[50:]  # its row numbers are no positions
    found = detrend(part[["rt", "uv"]], background=part["b"], **options)
    assert_allclose(found["uv"], detrend(part, background=("b",), **options)["uv"])
    holed = array.to_series().drop(X[100:200] + 9)
    assert detrend(run, background=holed, **options)["uv"].isna().sum() == 100


def test_weights_used_as_anchors_are_warned_of():
    with pytest.warns(UserWarning, match="pass anchors="):
        flat = detrend(CURVE + BAND + noise(), weights=(X <= 20) | (X >= 410))
    assert flat.sum() == pytest.approx(BAND.sum(), 0.2)


def test_a_row_without_anchored_readings_costs_no_other():
    stack = np.array([RUN, np.where(X < 100, np.nan, RUN)])
    with pytest.warns(UserWarning, match="Row 1 of X: no readings in the anchors"):
        flat = detrend(stack, anchors=[(0, 50)])
    assert np.isnan(flat).all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anchors": [(600, 700)]}, r"\(600, 700\) in anchors lies outside the data"),
        ({"exclude": [(10.2, 10.8)]}, "holds no readings"),
        ({"exclude": [(0, 499)]}, "no readings outside exclude"),
        ({"anchors": [(0, 50)], "exclude": [(40, 60)]}, "overlaps"),
        ({"anchors": [1, 2, 3]}, "list of .low, high. pairs"),
        ({"anchors": [(1, 2), (3,)]}, "list of .low, high. pairs"),
        ({"anchors": [("a", "b")]}, "anchors must be numbers"),
        ({"background": BLANK[1:]}, "length of the series, 500"),
        ({"background": pd.Series(BLANK, X / 2)}, "does not cover"),
        ({"background": pd.Series(BLANK, TIMES)}, "are times, and those of X numbers"),
        ({"background": "temp"}, "'temp' is not a column"),
        ({"background": BLANK * np.nan}, "has no values"),
        ({"background": BLANK, "anchors": ANCHORS}, "not supported"),
        ({"background": BLANK, "support_quantiles": [0.1]}, "not supported"),
        ({"anchors": ANCHORS, "window_size": 200}, "not supported"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        detrend(pd.DataFrame({"a": RUN}, X), **options)


def test_the_bootstrap_says_what_it_does_not_support():
    with pytest.raises(ValueError, match="does not support"):
        bootstrap(BaselineDetrender(background=BLANK, lam=9), RUN[:, None])


@pytest.mark.parametrize("options", [{"stiffness": 2}, {"lam": 500}])
def test_each_alternative_is_what_its_label_gives(options):
    y = (CURVE + 5 * np.sin(X / 40) + PEAKS + 0.3 * noise())[:, None]
    model = BaselineDetrender(exclude=[(290, 310)], **options).fit(y)
    ax = Figure().subplots()
    display = BaselineDisplay.from_estimator(model, y, alternatives=True, ax=ax)
    assert len(display.alternatives) == 2
    for label, drawn in display.alternatives.items():
        name, value = label.split("=")
        again = clone(model).set_params(**{name: float(value)}).fit(y)
        assert name in options
        assert_allclose(again.trend_[:, 0], drawn, atol=1e-5)
    assert {*display.alternatives, "excluded"} <= {*ax.get_legend_handles_labels()[1]}


def test_the_command_line_takes_them_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"time": X, "uv": RUN, "temp": BLANK})
    table.to_csv("both.csv", index=False)
    table[["time", "uv"]].to_csv("run.csv", index=False)
    table[["time", "temp"]].to_csv("blank.csv", index=False)

    def run(source, *flags):
        extras = ["--report", "r.html", "--events", "e.csv", "--with-baseline"]
        assert main(["detrend", source, "-o", "out.csv", *extras, *flags]) == 0
        return pd.read_csv("out.csv")["uv"]

    expected = detrend(RUN, background=BLANK)
    assert_allclose(run("run.csv", "--background", "blank.csv"), expected, atol=1e-5)
    assert_allclose(run("both.csv", "--background", "temp"), expected, atol=1e-5)
    assert set(pd.read_csv("e.csv")["series"]) == {"uv"}
    flags = ["--anchor", "5", "20", "--anchor", "499", "410", "--exclude", "90", "99"]
    expected = detrend(RUN, anchors=ANCHORS, exclude=[(90, 99)])
    assert_allclose(run("run.csv", *flags, "--plot", "p.png"), expected, atol=1e-5)
    page = (tmp_path / "r.html").read_text()
    assert page.count('<rect class="anchor"') == 2 and "--stiffness 0." in page
    assert main(["detrend", "run.csv", "-o", "blank.csv", "--background", "blank.csv"])


def test_the_command_line_lists_repairs_in_plain_words():
    repairs = {"kind": ["fused peaks", "step", "step"], "start": [105.874431, 2e5, 3e5]}
    model = BaselineDetrender(lam=9).fit(RUN[:, None])
    model.repairs_, said = pd.DataFrame(repairs).assign(series="uv"), []
    describe_fit(model, pd.Index(["uv"]), SimpleNamespace(note=said.append))
    assert said[1:] == [
        "  uv: 1 group of fused peaks at 105.87",
        "  uv: 2 steps, the first at 200000",
    ]
