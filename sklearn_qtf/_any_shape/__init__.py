"""One call that takes the baseline out of data of any shape, and keeps the shape."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.detrender import BaselineDetrender
from .._series.fitted.training_data import Metadata
from .._series.input.tables import as_floats, is_data_array
from .arrays import check_axis, of_array, of_dask
from .data_arrays import of_data_array
from .frames import of_frame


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
        `groups` of its ``fit``. These may name columns, index levels or coordinates,
        which are kept as they are. A Series is lined up by its index.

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
        return of_data_array(data, model, axis, dim, given)
    if "data_vars" in dir(type(data)):
        raise TypeError("For an xarray Dataset, call its map(detrend).")
    if dim is not None:
        raise TypeError("dim is for an xarray DataArray; pass axis for other data.")
    library = type(data).__module__.partition(".")[0]
    if np.isscalar(data) or (library == "polars" and hasattr(data, "collect")):
        raise TypeError(
            f"data must hold readings; got a {type(data).__name__}. A polars LazyFrame "
            "must be collected first."
        )
    if library in ("dask", "dask_expr"):
        return of_dask(data, model, axis, given)
    if isinstance(data, pd.Series) or (
        library == "polars" and not hasattr(data, "columns")
    ):
        check_axis(axis or 0, 1)
        flat = of_frame(data.to_frame("readings"), model, 0, given)
        return flat["readings"].rename(data.name)
    if isinstance(data, pd.DataFrame) or library == "polars":
        return of_frame(data, model, axis, given)
    flat = of_array(as_floats(data, "data"), model, axis, given)
    if np.ma.isMaskedArray(data):
        return np.ma.array(flat, mask=np.ma.getmaskarray(data).copy())
    return type(data)(flat.tolist()) if type(data) in (list, tuple) else flat
