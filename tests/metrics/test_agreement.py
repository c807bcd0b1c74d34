from collections import Counter
from math import log

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import UndefinedMetricWarning

from sklearn_qtf.metrics import (
    class_averaged_accuracy,
    confusion_table,
    pairwise_variation_of_information,
    variation_of_information,
)

three_sensors = st.lists(st.tuples(*[st.booleans()] * 3), min_size=1, max_size=30)


def published_variation(a, b):
    """The formula in section 5.1 of Brantley, Guinness and Chi (2020)."""
    a, b = list(a), list(b)
    return -sum(
        count / len(a) * (log(count / a.count(j)) + log(count / b.count(k)))
        for (j, k), count in Counter(zip(a, b, strict=True)).items()
    )


@pytest.mark.parametrize(
    ("estimate", "expected"),
    [([0, 0, 0, 1], 1), ([0, 0, 0, 0], 0.5), ([1, 0, 0, 1], 5 / 6), ([1, 1, 1, 0], 0)],
)
def test_accuracy_by_hand(estimate, expected):
    column = np.array(estimate, dtype=bool)[:, None]
    assert class_averaged_accuracy([0, 0, 0, 1], column) == pytest.approx(expected)


@given(three_sensors)
def test_variation_is_the_published_distance(rows):
    a, b, c = np.transpose(rows)
    distance = variation_of_information
    assert distance(a, b) == pytest.approx(published_variation(a, b), abs=1e-12)
    assert distance(a, a) == distance(a, ~a) == 0
    assert 0 <= distance(a, c) <= distance(a, b) + distance(b, c) + 1e-12


@given(three_sensors)
def test_confusion_table_counts_every_combination(rows):
    table = confusion_table(rows)
    assert len(table) == 8
    assert table[table > 0].to_dict() == Counter(rows)


@pytest.mark.parametrize("metric", [class_averaged_accuracy, variation_of_information])
def test_missing_readings_are_left_out(metric):
    expected = metric([0, 0, 1, 1], [0, 1, 1, 1])
    nullable = pd.array([False, True, True, True, None], dtype="boolean")
    assert metric([0, 0, 1, 1, 1], nullable) == expected
    assert (
        metric([0, 0, 1, 1, 1], [0, 1, 1, 1, 0], missing=np.arange(5) == 4) == expected
    )


def test_a_dropout_affects_only_the_pairs_it_is_in():
    flags = np.random.default_rng(0).random((60, 3)) < 0.3
    missing = pd.DataFrame(False, index=range(60), columns=list("abc"))
    missing.loc[:19, "b"] = True
    distances = pairwise_variation_of_information(flags, missing=missing)
    assert distances.loc["a", "c"] == pytest.approx(published_variation(*flags.T[::2]))
    assert distances.loc["a", "b"] == pytest.approx(
        published_variation(*flags.T[:2, 20:])
    )
    assert distances.equals(distances.T)
    table = confusion_table(flags, missing=missing)
    assert (table.sum(), table.index.names) == (40, list("abc"))


def test_undefined_results_are_nan():
    with pytest.warns(UndefinedMetricWarning, match="both signal and non-signal"):
        assert np.isnan(class_averaged_accuracy([0, 0], [0, 1]))
    with pytest.warns(UndefinedMetricWarning, match="in common"):
        assert np.isnan(variation_of_information([0, None], [None, 1]))
    assert np.isnan(pairwise_variation_of_information([[0, None], [None, 1]]).loc[0, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: class_averaged_accuracy([0, 1], [0.2, 1]),
            "y_pred must hold booleans",
        ),
        (lambda: variation_of_information([0, 1], [0]), "a and b .* same length"),
        (lambda: variation_of_information([], []), "a must be a non-empty"),
        (lambda: confusion_table(np.eye(3), missing=[True]), "missing must have shape"),
        (lambda: confusion_table(np.eye(21)), "at most 20"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
