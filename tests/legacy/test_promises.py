"""What each release offered still exists, and what it stored still opens."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released import record
from sklearn.base import clone

from sklearn_qtf import TrendCurve
from sklearn_qtf.uncertainty import bootstrap

FOLDERS = sorted(Path(record.__file__).parent.glob("*.*.*"))
API = {f.name: json.loads((f / "api.json").read_text()) for f in FOLDERS}
STORED = {
    f.name: pickle.loads(gzip.decompress((f / "stored.pickle.gz").read_bytes()))
    for f in FOLDERS
}
releases = pytest.mark.parametrize("release", STORED)
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


@releases
def test_every_name_and_argument_still_exists_in_its_place(release):
    now, then = record.signatures(), API[release][0]
    for name, arguments in then.items():
        for index, (argument, kind) in enumerate(arguments):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][index] == [argument, kind], name
            else:
                assert argument in dict(now[name]), name
    assert set(then) <= set(now)


@releases
def test_every_flag_and_choice_still_exists(release):
    now, then = record.flags(), API[release][1]
    assert all(set(choices) <= set(now[flag]) for flag, choices in then.items())


# These work out the noise afresh, as the current release does; 0.1.0's shift does not.
# A dip of the noise once pinned a bridge in "anchored", by a hair.
USE_THE_NOISE = "recentred", "recentred run", "live", "replay", "anchored"


@pytest.mark.parametrize(
    ("release", "name"), [(r, name) for r in STORED for name in STORED[r]["estimators"]]
)
def test_a_pickled_estimator_keeps_what_its_fit_decided(release, name):
    content, method, X, expected = STORED[release]["estimators"][name]
    model = pickle.loads(content)
    assert repr(clone(model)) == repr(model)
    if name == "unfitted":  # it keeps its arguments, and has made no choice yet
        expected = clone(model).fit_transform(X) if release > "0.2" else expected
    # That optimum is flat: any change of rounding moves three values near 800 by 1e-5.
    atol = 2e-5 if (release, name) == ("0.2.0", "repaired") else 1e-6
    expected = np.asarray(expected, float)
    for twin in model, pickle.loads(pickle.dumps(model)):
        result = np.asarray(getattr(twin, method)(X), float)
        if name in USE_THE_NOISE and release > "0.2":
            sd = 1.05 * np.nanmedian(abs(np.diff(X, axis=0)), axis=0)
            assert_array_equal(np.isnan(result), np.isnan(expected))
            assert (np.sqrt(np.nanmean((result - expected) ** 2, 0)) < sd / 2).all()
        elif (release, name) == ("0.2.0", "median"):  # a dip is no longer a dropout
            assert_allclose(result, expected, atol=0.5)
        elif name == "median":  # 0.3.0 missed the step in the last column
            assert_allclose(result[:, :2], expected[:, :2], rtol=1e-6, atol=atol)
            assert abs(np.median(result[380:460, 2])) < 0.5
        elif name in ("noise rule", "both signs"):  # readings at the threshold may flip
            assert np.mean(result != expected) < 0.01
        else:
            assert_allclose(result, expected, rtol=1e-6, atol=atol)


@releases
def test_a_pickled_regressor_can_be_bootstrapped(release):
    content, _, X, expected = STORED[release]["estimators"]["regressor"]
    y = STORED[release]["estimators"]["weighted"][2]["a"]
    fits = bootstrap(pickle.loads(content), X, y, n_resamples=2)
    assert_allclose(fits.estimate, expected, atol=1e-6)


@pytest.mark.parametrize("kind", range(3))
@releases
def test_a_curve_file_gives_the_same_curve(release, kind):
    text, positions, expected = STORED[release]["curves"][kind]
    curve = TrendCurve.from_json(text)
    assert_array_equal(curve(positions), expected)
    assert curve.to_json() == text


@releases
def test_a_pickled_result_opens(release):
    # The median trend of 1, 2, 9, 4, 5 is a line, and its one residual costs 6 / 2.
    result = pickle.loads(STORED[release]["result"])
    assert_allclose(result.trend, [1, 2, 3, 4, 5], atol=1e-8)
    assert result.objective == pytest.approx(3, rel=1e-8)
    assert result.converged and result.n_knots.tolist() == [0]
