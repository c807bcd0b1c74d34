"""Published results and real measurements. These skip without the reference data."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import peak_widths

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    WindowedQuantileTrendFilter,
    quantile_trend_filter,
)
from sklearn_qtf.io import read_series
from sklearn_qtf.metrics import ebic

QUANTILES = [0.01, 0.05, 0.1]
LAM = 1000 ** np.array([0.8, 1.0, 1.1])


@pytest.fixture(scope="module")
def gurobi(shared):
    return pd.read_csv(shared / "reference" / "gurobi_fit.csv")


@pytest.fixture(scope="module")
def day(shared):
    return pd.read_csv(shared / "data/spod_day.csv.gz", index_col=0, parse_dates=True)


@pytest.mark.parametrize("solver", ["interior-point", "osqp"])
def test_the_authors_fit(gurobi, solver):
    result = quantile_trend_filter(gurobi["y"], QUANTILES, lam=LAM, solver=solver)
    assert abs(result.trend - gurobi.filter(like="trend").to_numpy()).max().max() < 1e-6
    assert result.n_knots.tolist() == [9, 10, 10]
    assert result.objective == pytest.approx(94.2003958, rel=1e-8)


def test_the_authors_path(gurobi, shared):
    path = pd.read_csv(shared / "reference" / "gurobi_path.csv")
    model = QuantileTrendFilter(QUANTILES, lam_grid=path["lam"], standardize=False)
    results = model.fit(gurobi[["y"]]).selection_results_
    knots = path.filter(like="knots").to_numpy().T.ravel()
    same = results["n_knots"] == knots
    assert same.sum() >= 44
    published = path.filter(like="ebic").to_numpy().T.ravel()
    np.testing.assert_allclose(results["criterion"][same], published[same], rtol=1e-6)
    np.testing.assert_allclose(model.lam_[0], LAM)
    fit = quantile_trend_filter(gurobi["y"], QUANTILES, lam=1000)
    value = ebic(gurobi["y"], fit.trend[0.05], quantile=0.05, n_knots=10)
    assert value == pytest.approx(path["ebic_0.05"][10], rel=1e-7)


@pytest.mark.parametrize("lam", [1e6, 1e8, 1e10])
def test_knots_of_a_sensor_are_steady(day, lam):
    runs = [(1, None), (1e-9, None), (3.7, None), (1, 1e-10)]
    fits = [quantile_trend_filter(day["a"] * c, 0.05, lam=lam, tol=t) for c, t in runs]
    assert np.ptp([fit.n_knots for fit in fits]) <= max(1, 0.02 * fits[0].n_knots[0])


def test_the_sensors_agree_after_default_detrending(day):
    detrended = BaselineDetrender().set_output(transform="pandas").fit_transform(day)
    rho = detrended.corr("spearman")
    assert rho["a"]["b"] >= 0.37 and rho["a"]["c"] >= 0.74 and rho["b"]["c"] >= 0.43
    pd.testing.assert_frame_equal(detrended.isna(), day.isna())


def test_windows_match_the_whole_day(day):
    settings = {"quantile": 0.05, "lam": np.exp(12.5)}
    whole = QuantileTrendFilter(**settings).fit(day)
    parts = WindowedQuantileTrendFilter(window_size="4h", **settings).fit(day)
    noise = day.diff().std().to_numpy() / np.sqrt(2)
    assert len(parts.windows_) > 5 and parts.dual_gap_ <= 1e-3
    assert (
        np.sqrt(np.mean((parts.trend_ - whole.trend_) ** 2, 0)) < 0.05 * noise
    ).all()
    np.testing.assert_allclose(parts.n_knots_, whole.n_knots_, rtol=0.1)


def test_peak_width_spares_the_broad_chromatogram_peak(shared):
    X = read_series(shared / "data/instruments/chrom_waters_cr_endings.arw")
    y = X.iloc[:, 0].to_numpy()
    width = peak_widths(y, [y.argmax()])[0][0] * np.median(np.diff(X.index))
    assert BaselineDetrender(peak_width=width).fit_transform(X).max() > 0.98 * y.max()
