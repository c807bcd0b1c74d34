"""Any container as a table, and a result put back into the same kind."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .groups import split_levels
from .positions import is_time_index
from .roles import Metadata, ResolvedMetadata, aligned, interpret, names_in, signals_of
from .tables import as_floats, is_data_array, is_frame, is_lazy, take


class Unwrapped(NamedTuple):
    X: Any  # two-dimensional, and lazy if the data was
    axis: int | str
    metadata: Metadata
    restore: Callable[[Any], Any]
    names: pd.Index | None = None  # of the series, if X has lost them


def unwrap(data: Any, axis: int | None, dim: Any, given: Metadata) -> Unwrapped:
    if is_data_array(data):
        return _of_data_array(data, axis, dim, given)
    if hasattr(type(data), "data_vars"):
        raise TypeError("For an xarray Dataset, call its map(detrend).")
    if dim is not None:
        raise TypeError("dim is for an xarray DataArray; pass axis for other data.")
    if np.isscalar(data) or hasattr(type(data), "collect"):
        raise TypeError(
            f"data must hold readings; got a {type(data).__name__}. A polars LazyFrame "
            "must be collected first."
        )
    if hasattr(type(data), "to_frame") and not isinstance(data, pd.Index):
        _check_axis(axis or 0, 1)
        label = f"{data.name} readings" if data.name else "readings"
        table = _of_frame(data.to_frame(label), 0, given)
        table = table._replace(names=pd.Index([data.name or 0], tupleize_cols=False))
        return _then(table, lambda flat: flat[label].rename(data.name))
    if is_frame(data):
        return _of_frame(data, "auto" if axis is None else _check_axis(axis, 2), given)
    table = _of_array(data, axis, given)
    if np.ma.isMaskedArray(data):
        mask = np.ma.getmaskarray(data).copy()
        return _then(table, lambda flat: np.ma.array(flat, mask=mask))
    if type(data) in (list, tuple):
        return _then(table, lambda flat: type(data)(flat.tolist()))
    return table


def with_columns(result: pd.DataFrame, frame: pd.DataFrame, indices: list[int]) -> Any:
    """Put the columns of `frame` that passed through back among those of its result."""
    for k in indices:
        at = min(k, result.shape[1])
        result.insert(
            at, frame.columns[k], frame.iloc[:, k].array, allow_duplicates=True
        )
    result.attrs = dict(frame.attrs)
    return result


def _then(table: Unwrapped, finish: Callable[[Any], Any]) -> Unwrapped:
    return table._replace(restore=lambda flat: finish(table.restore(flat)))


def _check_axis(axis: Any, ndim: int) -> int:
    if not isinstance(axis, int | np.integer) or not -ndim <= axis < ndim:
        raise ValueError(
            f"axis must be one of the {ndim} dimension(s) of data; got {axis!r}."
        )
    return int(axis) % ndim


def _of_frame(frame: Any, axis: int | str, given: Metadata) -> Unwrapped:
    if is_lazy(frame):  # its partitions come this way again
        return Unwrapped(frame, axis, given, lambda flat: flat)
    reading = interpret(frame, axis, given)
    signals = signals_of(frame, reading.roles).tolist()
    X = take(frame, np.s_[:, signals])

    def restore(flat: Any) -> Any:
        if not isinstance(frame, pd.DataFrame):
            import polars

            flat = polars.from_numpy(flat, X.columns, orient="row")
            return frame.with_columns(flat.fill_nan(None))
        if not isinstance(flat, pd.DataFrame):
            flat = pd.DataFrame(flat, frame.index, X.columns)
        return with_columns(flat, frame, reading.passed)

    return Unwrapped(X, reading.axis, ResolvedMetadata(*reading.metadata), restore)


def _of_array(data: Any, axis: int | None, given: Metadata) -> Unwrapped:
    """Beyond two dimensions, the series are the rows of one stack."""
    values = data if is_lazy(data) else as_floats(data, "data")
    if values.ndim == 2:
        along = "auto" if axis is None else _check_axis(axis, 2)
        return Unwrapped(values, along, given, lambda flat: flat)
    axis = _check_axis(-1 if axis is None else axis, values.ndim)
    if values.ndim == 1:
        return Unwrapped(values[:, None], 0, given, lambda flat: flat[:, 0])
    cube = np.moveaxis(values, axis, -1)
    rows = -1, cube.shape[-1]
    if np.shape(given.weights) == values.shape:
        weights = np.moveaxis(np.asarray(given.weights), axis, -1)
        given = given._replace(weights=weights.reshape(rows))

    def restore(flat: Any) -> Any:
        flat = np.moveaxis(flat.reshape(cube.shape), -1, axis)
        return flat.rechunk(data.chunks) if is_lazy(flat) else flat

    names = None if is_lazy(cube) else _product(map(range, cube.shape[:-1]))
    return Unwrapped(cube.reshape(rows), 1, given, restore, names)


def _product(levels: Iterable[Any]) -> pd.Index:
    """Name each series of a cube by its index along the other dimensions."""
    levels = list(levels)
    return pd.MultiIndex.from_product(levels) if levels[1:] else pd.Index(levels[0])


def _of_data_array(
    array: Any, axis: int | None, dim: Any, given: Metadata
) -> Unwrapped:
    """Its coordinates give the positions and groups, and then it is as its values."""
    if dim is not None and (axis is not None or dim not in array.dims):
        raise ValueError(f"dim must be one of {array.dims}, without axis; got {dim!r}.")
    given = Metadata(*(_coordinates(array, value) for value in given))
    times = [one for one in array.dims if is_time_index(_labels(array, one))]
    dim = times[-1] if times and dim is None and axis is None else dim
    work = array
    if dim is not None:  # whatever the order of the dimensions, sensors get a lam each
        is_time = dim in times or str(dim).lower() in ("t", "time")
        is_long = given.groups is not None or _is_long(array, dim)
        axis = 0 if array.ndim == 2 and (is_time or is_long) else -1
        work = array.transpose(..., dim) if axis else array.transpose(dim, ...)
    elif axis is None:
        axis = interpret(array, "auto", given).axis if array.ndim == 2 else -1
    axis = _check_axis(axis, array.ndim)
    given = given._replace(
        **{k: _as_values(aligned(v, work, axis)) for k, v in given.of_fit().items()}
    )
    table = _of_array(
        work.data, axis, _with_labels(given, _labels(work, work.dims[axis]))
    )

    def restore(flat: Any) -> Any:
        # The packing of the readings on disk would not hold what is left of them.
        return (
            work.copy(data=flat)
            .transpose(*array.dims)
            .drop_encoding()
            .assign_coords(array.coords)
        )

    others = [array[one].values for one in work.dims if one != work.dims[axis]]
    names = _product(others or [[array.name or 0]])
    return _then(table, restore)._replace(names=names)


def _coordinates(array: Any, value: Any) -> Any:
    """Look up the coordinates that `value` names, if it does."""
    if unknown := [name for name in names_in(value) if name not in array.coords]:
        raise ValueError(f"{unknown[0]!r} is not a coordinate of data.")
    found = [array[name] for name in names_in(value)]
    return np.transpose(found) if found[1:] else found[0] if found else value


def _as_values(value: Any) -> Any:
    return value.values if is_data_array(value) else value


def _is_long(array: Any, dim: Any) -> bool:
    return isinstance(array.indexes.get(dim), pd.MultiIndex)


def _labels(array: Any, dim: Any) -> pd.Index | None:
    """Return a dimension's index, or else its one coordinate of times."""
    if dim in array.indexes:
        return array.indexes[dim]
    along = [one for one in array.coords.values() if one.dims == (dim,)]
    along = [one for one in along if one.dtype.kind in "mMO"]
    times = [one for one in along if is_time_index(pd.Index(one.values[:1]))]
    return pd.Index(times[0].values) if len(times) == 1 else None


def _with_labels(given: Metadata, labels: pd.Index | None) -> Metadata:
    if isinstance(labels, pd.MultiIndex):
        labels, ids = split_levels(labels, None)
        given = given._replace(groups=ids if given.groups is None else given.groups)
    if given.positions is not None or labels is None:
        return given
    is_usable = is_time_index(labels) or labels.dtype.kind in "iuf"
    return given._replace(positions=labels if is_usable else None)
