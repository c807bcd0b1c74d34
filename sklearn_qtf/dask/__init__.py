"""Detrend Dask collections that are larger than memory. Needs the ``dask`` extra."""

from typing import Any

import numpy as np

try:
    import dask.array as da
    import dask.dataframe as dd
except ImportError as error:
    raise ImportError(
        "sklearn_qtf.dask needs Dask. Install this package with its 'dask' extra."
    ) from error

from .._estimators.base import SeriesTransformer, settings_of
from .._series.input.roles import Metadata
from .._series.scalars import check_number
from ._graph import lazily
from ._groups import by_group

__all__ = ["detrend"]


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
        of a long series; to all of it, if that is small and lam is to be chosen. A
        filter gives the trends instead of removing them.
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
    if isinstance(data, dd.Series) and groups is None:
        trends = detrend(data.to_frame(), estimator, overlap=overlap)
        return trends[trends.columns[0]] if len(trends.columns) == 1 else trends
    if isinstance(data, da.Array) and data.ndim == 1 and groups is None:
        trends = detrend(data[:, None], estimator, overlap=overlap)
        return trends[:, 0] if trends.shape[1] == 1 else trends
    keys = [] if groups is None else groups if isinstance(groups, list) else [groups]
    if not set(keys) <= set(getattr(data, "columns", ())):
        raise ValueError(f"groups must name columns of a Dask DataFrame; got {keys}.")
    if not isinstance(data, da.Array | dd.DataFrame) or data.ndim != 2:
        raise TypeError(
            "data must be a Dask array of one or two dimensions, or a Dask DataFrame; "
            f"got {type(data).__name__}. For data in memory, call fit_transform."
        )
    if not isinstance(estimator, SeriesTransformer):
        raise TypeError(
            f"estimator must be a detrender or a filter; got {estimator!r}."
        )
    if keys:
        is_fitted = estimator.__sklearn_is_fitted__()
        if settings_of(estimator).has_stretches and not is_fitted:
            # A stretch may lie outside one partition's groups, so check them together.
            result = lazily(estimator, data, Metadata(groups=keys))
        else:
            result = by_group(estimator, data, Metadata(), keys)
        return result[[*keys, *result.columns.drop(keys)]]
    if overlap is not None:
        overlap = check_number(overlap, "overlap", low=0, integer=True)
    settings = settings_of(estimator)
    decides = settings.robust or np.isnan(settings.lam).any()
    return lazily(estimator, data, Metadata(), overlap, decides and overlap is None)
