"""
An eclipsing binary
===================

The knots gather at the eclipses and leave the rest smooth. Given a folder, it reads
``eclipsing_binary.csv`` there, with columns of phase, flux and standard error.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sklearn_qtf import TrendFilterRegressor
from sklearn_qtf.uncertainty import bootstrap

if sys.argv[1:]:
    table = pd.read_csv(Path(sys.argv[1], "eclipsing_binary.csv"))
    phase, flux, error = table.to_numpy().T
else:
    rng = np.random.default_rng(0)
    phase, error = rng.uniform(-0.25, 0.75, 800), np.full(800, 0.01)
    eclipses = np.maximum(1 - abs(phase[:, None] - [0, 0.5]) / 0.06, 0) ** 1.3
    flux = rng.normal(
        1 - 0.02 * np.cos(4 * np.pi * phase) - eclipses @ [0.3, 0.1], error
    )

X, weights = phase[:, None], error**-2
model = TrendFilterRegressor(inverse_variance=True).fit(X, flux, weights)
grid = np.linspace(phase.min(), phase.max(), 1000)
fits = bootstrap(model, X, flux, sample_weight=weights, at=grid, random_state=0)

_, (top, bottom) = pyplot.subplots(
    2, sharex=True, height_ratios=[3, 1], figsize=(9, 5), layout="constrained"
)
top.plot(phase, flux, ".", color="0.7", ms=3)
top.fill_between(grid, *fits.band(0.95), alpha=0.3)
top.plot(grid, fits.estimate)
top.plot(model.knots_, model.curve_(model.knots_), "k.", label="knots")
top.set_ylabel("flux")
top.legend()
bottom.plot(phase, flux - model.predict(X), ".", ms=2)
bottom.set(xlabel="phase", ylabel="residual")
print(f"{model.df_} degrees of freedom, {len(model.curve_.to_json())} bytes of JSON")
pyplot.show()
