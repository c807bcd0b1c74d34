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
