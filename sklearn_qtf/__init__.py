"""Baseline removal by quantile trend filtering, for scikit-learn."""

from ._estimators.curve import TrendCurve
from ._estimators.detector import SignalDetector
from ._estimators.detrender import BaselineDetrender
from ._estimators.quantile_filter import (
    QuantileTrendFilter,
    WindowedQuantileTrendFilter,
)
from ._estimators.regressor import TrendFilterRegressor
from ._estimators.sirqr import SirQRDetrender
from ._one_series import TrendResult, quantile_trend_filter

__version__ = "0.2.0"

__all__ = [
    "BaselineDetrender",
    "QuantileTrendFilter",
    "SignalDetector",
    "SirQRDetrender",
    "TrendCurve",
    "TrendFilterRegressor",
    "TrendResult",
    "WindowedQuantileTrendFilter",
    "quantile_trend_filter",
]
