"""Baseline removal by selective iteratively reweighted quantile regression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._docstrings import with_shared_passages
from .._series.fitted.settings import Settings, check_quantile, check_solver
from .._series.scalars import check_number
from .base import Detrender


@with_shared_passages
class SirQRDetrender(Detrender):
    """Remove the baseline under narrow peaks by SirQR (Liu et al., 2014).

    It first minimises ``sum(weights * check_loss(y - baseline))`` plus ``lam / 2``
    times the baseline's total variation. It then refits to the readings at or under
    that fit, until none lies under it. The result is a lower envelope that follows
    sharp turns of the baseline but cuts into peaks wider than about ``lam / quantile``
    readings at their foot.

    Parameters
    ----------
    quantile : float, default=0.03
        The quantile of the check loss.
    lam : float, default=1.25
        The paper's lambda. Raise it for wider peaks.
    threshold : float, default=5e-5
        A reading counts as baseline while it lies less than this above the last fit,
        as a fraction of the range of the middle 90%% of the series.
    max_iter : int, default=20
        The most fits of one series.
    %(axis)s
    %(solver)s
    %(running)s

    Attributes
    ----------
    trend_ : ndarray of shape (n_rows, n_columns)
        The baselines of the training data. Only when columns are series.
    %(common_attributes)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_qtf import SirQRDetrender
    >>> x = np.arange(500)
    >>> spectrum = 0.01 * x + 50 * np.exp(-0.5 * ((x - 200) / 3) ** 2)
    >>> round(SirQRDetrender().fit_transform([spectrum]).max())
    50
    """

    _unreported = (
        "lam_",
        "n_knots_",
        "selection_results_",
        "dual_gap_",
        "repairs_",
        "order_",
    )

    def __init__(
        self,
        quantile: float = 0.03,
        *,
        lam: float = 1.25,
        threshold: float = 5e-5,
        max_iter: int = 20,
        axis: int | str = "auto",
        solver: str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.quantile = quantile
        self.lam = lam
        self.threshold = threshold
        self.max_iter = max_iter
        self.axis = axis
        self.solver = solver
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def _check_arguments(cls, arguments: Mapping[str, Any]) -> Settings:
        return Settings(
            arguments=dict(arguments),
            quantiles=np.array([check_quantile(arguments["quantile"])]),
            ranks=np.zeros(1, int),
            # The paper's check loss of lam * difference averages half its size.
            lam=np.array([check_number(arguments["lam"], "lam", low=0) / 2]),
            order=0,
            solver=check_solver(arguments["solver"]),
            reweighting=(
                check_number(
                    arguments["threshold"], "threshold", low=0, closed="neither"
                ),
                check_number(arguments["max_iter"], "max_iter", low=1, integer=True),
            ),
            mode="subtract",
        )
