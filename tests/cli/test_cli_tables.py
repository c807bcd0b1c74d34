"""The command line's tables of events and areas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_qtf import BaselineDetrender
from sklearn_qtf._cli import main

TIME = pd.Index(np.arange(600) / 2, name="time")
AREAS = "--areas a.csv --window 001 85 115 --window =A1 185 215"


def run(arguments):
    return main(["detrend", *arguments.split()])


def chromatogram(amount):
    """A narrow peak with an area of 100 for each unit, and a broad one of half that."""
    sd = np.c_[[2, 4]]
    peaks = np.exp(-0.5 * ((TIME.values - np.c_[[100, 200]]) / sd) ** 2) / sd
    signal = amount * np.dot([100, 50], peaks) / np.sqrt(2 * np.pi) + TIME.values / 30
    return pd.Series(np.random.default_rng(amount).normal(signal, 0.1), TIME, name="y")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for amount in 1, 2, 3:
        chromatogram(amount).to_csv(f"in/{amount}.csv")


@pytest.mark.parametrize("flag", ["", "--together"])
def test_a_folder_becomes_a_table_of_runs_by_analytes(flag):
    assert run(f"in -o out {AREAS} --events e.csv --report r.html {flag}") == 0
    areas = pd.read_csv("a.csv")
    assert list(areas) == ["file", "series", "001", "'=A1"]
    assert [Path(name).stem for name in areas["file"]] == ["1", "2", "3"]
    assert_allclose(areas.iloc[:, 2:], np.outer([1, 2, 3], [100, 50]), rtol=0.03)
    assert_allclose(pd.read_csv("e.csv")["area"], np.ravel(areas.iloc[:, 2:]), 0.03)


def test_together_is_one_stack_in_the_layout_of_each_file():
    assert run("in -o out --together --with-baseline") == 0
    stack = pd.DataFrame([chromatogram(k) for k in (1, 2, 3)])
    written = pd.read_csv("out/2.csv", index_col="time")
    assert list(written) == ["y", "y_baseline"]
    expected = BaselineDetrender(axis=1).fit_transform(stack)[1]
    assert_allclose(written["y"], expected, atol=1e-6)
    assert_allclose(written.sum(axis=1), stack.iloc[1], atol=1e-6)


@pytest.mark.parametrize("odd", [TIME[:500], TIME + 0.25])
def test_together_names_the_file_whose_positions_differ(odd, capsys):
    chromatogram(1).iloc[: len(odd)].set_axis(odd).to_csv("in/1.csv")
    assert run(f"in -o out --together {AREAS}") == 1
    assert f"but {Path('in/1.csv')} has" in capsys.readouterr().err
    assert not Path("a.csv").exists() and not list(Path("out").iterdir())


def test_the_tables_are_recentred_and_the_output_is_not():
    assert run("in/1.csv -o plain.csv") == 0
    assert run(f"in/1.csv -o out.csv --events e.csv {AREAS}") == 0
    assert Path("out.csv").read_text() == Path("plain.csv").read_text()
    tables = [Path(name).read_text() for name in ("a.csv", "e.csv")]
    assert run(f"in/1.csv -o out.csv --events e.csv {AREAS} --recenter") == 0
    assert tables == [Path(name).read_text() for name in ("a.csv", "e.csv")]


@pytest.mark.parametrize(
    ("flag", "apex"), [("--min-height 10", 100), ("--min-width 7", 200)]
)
def test_small_events_are_left_out(flag, apex):
    assert run(f"in/1.csv -o out.csv --events e.csv {flag}") == 0
    assert pd.read_csv("e.csv")["peak_position"].tolist() == [pytest.approx(apex, 0.01)]


@pytest.mark.parametrize(("gap", "count"), [(0, 2), (100, 1)])
def test_events_merge_across_series(gap, count):
    pd.DataFrame({"a": chromatogram(1), "b": chromatogram(2)}).to_csv("two.csv")
    assert run(f"two.csv -o out.csv --events e.csv --merge {gap}") == 0
    seen_by = pd.read_csv("e.csv")["series"].str.split("; ").map(sorted)
    assert seen_by.tolist() == [["a", "b"]] * count


def test_a_long_table_with_a_missing_reading(capsys):
    sites = {"n": chromatogram(1).mask(TIME == 100), "s": chromatogram(2)}
    pd.concat(sites, names=["site"]).to_csv("long.csv")
    assert run(f"long.csv -o out.csv --by site {AREAS}") == 0
    areas = pd.read_csv("a.csv", index_col="group")
    assert_allclose(areas.loc[["n", "s"], "001"], [np.nan, 200], rtol=0.03)
    assert "'001' lacks readings in 1 series" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--areas a.csv", "need each other"),
        ("--window a 1 2", "need each other"),
        ("--areas a.csv --window a 1 2 --window a 3 4", "name of its own"),
        ("--areas a.csv --window series 1 2", "name of its own"),
        ("--areas a.csv --window a 5 5", "is empty"),
        ("--areas a.csv --window a 400 500", "outside the positions"),
        ("--areas in/1.csv --window a 1 2", "is also the input"),
        ("--merge 0", "--merge needs --events"),
        ("--events e.csv --merge -1", "--merge must not be negative"),
        ("--events e.csv --min-width -1", "--min-width must not be negative"),
        ("--together", "several files"),
    ],
)
def test_bad_flags(flags, message, capsys):
    assert run(f"in/1.csv -o out.csv {flags}") == 1
    assert message in capsys.readouterr().err and not Path("out.csv").exists()


def test_a_coarse_axis_is_warned_of_once_and_not_after_x_confirms_it(capsys):
    rows = np.arange(600)
    y = np.random.default_rng(0).normal(rows % 20 > 9, 0.01)
    pd.DataFrame({"time": rows // 20, "y": y}).to_csv("coarse.csv", index=False)
    assert run("coarse.csv -o out.csv --lam 10") == 0
    (warning,) = capsys.readouterr().err.splitlines()
    assert "only 30 positions for 600 readings" in warning
    assert run("coarse.csv -o out.csv --lam 10 --x time") == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("zone", "warned"), [("", True), ("+01:00", False)])
def test_a_window_without_the_offset_of_the_file_is_warned_of(zone, warned, capsys):
    times = pd.date_range("2024-01-01 00:00+01:00", periods=600, freq="min")
    y = np.random.default_rng(0).normal(size=600)
    pd.DataFrame({"time": times, "y": y}).to_csv("zoned.csv", index=False)
    window = f"p 2024-01-01T02:00{zone} 2024-01-01T03:00{zone}"
    assert run(f"zoned.csv -o out.csv --areas areas.csv --window {window}") == 0
    assert ("taken as UTC" in capsys.readouterr().err) == warned
