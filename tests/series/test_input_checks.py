import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator

from sklearn_qtf._estimators.features import check_table
from sklearn_qtf._series.input.positions import resolve_positions, to_length
from sklearn_qtf._series.input.tables import (
    axis_labels,
    check_vector,
    check_weights,
)
from sklearn_qtf._series.scalars import check_number, check_option

HOLED = [[1, None], [3, 4]]
MASKED = np.ma.masked_equal([[1, 9], [3, 4]], 9)
DAYS = pd.date_range("2024-01-01", periods=2)
CLOCK_CHANGE = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Paris")


def table_of(X):
    return check_table(BaseEstimator(), X, reset=True).values


@pytest.mark.parametrize(
    "X",
    [
        HOLED,
        [[Decimal(1), pd.NA], [3, 4]],
        MASKED,
        list(MASKED),
        np.ma.masked_invalid([[1, np.inf], [3, 4]]),
        np.array(HOLED, dtype=">f4"),
        pd.DataFrame(HOLED),
        pd.DataFrame(HOLED, dtype="UInt16"),
        pd.DataFrame(HOLED, dtype=object),
        pd.DataFrame(HOLED, dtype="category"),
        pl.DataFrame(HOLED, orient="row"),
    ],
)
def test_every_kind_of_missing_value_becomes_nan(X):
    assert_array_equal(table_of(X), np.array([[1, np.nan], [3, 4]]), strict=True)


@pytest.mark.parametrize(
    "values",
    [
        [1, None],
        [1, np.ma.masked],
        MASKED[0],
        pd.Series([True, None], dtype="boolean"),
        pl.Series([1, None]),
    ],
)
def test_vectors_with_missing_values(values):
    assert_array_equal(check_vector(values, "y", 2), np.array([1, np.nan]), strict=True)


def test_float64_is_neither_copied_nor_changed():
    X = np.arange(12.0).reshape(4, 3)[::2]
    X.flags.writeable = False
    assert np.shares_memory(table_of(X), X)
    assert np.shares_memory(table_of(pd.DataFrame(X, copy=False)), X)
    assert np.shares_memory(check_vector(X[:, 0], "y"), X)
    masked = np.ma.masked_equal([[1.0, 9.0]], 9)
    table_of(masked)
    assert masked.data.tolist() == [[1, 9]]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("column", "remedy"),
    [
        ([1.0, -np.inf], "infinity.*NaN"),
        (["1", "2"], "text.*to_numeric"),
        (list(DAYS.to_pydatetime()), "dates.*positions="),
        (list(CLOCK_CHANGE[:2].to_pydatetime()), "dates.*positions="),
        ([datetime.timedelta(1)] * 2, "durations.*positions="),
    ],
)
def test_bad_columns_are_named_with_a_remedy(frame, column, remedy):
    with pytest.raises(ValueError, match=f"Column 'bad' of X .*{remedy}"):
        table_of(frame({"good": [1, 2], "bad": column}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: table_of([[1, "n.a."]]), "Column 1 of X holds text"),
        (lambda: table_of([[1, 2], [3]]), "X must have rows of equal length"),
        (lambda: table_of(pd.Series([1.0, 2.0])), "Reshape your data"),
        (lambda: check_vector([[1, 2]], "y"), "y must be one-dimensional"),
        (lambda: check_vector([1, 2], "y", 3), "y must have length 3"),
        (lambda: check_vector([], "y"), "y is empty"),
        (lambda: check_vector([np.inf], "y"), "y contains infinity"),
        (lambda: check_vector(DAYS, "y"), "y holds dates"),
        (lambda: check_vector(np.ma.array(DAYS.as_unit("ns")), "y"), "y holds dates"),
    ],
)
def test_bad_data_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_other_columns_than_in_fit_are_refused():
    estimator = BaseEstimator()
    check_table(estimator, pl.DataFrame({"a": [1], "b": [2]}), reset=True)
    narrow = pd.DataFrame({"a": [1]})
    assert estimator.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="feature names"):
        check_table(estimator, narrow, reset=False)


def test_weights_keep_their_shape():
    assert check_weights(None, (3, 2)) is None
    assert check_weights([0, 1, 2], (3, 2)).tolist() == [0, 1, 2]
    assert check_weights([0, 1], (3, 2), axis=1).tolist() == [0, 1]
    assert check_weights(np.eye(3, 2), (3, 2)).shape == (3, 2)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1], r"shape \(3,\) or \(3, 2\)"),
        ([1, None, 1], "NaN"),
        ([1, np.inf, 1], "infinity"),
        ([1, -1, 1], "negative"),
        ([0, 0, 0], "zero"),
        ([[1, 0]] * 3, "zero for series 1"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=f"^weights .*{message}"):
        check_weights(weights, (3, 2))


def test_axis_labels():
    frame = pd.DataFrame({"columns": [1, 2]}, index=DAYS)
    assert axis_labels(frame, 0).equals(DAYS)
    assert axis_labels(frame["columns"], 0).equals(DAYS)
    assert axis_labels(pl.DataFrame({"a": [1]}), 1).tolist() == ["a"]
    for X, axis in [([1], 0), (np.eye(2), 1), (frame.iloc[0], 1), (pl.Series([1]), 0)]:
        assert axis_labels(X, axis) is None


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([1, 2, 4], [1, 2, 4]),
        ([4.5, 2, 1], [4.5, 2, 1]),
        (["400", "401.5", "1e3"], [400, 401.5, 1000]),
        ([2**62, 2**62 + 1, 2**62 + 3], [0, 1, 3]),
        (np.array([1, 4, 2], dtype="uint8"), [0, 1, 2]),
        ([1, 1, 2], [1, 1, 2]),
        ([7, 7, 7], [0, 1, 2]),
        ([1, np.nan, 4], [0, 1, 2]),
        (["1", "2", "x"], [0, 1, 2]),
        ([(1, 2), (3, 4), (5, 6)], [0, 1, 2]),
    ],
)
def test_labels_are_positions_only_when_monotonic(labels, expected):
    labels = pd.Index(labels)
    positions = resolve_positions(None, labels, 3)
    assert_array_equal(positions.values, np.array(expected, float), strict=True)
    assert positions.labels is labels
    assert not positions.is_time


@pytest.mark.parametrize("dtype", [">i4", "uint16", "float16", ">f8", object])
def test_explicit_positions_win_in_any_order(dtype):
    positions = resolve_positions(np.array([5, 2, 5], dtype), CLOCK_CHANGE, 3)
    assert positions.values.tolist() == positions.labels.tolist() == [5, 2, 5]
    assert not positions.is_time


@pytest.mark.parametrize(
    "times",
    [
        *(CLOCK_CHANGE.as_unit(unit) for unit in ["s", "ms", "us", "ns"]),
        CLOCK_CHANGE - CLOCK_CHANGE[1],
        pd.CategoricalIndex(CLOCK_CHANGE),
        pd.Index(
            [datetime.datetime.fromisoformat(t.isoformat()) for t in CLOCK_CHANGE]
        ),
        pd.period_range("2024-01-01", periods=3, freq="h"),
    ],
)
def test_times_become_seconds_from_the_earliest(times):
    times = times[[2, 0, 1]]
    for arguments in [(None, times), (pd.Series(times), None), (list(times), None)]:
        positions = resolve_positions(*arguments, 3)
        assert positions.values.tolist() == [7200, 0, 3600]
        assert positions.is_time


@pytest.mark.parametrize("dtype", ["timestamp[ms, tz=UTC][pyarrow]", "date32[pyarrow]"])
def test_arrow_times(dtype):
    pytest.importorskip("pyarrow", exc_type=ImportError)
    labels = pd.Index(DAYS.tz_localize("UTC"), dtype=dtype)
    assert resolve_positions(None, labels, 2).values.tolist() == [0, 86400]


def test_polars_times_keep_their_zone():
    utc = pl.Series(CLOCK_CHANGE.tz_convert(None).to_numpy()).dt.replace_time_zone(
        "UTC"
    )
    labels = resolve_positions(utc.dt.convert_time_zone("Europe/Paris"), None, 3).labels
    assert list(map(str, labels)) == list(map(str, CLOCK_CHANGE))


@given(st.lists(st.integers(-(2**63) + 1, 2**63 - 1), min_size=1, max_size=5))
def test_ticks_are_subtracted_exactly(ticks):
    positions = resolve_positions(np.array(ticks, "datetime64[ns]"), None, len(ticks))
    assert positions.values.tolist() == [(tick - min(ticks)) / 1e9 for tick in ticks]


@pytest.mark.parametrize(
    "positions",
    [
        [1, np.nan],
        [1, None],
        [1, pd.NA],
        [1, np.inf],
        MASKED[0],
        [DAYS[0], pd.NaT],
        ["a", "b"],
        [True, False],
        [1, 2, 3],
        [[1], [2]],
        5,
    ],
)
def test_bad_positions_are_named(positions):
    with pytest.raises(ValueError, match="positions"):
        resolve_positions(positions, None, 2)


def test_nat_in_the_index_is_refused():
    with pytest.raises(ValueError, match="NaT in the time index"):
        resolve_positions(None, pd.DatetimeIndex(["2024-01-01", None]), 2)


@pytest.mark.parametrize(
    "value",
    ["5min", pd.Timedelta("5min"), np.timedelta64(5, "m"), pd.offsets.Minute(5), 300],
)
def test_lengths_on_a_time_axis_are_seconds(value):
    assert to_length(value, True, "width") == 300


@pytest.mark.parametrize(
    "value", ["5", "wide", "", "-1s", "NaT", pd.offsets.MonthEnd(), 0, np.inf, True]
)
def test_bad_lengths_are_named(value):
    with pytest.raises((TypeError, ValueError), match=r"^width must"):
        to_length(value, True, "width")


def test_a_duration_needs_times():
    with pytest.raises(ValueError, match=r"width='5min' .* not times"):
        to_length("5min", False, "width")


@pytest.mark.parametrize(
    ("closed", "accepted"),
    [("both", [0, 1]), ("left", [0]), ("right", [1]), ("neither", [])],
)
@pytest.mark.parametrize("value", [-1, 0, 1, 2, np.nan])
def test_number_bounds(closed, accepted, value):
    if value in accepted:
        assert check_number(value, "p", low=0, high=1, closed=closed) == value
    else:
        with pytest.raises(ValueError, match=r"^p must be a number in .0, 1."):
            check_number(value, "p", low=0, high=1, closed=closed)


@pytest.mark.parametrize(
    "value", [True, np.True_, "1", None, 1.0, np.timedelta64(1, "s")]
)
def test_only_integers_are_integers(value):
    with pytest.raises(TypeError, match=r"^order must be an integer"):
        check_number(value, "order", integer=True)


def test_options():
    assert check_option(np.int64(1), "axis", ("auto", 0, 1)) == 1
    for value in ["rows", True, None, np.arange(2)]:
        with pytest.raises(ValueError, match="axis must be one of 'auto', 0, 1"):
            check_option(value, "axis", ("auto", 0, 1))
