"""scikit-learn's record of the columns that an estimator was fitted to."""

from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._series.input.tables import Table, read_table


def check_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Table:
    """Read X, and record the names and number of its columns or else compare them."""
    table = read_table(X)
    # scikit-learn 1.6 cannot read the names of a recent polars frame by itself, and
    # later releases refuse repeated labels even if they are positions, not names.
    names, first = table.columns, table.values[:1]
    unnamed = names is None or names.dtype.kind in "iufmM"
    named = first if unnamed else pd.DataFrame(first, columns=names)
    validate_data(estimator, named, reset=reset, skip_check_array=True)
    return table
