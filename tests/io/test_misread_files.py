"""Text and sheets that look like a plain table of series, and are not."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_qtf.io import read_series

NOISE = np.random.default_rng(0).normal(size=600)
Y = np.round(100 + np.arange(600) / 5 + 50 * np.sin(np.arange(600) / 30) + NOISE, 2)
COUNTS = np.round(99 + 9 * NOISE + 2000 * np.exp(-(((np.arange(600) - 300) / 9) ** 2)))


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_series(io.BytesIO(content), **options)


def lines(rows, sep=" "):
    return "".join(sep.join(map(str, np.atleast_1d(row))) + "\n" for row in rows)


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


@pytest.mark.parametrize(
    ("header", "parts", "first"),
    [
        ("year month", "2001 {}", "2001-02-01"),
        ("Day Month Year", "{} 3 2001", "2001-03-02"),
        ("#YY MM DD hh mm", "99 3 4 5 {}", "1999-03-04 05:02"),
        ("Year DOY Hour", "2004 60 {}30", "2004-02-29 02:30"),
        ("year doy", "2004 {}.5", "2004-01-02 12:00"),
    ],
)
def test_dates_from_their_parts(header, parts, first):
    body = "".join(f"{parts.format(k)} {Y[k]}\n" for k in range(2, 9))
    frame = read(f"{header} y\n{body}")
    assert frame.index[0] == pd.Timestamp(first) and frame.index.is_unique
    assert_array_equal(frame, Y[2:9, None])


def test_dates_from_parts_without_names():
    days = pd.date_range("1999-12-01", periods=90)
    decimal = days.year + (days.day_of_year - 1) / 366
    frame = read(lines(np.c_[days.year, days.month, days.day, decimal, Y[:90]]))
    assert frame.index.tolist() == days.tolist()
    assert_array_equal(frame, Y[:90, None])


def test_stations_with_dates_in_parts():
    months = [*range(1, 13)] * 2
    frame = read(table(site=[*"a" * 12, *"b" * 12], year=2001, month=months, y=Y[:24]))
    assert frame.index.names == ["site", "date"] and frame.columns.tolist() == ["y"]


def test_millimetres_of_rain_are_no_months():
    frame = read(table(year=range(1990, 1996), mm=[640, 712, 598, 655, 701, 9]))
    assert frame.index.name == "year" and frame.columns.tolist() == ["mm"]


@pytest.mark.parametrize(
    ("remark", "missing"),
    [
        ("# a:_FillValue : -999.999", [1, 0]),
        ("# missing_value = 12", [0, 1]),
        ("# Missing months are denoted by -999.99.", [1, 1]),
        ("# Missing values: 12", [0, 0]),
        ("# Range -999.99 to 12", [0, 0]),
    ],
)
@pytest.mark.filterwarnings("ignore:2 readings are -999.99")
def test_declared_fill_values(remark, missing):
    frame = read(f"{remark}\nt,a,b\n0,-999.99,12\n1,3,-999.99\n2,5,7\n")
    assert frame.isna().sum().tolist() == missing


def test_a_line_of_codes_declares_them_but_spares_the_clock():
    text = "9999, 9999\ns,a\n9998,9999\n9999,3\n10000,5\n"
    with pytest.warns(UserWarning, match="Left out 1 row"):
        assert read(text)["a"].dropna().to_dict() == {9999: 3, 10000: 5}


def test_an_undeclared_fill_value_is_pointed_out():
    with pytest.warns(UserWarning, match="2 readings are -9999.*na_values=-9999"):
        read(table(t=range(4), y=[1, -9999, -9999, 2]))


def test_a_second_axis_is_no_signal():
    pixel, y = np.arange(30), Y[:30]
    axes = {"Wavelength": 540 + pixel / 3, "Raman Shift": 280 + 11.5 * pixel}
    text = table(Pixel=pixel, **axes, y=y)
    assert read(text).index.name == "Raman Shift"
    assert [*read(text)] == [*read(text, x="Pixel")] == ["y"]
    assert [*read(text, columns="Wavelength")] == ["Wavelength"]
    rising = {"Abs 280 nm": np.sort(y), "Time (min)": pixel / 60}
    assert [*read(table(Time=pixel, **rising))] == ["Abs 280 nm"]


@pytest.mark.parametrize("label", ["cm-1", "other"])
def test_a_second_row_of_positions_is_no_spectrum(label):
    nm, spectra = np.arange(1100, 1180, 2), Y[:120].reshape(3, 40)
    rows = [["nm", *nm], [label, *np.round(1e7 / nm)], *np.c_[[*"abc"], spectra]]
    frame = read(lines(rows, ";"))
    assert frame.index.tolist() == [*"abc"] and frame.columns.tolist() == [*nm]


def test_fraction_numbers_are_left_alone():
    rows = [f"{k},{Y[k]},{f'{3 * k},{k + 1}' if k < 5 else ','}" for k in range(20)]
    assert [*read(lines(["ml,mAU,ml,(Fractions)", *rows]))] == ["mAU"]
    tubes = np.arange(20) // 3
    assert [*read(table(ml=np.arange(20) / 2, mAU=Y[:20], Fraction=tubes))] == ["mAU"]


def test_samples_one_after_another_keep_their_names():
    head = "{}\t\n4/27/22 15:51\t\nWavelength\tA\n//Shift \t0.2\n//End: \t\n"
    body = lines(np.c_[190 + np.arange(20), Y[:20]], "\t")
    frame = read("\t\n\t\n".join(head.format(name) + body for name in ("BSA", "DNA")))
    assert frame.index.unique(0).tolist() == ["BSA", "DNA"]
    assert_array_equal(frame.loc["DNA", "A"], Y[:20])


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        (lines([600, 4000, 650, 1, 2, 4, *Y]), (4000, 650)),
        (f"$SPEC_ID:\n\n$DATA:\n0 599\n{lines(Y)}$ROI:\n1\n12 30\n", (0, 599)),
        ("title\n10 0.1 69.9 remark\n" + lines(Y.reshape(-1, 8)), (10, 69.9)),
    ],
    ids=["ASP", "SPE", "start, step, stop"],
)
def test_readings_under_their_count(text, ends):
    frame = read(text.replace("\n", "\r\n"))
    assert_allclose(frame.index, np.linspace(*ends, 600))
    assert_array_equal(frame, Y[:, None])


def test_a_trailer_is_no_reading():
    text = f"<<SPECTRUM>>\nGAIN - 2\n<<DATA>>\n{lines(Y)}<<END>>\n<<ROI>>\n7\n"
    with pytest.warns(UserWarning, match="Left out 3 rows"):
        assert_array_equal(read(text), Y[:, None])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines(Y.reshape(-1, 10)), "wrapped over lines, 10 to each"),
        (lines(np.c_[np.arange(100), Y.reshape(-1, 6)]), "wrapped over lines"),
        (lines(COUNTS.reshape(-1, 4)), "wrapped over lines"),
        ("*COUNT = 600\n" + lines(NOISE.reshape(-1, 4)), "wrapped over lines"),
        (lines(np.c_[Y, NOISE / 9].ravel()), "2 quantities take turns"),
        (lines([1, 600, 7, *Y]), "first 3 numbers are a header.*skiprows="),
    ],
    ids=["wrapped", "wrapped after x", "noisy", "counted", "interleaved", "header"],
)
def test_what_is_no_table_is_refused_until_asked_for(text, cause):
    with pytest.raises(ValueError, match=f"{cause}.*layout='columns'"):
        read(text)
    assert len(read(text, layout="columns", x=False)) == len(
        re.findall(r"(?m)^[-\d]", text)
    )


@pytest.mark.parametrize("offset", [0, 0.3, -0.3, 9])
def test_sensors_side_by_side_are_not_taken_for_wrapped(offset):
    rng = np.random.default_rng(1)
    sensors = Y[:, None] + offset * np.arange(6) + rng.normal(size=(600, 6))
    assert read(lines(np.c_[np.arange(600), sensors])).shape == (600, 6)


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ("VAMAS Surface Chemical Analysis Standard Data Transfer Format", "VAMAS"),
        ("# a remark\ndata_x\nloop_\n_pd_meas_counts_total", "CIF"),
        ("title\nBANK 1 600 60 CONST 1000 2 0 0 STD", "GSAS"),
    ],
)
def test_known_text_formats_are_refused_by_name(head, name):
    with pytest.raises(ValueError, match=f"{name}.*skiprows="):
        read(f"{head}\n{lines(Y)}")
    assert len(read(f"{head}\n{lines(Y)}", skiprows=head.count("\n") + 1)) == 600


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["时间", "强度"]),
        ("gbk", ["波长", "吸光度"]),
        ("gbk", ["波长(nm)", "A"]),
        ("cp1251", ["Время", "Сигнал"]),
        ("cp1251", ["Частота", "ЭДС"]),
        ("cp949", ["시간", "강도"]),
        ("cp949", ["파장", "흡광도"]),
        ("cp932", ["波長", "強度データ"]),
    ],
)
def test_short_names_in_a_code_page(encoding, names):
    with pytest.warns(UserWarning, match="encoding="):
        frame = read(lines([names, [0, 5], [1, 3]], ",").encode(encoding))
    assert [frame.index.name, *frame] == names


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    return book


def saved(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_the_sheet_with_most_numbers_is_read():
    spectra = [["id", *range(400, 480, 2)], ["a", *Y[:40]], ["b", *Y[40:80]]]
    book = workbook(lookup=np.c_[Y[:20], Y[:20]], spectra=spectra)
    with pytest.warns(UserWarning, match="Read number 1, 'spectra'"):
        assert read(saved(book)).shape == (2, 40)


def test_serial_numbers_under_date():
    content = saved(workbook(a=[["Date", "y"], [45292, 5], [45293, 3], [45294, 4]]))
    with pytest.warns(UserWarning, match="date_format='excel'"):
        read(content)
    assert read(content, date_format="excel").index[0] == pd.Timestamp("2024")
    assert read(content, x="Date").index[0] == 45292


@pytest.mark.parametrize("cell", ["Z1048576", "XFD1048576", "XFD2", "B60000"])
@pytest.mark.parametrize("states_its_size", [True, False])
def test_a_stray_cell_is_left_out(cell, states_its_size):
    book = workbook(a=[["x", "y"], *np.c_[np.arange(30), Y[:30]]])
    book["a"][cell] = 7
    source = zipfile.ZipFile(io.BytesIO(saved(book)))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        for name in source.namelist():
            xml = source.read(name)
            bare = re.sub(rb"<dimension [^>]*>", b"", xml)
            copy.writestr(name, xml if states_its_size else bare)
    with pytest.warns(UserWarning, match=f"far beyond the table, in {cell}"):
        assert_array_equal(read(buffer.getvalue()), Y[:30, None])


def monthly(head):
    months = pd.date_range("2001-01-01", periods=36, freq="MS")
    return head + "".join(
        f" {m.year} {m.month:4} {m.year + (m.month - 0.5) / 12:11.4f} {y:11.2f}   -1\n"
        for m, y in zip(months, Y, strict=False)
    )


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (
            "#            decimal       monthly  no. of\n"
            "#             date         average  good days\n",
            "monthly average",
        ),
        ("Jahr Monat Dezimal Mittel Tage\n", "Mittel"),
    ],
)
def test_a_monthly_record_is_one_series(head, name):
    frame = read(monthly(head))
    assert frame.index.nlevels == 1 and frame.index.is_unique
    assert frame.columns[0] == name
    assert_array_equal(frame[name], Y[:36])


@pytest.mark.filterwarnings("ignore:Too few cells")
@pytest.mark.parametrize(("tag", "y"), [("A004 ", NOISE), ("A004 ", Y), ("", Y)])
def test_wrapped_channels_after_a_counter_are_refused(tag, y):
    rows = [[600, 610, 600], *np.c_[np.arange(0, 600, 5), y.reshape(-1, 5)]]
    text = "".join(tag + lines([row]) for row in rows)
    with pytest.raises(ValueError, match="wrapped over lines, 5 to each"):
        read(text)
    assert_allclose(read(text, layout="columns", x=False).iloc[-1, -5:], y[-5:])


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize(
    "head", [(1.7e9, 32), (32, 1700000000000), ("2023-11-14 22:13:20", 32)]
)
def test_a_start_and_a_rate_are_no_readings(head, width):
    y = NOISE.reshape(-1, width)
    text = lines([[cell] * width for cell in head], ",") + lines(y, ",")
    with pytest.raises(ValueError, match=r"start time.*skiprows=2 "):
        read(text)
    assert_allclose(read(text, skiprows=2, x=False), y)


@pytest.mark.parametrize(
    ("comment", "names"),
    [
        ("Labels:= Belt", ["Belt"]),
        ("Labels:= ECG\tEDA", ["ECG", "EDA"]),
        ("Resolution:= 12", ["column_0"]),
        ("rate = 10", ["column_0"]),
    ],
)
def test_a_setting_is_no_name(comment, names):
    body = lines(NOISE.reshape(-1, len(names)), "\t")
    assert [*read(f"# {comment}\n{body}")] == names


def test_joined_runs_stay_apart():
    body = lines(np.c_[np.arange(30) / 2, Y[:30]], ",")
    run = f"Path,File,Sample\nC:,run.D,mix\nTIC\n{body}"
    frame = read(run * 2, table="all")
    assert frame.groupby(level=0).size().tolist() == [30, 30]


SITES = "2023-01-01,A,5\n2023-01-02,A,6\n2023-01-01,B,50\n2023-01-02,B,60\n"


@pytest.mark.parametrize("units", [",,-", "-,-,-", ",,ppb", "UTC,code,ug m-3"])
def test_a_row_of_units_changes_nothing(units):
    expected = read(f"Date,Site,PM\n{SITES}")
    pd.testing.assert_frame_equal(read(f"Date,Site,PM\n{units}\n{SITES}"), expected)


def test_a_row_without_a_position_merges_no_sites():
    with pytest.warns(UserWarning, match="Left out 1 row"):
        assert read(f"Date,Site,PM\n{SITES},,121\n").index.names == ["Site", "Date"]


def test_text_that_is_already_decoded():
    text = "t,µV\n0,1\n1,3\n"
    assert read_series(io.StringIO(text), encoding="cp1251")["µV"].tolist() == [1, 3]
    with pytest.raises(ValueError, match="max_bytes=5"):
        read_series(io.StringIO(text), max_bytes=5)
