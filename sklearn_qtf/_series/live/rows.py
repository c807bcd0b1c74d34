"""The rows that are handed to an `update`."""

from typing import Any

import numpy as np
import pandas as pd


def as_rows(X: Any, n_series: int) -> Any:
    """Take one dimension for a row, such as ``frame.iloc[k]``, or for a lone series."""
    if np.ndim(X) != 1:
        return X
    if not isinstance(X, pd.Series):
        return np.reshape(X, (-1, 1) if n_series == 1 else (1, -1))
    is_row = n_series > 1 or (len(X) == 1 and isinstance(X.index[0], str))
    return X.to_frame().T if is_row else X.to_frame()


def refuse_late_rows(x: np.ndarray, last: float, labels: pd.Index) -> None:
    """Require the positions x to rise from `last`, the latest before them."""
    if (late := np.diff(x, prepend=last) <= 0).any():
        raise ValueError(
            f"The row at {labels[late.argmax()]} is late or repeated: it is not after "
            "the one before it. None of these rows was taken. Sort them, drop that "
            "one, and pass the rest again."
        )


def refuse_shuffled_numbers(index: pd.Index | None) -> None:
    """Row numbers are no positions, but they still show that a row is late."""
    if index is None or index.dtype.kind not in "iu":
        return
    if not index.is_monotonic_increasing:
        raise ValueError(
            "The index of these rows does not rise, so one is late or repeated. None "
            "was taken. Sort them, or call reset_index if their order is right."
        )
