"""The tasks that detrend a lazy table: whole, in blocks of rows, or between halos."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
from dask import delayed
from dask.graph_manipulation import clone as separate_copy
from numpy import ndarray

from .._baseline.stacks import row_keys, sample_of
from .._estimators.base import record_of, settings_of
from .._series.input.axes import choose_axis
from .._series.input.containers import with_columns
from .._series.input.finest import time_columns
from .._series.input.roles import Metadata, interpret, names_in
from .._series.input.tables import as_floats, take
from ._chunks import as_input, fitted_to, join_rows, solved_whole, transformed
from ._groups import by_group
from ._halos import HaloPlan, count_steps, plan_halos

_SMALL = 2_000_000  # readings, which one task solves as if they were in memory
_MOST_HELD = 2**30  # bytes of an array, while the sample of its rows is drawn
_NEIGHBOURS = 2  # the chunks on each side that a halo may reach into
_Step = Callable[..., Any]  # adds a task that calls its first argument with the others


def lazily(
    estimator: Any,
    X: Any,
    given: Metadata,
    overlap: int | None = None,
    whole_if_small: bool = True,
) -> Any:
    """Return what ``estimator.fit_transform(X)`` does, in the chunks of X."""
    is_array, keys = isinstance(X, da.Array), names_in(given.groups)
    axis, settings = _axis_of(estimator, X, given), settings_of(estimator)
    # No chunk could look up what is given by row, nor share a coefficient.
    known = given._replace(background=settings.background)
    values = [one for one in known if one is not None and not names_in(one)]
    is_whole = bool(values or settings.has_stretches) and axis == 0
    if keys and not is_array and set(keys) <= set(X.columns) and not is_whole:
        return by_group(estimator, X, given, keys)
    is_whole |= np.ndim(given.weights) > 1 or (
        axis == 0 and bool(names_in(known.background))
    )
    limit = np.inf if is_whole else _SMALL * whole_if_small
    by_column = is_array and is_whole and np.ndim(given.weights) < 2
    if by_column and X.numblocks[1] > 1 and not estimator.__sklearn_is_fitted__():
        edges = pairwise(np.cumsum([0, *X.chunks[1]]))  # each has a lam of its own
        return da.hstack([lazily(estimator, X[:, a:b], given) for a, b in edges])
    chunks = _chunks(X)
    times = [] if is_array or keys else time_columns(X._meta)
    if times and {*names_in(given.positions)} & {*X.columns[times]}:
        # Left to itself, a chunk would take the finest axis and not the one named.
        inner = X.map_partitions(_indexed, times, given.positions).clear_divisions()
        flat = _chunks(lazily(estimator, inner, given, overlap, whole_if_small))
        results = map(partial(delayed(_unindexed), indices=times), flat, chunks)
        return _collection(estimator, X, list(results))
    # Inspect a copy of a frame's graph, so that its chunks are not held in memory.
    copies = chunks if is_array else separate_copy(chunks)
    if is_array and X.size <= limit:
        whole = delayed(_whole)(estimator, chunks, given)
        return _collection(estimator, X, [whole[i] for i in range(len(chunks))])
    share = 0 if is_array else limit / len(chunks)
    small = [delayed(_if_small)(one, share) for one in copies if share]
    whole = delayed(_whole)(estimator, small, given)
    step = partial(delayed(_unless), delayed(bool)(whole))
    if axis == 1:
        stride = -(-X.nbytes // _MOST_HELD) if is_array else 1
        model = _fit_stack(step, estimator, given, chunks[::stride], copies[::stride])
        parts = [step(transformed, model, chunk) for chunk in chunks]
    else:
        _check_divisible(estimator, is_array)
        steps = [] if is_array else copies
        parts = _between_halos(step, estimator, given, chunks, steps, overlap)
    parts = [delayed(_either)(whole, i, part) for i, part in enumerate(parts)]
    return _collection(estimator, X, parts, keys)


def _indexed(chunk: Any, indices: list[int], name: str) -> Any:
    return chunk.set_index(name, drop=False).drop(columns=chunk.columns[indices])


def _unindexed(flat: Any, chunk: Any, indices: list[int]) -> Any:
    return with_columns(flat.set_axis(chunk.index), chunk, indices)


def _axis_of(estimator: Any, X: Any, given: Metadata) -> int:
    if estimator.__sklearn_is_fitted__():
        return record_of(estimator).axis
    if isinstance(X, da.Array):
        return choose_axis(estimator.axis, X, np.arange(X.shape[1]), given, False)
    given = given._replace(background=settings_of(estimator).background)
    return interpret(X._meta, estimator.axis, given).axis


def _check_divisible(estimator: Any, is_array: bool) -> None:
    settings = settings_of(estimator)
    if settings.breaks is not None and is_array:
        raise ValueError(
            "breaks are positions, which the chunks of a Dask array do not know. Use a "
            "Dask DataFrame with an index, or detrend each piece by itself."
        )
    if settings.reweighting or settings.needs_whole_series:
        raise ValueError(
            "SirQR, and recenter=True as fitted by release 0.1.0, look at a whole "
            "series at once, so they cannot work on its chunks. Fit a "
            "BaselineDetrender."
        )


def _chunks(X: Any) -> list[Any]:
    if isinstance(X, da.Array):
        return list(X.rechunk({1: -1}).to_delayed()[:, 0])
    # Optimising may fuse partitions, which then no longer match the divisions.
    chunks = X.to_delayed()
    return (
        chunks if len(chunks) == X.npartitions else X.to_delayed(optimize_graph=False)
    )


def _collection(estimator: Any, X: Any, parts: list[Any], keys: Sequence = ()) -> Any:
    if isinstance(X, dd.DataFrame):
        meta = transformed(estimator, X._meta, keys=[k for k in keys if k in X.columns])
        return dd.from_delayed(parts, meta, X.divisions, verify_meta=False)
    width = X.shape[1] * len(settings_of(estimator).kept)
    pairs = zip(parts, X.chunks[0], strict=True)
    return da.concatenate([da.from_delayed(p, (n, width), float) for p, n in pairs])


def _if_small(chunk: Any, share: float) -> Any:
    return chunk if chunk.size <= share else None


def _whole(estimator: Any, chunks: list[Any], given: Metadata) -> list[Any]:
    """Return the result for each chunk, or none if one was too large to keep."""
    if not chunks or any(chunk is None for chunk in chunks):
        return []
    result = solved_whole(estimator, join_rows(chunks), given)
    edges = pairwise(np.cumsum([0, *map(len, chunks)]))
    return [take(result, slice(start, stop)) for start, stop in edges]


def _unless(is_solved: bool, task: Callable[..., Any], *arguments: Any) -> Any:
    """Skip a task on a chunk if the frame proved small enough to be solved whole."""
    return None if is_solved else task(*arguments)


def _either(whole: list[Any], i: int, part: Any) -> Any:
    return whole[i] if whole else part


def _fit_stack(
    step: _Step, estimator: Any, given: Metadata, chunks: list[Any], copies: list[Any]
) -> Any:
    """Fit a copy to the same rows that would be sampled from the stack in memory."""
    if estimator.__sklearn_is_fitted__():
        return delayed(estimator)
    masks = step(_sample_masks, [step(_keys, one, given) for one in copies])
    rows = [step(_chosen, chunk, masks, k) for k, chunk in enumerate(chunks)]
    return step(fitted_to, estimator, 1, given, step(join_rows, rows))


def _keys(chunk: Any, given: Metadata) -> ndarray:
    X = as_input(chunk)
    passed = interpret(X, 1, given).passed
    return row_keys(np.delete(as_floats(X, "data"), passed, axis=1))


def _sample_masks(keys: list[ndarray]) -> list[ndarray]:
    chosen = np.zeros(sum(map(len, keys)), bool)
    chosen[sample_of(np.concatenate(keys))] = True
    return np.split(chosen, np.cumsum(list(map(len, keys)))[:-1])


def _chosen(chunk: Any, masks: list[ndarray], k: int) -> Any:
    return take(chunk, masks[k])


def _between_halos(
    step: _Step,
    estimator: Any,
    given: Metadata,
    chunks: list[Any],
    copies: list[Any],
    overlap: int | None,
) -> list[Any]:
    is_fitted, i = estimator.__sklearn_is_fitted__(), len(chunks) // 2
    middle = chunks[i], *chunks[max(i - 1, 0) : i], *chunks[i + 1 : i + 2]
    model = delayed(estimator)
    if not is_fitted:
        model = step(fitted_to, estimator, 0, given, *middle)
    record = step(record_of, model)
    counts = [step(count_steps, one, record) for one in copies]
    plan = step(plan_halos, record, counts, not is_fitted, overlap)
    # Only the edges travel between workers.
    heads = [step(HaloPlan.head, plan, chunk) for chunk in chunks]
    tails = [step(HaloPlan.tail, plan, chunk) for chunk in chunks]
    parts = []
    for i, chunk in enumerate(chunks):
        first, last = max(i - _NEIGHBOURS, 0), i + _NEIGHBOURS + 1
        ends = first == 0, last >= len(chunks)
        before, after = tails[first:i], heads[i + 1 : last]
        padded = step(HaloPlan.pad, plan, chunk, before, after, ends)
        parts.append(step(transformed, model, chunk, padded, plan))
    return parts
