"""Of all that could be the axis, the one that tells the readings apart is taken."""

import io
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from sklearn_qtf import (
    BaselineDetrender,
    OnlineDetrender,
    SignalDetector,
    detrend,
    find_events,
)
from sklearn_qtf.dask import detrend as detrend_lazily
from sklearn_qtf.io import read_series

N, RNG = 240, np.random.default_rng(0)
SECONDS = 600.0 * np.cumsum(RNG.choice([1, 3], N))
TIMES = pd.Timestamp("2024-06-01") + pd.to_timedelta(SECONDS, "s")
Y = 9 * np.sin(SECONDS / 5e4) + RNG.normal(size=N) + 30 * (np.arange(N) // 4 == 20)
PLAIN = pd.DataFrame({"pm": Y})
SITES = np.arange(N) % 2
TABLES = {
    "index of times": PLAIN.set_axis(TIMES),
    "column of times": PLAIN.assign(when=TIMES),
    "named index": PLAIN.set_axis(pd.Index(SECONDS, name="s")),
    "unnamed index": PLAIN.set_axis(SECONDS),
    "column of numbers": PLAIN.assign(**{"Time (s)": SECONDS}),
    "levels": PLAIN.set_axis(pd.MultiIndex.from_arrays([SITES, TIMES])),
}
DATES = {
    "acquired": TIMES[0],
    "day": TIMES.normalize(),
    "date": TIMES.date,
    "hourly": TIMES.floor("h"),
    "period": TIMES.to_period("D"),
}
NUMBERS = {
    "Time (h)": SECONDS // 3600,
    "Date": 20240601,
    "elapsed": SECONDS,
    "step": np.arange(N) // 50,
    "counter": np.arange(N),
}
EXTRAS = DATES | NUMBERS | {"copy": TIMES}


def beside(table, names, first=False):
    wider = table.assign(**{name: EXTRAS[name] for name in names})
    return wider[[*names, *table.columns]] if first else wider


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(TABLES)),
    st.lists(st.sampled_from(list(EXTRAS)), min_size=1, max_size=4, unique=True),
    st.booleans(),
)
def test_a_constant_coarser_or_duplicate_axis_changes_nothing(kind, names, first):
    table = TABLES[kind]
    wider = beside(table, names, first)
    flat = detrend(wider, lam=30)
    assert_allclose(flat.pm, detrend(table, lam=30).pm, atol=1e-6)
    assert_frame_equal(flat.drop(columns="pm"), wider.drop(columns="pm"))


@pytest.mark.parametrize("kind", TABLES)
def test_events_share_the_rule(kind):
    expected = find_events(TABLES[kind], lam=30)
    assert len(expected)
    wider = beside(TABLES[kind], [*DATES, "Time (h)", "step"], first=True)
    assert_frame_equal(find_events(wider, lam=30), expected)


@pytest.mark.parametrize("kind", ["index of times", "column of numbers"])
def test_estimators_share_the_rule(kind):
    table, wider = TABLES[kind], beside(TABLES[kind], NUMBERS, first=True)
    for model in BaselineDetrender(lam=30), OnlineDetrender(lam=30):
        expected = model.fit_transform(table)
        assert_array_equal(model.fit_transform(wider)[:, len(NUMBERS) :], expected)
    detector = SignalDetector(rule="noise")
    flat, wider = detrend(table, lam=30), detrend(wider, lam=30)
    expected = detector.fit(flat).events(flat)
    assert_frame_equal(detector.fit(wider).events(wider), expected)


@pytest.mark.parametrize(
    "kind", ["index of times", "column of times", "column of numbers"]
)
def test_chunks_share_the_rule(kind):
    lazy = dd.from_pandas(beside(TABLES[kind], ["acquired", "day"]), npartitions=2)
    flat = detrend_lazily(lazy, BaselineDetrender(lam=30), overlap=N).compute()
    assert_allclose(flat.pm, detrend(TABLES[kind], lam=30).pm, atol=1e-3)


@pytest.mark.parametrize("small", [0, 10**6])
def test_chunks_lie_at_the_times_that_are_named(small, monkeypatch):
    monkeypatch.setattr("sklearn_qtf.dask._graph._SMALL", small)
    even = pd.date_range("2020", periods=N, freq="min")
    table = TABLES["column of times"].set_axis(even)
    flat = detrend(dd.from_pandas(table, npartitions=2), lam=30, positions="when")
    expected = detrend(table, lam=30, positions="when")
    assert_frame_equal(flat.compute(), expected, atol=1e-3, check_freq=False)


def test_a_constant_date_or_a_count_does_not_turn_a_stack():
    stack = pd.DataFrame(RNG.normal(size=(12, 40))).add_prefix("v")
    wider = stack.assign(acquired=TIMES[0], sample=range(12))
    assert_frame_equal(detrend(wider, lam=30)[stack.columns], detrend(stack, lam=30))


def test_polars_shares_the_rule():
    table = pl.DataFrame({"day": TIMES.normalize().values, "at": TIMES.values, "pm": Y})
    assert_allclose(detrend(table, lam=30)["pm"], detrend(Y, lam=30, positions=TIMES))


@pytest.mark.parametrize("name", ["DateTime", "timestamp", "Time (s)", "unix time"])
def test_a_file_is_read_along_its_finest_axis(name):
    axis = TIMES if name == "DateTime" else SECONDS + 1.7e9
    table = beside(PLAIN.assign(**{name: axis}), ["date"], first=True)
    table["Elapsed time (h)"] = (SECONDS / 3600).round(2)
    read = read_series(io.BytesIO(table.to_csv(index=False).encode()))
    assert (read.index.name, read.index.nunique(), list(read)) == (name, N, ["pm"])


def test_without_an_axis_a_date_leaves_the_rows_in_their_places():
    expected = detrend(Y, lam=30)
    assert_array_equal(detrend(beside(PLAIN, ["acquired"]), lam=30).pm, expected)
    with pytest.warns(UserWarning, match="'day' has only 4 positions.*evenly spaced"):
        assert_array_equal(detrend(beside(PLAIN, ["day"]), lam=30).pm, expected)


def test_positions_that_collapse_the_readings_are_warned_of_once():
    table = PLAIN.set_axis(TIMES.floor("4h").rename("shift"))
    with pytest.warns(UserWarning, match="index 'shift' has only.*positions=") as heard:
        flat = detrend(table, lam=30)
    assert len(heard) == 1
    assert_frame_equal(detrend(table, lam=30, positions=table.index), flat)
    with pytest.warns(UserWarning, match="'date' has only 4 positions.*x='none'"):
        read_series(io.BytesIO(beside(PLAIN, ["date"]).to_csv(index=False).encode()))


def test_a_signal_named_like_an_axis_is_detrended_or_warned_of():
    falling = 5e6 - SECONDS / 10 + Y
    table = TABLES["index of times"].assign(Frequency=falling + RNG.normal(0, 6, N))
    expected = detrend(table.to_numpy(), lam=30, positions=TIMES)
    assert_allclose(detrend(table, lam=30), expected)
    for doubtful in table.reset_index(drop=True), table.assign(Frequency=SECONDS**2):
        with pytest.warns(UserWarning, match="'Frequency' .* not detrended"):
            assert_array_equal(detrend(doubtful, lam=30).Frequency, doubtful.Frequency)


@pytest.mark.parametrize(
    "calendar", ["noleap", "360_day", "all_leap", "julian", "standard"]
)
def test_climate_calendars_are_times(calendar):
    days = np.cumsum(np.arange(N) % 3 + 1)
    times = xr.date_range("0850", periods=500, calendar=calendar, use_cftime=True)[days]
    expected = detrend(Y, lam=30, positions=days, exclude=(31, 45))
    stretch = times[days >= 31][0], str(times[days <= 45][-1])
    cube = xr.DataArray(
        np.tile(Y[:, None, None], (1, 2, 2)), {"time": times}, ("time", "y", "x")
    )
    assert_allclose(
        detrend(cube, lam=30, exclude=stretch)[:, 0, 0], expected, atol=1e-6
    )
    table = PLAIN.assign(when=times.values)
    assert_allclose(detrend(table, lam=30, exclude=stretch).pm, expected, atol=1e-6)
    indexed = PLAIN.set_axis(times)
    assert times[80] <= find_events(indexed, lam=300).peak_position.iloc[0] <= times[83]
    live = OnlineDetrender(lam=30).fit(indexed[:200]).update(indexed[200:])
    assert list(live.index) == list(times[200:])


class Wide(BaselineDetrender):
    def __init__(self, width):
        super().__init__(peak_width=width)
        self.width = width


def test_a_subclass_that_requires_an_argument_is_unpickled():
    assert pickle.loads(pickle.dumps(Wide(5))).width == 5
