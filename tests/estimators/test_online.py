"""Live detrending: no look-ahead, and one result however the rows arrive."""

import copy
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_qtf import BaselineDetrender, OnlineDetrender
from sklearn_qtf.datasets import make_sensor_network

SENSORS = make_sensor_network(3000, random_state=0).readings
Y = SENSORS[["a"]].to_numpy()[:300]


def awkward(seed, n=260):
    """Two series with missing readings, on uneven times with a long gap."""
    rng = np.random.default_rng(seed)
    steps = rng.choice([1, 1, 1, 2, 5], n)
    steps[rng.integers(n)] = 400
    values = rng.normal(size=(n, 2)).cumsum(axis=0) / 5 + rng.normal(size=(n, 2))
    values[rng.random((n, 2)) < 0.1] = np.nan
    values[150:190, 1] = np.nan
    return pd.DataFrame(values, pd.to_datetime(steps.cumsum(), unit="s"), ["a", "b"])


models = st.builds(
    OnlineDetrender,
    st.sampled_from([0.05, 0.9]),
    lookahead=st.sampled_from([0, 1, 17, "9s", "2min"]),
    lam=st.sampled_from([3, 200]),
    recenter=st.booleans(),
)


@settings(max_examples=20)
@given(models, st.integers(0, 999), st.integers(0, 259), st.sampled_from([0, 100]))
def test_later_readings_change_no_earlier_output(model, seed, first, start):
    X = awkward(seed)
    changed = X.copy()
    changed.iloc[first:] = changed.iloc[first:].fillna(3) * 7 + 50
    model.fit(X[:100])
    before, after = model.transform(X[start:]), model.transform(changed[start:])
    if isinstance(model.lookahead, str):
        safe = X.index + pd.Timedelta(model.lookahead) < X.index[first]
    else:
        safe = np.arange(len(X)) + model.lookahead < first
    assert_array_equal(before[safe[start:]], after[safe[start:]])
    assert_array_equal(np.isnan(before), X[start:].isna())


@settings(max_examples=20)
@given(
    models,
    st.integers(0, 999),
    st.sets(st.integers(101, 259)) | st.just(range(101, 260)),
)
def test_any_batches_and_any_pickling_give_the_replay(model, seed, cuts):
    X = awkward(seed)
    expected, parts = model.fit(X[:100]).transform(X[100:]), []
    assert_array_equal(expected, model.transform(X)[100:])
    for start, stop in pairwise([100, *sorted(cuts), 260]):
        parts.append(model.update(X[start:stop]))
        model = pickle.loads(pickle.dumps(model)) if start % 5 == 0 else model
    streamed = pd.concat([*parts, model.flush()])
    assert streamed.index.equals(X.index[100:])
    assert_array_equal(streamed, expected)


@pytest.mark.parametrize("lookahead", [0, 5])
def test_rows_without_labels_follow_on(lookahead):
    model = OnlineDetrender(lam=50, lookahead=lookahead)
    whole = clone(model).fit_transform(Y)
    assert_array_equal(model.fit(Y[:200]).transform(Y[200:]), whole[200:])
    parts = [model.update(row[None]) for row in Y[200:]]
    assert [len(part) for part in parts] == [0] * lookahead + [1] * (100 - lookahead)
    assert_array_equal(
        np.vstack([*parts, model.update(Y[:0]), model.flush()]), whole[200:]
    )


@pytest.mark.parametrize("rows", [[1999], [1500], [2001, 2000], [2000, 2000]])
def test_late_or_repeated_rows_are_refused_and_lose_nothing(rows):
    model = OnlineDetrender(lookahead=3).fit(SENSORS[:1900])
    first = model.update(SENSORS[1900:2000])
    with pytest.raises(ValueError, match=r"row at 2024.*late or repeated"):
        model.update(SENSORS.iloc[rows])
    streamed = pd.concat([first, model.update(SENSORS[2000:]), model.flush()])
    assert_array_equal(streamed, model.transform(SENSORS[1900:]))


def test_memory_is_bounded():
    model, sizes = OnlineDetrender(lam=3000, lookahead="20s").fit(SENSORS[:600]), []
    for start in range(600, 3000, 600):
        model.update(SENSORS[start : start + 600])
        sizes.append(len(pickle.dumps(model)))
    assert max(sizes) < 1.02 * min(sizes)


def test_waiting_brings_it_nearer_the_whole_fit():
    whole = BaselineDetrender(lam=3e4).fit_transform(SENSORS)[1000:-400]
    distances = [
        np.nanstd(
            OnlineDetrender(lam=3e4, lookahead=wait).fit_transform(SENSORS)[1000:-400]
            - whole
        )
        for wait in (0, "6min")
    ]
    assert distances[0] < 0.05 and distances[1] < distances[0] / 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sd", [5, 20])
@pytest.mark.parametrize("recenter", [False, True])
def test_a_plume_reads_its_height_as_it_happens(recenter, sd, seed):
    t = np.arange(4000)
    y = 10 * np.sin(t / 900) + np.random.default_rng(seed).normal(size=4000)
    plume = 20 * np.exp(-0.5 * ((t - 3999) / sd) ** 2)
    X = pd.DataFrame({"a": y + plume}, pd.to_datetime(t, unit="s"))
    model = OnlineDetrender(recenter=recenter).fit(X[:3000])
    live = model.transform(X[3000:])[:, 0]
    quiet = model.transform(X[3000:] - plume[3000:, None])[:, 0]
    assert live[-1] - quiet[-1] > 18
    assert quiet.mean() == pytest.approx(0 if recenter else 1.6, abs=0.5)
    assert model.fit(X).transform(X[-60:])[-1, 0] > 17


def test_a_steep_line_leaves_no_lag():
    y = np.arange(3000) + np.random.default_rng(0).normal(size=3000)
    output = OnlineDetrender().fit(y[:2000, None]).transform(y[2000:, None])
    assert abs(output - 1.6).max() < 5


@pytest.mark.parametrize(
    ("height", "length", "decay", "recenter"),
    [
        (100, 600, 1, False),
        (1e4, 600, 1, False),
        (1000, 300, 1, True),
        (100, 600, 30, False),
        (-100, 600, 1, True),
    ],
)
def test_the_end_of_a_leak_is_no_plume_and_hides_none(height, length, decay, recenter):
    t, sign = np.arange(-length - 600, 700), np.sign(height)
    leak = height * (t >= -length) * np.exp(-t.clip(0) / decay)
    y = leak + t / 500 + np.random.default_rng(length).normal(size=len(t))
    y[t == 650] += 20 * sign
    model = OnlineDetrender(0.5 - 0.45 * sign, lam=1e4, recenter=recenter)
    flat = sign * model.fit_transform(y[:, None])[:, 0]
    alarms = t[(flat > np.median(flat[:600]) + 5) & (t > 0) & (abs(leak) < 1)]
    assert alarms.tolist() == [650]


def test_a_plume_on_a_steep_fall_keeps_its_height():
    t = np.arange(3000)
    y = 20 * np.exp(-0.5 * ((t - 2999) / 10) ** 2) - t
    y += np.random.default_rng(0).normal(size=3000)
    assert OnlineDetrender(lam=1e4).fit_transform(y[:, None])[-1, 0] > 18


def test_a_few_rows_far_from_the_history_are_sent_to_update():
    model = OnlineDetrender(lam=1e4).fit(SENSORS[:1500])
    for rows in SENSORS[2500:2501], SENSORS[2500:2530], SENSORS[300:301]:
        with pytest.warns(UserWarning, match="Pass live rows to update"):
            model.transform(rows)
    for rows in SENSORS[1500:1501], SENSORS[1490:1495], SENSORS[2500:2700]:
        assert len(model.transform(rows)) == len(rows)  # a warning would be an error


def test_a_random_walk_cannot_be_forecast():
    walk = np.random.default_rng(0).normal(size=3001).cumsum()
    X, target = pd.DataFrame({"a": walk[:-1]}), np.diff(walk)
    leaky, honest = (
        cross_val_score(
            make_pipeline(step, Ridge()), X, target, cv=TimeSeriesSplit()
        ).mean()
        for step in (BaselineDetrender(lam=1), OnlineDetrender(lam=1))
    )
    assert leaky > 0.05 and honest < 0.005


def test_the_input_contract():
    model, rng = OnlineDetrender(lam=40), np.random.default_rng(0)
    expected, x = model.fit_transform(Y), np.cumsum(rng.uniform(0.5, 2, 300))
    for factor, shift in (1e-9, 0), (1e9, 0), (1, 1e6):
        assert_allclose(
            model.fit_transform(Y * factor + shift) / factor, expected, atol=1e-4
        )
    order = rng.permutation(300)
    shuffled = model.fit_transform(Y[order], positions=x[order])
    assert_array_equal(shuffled, model.fit_transform(Y, positions=x)[order])
    assert np.isfinite(model.fit_transform(Y, positions=np.arange(300) // 3)).all()
    assert_allclose(
        OnlineDetrender(lam=400).fit_transform(Y, weights=np.full(300, 10)),
        expected,
        atol=1e-6,
    )
    masked = np.ma.array(Y, mask=np.arange(300) % 9 == 0)
    assert_array_equal(
        model.fit_transform(masked), model.fit_transform(masked.filled(np.nan))
    )
    assert_array_equal(model.fit_transform(np.full((50, 1), 4.2)), 0)
    assert_array_equal(copy.deepcopy(model.fit(Y)).transform(Y), expected)
    assert_allclose(
        model.set_params(solver="osqp").fit_transform(Y[:60]), expected[:60], atol=1e-3
    )
    assert b"sklearn_qtf" not in pickle.dumps(model.__getstate__())


def test_a_wild_reading_spoils_no_other():
    wild, modest = Y.copy(), Y.copy()
    wild[150], modest[150] = 1e30, 30
    outputs = [
        np.delete(OnlineDetrender(lam=40).fit_transform(y), 150) for y in (wild, modest)
    ]
    assert_allclose(*outputs, atol=1e-5)


def test_the_iteration_limit_warns():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        OnlineDetrender(lam=40, max_iter=1).fit_transform(Y)


@pytest.mark.parametrize("lookahead", [-1, 1.5, "soon", "5min"])
def test_a_bad_lookahead_is_named(lookahead):
    with pytest.raises((ValueError, TypeError), match="lookahead"):
        OnlineDetrender(lookahead=lookahead).fit(Y)


def test_a_stream_needs_a_fit():
    with pytest.raises(NotFittedError):
        OnlineDetrender().update(Y)


@pytest.mark.parametrize("columns", [["a"], ["a", "b"]])
def test_a_row_may_be_one_dimensional(columns):
    X = SENSORS[columns][:110]
    model = OnlineDetrender(lam=40).fit(X[:100])
    streamed = pd.concat(model.update(row) for _, row in X[100:].iterrows())
    assert streamed.index.equals(X.index[100:])
    assert_array_equal(streamed, model.transform(X[100:]))


def test_shuffled_row_numbers_and_a_new_time_zone_are_refused():
    plain = SENSORS[:110].reset_index(drop=True)
    with pytest.raises(ValueError, match="late or repeated"):
        OnlineDetrender(lam=9).fit(plain[:100]).update(plain.iloc[[100, 102, 101]])
    with pytest.raises(ValueError, match="time zone"):
        OnlineDetrender(lam=9).fit(SENSORS[:100]).update(
            SENSORS[100:110].tz_localize("UTC")
        )
