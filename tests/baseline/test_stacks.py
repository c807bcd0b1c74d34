"""A stack is judged once, as a whole, and then every row is treated alike."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_qtf import BaselineDetrender, detrend, quantile_trend_filter
from sklearn_qtf.datasets import make_spectra

X = make_spectra(120, random_state=0).spectra
x = np.arange(600.0)


def bands(centres, width):
    return np.exp2(-((2 * (x - np.asarray(centres)[:, None]) / width) ** 2))


def mixtures(n, seed):
    """Return bands, smooth backgrounds, and noise."""
    rng = np.random.default_rng(seed)
    peaks = rng.uniform(20, 80, (n, 4)) @ bands([150, 230, 420, 520], 14)
    decay = rng.uniform(300, 900, (n, 1)) * np.exp(-x / rng.uniform(400, 900, (n, 1)))
    return peaks, decay, rng.normal(size=(n, 600))


@pytest.mark.parametrize("options", [{}, {"criterion": "ebic"}, {"robust": True}])
def test_the_order_of_the_rows_does_not_matter(options):
    order, rows = np.random.default_rng(0).permutation(40), X[:40]
    assert_array_equal(detrend(rows[order], **options), detrend(rows, **options)[order])


def test_rows_of_one_spread_are_still_sampled_alike():
    rows = np.array([np.roll(X[0, :250], 7 * k) for k in range(35)]).round(1)
    fits = [BaselineDetrender(criterion="ebic").fit(one) for one in (rows, rows[::-1])]
    assert_array_equal(*(one.selection_results_["criterion"] for one in fits))


def test_halves_agree_and_odd_rows_are_ignored():
    spoiled = X.copy()
    spoiled[:2], spoiled[2], spoiled[3, ::9], spoiled[4] = 0, 1e4 * X[2], 1e30, np.nan
    spoiled[5] = np.minimum(X[5], np.median(X[5]))
    with pytest.warns(UserWarning, match="Row 4 of X: no readings"):
        fits = [BaselineDetrender().fit(one) for one in (X[:60], X[60:], spoiled)]
    lams = np.ravel([one.lam_ for one in fits])
    assert lams.max() <= 4 * lams.min() and len({one.order_[0] for one in fits}) == 1


def test_a_rows_own_fault_is_repaired_only_when_asked():
    rows = sum(mixtures(30, 0))
    rows[7, 330:] += 40
    model = BaselineDetrender().fit(rows)
    assert model.repairs(rows).empty
    exact = quantile_trend_filter(
        rows[7], 0.05, lam=model.lam_[0], order=model.order_[0]
    )
    assert_array_equal(model.baseline(rows)[7], exact.trend)
    found = BaselineDetrender(robust=True).fit(rows).repairs(rows)
    assert found.to_numpy().tolist() == [[7, "step", 329, 330]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("falling", [False, True])
def test_a_splice_is_stepped_over_in_every_row(falling, seed):
    peaks, decay, noise = mixtures(40, seed)
    sizes = np.random.default_rng(seed).normal(0, 25, (40, 1))
    rows, positions = peaks + decay + noise + sizes * (x >= 330), -x if falling else x
    model = BaselineDetrender().fit(rows, positions=positions)
    assert model.repairs(rows)["kind"].tolist() == ["step"] * 40
    for twin in model, pickle.loads(pickle.dumps(model)):
        assert abs(twin.transform(rows) - peaks - noise - 1.6).max() < 4
    with pytest.raises(ValueError, match="another order"):
        model.transform(rows, positions=-positions)


@pytest.mark.parametrize("seed", range(3))
def test_a_filters_edge_is_followed_in_every_row(seed):
    peaks, decay, noise = mixtures(40, seed)
    rows = peaks + decay * expit((x - 50) / 3) + noise
    model = BaselineDetrender().fit(rows[:25])
    assert abs(model.transform(rows) - peaks).max() < 15
    found = model.repairs(rows).drop(columns="series").value_counts()
    assert set(found) == {40}


@pytest.mark.filterwarnings("ignore:.*equally plausible")
@pytest.mark.parametrize("seed", range(3))
def test_slight_differences_are_found_under_slow_sines(seed):
    rng, labels = np.random.default_rng(seed), np.arange(60) % 2
    shapes = bands(np.linspace(40, 560, 11) + rng.normal(0, 9, 11), 45)
    heights = rng.uniform(0.3, 1, 11) + 0.004 * rng.normal(size=(60, 11))
    heights[:, [3, 7]] += 0.008 * labels[:, None] * [1, -1]
    rows = heights @ shapes + 1e-4 * rng.normal(size=(60, 600))
    phases = x / rng.uniform(50, 150, (60, 1)) + rng.uniform(0, 7, (60, 1))
    rows += 10 * rows.std(axis=0).mean() * np.sin(phases)
    classifier = make_pipeline(StandardScaler(), LogisticRegression(C=0.01))
    default, ebic = (
        cross_val_score(classifier, detrend(rows, criterion=name), labels).mean()
        for name in ("auto", "ebic")
    )
    assert default >= ebic - 0.04


def test_the_fit_solves_no_more_for_more_rows(solves):
    counts = []
    for rows in X[:40], np.tile(X, (20, 1)):
        BaselineDetrender(axis=1).fit(rows)
        counts.append(len(solves) - sum(counts))
    assert counts[0] == counts[1]


@pytest.mark.parametrize("shape", [(120, 500), (10, 12, 500)])
def test_a_lazy_stack_is_judged_as_a_whole(shape):
    rows = X.copy()
    rows[40:80] = 0
    lazy = detrend(
        da.from_array(rows.reshape(shape), chunks=(4, 200, 200)[: len(shape)])
    )
    assert_allclose(lazy.compute(scheduler="sync").reshape(X.shape), detrend(rows))
