import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_qtf.datasets import (
    _gaussian_peaks,
    _natural_spline,
    make_peaks,
    make_quantile_design,
    make_sensor_network,
    make_spectra,
)

# R: splines::ns(seq(0.5, 5) / 5, df = df) %*% sqrt(1:df)
R_SPLINES = {
    1: [0, 0.200445931434, 0.400891862869, 0.601337794303, 0.801783725737],
    2: [0, 0.049882620906, 0.268087375163, 0.766829018340, 1.433892794870],
    3: [0, 0.034983484017, 0.480106691880, 1.140451138537, 1.700413532138],
    4: [0, 0.129807606671, 0.890558196115, 1.427233245892, 1.968848408619],
    5: [0, 0.287104367518, 1.191512649584, 1.654454734500, 2.206898439990],
    12: [0, 1.398150842844, 2.232293608797, 2.826576635008, 3.444014969512],
}
NOISE_CDFS = {
    "gaussian": lambda e, x: stats.norm.cdf(e, scale=(1 + x**2) / 4),
    "beta": lambda e, x: stats.beta.cdf(e, 1, 11 - 10 * x),
    "mixed_normal": lambda e, x: (
        x * stats.norm.cdf(e, 1, 0.5) + (1 - x) * stats.norm.cdf(e, -1, 0.5)
    ),
}


@pytest.mark.parametrize("df", R_SPLINES)
def test_natural_spline_matches_r(df):
    coefficients = np.sqrt(np.arange(1, df + 1))
    assert_allclose(_natural_spline(5, coefficients), R_SPLINES[df], atol=1e-11)


def test_published_baseline_is_a_positive_combination_of_the_basis(shared):
    baseline = pd.read_csv(shared / "reference" / "gurobi_fit.csv")["baseline"]
    basis = np.column_stack([_natural_spline(1000, unit) for unit in np.eye(9)])
    coefficients = np.linalg.lstsq(basis, baseline, rcond=None)[0]
    assert_allclose(basis @ coefficients, baseline, atol=1e-10)
    assert coefficients.min() > 0


def test_truncated_peaks_equal_whole_densities():
    centers, areas, widths = np.array(
        [[0, 150, 160, 398], [20, 9, 25, 18], [2, 12, 5, 7]]
    )
    expected = stats.norm.pdf(np.arange(400)[:, None], centers, widths) @ areas
    assert_allclose(_gaussian_peaks(400, centers, areas, widths), expected, atol=1e-14)


def test_peaks_have_the_moments_of_the_design_in_linear_memory():
    n = 300_000
    tracemalloc.start()
    data = make_peaks(n, random_state=0)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 10 * 8 * n
    assert data.signal.mean() == pytest.approx(0.005 * 20, rel=0.08)
    assert data.baseline.mean() == pytest.approx(1, rel=0.06)
    assert np.std(data.y - data.baseline - data.signal) == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize("design", NOISE_CDFS)
def test_quantile_designs_follow_their_distributions(design):
    n = 4000
    data = make_quantile_design(design, n, random_state=0)
    x = (np.arange(1, n + 1)[:, None] - 0.5) / n
    wave = np.sin(2 * np.pi * x)
    levels = np.tile([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99], (n, 1))
    assert_allclose(NOISE_CDFS[design](data.quantiles - wave, x), levels, atol=1e-10)
    ranks = NOISE_CDFS[design](data.y[:, None] - wave, x).ravel()
    for half in np.split(ranks, 2):
        assert stats.kstest(half, "uniform").pvalue > 0.01


def test_sensors_share_plumes_but_not_drift():
    data = make_sensor_network(3000, n_sensors=4, missing=0.1, random_state=0)
    assert list(data.readings) == list("abcd")
    assert (np.diff(data.readings.index) == pd.Timedelta("1s")).all()
    assert data.readings.isna().sum().tolist() == [0, 300, 0, 0]
    assert np.ptp(np.flatnonzero(data.readings["b"].isna())) == 299
    detrended = data.readings - data.baseline
    assert (detrended - np.outer(data.signal, data.gain)).std().max() < 0.09
    assert detrended.corr().min().min() > 0.8 > data.readings.corr().min().min()


def test_removing_the_background_helps_a_linear_classifier():
    data = make_spectra(n_points=250, random_state=0)
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    raw, corrected = (
        cross_val_score(model, X, data.labels, cv=3).mean()
        for X in (data.spectra, data.spectra - data.baseline)
    )
    assert corrected > 0.9
    assert raw < corrected - 0.2


def test_spectra_are_balanced_and_add_up():
    data = make_spectra(31, n_points=80, n_classes=3, random_state=0)
    assert np.bincount(data.labels).tolist() == [11, 10, 10]
    assert data.spectra.shape == (31, len(data.positions)) == (31, 80)
    noise = data.spectra - data.baseline - data.signal
    assert noise.std() == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize("seeded", [int, np.random.default_rng, np.random.RandomState])
@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: make_peaks(2, random_state=seed).y,
        lambda seed: make_quantile_design("beta", 1, random_state=seed).y,
        lambda seed: make_sensor_network(1, n_sensors=1, random_state=seed).readings,
        lambda seed: make_spectra(2, n_points=2, random_state=seed).spectra,
    ],
)
def test_the_seed_decides_the_data_even_at_the_smallest_size(draw, seeded):
    assert_array_equal(draw(seeded(1)), draw(seeded(1)))
    assert not np.array_equal(draw(seeded(1)), draw(seeded(2)))


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: make_peaks(1), "n"),
        (lambda: make_peaks(10.5), "n"),
        (lambda: make_quantile_design("cauchy", 10), "design"),
        (lambda: make_quantile_design("beta", 10, quantiles=[0.5, 1]), "quantiles"),
        (lambda: make_sensor_network(missing=1), "missing"),
        (lambda: make_spectra(2, n_classes=3), "n_classes"),
    ],
)
def test_bad_arguments_are_named(call, name):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must"):
        call()
