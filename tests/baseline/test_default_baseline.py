"""The default baseline on signals whose right answer is plain to the eye."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SignalDetector,
    quantile_trend_filter,
)
from sklearn_qtf.datasets import make_peaks, make_spectra

seeds = pytest.mark.parametrize("seed", range(4))


def noise(n, seed):
    return np.random.default_rng(seed).normal(size=n)


def gaussian(x, centre, sd):
    return np.exp(-0.5 * ((x - centre) / sd) ** 2)


def flat(y, **options):
    return BaselineDetrender(**options).fit_transform(y[:, None])[:, 0]


def events(detrended, rule="mad"):
    return SignalDetector(rule=rule).fit(detrended[:, None]).events(detrended[:, None])


@seeds
@pytest.mark.parametrize("part", [slice(None), slice(200, 400), slice(240, 440)])
@pytest.mark.parametrize("finer", [1, 5])
def test_a_lone_peak_keeps_its_height(part, finer, seed):
    x = np.arange(600 * finer).reshape(600, finer)[part].ravel() / finer
    y = 100 * gaussian(x, 300, 15) + noise(len(x), seed)
    assert flat(y)[abs(x - 300) < 2].mean() > 97


@pytest.mark.parametrize("n", [300, 3000, 20_000])
def test_a_box_keeps_its_depth(n):
    x, depths = np.arange(n), []
    for seed in range(4):
        box = abs(x - (0.3 + 0.13 * seed) * n) < n / 60
        y = 20 * np.sin(12 * x / n) + noise(n, seed) - 10 * box
        depth = noise(n, seed) - flat(y, quantile=0.95)  # the box, plus the quantile
        depths.append(depth[box].mean() - np.median(depth[~box]))
    # The trend over a box rests on about as many readings as the box has, n / 30. The
    # 0.95 quantile of m standard normal values has a standard error of 2.11 / sqrt(m).
    error = 2.11 / np.sqrt(n / 30)
    assert_allclose(depths, 10, atol=3 * error)
    assert_allclose(np.mean(depths), 10, atol=3 * error / np.sqrt(len(depths)))


@seeds
@pytest.mark.parametrize("n", [40, 200])
def test_a_steep_decay_leaves_only_noise(n, seed):
    y = 4800 + 1600 * np.exp(-np.arange(n) / 15) + 10 * noise(n, seed)
    assert np.ptp(flat(y)) < 80


@seeds
@pytest.mark.parametrize("n", [720, 2160])
def test_a_daily_cycle_goes_and_its_spike_stays(n, seed):
    x, at = np.arange(n), 500 + 7 * seed
    y = 8 * np.sin(2 * np.pi * x / 24) + 0.5 * noise(n, seed) + 10 * (x == at)
    output = flat(y)
    assert np.delete(output, at).std() < 0.7
    assert events(output)["peak_position"].tolist() == [at]


@seeds
@pytest.mark.parametrize("n", [300, 3000])
def test_a_broad_peak_among_narrow_ones_on_a_curved_drift(n, seed):
    x = np.arange(n) / n
    peaks = gaussian(x[:, None], [0.2, 0.5, 0.8], np.array([0.008, 0.02, 0.008])) @ [
        60,
        40,
        80,
    ]
    output = flat(peaks + 30 * np.exp(-2 * x) + 0.5 * noise(n, seed))
    assert (output - peaks).std() < 0.8


@seeds
@pytest.mark.parametrize("n", [1500, 6000])
def test_counts_are_recentred_along_their_whole_range(n, seed):
    x = np.arange(n) / n
    level, centres = 2000 * (7 / 2000) ** x, np.array([0.2, 0.5, 0.8])
    peaks = gaussian(x[:, None], centres, 0.004) @ (
        20 * np.sqrt(2000 * (7 / 2000) ** centres)
    )
    y = np.random.default_rng(seed).poisson(level + peaks).astype(float)
    output = flat(y, recenter=True)
    assert abs(output[: n // 15].mean()) < 10 and abs(output[-n // 15 :].mean()) < 0.7
    for detrended in output, flat(y):
        assert_allclose(
            events(detrended, "noise")["peak_position"] / n, centres, atol=0.005
        )


@seeds
@pytest.mark.parametrize("n", [1500, 4320])
@pytest.mark.parametrize("rule", ["mad", "noise"])
@pytest.mark.parametrize("recenter", [False, True])
def test_rounded_readings_raise_no_event(recenter, rule, n, seed):
    y = np.round(50 + 3 * np.sin(np.arange(n) / 900) + 0.2 * noise(n, seed))
    assert events(flat(y, recenter=recenter), rule).empty
    y[700:705] += 6
    assert events(flat(y, recenter=recenter), rule)["start"].tolist() == [700]


@pytest.mark.parametrize("level", [-5, 2.5])
def test_dividing_by_a_negative_or_tiny_baseline_warns(level):
    y = level + noise(800, 0) + 50 * gaussian(np.arange(800), 400, 4)
    with pytest.warns(
        UserWarning, match="Column 'b' of X: the baseline is negative, or"
    ):
        BaselineDetrender(mode="divide").fit_transform(
            pd.DataFrame({"a": y + 99, "b": y})
        )


def test_recentring_halves_the_error_on_the_papers_design():
    errors = []
    for seed in range(20):
        data = make_peaks(1000, random_state=seed)
        errors.append(
            np.sqrt(
                np.mean((data.y - flat(data.y, recenter=True) - data.baseline) ** 2)
            )
        )
    assert np.mean(errors) < 0.065


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(60, 2500), st.floats(-9, 9))
def test_units_direction_and_sign_change_nothing(seed, n, log_unit):
    y, unit = make_peaks(n, random_state=seed).y, 10**log_unit
    model = BaselineDetrender(recenter=True)
    other = clone(model).set_params(quantile=0.95)
    with warnings.catch_warnings(action="ignore"):  # a short series may be ambiguous
        model.fit(y[:, None])
        other.fit(-unit * (y[::-1, None] + 7), weights=np.full(n, 8.0))
    assert other.lam_ == pytest.approx(8 * model.lam_)
    assert_allclose(-other.trend_[::-1] / unit - 7, model.trend_, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"order": 1},
        {"order": 3},
        {"quantile": 0.01},
        {"quantile": 0.2},
        {"support_quantiles": [0.1]},
        {"window_size": 1200},
        {"solver": "osqp"},
    ],
    ids=str,
)
def test_other_settings_keep_a_broad_peak_too(options):
    x = np.arange(300 if "solver" in options else 2000)
    y = 100 * gaussian(x, len(x) / 2, len(x) / 40) + noise(len(x), 0) + 5 * x / len(x)
    assert flat(y, **options).max() > 98


@pytest.mark.parametrize("kind", ["gaps", "weights", "uneven", "repeated"])
def test_awkward_sampling_keeps_a_broad_peak_too(kind):
    rng, x = np.random.default_rng(0), np.arange(1200.0)
    x = {"uneven": rng.uniform(0, 1200, 1200), "repeated": x // 4 * 4}.get(kind, x)
    peak = 100 * gaussian(x, 600, 30)
    y = peak + 8 * np.sin(x / 300) + rng.normal(size=1200)
    if kind == "gaps":
        y[rng.random(1200) < 0.4], y[100:200] = np.nan, np.nan
    weights = rng.uniform(50, 400, 1200) if kind == "weights" else None
    output = BaselineDetrender().fit_transform(y[:, None], positions=x, weights=weights)
    assert np.nanstd(output[:, 0] - peak) < 1.3


@pytest.mark.parametrize(
    "options",
    [
        {"order": 0},
        {"standardize": False},
        {"lam_grid": 8.0 ** np.arange(9)},
    ],
    ids=str,
)
def test_it_means_the_ebic_where_it_has_no_evidence(options):
    X = make_peaks(800, random_state=1).y[:, None]
    auto, ebic = (
        BaselineDetrender(criterion=c, **options).fit(X) for c in ("auto", "ebic")
    )
    assert auto.lam_ == ebic.lam_


def test_the_ebic_gives_the_exact_trend_of_the_filter():
    X = make_peaks(800, random_state=1).y[:, None]
    X[400:] -= 9
    expected = QuantileTrendFilter(0.05).fit_transform(X)
    assert_array_equal(BaselineDetrender(criterion="ebic").fit(X).trend_, expected)


def test_the_search_shows_its_reasons():
    model = BaselineDetrender().fit(make_spectra(20, random_state=0).spectra)
    table = pd.DataFrame(model.selection_results_)
    (chosen,) = table[table["selected"]].itertuples()
    assert chosen.lam == model.lam_ and table["lam"].is_monotonic_increasing
    assert (
        chosen.criterion < 1.2 * table["criterion"].min() < table["criterion"].max() / 3
    )
    assert table["height"].iloc[0] < chosen.height / 2
    assert table["depth"].iloc[-1] > chosen.depth


def test_peak_width_is_a_floor_and_settles_an_ambiguous_fit():
    x = np.arange(1500)
    y = 30 * gaussian(x, 750, 90) + 90 * gaussian(x % 300, 100, 3) + noise(1500, 0)
    model = BaselineDetrender(peak_width=210)
    output = model.fit_transform(y[:, None])[:, 0]
    assert output[740:760].mean() > 29.5
    assert_allclose(output, y - quantile_trend_filter(y, 0.05, lam=model.lam_[0]).trend)


def test_an_ambiguous_fit_warns_once_and_names_the_setting():
    x = np.arange(1000)
    bands = {
        sd: 100 * gaussian(x, 500, sd) + noise(1000, 0) for sd in range(60, 260, 10)
    }
    with pytest.warns(UserWarning, match=r"equally plausible.*peak_width=\d") as caught:
        BaselineDetrender().fit(pd.DataFrame(bands))
    assert len(caught) == 1


def test_the_blank_spots_of_a_map_are_ignored():
    spectra, sparse = make_spectra(5, random_state=0).spectra, np.zeros((200, 500))
    sparse[1:6] = spectra
    assert BaselineDetrender().fit(sparse).lam_ == BaselineDetrender().fit(spectra).lam_
