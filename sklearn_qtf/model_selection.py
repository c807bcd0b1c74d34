"""Tune the estimators with scikit-learn's searches.

The information criteria judge a fit on its own data, so pair the scorers with
:class:`FullSeriesSplit`.
"""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator
from sklearn.pipeline import Pipeline

from ._baseline.parallel import Runner
from ._estimators.base import TrendEstimator, batch_for, settings_of
from ._estimators.quantile_filter import QuantileTrendFilter
from ._series.fitted.fit import pose
from ._series.input.roles import Metadata, interpret
from ._series.input.tables import axis_labels, read_table
from ._series.messages import warn

__all__ = [
    "FullSeriesSplit",
    "bic_scorer",
    "ebic_scorer",
    "holdout_scorer",
    "lam_grid",
    "sic_scorer",
]


class FullSeriesSplit(BaseCrossValidator):
    """One split whose training and test sets are both the whole of X.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_qtf import QuantileTrendFilter
    >>> from sklearn_qtf.datasets import make_peaks
    >>> from sklearn_qtf.model_selection import FullSeriesSplit, ebic_scorer
    >>> X = make_peaks(1000, random_state=0).y[:, None]
    >>> search = GridSearchCV(
    ...     QuantileTrendFilter(0.05),
    ...     {"lam": [1, 1000, 1000000]},
    ...     scoring=ebic_scorer,
    ...     cv=FullSeriesSplit(),
    ... )
    >>> search.fit(X).best_params_
    {'lam': 1000}
    """

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[ndarray, ndarray]]:
        """Yield all the row numbers of X, as both sets."""
        if groups is not None and not isinstance(axis_labels(X, 0), pd.MultiIndex):
            raise ValueError(
                "The search hands groups to its splitter alone, so the estimator would "
                "take X as one series. Move the ids into a MultiIndex of X; or call "
                "sklearn.set_config(enable_metadata_routing=True) and the estimator's "
                "set_fit_request(groups=True)."
            )
        rows = np.arange(len(X))
        yield rows, rows

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1


def ebic_scorer(estimator: Any, X: Any, y: Any = None, **metadata: Any) -> float:
    """Return minus the extended BIC, as the estimator's own ``score`` does.

    Parameters
    ----------
    estimator : fitted estimator or Pipeline
        A quantile trend filter or a :class:`~sklearn_qtf.BaselineDetrender`, or a
        Pipeline with one among its steps.
    X : array-like of shape (n_rows, n_columns)
        The input of `estimator`.
    y : None
        Ignored.
    **metadata : array-like
        ``positions``, ``weights`` and ``groups``. For the training data they default to
        those given to ``fit``.

    Returns
    -------
    float
        Greater is better.
    """
    return _score("ebic", estimator, X, **metadata)


def bic_scorer(estimator: Any, X: Any, y: Any = None, **metadata: Any) -> float:
    """Return minus the BIC; otherwise as :func:`ebic_scorer`."""
    return _score("bic", estimator, X, **metadata)


def sic_scorer(estimator: Any, X: Any, y: Any = None, **metadata: Any) -> float:
    """Return minus Koenker's SIC; otherwise as :func:`ebic_scorer`."""
    return _score("sic", estimator, X, **metadata)


def holdout_scorer(estimator: Any, X: Any, y: Any = None, **metadata: Any) -> float:
    """Return minus the loss at every fifth position, of a fit made without them.

    It takes the arguments of :func:`ebic_scorer`.
    """
    return _score("holdout", estimator, X, **metadata)


def lam_grid(
    X: Any,
    *,
    quantile: ArrayLike = 0.5,
    order: int = 2,
    peak_width: Any = None,
    axis: int | str = "auto",
    positions: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> ndarray:
    """Return the values among which ``lam="auto"`` chooses.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_columns)
        The series. If they differ in their missing readings, the fullest counts.
    quantile, order, peak_width, axis, positions, weights : optional
        As for :class:`~sklearn_qtf.QuantileTrendFilter` and its ``fit``.

    Returns
    -------
    ndarray
        Rising by factors of two, up to a lam that leaves a single polynomial.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qtf.model_selection import lam_grid
    >>> lam_grid(np.ones((20, 1)), order=1).tolist()
    [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0]
    """
    model = QuantileTrendFilter(quantile, order=order, peak_width=peak_width, axis=axis)
    reading = interpret(X, axis, Metadata(positions, weights))
    batch, _ = pose(read_table(X), reading, settings_of(model), Runner())
    if not (usable := batch.series.usable()):
        raise ValueError("X has no readings: each value is missing or has zero weight.")
    fullest = max(usable, key=lambda i: batch.problem(i).observed.sum())
    recipe = batch.recipe(fullest)
    problem, search = batch.problem(fullest), recipe.search
    return search.candidates(problem, search.floor([problem], recipe.solver))[0]


def _score(name: str, estimator: Any, X: Any, **metadata: Any) -> float:
    while isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps]
        holding = [i for i, step in enumerate(steps) if _holds_a_trend(step)]
        if not holding:
            break
        for step in steps[: holding[-1]]:
            X = X if step in (None, "passthrough") else step.transform(X)
        estimator = steps[holding[-1]]
    if not isinstance(estimator, TrendEstimator):
        raise TypeError(
            "estimator must be a QuantileTrendFilter, WindowedQuantileTrendFilter or "
            f"BaselineDetrender, or a Pipeline that holds one; got {estimator!r}."
        )
    batch = batch_for(estimator, X, Metadata(**metadata))
    if batch.series.axis == 0 and batch.series.groups is None and _is_scoring_a_fold():
        warn(
            "These folds cut the series into pieces, and a short piece favours too "
            "supple a trend. Pass cv=sklearn_qtf.model_selection.FullSeriesSplit()."
        )
    return -batch.criterion(name)


def _is_scoring_a_fold() -> bool:
    """Tell from the call stack if scikit-learn scores other rows than it fitted."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_fit_and_score":
        frame = frame.f_back
    names = {} if frame is None else frame.f_locals
    return not np.array_equal(names.get("train", ()), names.get("test", ()))


def _holds_a_trend(step: Any) -> bool:
    if isinstance(step, Pipeline):
        return any(_holds_a_trend(inner) for _, inner in step.steps)
    return isinstance(step, TrendEstimator)
