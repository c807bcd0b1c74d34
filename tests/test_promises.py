"""What release 0.1.0 offered still exists, and what it stored still opens."""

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

FOLDER = Path(__file__).parent / "released" / "0.1.0"
SIGNATURES, FLAGS = json.loads((FOLDER / "api.json").read_text())
STORED = pickle.loads(gzip.decompress((FOLDER / "stored.pickle.gz").read_bytes()))
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


def test_every_name_and_argument_still_exists_in_its_place():
    now = record.signatures()
    for name, arguments in SIGNATURES.items():
        for place, (argument, kind) in enumerate(arguments):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][place] == [argument, kind], name
            else:
                assert argument in dict(now[name]), name
    assert set(SIGNATURES) <= set(now)


def test_every_flag_and_choice_still_exists():
    now = record.flags()
    assert all(set(choices) <= set(now[flag]) for flag, choices in FLAGS.items())


@pytest.mark.parametrize("name", STORED["estimators"])
def test_a_pickled_estimator_gives_the_same_results(name):
    content, method, X, expected = STORED["estimators"][name]
    model = pickle.loads(content)
    assert repr(clone(model)) == repr(model)
    for twin in model, pickle.loads(pickle.dumps(model)):
        result = np.asarray(getattr(twin, method)(X), float)
        assert_allclose(result, np.asarray(expected, float), rtol=1e-6, atol=1e-6)


def test_a_pickled_regressor_can_be_bootstrapped():
    content, _, X, expected = STORED["estimators"]["regressor"]
    y = STORED["estimators"]["weighted"][2]["a"]
    fits = bootstrap(pickle.loads(content), X, y, n_resamples=2)
    assert_allclose(fits.estimate, expected, atol=1e-6)


@pytest.mark.parametrize("kind", range(3))
def test_a_curve_file_gives_the_same_curve(kind):
    text, positions, expected = STORED["curves"][kind]
    curve = TrendCurve.from_json(text)
    assert_array_equal(curve(positions), expected)
    assert curve.to_json() == text


def test_a_pickled_result_opens():
    assert_allclose(pickle.loads(STORED["result"]).trend, [1, 2, 3, 4, 5], atol=2.1)
