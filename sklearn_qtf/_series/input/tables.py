"""Turn the caller's tables, series and weights into float64 arrays.

The results may share memory with the input and may be read-only: never write to them.
"""

import datetime
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils.validation import check_array

_REAL_KINDS = "biuf"
_TEXT_TYPES = (str, bytes)
_TIME_TYPES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)


@dataclass(frozen=True, eq=False)
class Table:
    """X as a 2-D array with NaN for every kind of missing value, and its labels."""

    values: NDArray[np.float64]
    index: pd.Index | None
    columns: pd.Index | None
    groups: pd.Index | None = None  # the id of each row, in a long table
    is_numbered: bool = False  # the index of a long table holds mere row numbers
    passed: dict[int, NDArray[np.float64]] = field(default_factory=dict)  # by index

    def labels(self, axis: int) -> pd.Index | None:
        return self.columns if axis else self.index

    def passing(self, indices: list[int]) -> "Table":
        """Set aside the columns that are no signals."""
        if not indices:
            return self
        if len(indices) == self.values.shape[1]:
            raise ValueError("X has no column of readings beside those that are named.")
        return replace(
            self,
            values=np.delete(self.values, indices, axis=1),
            columns=None if self.columns is None else self.columns.delete(indices),
            passed={k: self.values[:, k] for k in indices},
        )


def read_table(X: Any) -> Table:
    values = as_floats(X, "X")
    if values.ndim == 1 or values.ndim > 2:
        raise ValueError(
            f"X must be a table; got shape {values.shape}. Reshape your data, as with "
            "X[:, None] or X.to_frame(), or call sklearn_qtf.detrend(X), which takes "
            "any shape."
        )
    values = check_array(values, ensure_all_finite=False, input_name="X")
    infinite = np.isinf(np.fmax.reduce(values)) | np.isinf(np.fmin.reduce(values))
    if infinite.any():
        labels, k = axis_labels(X, 1), int(infinite.argmax())
        label = k if labels is None else labels[k : k + 1].tolist()[0]
        raise _infinity_error(f"Column {label!r} of X")
    return Table(values, axis_labels(X, 0), axis_labels(X, 1))


def check_vector(values: Any, name: str, n: int | None = None) -> NDArray[np.float64]:
    """Return one series, of length `n` if given, with NaN for missing values."""
    vector = as_floats(values, name)
    if vector.ndim != 1:
        raise ValueError(
            f"{name} must be one-dimensional; got shape {vector.shape}. "
            "Pass a single series, such as one column."
        )
    if n is not None and len(vector) != n:
        raise ValueError(f"{name} must have length {n}; got {len(vector)}.")
    if len(vector) == 0:
        raise ValueError(f"{name} is empty. Pass at least one value.")
    if np.isinf(vector).any():
        raise _infinity_error(name)
    return vector


def check_weights(
    weights: Any,
    shape: tuple[int, ...],
    name: str = "weights",
    *,
    axis: int = 0,
    allow_none: bool = False,
) -> NDArray[np.float64] | None:
    """Return weights for data of `shape` whose series run along `axis`.

    They keep the shape they came in: that of one series, or that of the data.
    `allow_none` lets a series go without a positive one, as a part of a stream may.
    """
    if weights is None:
        return None
    array = as_floats(weights, name)
    allowed = dict.fromkeys([(shape[axis],), tuple(shape)])
    if array.shape not in allowed:
        shapes = " or ".join(map(str, allowed))
        raise ValueError(f"{name} must have shape {shapes}; got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} contains NaN or infinity. "
            "Use a weight of zero to leave a reading out."
        )
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative; got {array.min()}.")
    weightless = ~array.any(axis=axis if array.ndim > 1 else 0)
    if weightless.any() and not allow_none:
        where = f" for series {weightless.argmax()}" if array.ndim > 1 else ""
        raise ValueError(
            f"{name} is all zero{where}. Give at least one reading a positive weight."
        )
    return array


def axis_labels(X: Any, axis: int) -> pd.Index | None:
    """Return the index (axis 0) or the columns (axis 1) of X, if it has them."""
    if is_data_array(X):
        return X.indexes.get(X.dims[axis]) if axis < X.ndim else None
    if is_lazy(X):
        return axis_labels(X._meta, axis)
    if axis == 0:
        return X.index if isinstance(X, pd.DataFrame | pd.Series) else None
    if isinstance(X, pd.DataFrame):
        return X.columns
    return pd.Index(X.columns) if is_frame(X) else None


def has_labels(labels: pd.Index | None) -> bool:
    """Tell labels of the caller's own from none, or pandas' default."""
    if isinstance(labels, pd.RangeIndex):
        return (labels.start, labels.step) != (0, 1)
    return labels is not None


def take(X: Any, which: Any) -> Any:
    """Index a frame or an array by position."""
    return getattr(X, "iloc", X)[which]


def as_floats(values: Any, name: str) -> NDArray[np.float64]:
    """Convert data of any shape, refusing text and times, which NumPy would accept."""
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse. Make it dense with {name}.toarray().")
    if is_frame(values):
        return _frame_as_floats(values, name)
    array = _as_array(values, name)
    if array.ndim == 2 and array.size and array.dtype.kind not in _REAL_KINDS:
        return _columns_as_floats(list(array.T), values, name)
    return _array_as_floats(array, name)


def as_numpy_masked(values: Any) -> Any:
    """Turn astropy's masked arrays, whose mask NumPy would drop, into NumPy's own."""
    if isinstance(values, np.ndarray) and hasattr(values, "unmasked"):
        return np.ma.array(np.asarray(values.unmasked), mask=values.mask)  # type: ignore[attr-defined]
    return values


def is_data_array(X: Any) -> bool:
    """Tell an xarray DataArray without importing xarray."""
    return all(hasattr(type(X), name) for name in ("dims", "indexes", "ndim"))


def is_lazy(X: Any) -> bool:
    return type(X).__module__.partition(".")[0] in ("dask", "dask_expr")


def is_frame(X: Any) -> bool:
    return hasattr(X, "columns") and hasattr(X, "dtypes") and getattr(X, "ndim", 2) == 2


def _frame_as_floats(frame: Any, name: str) -> NDArray[np.float64]:
    # Converting a mixed frame whole could turn its times into numbers.
    if not isinstance(frame, pd.DataFrame):
        columns = [frame[label] for label in frame.columns]
    elif all(
        isinstance(dtype, np.dtype) and dtype.kind in _REAL_KINDS
        for dtype in frame.dtypes
    ):
        return frame.to_numpy(dtype=np.float64)
    else:
        columns = [column for _, column in frame.items()]
    return (
        _columns_as_floats(columns, frame, name) if columns else np.empty(frame.shape)
    )


def _columns_as_floats(
    columns: list[Any], table: Any, name: str
) -> NDArray[np.float64]:
    labels, converted = axis_labels(table, 1), []
    labels = range(len(columns)) if labels is None else labels
    for column, label in zip(columns, labels, strict=True):
        subject = f"Column {label!r} of {name}"
        converted.append(_array_as_floats(_as_array(column, subject), subject))
    return np.stack(converted, axis=1)


def _as_array(values: Any, subject: str) -> NDArray[Any]:
    """Make a plain array in which masked entries are NaN or None."""
    values = as_numpy_masked(values)
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind in "mM":
            return values.data  # to be refused: filling would turn times into integers
        filler = np.nan if values.dtype.kind in _REAL_KINDS else np.array(None)
        return np.where(np.ma.getmaskarray(values), filler, values.data)
    is_list = isinstance(values, list | tuple)
    if is_list and any(
        isinstance(item, np.ndarray) and hasattr(item, "mask") for item in values
    ):
        values = [_as_array(item, subject) for item in values]
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{subject} must have rows of equal length.") from error
    # One string makes NumPy turn a whole list into text, which hides the culprit.
    return np.array(values, object) if is_list and array.dtype.kind in "SU" else array


def _array_as_floats(array: NDArray[Any], subject: str) -> NDArray[np.float64]:
    if array.dtype.kind in _REAL_KINDS:
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "O":
        array = np.where(pd.isna(array), np.nan, array)
        _refuse_non_numbers(set(map(type, array.flat)), subject)
    else:
        _refuse_non_numbers({array.dtype.type}, subject)
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{subject} must hold only numbers: {error}") from error


def _refuse_non_numbers(types: set[type], subject: str) -> None:
    if any(issubclass(kind, _TEXT_TYPES) for kind in types):
        raise ValueError(
            f"{subject} holds text. Drop it, or convert it with "
            "pandas.to_numeric(..., errors='coerce')."
        )
    if any(issubclass(kind, _TIME_TYPES) for kind in types):
        raise ValueError(
            f"{subject} holds dates or durations, not readings. Make them the index "
            "(set_index), or drop them and pass them as positions=."
        )
    if any(issubclass(kind, complex | np.complexfloating) for kind in types):
        raise ValueError(
            f"Complex data not supported. {subject} must be real: take the real part "
            "or the magnitude."
        )


def _infinity_error(subject: str) -> ValueError:
    return ValueError(
        f"{subject} contains infinity. Replace it with NaN to treat it as missing."
    )
