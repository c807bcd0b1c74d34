"""One call that takes the baseline out of data of any shape, and keeps the shape."""

from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn.base import clone

from ._estimators.detrender import BaselineDetrender
from ._series.batch import sample_places
from ._series.positions import is_time_index
from ._series.reference import Metadata
from ._series.tables import as_floats, is_data_array


def detrend(
    data: Any, *, axis: int | None = None, dim: Any = None, **options: Any
) -> Any:
    """Take the drifting baseline out of a signal, or out of many.

    This is ``BaselineDetrender(**options).fit_transform`` for data as you hold it.

    Parameters
    ----------
    data : array-like, Series, DataFrame or DataArray
        A list or an array of any dimensions; a pandas or polars Series or DataFrame; or
        an xarray DataArray. An index or a coordinate gives the positions, and so does a
        frame's one column of times. A Dask collection, or a DataArray backed by one,
        gives a lazy result.
    axis : int, optional
        The axis along which the series run. By default as for the estimator in two
        dimensions, and else the last. Beyond two dimensions, one lam serves them all.
    dim : hashable, optional
        The same for a DataArray, by name. By default its dimension of times, if it has
        one, and else its last.
    **options : dict
        The arguments of :class:`BaselineDetrender`, and the `positions`, `weights` and
        `groups` of its ``fit``. For a frame, `positions` and `groups` may name columns,
        which are kept as they are.

    Returns
    -------
    The type of `data`
        Without its baseline, as floats, with its labels and attributes.

    Examples
    --------
    >>> from sklearn_qtf import detrend
    >>> from sklearn_qtf.datasets import make_sensor_network
    >>> network = make_sensor_network(random_state=0)
    >>> flat = detrend(network.readings["a"])
    >>> flat.name, bool(flat.corr(network.signal) > 0.9)
    ('a', True)
    """
    given = {name: options.pop(name, None) for name in Metadata._fields}
    model = BaselineDetrender(**options).set_output(transform="default")
    if is_data_array(data):
        return _of_data_array(data, model, axis, dim, given)
    if dim is not None or hasattr(data, "data_vars"):
        raise TypeError(
            "dim is for an xarray DataArray; pass axis for other data. For a Dataset, "
            "call its map(detrend)."
        )
    library = type(data).__module__.partition(".")[0]
    if np.isscalar(data) or (library == "polars" and hasattr(data, "collect")):
        raise TypeError(
            f"data must hold readings; got a {type(data).__name__}. A polars LazyFrame "
            "must be collected first."
        )
    if library in ("dask", "dask_expr"):
        return _of_dask(data, model, axis, given)
    if isinstance(data, pd.Series) or (
        library == "polars" and not hasattr(data, "columns")
    ):
        _check_axis(axis or 0, 1)
        flat = _of_frame(data.to_frame("readings"), model, 0, given)
        return flat["readings"].rename(data.name)
    if isinstance(data, pd.DataFrame) or library == "polars":
        return _of_frame(data, model, axis, given)
    flat = _of_array(as_floats(data, "data"), model, axis, given)
    if np.ma.isMaskedArray(data):
        return np.ma.array(flat, mask=np.ma.getmaskarray(data).copy())
    return type(data)(flat.tolist()) if type(data) in (list, tuple) else flat


def _check_axis(axis: Any, ndim: int) -> int:
    if not isinstance(axis, int | np.integer) or not -ndim <= axis < ndim:
        raise ValueError(
            f"axis must be one of the {ndim} dimension(s) of data; got {axis!r}."
        )
    return int(axis) % ndim


def _of_array(values: ndarray, model: Any, axis: int | None, given: dict) -> ndarray:
    if values.ndim == 2:
        along = "auto" if axis is None else _check_axis(axis, 2)
        return model.set_params(axis=along).fit_transform(values, **given)
    axis = _check_axis(-1 if axis is None else axis, values.ndim)
    if values.ndim == 1:
        return model.set_params(axis=0).fit_transform(values[:, None], **given)[:, 0]
    cube = np.moveaxis(values, axis, -1)
    if np.shape(given["weights"]) == values.shape:
        weights = np.moveaxis(np.asarray(given["weights"]), axis, -1)
        given = given | {"weights": weights.reshape(-1, cube.shape[-1])}
    flat = model.set_params(axis=1).fit_transform(
        cube.reshape(-1, cube.shape[-1]), **given
    )
    return np.moveaxis(flat.reshape(cube.shape), -1, axis)


def _of_frame(frame: Any, model: Any, axis: int | None, given: dict) -> Any:
    """Detrend the columns that hold readings, and keep those of times and ids."""
    along = "auto" if axis is None else _check_axis(axis, 2)
    is_pandas, columns = isinstance(frame, pd.DataFrame), list(frame.columns)
    kinds = zip(columns, frame.dtypes, strict=True)
    times = [
        c
        for c, kind in kinds
        if (kind.kind in "mM" if is_pandas else kind.is_temporal())
    ]
    if given["positions"] is None and len(times) == 1 and along != 1:
        given, along = given | {"positions": times[0]}, 0
    kept, given = list(times), dict(given)
    for name in "positions", "groups":
        keys = given[name] if isinstance(given[name], list) else [given[name]]
        if isinstance(given[name], str) and keys[0] not in columns:
            raise ValueError(f"{name}={keys[0]!r} is not a column of data.")
        if len(keys) < len(columns) and all(
            isinstance(k, str) and k in columns for k in keys
        ):
            kept += keys
            given[name] = frame[keys if keys[1:] else keys[0]]
    signals = [k for k, column in enumerate(columns) if column not in kept]
    X = frame.iloc[:, signals] if is_pandas else frame[:, signals]
    flat = model.set_params(axis=along).fit_transform(X, **given)
    if not is_pandas:
        import polars

        return frame.with_columns(
            polars.from_numpy(flat, X.columns, orient="row").fill_nan(None)
        )
    result = pd.DataFrame(flat, frame.index, X.columns)
    for k, column in enumerate(columns):
        if column in kept:
            result.insert(k, column, frame.iloc[:, k].array)
    result.attrs = dict(frame.attrs)
    return result


def _of_dask(data: Any, model: Any, axis: int | None, given: dict) -> Any:
    from . import dask

    if data.ndim > 2:
        return _lazily(
            data, model, _check_axis(-1 if axis is None else axis, data.ndim), given
        )
    if given["positions"] is not None or given["weights"] is not None:
        raise ValueError(
            "positions and weights cannot be cut into a Dask collection's chunks."
        )
    if axis is not None:
        model.set_params(axis=_check_axis(axis, data.ndim))
    return dask.detrend(data, model, groups=given["groups"])


def _of_data_array(
    array: Any, model: Any, axis: int | None, dim: Any, given: dict
) -> Any:
    if dim is not None and (axis is not None or dim not in array.dims):
        raise ValueError(f"dim must be one of {array.dims}, without axis; got {dim!r}.")
    if dim is None and axis is None:
        times = [one for one in array.dims if is_time_index(array.indexes.get(one))]
        dim = [array.dims[-1], *times][-1]
    axis = _check_axis(axis, array.ndim) if dim is None else array.dims.index(dim)
    labels = array.indexes.get(array.dims[axis])
    usable = labels is not None and (
        labels.dtype.kind in "iuf" or is_time_index(labels)
    )
    if given["positions"] is None and usable:
        given = given | {"positions": labels}
    if array.chunks is not None:
        return array.copy(data=_lazily(array.data, model, axis, given))
    return array.copy(
        data=_of_array(as_floats(array.values, "data"), model, axis, given)
    )


def _lazily(values: Any, model: Any, axis: int, given: dict) -> Any:
    """Do as `_of_array` does, block by block, with each series whole in one."""
    import dask

    if np.ndim(given["weights"]) > 1:
        raise ValueError("For lazy data, weights must be one for each position.")
    values = values.rechunk({axis: -1})
    meta = np.empty((0,) * values.ndim)
    if values.ndim == 1 or (values.ndim == 2 and axis == 0):  # each has its own lam
        return values.map_blocks(_of_block, model, axis, given, meta=meta)
    cube = dask.array.moveaxis(values, axis, -1)
    places = np.transpose(
        np.unravel_index(sample_places(cube.size // cube.shape[-1]), cube.shape[:-1])
    )
    sample = dask.array.stack([cube[tuple(place)] for place in places.tolist()])
    fitted = dask.delayed(model.set_params(axis=1).fit)(sample, **given)
    return dask.array.moveaxis(cube.map_blocks(_of_rows, fitted, meta=meta), -1, axis)


def _of_block(block: ndarray, model: Any, axis: int, given: dict) -> ndarray:
    return _of_array(block, clone(model).set_output(transform="default"), axis, given)


def _of_rows(block: ndarray, fitted: Any) -> ndarray:
    return fitted.transform(block.reshape(-1, block.shape[-1])).reshape(block.shape)
