"""
A spectrum and its fluctuations
===============================

A quasar's spectrum, denoised with a bootstrap band, and its fluctuations about a
local-linear mean level. Given a folder, it reads ``quasar_spectrum.csv`` there, with
columns of log wavelength, flux and inverse variance, and takes its Lyman-alpha forest.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sklearn_qtf import TrendFilterRegressor
from sklearn_qtf.uncertainty import bootstrap

if sys.argv[1:]:
    table = pd.read_csv(Path(sys.argv[1], "quasar_spectrum.csv"))
    x, flux, weights = table.query("3.62 < log10_wavelength < 3.67").to_numpy().T
else:
    rng, x = np.random.default_rng(0), np.linspace(3.56, 3.66, 1000)
    lines = np.exp(-(((x[:, None] - rng.uniform(3.56, 3.66, 30)) / 6e-4) ** 2))
    sd = np.linspace(0.5, 0.2, 1000)
    flux = (4 - 10 * (x - 3.56)) * np.exp(-lines @ rng.exponential(0.5, 30))
    flux, weights = flux + rng.normal(0, sd), sd**-2

model = TrendFilterRegressor(inverse_variance=True).fit(x[:, None], flux, weights)
fits = bootstrap(
    model, x[:, None], flux, sample_weight=weights, method="parametric", random_state=0
)

# %%
# The mean level is a local-linear smooth with an Epanechnikov kernel, 74 angstroms to
# each side. It is linear in the curve, so one matrix serves every refit.

wavelength = 10**x
offset = wavelength - wavelength[:, None]
kernel = np.maximum(1 - (offset / 74) ** 2, 0)
first, second = ((kernel * offset**p).sum(axis=1, keepdims=True) for p in (1, 2))
smoother = kernel * (second - first * offset)
smoother /= smoother.sum(axis=1, keepdims=True)


def fluctuation(positions, curve):
    return curve / (smoother @ curve) - 1


_, (top, bottom) = pyplot.subplots(
    2, sharex=True, figsize=(10, 6), layout="constrained"
)
top.plot(wavelength, flux, ".", color="0.7", ms=2)
top.fill_between(wavelength, *fits.band(0.95), alpha=0.3, label="95% band")
top.plot(wavelength, fits.estimate, lw=1, label="trend filter")
top.plot(wavelength, smoother @ fits.estimate, "k--", label="mean level")
top.set_ylabel("flux")
top.legend(ncols=3)
bottom.fill_between(wavelength, *fits.interval(fluctuation), alpha=0.3)
bottom.plot(wavelength, fluctuation(x, fits.estimate), lw=1)
bottom.set(xlabel="wavelength, angstroms", ylabel="fluctuation")
pyplot.show()
