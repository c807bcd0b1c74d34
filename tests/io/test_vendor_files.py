"""Spectrometers' binaries, MATLAB and netCDF: read rightly, or refused at once."""

import io
import os
import struct
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from instrument_files import omnic, opus, spc, wdf, written
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from sklearn_qtf._cli import main
from sklearn_qtf.io import read_series
from sklearn_qtf.io._formats import recognition
from sklearn_qtf.io._formats.worker import Budget, Overrun, call_apart

X = np.linspace(1000, 415, 40)
Y = np.random.default_rng(0).integers(1, 999, (4, 40)) / 4
SHIFT, WAVENUMBER = "Raman shift (cm-1)", "Wavenumber (cm-1)"
SINGLE = {
    "Galactic SPC": (spc(X, Y[:1]), SHIFT, "Counts"),
    "Bruker OPUS": (opus(X, {(3, 4): Y[0]}), WAVENUMBER, "Absorbance"),
    "Thermo OMNIC": (omnic(X, {"": Y[0]}), WAVENUMBER, "Transmittance"),
    "Renishaw WDF": (wdf(X, Y[:1]), SHIFT, "Counts"),
}


def read(content, **options):
    return read_series(io.BytesIO(content), **options)


def mat(variables, **options):
    return written(lambda file: savemat(file, variables, **options))


def assert_rows(frame, x=X, y=Y):
    assert frame.attrs["layout"] == "rows"
    assert_allclose(frame.columns, x)
    assert_array_equal(frame, y)


def assert_column(frame, x=X, y=Y[0]):
    assert_allclose(frame.index, x)
    assert_array_equal(frame, y[:, None])


@pytest.mark.parametrize("name", SINGLE)
def test_one_spectrum(name):
    content, *names = SINGLE[name]
    assert_column(frame := read(content))
    assert [frame.index.name, *frame, frame.attrs["format"]] == [*names, name]


@pytest.mark.parametrize(
    "settings", [{"exponent": 20}, {"flags": 0x80}, {"log_at": 10**6}], ids=str
)
@pytest.mark.parametrize("count", [1, 4])
def test_spc_scaled_with_stored_positions_or_with_a_lost_log(settings, count):
    x = 2.0 ** np.arange(40) if "flags" in settings else X
    assert_rows(read(spc(x, Y[:count], **settings), layout="rows"), x, Y[:count])


@pytest.mark.parametrize("flags", [0x08, 0x10])
def test_spc_spectra_keep_their_order_and_labels(flags):
    assert_rows(frame := read(spc(X, Y, flags, z=[5, 1, 9, 2])))
    assert frame.index.tolist() == [5, 1, 9, 2]


def test_spc_spectra_with_positions_of_their_own():
    frame = read(spc([X, X[:9] + 1], [Y[0], Y[1, :9]], 0xC0))
    assert_column(frame.loc[1], X[:9] + 1, Y[1, :9])
    assert_rows(read(spc([X] * 4, Y, 0xC0)))


def test_spc_scans_lie_at_their_times():
    frame = read(spc([X, X[:9] + 1], [Y[0], Y[1, :9]], 0xD0, z=[1.5, 6.25]))
    assert_column(frame.loc[6.25], X[:9] + 1, Y[1, :9])


def test_an_opus_series_is_scaled_and_lies_at_its_times():
    series = struct.pack("<6i", 0, 4, 24, 160, 152, 0)
    for k, y in enumerate(Y):
        series += (y / 2**k).astype("<f4").tobytes()
        series += struct.pack("<104xd32xd", 2**k, 1.5 * k + 1)
    content = bytearray(opus(X, {(3, 4): np.frombuffer(series, "<f4")}))
    content[26] = content[38] = 16  # the type of both blocks: a series
    assert_rows(frame := read(content))
    assert frame.index.tolist() == [1, 2.5, 4, 5.5]


def test_opus_gives_the_result_unless_asked():
    blocks = {(2, 1): Y[3], (3, 4): Y[0], (1, 2): Y[2], (1, 1): Y[1]}
    assert_column(read(opus(X, blocks)))
    assert_column(read(opus(X, blocks), table="Reference Spectrum"), y=Y[3])
    with pytest.warns(UserWarning, match="'Transmittance'.*'Absorbance'.*table="):
        read(opus(X, blocks | {(3, 5): Y[1]}))
    del blocks[3, 4]
    assert_column(read(opus(X, blocks)), y=Y[1])


def test_no_other_block_stands_in_for_a_lost_result():
    with pytest.raises(ValueError, match="cut short"):
        read(opus(X, {(1, 1): Y[1], (3, 4): Y[0]})[:-40])


def test_an_omnic_group():
    content = omnic(X, dict(zip("abcd", Y, strict=True)))
    assert_rows(frame := read(content))
    assert frame.index.tolist() == [*"abcd"]
    assert_column(read(content, columns="c"), y=Y[2])
    assert_array_equal(read(content, columns=(c for c in "ab")), Y[:2].T)
    assert_array_equal(read(content, layout="columns"), Y.T)
    with pytest.raises(ValueError, match="differ in their axes"):
        read(omnic(X, {"a": Y[0], "b": Y[1, :9]}))


def test_wdf_series_and_maps():
    time = 11, "Time", 10**7 * np.arange(4)
    assert read(wdf(X, Y, [time])).index.tolist() == [0, 1, 2, 3]
    places = (3, "X", [0, 1.5, 0, 1.5]), (4, "Y", [2, 2, 3, 3])
    assert_rows(frame := read(wdf(X, Y, [*places, time])))
    assert frame.index.tolist() == [(0, 2), (1.5, 2), (0, 3), (1.5, 3)]
    with pytest.warns(UserWarning, match="4 of 9 spectra"):
        assert_rows(read(wdf(X, Y, places, planned=9)))


def data_set():
    """As the PLS Toolbox saves one: the axis and the labels lie in cells."""
    scales, labels, include = (np.full((2, 1), None) for _ in range(3))
    scales[:, 0], labels[:, 0] = [np.empty(0), X], [np.array([*"abcd"]), np.empty(0)]
    include[:, 0] = [np.arange(1, 5), np.arange(1, 41)]
    fields = {"data": Y, "axisscale": scales, "label": labels, "include": include}
    record = np.array([[tuple(fields.values())]], [(key, object) for key in fields])
    return MatlabObject(record, "dataset")


@pytest.mark.parametrize(
    "content",
    [
        mat({"conc": [1, 2, 3, 4], "spectra": Y, "wavelengths": X}),
        mat({"X": Y.T, "v": X, "no": np.arange(40)}, do_compression=True),
        mat({"X": Y, "wn": X}, format="4"),
        mat({"run": {"counts": Y, "shift": X}, "note": "text"}),
        mat({"cube": Y.reshape(2, 2, 40), "wn": X}),
        mat({"m": np.vstack([X, Y])}),
        mat({"nir": data_set()}),
    ],
    ids=["plain", "transposed", "level 4", "struct", "cube", "first row", "DataSet"],
)
def test_matlab_stacks(content):
    assert_rows(read(content))


def test_matlab_labels_vectors_and_rivals():
    assert read(mat({"nir": data_set()})).index.tolist() == [*"abcd"]
    assert_column(read(mat({"y": Y[0], "x": X})))
    assert_column(read(mat({"xy": np.c_[X, Y[0]]})))
    both = mat({"cal": Y, "test": Y[:2], "wl": X})
    with pytest.warns(UserWarning, match="'cal'.*'test'.*table="):
        assert_rows(read(both))
    assert_rows(read(both, table="test"), y=Y[:2])
    with pytest.raises(ValueError, match="no array of real numbers"):
        read(mat({"note": "text"}))


def test_matlab_in_hdf5(tmp_path):
    with h5py.File(tmp_path / "a", "w", userblock_size=512) as file:
        file["run/X"], file["run/wn"] = Y.T, X[:, None]
    assert_rows(read(b"MATLAB 7.3 MAT-file" + (tmp_path / "a").read_bytes()[19:]))


def mat73(fill):
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:

        def put(name, data, kind="double", **marks):
            one = file.create_dataset(name, data=data)
            marks |= {"class": np.bytes_(kind)} if kind else {}
            one.attrs.update({f"MATLAB_{key}": mark for key, mark in marks.items()})
            return one.ref

        fill(put, file)
    return b"MATLAB 7.3 MAT-file" + buffer.getvalue()[19:]


@pytest.mark.parametrize(
    ("name", "kind", "table"), [("c", "cell", "c{2}"), ("s/y", None, "s{2}.y")]
)
def test_matlab_cells_and_arrays_of_structs_in_hdf5(name, kind, table):
    def fill(put, _):
        links = [put("#refs#/a", [[1.0]]), put("#refs#/b", Y.T)]
        put(name, np.array([links], h5py.ref_dtype), kind)
        put("wn", X[:, None])
        put("names", np.array([[*b"abcd"], [*b"1234"]], "u2"), "char")

    assert_rows(frame := read(mat73(fill)))
    assert frame.attrs["table"] == table
    assert frame.index.tolist() == ["a1", "b2", "c3", "d4"]


def test_matlab_bookkeeping_is_no_reading():
    def fill(put, file):
        put(
            "t", np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4"), "table", object_decode=3
        )
        put("nothing", np.array([0, 3], "u8"), empty=1)
        put("sparse/data", Y[0], None)
        file["sparse"].attrs["MATLAB_sparse"] = 40

    with pytest.raises(ValueError, match=r"no array of real numbers.*sparse"):
        read(mat73(fill))


@pytest.fixture(params=["scipy", "h5netcdf"])
def through_netcdf(request, tmp_path):
    def save_and_read(data, **options):
        data.to_netcdf(tmp_path / "a", engine=request.param)
        return read_series(tmp_path / "a", **options)

    return save_and_read


def test_netcdf_series_in_time(through_netcdf):
    times = pd.date_range("2024", periods=40, freq="h")
    y = np.r_[np.nan, Y[0, 1:]]
    data = xr.Dataset({"co": ("time", y), "qc_co": ("time", Y[1])}, {"time": times})
    data["co"].encoding = {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -9}
    frame = through_netcdf(data)
    assert frame.index.tolist() == times.tolist()
    assert_array_equal(frame, y[:, None])
    sites = xr.DataArray(Y, {"site": [*"abcd"], "time": times}, name="co")
    assert_array_equal(through_netcdf(sites)[[*"abcd"]], Y.T)


@pytest.mark.parametrize(
    ("kind", "fill"),
    [("i2", -32767), ("i4", -2147483647), ("f4", 15 * 2.0**119), ("f8", 15 * 2.0**119)],
)
def test_netcdf_unwritten_records(through_netcdf, kind, fill):
    stored = np.array([[4, 2, fill, 6], [8, fill, 2, 4]], kind)
    co = xr.DataArray(stored, {"site": [*"ab"], "time": [1, 2, 3, 4]}, name="co")
    co.attrs["scale_factor"], co.encoding["_FillValue"] = 0.5, None
    expected = np.where(stored == fill, np.nan, stored / 2).T
    assert_array_equal(through_netcdf(co), expected)
    assert_array_equal(through_netcdf(co[0]), expected[:, :1])


@pytest.mark.parametrize(
    ("kind", "attrs", "expected"),
    [
        ("f4", {"valid_min": 0.0, "valid_max": 50.0}, [np.nan, 20, np.nan, 10]),
        ("i2", {"valid_range": [0, 50], "scale_factor": 4.0}, [np.nan, 80, np.nan, 40]),
        ("i2", {"valid_max": 50.0, "scale_factor": 4.0}, [-20, np.nan, np.nan, 40]),
        (
            "i1",
            {"valid_range": np.int8([0, -6]), "_Unsigned": "true"},
            [np.nan, 20, 99, 10],
        ),
    ],
    ids=["plain", "packed", "in unpacked units", "unsigned"],
)
def test_netcdf_valid_ranges(through_netcdf, kind, attrs, expected):
    co = "time", np.array([-5, 20, 99, 10], kind), attrs
    with pytest.warns(UserWarning, match="'co' outside the valid range"):
        frame = through_netcdf(xr.Dataset({"co": co}, {"time": [1, 2, 3, 4]}))
    assert_array_equal(frame["co"], expected)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
@pytest.mark.parametrize("name", ["t", "valid"])
def test_netcdf_climate_calendars(through_netcdf, calendar, name):
    days = "t", [58, 59, 60, 62], {"units": "days since 2000-1-1", "calendar": calendar}
    for co, y in ((("t", "site"), Y), Y), (("t", Y[:, 0]), Y[:, :1]):
        frame = through_netcdf(xr.Dataset({"co": co, name: days}))
        assert frame.index.tolist() == days[1]
        assert_array_equal(frame, y)


def test_netcdf_spectra(through_netcdf):
    times = pd.date_range("2024", periods=4)
    stack = xr.DataArray(Y.T, {"wavelength": X, "time": times}, name="A")
    assert_rows(through_netcdf(stack))
    assert_array_equal(through_netcdf(stack, x="time"), Y)
    with pytest.warns(UserWarning, match="along 'dim_1'; pass x="):
        assert_rows(through_netcdf(xr.DataArray(Y, name="A")), np.arange(40))


def test_andi_in_either_netcdf(through_netcdf):
    data = xr.Dataset({"ordinate_values": ("n", Y[0]), "actual_sampling_interval": 0.5})
    assert_column(through_netcdf(data), np.arange(40) / 2)


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("Galactic SPC", "spc_io"),
        ("Bruker OPUS", "brukeropus"),
        ("Thermo OMNIC", "spectrochempy_omnic"),
        ("Renishaw WDF", "renishawWiRE"),
    ],
)
def test_without_its_library_the_error_says_what_to_install(monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'{module}.*pip install ".\[formats\]"'):
        read(SINGLE[name][0])


@pytest.mark.parametrize("name", SINGLE)
def test_a_file_cut_within_its_readings_is_refused(name):
    with pytest.raises(ValueError, match=f"{name}.*damaged"):
        read(SINGLE[name][0][:-99])


def test_a_copy_that_ends_in_zeros():
    content = spc(X, Y)
    with pytest.warns(UserWarning, match="end in zeros"):
        read(content[:600].ljust(len(content), b"\0"))


def test_a_library_that_hangs_costs_one_file(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(recognition, "_budget", lambda *_: Budget(0.5, 10**8))
    sound = SINGLE["Renishaw WDF"][0]
    (tmp_path / "a").write_bytes(sound[:520] + bytes(8) + sound[528:])  # a size of 0
    (tmp_path / "b").write_bytes(sound)
    assert main(["detrend", str(tmp_path), "-o", f"{tmp_path}/out", "--lam", "9"]) == 1
    assert os.listdir(tmp_path / "out") == ["b.csv"]
    assert "seems damaged" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux bounds memory")
def test_a_false_count_takes_no_memory():
    claim = b"NPT\0\0\0\2\0"
    content = SINGLE["Bruker OPUS"][0]
    with pytest.raises(MemoryError):
        call_apart(bytearray, (10**9,), Budget(9, 10**8))
    with pytest.raises(ValueError, match="seems damaged"):
        read(content.replace(claim + b"(\0\0\0", claim + struct.pack("<i", 2**30)))


def test_a_crash_leaves_the_caller_alive():
    with pytest.raises(Overrun):
        call_apart(os._exit, (1,), None)


@pytest.mark.parametrize(
    ("name", "length", "ends", "peak"),
    [
        ("opus.0", 4096, (4000.66, 51.89), 70),
        ("renishaw.spc", 1021, (1111.1, -154.5), 0),
        ("renishaw.wdf", 1021, (1111.1, -154.5), 0),
        ("omnic.spa", 1738, (3999.8, 649.9), 2360),
    ],
)
def test_real_files(shared, name, length, ends, peak):
    y = read_series(shared / "data/exports" / name).squeeze()
    assert len(y) == length and y.idxmax() == pytest.approx(peak, abs=20)
    assert_allclose(y.index[[0, -1]], ends, atol=0.05)
