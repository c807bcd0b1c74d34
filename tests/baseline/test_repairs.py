"""Steps, dropouts, dead ends and corners; and what must not be taken for them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import highs_optimum, make_problem
from scipy.special import expit

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    WindowedQuantileTrendFilter,
    quantile_trend_filter,
)
from sklearn_qtf._solver import Solver
from sklearn_qtf.datasets import make_peaks, make_sensor_network, make_spectra

seeds = pytest.mark.parametrize("seed", range(4))
sizes = pytest.mark.parametrize("n", [300, 4320])


def noise(n, seed):
    return np.random.default_rng(seed).normal(size=n)


def fitted(y, positions=None, **options):
    model = BaselineDetrender(**options)
    output = model.fit_transform(y[:, None], positions=positions)[:, 0]
    return output, model.repairs_[["kind", "start", "end"]].to_numpy().tolist()


@seeds
@sizes
@pytest.mark.parametrize("end", [0, -1])
def test_one_low_reading_at_an_end_drags_nothing(end, n, seed):
    y = 0.05 * np.arange(n) + noise(n, seed)
    y[end] -= 50
    output, repairs = fitted(y)
    assert np.delete(output, end).max() < 6.5 and output[end] < -44
    assert repairs == [["dropout", end % n, end % n]]


@seeds
@pytest.mark.parametrize(
    ("code", "where"),
    [
        (-999, np.s_[1000:1030]),
        (-999, np.s_[::37]),
        (0, np.s_[700:1900]),
        (9999, np.s_[1000:1600]),
        (9.97e36, np.s_[1000:1600]),
    ],
)
def test_fill_codes_spoil_no_good_reading(code, where, seed):
    y, good = (
        50 + 3 * np.sin(np.arange(3000) / 400) + noise(3000, seed),
        np.ones(3000, bool),
    )
    y[where], good[where] = code, False
    output, repairs = fitted(y)
    assert abs(output[good] - 1.6).max() < 5
    assert {kind for kind, *_ in repairs} - {"step"} == {"dropout"}


@seeds
@pytest.mark.parametrize("length", [1, 4, 40, 200])
def test_a_noisy_dropout_is_bridged(length, seed):
    y = 3 * np.sin(np.arange(3000) / 400) + noise(3000, seed)
    y[900 : 900 + length] -= 30
    assert fitted(y)[1] == [["dropout", 900, 899 + length]]


@seeds
@sizes
def test_an_injections_undershoot_is_not_followed(n, seed):
    x = np.arange(n) / n
    signal = np.exp(-0.5 * ((x[:, None] - [0.2, 0.6]) / 0.003) ** 2) @ [-40, 90]
    output, repairs = fitted(signal + 20 * x**2 + 0.3 * noise(n, seed))
    assert abs(output - signal - 0.5).max() < 2 and repairs[0][0] == "dropout"


@seeds
@sizes
@pytest.mark.parametrize("size", [-20, 20, 5])
@pytest.mark.parametrize("quantile", [0.05, 0.95])
def test_a_step_is_no_event(quantile, size, n, seed):
    y = 0.5 * noise(n, seed) + size * (np.arange(n) >= n // 2)
    output, repairs = fitted(y, quantile=quantile)
    assert repairs == [["step", n // 2 - 1, n // 2]]
    heights = np.sign(0.5 - quantile) * output[:, None]
    assert not SignalDetector(rule="noise").fit_predict(heights).any()


@seeds
def test_recalibrations_of_a_drifting_sensor(seed):
    x = np.arange(6000)
    plumes = 15 * np.exp(-0.5 * ((x % 1000 - 400) / 12) ** 2)
    output, repairs = fitted(x % 2000 / 100 + plumes + 0.3 * noise(6000, seed))
    assert [end for kind, _, end in repairs if kind == "step"] == [2000, 4000]
    assert (output - plumes).std() < 0.35


@seeds
@sizes
@pytest.mark.parametrize("as_nan", [True, False])
def test_an_offset_across_a_gap(as_nan, n, seed):
    x = np.arange(n)
    y, kept = noise(n, seed) + 30 * (x > n / 2), abs(x - n / 2) > 25
    output, _ = (
        fitted(np.where(kept, y, np.nan)) if as_nan else fitted(y[kept], x[kept])
    )
    assert np.nanmax(abs(output - 1.6)) < 5


@seeds
@sizes
@pytest.mark.parametrize("shape", ["box", "saturated", "sudden plume", "train"])
def test_a_flat_or_sudden_peak_is_not_a_step(shape, n, seed):
    x = np.arange(n) / n - 0.4
    peak = {
        "box": abs(x) < 0.05,
        "saturated": np.minimum(8 * np.exp(-0.5 * (x / 0.02) ** 2), 1),
        "sudden plume": (x > 0) * np.exp(-abs(x) / 0.025),
        "train": (x % 0.1 < 0.06) & (abs(x - 0.1) < 0.4),
    }[shape]
    output, repairs = fitted(40 * peak + 5 * x + noise(n, seed))
    assert not {kind for kind, *_ in repairs} & {"step", "dropout"}
    assert (output - 40 * peak).std() < 1.5


@seeds
@pytest.mark.parametrize("width", [0.01, 3])
def test_a_dead_or_steep_first_edge_is_followed(width, seed):
    x = np.arange(3000)
    baseline = expit((x - 80) / width) * 900 * np.exp(-x / 2000)
    peaks = 500 * np.exp(-0.5 * ((x % 500 - 350) / 10) ** 2)
    output, repairs = fitted(baseline + peaks + 5 * noise(3000, seed) * (baseline > 1))
    assert repairs and abs(output - peaks)[abs(x - 80) > 10].max() < 60


@seeds
def test_a_corner_is_followed_beside_peaks(seed):
    x = np.arange(3000)
    peaks = 200 * np.exp(-0.5 * ((x[:, None] - [500, 1100, 1700]) / 10) ** 2).sum(
        axis=1
    )
    y = (
        np.interp(x, [0, 2300, 2400, 3000], [0, 100, 10, 10])
        + peaks
        + 0.3 * noise(3000, seed)
    )
    bent, stiff = (fitted(y, lam=3e4, robust=robust)[0] for robust in (True, False))
    assert (bent - peaks).std() < (stiff - peaks).std() / 2
    assert (fitted(y)[0] - peaks).std() < 1


@seeds
def test_a_clean_series_loses_nothing(seed):
    sensors = make_sensor_network(3000, random_state=seed).readings
    for X in sensors, make_spectra(5, random_state=seed).spectra:
        model = BaselineDetrender().fit(X)
        assert model.repairs(X).empty
        assert_array_equal(
            model.transform(X), BaselineDetrender(robust=False).fit_transform(X)
        )


def test_a_given_lam_is_exact_unless_robust_is_asked_for():
    y = noise(600, 0) + 20 * (np.arange(600) > 300)
    assert_array_equal(
        fitted(y, lam=500)[0], y - quantile_trend_filter(y, 0.05, lam=500).trend
    )
    assert fitted(y, lam=500, robust=True)[1] == [["step", 300, 301]]


def test_faults_are_found_in_later_data_and_named_by_its_labels():
    sensors = make_sensor_network(3000, random_state=0).readings
    model, later = BaselineDetrender().fit(sensors), sensors.copy()
    later.iloc[2000:, 2] += 3
    found = model.repairs(later).to_numpy().tolist()
    assert found == [["c", "step", *sensors.index[1999:2001]]]
    assert_allclose(model.transform(later), model.transform(sensors), atol=0.1)


@pytest.mark.parametrize("engine", ["interior-point", "osqp"])
@pytest.mark.parametrize("order", range(4))
def test_breaks_give_the_optimum_of_each_piece(order, engine):
    y = noise(90, order)
    y[40:45] = np.nan
    problem = make_problem(
        y, [0.2, 0.4], 7, order, breaks=np.array([0, 30, 41, 43, 200])
    )
    parts = (make_problem(part, [0.2, 0.4], 7, order) for part in np.split(y, [30, 41]))
    assert Solver(engine)(problem).objective == pytest.approx(
        sum(map(highs_optimum, parts)), 1e-6
    )


@pytest.mark.parametrize(
    "model",
    [
        QuantileTrendFilter(0.1, lam=99),
        WindowedQuantileTrendFilter(0.1, lam=99, window_size=600),
        BaselineDetrender(0.1, lam=99),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    ("index", "breaks"),
    [
        (None, 900),
        (-np.arange(1500) / 2, [-449.7]),
        (
            pd.date_range("2024", periods=1500, freq="s", tz="Asia/Tokyo"),
            ["2024-01-01 00:15"],
        ),
        (pd.timedelta_range(0, periods=1500, freq="s"), "15min"),
    ],
)
def test_breaks_are_given_in_the_units_of_the_positions(model, index, breaks):
    y = make_peaks(1500, random_state=0).y + 5 * (np.arange(1500) >= 900)
    parts = [
        quantile_trend_filter(part, 0.1, lam=99).trend for part in np.split(y, [900])
    ]
    model.set_params(breaks=breaks).fit(pd.DataFrame({"a": y}, index))
    assert_allclose(model.trend_[:, 0], np.concatenate(parts), atol=0.01)


@pytest.mark.parametrize(
    ("options", "index"),
    [
        ({"breaks": ["noon"]}, None),
        ({"breaks": [np.nan]}, None),
        ({"breaks": [5]}, pd.date_range("2024", periods=50)),
        ({"robust": "yes"}, None),
        ({"robust": 1}, None),
    ],
)
def test_bad_settings_are_named(options, index):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        BaselineDetrender(**options).fit(pd.DataFrame({"a": noise(50, 0)}, index))
