"""Detrend Dask collections that are larger than memory. Needs the ``dask`` extra."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

try:
    import dask.array as da
    import dask.dataframe as dd
    from dask import delayed
except ImportError as error:
    raise ImportError(
        "sklearn_qtf.dask needs Dask. Install this package with its 'dask' extra."
    ) from error

from ._estimators.base import SeriesTransformer
from ._estimators.trend_base import TrendEstimator
from ._series.scalars import check_number

__all__ = ["detrend"]

# The influence of a reading fades about threefold with each knot that lies between.
_HALO_IN_LENGTHS, _LEAST_IN_LENGTHS = 48, 8


def detrend(data: Any, estimator: Any, *, overlap: int | None = None) -> Any:
    """Apply a detrender to a Dask array or DataFrame, lazily.

    A stack of spectra is transformed in blocks of rows, exactly as in memory. A long
    series is transformed chunk by chunk, each with a halo of its neighbours' rows.

    Parameters
    ----------
    data : dask.array.Array or dask.dataframe.DataFrame
        Laid out as X is for `estimator`; a 1-D array or a Series is one series. The
        rows of a long series must be in order.
    estimator : BaselineDetrender, SirQRDetrender or a quantile trend filter
        If it is not fitted, a copy is fitted to the middle chunk, so that one lam
        serves all chunks. A filter gives the trends instead of removing them.
    overlap : int, optional
        The rows of halo on each side. By default about 16 knots' worth, from lam.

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
    if isinstance(data, dd.Series):
        trends = detrend(data.to_frame(), estimator, overlap=overlap)
        return trends[trends.columns[0]] if len(trends.columns) == 1 else trends
    if isinstance(data, da.Array) and data.ndim == 1:
        trends = detrend(data[:, None], estimator, overlap=overlap)
        return trends[:, 0] if trends.shape[1] == 1 else trends
    axis = _checked_axis(data, estimator)
    if overlap is not None:
        overlap = check_number(overlap, "overlap", low=0, integer=True)
    is_array = isinstance(data, da.Array)
    chunks = data.rechunk({1: -1}).to_delayed()[:, 0] if is_array else data.to_delayed()
    model = delayed(_fitted)(estimator, axis, chunks[len(chunks) // 2])
    if axis == 1:
        parts = [delayed(_transform)(model, chunk) for chunk in chunks]
    else:
        parts = _with_halos(model, list(chunks), overlap)
    if is_array:
        width = len(estimator._output_names(np.arange(data.shape[1])))
        pairs = zip(parts, data.chunks[0], strict=True)
        return da.concatenate([da.from_delayed(p, (n, width), float) for p, n in pairs])
    names = estimator._output_names(data.columns.to_numpy(object))
    meta = pd.DataFrame(index=data._meta.index, columns=list(names), dtype=float)
    return dd.from_delayed(parts, meta, data.divisions, verify_meta=False)


def _checked_axis(data: Any, estimator: Any) -> int:
    if not isinstance(data, da.Array | dd.DataFrame) or data.ndim != 2:
        raise TypeError(
            "data must be a Dask array of one or two dimensions, or a Dask DataFrame; "
            f"got {type(data).__name__}. For data in memory, call fit_transform."
        )
    if not isinstance(estimator, SeriesTransformer):
        raise TypeError(
            f"estimator must be a detrender or a filter; got {estimator!r}."
        )
    estimator._check_length(1)
    shape = (0, data.shape[1])
    axis = getattr(estimator, "axis_", estimator._axis_for(data._meta, shape))
    if axis == 0 and (
        not isinstance(estimator, TrendEstimator)
        or getattr(estimator, "recenter", False)
    ):
        raise ValueError(
            "SirQR and recenter=True look at a whole series at once, so they cannot "
            "work on its chunks. Use BaselineDetrender(recenter=False)."
        )
    return axis


def _fitted(estimator: Any, axis: int, chunk: Any) -> Any:
    if estimator.__sklearn_is_fitted__():
        return estimator
    return clone(estimator).set_params(axis=axis).fit(chunk)


def _with_halos(model: Any, chunks: list[Any], overlap: int | None) -> list[Any]:
    length = delayed(_knot_spacing)(model)
    last = len(chunks) - 1
    # Only the edges travel between workers.
    edges = [
        delayed(_edges, nout=2)(chunk, length, overlap, 0 < i < last)
        for i, chunk in enumerate(chunks)
    ]
    return [
        delayed(_transform)(
            model,
            chunk,
            edges[i - 1][1] if i > 0 else None,
            edges[i + 1][0] if i < last else None,
        )
        for i, chunk in enumerate(chunks)
    ]


def _knot_spacing(model: Any) -> float:
    if np.isnan(model.lam_).any():
        raise ValueError(
            "No lam was chosen for a series without readings in the fitted chunk. Give "
            "lam as a number, or fit the estimator to a stretch that has them."
        )
    settings = model._settings()
    tails = np.minimum(settings.quantiles, 1 - settings.quantiles)[settings.ranks]
    return float((model.lam_ / tails).max() ** (1 / (settings.order + 1)))


def _edges(chunk: Any, length: float, overlap: int | None, inner: bool) -> tuple:
    halo = max(round(_HALO_IN_LENGTHS * length), 100) if overlap is None else overlap
    available = min(halo, len(chunk)) if inner else halo
    if available < _LEAST_IN_LENGTHS * length:
        warnings.warn(
            f"A halo of {available} rows is too short for this lam, so the chunks may "
            f"not join. Make the chunks and overlap {_LEAST_IN_LENGTHS * length:.0f} "
            "rows or more.",
            stacklevel=1,
        )
    rows = getattr(chunk, "iloc", chunk)
    return rows[:halo].copy(), rows[max(len(chunk) - halo, 0) :].copy()


def _transform(model: Any, chunk: Any, before: Any = None, after: Any = None) -> Any:
    is_frame = isinstance(chunk, pd.DataFrame)
    names = model.get_feature_names_out()
    values = np.empty((0, len(names)))
    if len(chunk):
        parts = [part for part in (before, chunk, after) if part is not None]
        start = 0 if before is None else len(before)
        padded = pd.concat(parts) if is_frame else np.concatenate(parts)
        values = np.asarray(model.transform(padded))[start : start + len(chunk)]
    return pd.DataFrame(values, chunk.index, list(names)) if is_frame else values
