"""Take a quantile trend out of each series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._baseline.selection.criteria import CRITERIA
from .._docstrings import with_shared_passages
from .._series.fitted.reports import repairs_table
from .._series.fitted.settings import (
    MAX_ORDER,
    Settings,
    as_list,
    check_quantile,
    check_settings,
)
from .._series.fitted.window_settings import Windowing, check_idle_overlap
from .._series.input.roles import Metadata
from .._series.input.stretches import check_stretches
from .._series.scalars import check_flag, check_number, check_option
from .base import Detrender, TrendEstimator, batch_for


@with_shared_passages
class BaselineDetrender(Detrender, TrendEstimator):
    """Remove a drifting baseline from time series or spectra.

    The baseline is the trend of :class:`QuantileTrendFilter`: it minimises
    ``sum(weights * check_loss(y - baseline)) + lam * sum(abs(jumps))``. `transform`
    returns X without it, and `baseline` returns it. Missing readings stay missing.

    Parameters
    ----------
    quantile : float, default=0.05
        The share of the readings that lie under the baseline. Low for peaks; high,
        such as 0.95, for dips.
    support_quantiles : array-like of float, default=()
        Neighbouring quantiles to fit jointly. They steady an extreme baseline, which
        rests on few readings. They follow `quantile` in `lam` and `lam_`.
    mode : {"subtract", "divide"}, default="subtract"
        How the baseline is taken out.
    recenter : bool, default=False
        Move the baseline from the edge of the noise to its middle, so that peak-free
        stretches average 0 (or 1, when dividing), also where the noise varies.
    robust : "auto" or bool, default="auto"
        Find steps, dropouts, dead ends, steep ends and corners, and fit around them.
        "auto" is True when ``criterion="auto"`` chooses lam, but gives the rows of a
        stack only the repairs that they share. See :doc:`/repairs`.
    %(breaks)s
    anchors : list of (low, high), optional
        Stretches of pure baseline, in the units of the positions. The baseline passes
        through the middle of their noise, and bridges the rest smoothly, without rising
        above the readings. See :doc:`/what_you_know`.
    exclude : list of (low, high), optional
        Stretches that must not pull the baseline. They stay in the output.
    background : array-like, Series, DataFrame, str or list of str, optional
        What else lies under the signal, in unknown amounts that are fitted with the
        trend: records such as a blank run, on the positions of X or on their own; or
        names of columns of X, such as a temperature, which pass through.
    window_size : None, "auto", int, str or Timedelta, default=None
        Solve in windows of this many positions or this duration, as
        :class:`WindowedQuantileTrendFilter` does. None solves each series whole.
    %(overlap)s
    %(lam)s
    order : "auto", 0, 1, 2 or 3, default="auto"
        The degree of the polynomial pieces. "auto" is 1 or 2, chosen together with lam
        by ``criterion="auto"``; with a given lam or another criterion it is 2.
    stiffness : float, default=1.0
        Multiplies the automatic lam: 10 is stiffer and 0.1 suppler, whatever the length
        or the units. It has no effect on a `lam` that is given.
    %(non_crossing)s
    criterion : {"auto", "ebic", "bic", "sic", "holdout"}, default="auto"
        How the automatic lam is chosen. "auto" best separates peaks from drift; it
        means the eBIC when `lam_grid` is given or `standardize` is False. See
        :doc:`/choosing_lam`.
    %(search)s
    %(axis)s
    %(solver)s
    %(stopping)s
    %(running)s

    Attributes
    ----------
    %(selection_attributes)s
    order_ : ndarray of shape (n_series,)
        The order that goes with each row of `lam_`. To repeat a fit of a column, give
        both, and ``robust=True``.
    background_coef_ : ndarray of shape (n_series, n_backgrounds)
        How much of each `background` lies under each series of the training data.
    repairs_ : DataFrame
        What `robust` found, in the columns or in that sample of the rows: the
        ``series``, the ``kind``, and the positions of its ``start`` and ``end``.
    %(common_attributes)s

    Examples
    --------
    >>> from sklearn_qtf import BaselineDetrender
    >>> from sklearn_qtf.datasets import make_sensor_network
    >>> network = make_sensor_network(random_state=0)
    >>> detrender = BaselineDetrender().set_output(transform="pandas")
    >>> detrended = detrender.fit_transform(network.readings)
    >>> bool(detrended["a"].corr(network.signal) > 0.9)
    True
    """

    _unreported = ()

    def __init__(
        self,
        quantile: float = 0.05,
        *,
        support_quantiles: ArrayLike = (),
        mode: str = "subtract",
        recenter: bool = False,
        robust: bool | str = "auto",
        breaks: ArrayLike | None = None,
        anchors: Any = None,
        exclude: Any = None,
        background: Any = None,
        window_size: Any = None,
        overlap: Any = "auto",
        lam: ArrayLike = "auto",
        order: int | str = "auto",
        stiffness: float = 1.0,
        non_crossing: bool = True,
        criterion: str = "auto",
        lam_grid: ArrayLike | None = None,
        standardize: bool = True,
        peak_width: Any = None,
        axis: int | str = "auto",
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.quantile = quantile
        self.support_quantiles = support_quantiles
        self.mode = mode
        self.recenter = recenter
        self.robust = robust
        self.breaks = breaks
        self.anchors = anchors
        self.exclude = exclude
        self.background = background
        self.window_size = window_size
        self.overlap = overlap
        self.lam = lam
        self.order = order
        self.stiffness = stiffness
        self.non_crossing = non_crossing
        self.criterion = criterion
        self.lam_grid = lam_grid
        self.standardize = standardize
        self.peak_width = peak_width
        self.axis = axis
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def _check_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        size, quantiles = arguments["window_size"], _all_quantiles(arguments)
        name = check_option(arguments["criterion"], "criterion", ("auto", *CRITERIA))
        fallback = "ebic" if name == "auto" else name
        if any_order := isinstance(order := arguments["order"], str):
            check_option(order, "order", ("auto", *range(MAX_ORDER + 1)))
        settings = check_settings(
            arguments,
            quantile=quantiles,
            criterion=fallback,
            order=2 if any_order else _one_order(order),
        )
        is_open = bool(np.isnan(settings.lam).any())
        stiffness = check_number(
            arguments["stiffness"], "stiffness", low=0, closed="neither"
        )
        learned = name == "auto" and settings.standardize and settings.lam_grid is None
        anchors = check_stretches(arguments["anchors"], "anchors")
        _check_combination(arguments, anchors is not None, len(quantiles))
        robust = arguments["robust"]
        if isinstance(robust, str):
            check_option(robust, "robust", ("auto", True, False))
            robust = learned and is_open
        if size is None:
            check_idle_overlap(arguments["overlap"])
        recenter = check_flag(arguments["recenter"], "recenter") and anchors is None
        return replace(
            settings,
            windowing=None if size is None else Windowing(size, arguments["overlap"]),
            mode=check_option(arguments["mode"], "mode", ("subtract", "divide")),
            recenter=recenter,
            learned=learned and anchors is None,  # there are no peaks among those
            any_order=any_order,
            stiffness=stiffness if is_open else 1.0,
            robust=check_flag(robust, "robust"),
            plans=robust and arguments["robust"] == "auto",
            bends=robust and anchors is None,
            anchors=anchors,
            exclude=check_stretches(arguments["exclude"], "exclude"),
            bridges=learned and is_open,
        )

    @with_shared_passages
    def repairs(
        self, X: Any, positions: Any = None, weights: Any = None, groups: Any = None
    ) -> pd.DataFrame:
        """List what `robust` finds in X and fits the baseline around.

        Parameters
        ----------
        %(later_call)s

        Returns
        -------
        DataFrame
            As `repairs_`, for every series of X.
        """
        batch = batch_for(self, X, Metadata(positions, weights, groups))
        return repairs_table(batch.series, batch.solve(batch.usable()))


def _check_combination(
    arguments: Mapping[str, Any], anchored: bool, count: int
) -> None:
    """Anchors, and a background, each need the one trend of a whole series."""
    used = {
        "anchors": anchored,
        "background": arguments["background"] is not None,
        "support_quantiles": count > 1,
        "window_size": arguments["window_size"] is not None,
    }
    names = [name for name, flag in used.items() if flag]
    if len(names) > 1 and names[0] in ("anchors", "background"):
        raise ValueError(
            f"{names[0]} together with {names[1]} is not supported. Drop one."
        )


def _one_order(order: Any) -> Any:
    """Take a fit's `order_`, which has an entry for each series, as an order."""
    if not np.ndim(order):
        return order
    if len(orders := list(dict.fromkeys(as_list(order)))) != 1:
        raise ValueError(
            f"order must be the same for all the series; got {orders}. To repeat a "
            "fit, pass column i alone, with lam=lam_[i] and order=order_[i]."
        )
    return orders[0]


def _all_quantiles(arguments: Mapping[str, Any]) -> list[float]:
    if np.ndim(quantile := arguments["quantile"]):
        raise TypeError(
            f"quantile must be one number; got {quantile!r}. Give the others as "
            "support_quantiles, or use QuantileTrendFilter."
        )
    support = as_list(arguments["support_quantiles"])
    quantiles = [check_quantile(quantile)]
    quantiles += [check_quantile(level, "support_quantiles") for level in support]
    if len(set(quantiles)) < len(quantiles):
        raise ValueError(
            f"quantile and support_quantiles repeat a value: {quantiles}. Give each "
            "one once."
        )
    return quantiles
