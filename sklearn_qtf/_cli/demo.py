"""The main job on simulated sensors, whose true baselines are known."""

import sys
import time

import pandas as pd

from .. import BaselineDetrender
from ..datasets import make_sensor_network


def run_demo() -> int:
    network = make_sensor_network(random_state=0)
    readings = network.readings
    print(f"Simulated {readings.shape[1]} drifting sensors, {len(readings):,} s each.")
    print("Detrending ...", flush=True)
    detrender = BaselineDetrender(recenter=True, verbose=sys.stderr.isatty())
    start = time.perf_counter()
    detrended = detrender.set_output(transform="pandas").fit_transform(readings)
    print(f"Done in {time.perf_counter() - start:.1f} s.\n")
    table = pd.DataFrame(
        {
            "lam": [f"{lam:,.0f}" for lam in detrender.lam_[:, 0]],
            "knots": detrender.n_knots_[:, 0],
            "drift (sd)": network.baseline.std(),
            "baseline error (rms)": (network.baseline - detrender.trend_).pow(2).mean()
            ** 0.5,
            "r before": readings.corrwith(network.signal),
            "r after": detrended.corrwith(network.signal),
        }
    )
    print(table.to_string(float_format="{:.3f}".format))
    print("\nr is the correlation of a sensor with the true signal.")
    return 0
