"""
A transit's depth and duration
==============================

Divide out the star's variability through a high quantile, fold on the period, and fit
the transit with a relaxed trend filter, which does not shrink its depth. Given a
folder, it reads K2-3 from ``instruments/lightcurve_EPIC201367065.csv`` there.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

from sklearn_qtf import BaselineDetrender, TrendFilterRegressor
from sklearn_qtf.uncertainty import bootstrap

PERIOD, EPOCH = 10.0545, 1980.419  # days


def hours_from_transit(days):
    return 24 * ((days - EPOCH + PERIOD / 2) % PERIOD - PERIOD / 2)


if sys.argv[1:]:
    path = Path(sys.argv[1], "instruments", "lightcurve_EPIC201367065.csv")
    days, flux = np.loadtxt(path, delimiter=",").T
else:
    days = 1977 + np.arange(4000) * 0.0204
    dip = 0.0012 * np.clip((1.5 - abs(hours_from_transit(days))) / 0.5, 0, 1)
    noise = np.random.default_rng(0).normal(0, 6e-5, 4000)
    flux = (1 + 0.003 * np.sin(days / 5)) * (1 - dip) + noise

detrender = BaselineDetrender(0.8, mode="divide", recenter=True, lam=1000)
flat = detrender.fit_transform(flux[:, None], positions=days)[:, 0]
hours = hours_from_transit(days)
X, ppm = hours[abs(hours) < 5, None], 1e6 * (flat[abs(hours) < 5] - 1)

grid = np.linspace(-4, 4, 801)
model = TrendFilterRegressor(order=1, criterion="ebic", relax=0)
fits = bootstrap(model, X, ppm, method="wild", at=grid, n_resamples=300, random_state=0)


def depth_in_ppm(hours, curve):
    return -curve[abs(hours) < 0.5].mean()


def hours_below_half_depth(hours, curve):
    return np.ptp(hours[curve < -depth_in_ppm(hours, curve) / 2])


for statistic in depth_in_ppm, hours_below_half_depth:
    value, (low, high) = statistic(grid, fits.estimate), fits.interval(statistic)
    print(f"{statistic.__name__}: {value:.4g} (95%: {low:.4g} to {high:.4g})")

_, ax = pyplot.subplots(layout="constrained")
ax.plot(X, ppm, ".", color="0.6")
ax.fill_between(grid, *fits.band(0.95), alpha=0.3)
ax.plot(grid, fits.estimate)
ax.set(xlabel="hours from mid-transit", ylabel="flux, parts per million")
pyplot.show()
