"""The default baseline keeps a peak, or else warns with advice that works."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_qtf import BaselineDetrender, detrend, find_events

seeds = pytest.mark.parametrize("seed", range(3))
X = np.arange(2400.0)


def noise(seed):
    return np.random.default_rng(seed).normal(size=len(X))


def gauss(centre, width, height):
    return height * np.exp(-4 * np.log(2) * ((X - centre) / width) ** 2)


def sudden(start, decay, height):
    return height * (start <= X) * np.exp(-abs(X - start) / decay)


@seeds
@pytest.mark.parametrize("decay", [60, 120, 250])
@pytest.mark.parametrize("way", [1, -1])
def test_what_rises_at_once_and_comes_back_is_signal(way, decay, seed):
    plume = sudden(600, decay, 60)
    y = (X / 200 + plume + noise(seed))[::way, None]
    model = BaselineDetrender(recenter=True)
    assert model.fit_transform(y).sum() == pytest.approx(plume.sum(), rel=0.2)
    assert "step" not in set(model.repairs_["kind"])


@seeds
@pytest.mark.filterwarnings("ignore:.*looks like peaks")
def test_flares_above_an_upper_baseline_are_no_steps(seed):
    y = sudden(500, 40, 80) + sudden(1500, 150, 50) + noise(seed)
    assert "step" not in set(BaselineDetrender(0.95).fit(y[:, None]).repairs_["kind"])


@seeds
def test_a_reset_of_a_falling_drift_is_still_a_step(seed):
    y = -(X % 800) / 15 + noise(seed)
    steps = BaselineDetrender().fit(y[:, None]).repairs_.query("kind == 'step'")
    assert steps["end"].tolist() == [800, 1600]


@seeds
@pytest.mark.parametrize("quantile", [0.05, 0.95])
def test_a_plateau_that_is_taken_for_drift_is_warned_of_with_a_cure(quantile, seed):
    sign = np.sign(0.5 - quantile)
    plume = (
        50 * np.tanh((X - 1000).clip(0, 300) / 25) * np.exp(-(X - 1300).clip(0) / 40)
    )
    y = 4 * np.sin(X / 130) + plume + gauss(400, 8, 40) + noise(seed)
    y = pd.Series(sign * y, pd.to_datetime(X, unit="m"))
    with pytest.warns(UserWarning, match="peak_width=") as heard:
        detrend(y, quantile=quantile)
    (width,) = re.findall(r"peak_width='(.*)'", str(heard[0].message))
    kept = sign * detrend(y, quantile=quantile, peak_width=width).to_numpy()
    assert kept[1100:1300].mean() > 0.8 * 50


@seeds
@pytest.mark.parametrize("criterion", ["auto", "ebic"])
def test_peak_width_stays_a_floor_under_any_stiffness(criterion, seed):
    y = X / 100 + gauss(1200, 150, 40) + noise(seed)
    flat = detrend(y, peak_width=150, stiffness=1e-3, criterion=criterion)
    assert flat[1190:1210].mean() > 38


@seeds
@pytest.mark.parametrize("recenter", [False, True])
def test_the_median_treats_a_signal_and_its_mirror_alike(recenter, seed):
    peaks = gauss(500, 50, 90) + gauss(620, 40, 60) - gauss(1500, 30, 70)
    y = 30 * np.sin(X / 400 + seed) + peaks + noise(seed)
    flat = detrend(y, quantile=0.5, recenter=recenter)
    assert_allclose(detrend(-y, quantile=0.5, recenter=recenter), -flat, atol=1e-4)
    assert abs(flat - peaks - noise(seed)).max() < (1.5 if recenter else 5)


@seeds
def test_a_solvent_dip_deeper_than_the_peaks_is_passed_over(seed):
    dips = gauss(600, 30, -15000) + gauss(1900, 30, -200)
    found = find_events(
        gauss(1000, 25, 1500) + gauss(1400, 25, 150) + dips + noise(seed)
    )
    assert_allclose(found["area"], 25 * 1.0645 * np.array([1500, 150]), rtol=0.03)


def test_readings_that_come_in_equal_pairs_hide_no_valley():
    y = gauss(1000, 16, 2000) + gauss(1026, 16, 800) + noise(0)
    assert len(find_events(np.repeat(y[::2], 2))) == 2
