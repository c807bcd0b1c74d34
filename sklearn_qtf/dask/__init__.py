"""Detrend Dask collections that are larger than memory. Needs the ``dask`` extra."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

try:
    import dask.array as da
    import dask.dataframe as dd
    from dask import delayed
    from dask.graph_manipulation import clone as separate_copy
except ImportError as error:
    raise ImportError(
        "sklearn_qtf.dask needs Dask. Install this package with its 'dask' extra."
    ) from error

from .._estimators.base import SeriesTransformer, batch_for, record_of, settings_of
from .._fitting.stacks import row_keys, sample_of
from .._series.fitted.training_data import Metadata
from .._series.input.axes import choose_axis
from .._series.input.doubts import warn_of_axis
from .._series.input.tables import as_floats
from .._series.scalars import check_number
from ._halos import Pace, count_steps, join_rows, pace_of, take_rows

__all__ = ["detrend"]

_ORIGIN = ["_qtf_partition", "_qtf_row", "_qtf_label"]
_NEIGHBOURS = 2  # the chunks on each side that a halo may reach into


def detrend(
    data: Any, estimator: Any, *, overlap: int | None = None, groups: Any = None
) -> Any:
    """Apply a detrender to a Dask array or DataFrame, lazily.

    A stack of spectra is transformed in blocks of rows, exactly as in memory. A long
    series is transformed chunk by chunk, each with a halo of its neighbours' rows.

    Parameters
    ----------
    data : dask.array.Array or dask.dataframe.DataFrame
        Laid out as X is for `estimator`; a 1-D array or a Series is one series. The
        rows of a long series must be in order.
    estimator : BaselineDetrender, SirQRDetrender or a quantile trend filter
        If it is not fitted, a copy is fitted to the whole stack, or to the middle chunk
        of a long series. A filter gives the trends instead of removing them.
    overlap : int, optional
        The rows of halo on each side. By default about 16 knots' worth, from lam.
    groups : column name or list of them, optional
        The columns of a long DataFrame that hold the ids. The rows are shuffled so that
        each id is in one partition, which must fit in memory, and is solved whole as
        by the estimator's own `groups`. The ids stay in the result, and the rows come
        back in their order.

    Returns
    -------
    Dask collection
        Of the kind of `data`, with its chunks of rows and its index.

    Examples
    --------
    >>> import dask.array as da
    >>> from sklearn_qtf import BaselineDetrender
    >>> from sklearn_qtf.dask import detrend
    >>> from sklearn_qtf.datasets import make_peaks
    >>> series = da.from_array(make_peaks(20_000, random_state=0).y, chunks=5000)
    >>> detrend(series, BaselineDetrender(lam=2000)).compute().shape
    (20000,)
    """
    if groups is not None:
        return _by_group(
            data, estimator, groups if isinstance(groups, list) else [groups]
        )
    if isinstance(data, dd.Series):
        trends = detrend(data.to_frame(), estimator, overlap=overlap)
        return trends[trends.columns[0]] if len(trends.columns) == 1 else trends
    if isinstance(data, da.Array) and data.ndim == 1:
        trends = detrend(data[:, None], estimator, overlap=overlap)
        return trends[:, 0] if trends.shape[1] == 1 else trends
    axis = _checked_axis(data, estimator)
    if overlap is not None:
        overlap = check_number(overlap, "overlap", low=0, integer=True)
    chunks = _chunks(data)
    if axis == 1:
        model = fitted_to_stack(estimator, chunks)
        parts = [delayed(_transform)(model, chunk) for chunk in chunks]
    else:
        model = delayed(_fitted)(estimator, *_nearest_first(chunks, len(chunks) // 2))
        given = not estimator.__sklearn_is_fitted__()
        pace = delayed(pace_of)(delayed(record_of)(model), _step_counts(data), given)
        parts = _with_halos(model, chunks, pace, overlap)
    names = settings_of(estimator).output_names
    if isinstance(data, da.Array):
        width = len(names(np.arange(data.shape[1])))
        pairs = zip(parts, data.chunks[0], strict=True)
        return da.concatenate([da.from_delayed(p, (n, width), float) for p, n in pairs])
    columns = list(names(data.columns.to_numpy(object)))
    meta = pd.DataFrame(index=data._meta.index, columns=columns, dtype=float)
    return dd.from_delayed(parts, meta, data.divisions, verify_meta=False)


def _by_group(data: Any, estimator: Any, keys: list[Any]) -> Any:
    if not isinstance(data, dd.DataFrame) or not set(keys) <= set(data.columns):
        raise ValueError(f"groups must name columns of a Dask DataFrame; got {keys}.")
    _check_kinds(data, estimator)
    names = settings_of(estimator).output_names(
        data.columns.drop(keys).to_numpy(object)
    )
    numbered = data.map_partitions(_number_rows, meta=_number_rows(data._meta))
    meta = numbered._meta[[*keys, *_ORIGIN]]
    meta = meta.reindex(columns=[*meta, *names]).astype(dict.fromkeys(names, float))
    solved = numbered.shuffle(keys).map_partitions(
        _solve_groups, estimator, keys, list(names), meta=meta
    )
    parts = [*range(data.npartitions), data.npartitions - 1]
    back = solved.set_index(_ORIGIN[0], divisions=parts)
    name = data._meta.index.name
    return back.map_partitions(
        _restore_rows, name, meta=_restore_rows(back._meta, name), clear_divisions=True
    )


def _number_rows(
    part: pd.DataFrame, partition_info: dict | None = None
) -> pd.DataFrame:
    """Note where each row came from, to put it back after a shuffle."""
    number = max(partition_info["number"], 0) if partition_info else 0
    origin = np.full(len(part), number), np.arange(len(part)), part.index.array
    return part.assign(**dict(zip(_ORIGIN, origin, strict=True)))


def _restore_rows(part: pd.DataFrame, name: Any) -> pd.DataFrame:
    _, row, label = _ORIGIN
    return part.sort_values(row).drop(columns=row).set_index(label).rename_axis(name)


def _solve_groups(
    part: pd.DataFrame, estimator: Any, keys: list, names: list
) -> pd.DataFrame:
    part = part.sort_values(_ORIGIN[:2])
    values, X = np.empty((0, len(names))), part.drop(columns=[*keys, *_ORIGIN])
    if len(part) and estimator.__sklearn_is_fitted__():
        values = estimator.transform(X, groups=part[keys])
    elif len(part):
        values = clone(estimator).fit_transform(X, groups=part[keys])
    result = pd.DataFrame(np.asarray(values), part.index, names)
    return pd.concat([part[[*keys, *_ORIGIN]], result], axis=1)


def _check_kinds(data: Any, estimator: Any) -> None:
    if not isinstance(data, da.Array | dd.DataFrame) or data.ndim != 2:
        raise TypeError(
            "data must be a Dask array of one or two dimensions, or a Dask DataFrame; "
            f"got {type(data).__name__}. For data in memory, call fit_transform."
        )
    if not isinstance(estimator, SeriesTransformer):
        raise TypeError(
            f"estimator must be a detrender or a filter; got {estimator!r}."
        )


def _checked_axis(data: Any, estimator: Any) -> int:
    _check_kinds(data, estimator)
    settings = settings_of(estimator)
    if estimator.__sklearn_is_fitted__():
        axis = record_of(estimator).axis
    else:
        axis = choose_axis(estimator.axis, data._meta, data.shape[1])
        if estimator.axis == "auto" and isinstance(data, da.Array):
            warn_of_axis(axis, data.shape)
    if axis == 0 and settings.breaks is not None and isinstance(data, da.Array):
        raise ValueError(
            "breaks are positions, which the chunks of a Dask array do not know. Use a "
            "Dask DataFrame with an index, or detrend each piece by itself."
        )
    if axis == 0 and (settings.reweighting or settings.recenter == "constant"):
        raise ValueError(
            "SirQR, and recenter=True as fitted by release 0.1.0, look at a whole "
            "series at once, so they cannot work on its chunks. Fit a "
            "BaselineDetrender."
        )
    return axis


def _chunks(data: Any) -> list[Any]:
    if isinstance(data, da.Array):
        return list(data.rechunk({1: -1}).to_delayed()[:, 0])
    # Optimising may fuse partitions, which then no longer match the divisions.
    chunks = data.to_delayed()
    fused = len(chunks) != data.npartitions
    return data.to_delayed(optimize_graph=False) if fused else chunks


def _step_counts(data: Any) -> list[Any]:
    """Count the steps in a pass of their own, so that no chunk is held for it."""
    if isinstance(data, da.Array):
        return []
    labels = data.index.to_frame().to_delayed()
    return [delayed(count_steps)(part.index) for part in separate_copy(labels)]


def _nearest_first(chunks: list[Any], i: int) -> list[Any]:
    return [chunks[i], *chunks[max(i - 1, 0) : i], *chunks[i + 1 : i + 2]]


def fitted_to_stack(estimator: Any, chunks: list[Any], **metadata: Any) -> Any:
    """Fit a copy to the very rows that would speak for the whole stack in memory."""
    if estimator.__sklearn_is_fitted__():
        return delayed(estimator)
    places = delayed(_places)([delayed(_keys)(chunk) for chunk in chunks])
    rows = [delayed(take_rows)(chunk, places[k]) for k, chunk in enumerate(chunks)]
    model = clone(estimator).set_params(axis=1)
    return delayed(model.fit)(delayed(join_rows)(rows), **metadata)


def _keys(chunk: Any) -> np.ndarray:
    return row_keys(as_floats(chunk, "data"))


def _places(keys: list[np.ndarray]) -> list[np.ndarray]:
    chosen = np.zeros(sum(map(len, keys)), bool)
    chosen[sample_of(np.concatenate(keys))] = True
    return np.split(chosen, np.cumsum(list(map(len, keys)))[:-1])


def _fitted(estimator: Any, *chunks: Any) -> Any:
    """Fit a copy to the first of the chunks that is not much emptier than the rest."""
    if estimator.__sklearn_is_fitted__():
        return estimator
    counts = np.array([np.count_nonzero(pd.notna(chunk)) for chunk in chunks])
    chunk = chunks[int((2 * counts >= counts.max()).argmax())]
    return clone(estimator).set_params(axis=0).fit(chunk)


def _with_halos(
    model: Any, chunks: list[Any], pace: Any, overlap: int | None
) -> list[Any]:
    # Only the edges travel between workers.
    heads = [delayed(Pace.head)(pace, chunk, overlap) for chunk in chunks]
    tails = [delayed(Pace.tail)(pace, chunk, overlap) for chunk in chunks]
    parts = []
    for i, chunk in enumerate(chunks):
        first, last = max(i - _NEIGHBOURS, 0), i + _NEIGHBOURS + 1
        sides = tails[first:i], heads[i + 1 : last]
        ends = first == 0, last >= len(chunks)
        padded = delayed(Pace.pad)(pace, chunk, *sides, overlap, ends)
        parts.append(delayed(_transform)(model, chunk, padded, pace))
    return parts


def _transform(model: Any, chunk: Any, padded: Any = None, pace: Any = None) -> Any:
    names = model.get_feature_names_out()
    values = np.empty((0, len(names)))
    if len(chunk):
        rows, start = padded or (chunk, 0)
        batch = batch_for(model, rows, Metadata())
        if pace is not None:
            batch = replace(batch, lam=pace.lam_for(batch.series.steps[0]))
        values = batch.output(batch.trends())[start : start + len(chunk)]
    is_frame = isinstance(chunk, pd.DataFrame)
    return pd.DataFrame(values, chunk.index, list(names)) if is_frame else values
