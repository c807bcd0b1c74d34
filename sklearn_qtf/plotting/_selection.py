"""The path of a search for lam."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.utils.validation import check_is_fitted

from ._series_view import locate


class SelectionDisplay:
    """The criterion and the knots against lam, with the choice marked.

    Parameters
    ----------
    results : dict or DataFrame
        The rows of ``selection_results_`` for one series.

    Attributes
    ----------
    axes_ : ndarray of two matplotlib Axes
        Of the criterion and of the knots.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, *, results: Any) -> None:
        self.results = results

    @classmethod
    def from_estimator(cls, estimator: Any, *, series: Any = 0, ax: Any = None) -> Self:
        """Draw the search that an estimator made in ``fit``.

        Parameters
        ----------
        estimator : fitted estimator
            With ``lam="auto"``. Give it a ``lam_grid`` to see a whole path.
        series : str or int, default=0
            The name or number of the column.
        ax : pair of matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        SelectionDisplay
            The display, already drawn.
        """
        check_is_fitted(estimator)
        table = pd.DataFrame(getattr(estimator, "selection_results_", {"series": []}))
        names = getattr(estimator, "feature_names_in_", range(estimator.n_features_in_))
        table = table[table["series"] == locate(series, pd.Index(names))]
        if table.empty:
            raise ValueError(
                f"No lam was chosen for series {series!r}: fit with lam='auto'."
            )
        return cls(results=table).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on a pair of axes, or in a new figure, and return the display."""
        if ax is None:
            ax = pyplot.subplots(2, sharex=True, layout="constrained")[1]
        self.axes_ = np.ravel(ax)
        self.figure_ = self.axes_[0].figure
        paths = pd.DataFrame(self.results).groupby("quantile")
        for panel, column in zip(self.axes_, ("criterion", "n_knots"), strict=False):
            for k, (quantile, path) in enumerate(paths):
                style = {"color": f"C{k}", "label": f"quantile {quantile:g}"}
                panel.semilogx(path["lam"], path[column], ".-", **style)
                chosen = path[path["selected"]]
                panel.plot(
                    chosen["lam"], chosen[column], "o", mfc="none", ms=11, c=f"C{k}"
                )
            panel.set_ylabel("knots" if column == "n_knots" else column)
        self.axes_[-1].set_xlabel("lam")
        if len(paths) > 1:
            self.axes_[0].legend()
        return self
