"""
A long series in windows
========================

The windows agree across their overlaps, which are shaded, and their trend is that of
the whole series.
"""

from matplotlib import pyplot

from sklearn_qtf import QuantileTrendFilter, WindowedQuantileTrendFilter
from sklearn_qtf.datasets import make_peaks

X = make_peaks(6000, random_state=0).y[:, None]
whole = QuantileTrendFilter(0.05, lam=1200).fit(X)
model = WindowedQuantileTrendFilter(0.05, lam=1200, window_size=1875, overlap=500).fit(
    X
)

_, (top, bottom) = pyplot.subplots(
    2, sharex=True, figsize=(10, 5), layout="constrained"
)
top.plot(X, color="0.6", lw=0.4)
top.plot(model.trend_, "C1")
bottom.plot(model.trend_ - whole.trend_)
bottom.set_ylabel("windowed less whole")
for start, stop in zip(model.windows_[1:, 0], model.windows_[:-1, 1], strict=True):
    top.axvspan(start, stop, alpha=0.15)
    bottom.axvspan(start, stop, alpha=0.15)
print("Primal residual by round:", model.primal_residuals_.round(3))
pyplot.show()
