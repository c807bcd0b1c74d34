"""Open formats are read through their libraries, and others are refused by name."""

import gzip
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

from sklearn_qtf.io import read_series

TABLE = pd.DataFrame(
    {"a": [1.25, np.nan, -3e-9], "b": [4.0, 6, 5]},
    pd.date_range("2024-01-31 23:59", periods=3, freq="min", name="time"),
)
JCAMP = "##TITLE=t\n##XUNITS=NM\n##YUNITS=A\n##YFACTOR=0.25\n##FIRSTX=10\n##LASTX=15\n"
JCAMP += "##NPOINTS=6\n##XYDATA=(X++(Y..Y))\n{}\n##END=\n"


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_series(io.BytesIO(content), **options)


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def light_curve():
    columns = {
        "TIME": [1.5, 2, 3],
        "CADENCENO": [4, 5, 7],
        "FLUX": [9, 7, 8],
        "FLUX_ERR": [1] * 3,
    }
    table = fits.BinTableHDU(pd.DataFrame(columns).to_records(index=False))
    return written(fits.HDUList([fits.PrimaryHDU(), table]).writeto)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_tables_come_back(writer, pack):
    frame = read(pack(written(getattr(TABLE, writer))))
    assert frame.index.tolist() == TABLE.index.tolist()
    assert_array_equal(frame[["a", "b"]], TABLE)


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_layouts_serve_every_format(writer):
    long = pd.concat({"N": TABLE, "S": TABLE}, names=["site"]).reset_index()
    assert read(written(getattr(long, writer))).index.names == ["site", "time"]
    wide = pd.DataFrame([[1, 5, 2], [7, 3, 4]], ["p", "q"], ["10", "12", "14"])
    assert read(written(getattr(wide, writer))).loc["q"].to_dict() == {
        10: 7,
        12: 3,
        14: 4,
    }


def test_sheets_are_chosen_aloud():
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        TABLE[:2].to_excel(book, sheet_name="short")
        TABLE.to_excel(book, sheet_name="long", startrow=2, startcol=1)
    with pytest.warns(UserWarning, match="0: 'short', 1: 'long'.*table="):
        assert read(buffer.getvalue()).attrs["header_line"] == 3
    assert len(read(buffer.getvalue(), table="short")) == 2


def test_a_sheet_that_is_a_chart_is_passed_over():
    book = openpyxl.load_workbook(io.BytesIO(written(TABLE.to_excel)))
    book.create_chartsheet("chart", 0).add_chart(openpyxl.chart.BarChart())
    assert_array_equal(read(written(book.save)), TABLE)


def test_a_workbook_with_many_far_cells_is_refused():
    book = openpyxl.Workbook()
    for row in range(1_000_000, 1_000_050):
        book.active[f"XFD{row}"] = 1
    with pytest.raises(ValueError, match="more than 50,000,000 cells"):
        read(written(book.save))


@pytest.mark.parametrize("body", ["10 4 8 12\n13 12 12 8 $$ end", "10DMM\n12A2%Tm"])
def test_jcamp_plain_and_compressed(body):
    assert read(JCAMP.format(body))["A"].to_dict() == dict(
        enumerate([1, 2, 3, 3, 3, 2], 10)
    )


def test_jcamp_with_a_pair_to_a_line_is_plain_text():
    frame = read("##TITLE=t\n##XYPOINTS=(XY..XY)\n1.5, 7\n2.5, 9\n##END=\n")
    assert (
        frame.iloc[:, 0].to_dict() == {1.5: 7, 2.5: 9} and "format" not in frame.attrs
    )


def test_andi(tmp_path):
    with netcdf_file(tmp_path / "run", "w") as file:
        file.detector_unit = "mV"
        file.createDimension("point_number", 3)
        file.createVariable("ordinate_values", "f", ["point_number"])[:] = [2, 7, 1]
        for name, value in ("actual_sampling_interval", 0.2), ("actual_delay_time", 5):
            file.createVariable(name, "f", []).data[...] = value
    frame = read_series(tmp_path / "run")
    assert_allclose(frame.reset_index()[["time", "mV"]], [[5, 2], [5.2, 7], [5.4, 1]])


def test_a_fits_light_curve():
    assert read(light_curve()).to_dict() == {"FLUX": {1.5: 9, 2: 7, 3: 8}}
    assert read(light_curve(), columns="flux_err").shape == (3, 1)


@pytest.mark.parametrize(
    ("module", "content"),
    [
        ("python_calamine", lambda: written(TABLE.to_excel)),
        ("pyarrow.parquet", TABLE.to_parquet),
        ("jcamp", lambda: JCAMP),
        ("astropy.io", light_curve),
    ],
)
def test_without_the_extra_the_error_says_what_to_install(monkeypatch, module, content):
    content = content()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r'pip install ".\[formats\]"'):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x03130" + bytes(900) + b"1 2\n3 4\n", "Agilent.*Export"),
        (b"\n\n\xfe\xfe" + bytes(99), "OPUS.*Export"),
        (b"\0M\x05\0\0\0\x80D" + bytes(300), "SPC binary of the old"),
        (b"\x14M\x05\0\0@VD" + b"\1" * 300, "SPC binary of the old"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage\0".encode("utf-16-le"), "password"),
        (b"Spectral Exte File\r\n" + bytes(99), "OMNIC series.*SPA"),
        (b"XY" + bytes(900) + b"1 2\n3 4\n", "not text.*Export"),
        (b"\x89HDF\r\n", "HDF5.*xarray"),
        ('<counts axis="2theta">3 1 4 1 5</counts>', "XML.*Export"),
        ('<?xml version="1.0"?>\n<a>\n1 2\n3 4\n</a>'.encode("utf-16"), "XML"),
        ('{"x": [\n1,\n2,\n3]}', "JSON"),
        (
            "##YFACTOR=2\n##XYDATA=(X++(Y..Y))\n1 2 3\n3 4 5\n##END=",
            "lacks ##FIRSTX.*Export",
        ),
        (JCAMP.format("10 4 8"), "own checks"),
        (JCAMP.format("10DMM\n12A3%Tm"), "own checks"),
        (written(fits.PrimaryHDU(np.eye(3)).writeto), "no table"),
        (light_curve()[:3000], "FITS"),
        (TABLE.to_parquet()[:-20], "Parquet.*damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Excel.*Export"),
    ],
    ids=range(18),
)
def test_other_files_are_refused_with_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


EXPORTS = {
    "aethalometer_ae33.dat.gz": ((1440, 65), 1, "BC1", -104),
    "akta.xls": ((6389, 1), 7, "value", 37.875),
    "andi.cdf": ((1302, 1), 1, "AU", -7.62939453125e-06),
    "campbell_toa5.dat": ((200, 17), 1, "rand", 0.1926427),
    "epa_aqs_daily.csv.gz": ((1795, 2), 16, "Daily Mean PM2.5 Concentration", 19.5),
    "horiba_map.txt.gz": ((398, 616), 1, 50, 0),
    "jcamp_affn.jdx": ((3570, 1), 1, "TRANSMITTANCE", 0.966),
    "jcamp_difdup.jcm": ((3735, 1), 1, "TRANSMITTANCE", 7460 * 1.220703125e-2),
    "kepler_llc.fits": ((4194, 2), 1, "SAP_FLUX", 95415.859375),
    "renishaw_series.txt.gz": ((84 * 140, 1), 84, "column_2", 70.6955),
    "shimadzu_classvp.asc": ((6001, 2), 1, "channel_1", -0.035),
    "wide_fermentation.csv.gz": ((21, 1047), 1, 429, -0.383721),
    "witec_map.txt.gz": ((1024, 25), 1, "Map_000_Spec.Data 1_F(1/0)", 992),
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.filterwarnings("ignore:Left out (1 row .line 1|160 rows)")
def test_real_exports(shared, name):
    frame = read_series(shared / "data" / "exports" / name)
    shape, n_groups, column, first = EXPORTS[name]
    assert frame.shape == shape and frame[column].iloc[0] == pytest.approx(first)
    assert n_groups == (
        frame.index.droplevel(-1).nunique() if "by" in frame.attrs else 1
    )


@pytest.mark.parametrize(
    ("name", "what"),
    [("agilent.ch", "Agilent"), ("xrd_panalytical.xrdml", "XML")],
)
def test_real_files_that_are_no_tables(shared, name, what):
    with pytest.raises(ValueError, match=what):
        read_series(shared / "data" / "exports" / name)
