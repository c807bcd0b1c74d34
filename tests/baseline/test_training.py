"""The command that makes the network's weights, on a tiny sample."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_qtf._baseline.learned import network

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_training_learns_and_stores_weights_that_the_package_can_use(tmp_path):
    pytest.importorskip("optax")
    flags = ["--seed=7", "--signals=64", "--epochs=3", "--jobs=1"]
    command = [sys.executable, "-m", "benchmarks.training", *flags]
    run = subprocess.run(
        [*command, f"--out={tmp_path / 'w.json'}"],
        cwd=ROOT,
        env=os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"},  # they take a minute
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    first, _, last = (float(line.split()[-1]) for line in run.stdout.splitlines())
    assert last < first
    new, shipped = (
        json.loads(p.read_text()) for p in (tmp_path / "w.json", network.FILE)
    )
    assert new["seed"] == 7 and new["features"] == shipped["features"]
    shapes = [
        {name: np.shape(layer[0]) for name, layer in one["layers"].items()}
        for one in (new, shipped)
    ]
    assert shapes[0] == shapes[1]


def test_a_seed_fixes_each_simulated_signal(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.training.simulator import KINDS, simulate

    drawn = [simulate([3, k]) for k in range(200)]
    assert {one.kind for one in drawn} == {kind.__name__ for kind, *_ in KINDS}
    assert all(np.isfinite(one.signal).all() for one in drawn)
    assert_array_equal(drawn[5].signal, simulate([3, 5]).signal)
