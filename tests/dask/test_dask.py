"""Windows and lazy collections on a real cluster of local processes."""

import os
import threading
import time
import weakref

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_qtf import (
    BaselineDetrender,
    QuantileTrendFilter,
    SirQRDetrender,
    WindowedQuantileTrendFilter,
)
from sklearn_qtf.dask import detrend
from sklearn_qtf.datasets import make_peaks, make_sensor_network, make_spectra

Y = make_peaks(12_000, random_state=0).y
# The cluster's own sockets and threads are not this package's to close.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def client():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def on_cluster(client, model, X):
    with client.as_current(), parallel_config("dask", client=client):
        return clone(model).set_params(n_jobs=-1).fit_transform(X)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "n"), [("interior-point", 12_000), ("osqp", 1500)])
def test_windows_give_the_same_serially_on_threads_and_on_dask(client, solver, n):
    model = WindowedQuantileTrendFilter(0.1, lam=99, window_size=n // 3, solver=solver)
    X = Y[:n, None]
    expected = model.fit_transform(X)
    assert len(model.windows_) > 2
    assert_array_equal(clone(model).set_params(n_jobs=2).fit_transform(X), expected)
    assert_array_equal(on_cluster(client, model, X), expected)


@pytest.mark.slow
def test_losing_a_worker_mid_run_changes_nothing(client):
    X = make_peaks(200_000, random_state=0).y[:, None]
    model = WindowedQuantileTrendFilter(0.05, lam=2000, window_size=10_000)
    expected, killed = model.fit_transform(X), []
    pids = client.run(os.getpid)

    def kill_a_busy_worker():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            if busy := [w for w, tasks in client.processing().items() if tasks]:
                os.kill(pids[busy[0]], 9)
                killed.append(busy[0])

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    result = on_cluster(client, model, X)
    killer.join()
    assert killed and killed[0] not in client.nthreads()
    assert_array_equal(result, expected)


def test_a_long_array_matches_the_whole_fit(client):
    model = BaselineDetrender(lam=2400)
    result = detrend(da.from_array(Y, chunks=(5000,)), model)
    assert result.chunks == ((5000, 5000, 2000),)
    expected = model.fit_transform(Y[:, None])[:, 0]
    assert_allclose(client.compute(result).result(), expected, atol=1e-4)


def test_nothing_is_computed_until_asked(solves):
    result = detrend(da.from_array(Y, chunks=4000), QuantileTrendFilter([0.1, 0.9]))
    assert result.shape == (12_000, 2) and not solves
    assert result.compute(scheduler="sync").shape == (12_000, 2) and solves


@pytest.mark.parametrize(
    "model", [BaselineDetrender(lam=500), QuantileTrendFilter([0.2, 0.8], lam=500)]
)
def test_a_frame_keeps_its_labels_and_gaps(client, model):
    frame = make_sensor_network(random_state=0).readings
    expected = clone(model).set_output(transform="pandas").fit_transform(frame)
    lazy = detrend(dd.from_pandas(frame, npartitions=3), model)
    assert lazy.columns.tolist() == expected.columns.tolist()
    result = client.compute(lazy).result()
    pd.testing.assert_frame_equal(result, expected, atol=1e-4, check_freq=False)


def test_a_series_stays_a_series():
    lazy = detrend(
        dd.from_pandas(pd.Series(Y, name="a"), 2), BaselineDetrender(lam=500)
    )
    assert lazy.compute(scheduler="sync").name == "a"


@pytest.mark.parametrize("model", [BaselineDetrender(), SirQRDetrender()])
def test_blocks_of_spectra_match_exactly(client, model):
    spectra = make_spectra(30, random_state=0).spectra
    fitted = clone(model).fit(spectra)
    lazy = detrend(da.from_array(spectra, chunks=(8, 200)), fitted)
    assert_array_equal(client.compute(lazy).result(), fitted.transform(spectra))


def test_chunks_too_short_for_lam_warn():
    lazy = detrend(da.from_array(Y[:900], chunks=100), BaselineDetrender(lam=1e6))
    with pytest.warns(UserWarning, match="halo of 200 rows holds too few"):
        lazy.compute(scheduler="sync")


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        (Y, BaselineDetrender(), "must be a Dask array"),
        (da.from_array(Y), "detrender", "estimator must be"),
        (da.from_array(Y), BaselineDetrender(quantile=2), "quantile must be"),
        (
            da.from_array(Y),
            SirQRDetrender(),
            "cannot work on its chunks",
        ),
    ],
)
def test_bad_requests_are_refused_at_once(data, model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        detrend(data, model)


def logger_that_slows_down(fast):
    seconds = np.r_[np.arange(fast), fast + 30 * np.arange(3000)]
    plume = 5 * np.exp(-0.5 * ((seconds - fast - 45_000) / 120) ** 2)
    y = plume + 0.05 * np.random.default_rng(0).normal(size=len(seconds))
    return pd.DataFrame({"a": y}, pd.to_datetime(seconds, unit="s"))


@pytest.mark.parametrize("fast", [1000, 6000])
@pytest.mark.parametrize("fitted", [True, False])
def test_chunks_with_other_steps_share_the_penalty_of_the_whole(fast, fitted):
    frame, model = logger_that_slows_down(fast), BaselineDetrender(lam=300)
    expected = clone(model).fit_transform(frame)
    lazy = detrend(dd.from_pandas(frame, 3), model.fit(frame) if fitted else model)
    assert_allclose(lazy.compute(scheduler="sync"), expected, atol=0.01)


def test_a_column_of_parquet_files(tmp_path):
    frame, model = (
        make_sensor_network(random_state=0).readings,
        BaselineDetrender(lam=50),
    )
    dd.from_pandas(frame, 6).to_parquet(tmp_path)
    result = detrend(dd.read_parquet(tmp_path)["a"], model).compute(scheduler="sync")
    assert_allclose(result, model.fit_transform(frame[["a"]])[:, 0], atol=1e-3)


def test_an_empty_middle_partition():
    frame, model = pd.DataFrame({"a": Y[:6000]}), BaselineDetrender(lam=500)
    lazy = dd.from_pandas(frame, 3).map_partitions(lambda p: p[p.index // 2000 != 1])
    expected = model.fit_transform(frame[frame.index // 2000 != 1])
    result = detrend(lazy, clone(model)).compute(scheduler="sync")
    assert_allclose(result, expected, atol=1e-3)


def test_an_outage_across_a_seam():
    y, model = Y[:9000].copy(), QuantileTrendFilter(lam=100)
    y[2300:3700] = float("nan")
    result = detrend(da.from_array(y, chunks=3000), model).compute(scheduler="sync")
    assert_allclose(result, model.fit_transform(y[:, None])[:, 0], atol=1e-2)


def test_a_doubtful_axis_is_warned_of_as_in_memory():
    with pytest.warns(UserWarning, match="600 rows and 42 columns"):
        detrend(da.zeros((600, 42), chunks=(20, 42)), BaselineDetrender())


def test_chunks_are_not_held_while_the_step_is_measured():
    held, most = set(), []

    def load(i):
        index = pd.to_datetime(1000 * i + np.arange(1000), unit="s")
        frame = pd.DataFrame({"a": Y[:1000]}, index)
        weakref.finalize(frame, held.discard, id(frame))
        held.add(id(frame))
        most.append(len(held))
        return frame

    lazy = detrend(dd.from_map(load, range(40)), BaselineDetrender(lam=20))
    lazy.sum().compute(scheduler="sync")
    assert max(most) < 15


def test_chunks_are_repaired_and_recentred_like_the_whole():
    y = Y + 20 * (np.arange(len(Y)) > 7000)
    model = BaselineDetrender(recenter=True).fit(y[:, None])
    result = detrend(da.from_array(y, chunks=4000), model).compute(scheduler="sync")
    assert (result - model.transform(y[:, None])[:, 0]).std() < 0.03
