"""
Choosing lam
============

For a baseline, a network predicts the error of each lam.
"""

import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_qtf import BaselineDetrender, QuantileTrendFilter
from sklearn_qtf.datasets import make_peaks
from sklearn_qtf.model_selection import FullSeriesSplit, ebic_scorer
from sklearn_qtf.plotting import BaselineDisplay, SelectionDisplay

X = make_peaks(1000, random_state=1).y[:, None]
SelectionDisplay.from_estimator(BaselineDetrender().fit(X))

# %%
# The filters pick a lam for each quantile by the eBIC.

grid = 2.0 ** np.arange(2, 18)
model = QuantileTrendFilter([0.01, 0.05, 0.1], lam_grid=grid).fit(X)
SelectionDisplay.from_estimator(model)
display = BaselineDisplay.from_estimator(model, X)

# %%
# ``GridSearchCV`` uses the same criterion, and can compare orders too.

search = GridSearchCV(
    QuantileTrendFilter(0.05),
    {"lam": grid, "order": [1, 2]},
    scoring=ebic_scorer,
    cv=FullSeriesSplit(),
)
print(search.fit(X).best_params_)
