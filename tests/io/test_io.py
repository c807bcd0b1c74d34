import gzip
import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sklearn_qtf.io import read_series

NAN = np.nan
BODY = "0,1.5\n1,2.5\n2,-3.5\n"
PLAIN = "time,y\n" + BODY


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, **options)

    return write_and_read


def warns(text):
    return pytest.warns(UserWarning, match=re.escape(text))


def assert_plain(frame, names=("time", "y")):
    assert (frame.index.name, *frame.columns) == names
    assert frame.iloc[:, 0].to_dict() == {0: 1.5, 1: 2.5, 2: -3.5}


def dated(*times, preamble=""):
    rows = "".join(f"{time};{row}\n" for row, time in enumerate(times))
    return f"{preamble}when;y\n{rows}"


LAYOUTS = {
    "plain": PLAIN,
    "bare CR": PLAIN.replace("\n", "\r"),
    "doubled CR": PLAIN.replace("\n", "\r\r\n"),
    "DOS end mark": PLAIN + "\x1a",
    "pipes": PLAIN.replace(",", "|"),
    "aligned": "  time     y\n     0   1.5\n     1   2.5\n     2  -3.5\n",
    "comma and space": PLAIN.replace(",", ", "),
    "comma and tab": PLAIN.replace(",", ",\t"),
    "decimal commas": "time;y;\n0;1,5;\n1;2,5;\n2;-3,5;\n",
    "spaces and decimal commas": "time y\n0,0 1,5\n1,0 2,5\n2,0 -3,5\n",
    "quoted decimal commas": '"time","y"\n"0","1,5"\n"1","2,5"\n"2","-3,5"\n',
    "mixed decimal marks": "time;y\n0.0;1,5\n1.0;2,5\n2.0;-3,5\n",
    "declared separator": "sep=:\n" + PLAIN.replace(",", ":"),
    "padded title": "Export of unit 1234567 on 07 06 2023,\n,\n" + PLAIN,
    "long settings": "".join(f"key{i},{i}\n" for i in range(80)) + PLAIN,
    "unclosed quote": '"5 inch cell\n' + PLAIN,
    "footer": PLAIN + "\n>>> End of data <<<\n",
    "empty rows": "time,y\n\n0,1.5\n,\n1,2.5\n  \n2,-3.5\n,\n",
    "comments": "# a, b\ntime,y\n# c, d\n0,1.5 # start\n# 9,9\n1,2.5\n2,-3.5\n",
    "commented header": "#time\t\t#y\n" + BODY.replace(",", "\t"),
    "settings below a commented header": "#time y\n# Source: lab\n# Gain: high\n"
    + BODY.replace(",", " "),
    "units": "time,y\ns,mV\n" + BODY,
    "group names": "Clock,Detector\n" + PLAIN,
    "remarks": 'time,y,note\n0,1.5,"a\nb, c"\n1,2.5\n2,-3.5,run 12345678\n',
    "tabs and remarks": "time\ty\tnote\n0\t1.5\tno 1\n1\t2.5\tno 2\n2\t-3.5\tno 3\n",
    "labels first": "site,time,y\na,0,1.5\na,1,2.5\nb,2,-3.5\n",
    "positions last": "y,time\n1.5,0\n2.5,1\n-3.5,2\n",
    "number spellings": "time,y\n\uff10\uff0e0,15D-1\n1,+.25e1\n2,\u22123.5\n",
}


@pytest.mark.parametrize("content", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts_give_the_same_table(read, content):
    assert_plain(read(content))


@pytest.mark.parametrize(
    "preamble",
    [
        "",
        "A title\n",
        "Operator,Ann\nPoints,3\n",
        '"Sample","Channel","Set","Method"\n"14","A","B","C"\n',
        '"Sample","Channel","Set","Method"\n"blank","A","B","C"\n',
    ],
)
def test_a_preamble_is_not_taken_for_a_header(read, preamble):
    frame = read(preamble + BODY)
    assert_plain(frame, ("column_0", "column_1"))
    assert frame.attrs["header_line"] is None


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("nm,1,2\n0,1,2\n1,3,4\n", ["nm", "1", "2"]),
        ("t,a,a\n0,1,2\n1,3,4\n", ["t", "a", "a.1"]),
        ("Time (min) Value (nC)\n0 1\n1 3\n", ["Time (min)", "Value (nC)"]),
        ('"","time","a"\n"1",5,2\n"2",7,4\n', ["time", "column_0", "a"]),
    ],
)
def test_column_names(read, content, names):
    frame = read(content)
    assert [frame.index.name, *frame.columns] == names


def test_attrs_describe_the_reading(read):
    frame = read("\ufeffRun 7\n\nt;y;note\n0;1,5;a\n1;2,5;b\n")
    assert frame.attrs == {
        "encoding": "utf-8-sig",
        "sep": ";",
        "decimal": ",",
        "header_line": 3,
        "data_lines": (4, 5),
        "x": "t",
        "dayfirst": None,
        "rows_left_out": 0,
        "columns_left_out": ["note"],
    }


def test_layout_overrides(read):
    content = "7,7\nfirst,second\nA,B\n% 8,8\n" + BODY + "9,9\n"
    options = {"skiprows": 1, "skipfooter": 1, "comment": "%"}
    assert_plain(read(content, header_line=2, **options), ("first", "second"))
    assert_plain(read(content, header_line=False, **options), ("column_0", "column_1"))
    assert_plain(read("0,532\n" + BODY, header_line=1), ("0", "532"))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(read, encoding):
    assert_plain(read(("time,µV\n" + BODY).encode(encoding)), ("time", "µV"))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Größe (µV)"),
        ("cp1251", "Интенсивность сигнала"),
        ("cp932", "信号の強さ"),
    ],
)
def test_a_code_page_is_guessed_aloud(read, encoding, name):
    content = f"time,{name}\n{BODY}".encode(encoding)
    with warns("encoding="):
        assert_plain(read(content), ("time", name))
    assert_plain(read(content, encoding=encoding), ("time", name))


def test_size_limit_applies_to_expanded_gzip(read):
    packed = gzip.compress((PLAIN + "\n" * 5000).encode())
    assert_plain(read(packed, max_bytes=None))
    assert_plain(read(PLAIN, max_bytes=len(PLAIN)))
    for content, limit in [(packed, 1000), (PLAIN, len(PLAIN) - 1)]:
        with pytest.raises(ValueError, match=r"max_bytes.*sklearn_qtf\.dask\.detrend"):
            read(content, max_bytes=limit)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("3.5\n1\n2.5\n", [3.5, 1, 2.5]),
        ('Raw signal\nNA\n1\n""\n2\n', [NAN, 1, NAN, 2]),
        ("Points: 3\nRaw signal\n1.5\n2.5\n3.5\n", [1.5, 2.5, 3.5]),
    ],
)
def test_a_single_column_is_a_signal(read, content, values):
    frame = read(content)
    assert isinstance(frame.index, pd.RangeIndex)
    assert_array_equal(frame.to_numpy().T, [values])


def test_empty_rows_are_reported_when_they_shift_the_numbering(read):
    with warns("1 row (line 3)"):
        assert read("y\n1\n\n2\n")["y"].tolist() == [1, 2]


def test_a_lone_comma_is_ambiguous(read):
    content = "3,5\n1,25\n2,5\n"
    with warns("sep=','"):
        assert read(content)["column_0"].tolist() == [3.5, 1.25, 2.5]
    assert read(content, decimal=",").shape == (3, 1)
    assert read(content, sep=",", x=0)["column_1"].to_dict() == {3: 5, 1: 25, 2: 5}
    assert read("0,5\n1,25\n2,5\n")["column_1"].tolist() == [5, 25, 5]
    with warns("decimal=','"):
        assert read("signal\n0,5\n1,25\n2,5\n").index.tolist() == [0, 1, 2]


@pytest.mark.parametrize("cell", ["1,234.5", "1.234,5", "1\xa0234,5", "1'234.5"])
def test_thousands(read, cell):
    assert read(f"t;y\n0;{cell}\n1;2\n")["y"].tolist() == [1234.5, 2]


def test_a_mark_before_three_digits_is_ambiguous(read):
    content = "t\ty\n0\t1,234\n1\t2\n"
    with warns("decimal='.'"):
        assert read(content)["y"].iloc[0] == 1.234
    assert read(content, decimal=".")["y"].iloc[0] == 1234
    assert read(content + "2\t0,123\n")["y"].iloc[0] == 1.234
    assert read(content + "2\t0.5\n")["y"].iloc[0] == 1234


@pytest.mark.parametrize("word", ["", " ", "NA", "n.a.", "#N/A", "NaN", "null", "-"])
def test_spellings_of_missing(read, word):
    assert_array_equal(read(f"t,y\n0,{word}\n1,2.5\n2,{word}\n")["y"], [NAN, 2.5, NAN])


@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize("word", ["OVER", "<0.5", "#DIV/0!", "1_0"])
def test_stray_text_is_reported(read, word, row):
    content = "t,y\n" + "".join(f"{i},{word if i == row else i}\n" for i in range(4))
    with warns(f"{word!r} in 1 cell (line {row + 2})"):
        frame = read(content)
    assert_array_equal(frame["y"], [NAN if i == row else i for i in range(4)])
    pd.testing.assert_frame_equal(read(content, na_values=word), frame)


def test_numeric_codes_for_missing(read):
    assert_array_equal(
        read("t;y\n0;-999,0\n1;2,5\n", na_values=[-999])["y"], [NAN, 2.5]
    )


def test_a_column_of_mostly_text_is_not_lost_silently(read):
    content = "t,a,b\n0,1,low\n1,2,low\n2,3,7\n"
    with warns("Left out column 'b'"):
        assert list(read(content)) == ["a"]
    with warns("'low' in 2 cells"):
        assert_array_equal(read(content, columns="b")["b"], [NAN, NAN, 7])


@pytest.mark.parametrize(
    ("stray", "at"),
    [*product(["Total,9", ",9", "5,6,7", "ERR,ERR"], [2, 4]), ("power lost", 2)],
)
def test_rows_that_cannot_be_placed_are_counted(read, stray, at):
    lines = PLAIN.splitlines()
    lines.insert(at, stray)
    with warns(f"Left out 1 row (line {at + 1})"):
        frame = read("\n".join(lines))
    assert_plain(frame)
    assert frame.attrs["rows_left_out"] == 1


def test_a_damaged_first_row_is_reported(read):
    with warns("Left out 1 row (line 2)"):
        assert_plain(read("time,y\nca. 0,7\n" + BODY))
    with warns("header_line=False"):
        read("ca. 0,7\n" + BODY)
    with warns("Left out 1 row (line 1)"):
        assert len(read("ca. 0,7\n" + BODY, header_line=False)) == 3


def test_a_short_row_is_padded_aloud(read):
    with warns("Too few cells in 1 row (line 3)"):
        assert_array_equal(read("t,a,b\n0,1,2\n1,3\n2,5,6\n")["b"], [2, NAN, 6])


def test_a_header_that_lacks_a_name_is_reported(read):
    with warns("fewer names"):
        assert list(read("t,y\n0,1,5\n1,2,5\n")) == ["y", "column_2"]


def test_a_labelled_row_of_errors_does_not_split_the_table(read):
    content = "site,time,y\nA,0,1.5\nA,?,ERR\nA,1,2.5\nA,2,-3.5\n"
    with warns("Left out 1 row (line 3)"):
        assert_plain(read(content, na_values="ERR"))


def test_settings_without_data_are_not_passed_off_as_a_series(read):
    content = "laser;532\npower;100\ngain;2\nShift;Counts\n"
    with warns("look like settings"), warns("Left out"):
        read(content)


def test_grouped_integers_beside_decimal_commas_are_ambiguous(read):
    with warns("'1,000'"):
        read("t;a;b\n0;999;0,5\n1;1,000;0,5\n")


def test_several_tables(read):
    content = "Peaks\nat,height,area\n1,2,3\n4,5,6\n\nTrace\n" + PLAIN
    with warns("2 tables (0 on lines 2-4, 1 on lines 7-10)"):
        assert_plain(read(content))
    assert read(content, table="0")["area"].tolist() == [3, 6]
    with pytest.raises(ValueError, match="same columns"):
        read(content, table="all")
    assert read(PLAIN * 2, table="all").index.names[0] == "block"
    assert read(PLAIN * 2, table="all", by=False).index.tolist() == [0, 1, 2] * 2


def test_order_and_repeated_positions_are_kept(read):
    assert read("nm,y\n3,1\n2,2\n2,3\n0.5,4\n").index.tolist() == [3, 2, 2, 0.5]
    assert read("time,y\n3,1\n1,2\n2,3\n").index.tolist() == [3, 1, 2]


def test_a_wandering_first_column_is_a_signal(read):
    assert list(read("a,b\n3,1\n1,2\n2,3\n")) == ["a", "b"]
    with warns("x='column_0'"):
        assert read("3.5,1\n1.5,2\n2.5,3\n").shape == (3, 2)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({}, ["pixel", "nm", "y"]),
        ({"x": "NM"}, ["nm", "pixel", "y"]),
        ({"x": "1", "columns": -1}, ["nm", "y"]),
        ({"x": False}, [None, "pixel", "nm", "y"]),
        ({"x": "none", "columns": "y, 1"}, [None, "y", "nm"]),
        ({"columns": ["pixel", "2"]}, [None, "pixel", "y"]),
    ],
)
def test_choosing_columns(read, options, names):
    frame = read("pixel,nm,y\n0,500,7\n1,501,9\n2,502,8\n", **options)
    assert [frame.index.name, *frame.columns] == names


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-01-31T14:05:00",
        "2024/1/31 14:05",
        "31.01.2024 14:05:00,0",
        "1/31/24 2:05 PM",
        "31-Jan-2024 14:05",
        "January 31, 2024 2:05:00 pm",
        "Wed Jan 31 14:05:00 2024",
    ],
)
def test_date_spellings(read, spelling):
    frame = read(dated(spelling, spelling.replace(":05", ":06")))
    assert list(frame.index) == list(
        pd.date_range("2024-01-31 14:05", periods=2, freq="min")
    )


@pytest.mark.parametrize(
    ("cell", "date_format"),
    [("2024013112", "%Y%m%d%H"), ("45322.5", "excel"), ("1706702400", "unix")],
)
def test_date_format(read, cell, date_format):
    frame = read(dated(cell, cell), date_format=date_format)
    assert frame.index[0] == pd.Timestamp("2024-01-31 12:00")


def test_day_order_is_ambiguous_unless_the_file_settles_it(read):
    days = ("6/7/2023 23:59", "6/8/2023 0:00")
    with warns("dayfirst=True"):
        assert read(dated(*days)).index[0].month == 6
    with warns("dayfirst=False"):
        assert read(dated("7/6/2023", "8/6/2023")).index[0].month == 6
    assert read(dated(*days), dayfirst=True).index[0].month == 7
    assert read(dated(*days, "13/8/2023 0:00")).index[0].month == 7
    assert read(dated(*days, preamble="From Jun 07 2023\n")).index[0].month == 6
    assert read(dated(*days, preamble="Start;2023-07-06\n")).index[0].month == 7


def test_a_short_year_may_come_first(read):
    with warns("date_format="):
        read(dated("24-01-30", "24-01-31"))


def test_an_impossible_date_is_counted(read):
    with warns("1 row (line 3) without a readable 'when'"):
        frame = read(dated("2024-02-28", "2024-02-30", "2024-03-01"))
    assert frame["y"].tolist() == [0, 2]


def test_offsets_become_utc(read):
    frame = read(dated("2024-03-31T01:59+01:00", "2024-03-31T03:00+02:00"))
    assert frame.index[0] == pd.Timestamp("2024-03-31 00:59Z")
    assert frame.index[1] - frame.index[0] == pd.Timedelta(minutes=1)


@pytest.mark.parametrize("header", ["date time y", "time y"])
def test_a_date_is_joined_to_its_time_of_day(read, header):
    frame = read(f"{header}\n2024-01-31 10:00:00 1\n2024-01-31 10:00:01 2\n")
    assert frame["y"].to_dict() == {
        pd.Timestamp("2024-01-31 10:00:00"): 1,
        pd.Timestamp("2024-01-31 10:00:01"): 2,
    }


def test_times_of_day_run_past_midnight(read):
    frame = read(dated("23:59:59", "00:00:00.5"))
    assert frame.index.total_seconds().tolist() == [86_399, 86_400.5]


def test_unknown_dates_are_pointed_out(read):
    with warns("date_format="):
        assert (
            len(read(dated("2024_031_10h", "2024_031_11h"), columns="y", table=0)) == 2
        )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("time,y\n", {}, "no rows of numbers"),
        ("time,y\n2024-01-01,a\n2024-01-02,b\n", {}, "no signal"),
        ("time,y\n0,1 mV\n1,2 mV\n", {"x": "time"}, "no signal"),
        (b"PK\x03\x04 a workbook", {}, "not text"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, "damaged"),
        (b"\xb5,y\n0,1\n", {"encoding": "utf-8"}, "encoding="),
        (PLAIN, {"encoding": "latin-99"}, "not a known encoding"),
        (PLAIN, {"x": "z"}, "0: 'time', 1: 'y'"),
        (PLAIN, {"columns": [2]}, "not a column"),
        (PLAIN, {"columns": []}, "empty"),
        ("t,y,z\n0,1,a\n1,2,b\n", {"columns": "z"}, "no numbers"),
        ("t,y,z\n0,1,a\n1,2,b\n", {"x": "z"}, "no positions"),
        (PLAIN, {"table": 1}, "0 on lines 1-4"),
        (PLAIN, {"header_line": 0}, "counts from 1"),
        (PLAIN, {"header_line": 9}, "not in the file"),
        (PLAIN, {"decimal": ";"}, "decimal must"),
        (PLAIN, {"sep": "::"}, "sep must"),
        (PLAIN, {"skiprows": -1}, "negative"),
    ],
)
def test_bad_input_names_its_cause(read, content, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content, **options)


@given(
    rows=st.lists(st.tuples(st.floats(), st.floats()), min_size=2, max_size=20),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    preamble=st.sampled_from(["", "Run 12\n\n", "# a note\n"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_round_trip(tmp_path_factory, rows, marks, encoding, line_end, preamble, pack):
    index = pd.Index(np.arange(len(rows) + 1) / 4, name="time")
    frame = pd.DataFrame([*rows, (0.5, 0.5)], index, ["a", "µV"])
    text = frame.to_csv(
        sep=marks[0], decimal=marks[1], na_rep="NA", lineterminator="\n"
    )
    path = tmp_path_factory.mktemp("round_trip") / "data"
    path.write_bytes(pack((preamble + text).replace("\n", line_end).encode(encoding)))
    pd.testing.assert_frame_equal(read_series(path), frame, check_exact=True)
