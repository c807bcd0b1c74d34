"""Baseline removal by quantile trend filtering, for scikit-learn."""

__version__ = "0.1.0"
