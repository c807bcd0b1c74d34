"""The package where it cannot write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import sklearn_qtf


def test_it_fits_with_nowhere_to_cache_its_kernels(tmp_path):
    copy = tmp_path / "sklearn_qtf"
    source = Path(sklearn_qtf.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in place of each cache folder stops even a user who may write anywhere.
    blocked = copy / "_kernels" / "__pycache__"
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    program = (
        "import sklearn_qtf as q; print(q.__file__);"
        "print(q.quantile_trend_filter([1, 2, 9, 4, 5, 6], lam=9).trend[2].round(6))"
    )
    output = subprocess.check_output(
        [sys.executable, "-W", "error", "-c", program],
        cwd=tmp_path,
        env=os.environ | places,
        text=True,
    )
    assert output.splitlines() == [str(copy / "__init__.py"), "3.0"]
