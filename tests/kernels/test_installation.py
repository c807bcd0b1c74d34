"""The package in a new process, with and without a place to cache its kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_qtf

FIT_IN_WINDOWS = """
import sklearn_qtf as q
from sklearn_qtf.datasets import make_peaks
y = make_peaks(3000, random_state=0).y[:, None]
print(q.__file__)
print(q.quantile_trend_filter([1, 2, 9, 4, 5, 6], lam=9).trend[2].round(6))
print(q.WindowedQuantileTrendFilter(lam=99, window_size=999).fit_transform(y).tolist())
"""


def lines_printed(**options):
    command = [sys.executable, "-W", "error", "-c", FIT_IN_WINDOWS]
    return subprocess.check_output(command, text=True, **options).splitlines()


@pytest.mark.slow
def test_it_fits_to_the_same_bits_with_nowhere_to_cache_its_kernels(tmp_path):
    copy = tmp_path / "sklearn_qtf"
    source = Path(sklearn_qtf.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in place of each cache folder stops even a user who may write anywhere.
    blocked = copy / "_kernels" / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    compiled = lines_printed(cwd=tmp_path, env=os.environ | places)
    assert compiled[:2] == [str(copy / "__init__.py"), "3.0"]
    sklearn_qtf.quantile_trend_filter([1, 2, 9, 4, 5, 6], lam=9)  # fills the cache
    assert lines_printed(cwd=source.parent)[2] == compiled[2]


TOY_KERNELS = {
    "callee": "from .compile import shared\n@shared\ndef value(): return 1",
    "caller": "from .compile import kernel\nfrom .callee import value\n"
    "@kernel\ndef run(): return value()",
}


@pytest.fixture
def toy(tmp_path):
    """The package's way of compiling, around two tiny kernels."""
    folder = tmp_path / "toy"
    source = Path(sklearn_qtf.__file__).parent / "_kernels"
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in TOY_KERNELS.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def result_and_hits(toy, first="pass"):
    script = (
        f"{first}; from toy.caller import run; print(run(), len(run.stats.cache_hits))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(toy.parent / "cache")}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.check_output(command, cwd=toy.parent, env=environment).split()


def test_a_kernel_does_not_outlive_the_source_of_those_it_calls(toy):
    assert [result_and_hits(toy), result_and_hits(toy)] == [[b"1", b"0"], [b"1", b"1"]]
    (toy / "callee.py").write_text(TOY_KERNELS["callee"].replace("1", "2"))
    assert result_and_hits(toy) == [b"2", b"0"]


def test_a_kernel_built_without_the_tracer_is_not_cached(toy):
    untraced = "from toy import tracer; tracer.available = False"
    assert [result_and_hits(toy, untraced), result_and_hits(toy)] == [[b"1", b"0"]] * 2


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: content[: len(content) // 2]),
        ("*.nbc", lambda content: content[:900] + b"?" * 200 + content[1100:]),
    ],
)
def test_a_damaged_cache_is_rebuilt(toy, files, damage):
    result_and_hits(toy)
    (path,) = (toy.parent / "cache").rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert [result_and_hits(toy), result_and_hits(toy)] == [[b"1", b"0"], [b"1", b"1"]]
