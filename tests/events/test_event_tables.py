"""From raw readings to events in one call, episodes, and events as rows arrive."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.utils.estimator_checks import check_estimator

from sklearn_qtf import SignalDetector, detrend, find_events, merge_events

X = np.arange(1200.0)
TIMES = pd.date_range("2024-03-31", periods=len(X), freq="10s", tz="Europe/Paris")


def gauss(centre, width, height):
    return height * np.exp(-4 * np.log(2) * ((X - centre) / width) ** 2)


def noise(seed, n=1200):
    return np.random.default_rng(seed).normal(size=n)


PEAKS = gauss(300, 20, 200) + gauss(335, 20, 60) + gauss(800, 6, 40)
RUN = X / 30 + PEAKS + noise(0)
PAIR = pd.DataFrame({"a": RUN, "b": 2 * RUN}, TIMES)


def test_one_call_is_the_recipe_of_two_objects():
    flat = detrend(PAIR, recenter=True)
    expected = SignalDetector(rule="noise").fit(flat).events(flat, split=True)
    assert_frame_equal(find_events(PAIR), expected)
    assert_allclose(expected["snr"], [200, 60, 40] * 2, rtol=0.15)


@pytest.mark.parametrize(
    ("data", "options", "names"),
    [
        (RUN.tolist(), {}, [0]),
        (pd.Series(RUN, name="uv"), {}, ["uv"]),
        (pl.DataFrame({"time": X, "uv": RUN}), {}, ["uv"]),
        (da.from_array(RUN, 500), {}, [0]),
        (pd.DataFrame([RUN, RUN], ["p", "q"], X), {"axis": 1}, ["p", "q"]),
        (np.tile(RUN, (2, 1, 1)), {}, [(0, 0), (1, 0)]),
        (
            xr.DataArray([RUN, RUN], {"site": ["n", "s"], "t": X}),
            {"dim": "t"},
            ["n", "s"],
        ),
        (RUN + 1000, {"mode": "divide"}, [0]),
    ],
)
def test_it_takes_what_detrend_takes(data, options, names):
    found = find_events(data, **options)
    assert found["series"].tolist() == [name for name in names for _ in range(3)]
    assert_allclose(found["peak_position"], [300, 335, 800] * len(names), atol=2)


def test_a_long_table_names_its_groups_in_events_and_episodes():
    long = PAIR.rename_axis(index="time", columns="site").stack().reset_index(name="pm")
    found = find_events(long, groups="site")
    assert found["group"].tolist() == list("aaabbb")
    assert set(merge_events(found)["series"]) == {("a", "b")}
    assert merge_events(found, by="group", gap="1min")["group"].tolist() == list("aabb")


def test_the_direction_follows_the_quantile():
    assert (find_events(-RUN, quantile=0.95)[["height", "area"]] < 0).all(axis=None)
    both = find_events(RUN - gauss(1000, 10, 90), quantile=0.5)
    assert_array_equal(np.sign(both["height"]), [1, 1, 1, -1])


def test_the_readings_between_the_limits_sum_to_the_area():
    flat = detrend(PAIR, recenter=True)
    for event in find_events(PAIR).itertuples():
        summed = flat[event.series][event.area_start : event.area_end].sum()
        assert event.area == pytest.approx(10 * summed)


def test_a_part_that_is_too_small_stays_with_its_neighbour():
    every, tall = find_events(RUN), find_events(RUN, min_height=100)
    assert_allclose(tall["area"], [every["area"][:2].sum()])
    assert len(find_events(PAIR["a"], min_width="100s")) == 2
    assert_frame_equal(find_events(RUN, min_height=0, min_width=0), every)


@pytest.mark.parametrize("name", ["min_height", "min_width", "threshold", "max_gap"])
def test_a_negative_limit_is_named(name):
    with pytest.raises(ValueError, match=f"^{name}"):
        find_events(RUN, **{name: -1})


def test_the_detector_takes_the_series_that_detrend_returns():
    flat = detrend(PAIR["a"], recenter=True)
    detector = SignalDetector(rule="noise").fit(flat)
    assert_frame_equal(detector.events(flat, split=True), find_events(PAIR["a"]))
    assert detector.predict(flat).shape == flat.shape


@pytest.mark.parametrize("rule", ["noise", "mad"])
def test_rows_are_judged_as_the_columns_of_the_transpose(rule):
    rows = pd.DataFrame([k * (PEAKS + noise(k)) for k in (1, 5, 9)], list("pqr"), X / 2)
    detector = SignalDetector(rule=rule, axis=1).fit(rows[:2])
    by_column = SignalDetector(rule=rule).fit(rows.T)
    assert_frame_equal(detector.events(rows), by_column.events(rows.T))
    assert_array_equal(detector.predict(rows), by_column.predict(rows.T).T)
    with pytest.warns(UserWarning, match="axis=1"):
        SignalDetector(rule=rule).fit(rows)


def test_scikit_learn_checks_by_row():
    check_estimator(SignalDetector(rule="noise", axis=1), on_skip=None)


@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(0, 6), st.sampled_from("abc"))),
    st.integers(0, 4),
)
def test_episodes_are_the_connected_stretches(spans, gap):
    events = pd.DataFrame(spans, columns=["start", "length", "series"])
    events = events.assign(end=events["start"] + events["length"], area=1.0)
    events = events.assign(peak_position=events["start"], height=events["length"] + 1.0)
    covered = np.zeros(120, int)
    for start, length, _ in spans:
        covered[2 * start + 1 : 2 * (start + length + gap) + 2] = 1
    merged = merge_events(events, gap=gap)
    assert (
        merged["start"].tolist() == (np.flatnonzero(np.diff(covered) > 0) // 2).tolist()
    )
    assert merged["area"].sum() == len(spans)
    for one in merged.itertuples():
        members = events[events["start"].between(one.start, one.end)]
        assert (one.end, one.height) == (members["end"].max(), members["height"].max())
        assert set(one.series) == set(members["series"])
        assert one.n_series == members["series"].nunique()


def test_episodes_can_be_merged_again():
    events = find_events(PAIR)
    again = merge_events(merge_events(events), gap="2h")
    assert_frame_equal(again, merge_events(events, gap="2h"))


def test_bad_input_to_merging_is_named():
    events = find_events(RUN)
    with pytest.raises(ValueError, match="start and end of events hold text"):
        merge_events(events.astype({"start": str}))
    for options, text in [({"gap": -1}, "^gap"), ({"gap": "1min"}, "not times")]:
        with pytest.raises(ValueError, match=text):
            merge_events(events, **options)
    with pytest.raises(ValueError, match="no column 'site'"):
        merge_events(events, by="site")


def streamed(detector, rows, cuts):
    tables = []
    for start, stop in zip([0, *cuts], [*cuts, len(rows)], strict=True):
        detector = pickle.loads(pickle.dumps(detector))
        tables.append(detector.update(rows[start:stop]))
    tables = [one for one in (*tables, detector.flush()) if len(one)]
    return pd.concat(tables, ignore_index=True)


@settings(max_examples=15)
@given(
    st.lists(st.integers(0, 1150), max_size=6).map(sorted),
    st.sampled_from(["noise", "mad"]),
    st.booleans(),
)
def test_how_rows_are_chopped_makes_no_difference(cuts, rule, labelled):
    rows = pd.DataFrame({"a": PEAKS + gauss(1199, 30, 50), "b": -PEAKS}, TIMES)
    rows = (rows + np.c_[noise(1), noise(2)]).drop(TIMES[810:840])
    rows.iloc[295, 0] = np.nan
    rows = rows if labelled else rows.to_numpy()
    detector = SignalDetector(rule=rule, direction="both").fit(rows)
    whole = streamed(detector, rows, [])
    assert_frame_equal(streamed(detector, rows, cuts), whole)
    if rule == "mad":  # a fixed level, so the stream must agree with the whole table
        columns = ["series", "start", "end", "peak_position", "height"]
        whole = whole.sort_values(columns, ignore_index=True)
        assert_frame_equal(whole[columns], detector.events(rows)[columns])
        assert_allclose(whole["area"], detector.events(rows)["area"])


def test_an_event_opens_at_once_and_a_long_one_takes_bounded_memory():
    detector = SignalDetector(rule="noise").fit(noise(0)[:, None])
    leak = 50 + noise(1, 60_000)[:, None]
    assert detector.update([[0.0], [-1], [50]]).empty
    assert detector.ongoing()["start"].tolist() == [2]
    for part in np.split(leak, 20):
        assert detector.update(part).empty
        assert len(pickle.dumps(detector)) < 500_000
    (event,) = detector.update([[-1.0]]).itertuples()
    assert (event.start, event.end, event.height) == (2, 60_002, leak.max())
    assert event.area == pytest.approx(leak.sum() + 48)
    assert detector.ongoing().empty


def test_a_late_row_is_refused_and_nothing_is_lost():
    flat = pd.DataFrame({"a": PEAKS + noise(0)}, TIMES)
    detector = SignalDetector(rule="noise").fit(flat)
    detector.update(flat[:300])
    with pytest.raises(ValueError, match="late or repeated"):
        detector.update(flat[299:])
    assert len(detector.update(flat[300:])) == 2
