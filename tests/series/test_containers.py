"""The same readings give one answer, whatever holds them and whoever is asked."""

import tempfile
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_qtf import BaselineDetrender, detrend
from sklearn_qtf._cli import main
from sklearn_qtf.dask import _graph
from sklearn_qtf.model_selection import FullSeriesSplit, ebic_scorer

pytestmark = pytest.mark.filterwarnings("ignore:.*two very different baselines")
NAMES = ["a", "b"]


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        yield


def readings(seed, count, n=150):
    """Uneven positions, and series with peaks, drift and a few missing readings."""
    rng = np.random.default_rng(seed)
    x = 400.0 + np.cumsum(rng.choice([1, 1, 1, 2, 5], n))
    peaks = np.exp(-(((x - rng.choice(x, (3, count, 1))) / 4) ** 2)).sum(axis=0)
    Y = 8 * peaks + 3 * np.sin(x / 60 + rng.uniform(0, 6, (count, 1)))
    Y += rng.normal(0, 0.1, Y.shape)
    return x, np.where(rng.random(Y.shape) < 0.02, np.nan, Y.round(6))


def through_the_command_line(table, options, *flags):
    flags += tuple(f"--{name}={value}" for name, value in options.items())
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.csv"), Path(folder, "out.csv")
        table.to_csv(source, index=False)
        assert main(["detrend", str(source), "-o", str(target), *flags]) == 0
        return pd.read_csv(target)


def as_columns(x, Y, options):
    frame = pd.DataFrame(Y.T, pd.Index(x, name="Time (s)"), NAMES)
    timed = frame.set_axis(pd.to_datetime(x, unit="s").rename("when"))
    table, model = frame.reset_index(), BaselineDetrender(**options)
    array = xr.DataArray(Y, {"time": x}, ("sensor", "time"))
    long = table.melt("Time (s)", var_name="site").sort_values(["Time (s)", "site"])

    def wide(flat):
        return np.reshape(flat["value"], (-1, 2))

    yield "array", detrend(Y.T, positions=x, **options)
    yield "list", detrend(Y.T.tolist(), positions=x.tolist(), **options)
    yield "falling", detrend(frame[::-1], **options)[::-1]
    yield "series", np.transpose([detrend(frame[k], **options) for k in NAMES])
    yield "time index", detrend(timed, **options)
    yield "time column", detrend(timed.reset_index(), **options)[NAMES]
    yield "axis column", detrend(table, **options)[NAMES]
    yield "polars", detrend(pl.from_pandas(table), **options)[NAMES]
    yield "DataArray", detrend(array, dim="time", **options).T
    yield "DataArray alone", detrend(array.T, **options)
    yield "long", wide(detrend(long, groups="site", **options))
    yield "MultiIndex", wide(detrend(long.set_index(["site", "Time (s)"]), **options))
    yield "estimator", model.fit(table).transform(table)[:, 1:]
    yield "baseline", (table - model.baseline(table))[NAMES]
    yield "pipeline", make_pipeline(model).fit_transform(timed)
    search = GridSearchCV(
        model, {"tol": [None]}, scoring=ebic_scorer, cv=FullSeriesSplit()
    )
    yield "search", search.fit(table).transform(table)[:, 1:]
    yield "Dask array", detrend(da.from_array(Y.T, (40, 1)), positions=x, **options)
    yield "Dask frame", detrend(dd.from_pandas(table, 3), **options).compute()[NAMES]
    yield "Dask DataArray", detrend(array.chunk(time=50), dim="time", **options).T
    lazy = dd.from_pandas(long, 2, sort=False)
    yield "Dask long", wide(detrend(lazy, groups="site", **options).compute())
    yield "command line", through_the_command_line(table, options)[NAMES]


def as_rows(x, Y, options):
    frame = pd.DataFrame(Y, columns=x)
    stamped = frame.assign(when=pd.date_range("2024", periods=len(Y), freq="min"))
    array = xr.DataArray(Y, {"shift": x}, ("sample", "shift"))
    cube = Y.reshape(2, -1, len(x))
    yield "frame", detrend(frame, **options)
    yield "text labels", detrend(frame.rename(columns=str), **options)
    yield "timestamps", detrend(stamped, **options).drop(columns="when")
    yield "cube", detrend(cube, positions=x, **options).reshape(Y.shape)
    yield "DataArray", detrend(array, **options)
    yield "turned", detrend(array.T, dim="shift", **options).T
    yield "estimator", BaselineDetrender(**options).fit(array).transform(array)
    lazy = detrend(da.from_array(cube, (1, 2, 60)), positions=x, **options)
    yield "Dask cube", lazy.reshape(Y.shape)
    lazy = detrend(dd.from_pandas(stamped.rename(columns=str), 2), **options)
    yield "Dask frame", lazy.compute().drop(columns="when")
    named = (
        frame.reset_index(names="sample")
        .astype({"sample": str})
        .replace(r"^", "s", regex=True)
    )
    yield (
        "command line",
        through_the_command_line(named, options, "--axis=1").iloc[:, 1:],
    )


def disagreements(seed, options):
    for axis, ways, count in (0, as_columns, 2), (1, as_rows, 6):
        x, Y = readings(seed, count)
        model = BaselineDetrender(axis=axis, **options)
        expected = model.fit_transform(Y if axis else Y.T, positions=x)
        for name, found in ways(x, Y, options):
            if not np.allclose(np.asarray(found, float), expected, 0, 1e-5, True):
                yield axis, name


@pytest.mark.parametrize("options", [{}, {"lam": 30, "quantile": 0.1}])
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
def test_every_container_and_entry_point_gives_one_answer(options, seed):
    assert not list(disagreements(seed, options))


def test_that_it_notices_a_broken_rule_for_positions(monkeypatch):
    from sklearn_qtf._series.input import positions

    def only_rising(numbers):
        return bool((np.diff(numbers) > 0).all())

    monkeypatch.setattr(positions, "runs_one_way", only_rising)
    assert next(disagreements(0, {"lam": 30})) == (0, "falling")


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_stack_too_large_to_solve_whole_gives_the_same(monkeypatch, as_frame):
    monkeypatch.setattr(_graph, "_SMALL", 100)
    x, Y = readings(0, 40)
    if as_frame:
        data = pd.DataFrame(Y, columns=x.astype(str)).assign(time=np.arange(40.0))
        lazy = dd.from_pandas(data, 3)
    else:
        data, lazy = Y, da.from_array(Y, (15, 100))
    assert_allclose(detrend(lazy).compute(), detrend(data), atol=1e-6)


@pytest.mark.parametrize("as_times", [False, True])
def test_the_chunks_of_a_large_frame_use_its_column_of_positions(monkeypatch, as_times):
    monkeypatch.setattr(_graph, "_SMALL", 100)
    x, Y = readings(0, 1, n=3000)
    table = pd.DataFrame(
        {"a": Y[0], "time": pd.to_datetime(x, unit="s") if as_times else x}
    )
    found = detrend(dd.from_pandas(table, 3), lam=20).compute()
    pd.testing.assert_frame_equal(found, detrend(table, lam=20), atol=1e-3)
