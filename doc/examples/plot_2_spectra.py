"""
Spectra ahead of a classifier
=============================

The classes differ in the heights of a few bands, under backgrounds that differ far
more. With labels at hand, ``stiffness`` and ``quantile`` are tuned by accuracy.
"""

from matplotlib import pyplot
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_qtf import BaselineDetrender
from sklearn_qtf.datasets import make_spectra

data = make_spectra(300, random_state=0)
X, X_test, y, y_test = train_test_split(data.spectra, data.labels, random_state=0)

steps = StandardScaler(), LogisticRegression(max_iter=1000)
print(f"Raw spectra: {make_pipeline(*steps).fit(X, y).score(X_test, y_test):.0%}")

grid = {
    "baselinedetrender__stiffness": [0.01, 0.1, 1, 10],
    "baselinedetrender__quantile": [0.05, 0.2],
}
search = GridSearchCV(make_pipeline(BaselineDetrender(axis=1), *steps), grid, cv=3)
print(f"Detrended: {search.fit(X, y).score(X_test, y_test):.0%}", search.best_params_)

# %%

_, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained")
detrended = search.best_estimator_[0].transform(X[:12])
for raw, flat, label in zip(X, detrended, y, strict=False):
    top.plot(data.positions, raw, color=f"C{label}", lw=0.7)
    bottom.plot(data.positions, flat, color=f"C{label}", lw=0.7)
top.set_ylabel("as measured")
bottom.set_ylabel("detrended")
pyplot.show()
