"""Read series from the text files that instruments and spreadsheets write."""

from sklearn_qtf.io._read import read_series

__all__ = ["read_series"]
