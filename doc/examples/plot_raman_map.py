"""
A Raman map
===========

A grain of one mineral lies in a matrix whose fluorescence varies from spot to spot. The
image of the grain's band shows it only once each spectrum's baseline is gone.
"""

import numpy as np
from matplotlib import pyplot

from sklearn_qtf import detrend

rng = np.random.default_rng(0)
shift = np.linspace(200, 1600, 500)
x, y = np.mgrid[-1:1:30j, -1:1:30j][..., None]
grain = np.hypot(x - 0.2, 1.5 * y) < 0.6
bands = 10 / (1 + ((shift - np.where(grain, 1085, 465)) / 8) ** 2)
glow = (90 + 40 * np.sin(4 * x) * np.cos(3 * y)) * rng.uniform(0.8, 1.2, x.shape)
cube = bands + glow * np.exp(-(((shift - 1200) / 900) ** 2))
cube += rng.normal(0, 0.5, cube.shape)

flat = detrend(cube, positions=shift, recenter=True)

_, axes = pyplot.subplots(2, 2, figsize=(9, 6), layout="constrained")
for (top, bottom), values, title in zip(
    axes.T, (cube, flat), ("as measured", "detrended"), strict=True
):
    pyplot.colorbar(top.imshow(values[..., abs(shift - 1085) < 8].mean(axis=-1)))
    top.set_title(f"band at 1085, {title}")
    bottom.plot(shift, values[[3, 17], 15].T, lw=0.7)
    bottom.set_xlabel("Raman shift (1/cm)")
pyplot.show()
