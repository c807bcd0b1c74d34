"""Peaks of both signs, and the table of peaks: splits, widths and areas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter

from sklearn_qtf import BaselineDetrender, SignalDetector, detrend
from sklearn_qtf._cli import main

seeds = pytest.mark.parametrize("seed", range(3))
rules = pytest.mark.parametrize("rule", ["quantile", "noise", "mad", "std", "absolute"])
X = np.arange(2000.0)


def noise(seed, memory=0.0):
    white = np.random.default_rng(seed).normal(size=len(X))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)


def gauss(centre, width):
    return np.exp(-4 * np.log(2) * ((X - centre) / width) ** 2)


def tailing(centre, width):
    peak = lfilter([1], [1, -np.exp(-1.7 / width)], gauss(centre, width))
    return peak / peak.max()


def box(start, width):
    return 1.0 * ((start <= X) & (start + width > X))


def events(y, threshold=None, rule="noise", direction="up", **options):
    y = np.array(y, float)[:, None]
    detector = SignalDetector(threshold, rule=rule, direction=direction)
    return detector.fit(y).events(y, **options)


@seeds
def test_peaks_of_both_signs_are_events_with_their_signs(seed):
    centres, signs = np.arange(100, 2000, 200), (-1) ** np.arange(10)
    peaks = 100 / (1 + ((X[:, None] - centres) / 4) ** 2) @ signs
    flat = detrend(20 * np.sin(X / 350) + peaks + noise(seed), quantile=0.5)
    found = events(flat, direction="both")
    assert_allclose(found["peak_position"], centres, atol=1)
    assert_allclose(found["height"], 100 * signs, rtol=0.05)
    assert_array_equal(np.sign(found["area"]), signs)
    assert_allclose(found["width"], 8, rtol=0.1)


@rules
def test_down_is_the_mirror_of_up(rule):
    y = (30 * gauss(500, 20) - 20 * gauss(900, 20) + noise(0))[:, None]
    up = SignalDetector(rule=rule).fit(y)
    down = SignalDetector(rule=rule, direction="down").fit(-y)
    assert_array_equal(down.threshold_, -up.threshold_)
    assert_array_equal(down.predict(-y), up.predict(y))
    expected = up.events(y, split=True)
    expected[["height", "area"]] *= -1
    assert_frame_equal(down.events(-y, split=True), expected)


@rules
def test_both_flags_either_side_in_each_group(rule):
    y = 30 * gauss(500, 9) - 30 * gauss(900, 9) + noise(0)
    table, ids = np.r_[np.c_[y, 2 * y], np.c_[3 * y, 4 * y]], np.repeat([1, 2], len(X))
    detector = SignalDetector(rule=rule, direction="both").fit(table, groups=ids)
    flags = pickle.loads(pickle.dumps(detector)).predict(table, groups=ids)
    assert flags[[500, 900, 2500, 2900]].all()
    assert (detector.lower_threshold_ < 0).all() and (detector.threshold_ > 0).all()
    if rule == "quantile":
        assert_allclose(flags.reshape(2, -1, 2).mean(axis=1), 0.05)


@seeds
@pytest.mark.parametrize("width", [10, 150])
@pytest.mark.parametrize("direction", ["up", "both"])
def test_deep_dips_do_not_hide_a_small_peak(direction, width, seed):
    dips = -2000 * (gauss(600, width) + gauss(1300, width))
    found = events(dips + 10 * gauss(950, 10) + noise(seed), direction=direction)
    assert_allclose(found.query("height > 0")["peak_position"], [950], atol=5)
    assert len(found) == (3 if direction == "both" else 1)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_noise_has_no_events_of_either_sign(memory):
    assert all(events(noise(s, memory), direction="both").empty for s in range(4))


@seeds
@pytest.mark.parametrize("recenter", [False, True])
@pytest.mark.parametrize(
    "signal",
    [
        -box(900, 6),
        -box(900, 60),
        -box(700, 400),
        -box(500, 100) - box(800, 100) - box(1100, 100),
        box(500, 100) - box(800, 100) + box(1100, 100),
        gauss(500, 20) - gauss(1100, 20),
    ],
    ids=["narrow", "wide", "very wide", "train", "alternating", "smooth"],
)
def test_a_dip_keeps_its_depth_at_the_median(signal, recenter, seed):
    y = 5 * np.sin(X / 600) + 40 * signal + noise(seed)
    model = BaselineDetrender(0.5, recenter=recenter)
    flat = model.fit_transform(y[:, None])[:, 0]
    assert not {"dropout", "step"} & set(model.repairs_["kind"])
    dips = signal < -0.1
    assert flat[dips].sum() == pytest.approx(40 * signal[dips].sum(), 0.05)


@pytest.mark.parametrize("code", [-9999, 9.97e36])
def test_faults_are_still_repaired_at_the_median(code):
    y = 30 * (X >= 1500) - 40 * box(900, 60) + noise(0)
    y[300:340] = code
    repairs = BaselineDetrender(0.5).fit(y[:, None]).repairs_.sort_values("start")
    assert repairs[["kind", "start", "end"]].to_numpy().tolist() == [
        ["dropout", 300, 339],
        ["flat top", 900, 959],
        ["step", 1499, 1500],
    ]


@seeds
@pytest.mark.parametrize("sign", [1, -1])
def test_fused_peaks_are_parted(sign, seed):
    peaks = np.array(
        [500 * gauss(800, 40), 300 * gauss(860, 40), 250 * gauss(1400, 40)]
    )
    y = sign * (10 + X / 80 + peaks.sum(axis=0) + noise(seed))
    flat = detrend(y, quantile=0.5 - 0.45 * sign, recenter=True)
    whole, parted = (events(flat, direction="both", split=s) for s in (False, True))
    assert len(whole) == 2
    assert_allclose(parted["area"], sign * peaks.sum(axis=1), rtol=0.05)
    assert_allclose(parted["width"], 40, rtol=0.05)
    assert parted["area"].sum() == pytest.approx(whole["area"].sum())
    assert parted["start"][1] == parted["end"][0] + 1


@seeds
def test_a_valley_too_shallow_for_one_reading_is_found_in_many(seed):
    y = 20 * (gauss(900, 80) + gauss(1005, 80)) + noise(seed)
    assert_allclose(events(y, split=True)["peak_position"], [900, 1005], atol=25)


@pytest.mark.parametrize(
    "shape", [gauss(1000, 300), box(800, 400)], ids=["round", "flat"]
)
@pytest.mark.parametrize("kind", ["white", "memory", "counts", "rounded", "none"])
def test_noise_never_splits_a_broad_peak(kind, shape):
    for seed in range(5):
        y = {
            "white": 30 * shape + noise(seed),
            "memory": 30 * shape + noise(seed, 0.9),
            "counts": np.random.default_rng(seed).poisson(3 + 3000 * shape) - 3,
            "rounded": (30 * shape + 0.2 * noise(seed)).round(),
            "none": 30 * shape,
        }[kind]
        assert_frame_equal(events(y, split=True), events(y))


@pytest.mark.parametrize(
    ("y", "widths"),
    [
        ([0, 8, 0], [1]),
        ([0, 4, 8, 6, 2, 0], [2.5]),
        ([8, 6, 2, 0], [3]),
        ([0, 4, 8, np.nan, 0], [2]),
        ([0, 0, 8, 7, 8, 0, 0], [1, 1]),
        ([0, 0, 8, 7, 8, 7, 8, 0, 0], [1, np.nan, 1]),
        ([8], [np.nan]),
    ],
)
def test_widths_by_hand(y, widths):
    assert_allclose(events(y, 1, "absolute", split=True)["width"], widths)


def test_a_width_reaches_below_the_threshold_and_is_in_seconds():
    times = pd.date_range("2024", periods=len(X), freq="min")
    found = events(8 * gauss(700, 30), 7, "absolute", positions=times[::-1])
    assert_allclose(found["width"], [1800], rtol=1e-3)


def test_noise_does_not_narrow_a_broad_peak():
    found = [events(25 * gauss(1000, 150) + noise(seed)) for seed in range(4)]
    assert_allclose(pd.concat(found)["width"], 150, rtol=0.05)


def test_noise_does_not_swell_the_area_of_a_spike():
    spikes = 10.0 * (X % 25 == 12)
    found = pd.concat([events(spikes + noise(seed)) for seed in range(4)])
    assert found["area"].mean() == pytest.approx(10, abs=0.4)


@seeds
@pytest.mark.parametrize("shape", [gauss, tailing])
@pytest.mark.parametrize("tall", [300, 5000])
def test_a_small_peak_beside_large_ones_keeps_its_area(tall, shape, seed):
    small = 30 * shape(1000, 25)
    large = tall * sum(shape(centre, 25) for centre in (300, 810, 1150, 1600))
    y = 40 * np.sin(X / 700) + small + large + noise(seed)
    found = events(detrend(y, recenter=True), split=True)
    assert len(found) == 5
    assert found["area"][2] == pytest.approx(small.sum(), 0.05)


@seeds
def test_tall_narrow_peaks_do_not_hide_one_between_them(seed):
    tall = 1e4 * (gauss(955, 8) + gauss(1045, 8))
    found = events(tall + 40 * gauss(1000, 8) + noise(seed))
    assert_allclose(found["peak_position"], [955, 1000, 1045], atol=1)


@seeds
def test_an_undershoot_does_not_pull_the_centre_down(seed):
    signal = 400 * gauss(700, 12) - 300 * gauss(670, 8)
    flat = detrend(signal + noise(seed), lam=1e6, recenter=True)
    assert abs(flat - signal - noise(seed)).max() < 0.5


def test_a_detector_pickled_before_directions_finds_peaks_as_now():
    y = (10 * gauss(700, 30) + noise(0))[:, None]
    state = SignalDetector(rule="noise").fit(y).__getstate__()
    del state["direction"]
    old = SignalDetector.__new__(SignalDetector)
    old.__setstate__(state | {"_rule": ("noise", 5.0)})
    assert_frame_equal(pickle.loads(pickle.dumps(old)).events(y), events(y[:, 0]))
    assert old.direction == "up"


def test_bad_options_are_named():
    with pytest.raises(ValueError, match=r"^direction"):
        events([1], direction="sideways")
    with pytest.raises(ValueError, match="For dips below -3, pass 3"):
        events([1], -3, "absolute", "down")
    with pytest.raises((TypeError, ValueError), match=r"^split"):
        events([1], split="yes")


@pytest.mark.parametrize(
    ("flags", "signs"),
    [
        ("", [1, -1]),
        ("--split", [1, 1, -1]),
        ("--direction down", [-1]),
    ],
)
def test_the_command_line_lists_both_signs_at_the_median(flags, signs, tmp_path):
    y = 90 * (gauss(500, 20) + gauss(530, 20) - gauss(1400, 20)) + noise(0)
    source, flat, table = (str(tmp_path / f"{name}.csv") for name in "abc")
    pd.DataFrame({"x": X, "y": y}).to_csv(source, index=False)
    options = ["--quantile", "0.5", "--events", table, *flags.split()]
    assert main(["detrend", source, "-o", flat, *options]) == 0
    assert_array_equal(np.sign(pd.read_csv(table)["area"]), signs)
