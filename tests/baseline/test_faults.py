"""What `repair_faults` must leave alone, and what it must still find."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from sklearn_qtf._baseline.faults.repairs import repair_faults
from sklearn_qtf._solver import Problem

seeds = pytest.mark.parametrize("seed", range(5))
N = 1200
X = np.arange(float(N))


def noise(seed):
    return np.random.default_rng(seed).normal(size=N)


def bands(centres, width):
    return np.exp(-0.5 * ((X[:, None] - np.array(centres)) / width) ** 2).sum(axis=1)


def boxes(starts, width):
    return sum((start <= X) & (start + width > X) for start in starts)


def repaired(y, x=None, quantile=0.05):
    problem = Problem(y, np.array([quantile]), np.ones(1), 2, x=x)
    return repair_faults(problem, 0, None, True)


def kinds(y, x=None):
    return sorted(repair.kind for repair in repaired(y, x).repairs)


def kinds_with_gaps(y, gone, as_nan):
    return kinds(np.where(gone, np.nan, y)) if as_nan else kinds(y[~gone], X[~gone])


@pytest.mark.parametrize("as_nan", [True, False])
@pytest.mark.parametrize("length", [3, 20, 150, 750])
@pytest.mark.parametrize("drift", ["slope", "steep", "curve", "walk"])
def test_a_gap_in_a_drift_is_no_fault(drift, length, as_nan):
    for seed in range(20):
        y = {
            "slope": 0.05 * X,
            "steep": 2 * X,
            "curve": 200 * np.sin(X / 90 + seed),
            "walk": 2 * noise(seed + 100).cumsum(),
        }[drift]
        gone = boxes([200 + 5 * seed, 1100], min(length, 60)) | boxes([250], length)
        assert not kinds_with_gaps(y + noise(seed), gone > 0, as_nan)


@seeds
def test_fill_codes_on_a_slope_are_no_step(seed):
    y = np.where(boxes([400], 300), -999, 0.05 * X + noise(seed))
    assert kinds(y) == ["dropout"]


@seeds
@pytest.mark.parametrize("as_nan", [True, False])
@pytest.mark.parametrize("size", [-40, 40])
def test_a_large_offset_across_a_short_gap_is_a_step(size, as_nan, seed):
    y = 0.05 * X + size * (X > 610) + noise(seed)
    assert kinds_with_gaps(y, boxes([600], 25) > 0, as_nan) == ["step"]


@seeds
@pytest.mark.parametrize("shape", ["narrow", "crowded", "pulses", "smoothed noise"])
def test_ordinary_signals_are_left_alone(shape, seed):
    centres = np.random.default_rng(seed).uniform(0, N, 60)
    beats = np.arange(50, N, 110)
    y = {
        "narrow": 500 * bands(centres[:15], 1.3),
        "crowded": 300 * bands(400 + centres[:14] / 5, 4),
        "pulses": 200 * bands(beats, 3) - 60 * bands(beats + 12, 4),
        "smoothed noise": 30 * gaussian_filter1d(noise(seed + 100), 1.5),
    }[shape]
    assert not kinds(y + 0.01 * X + noise(seed))


@seeds
@pytest.mark.parametrize("centres", [[500], [300, 800], range(100, N, 170)])
def test_smooth_dips_without_peaks_stay(centres, seed):
    assert not kinds(0.02 * X - 80 * bands(centres, 5) + noise(seed))


@seeds
@pytest.mark.parametrize(
    "expected", [[], ["step"], ["flat top"], ["dropout"], ["dropout", "dropout"]]
)
def test_cropping_and_binning_change_nothing(expected, seed):
    fault = {
        "": 0,
        "step": 30 * (X > 700),
        "flat top": 40 * boxes([651], 100),
        "dropout": -40 * boxes([700], 21),
        "dropoutdropout": 50 * bands([720], 5) - 60 * bands([700, 740], 4),
    }["".join(expected)]
    y = 150 * bands([250, 400, 1000], 4) + 0.005 * X + fault + noise(seed)
    binned = [y.reshape(-1, size).mean(axis=1) for size in (2, 3)]
    for one in y, y[25:], y[:-120], y[::-1], *binned:
        assert kinds(one) == expected


@seeds
@pytest.mark.parametrize("sign", [1, -1])
def test_several_pits_without_peaks_may_be_the_signal(sign, seed):
    def dips(y):
        y = y + 5 * np.sin(X / 200) + noise(seed)
        result = repaired(sign * y, quantile=0.5 - 0.45 * sign)
        assert {repair.kind for repair in result.repairs} == {"dropout"}
        return result.dips

    starts = [200, 500, 800]
    assert dips(-40 * boxes(starts, 8))
    assert not dips(-40 * boxes(starts[:2], 8))
    assert not dips(-40 * boxes(starts, 1))
    assert not dips(-40 * boxes(starts, 8) + 30 * bands([1000], 6))
    assert not repaired(np.where(boxes(starts, 8), -999, noise(seed))).dips


@pytest.mark.parametrize("n", [24, 30, 45])
def test_short_ragged_records_raise_nothing(n):
    rng = np.random.default_rng(n)
    for _ in range(100):
        levels = 50 * rng.normal(size=n)[np.cumsum(rng.random(n) < 0.15) % n]
        x = np.cumsum(rng.choice([1.0, 1.0, 1.0, 0.1, 9.0], n))
        assert repaired(levels + rng.normal(size=n), x).problem.observed.any()
