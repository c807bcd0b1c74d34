"""The command line on every layout, on batches and on pipes; and its outputs."""

import io
import os
import shutil
import signal
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_qtf import detrend
from sklearn_qtf._cli import main, workers
from sklearn_qtf.datasets import make_spectra

SHIFTS = pd.Index(np.arange(400, 1000, 2.5), name="shift")
SPECTRA = make_spectra(4, n_points=len(SHIFTS), random_state=0).spectra
FLAT = detrend(SPECTRA.T, axis=0, positions=SHIFTS)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for k, y in enumerate(SPECTRA):
        pd.Series(y, SHIFTS, name="y").to_csv(f"in/{k}.txt", sep="\t")


def run(arguments):
    return main(["detrend", *arguments.split()])


def test_rows_keep_their_labels():
    labels = pd.MultiIndex.from_arrays(
        [["=a", "b", "b", "d"], [-1, 0, 0, 2]], names=["id", "x"]
    )
    pd.DataFrame(SPECTRA, labels, SHIFTS).to_csv("wide.csv")
    flags = "--with-baseline --events e.csv --plot p.png --report r.html"
    assert run(f"wide.csv -o out.csv {flags}") == 0
    table = pd.read_csv("out.csv", index_col=[0, 1])
    assert table.index.tolist() == [("'=a", -1), ("b", 0), ("b", 0), ("d", 2)]
    assert table.columns[[0, 1, 240]].tolist() == ["400", "402.5", "400_baseline"]
    assert_allclose(table.iloc[:, :240], detrend(SPECTRA, positions=SHIFTS), atol=1e-9)
    assert_allclose(table.iloc[:, :240].to_numpy() + table.iloc[:, 240:], SPECTRA)
    assert pd.read_csv("e.csv")["series"].nunique() == 4


@pytest.mark.parametrize("by", ["", "--by when"])
def test_each_id_of_a_long_table_gets_its_own_baseline(capsys, by):
    days = pd.date_range("2024", periods=4, name="when")
    long = pd.DataFrame(SPECTRA, days, SHIFTS).stack().to_frame("y").assign(unit="mV")
    long.to_csv("long.csv")
    assert (
        run(f"long.csv -o out.parquet --events e.csv --plot p.png --report r.html {by}")
        == 0
    )
    table, said = pd.read_parquet("out.parquet"), capsys.readouterr().out
    assert table.columns.tolist() == ["when", "shift", "y"]
    assert_allclose(table["y"], FLAT.T.ravel(), atol=1e-9)
    assert "4 groups by 'when'" in said and "Left out 1 column(s): 'unit'" in said
    assert pd.read_csv("e.csv")["group"].nunique() == 4


def test_a_doubt_names_the_flag_that_settles_it(capsys):
    np.savetxt("bare.txt", SPECTRA)
    assert run("bare.txt -o out.csv") == 0
    assert "--axis=1 to confirm" in capsys.readouterr().err
    assert run("bare.txt -o out.csv --axis 1") == 0 and not capsys.readouterr().err


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_does_not_stop_a_batch(capsys, jobs):
    Path("in/1b.txt").write_text("<?xml?>")
    Path("in/2.txt").write_text(
        Path("in/2.txt").read_text().replace("y", "<img src=x>") + "Total\t5\n"
    )
    assert run(f"in -o out --report r.html --events e.csv --n-jobs {jobs}") == 1
    assert sorted(os.listdir("out")) == ["0.csv", "1.csv", "2.csv", "3.csv"]
    for k in range(4):
        assert_allclose(pd.read_csv(f"out/{k}.csv").iloc[:, 1], FLAT[:, k], atol=1e-9)
    error, warning, total = capsys.readouterr().err.splitlines()
    assert "1b.txt: The file is XML" in error and "2.txt: Left out 1 row" in warning
    assert (
        "1 of 5 files failed" in total and pd.read_csv("e.csv")["file"].nunique() == 4
    )
    page = Page(Path("r.html").read_text())
    assert page.tags.count("svg") == 4 and "img" not in page.tags
    assert "<img src=x>" in page.text and page.text.index("1b.txt") < page.text.index(
        "0.txt"
    )


@pytest.mark.parametrize(
    "start", [workers._START, pytest.param("spawn", marks=pytest.mark.slow)]
)
def test_processes_say_and_write_what_one_core_does(capsys, monkeypatch, start):
    monkeypatch.setattr(workers, "_FEWEST_FILES", 2)
    monkeypatch.setattr(workers, "_START", start)
    Path("in/1b.txt").write_text("<?xml?>")
    Path("in/2.txt").write_text(Path("in/2.txt").read_text() + "Total\t5\n")
    found = []
    for jobs in 1, 2:
        assert run(f"in -o out --events out/e.csv --n-jobs {jobs}") == 1
        written = {path.name: path.read_bytes() for path in Path("out").iterdir()}
        found.append((written, capsys.readouterr().err))
        shutil.rmtree("out")
    assert found[0] == found[1] and len(written) == 5 and "Left out" in found[1][1]


def _exit_unless_alone(status, alone):
    return status if alone else os._exit(status)


def test_a_killed_worker_is_an_error(monkeypatch):
    monkeypatch.setattr(workers, "_FEWEST_FILES", 2)
    with pytest.raises(OSError, match="worker process was killed"):
        list(workers.in_order(_exit_unless_alone, [1, 1, 1], 2))


def test_results_never_share_a_name():
    Path("other").mkdir()
    for name in "in/0.dat", "other/0.txt":
        Path(name).write_text(Path("in/3.txt").read_text())
    assert run("in/0.txt in/0.dat other/0.txt in/1.txt -o out") == 0
    assert sorted(os.listdir("out")) == [
        "0.dat.csv",
        "0.txt-2.csv",
        "0.txt.csv",
        "1.csv",
    ]
    assert run("in/2.txt -o out") == 0 and Path("out/2.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in -o in", "is also the input"),
        ("in -o out.csv", "need a folder"),
        ("in -o -", "one file only"),
        ("in -o out --plot p.png", "--report"),
        ("in -o out --report in/0.txt", "is also the input"),
        ("in/0.txt -o loop", "loop of symbolic links"),
        ("loop -o out.csv", "symbolic links"),
    ],
)
def test_bad_requests_get_one_line(capsys, arguments, message):
    Path("loop").symlink_to("loop")
    assert run(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and sorted(os.listdir()) == ["in", "loop"]


def test_pipes(capsysbinary, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("in/0.txt").read_bytes()))
    )
    assert run("- -o -") == 0
    out, err = capsysbinary.readouterr()
    assert_allclose(pd.read_csv(io.BytesIO(out))["y"], FLAT[:, 0], atol=1e-9)
    assert b"Read standard input" in err


@pytest.mark.parametrize(
    ("arguments", "redirected"),
    [
        ("- -o in/0.txt", "stdin"),
        ("- -o out.csv --events hard.html", "stdin"),
        ("- -o in/0.txt", "pipe"),
        ("in/0.txt -o -", "stdout"),
        ("in/0.txt -o out.csv", "stdout"),
        ("in -o out", "stdout"),
        ("in/0.txt -o out.csv", "stderr"),
        ("in/0.txt -o absent/../in/0.txt", None),
        ("~/in/0.txt -o in/0.txt", None),
        ("in/0.txt -o out.csv --plot soft.png", None),
        ("in -o out --report hard.html", None),
        ("in -o absent/../in", None),
    ],
)
def test_no_route_leads_over_the_input(monkeypatch, arguments, redirected):
    source = Path("in/0.txt")
    before = source.read_bytes()
    Path("hard.html").hardlink_to(source)
    Path("soft.png").symlink_to(source)
    monkeypatch.setenv("HOME", os.getcwd())
    with source.open("r" if redirected == "stdin" else "a") as file:
        if redirected == "pipe":
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(before)))
        elif redirected:
            monkeypatch.setattr(sys, redirected, file)
        assert run(arguments) == 1
    assert source.read_bytes() == before
    assert sorted(os.listdir()) == ["hard.html", "in", "soft.png"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs to read /dev/fd")
def test_piped_input_is_not_appended_to(monkeypatch):
    before = Path("in/0.txt").read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(before)))
    with open("in/0.txt", "a") as file:
        monkeypatch.setattr(sys, "stdout", file)
        assert run("- -o -") == 1
    assert Path("in/0.txt").read_bytes() == before


def test_an_earlier_report_in_the_folder_is_no_input():
    assert [run("in -o out --report in/r.html --lam 9") for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("name", ["out.tsv", "out.TSV.gz"])
def test_tsv_has_tabs(name):
    assert run(f"in/0.txt -o {name} --lam 9") == 0
    assert pd.read_csv(name, sep="\t").columns.tolist() == ["shift", "y"]


def test_a_replaced_file_keeps_its_mode():
    Path("out.csv").touch(0o600)
    assert run("in/0.txt -o out.csv") == 0
    assert Path("out.csv").stat().st_mode & 0o777 == 0o600


def test_with_baseline_repeats_no_name():
    pd.DataFrame(SPECTRA[:2].T, SHIFTS, ["a", "a_baseline"]).to_csv("two.csv")
    assert run("two.csv -o out.csv --with-baseline") == 0
    header = Path("out.csv").read_text().split()[0]
    assert header == "shift,a,a_baseline,a_baseline.1,a_baseline_baseline"


def test_sigterm_leaves_no_temporary_file():
    script = (
        "import signal, sys, pandas; from sklearn_qtf._cli import main;"
        "pandas.DataFrame.to_csv = "
        "lambda *_, **__: signal.raise_signal(signal.SIGTERM);"
        "sys.exit(main(['detrend', 'in/0.txt', '-o', 'out.csv', '--lam', '9']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert done.returncode == 128 + signal.SIGTERM and os.listdir() == ["in"]


def test_a_second_ctrl_c_ends_the_program_as_it_waits_for_workers():
    script = (
        "import atexit, signal, sys, pandas; from sklearn_qtf._cli import main;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "pandas.DataFrame.to_csv = lambda *_, **__: signal.raise_signal(signal.SIGINT);"
        "atexit.register(signal.raise_signal, signal.SIGINT); sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "detrend", "in", "-o", "out", "--lam", "9"]
    done = subprocess.run(command, capture_output=True)
    assert done.stderr.endswith(b"interrupted" + os.linesep.encode())
    assert done.returncode and not os.listdir("out")


@pytest.mark.skipif(sys.platform != "linux", reason="others refuse such a name")
@pytest.mark.parametrize("flag", ["", "--together"])
def test_a_name_that_is_not_utf8(flag):
    table = pd.read_csv("in/0.txt", sep="\t")
    Path(os.fsdecode(b"in/caf\xe9.parquet")).write_bytes(table.to_parquet())
    extras = "--events e.csv --areas a.csv --window w 500 600 --report r.html"
    assert run(f"in -o out --lam 9 {extras} {flag}") == 0
    assert len(os.listdir("out")) == 5
    for name in "e.csv", "a.csv", "r.html":
        assert r"caf\udce9.parquet" in Path(name).read_text("utf-8")


def test_transmittance_asks_for_a_high_quantile(capsys):
    pd.Series(-SPECTRA[0], SHIFTS, name="Transmittance").to_csv("ir.csv")
    assert (
        run("ir.csv -o out.csv") == 0 and "--quantile=0.95" in capsys.readouterr().err
    )
    assert run("ir.csv -o out.csv --quantile 0.95") == 0 and not capsys.readouterr().err
