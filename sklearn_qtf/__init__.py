"""Baseline removal by quantile trend filtering, for scikit-learn."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._detrend import detrend
    from ._estimators.curve import TrendCurve
    from ._estimators.detector import SignalDetector
    from ._estimators.detrender import BaselineDetrender
    from ._estimators.integrator import PeakIntegrator
    from ._estimators.online import OnlineDetrender
    from ._estimators.quantile_filter import (
        QuantileTrendFilter,
        WindowedQuantileTrendFilter,
    )
    from ._estimators.regressor import TrendFilterRegressor
    from ._estimators.sirqr import SirQRDetrender
    from ._event_tables import find_events, merge_events
    from ._one_series import TrendResult, quantile_trend_filter

__version__ = "0.4.0"

__all__ = [
    "BaselineDetrender",
    "OnlineDetrender",
    "PeakIntegrator",
    "QuantileTrendFilter",
    "SignalDetector",
    "SirQRDetrender",
    "TrendCurve",
    "TrendFilterRegressor",
    "TrendResult",
    "WindowedQuantileTrendFilter",
    "detrend",
    "find_events",
    "merge_events",
    "quantile_trend_filter",
]

# Imported on first use, so that the command line can answer --help without waiting.
_HOMES = {
    "BaselineDetrender": "_estimators.detrender",
    "OnlineDetrender": "_estimators.online",
    "PeakIntegrator": "_estimators.integrator",
    "QuantileTrendFilter": "_estimators.quantile_filter",
    "SignalDetector": "_estimators.detector",
    "SirQRDetrender": "_estimators.sirqr",
    "TrendCurve": "_estimators.curve",
    "TrendFilterRegressor": "_estimators.regressor",
    "TrendResult": "_one_series",
    "WindowedQuantileTrendFilter": "_estimators.quantile_filter",
    "detrend": "_detrend",
    "find_events": "_event_tables",
    "merge_events": "_event_tables",
    "quantile_trend_filter": "_one_series",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
