"""
A supernova's peak and decline
==============================

Any statistic of the curve has a bootstrap distribution. Here they are the time of
maximum and the fading over the 15 days after it, from unevenly spaced photometry. The
intervals show how much the estimates vary; the bias of smoothing comes on top.
"""

import numpy as np
from matplotlib import pyplot

from sklearn_qtf import TrendFilterRegressor
from sklearn_qtf.uncertainty import bootstrap


def magnitude(days):
    flux = np.exp(-days / 12) / (1 + np.exp(-days / 3)) + 0.04 * np.exp(-days / 70)
    return 15 - 2.5 * np.log10(flux)


def time_of_maximum(days, curve):
    return days[curve.argmin()]


def decline_in_15_days(days, curve):
    return np.interp(time_of_maximum(days, curve) + 15, days, curve) - curve.min()


rng = np.random.default_rng(0)
days = -10 + 80 * rng.beta(1, 1.5, 200)
measured = rng.normal(magnitude(days), 0.04)
grid = np.linspace(-9, 60, 1381)
model = TrendFilterRegressor(order=3, criterion="cv")
fits = bootstrap(model, days[:, None], measured, at=grid, random_state=0)

_, (curve, *panels) = pyplot.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
curve.plot(days, measured, ".", color="0.7", ms=3)
curve.fill_between(grid, *fits.band(0.95), alpha=0.3)
curve.plot(grid, fits.estimate)
curve.set(xlabel="days", ylabel="magnitude")
curve.invert_yaxis()
for ax, statistic in zip(panels, (time_of_maximum, decline_in_15_days), strict=True):
    ax.hist(fits.distribution(statistic), bins=25)
    ax.axvline(statistic(grid, magnitude(grid)), color="k", label="truth")
    ax.set_xlabel(statistic.__name__.replace("_", " "))
    print(
        "{}, 95%: {:.2f} to {:.2f}".format(ax.get_xlabel(), *fits.interval(statistic))
    )
panels[0].legend()
pyplot.show()
