"""One call that takes the baseline out of data of any shape, and keeps the shape."""

from typing import Any

from ._estimators.base import fit_transform_as
from ._estimators.detrender import BaselineDetrender
from ._series.input.containers import unwrap
from ._series.input.roles import Metadata
from ._series.input.tables import is_lazy


def detrend(
    data: Any, *misplaced: Any, axis: int | None = None, dim: Any = None, **options: Any
) -> Any:
    """Take the drifting baseline out of a signal, or out of many.

    This is ``BaselineDetrender(**options).fit_transform`` for data as you hold it. See
    :doc:`/input` for how it is read.

    Parameters
    ----------
    data : array-like, Series, DataFrame or DataArray
        A list or an array of any dimensions; a pandas or polars Series or DataFrame; or
        an xarray DataArray. An index or a coordinate gives the positions, and so does a
        frame's column of times or wavelengths. A Dask collection, or a DataArray backed
        by one, gives a lazy result.
    *misplaced : None
        Refused: all else goes by keyword.
    axis : int, optional
        The axis along which the series run. By default as for the estimator in two
        dimensions, and else the last. Beyond two dimensions, one lam serves them all.
    dim : hashable, optional
        The same for a DataArray, by name. By default its dimension of times, if any.
    **options : dict
        The arguments of :class:`BaselineDetrender`, and the `positions`, `weights` and
        `groups` of its ``fit``. These may name columns, index levels or coordinates,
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
    if misplaced:
        raise TypeError(
            "detrend takes the readings first, and all else by keyword. For readings y "
            "at positions x, write detrend(y, positions=x)."
        )
    model, given = detrender_for(options)
    X, along, metadata, restore, _ = unwrap(data, axis, dim, given)
    if not is_lazy(X):
        return restore(fit_transform_as(model, X, along, metadata))
    from .dask._graph import lazily

    model.set_params(axis=along, background=metadata.background)
    return restore(lazily(model, X, Metadata(**metadata.of_fit())))


def detrender_for(options: dict[str, Any]) -> tuple[BaselineDetrender, Metadata]:
    """Split a call's options into the estimator and the arguments of its `fit`."""
    if "return_baseline" in options:
        raise TypeError(
            "detrend has no return_baseline. The baseline is data - detrend(data), or "
            "BaselineDetrender().fit(X).baseline(X)."
        )
    given = Metadata(*(options.pop(name, None) for name in Metadata._fields))
    return BaselineDetrender(**options).set_output(transform="default"), given
