"""Arrays of any dimensions, in memory or in Dask's blocks."""

from typing import Any

import numpy as np
from numpy import ndarray
from sklearn.base import clone


def check_axis(axis: Any, ndim: int) -> int:
    if not isinstance(axis, int | np.integer) or not -ndim <= axis < ndim:
        raise ValueError(
            f"axis must be one of the {ndim} dimension(s) of data; got {axis!r}."
        )
    return int(axis) % ndim


def of_array(values: ndarray, model: Any, axis: int | None, given: dict) -> ndarray:
    if values.ndim == 2:
        along = "auto" if axis is None else check_axis(axis, 2)
        return model.set_params(axis=along).fit_transform(values, **given)
    axis = check_axis(-1 if axis is None else axis, values.ndim)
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


def of_dask(data: Any, model: Any, axis: int | None, given: dict) -> Any:
    from .. import dask

    if data.ndim > 2:
        return lazily(
            data, model, check_axis(-1 if axis is None else axis, data.ndim), given
        )
    if given["positions"] is not None or given["weights"] is not None:
        raise ValueError(
            "A Dask collection takes no positions or weights. A frame's index holds "
            "its positions: call set_index first."
        )
    if axis is not None:
        model.set_params(axis=check_axis(axis, data.ndim))
    return dask.detrend(data, model, groups=given["groups"])


def lazily(values: Any, model: Any, axis: int, given: dict) -> Any:
    """Do as `of_array` does, block by block, with each series whole in one."""
    import dask

    from ..dask import fitted_to_stack

    if np.ndim(given["weights"]) > 1:
        raise ValueError("For lazy data, weights must be one for each position.")
    values = values.rechunk({axis: -1})
    meta = np.empty((0,) * values.ndim)
    if values.ndim == 1 or (values.ndim == 2 and axis == 0):  # each has its own lam
        return values.map_blocks(_of_block, model, axis, given, meta=meta)
    cube = dask.array.moveaxis(values, axis, -1)
    rows = [block.reshape(-1, cube.shape[-1]) for block in cube.to_delayed().ravel()]
    fitted = fitted_to_stack(model, rows, **given)
    return dask.array.moveaxis(cube.map_blocks(_of_rows, fitted, meta=meta), -1, axis)


def _of_block(block: ndarray, model: Any, axis: int, given: dict) -> ndarray:
    return of_array(block, clone(model).set_output(transform="default"), axis, given)


def _of_rows(block: ndarray, fitted: Any) -> ndarray:
    return fitted.transform(block.reshape(-1, block.shape[-1])).reshape(block.shape)
