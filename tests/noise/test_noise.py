"""The model of the noise, and the recentring and the events that rest on it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d
from scipy.signal import lfilter

from sklearn_qtf import BaselineDetrender, SignalDetector, detrend
from sklearn_qtf._noise import hold_length, loops, measure_noise

seeds = pytest.mark.parametrize("seed", range(3))
any_seed = given(st.integers(0, 10**6))
few = settings(max_examples=12)


def white(n, seed):
    return np.random.default_rng(seed).normal(size=n)


def slow(n, length, seed):
    values = gaussian_filter1d(white(n, [seed, length]), length)
    return values / values.std()


def peaks(n, centres, width, heights):
    offsets = (np.arange(n)[:, None] - np.asarray(centres)) / width
    return np.exp(-4 * np.log(2) * offsets**2) @ np.broadcast_to(heights, len(centres))


def flat(y, **options):
    with warnings.catch_warnings(action="ignore"):  # a toss-up is no concern here
        return detrend(y, recenter=True, **options)


def flags(y):
    return SignalDetector(rule="noise").fit_predict(y[:, None])[:, 0]


def events(y, **options):
    detector = SignalDetector(rule="noise").fit(y[:, None])
    return detector.events(y[:, None], split=True, **options)


def cluster(seed, n=1200):
    """Overlapping peaks of very unlike sizes, and a drift."""
    rng = np.random.default_rng(seed)
    shapes = rng.uniform([0.1, 10, 2], [0.9, 200, 4.7], (6, 3))
    signal = sum(peaks(n, [n * at], width, 10**size) for at, width, size in shapes)
    return signal + rng.uniform(0, 0.1) * np.arange(n) + white(n, seed)


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=40), st.floats(0, 1))
def test_the_selected_quantile_is_that_of_the_sorted_values(values, share):
    expected = sorted(values)[int(share * (len(values) - 1) + 0.5)]
    assert loops.quantile(np.array(values, float), share) == expected


@given(st.integers(1, 60), st.integers(0, 70))
def test_the_moving_mean_is_a_convolution(n, half):
    y = white(n, n)
    expected = np.convolve(y, np.ones(2 * half + 1))[half : half + n] / (2 * half + 1)
    assert_allclose(loops.moving_mean(y, half), expected, atol=1e-12)


@given(st.integers(1, 30), st.integers(0, 200))
def test_blocks_are_stretched_by_linear_interpolation(count, extra):
    values, n = white(count, extra), count + extra
    middles = (np.arange(count) + 0.5) * n / count - 0.5
    expected = np.interp(np.arange(n), middles, values)
    assert_allclose(
        loops.stretched(values, n), expected, atol=np.ptp(values) * count / n
    )


@seeds
@pytest.mark.parametrize("memory", [0, 0.8])
@pytest.mark.parametrize("offset", [0, 1.645])
def test_the_model_finds_a_known_noise_among_peaks(offset, memory, seed):
    sd = np.geomspace(1, 4, 8000)
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], white(8000, seed))
    signal = peaks(8000, np.arange(200, 8000, 400), 40, 500)
    found = measure_noise(sd * (offset + noise) + signal)
    assert_allclose(found.sd, sd, rtol=0.2)
    assert_allclose(found.centre / sd, offset, atol=0.5)
    assert not found.quiet[signal > 20].any()
    assert found.quiet[signal < 0.01].mean() > 0.9
    half, share = found.scales[1]
    lags = np.arange(-2 * half, 2 * half + 1)
    variance = (2 * half + 1 - abs(lags)) @ memory ** abs(lags) / (2 * half + 1) ** 2
    assert share == pytest.approx(np.sqrt(variance), rel=0.15)


@few
@any_seed
def test_the_recentred_baseline_never_lies_far_outside_the_readings(seed):
    y = cluster(seed)
    baseline = y - flat(y)
    assert (baseline < maximum_filter1d(y, 41) + 5 + 0.01 * np.ptp(y)).all()
    assert (baseline > minimum_filter1d(y, 2 * len(y)) - 5 - 0.01 * np.ptp(y)).all()


@few
@any_seed
def test_an_upward_event_has_a_positive_area(seed):
    found = events(flat(cluster(seed)))
    assert len(found) and (found[["height", "area"]] > 0).all(axis=None)


@settings(max_examples=4)
@any_seed
def test_less_noise_never_gives_more_events(seed):
    signal = peaks(2000, [500, 1100, 1500], 25, [80, 40, 60])
    signal += 30 * np.sin(np.arange(2000) / 250 + seed)
    counts = [
        len(events(flat(signal + sd * white(2000, seed)))) for sd in (1, 0.03, 1e-3)
    ]
    assert counts == [3, 3, 3]


@few
@given(st.integers(0, 10**6), st.sampled_from([47, 48, 143, 431, 639, 640, 1295]))
def test_one_reading_more_changes_little(seed, n):
    y = white(n + 1, seed) + 30 * (abs(np.arange(n + 1) - 25) < 15)
    detector = SignalDetector(rule="noise").fit(white(2000, 0)[:, None])
    shorter, longer = (detector.predict(one[:, None])[:n] for one in (y[:n], y))
    assert shorter.sum() >= 29 and (shorter != longer).sum() <= 1


@seeds
def test_dense_turbulent_plumes_are_not_taken_for_noise(seed):
    busy = (slow(9000, 80, seed) + 0.6).clip(0, 1)
    plumes = 80 * busy * np.exp(0.7 * slow(9000, 2, seed))
    output = flat(500 + np.arange(9000) / 700 + plumes + white(9000, seed))
    assert abs(np.median(output[plumes == 0])) < 0.5
    assert flags(output)[plumes > 50].mean() > 0.98
    assert flags(output)[plumes == 0].mean() < 0.005


@seeds
def test_a_wandering_background_raises_few_flags(seed):
    plumes = peaks(9000, np.arange(500, 9000, 1000), 5, 900)
    y = 4 * slow(9000, 25, seed) + plumes + white(9000, seed)
    assert flags(flat(y))[plumes < 1].mean() < 0.01
    assert flags(flat(y))[plumes > 50].all()


@seeds
@pytest.mark.parametrize("hold", [10, 60])
def test_a_hold_counts_as_one_reading(hold, seed):
    n = 160 * hold
    plumes = peaks(n, n * np.array([0.2, 0.5, 0.7]), 1.5 * hold, 40)
    held = np.repeat(white(160, seed), hold)
    y = (3 + np.where(plumes > 1, plumes + white(n, seed), held)).round(1)
    model = BaselineDetrender(recenter=True)
    output = model.fit_transform(y[:, None])[:, 0]
    assert hold_length(y) == hold_length(output) == hold
    assert model.repairs_.empty
    assert_allclose(y - output, 3, atol=0.7)
    assert len(events(output)) == 3


@pytest.mark.parametrize("sd", [0.15, 0.3, 1])
def test_rounded_readings_that_flicker_are_no_holds(sd):
    assert (
        hold_length((np.sin(np.arange(5000) / 900) + sd * white(5000, 0)).round()) == 1
    )


@seeds
@pytest.mark.parametrize("stall", ["stuck", "filled in"])
def test_a_stretch_without_noise_does_not_lower_the_threshold_beside_it(stall, seed):
    y = white(5000, seed) + peaks(5000, [1000, 4000], 15, 20)
    y[2000:2900] = np.linspace(0, 0.3 * (stall != "stuck"), 900)
    assert_allclose(events(y)["peak_position"], [1000, 4000], atol=5)


@seeds
@pytest.mark.parametrize(("width", "spacing"), [(24, 52), (1.5, 4.5)])
def test_every_peak_of_a_crowded_run_is_found_with_its_area(width, spacing, seed):
    n, centres = int(19 * spacing), spacing * np.arange(2, 18)
    signal = peaks(n, centres, width, 800)
    found = events(flat(signal + white(n, seed)))
    assert_allclose(found["peak_position"], centres, atol=1)
    assert_allclose(found["area"], signal.sum() / 16, rtol=0.05)


def test_fused_peaks_are_listed_among_the_repairs():
    y = peaks(1000, 52 * np.arange(2, 18), 24, 800) + white(1000, 0)
    model = BaselineDetrender().fit(y[:, None])
    assert "fused peaks" in set(model.repairs_["kind"])
    assert abs(model.trend_).max() < 25  # the valleys are at 62


@seeds
def test_a_negative_solvent_peak_does_not_spoil_the_areas(seed):
    signal = peaks(3000, [1200, 1700], 30, [900, 150])
    dips = peaks(3000, [700, 2300], 45, [-15000, -200])
    found = events(flat(signal + dips + white(3000, seed), lam=1e7))
    assert_allclose(found["area"], 30 * 1.0645 * np.array([900, 150]), rtol=0.03)


@seeds
def test_peaks_too_low_for_one_reading_are_found_in_many(seed):
    y = peaks(4000, [700, 2000, 3100], 50, 3) + white(4000, seed)
    assert_allclose(events(flat(y))["peak_position"], [700, 2000, 3100], atol=30)


def test_trace_peaks_are_found_beside_a_solvent():
    y = peaks(4000, [300, 1500, 2500, 3300], 20, [1e6, 15, 15, 15]) + white(4000, 0)
    assert len(events(flat(y))) == 4


@seeds
def test_a_weak_scan_does_not_part_a_peak(seed):
    y = peaks(1000, [500], 40, 4000)
    y[[480, 503, 521]] *= 0.4
    assert len(events(y + white(1000, seed))) == 1


def test_an_event_stays_whole_where_sampling_slows():
    x = np.r_[0:900, 900:2000:15]
    y = peaks(2000, [400, 1400], 80, 50)[x] + white(len(x), 0)
    found = events(flat(pd.Series(y, x)).to_numpy(), positions=x)
    assert_allclose(found["area"], 50 * 80 * 1.0645, rtol=0.05)


def test_gaps_that_recur_at_a_fixed_stride_leave_the_trend_finite():
    y = np.where(np.arange(10000) % 3 == 1, white(10000, 0), np.nan)
    assert_allclose(BaselineDetrender(0.5, lam=1e9).fit(y[:, None]).trend_, 0, atol=0.2)
