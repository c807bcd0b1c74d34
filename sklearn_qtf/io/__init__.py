"""Read series from the files that instruments and spreadsheets write."""

from ._read import read_series

__all__ = ["read_series"]
