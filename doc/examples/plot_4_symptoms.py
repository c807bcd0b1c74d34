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


narrow = peaks([300, 700, 2400, 2700], 10)
cases = {
    "It climbs a hump that is signal": (
        3 * peaks([1500], 700) + 4 * narrow + np.sin(x / 300) / 5,
        {"peak_width": 700},
    ),
    "It misses a small step": (0.08 * (x > 1500) + 0.3 * narrow, {"breaks": 1501}),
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
pyplot.show()
