"""
A calibration line as a Pipeline
================================

Eight standards of glucose are run on a drifting chromatograph. A Pipeline removes each
run's baseline, integrates the peak, and fits the line from area to amount.
It then reads three samples from their raw runs.
"""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sklearn_qtf import BaselineDetrender, PeakIntegrator

rng = np.random.default_rng(0)
minutes = np.linspace(0, 20, 1201)


def inject(amounts):
    """Simulate a run for each amount: a row, with the times as column labels."""
    glucose, other = np.exp(-0.5 * ((minutes - np.c_[[8, 13]]) / 0.15) ** 2)
    level, slope, phase = rng.uniform(0, 6, (3, len(amounts), 1))
    drift = 5 * level + slope * minutes / 4 + 4 * np.sin(minutes / 4 + phase)
    peaks = 3 * np.outer(amounts, glucose) + 25 * other
    return pd.DataFrame(rng.normal(drift + peaks, 0.1), columns=minutes)


amounts = np.array([1, 2, 3, 5, 10, 15, 20, 30])
standards, samples = inject(amounts), inject([4, 12, 25])

# %%
# ``recenter=True`` puts zero in the middle of the noise, so that noise adds no area.
# ``set_output`` hands the times on to the integrator; without it, the window would
# count columns.

windows = {"glucose": (7.4, 8.6)}
line = make_pipeline(
    BaselineDetrender(axis=1, recenter=True),
    PeakIntegrator(windows),
    LinearRegression(),
).set_output(transform="pandas")
found = line.fit(standards, amounts).predict(samples)
print("Samples of 4, 12 and 25 mM read as", found.round(2))

# %%
# The first steps of the Pipeline give the flattened runs and the table of areas.

areas = line[:2].transform(standards)
_, (raw, flat, fit) = pyplot.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
raw.plot(standards.T, lw=0.7)
raw.set(title="standards", xlabel="minutes", ylabel="response")
flat.plot(line[0].transform(standards).T, lw=0.7)
flat.axvspan(*windows["glucose"], color="0.9")
flat.set(title="flattened, with the window", xlabel="minutes", xlim=(6, 10))
fit.plot(line[-1].predict(areas), areas, color="0.6")
fit.plot(amounts, areas, "o", label="standards")
fit.plot(found, line[:2].transform(samples), "x", label="samples")
fit.set(title="calibration line", xlabel="glucose (mM)", ylabel="area")
fit.legend()
pyplot.show()
