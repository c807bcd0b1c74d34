"""xarray's DataArray, whose coordinates give the positions and groups."""

from typing import Any

import pandas as pd

from .._series.input.doubts import MOST_SENSORS
from .._series.input.groups import split_levels
from .._series.input.positions import is_time_index
from .._series.input.tables import as_floats, is_data_array
from .arrays import check_axis, lazily, of_array


def of_data_array(
    array: Any, model: Any, axis: int | None, dim: Any, given: dict
) -> Any:
    if dim is not None and (axis is not None or dim not in array.dims):
        raise ValueError(f"dim must be one of {array.dims}, without axis; got {dim!r}.")
    if axis is not None:
        dim = array.dims[check_axis(axis, array.ndim)]
    elif dim is None:
        times = [one for one in array.dims if is_time_index(_labels(array, one))]
        dim = [array.dims[-1], *times][-1]
    given, is_time = _from_coordinates(array, dim, given)
    # As for a frame, and whatever the order of the dimensions: sensors get a lam each.
    few = array.size <= MOST_SENSORS * array.sizes[dim]
    in_columns = array.ndim == 2 and (is_time or few or given["groups"] is not None)
    work = array.transpose(dim, ...) if in_columns else array.transpose(..., dim)
    if is_data_array(weights := given["weights"]) and weights.ndim > 1:
        given["weights"] = weights.broadcast_like(work).transpose(*work.dims).values
    axis = work.dims.index(dim)
    if work.chunks is not None:
        flat = lazily(work.data, model, axis, given)
    else:
        flat = of_array(as_floats(work.values, "data"), model, axis, given)
    return work.copy(data=flat).transpose(*array.dims)


def _labels(array: Any, dim: Any) -> pd.Index | None:
    """Return a dimension's index, or else its one coordinate of times."""
    if dim in array.indexes:
        return array.indexes[dim]
    along = [one for one in array.coords.values() if one.dims == (dim,)]
    times = [one for one in along if one.dtype.kind in "mM"]
    return pd.Index(times[0].values) if len(times) == 1 else None


def _from_coordinates(array: Any, dim: Any, given: dict) -> tuple[dict, bool]:
    given = {k: array[v].values if isinstance(v, str) else v for k, v in given.items()}
    labels = _labels(array, dim)
    if isinstance(labels, pd.MultiIndex):
        labels, ids = split_levels(labels, None)
        given["groups"] = ids if given["groups"] is None else given["groups"]
    is_time = is_time_index(labels)
    is_usable = is_time or (labels is not None and labels.dtype.kind in "iuf")
    if given["positions"] is None and is_usable:
        given["positions"] = labels
    return given, is_time
