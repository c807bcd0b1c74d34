"""However series lie in a file, it is read right or refused with the cause."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sklearn_qtf import detrend
from sklearn_qtf.datasets import make_spectra
from sklearn_qtf.io import read_series

SPECTRA = make_spectra(6, n_points=50, random_state=0).spectra
SHIFTS = np.linspace(1800, 400, 50).round(1)


def read(text, **options):
    return read_series(io.BytesIO(text.encode()), **options)


def warns(text):
    return pytest.warns(UserWarning, match=re.escape(text))


@pytest.mark.parametrize(
    ("header", "labels", "index"),
    [
        ("name,{}", ["oak", "ash", "elm"], ["oak", "ash", "elm"]),
        ("id,{}", [7, 8, 9], [7, 8, 9]),
        ("name,w{}", ["oak", "ash", "elm"], ["oak", "ash", "elm"]),
        ("vial,{} nm", ["007", "010", "002"], ["007", "010", "002"]),
        (",,{}", ["1,5", "1,6", "2,5"], [(1, 5), (1, 6), (2, 5)]),
    ],
)
def test_a_few_short_spectra_in_rows(header, labels, index):
    corner, _, form = header.rpartition(",")
    values = [[1.5, 2.5, 4], [3, 9.5, 1], [8, 0.5, 2]]
    lines = [",".join([corner, *map(form.format, (510, 515, 520))])]
    lines += [",".join(map(str, [a, *b])) for a, b in zip(labels, values, strict=True)]
    frame = read("\n".join(lines))
    assert frame.index.tolist() == index and frame.columns.tolist() == [510, 515, 520]
    assert_array_equal(frame, values)


@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
@pytest.mark.parametrize("labels", [[], ["name"], ["x", "y"], ["name", "class"]])
@pytest.mark.parametrize("n", [1, 6])
def test_spectra_in_rows_with_any_labels(n, labels, marks):
    table = pd.DataFrame(SPECTRA, columns=SHIFTS)
    table = table.assign(name=list("abcdef"), x=[0.5] * 3 + [1.5] * 3, y=[1, 2, 3] * 2)
    table = table.assign(**{"class": [0, 1] * 3})[:n]
    order = (
        [*labels[:1], *SHIFTS, *labels[1:]] if "class" in labels else [*labels, *SHIFTS]
    )
    frame = read(table[order].to_csv(index=False, sep=marks[0], decimal=marks[1]))
    expected = table.set_index(labels) if labels else table
    assert frame.index.tolist() == expected.index.tolist()
    assert_array_equal(frame.columns, SHIFTS)
    assert_array_equal(
        detrend(frame, lam=9), detrend(SPECTRA[:n], axis=1, positions=SHIFTS, lam=9)
    )


def test_where_the_layout_is_not_plain_the_option_is_named():
    times = pd.date_range("2024", periods=6, freq="min", name="time")
    text = pd.DataFrame(SPECTRA, times, SHIFTS).to_csv()
    with warns("layout='columns'"):
        assert read(text).attrs["layout"] == "rows"
    assert read(text, layout="columns").index.equals(times)
    bare = pd.DataFrame(SPECTRA).to_csv(index=False, header=False)
    with warns("layout='rows' to confirm"):
        assert_array_equal(read(bare), SPECTRA)
    assert read("1,5,2,8\n", layout="rows").to_numpy().tolist() == [[1, 5, 2, 8]]


@pytest.mark.parametrize(
    "names",
    [["ch1", "ch2", "ch3"], ["PM1", "PM2.5", "PM10"], [254, 280, 306], range(40)],
)
def test_numbered_signals_stay_columns(names):
    values = np.random.default_rng(0).normal(size=(20, len(names)))
    table = pd.DataFrame(values, pd.Index(np.arange(20) / 2, name="time"), names)
    assert_array_equal(read(table.to_csv()), values)


@pytest.mark.parametrize(
    ("text", "by"),
    [
        (
            "day,place,v\n2021-05-03,N,1\n2021-05-04,N,2\n2021-05-03,S,8\n2021-05-04,S,9",
            "place",
        ),
        ("t,kind,v\n0,a,1\n0,b,8\n1,a,2\n1,b,9", "kind"),
        ("mjd,v,filter\n1.5,1,g\n2.5,8,i\n3.5,2,g\n4.5,9,i", "filter"),
        ("time,box,v\n0,a,1\n2,a,2\n1,b,8\n3,b,9", "box"),
        ("0.5 30 1\n0.5 20 2\n0.5 10 3\n1.5 30 8\n1.5 20 9\n1.5 10 7", "column_0"),
        ("e,v\n1,1\n2,2\n# Region: O 1s\n11,8\n12,9", "block"),
        ("e,v\n1,1\n2,2\n3,4\n\n1,8\n2,9", "block"),
        ("e,v\n1,1\n2,2\n3,3\nChannel B\ne,v\n1,8\n2,9", "block"),
        ("time,v\n1,1\n2,2\n3,3\n1,8\n2,9\n3,7", "block"),
    ],
)
def test_stacked_series_are_told_apart(text, by):
    frame = read(text)
    assert frame.attrs["by"] == [by] == frame.index.names[:1]
    groups = [part.iloc[:2, 0].tolist() for _, part in frame.groupby(by, sort=False)]
    assert groups == [[1, 2], [8, 9]]


def test_a_network_needs_two_ids_and_its_descriptions_are_no_signals():
    rng = np.random.default_rng(0)
    table = pd.concat(
        pd.DataFrame({"Date": pd.date_range("2022-03-01", periods=30)}).assign(
            **{
                "Site ID": site,
                "POC": poc,
                "PM": rng.normal(size=30),
                "Altitude": site * 1.5,
            }
        )
        for site, poc in [(1041, 1), (1041, 3), (2077, 1)]
    )
    frame = read(table.to_csv(index=False))
    assert frame.index.names == ["Site ID", "POC", "Date"]
    assert frame.attrs["columns_left_out"] == ["Altitude"]
    assert_array_equal(frame["PM"], table["PM"])
    assert read(table.to_csv(index=False), by="site id,POC").equals(frame)
    assert read(table.to_csv(index=False), by=False).index.names == ["Date"]


def test_a_map_in_long_form_with_regions_named_by_comments():
    rows = [
        f"{x}\t{y}\t{w}\t{x + w * y}" for x in (1, 2) for y in (5, 6) for w in (9, 8, 7)
    ]
    frame = read("\n".join(["#X\t#Y\t#Wave\t#Intensity", *rows]))
    assert frame.index.names == ["X", "Y", "Wave"] and frame.loc[(2, 6, 8)].item() == 50
    frame = read("# Region: C\n# ColumnLabels: eV cps\n1 5\n2 3\n# Region: N\n1 4\n2 2")
    assert frame["cps"].to_dict() == {
        ("C", 1): 5,
        ("C", 2): 3,
        ("N", 1): 4,
        ("N", 2): 2,
    }


def test_a_label_that_may_tell_series_apart_is_pointed_out():
    rows = [f"{t},{'pq'[t % 2]},{50 * (t % 2) + t / 9}" for t in range(20)]
    with warns("by='valve'"):
        read("\n".join(["t,valve,y", *rows]))


@pytest.mark.parametrize(
    "text",
    [
        "date,hour,y\n"
        + "".join(f"2024-01-0{d},{h},{h * d % 5}\n" for d in (1, 2) for h in range(24)),
        "t,status,y\n"
        + "".join(f"{t},{'ok' if t % 9 else 'low'},{t % 4}\n" for t in range(40)),
        "t,y\n0,1\n1,3\n# restarted\n9,2\n10,4\nt,y\n11,2\n12,0",
    ],
)
def test_one_series_is_not_cut_up(text):
    assert read(text).index.nlevels == 1


def test_a_column_of_positions_for_each_curve():
    text = "ml,UV,ml,Cond\n0,4,0,31\n1,2,3,30\n2,5,,\n"
    assert read(text)["value"].to_dict() == {
        ("UV", 0): 4, ("UV", 1): 2, ("UV", 2): 5, ("Cond", 0): 31, ("Cond", 3): 30,
    }  # fmt: skip
    assert read(text, columns="Cond")["Cond"].to_dict() == {0: 31, 3: 30}
    frame = read("dye,,blank,\nnm,Abs,nm,Abs\n9,4,9,1\n8,2,8,0\n7,5,7,1")
    assert frame.to_dict("list") == {"dye": [4, 2, 5], "blank": [1, 0, 1]}


def test_channels_as_a_chromatograph_announces_them():
    head = "Sampling Rate:\t4\t4\tHz\nTotal Data Points:\t6\t6\n"
    head += "Y Axis Multiplier:\t0.5\t2\n"
    frame = read(head + "6\n2\n" * 3 + "3\n9\n" * 3)
    assert frame[:0.25].to_dict() == {
        "channel_1": {0: 3, 0.25: 1},
        "channel_2": {0: 6, 0.25: 18},
    }
    with pytest.raises(ValueError, match="announces 12 data points, but holds 9"):
        read(head + "6\n2\n3\n" * 3)


@pytest.mark.parametrize(
    ("head", "row", "left_out"),
    [
        (
            '"when","RECORD","a","b"\n"TS","RN","","m/s"\n"","","Avg","Avg"',
            '"{} 10:00",{},{},{}',
            ["RECORD"],
        ),
        (
            "when\tid\ta\tb\ndays\tnone\tCCD counts\tCCD counts",
            "{}\t{}\t{}\t{}",
            ["id"],
        ),
        (
            "when; clock; row; a; b;",
            "{} 10:00:00 {} {} {} 0 0",
            ["row", "column_5", "column_6"],
        ),
        ("when;Latitude;a;b", "{},{}.5,{},{}", ["Latitude"]),
    ],
)
def test_names_above_units_and_columns_that_are_no_signals(head, row, left_out):
    rows = [row.format("2023/04/20", 11, 5, 2), row.format("2023/04/21", 12, 3, 9)]
    frame = read("\n".join([head, *rows]))
    assert frame.to_dict("list") == {"a": [5, 3], "b": [2, 9]}
    assert frame.attrs["columns_left_out"] == left_out


@pytest.mark.parametrize("text", ["5\n", "t,y\n1,2\n", "3.5,1,4,1,5\n"])
@pytest.mark.filterwarnings("ignore")
def test_one_row_is_no_series(text):
    with pytest.raises(ValueError, match="no series"):
        read(text)


@pytest.mark.parametrize(
    ("text", "things"),
    [
        ("1,2\n" * 5_000_001, "5,000,000 lines"),
        ("1.5," * 100_000, "80,000 columns"),
        ("1" * 4_100_000, "4,000,000 bytes in a line"),
        ("a," * 100_000 + "\n" + ("1," * 100_000 + "\n") * 2, "80,000 columns"),
    ],
    ids=["rows", "line", "cell", "names"],
)
def test_limits(text, things):
    with pytest.raises(ValueError, match=f"more than {things}.*max_bytes"):
        read(text)


def test_many_equal_names_are_numbered():
    frame = read("t" + ",a" * 3000 + "".join(f"\n{t}" + ",1" * 3000 for t in range(3)))
    assert frame.columns[[0, 1, -1]].tolist() == ["a", "a.1", "a.2999"]


ODD_LINES = [
    "",
    "# note",
    "lost power",
    "{t}|NA|",
    "{t}|OVER|x",
    "{t}|1",
    "{t}|1|x|y",
    "|7|x",
]
ODD_LINES += [
    "t|y|note",
    '{t}|2|"two\nlines"',
    '{t}|3|5" pipe',
    "Total|9|",
    "{t}|4|x # why",
]


@settings(max_examples=60)
@given(
    st.dictionaries(st.integers(0, 199), st.sampled_from(ODD_LINES), max_size=5),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["{}", "2024-02-01T00:{:02}:{:02}", "13.02.2024_00:{:02}:{:02}"]),
)
def test_runs_left_to_pandas_read_as_if_every_line_were_split(odd, sep, form):
    def outcome():
        with pytest.warns() as caught:
            frame = read(text)
            warnings.warn("done", stacklevel=1)
        return frame.to_csv(), frame.attrs, [str(one.message) for one in caught]

    times = [form.format(*(divmod(k, 60) if ":" in form else [k])) for k in range(200)]
    lines = [
        odd.get(k, f"{{t}}|{np.sin(k):.3e}|ok").format(t=t) for k, t in enumerate(times)
    ]
    text = "\n".join(["t|y|note", *lines]).replace("|", sep)
    expected = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sklearn_qtf.io._text.rows._HEAD_BYTES", 1)
        patch.setattr("sklearn_qtf.io._text.lines._BLOCK_BYTES", 700)
        patch.setattr("sklearn_qtf.io._sheet.dates._SAMPLE", 20)
        assert outcome() == expected


def test_titles_and_totals_around_spectra():
    text = pd.DataFrame(SPECTRA, list("abcdef"), SHIFTS).to_csv(index_label="<b>id</b>")
    title, total = "Run 4" + "," * 50 + "\n", "Total" + ",9" * 50
    with warns("1 row (line 10) that sums up"):
        assert read(title * 2 + text + total).equals(read(text))


def test_threads_read_what_one_does(monkeypatch):
    rows = [
        f"{k},{k / 7 if k != 900 else 'OVER'},{k % 9 if k < 700 else ''}"
        for k in range(999)
    ]
    monkeypatch.setattr("sklearn_qtf.io._text.lines._BLOCK_BYTES", 700)
    monkeypatch.setattr("sklearn_qtf.io._text.delimited._BYTES_PER_THREAD", 700)
    with warns("'OVER' in 1 cell (line 902)"):
        frame = read("\n".join(["t,a,b", *rows]))
    k = np.arange(999.0)
    assert_array_equal(frame["a"], np.where(k != 900, k / 7, np.nan))
    assert_array_equal(frame["b"], np.where(k < 700, k % 9, np.nan))


def log(n=48, start="2024-11-02 22:00", freq="5min", **columns):
    noise = np.random.default_rng(0).normal(size=n)
    return pd.DataFrame(
        {"time": pd.date_range(start, periods=n, freq=freq), **columns, "y": noise}
    )


def set_back(table):
    return table.assign(time=table["time"] - (table.index >= 36).astype("m8[h]"))


@pytest.mark.parametrize(
    "table",
    [
        set_back(log(zone=["EDT"] * 36 + ["EST"] * 12)),
        set_back(log(battery=99 - np.arange(48) // 12)),
        log(ms=[0, 250, 500, 750] * 12).assign(
            time=lambda t: t["time"].dt.floor("20min")
        ),
        log(band=["low", "high", "low"] * 16),
        log(
            a=np.sin(range(48)),
            time_local=pd.date_range("2024", periods=48, freq="5min"),
        ),
        log(lat_heat=np.sin(range(48))),
    ],
    ids=range(6),
)
def test_an_ordinary_log_keeps_its_signals(table):
    frame = read(table.to_csv(index=False))
    assert frame.index.tolist() == table["time"].tolist()
    assert list(frame) == list(table.select_dtypes("number"))


@pytest.mark.parametrize("label", ["wavelength", "depth", "which"])
def test_a_few_channels_at_each_time_run_along_the_time(label):
    table = pd.DataFrame({"rt": np.arange(60) // 3 / 10, label: [0.5, 1.5, 5] * 20})
    table["y"] = 9 * table[label] + np.sin(range(60))
    assert read(table.to_csv(index=False)).index.names == [label, "rt"]


def test_sites_with_periods_of_their_own():
    table = pd.concat([log(site="P"), log(start="2023-01-01", site="Q")])
    assert read(table.to_csv(index=False)).index.names == ["site", "time"]


@pytest.mark.parametrize("hours", [("23", "24"), ("23:00", "24:00")])
def test_hours_beside_a_date_run_to_24(hours):
    frame = read("Date,Hour,y\n13-01-2024,{},5\n13-01-2024,{},2".format(*hours))
    assert list(frame.index) == list(
        pd.date_range("2024-01-13 23:00", "2024-01-14", freq="h")
    )


def test_regions_under_their_own_titles():
    frame = read("O 1s\nKE,cps\n1,5\n2,3\n3,4\n\nC 1s\nKE,cps\n50,4\n51,2\n52,7")
    assert frame.index.unique("block").tolist() == ["O 1s", "C 1s"]


def test_series_without_positions_are_numbered_apart():
    frame = read("site,y\n" + "a,2\na,1\nb,40\nb,43\nb,41\n" * 50)
    assert frame.index[:6].tolist() == [
        ("a", 0),
        ("a", 1),
        ("b", 0),
        ("b", 1),
        ("b", 2),
        ("a", 2),
    ]
