"""
When the default baseline is wrong
==================================

No criterion can know what you count as a peak. Each panel shows a symptom, and the one
setting that cures it.
"""

import numpy as np
from matplotlib import pyplot

from sklearn_qtf import BaselineDetrender

x = np.arange(3000)
noise = np.random.default_rng(0).normal(0, 0.02, len(x))


def peaks(centres, width):
    return np.exp(-2.77 * ((x[:, None] - centres) / width) ** 2).sum(axis=1)


gradient = np.where(x < 2200, x / 700, 0)
cases = {
    "It climbs a broad peak": (20 * peaks([1500], 250) + x / 2000, {"peak_width": 250}),
    "It cuts a sharp corner": (gradient + 30 * peaks([600, 1100], 8), {"lam": 100}),
    "The signal is dips": (
        np.sin(x / 400) - peaks(np.arange(50, 3000, 100), 12),
        {"quantile": 0.95},
    ),
}
_, panels = pyplot.subplots(3, figsize=(8, 8), layout="constrained")
for ax, (symptom, (signal, cure)) in zip(panels, cases.items(), strict=True):
    X = (signal + noise)[:, None]
    ax.plot(X, color="0.6", lw=0.6)
    ax.plot(BaselineDetrender().fit(X).trend_, "C3--", label="default")
    label = "{}={}".format(*next(iter(cure.items())))
    ax.plot(BaselineDetrender(**cure).fit(X).trend_, "C0", label=label)
    ax.set_title(symptom)
    ax.legend(loc="upper right")
panels[1].set_ylim(-0.5, 6)
pyplot.show()
