"""The command line, as a user would run it."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_qtf import BaselineDetrender
from sklearn_qtf._cli import main
from sklearn_qtf.datasets import make_sensor_network

SENSORS = make_sensor_network(900, random_state=0).readings.rename_axis("time")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SENSORS.to_csv("in.csv")
    return tmp_path


def run(arguments):
    try:
        return main(["detrend", *arguments.split()])
    except SystemExit as stop:
        return stop.code


def test_the_demo_recovers_the_baselines():
    command = [sys.executable, "-m", "sklearn_qtf", "demo"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    rows = [
        line.split()
        for line in result.stdout.splitlines()
        if line[:2] in ("a ", "b ", "c ")
    ]
    drift, error, before, after = np.array(rows)[:, 3:].astype(float).T
    assert len(rows) == 3 and result.stderr == ""
    assert (error < drift / 10).all() and (after > before).all()


def test_it_writes_what_the_estimator_gives_and_says_what_it_did(folder, capsys):
    assert (
        run("in.csv -o out.csv --plot fit.png --events events.csv --with-baseline") == 0
    )
    model = BaselineDetrender()
    expected, written = (
        model.fit_transform(SENSORS),
        pd.read_csv("out.csv", index_col=0),
    )
    assert written.index.name == "time"
    assert_allclose(written, np.c_[expected, model.trend_], atol=1e-7)
    assert set(pd.read_csv("events.csv")["series"]) == {"a", "b", "c"}
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    out, err = capsys.readouterr()
    assert "900 rows of 3 signal(s) along 'time'" in out and err == ""
    assert f"b: lam {model.lam_[1, 0]:.0f}" in out


def test_flags_reach_the_reader_and_the_estimator(folder):
    flags = "--columns c a --quantile 0.9 --peak-width 1min --order 1 --mode divide"
    assert run(f"in.csv -o out.csv.gz {flags}") == 0
    model = BaselineDetrender(0.9, peak_width="1min", order=1, mode="divide")
    expected = model.fit_transform(SENSORS[["c", "a"]])
    assert_allclose(pd.read_csv("out.csv.gz", index_col=0), expected, atol=1e-7)


def test_repeated_positions_count_and_dips_are_events(folder):
    x = np.arange(600) // 2
    y = 5 + np.random.default_rng(0).normal(0, 0.01, 600) - (abs(x - 100) < 3)
    pd.DataFrame({"x": x, "y": y}).to_csv("dip.csv", index=False)
    flags = "--quantile 0.9 --with-baseline --events e.csv --threshold 9"
    assert run(f"dip.csv -o out.csv {flags}") == 0
    assert (pd.read_csv("out.csv").groupby("x")["y_baseline"].nunique() == 1).all()
    assert pd.read_csv("e.csv")[["start", "end"]].to_numpy().tolist() == [[98, 102]]


def test_names_like_formulas_stay_text(folder):
    SENSORS.set_axis(["=1+1", "@x", "-y"], axis=1).rename_axis("+t").to_csv("in.csv")
    assert run("in.csv -o out.csv --events events.csv") == 0
    assert pd.read_csv("out.csv").columns.tolist() == ["'+t", "'=1+1", "'@x", "'-y"]
    assert pd.read_csv("events.csv")["series"].str.startswith("'").all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("gone.csv -o out.csv", "gone.csv"),
        ("in.csv", "--output"),
        ("in.csv -o ./in.csv", "is also the input"),
        ("in.csv -o link.csv", "is also the input"),
        ("in.csv -o out.csv --events out.csv", "is also another output"),
        ("in.csv -o nowhere/out.csv", "does not exist"),
        ("in.csv -o .", "not a regular file"),
        ("in.csv -o out.csv --plot fit.doc", "--plot must end in"),
        ("in.csv -o out.csv --columns z", "'z'"),
        ("in.csv -o out.csv --quantile 2", "quantile must be"),
        ("in.csv -o out.csv --order two", "--order"),
        ("in.csv -o out.csv --max-bytes 100", "dask"),
        ("in.csv -o out.csv --events e.csv --rule quantile --threshold 6", "threshold"),
        ("in.csv -o out.csv --events e.csv --rule absolute", "needs --threshold"),
        ("in.csv -o out.csv --threshold 3", "needs --events"),
        ("in.csv -o out.csv --overlap 30", "needs --window-size"),
        ("in.csv -o out.xlsx", "would hold CSV"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(folder, capsys, arguments, message):
    (folder / "link.csv").symlink_to("in.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_failure_while_writing_leaves_the_old_output(folder, monkeypatch):
    def run_out_of_space(self, path):
        path.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", run_out_of_space)
    (folder / "out.csv").write_text("old")
    assert run("in.csv -o out.csv --plot fit.png") == 1
    assert sorted(path.name for path in folder.iterdir()) == ["in.csv", "out.csv"]
    assert (folder / "out.csv").read_text() == "old"


def test_progress_shows_on_a_terminal(folder, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert run("in.csv -o out.csv") == 0
    assert "3/3" in capsys.readouterr().err


def test_steps_are_reported_and_breaks_can_be_given(folder, capsys):
    stepped = SENSORS + 4 * (np.arange(900) >= 450)[:, None]
    stepped.to_csv("in.csv")
    assert run("in.csv -o found.csv --columns a") == 0
    assert "a: 1 step at 2024-06-01 12:07:29" in capsys.readouterr().out
    flags = "--columns a --robust false --breaks 2024-06-01T12:07:30"
    assert run(f"in.csv -o given.csv {flags}") == 0
    assert "step" not in capsys.readouterr().out
    assert_allclose(pd.read_csv("given.csv")["a"], pd.read_csv("found.csv")["a"])


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "sklearn_qtf", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "detrend" in run.stdout and "numpy" not in run.stderr


@pytest.mark.slow
def test_it_says_when_it_is_compiling(folder):
    command = [
        sys.executable,
        "-m",
        "sklearn_qtf",
        "detrend",
        "in.csv",
        "-o",
        "out.csv",
        "--lam=9",
    ]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    runs = [subprocess.check_output(command, env=environment) for _ in range(2)]
    assert [printed.count(b"Compiling") for printed in runs] == [1, 0]
