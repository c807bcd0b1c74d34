"""The package in a new process, with and without a place to cache its kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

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
