"""The path of a search for lam."""

from typing import Any, Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ._series_view import panels, series_number

_PLAIN = {"criterion": "criterion", "n_knots": "knots"}
_OF_AUTO = {
    "criterion": "expected error,\nover the least",
    "n_knots": "knots",
    "height": "tallest peak left,\nin noise",
    "depth": "deepest reading\nbelow, in noise",
}


class SelectionDisplay:
    """The criterion and the knots against lam, with the choice marked.

    For ``criterion="auto"`` two more panels show the trade-off: too small a lam cuts
    into the peaks, and too large a one leaves readings far under the baseline.

    Parameters
    ----------
    results : dict or DataFrame
        The rows of ``selection_results_`` for one series.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        One for each panel.
    figure_ : matplotlib Figure
        Their figure.
    """

    def __init__(self, *, results: Any) -> None:
        self.results = results

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, series: Any = 0, group: Any = 0, ax: Any = None
    ) -> Self:
        """Draw the search that an estimator made in ``fit``.

        Parameters
        ----------
        estimator : fitted estimator
            With ``lam="auto"``. Give it a ``lam_grid`` to see a whole path.
        series : str or int, default=0
            The name or number of the column.
        group : label or int, default=0
            The id, if there were groups.
        ax : array-like of matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        SelectionDisplay
            The display, already drawn.
        """
        check_is_fitted(estimator)
        table = pd.DataFrame(getattr(estimator, "selection_results_", {"series": []}))
        names = getattr(estimator, "feature_names_in_", range(estimator.n_features_in_))
        groups = getattr(estimator, "groups_", None)
        number = series_number(series, pd.Index(names), group, groups)
        table = table[table["series"] == number]
        if table.empty:
            raise ValueError(
                f"No lam was chosen for series {series!r}: fit with lam='auto'."
            )
        return cls(results=table).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw as many panels as `ax` holds, or a new figure; return the display."""
        table = pd.DataFrame(self.results)
        is_auto = "height" in table and table["height"].notna().any()
        labels = _OF_AUTO if is_auto else _PLAIN
        self.axes_ = panels(ax, len(labels), (6.4, 1.2 + 1.8 * len(labels)))
        self.figure_ = self.axes_[0].figure
        paths = table.groupby("quantile")
        for panel, column in zip(self.axes_, labels, strict=False):
            for k, (quantile, path) in enumerate(paths):
                style = {"color": f"C{k}", "label": f"quantile {quantile:g}"}
                panel.semilogx(path["lam"], path[column], ".-", **style)
                chosen = path[path["selected"]]
                panel.plot(
                    chosen["lam"], chosen[column], "o", mfc="none", ms=11, c=f"C{k}"
                )
            panel.set_ylabel(labels[column])
            if is_auto and column != "height":
                panel.set_yscale("log" if column == "criterion" else "symlog")
        self.axes_[-1].set_xlabel("lam")
        if len(paths) > 1:
            self.axes_[0].legend()
        return self
