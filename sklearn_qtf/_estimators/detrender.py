"""Take a quantile trend out of each series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._docstrings import with_shared_passages
from .._series.scalars import check_flag, check_option
from .._series.settings import Settings, as_list, check_quantile, check_settings
from .._series.window_settings import Windowing
from .base import Detrender, TrendEstimator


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
        stretches average 0 (or 1, when dividing).
    window_size : None, "auto", int, str or Timedelta, default=None
        Solve in windows of this many positions or this duration, as
        :class:`WindowedQuantileTrendFilter` does. None solves each series whole.
    %(overlap)s
    %(model)s
    %(axis)s
    %(solver)s
    %(stopping)s
    %(running)s

    Attributes
    ----------
    %(selection_attributes)s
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

    def __init__(
        self,
        quantile: float = 0.05,
        *,
        support_quantiles: ArrayLike = (),
        mode: str = "subtract",
        recenter: bool = False,
        window_size: Any = None,
        overlap: Any = "auto",
        lam: ArrayLike = "auto",
        order: int = 2,
        non_crossing: bool = True,
        criterion: str = "ebic",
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
        self.window_size = window_size
        self.overlap = overlap
        self.lam = lam
        self.order = order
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
        size = arguments["window_size"]
        return replace(
            check_settings(arguments, _all_quantiles(arguments)),
            windowing=None if size is None else Windowing(size, arguments["overlap"]),
            mode=check_option(arguments["mode"], "mode", ("subtract", "divide")),
            recenter=check_flag(arguments["recenter"], "recenter"),
        )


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
