"""`detrend` on data as people hold it, and warnings of a wrong axis or unit."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from sklearn_qtf import BaselineDetrender, detrend
from sklearn_qtf.datasets import make_peaks, make_spectra

Y = make_peaks(400, random_state=1).y
TIMES = pd.to_datetime(np.r_[0:200, 260:460], unit="s").rename("time")
PLAIN = BaselineDetrender().fit_transform(Y[:, None])[:, 0]
TIMED = BaselineDetrender().fit_transform(Y[:, None], positions=TIMES)[:, 0]
SPECTRA = make_spectra(24, n_points=300, random_state=0).spectra
SHIFTS = np.linspace(400, 1800, 300)


@pytest.mark.parametrize(
    "make", [list, tuple, np.array, np.ma.array, pd.Series, pl.Series]
)
def test_one_series_comes_back_as_it_came(make):
    result = detrend(make(Y.tolist()))
    assert type(result) is type(make(Y.tolist()))
    assert_array_equal(result, PLAIN)


def test_frames_keep_their_labels_and_their_times():
    series = pd.Series(Y, TIMES, name="pid")
    expected = pd.Series(TIMED, TIMES, name="pid")
    pd.testing.assert_series_equal(detrend(series), expected)
    pd.testing.assert_frame_equal(detrend(series.to_frame()), expected.to_frame())
    pd.testing.assert_frame_equal(detrend(series.reset_index()), expected.reset_index())
    assert detrend(pl.from_pandas(series.reset_index())).equals(
        pl.from_pandas(expected.reset_index())
    )


@pytest.mark.parametrize("axis", [None, 0, 1, -1])
def test_a_cube_is_a_stack_along_its_axis(axis):
    expected = (
        BaselineDetrender(recenter=True).fit_transform(SPECTRA).reshape(4, 6, 300)
    )
    place = -1 if axis is None else axis
    cube = np.moveaxis(SPECTRA.reshape(4, 6, 300), -1, place)
    assert_array_equal(
        detrend(cube, axis=axis, recenter=True), np.moveaxis(expected, -1, place)
    )


def test_a_data_array_keeps_its_attributes_and_uses_its_coordinate():
    array = xr.DataArray(Y, [TIMES], name="pid", attrs={"units": "ppb"})
    xr.testing.assert_identical(detrend(array), array.copy(data=TIMED))
    table = array.expand_dims(sensor=2)
    assert_array_equal(detrend(table.T), np.c_[TIMED, TIMED])
    for X in table, table.T:
        assert_array_equal(
            np.ravel(BaselineDetrender().fit_transform(X).mean(X.dims.index("sensor"))),
            TIMED,
        )


@pytest.mark.parametrize("dims", [("shift", "x", "y"), ("x", "shift", "y")])
def test_a_data_array_on_dask_stays_lazy(dims, solves):
    cube = xr.DataArray(
        SPECTRA.reshape(4, 6, 300), {"shift": SHIFTS**2}, ("x", "y", "shift")
    )
    lazy = detrend(cube.transpose(*dims).chunk(x=3, shift=100), dim="shift")
    assert isinstance(lazy.data, da.Array) and not solves
    xr.testing.assert_identical(
        lazy.compute(scheduler="sync"), detrend(cube).transpose(*dims)
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Y, {"axis": 1}, "axis must be one of the 1"),
        (Y, {"dim": "time"}, "dim is for an xarray"),
        (xr.DataArray(Y), {"dim": "time"}, "dim must be one of"),
        (pd.DataFrame({"a": Y, "site": "x"}), {}, "'site'.*text"),
        (pd.DataFrame({"a": Y}), {"groups": "site"}, "not a column"),
        (Y, {"lamda": 3}, "lamda"),
        (pl.LazyFrame({"a": Y}), {}, "collected"),
    ],
)
def test_bad_requests_are_refused(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        detrend(data, **options)


@pytest.mark.parametrize("data", [Y, pd.Series(Y), SPECTRA[None]])
def test_an_estimator_points_to_detrend_in_one_line(data):
    with pytest.raises(ValueError, match=r"sklearn_qtf\.detrend") as caught:
        BaselineDetrender().fit(data)
    assert len(str(caught.value)) < 200


@pytest.mark.parametrize("rows", [24, 480])
def test_spectra_indexed_by_time_ask_for_the_axis(rows):
    times = pd.date_range("2024", periods=rows, freq="min")
    frame = pd.DataFrame(np.tile(SPECTRA, (rows // 24, 1)), times, SHIFTS)
    with pytest.warns(UserWarning, match="or else axis=1"):
        BaselineDetrender(lam=9).fit(frame)
    sensors = pd.DataFrame(
        np.random.default_rng(0).normal(size=(400, 40)), TIMES, range(1, 41)
    )
    assert BaselineDetrender(lam=9).fit(sensors).axis_ == 0


def test_too_few_readings_along_the_axis_are_explained():
    with pytest.warns(UserWarning, match="Pass axis=0 if each column"):
        BaselineDetrender(axis=1).fit_transform(Y[:, None])
    with pytest.warns(UserWarning, match=r"1 row.*OnlineDetrender"):
        BaselineDetrender().fit(Y[:, None]).transform([[3.0]])


@pytest.mark.parametrize("named", [True, False])
def test_a_column_of_labels_is_named(named):
    frame = pd.DataFrame(SPECTRA, columns=SHIFTS.astype(str)).assign(
        label=np.arange(24) % 2
    )
    with pytest.warns(
        UserWarning, match="Column ('label'|300) of X seems to hold labels"
    ):
        BaselineDetrender(lam=9).fit(frame if named else frame.to_numpy())


def test_a_peak_width_under_a_step_is_pointed_out():
    minutes = pd.DataFrame({"a": Y}, pd.date_range("2024", periods=400, freq="min"))
    with pytest.warns(
        UserWarning, match=r"peak_width=35 is 35 s, under the step of 60 s"
    ):
        BaselineDetrender(peak_width=35).fit(minutes)


def test_the_order_of_named_dimensions_does_not_matter():
    array = xr.DataArray(SPECTRA[:3], dims=("spot", "shift"))
    weights = xr.ones_like(array).where(array < 9, 0.5)
    results = [detrend(one, dim="shift", weights=weights) for one in (array, array.T)]
    xr.testing.assert_identical(results[0], results[1].T)
