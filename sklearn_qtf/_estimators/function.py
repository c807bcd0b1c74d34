"""Where pickles written by release 0.1.0 look for `TrendResult`."""

from .._one_series import TrendResult

__all__ = ["TrendResult"]
