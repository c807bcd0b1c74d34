"""
A blank, a temperature and anchors
==================================

Three simulated signals on which no blind baseline can be right, and what to tell it.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from sklearn_qtf import BaselineDetrender
from sklearn_qtf.plotting import BaselineDisplay

rng = np.random.default_rng(0)
warnings.filterwarnings("ignore", ".*two very different baselines")


def peak(x, centre, width):
    return np.exp2(-((2 * (x - centre) / width) ** 2))


def compare(X, blind, **knowledge):
    _, axes = plt.subplots(2, 2, sharex=True, figsize=(11, 5), layout="constrained")
    BaselineDisplay.from_estimator(BaselineDetrender().fit(blind), blind, ax=axes[:, 0])
    BaselineDisplay.from_estimator(
        BaselineDetrender(**knowledge).fit(X), X, ax=axes[:, 1]
    )
    axes[0, 0].set_title("Blind", loc="left")
    axes[0, 1].set_title(f"With {next(iter(knowledge))}", loc="left")


# %%
# A gradient leaves humps as narrow as peaks. The blank is weaker, and drifts otherwise.
minutes = pd.Index(np.linspace(0, 30, 1800), name="minutes")
t = minutes.to_numpy()
gradient = (
    30 * np.clip((t - 4) / 20, 0, 1) + 14 * peak(t, 12, 1.2) + 20 * peak(t, 24, 0.8)
)
peaks = 25 * peak(t, 7, 0.25) + 12 * peak(t, 12.4, 0.3) + 30 * peak(t, 18, 0.3)
run = pd.DataFrame({"mAU": gradient + peaks + rng.normal(0, 0.2, t.size)}, minutes)
blank = pd.Series(0.8 * gradient + 2 * np.sin(t / 9), minutes)
compare(run, run, background=blank)

# %%
# An air conditioner switches about as quickly as plumes pass.
times = pd.date_range("2024-06-01", periods=2880, freq="30s", name="time")
k = np.arange(len(times))
cooling = gaussian_filter1d(1.0 * (np.sin(k / 17 + np.sin(k / 200)) < 0.6), 4)
temperature = 27 - 3 * np.cos(2 * np.pi * k / 2880) - 2 * cooling
plumes = sum(6 * peak(k, centre, 25) for centre in (500, 1300, 2250))
voc = 2 * temperature + k / 600 + plumes + rng.normal(0, 0.2, k.size)
table = pd.DataFrame({"voc": voc, "temperature": temperature}, times)
compare(table, table[["voc"]], background="temperature")

# %%
# A band that fills the window, on a sloping and slightly curved baseline.
shift = pd.Index(np.arange(800.0, 1401), name="Raman shift")
x = shift.to_numpy()
band = 30 * peak(x, 970, 80) + 50 * peak(x, 1080, 130) + 30 * peak(x, 1190, 100)
spectrum = 300 * np.exp(-x / 500) + band + rng.normal(size=x.size)
spectrum = pd.DataFrame({"counts": spectrum}, shift)
compare(spectrum, spectrum, anchors=[(800, 860), (1320, 1400)])
